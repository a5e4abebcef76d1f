//! The two ways of writing a connection's parameters.

use std::collections::BTreeMap;

use percent_encoding::percent_decode_str;

type Values = BTreeMap<String, String>;
type Parsed<T> = Result<T, &'static str>;

const SCHEMES: [&str; 2] = ["postgresql://", "postgres://"];
const HIDDEN: &str = "(secret)";
const NOT_A_PAIR: &str =
    "expected a URL such as postgresql://user@host/database, or key=value pairs";

/// Text that says the same, with a word in the place of any password.
pub fn without_password(text: &str) -> String {
    let Ok(mut values) = parse(text) else { return HIDDEN.to_owned() };
    let Some(password) = values.get_mut("password") else { return text.to_owned() };
    HIDDEN.clone_into(password);
    let mut pairs = Vec::new();
    for (key, value) in values {
        pairs.push(format!("{key}='{}'", value.replace('\\', "\\\\").replace('\'', "\\'")));
    }
    pairs.join(" ")
}

pub(super) fn parse(text: &str) -> Parsed<Values> {
    let text = text.trim();
    match SCHEMES.iter().find_map(|scheme| text.strip_prefix(scheme)) {
        Some(rest) => parse_url(rest),
        None if text.is_empty() => Err(NOT_A_PAIR),
        None => parse_pairs(text),
    }
}

/// A password with a bare `@`, `/` or `?` must not end up in a part that is shown.
fn parse_url(text: &str) -> Parsed<Values> {
    let mut values = Values::new();
    let (mut place, query) = split_query(text);
    if let Some((account, rest)) = place.rsplit_once('@') {
        let (user, password) = account.split_once(':').unwrap_or((account, ""));
        add(&mut values, "user", user)?;
        add(&mut values, "password", password)?;
        place = rest;
    }
    let (servers, database) = place.split_once('/').unwrap_or((place, ""));
    add(&mut values, "dbname", database)?;
    let mut hosts = Vec::new();
    let mut ports = Vec::new();
    for server in servers.split(',') {
        let (host, port) = match server.rsplit_once(':') {
            Some((host, port)) if !port.contains(']') => (host, port),
            _ => (server, ""),
        };
        hosts.push(host.trim_matches(['[', ']']));
        ports.push(port);
    }
    add(&mut values, "host", &hosts.join(","))?;
    if ports.iter().any(|port| !port.is_empty()) {
        add(&mut values, "port", &ports.join(","))?;
    }
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (key, value) = pair.split_once('=').ok_or("a parameter has no `=`")?;
        add(&mut values, key, value)?;
    }
    Ok(values)
}

/// The query starts at the first `?` that a key and its `=` follow.
fn split_query(text: &str) -> (&str, &str) {
    for (at, _) in text.match_indices('?') {
        let query = &text[at + 1..];
        if query.is_empty() || query.split_once('=').is_some_and(|(key, _)| is_key(key)) {
            return (&text[..at], query);
        }
    }
    (text, "")
}

fn is_key(word: &str) -> bool {
    !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_')
}

fn add(values: &mut Values, key: &str, escaped: &str) -> Parsed<()> {
    let value = percent_decode_str(escaped).decode_utf8().map_err(|_| "an escape is not UTF-8")?;
    if !value.is_empty() {
        values.insert(key.to_owned(), value.into_owned());
    }
    Ok(())
}

fn parse_pairs(mut rest: &str) -> Parsed<Values> {
    let mut values = Values::new();
    while !rest.is_empty() {
        let (key, after) = rest.split_once('=').ok_or(NOT_A_PAIR)?;
        let key = key.trim_end();
        if !is_key(key) {
            return Err(NOT_A_PAIR);
        }
        rest = after.trim_start();
        values.insert(key.to_owned(), take_value(&mut rest)?);
        rest = rest.trim_start();
    }
    Ok(values)
}

fn take_value(rest: &mut &str) -> Parsed<String> {
    let mut characters = rest.chars();
    let is_quoted = rest.starts_with('\'');
    if is_quoted {
        characters.next();
    }
    let mut value = String::new();
    loop {
        match characters.next() {
            None if is_quoted => return Err("a quote is not closed"),
            None => break,
            Some('\'') if is_quoted => break,
            Some(blank) if !is_quoted && blank.is_whitespace() => break,
            Some('\\') => value.extend(characters.next()),
            Some(other) => value.push(other),
        }
    }
    *rest = characters.as_str();
    Ok(value)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(text: &str) -> String {
        let pairs = parse(text).unwrap().into_iter().map(|(key, value)| format!("{key}={value}"));
        pairs.collect::<Vec<_>>().join("|")
    }

    #[test]
    fn both_forms_give_their_parameters() {
        for (text, expected) in [
            ("postgresql://", ""),
            ("postgres://u@db/x?sslmode=require", "dbname=x|host=db|sslmode=require|user=u"),
            ("postgresql://a:1,[::1],[::2]:3/%C3%A9", "dbname=é|host=a,::1,::2|port=1,,3"),
            ("postgresql:///x?host=%2Frun&user=a@b", "dbname=x|host=/run|user=a@b"),
            ("postgresql://u:p@/?:s@db", "host=db|password=p@/?:s|user=u"),
            (r"host = db password='a \' b' user=c\ d", "host=db|password=a ' b|user=c d"),
        ] {
            assert_eq!(shown(text), expected, "{text}");
        }
        for text in ["", "db:5432", "mysql://u:p@db?a=b", "password='x"] {
            assert!(parse(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_password_is_hidden_wherever_it_stands() {
        for text in ["postgres://u:s3/cret@db", "postgres://db?password=s3", "password=s3", "s3"] {
            assert!(!without_password(text).contains("s3"), "{text}");
        }
        assert_eq!(without_password("postgres://u@db"), "postgres://u@db");
    }
}
