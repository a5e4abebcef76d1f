//! Reads the values of a TOML file, and names the line of whatever is wrong with them.

use std::fmt;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::spelling::nearest;

/// What is wrong in a file of rules, and where.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct BadRule {
    /// Counted from 1.
    pub line: usize,
    /// What is wrong there.
    pub cause: String,
}

impl fmt::Display for BadRule {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}: {}", self.line, callbook_format::text::printable(&self.cause))
    }
}

impl std::error::Error for BadRule {}

/// A string of the file.
#[derive(Clone)]
pub(super) struct Word {
    pub text: String,
    pub line: usize,
}

impl Word {
    pub fn fault(&self, cause: impl fmt::Display) -> BadRule {
        BadRule { line: self.line, cause: cause.to_string() }
    }

    /// The fault of a word that is none of the `known` ones of its kind.
    pub fn unknown(&self, kind: &str, known: &[&str]) -> BadRule {
        let advice = match nearest(&self.text, known.iter().copied()) {
            Some(near) => format!("did you mean `{near}`?"),
            None => format!("it can be {}", known.join(", ")),
        };
        self.fault(format_args!("unknown {kind} `{}`; {advice}", self.text))
    }
}

/// A key and its value.
pub(super) struct Entry<'a> {
    pub key: Word,
    value: &'a Spanned<DeValue<'a>>,
    lines: &'a Lines,
}

/// The offsets of a text's line breaks.
struct Lines(Vec<usize>);

impl Lines {
    fn line_at(&self, offset: usize) -> usize {
        self.0.partition_point(|&line_break| line_break < offset) + 1
    }

    fn entries<'a>(&'a self, table: &'a DeTable<'a>) -> Vec<Entry<'a>> {
        let mut entries = Vec::new();
        for (key, value) in table {
            let line = self.line_at(key.span().start);
            let key = Word { text: key.get_ref().to_string(), line };
            entries.push(Entry { key, value, lines: self });
        }
        // So that the first fault that is found is the first in the file.
        entries.sort_by_key(|entry| entry.key.line);
        entries
    }
}

pub(super) struct Document<'a> {
    table: DeTable<'a>,
    lines: Lines,
}

impl<'a> Document<'a> {
    pub fn parse(text: &'a str) -> Result<Self, BadRule> {
        let lines = Lines(text.match_indices('\n').map(|(offset, _)| offset).collect());
        let error = match DeTable::parse(text) {
            Ok(table) => return Ok(Self { table: table.into_inner(), lines }),
            Err(error) => error,
        };
        let line = lines.line_at(error.span().map_or(0, |span| span.start));
        let written = text.split('\n').nth(line - 1).unwrap_or_default();
        let mut cause = error.message().trim_end().replace('\n', "; ");
        if written.contains(['“', '”', '‘', '’']) {
            cause += " (the line has curly quotes; TOML needs straight ones)";
        } else if written.contains('\u{A0}') {
            cause += " (the line has a no-break space)";
        }
        Err(BadRule { line, cause })
    }

    pub fn entries(&self) -> Vec<Entry<'_>> {
        self.lines.entries(&self.table)
    }
}

impl<'a> Entry<'a> {
    fn must_be(&self, what: &str) -> BadRule {
        self.key.fault(format_args!("`{}` must be {what}", self.key.text))
    }

    fn word_of(&self, value: &Spanned<DeValue<'_>>) -> Option<Word> {
        let DeValue::String(text) = value.get_ref() else { return None };
        Some(Word { text: text.to_string(), line: self.lines.line_at(value.span().start) })
    }

    pub fn word(&self) -> Result<Word, BadRule> {
        self.word_of(self.value).ok_or_else(|| self.must_be("one text, in quotes"))
    }

    /// One string, or a list of them.
    pub fn words(&self) -> Result<Vec<Word>, BadRule> {
        let items = match self.value.get_ref() {
            DeValue::Array(items) => &items[..],
            _ => std::slice::from_ref(self.value),
        };
        let mut words = Vec::new();
        for item in items {
            let word = self.word_of(item);
            words.push(word.ok_or_else(|| self.must_be("a text in quotes, or a list of them"))?);
        }
        Ok(words)
    }

    /// The entries under `[key]`.
    pub fn table(&self) -> Result<Vec<Entry<'a>>, BadRule> {
        match self.value.get_ref() {
            DeValue::Table(table) => Ok(self.lines.entries(table)),
            _ => Err(self.must_be("a table, with its name in single brackets")),
        }
    }

    /// The line of each `[[key]]`, and the entries under it.
    pub fn tables(&self) -> Result<Vec<(usize, Vec<Entry<'a>>)>, BadRule> {
        let misshapen = || self.must_be(&format!("written `[[{}]]`", self.key.text));
        let DeValue::Array(items) = self.value.get_ref() else { return Err(misshapen()) };
        let mut tables = Vec::new();
        for item in items.iter() {
            let DeValue::Table(table) = item.get_ref() else { return Err(misshapen()) };
            tables.push((self.lines.line_at(item.span().start), self.lines.entries(table)));
        }
        Ok(tables)
    }
}
