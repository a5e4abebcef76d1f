//! Reads a question that was typed on one line: the flags of the filters, and bare words.

use callbook_calls::keys::{CALL_INDEX_DIGITS, is_call_index, is_idx, is_whole_key};
use callbook_calls::party::{is_phone_number, join_grouped_number};
use callbook_format::Fault;

use crate::filters::{self, Filter, Form};
use crate::question::Question;
use crate::question::condition::Condition;

/// Why a line is not a question. A mistake in a flag reads as it does on the command line.
#[derive(Debug, thiserror::Error)]
pub enum Mistake {
    /// A quotation has no end.
    #[error("A quotation mark is not closed")]
    OpenQuote,
    /// No filter has this flag.
    #[error("unexpected argument '{0}' found")]
    UnknownFlag(String),
    /// This flag has no value.
    #[error("a value is required for '{0}' but none was supplied")]
    MissingValue(String),
    /// This flag may be given only once.
    #[error("the argument '{0}' cannot be used multiple times")]
    Repeated(String),
    /// A flag's value cannot be read.
    #[error("invalid value '{value}' for '{flag}': {fault}")]
    BadValue {
        /// The flag.
        flag: String,
        /// Its value.
        value: String,
        /// What is wrong with it.
        fault: Fault,
    },
    /// A bare word cannot be read as what it looks like.
    #[error("{word}: {fault}")]
    BadWord {
        /// The word.
        word: String,
        /// What is wrong with it.
        fault: Fault,
    },
}

/// Reads a line. An age such as `--since 2h` counts back from `now_ms`.
///
/// ```
/// let question = callbook_query::search_box::parse("021555 --event ANSWER", 0).unwrap();
/// assert_eq!(question.anywhere.as_deref(), Some("021555"));
/// assert_eq!(question.events, ["ANSWER"]);
/// ```
pub fn parse(line: &str, now_ms: i64) -> Result<Question, Mistake> {
    let line = line.trim();
    // A key may have spaces in it, and so may a phone number.
    let words = if is_key(line) {
        vec![line.to_owned()]
    } else if let Some(number) = join_grouped_number(line) {
        vec![number]
    } else {
        split_words(line)?
    };
    let mut question = Question::default();
    for word in take_flags(words, &mut question, now_ms)? {
        if let Err(fault) = add_bare_word(&mut question, &word, now_ms) {
            return Err(Mistake::BadWord { word, fault });
        }
    }
    Ok(question)
}

fn is_key(word: &str) -> bool {
    is_whole_key(word) || is_call_index(word)
}

/// Splits at spaces, except within quotes. Unlike a shell it leaves `\`, `#` and the like alone.
fn split_words(line: &str) -> Result<Vec<String>, Mistake> {
    let mut words = Vec::new();
    let mut word = String::new();
    let mut quote = None;
    for character in line.chars() {
        // An apostrophe inside a word is part of it.
        let is_at_start = word.is_empty() || word.ends_with(['=', '~']);
        let opens = character == '"' || (character == '\'' && is_at_start);
        match quote {
            Some(open) if open == character => quote = None,
            None if opens => quote = Some(character),
            None if character.is_whitespace() => words.push(std::mem::take(&mut word)),
            _ => word.push(character),
        }
    }
    if quote.is_some() {
        return Err(Mistake::OpenQuote);
    }
    words.push(word);
    words.retain(|word| !word.is_empty());
    Ok(words)
}

fn is_flag(word: &str) -> bool {
    word.starts_with('-') && word != "-"
}

/// `--level <L>`
fn usage(filter: &Filter) -> String {
    format!("--{} <{}>", filter.name, filter.value_name)
}

/// Puts the flags among `words` into the question, and returns the other words.
fn take_flags(
    words: Vec<String>,
    question: &mut Question,
    now_ms: i64,
) -> Result<Vec<String>, Mistake> {
    let mut bare_words = Vec::new();
    let mut given = Vec::new();
    let mut words = words.into_iter();
    while let Some(word) = words.next() {
        if word == "--" {
            bare_words.extend(words);
            break;
        }
        if !is_flag(&word) {
            bare_words.push(word);
            continue;
        }
        let filter = filter_of(&word)?;
        let value = match word.split_once('=') {
            Some((_, value)) => value.to_owned(),
            None => match words.next() {
                Some(next) if filter.form == Form::FreeText || !is_flag(&next) => next,
                _ => return Err(Mistake::MissingValue(usage(filter))),
            },
        };
        if filter.form == Form::Once && given.contains(&filter.name) {
            return Err(Mistake::Repeated(usage(filter)));
        }
        given.push(filter.name);
        add_values(question, filter, &value, now_ms)?;
    }
    Ok(bare_words)
}

/// The filter that `--name` or `--name=value` gives.
fn filter_of(word: &str) -> Result<&'static Filter, Mistake> {
    let flag = word.split('=').next().unwrap_or_default();
    let Some(name) = flag.strip_prefix("--") else {
        return Err(Mistake::UnknownFlag(word.chars().take(2).collect()));
    };
    let filter = filters::flags().find(|filter| filter.name == name);
    filter.ok_or_else(|| Mistake::UnknownFlag(flag.to_owned()))
}

fn add_values(
    question: &mut Question,
    filter: &Filter,
    typed: &str,
    now_ms: i64,
) -> Result<(), Mistake> {
    let values = if filter.form == Form::List { typed.split(',').collect() } else { vec![typed] };
    for value in values {
        if let Err(fault) = (filter.parse)(question, value, now_ms) {
            return Err(Mistake::BadValue { flag: usage(filter), value: value.to_owned(), fault });
        }
    }
    Ok(())
}

fn add_bare_word(question: &mut Question, word: &str, now_ms: i64) -> Result<(), Fault> {
    let is_number = is_phone_number(word) && word.len() != CALL_INDEX_DIGITS;
    if (is_number || is_idx(word)) && question.anywhere.is_none() {
        (filters::ANYWHERE.parse)(question, word, now_ms)?;
    } else if is_key(word) {
        question.keys.add(word);
    } else if Condition::is_meant_by(word) {
        question.conditions.push(word.parse()?);
    } else {
        question.texts.push(word.to_owned());
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(line: &str) -> Question {
        parse(line, 0).unwrap()
    }

    #[test]
    fn the_box_tells_numbers_keys_tests_and_words_apart() {
        assert_eq!(read("+64 (21) 555-1").anywhere.as_deref(), Some("+64215551"));
        assert_eq!(read("021-555").anywhere.as_deref(), Some("021555"));
        assert_eq!(read("7A000001").anywhere.as_deref(), Some("7a000001"));
        let key = read("edge-1~My App~1772300004~7a000001");
        assert!(key.anywhere.is_none() && key.texts.is_empty() && key.conditions.is_empty());
        let mixed = read(r#"--event PLAY NOTE="50% off" PID~\d+ #1 <b>"#);
        assert_eq!(mixed.events, ["PLAY"]);
        assert_eq!(mixed.conditions.len(), 2);
        assert_eq!(mixed.texts, ["#1", "<b>"]);
    }

    #[test]
    fn flags_take_their_values_as_on_the_command_line() {
        let question = read("--event=A,B --text -x --component a,b -- --level");
        assert_eq!(question.events, ["A", "B"]);
        assert_eq!(question.components, ["a,b"]);
        assert_eq!(question.texts, ["-x", "--level"]);
    }

    #[test]
    fn each_mistake_is_named() {
        for (line, cause) in [
            ("PID>x", "PID>x: expected a number"),
            ("--evnt X", "unexpected argument '--evnt' found"),
            ("--anywhere=1", "unexpected argument '--anywhere' found"),
            ("-xy", "unexpected argument '-x' found"),
            ("--event --level", "a value is required for '--event <E>'"),
            ("--level x", "invalid value 'x' for '--level <L>': expected ERROR"),
            ("--level INFO --level ERROR", "the argument '--level <L>' cannot be used"),
            ("\"a", "A quotation mark"),
        ] {
            let mistake = parse(line, 0).unwrap_err().to_string();
            assert!(mistake.starts_with(cause), "{line}: {mistake}");
        }
    }
}
