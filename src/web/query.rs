//! The state of a search, all of which is in the address, and the filter that it means.

use callbook_format::edr::Key;
use callbook_format::trace::check_call_index;
use callbook_format::{names, time};
use callbook_query::calls::Outcome;
use callbook_query::{Condition, Filter};
use clap::Parser;
use serde::{Deserialize, Serialize};

use crate::cli::read::Filters;

#[derive(Clone, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Query {
    #[serde(skip_serializing_if = "String::is_empty")]
    pub q: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub since: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub until: String,
    /// `records`, or else calls.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub view: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub outcome: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub page: String,
    /// Of a download.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub format: String,
    /// Of the traces on a call's page.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub level: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub tz: String,
}

/// The box takes the flags of `callbook search`, and bare words.
#[derive(Parser)]
#[command(no_binary_name = true, disable_help_flag = true)]
struct Typed {
    words: Vec<String>,
    #[command(flatten)]
    filters: Filters,
}

impl Query {
    pub fn link(&self, path: &str, change: impl FnOnce(&mut Self)) -> String {
        let mut query = Self { page: String::new(), ..self.clone() };
        change(&mut query);
        let query = serde_urlencoded::to_string(&query).unwrap_or_default();
        if query.is_empty() { path.to_owned() } else { format!("{path}?{query}") }
    }

    pub fn is_blank(&self) -> bool {
        [&self.q, &self.since, &self.until].iter().all(|part| part.trim().is_empty())
    }

    pub fn shows_records(&self) -> bool {
        self.view == "records"
    }

    pub fn outcome(&self) -> Result<Option<Outcome>, String> {
        (!self.outcome.is_empty())
            .then(|| self.outcome.parse())
            .transpose()
            .map_err(|fault| format!("Outcome: {fault}"))
    }

    pub fn filter(&self) -> Result<Filter, String> {
        let mut filter = parse_box(self.q.trim())?;
        let time = |typed: &str, label: &str| {
            let parsed = (!typed.trim().is_empty())
                .then(|| callbook_query::parse_time(typed, crate::platform::now_ms()));
            parsed.transpose().map_err(|fault| format!("{label}: {fault}"))
        };
        filter.since_ms = time(&self.since, "From")?.max(filter.since_ms);
        filter.until_ms = [time(&self.until, "To")?, filter.until_ms].into_iter().flatten().min();
        Ok(filter)
    }
}

/// A time as it goes into the address and the form.
pub fn typed_time(ms: i64) -> String {
    String::from_utf8_lossy(&time::dashed(ms)).trim_end_matches(".000").to_owned()
}

/// The address of a call's page. A name that is reused also needs the call's time.
pub fn call_link(id: &str, span_ms: (i64, i64)) -> String {
    let mut escaped = Vec::new();
    callbook_format::edr::push_escaped(&mut escaped, id.as_bytes());
    let path = format!(
        "/call/{}",
        String::from_utf8_lossy(&escaped).replace(' ', "%20").replace('/', "%2F")
    );
    if Key::parse(id).is_ok_and(|key| key.idx.is_some()) {
        return path;
    }
    Query::default().link(&path, |query| {
        (query.since, query.until) = (typed_time(span_ms.0), typed_time(span_ms.1 + 1))
    })
}

fn is_key(word: &str) -> bool {
    Key::parse(word).is_ok_and(|key| key.idx.is_some())
        || [word.to_owned(), format!("VC{word}")]
            .iter()
            .any(|index| check_call_index(&index.to_uppercase()).is_ok())
}

/// Splits at spaces, except within quotes. Unlike a shell it leaves `\`, `#` and the like alone.
fn split_words(typed: &str) -> Option<Vec<String>> {
    let (mut words, mut quote) = (vec![String::new()], None);
    for character in typed.chars() {
        let word = words.last_mut()?;
        // An apostrophe inside a word is part of it.
        let opens = character == '"'
            || (character == '\'' && (word.is_empty() || word.ends_with(['=', '~'])));
        match quote {
            Some(open) if open == character => quote = None,
            None if opens => quote = Some(character),
            None if character.is_whitespace() => words.push(String::new()),
            _ => word.push(character),
        }
    }
    words.retain(|word| !word.is_empty());
    quote.is_none().then_some(words)
}

fn parse_box(typed: &str) -> Result<Filter, String> {
    // A key may have spaces in it, and people write phone numbers with all sorts.
    let is_phone_number = typed.bytes().all(|byte| b"0123456789+-(). ".contains(&byte))
        && typed.contains([' ', '(', '-']);
    let words = match () {
        () if is_key(typed) => vec![typed.to_owned()],
        () if is_phone_number => vec![typed.replace(['-', '(', ')', '.', ' '], "")],
        () => split_words(typed).ok_or("A quotation mark is not closed")?,
    };
    let parsed = Typed::try_parse_from(words).map_err(|error| {
        error.to_string().split('\n').next().unwrap_or_default().replace("error: ", "")
    })?;
    let mut filter = parsed.filters.filter();
    for word in parsed.words {
        let is_number = crate::render::is_phone_number(&word);
        let is_idx = word.len() == 8 && word.bytes().all(|byte| byte.is_ascii_hexdigit());
        let field = word
            .find(['=', '!', '^', '~', '<', '>'])
            .map(|end| &word[..end])
            .filter(|field| names::check_name(field.as_bytes()).is_ok());
        match () {
            () if (is_number || is_idx) && filter.anywhere.is_none() && word.len() != 16 => {
                filter.anywhere = Some(word.to_lowercase())
            }
            () if is_key(&word) => filter.add_key(&word),
            () if field.is_some() => filter
                .conditions
                .push(word.parse::<Condition>().map_err(|fault| format!("{word}: {fault}"))?),
            () => filter.texts.push(word),
        }
    }
    Ok(filter)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_box_tells_numbers_keys_tests_and_words_apart() {
        assert_eq!(parse_box("+64 (21) 555-1").unwrap().anywhere.as_deref(), Some("+64215551"));
        assert_eq!(parse_box("021-555").unwrap().anywhere.as_deref(), Some("021555"));
        assert_eq!(parse_box("7A000001").unwrap().anywhere.as_deref(), Some("7a000001"));
        let key = parse_box("edge-1~My App~1772300004~7a000001").unwrap();
        assert!(key.anywhere.is_none() && key.texts.is_empty() && key.conditions.is_empty());
        let mixed = parse_box(r#"--event PLAY NOTE="50% off" PID~\d+ #1 <b>"#).unwrap();
        assert_eq!(
            (mixed.events, mixed.conditions.len(), mixed.texts),
            (vec!["PLAY".into()], 2, vec!["#1".into(), "<b>".into()])
        );
        assert!(parse_box("PID>x").unwrap_err().contains("a number"));
        assert!(parse_box("--evnt X").unwrap_err().contains("--evnt"));
    }
}
