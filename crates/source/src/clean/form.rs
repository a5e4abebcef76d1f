//! Finds the outermost thing that wraps a record in a line.

use super::envelope;
use super::grep::Grep;
use super::paste::{Naming, Paste, without_colours};
use super::prefix::Prefix;
use super::syslog;
use crate::likeness::{has_record_inside, record_start};

/// So many forms may wrap a record, one around another.
pub(super) const MAX_FORMS: usize = 5;

/// One way to wrap a line.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Form {
    Prefix(Prefix),
    Envelope,
    Grep(Grep),
}

pub(super) struct FoundForm {
    pub form: Form,
    /// What must be undone before the form shows.
    pub paste: Paste,
}

/// What a search may still try.
#[derive(Clone, Copy)]
struct Search {
    depth: usize,
    /// One path may hold colons, so it covers the output of a grep of a grep.
    has_passed_grep: bool,
}

impl Form {
    /// The form of a line in which only known forms stand before a record. `depth` counts the forms
    /// that have been taken off already.
    pub fn find(line: &[u8], depth: usize) -> Option<FoundForm> {
        if !has_record_inside(&without_colours(line)) && envelope::open(line).is_none() {
            return None;
        }
        Search { depth, has_passed_grep: false }.form_or_pasted_form(line)
    }

    /// The forms that no other text resembles. They need no record to show them, and they split
    /// long lines, so that a record may show in no single one.
    pub fn of_container(line: &[u8]) -> Option<Self> {
        if line.first().is_some_and(u8::is_ascii_digit) && Prefix::Cri.find(line).is_some() {
            return Some(Self::Prefix(Prefix::Cri));
        }
        envelope::open(line).map(|_| Self::Envelope)
    }
}

impl Search {
    fn form_or_pasted_form(self, line: &[u8]) -> Option<FoundForm> {
        if self.depth >= MAX_FORMS {
            return None;
        }
        if let Some(form) = self.form(line) {
            return Some(FoundForm { form, paste: Paste::default() });
        }
        for paste in Paste::candidates_for(line) {
            let undone = paste.undo(line);
            if *undone != *line
                && let Some(form) = self.form(&undone)
            {
                return Some(FoundForm { form, paste });
            }
        }
        None
    }

    fn form(self, line: &[u8]) -> Option<Form> {
        let inner = Self { depth: self.depth + 1, ..self };
        for prefix in Prefix::ALL {
            let Some(found) = prefix.find(line) else { continue };
            let rest = &line[found.length..];
            let is_found = match prefix {
                Prefix::Syslog => inner.reaches_record_in_message(&syslog::restore(rest)),
                _ => inner.reaches_record_in_part(rest, found.is_partial),
            };
            if is_found {
                return Some(Form::Prefix(prefix));
            }
        }
        if let Some(opened) = envelope::open(line)
            && inner.reaches_record_in_part(&opened.body, opened.is_partial)
        {
            return Some(Form::Envelope);
        }
        if self.has_passed_grep {
            return None;
        }
        let inner = Self { has_passed_grep: true, ..inner };
        Grep::find(line, self.depth == 0, &|rest| inner.reaches_record(rest)).map(Form::Grep)
    }

    fn reaches_record(self, line: &[u8]) -> bool {
        is_record(line) || self.form_or_pasted_form(line).is_some()
    }

    /// The first part of a line that was split may not show all of its forms.
    fn reaches_record_in_part(self, line: &[u8], is_partial: bool) -> bool {
        (is_partial && has_record_inside(line)) || self.reaches_record(line)
    }

    fn reaches_record_in_message(self, message: &[u8]) -> bool {
        let first_line = message.split(|&byte| byte == b'\n').next().unwrap_or_default();
        is_record(message) || is_padded_record(message) || self.reaches_record(first_line)
    }
}

/// rsyslog leaves a second space before a message when it turns RFC 3164 into RFC 5424.
pub(super) fn is_padded_record(message: &[u8]) -> bool {
    message.strip_prefix(b" ").is_some_and(is_record)
}

fn is_record(line: &[u8]) -> bool {
    let mut paste = Paste::default();
    paste.learn(line, Naming::Other);
    record_start(&paste.undo(line)).is_some()
}
