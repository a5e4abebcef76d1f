//! What is known of one source of lines in a wrapped log, and taking its form off a line.

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::assemble::Source;
use super::envelope;
use super::form::{Form, is_padded_record};
use super::grep::Grep;
use super::paste::Paste;
use super::prefix::Prefix;
use super::syslog;
use crate::likeness::has_record_inside;

#[derive(Default)]
pub(super) struct SourceState {
    pub form: Option<Form>,
    pub paste: Paste,
    /// Whom its last line was from, and so whom a line with no prefix goes on from.
    pub inner: Option<Source>,
    /// The characters of its last prefix. `journalctl` indents a message's later lines by as many.
    indent: usize,
    /// Whether each message has a second space before it, once that is known.
    is_padded: Option<bool>,
    /// The number that grep gave its last line.
    grep_line: Option<u64>,
    /// The start of a line whose end is still to come.
    pub partial: Option<Partial>,
    pub has_records: bool,
    pub last_line: u64,
}

pub(super) struct Partial {
    pub bytes: Vec<u8>,
    pub number: u64,
    pub depth: usize,
}

/// What came of taking a form off a line.
pub(super) struct Inside {
    pub source: Source,
    pub body: Vec<u8>,
    pub is_partial: bool,
    /// The form shows where the line ends, even if the file has no line break there.
    pub is_finished: bool,
    /// Some of its text was taken for the escapes of rsyslog.
    pub is_unescaped: bool,
}

impl SourceState {
    /// Returns whether the line shows a form.
    pub fn learn_form(&mut self, line: &[u8], depth: usize) -> bool {
        if let Some(found) = Form::find(line, depth) {
            // Almost anything passes for a path, so that does not replace a surer form.
            let is_surer = matches!(self.form, Some(Form::Prefix(_) | Form::Envelope));
            if is_surer && matches!(found.form, Form::Grep(_)) && self.as_later_line(line).is_some()
            {
                return false;
            }
            self.paste.add(found.paste);
            self.form = Some(found.form);
            self.grep_line = None;
            return true;
        }
        let Some(form) = Form::of_container(line) else { return false };
        self.form = Some(form);
        true
    }

    pub fn take_form_off(&mut self, source: Source, line: &[u8], depth: usize) -> Option<Inside> {
        let inside = match self.form.as_ref()? {
            Form::Prefix(prefix) => self.take_prefix_off(*prefix, source, line)?,
            Form::Envelope => {
                let opened = envelope::open(line)?;
                Inside {
                    source: inner_source(source, opened.source.as_bytes()),
                    body: opened.body,
                    is_partial: opened.is_partial,
                    is_finished: true,
                    is_unescaped: false,
                }
            }
            Form::Grep(grep) => self.take_grep_off(&grep.clone(), source, line, depth)?,
        };
        self.inner = Some(inside.source);
        Some(inside)
    }

    fn take_prefix_off(&mut self, prefix: Prefix, source: Source, line: &[u8]) -> Option<Inside> {
        let found = prefix.find(line)?;
        let (before, rest) = line.split_at(found.length);
        self.indent = bytecount::num_chars(before);
        let mut body = if prefix == Prefix::Syslog {
            syslog::restore(rest).into_owned()
        } else {
            rest.to_vec()
        };
        let is_unescaped = prefix == Prefix::Syslog && *syslog::unescape(rest) != *rest;
        // Once a record has stood at the start of a message, an indented one is a trace's text.
        if prefix == Prefix::Syslog && self.is_padded.is_none() {
            if is_padded_record(&body) {
                self.is_padded = Some(true);
            } else if !body.starts_with(b" ") && has_record_inside(&body) {
                self.is_padded = Some(false);
            }
        }
        if self.is_padded == Some(true) && body.starts_with(b" ") {
            body.remove(0);
        }
        let source = inner_source(source, found.source);
        Some(Inside {
            source,
            body,
            is_partial: found.is_partial,
            is_finished: false,
            is_unescaped,
        })
    }

    fn take_grep_off(
        &mut self,
        grep: &Grep,
        source: Source,
        line: &[u8],
        depth: usize,
    ) -> Option<Inside> {
        let found = grep.strip(line)?;
        // `a.edr-20260301:` starts like a line of context from `a.edr`.
        if !found.is_match
            && Form::find(line, depth).is_some_and(|other| other.form != Form::Grep(grep.clone()))
        {
            return None;
        }
        // Only the very next line of the same file can be more of a trace.
        let number = found.line_number.unwrap_or(0);
        let follows =
            self.grep_line.is_some_and(|last| number == 0 || number == last.wrapping_add(1));
        self.grep_line = Some(number);
        let source = match self.inner {
            Some(inner) if follows => inner,
            _ => inner_source(source, &[&self.last_line.to_le_bytes(), line].concat()),
        };
        let body = line[found.length..].to_vec();
        Some(Inside { source, body, is_partial: false, is_finished: false, is_unescaped: false })
    }

    /// The text of a line that has no prefix, if it may be more of the message before it.
    pub fn as_later_line<'a>(&mut self, line: &'a [u8]) -> Option<&'a [u8]> {
        match self.form.as_ref()? {
            Form::Prefix(Prefix::Syslog) => {
                let spaces = line.iter().take_while(|&&byte| byte == b' ').count();
                if spaces >= self.indent {
                    return Some(&line[self.indent..]);
                }
                // `journalctl` marks each boot so.
                let is_mark = line.starts_with(b"-- ") && line.trim_ascii_end().ends_with(b" --");
                if is_mark { None } else { Some(line) }
            }
            Form::Grep(grep) if grep.may_continue_without_prefix(line) => Some(line),
            Form::Grep(_) => {
                self.grep_line = None;
                None
            }
            _ => None,
        }
    }
}

fn inner_source(outer: Source, name: &[u8]) -> Source {
    xxh3_64_with_seed(name, outer)
}
