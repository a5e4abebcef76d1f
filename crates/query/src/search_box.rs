//! Reads a question that was typed on one line: the flags of the filters, and bare words.

use std::iter::Peekable;
use std::vec::IntoIter;

use callbook_calls::Condition;
use callbook_calls::keys::{CALL_INDEX_DIGITS, is_call_index, is_idx, is_whole_key};
use callbook_calls::number::{SEPARATORS, WantedNumber};
use callbook_format::Fault;

use crate::filters::{self, Context, Filter, Form};
use crate::question::Question;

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

/// Reads a line.
pub fn parse(line: &str, context: Context<'_>) -> Result<Question, Mistake> {
    let line = line.trim();
    // A key may have spaces in it.
    let words = if is_key(line) { vec![line.to_owned()] } else { split_words(line)? };
    let mut question = Question::default();
    for word in take_flags(words, &mut question, context)? {
        if let Err(fault) = add_bare_word(&mut question, &word, context) {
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
    context: Context<'_>,
) -> Result<Vec<String>, Mistake> {
    let mut bare_words = Vec::new();
    let mut given = Vec::new();
    let mut words = words.into_iter().peekable();
    while let Some(word) = words.next() {
        if word == "--" {
            bare_words.extend(words);
            break;
        }
        if !is_flag(&word) {
            bare_words.push(with_further_groups(word, &mut words));
            continue;
        }
        let filter = filter_of(&word)?;
        let mut value = match word.split_once('=') {
            Some((_, value)) => value.to_owned(),
            None => match words.next() {
                Some(next) if filter.form == Form::FreeText || !is_flag(&next) => next,
                _ => return Err(Mistake::MissingValue(usage(filter))),
            },
        };
        if filter.name == filters::NUMBER.name {
            value = with_further_groups(value, &mut words);
        }
        if filter.form == Form::Once && given.contains(&filter.name) {
            return Err(Mistake::Repeated(usage(filter)));
        }
        given.push(filter.name);
        add_values(question, filter, &value, context)?;
    }
    Ok(bare_words)
}

/// Joins the groups of a phone number that was typed with spaces.
fn with_further_groups(mut word: String, words: &mut Peekable<IntoIter<String>>) -> String {
    while let Some(group) = words.peek() {
        let joined = format!("{word} {group}");
        if is_flag(group) || joined.parse::<WantedNumber>().is_err() {
            break;
        }
        word = joined;
        words.next();
    }
    word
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
    context: Context<'_>,
) -> Result<(), Mistake> {
    for value in filter.values_in(typed) {
        if let Err(fault) = (filter.parse)(question, value, context) {
            return Err(Mistake::BadValue { flag: usage(filter), value: value.to_owned(), fault });
        }
    }
    Ok(())
}

fn add_bare_word(question: &mut Question, word: &str, context: Context<'_>) -> Result<(), Fault> {
    let number = as_phone_number(word);
    let term = number.as_deref().unwrap_or(word);
    if term.ends_with('*') && number.is_some() {
        (filters::NUMBER.parse)(question, term, context)?;
    } else if (number.is_some() || is_idx(word)) && question.anywhere.is_none() {
        (filters::ANYWHERE.parse)(question, term, context)?;
    } else if is_key(word) {
        question.keys.add(word);
    } else if Condition::is_meant_by(word) {
        question.conditions.push(word.parse()?);
    } else {
        question.texts.push(word.to_owned());
    }
    Ok(())
}

/// `+64215551`, if the word is a phone number such as `+64 (21) 555-1`.
fn as_phone_number(word: &str) -> Option<String> {
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let is_call_index = word.len() == CALL_INDEX_DIGITS && is_digits(word);
    // Dots alone are more likely an address or a decimal, unless it starts as a number does.
    let is_dotted = word.contains('.') && is_digits(&word.replace('.', ""));
    let starts_as_number = word.starts_with('0') && !word.starts_with("0.");
    let has_letters = word.contains(char::is_alphabetic);
    if is_call_index || has_letters || (is_dotted && !starts_as_number) {
        return None;
    }
    word.parse::<WantedNumber>().ok()?;
    Some(word.replace(|c: char| SEPARATORS.contains(&c) || !c.is_ascii_graphic(), ""))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn try_read(line: &str) -> Result<Question, Mistake> {
        let rules = callbook_calls::Rules::built_in();
        parse(line, Context { now_ms: 0, zone: &Default::default(), rules: &rules })
    }

    fn read(line: &str) -> Question {
        try_read(line).unwrap()
    }

    #[test]
    fn a_number_keeps_its_groups_among_other_words() {
        let bare = read("+64 21 555 --service sms");
        assert_eq!(
            (bare.anywhere.unwrap(), bare.services),
            ("+6421555".into(), vec!["sms".into()])
        );
        let flagged = read("--number +64 (21) 555 timeout");
        assert_eq!(flagged.numbers, ["+6421555".parse().unwrap()]);
        assert_eq!(flagged.texts, ["timeout"]);
        assert_eq!(read("0800*").numbers, ["0800*".parse().unwrap()]);
        assert_eq!(read("021.555").anywhere.as_deref(), Some("021555"));
        assert_eq!(read("10.0.0.1").texts, ["10.0.0.1"]);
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
            let mistake = try_read(line).unwrap_err().to_string();
            assert!(mistake.starts_with(cause), "{line}: {mistake}");
        }
    }
}
