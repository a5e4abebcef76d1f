//! Puts each message of the inputs on one line, and hands the lines to the delivery.

use std::sync::Arc;

use anyhow::Result;
use callbook_client::delivery::Delivery;
use callbook_format::{layout, limits, protocol};
use callbook_source::{LineBreaks, Place, Sink};

use super::origins::{Origins, Run};
use crate::commands::messages::{Outlet, report_warning};

pub struct Sending {
    delivery: Arc<Delivery>,
    origins: Arc<Origins>,
    /// The lines of the current block.
    lines: Vec<u8>,
    messages: u64,
    /// Where a message would stand that continued the last run.
    next_file: Option<Arc<str>>,
    next_line: u64,
}

impl Sending {
    pub fn new(delivery: Arc<Delivery>, origins: Arc<Origins>) -> Self {
        Self { delivery, origins, lines: Vec::new(), messages: 0, next_file: None, next_line: 0 }
    }

    /// How many it has taken.
    pub fn messages(&self) -> u64 {
        self.messages
    }

    fn note_place(&mut self, place: Place<'_>, cause: Option<String>) {
        let is_same_file =
            self.next_file.as_ref().is_some_and(|file| Arc::ptr_eq(file, place.file));
        let continues_run = is_same_file && place.line == self.next_line && cause.is_none();
        if !continues_run {
            let file = Arc::clone(place.file);
            self.origins.add(Run { number: self.messages, file, line: place.line, cause });
            self.next_file = Some(Arc::clone(place.file));
        }
        self.next_line = place.line + 1;
        self.messages += 1;
    }
}

impl Sink for Sending {
    type Error = anyhow::Error;

    fn message(&mut self, bytes: &[u8], line_breaks: LineBreaks, place: Place<'_>) -> Result<()> {
        // The daemon would not count these, or would take the first for the end.
        if protocol::is_done(bytes) || layout::is_blank(bytes) {
            return self.fragment(bytes, "this is not a message".to_owned(), place);
        }
        self.note_place(place, None);
        if line_breaks == LineBreaks::Possible {
            put_on_one_line(bytes, &mut self.lines);
        } else {
            self.lines.extend_from_slice(bytes);
        }
        self.lines.push(b'\n');
        Ok(())
    }

    fn fragment(&mut self, bytes: &[u8], cause: String, place: Place<'_>) -> Result<()> {
        self.lines.extend_from_slice(b"# rejected part: ");
        for &byte in bytes.iter().take(limits::MESSAGE_BYTES + 1) {
            self.lines.push(if byte == b'\n' { b' ' } else { byte });
        }
        self.lines.push(b'\n');
        self.note_place(place, Some(cause));
        Ok(())
    }

    fn warn(&mut self, place: &dyn std::fmt::Display, warning: &str) {
        report_warning(place, warning);
    }
}

impl Outlet for Sending {
    fn pause(&mut self) -> Result<()> {
        let length = self.lines.len();
        self.delivery.push_lines(std::mem::take(&mut self.lines))?;
        // The next block is likely to be of much the same size.
        self.lines.reserve(length + length / 16);
        self.origins.forget_before(self.delivery.progress()?.acked);
        Ok(())
    }
}

/// A line break in a JSON string is escaped. Any other is only white space.
fn put_on_one_line(json: &[u8], out: &mut Vec<u8>) {
    let mut is_in_string = false;
    let mut is_escaped = false;
    for (index, &byte) in json.iter().enumerate() {
        match byte {
            b'\n' | b'\r' if !is_in_string => {
                let is_before_line_feed = json.get(index + 1) == Some(&b'\n');
                if !is_before_line_feed {
                    out.push(b' ');
                }
            }
            b'\n' => out.extend_from_slice(b"\\n"),
            _ => out.push(byte),
        }
        if byte == b'"' && !is_escaped {
            is_in_string = !is_in_string;
        }
        is_escaped = byte == b'\\' && !is_escaped;
    }
}
