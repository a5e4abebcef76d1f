//! A frame's records as the lines of one connection.

use callbook_format::{limits, text};
use callbook_recorder::journal::{Entry, Frame, StoredTrace};

use crate::wire::{self, Mark, MarkLine};

/// Knows what the centre has been told, so that a mark says only what changes.
pub(super) struct Encoder {
    hostname: String,
    /// The centre has the records below this number already.
    first: u64,
    /// What the centre takes the next record's number to be.
    number: u64,
    stream: Vec<u8>,
    host: String,
    is_collected: bool,
    via: Vec<String>,
    /// It is kept from one trace to the next.
    message: Vec<u8>,
}

/// What became of one frame.
#[derive(Default)]
pub(super) struct Encoded {
    pub records: u64,
    /// The count that confirms all that was written.
    pub awaited_count: u64,
    /// The records that cannot be sent, by number, with the reasons.
    pub refused: Vec<(u64, String)>,
}

impl Encoder {
    /// `count` is the centre's, and `first` is not below it.
    pub fn new(hostname: &str, count: u64, first: u64) -> Self {
        Self {
            hostname: hostname.to_owned(),
            first,
            number: count,
            stream: Vec::new(),
            host: String::new(),
            is_collected: false,
            via: Vec::new(),
            message: Vec::new(),
        }
    }

    /// The centre's count once it has all that was written.
    pub fn count(&self) -> u64 {
        self.number
    }

    pub fn encode(
        &mut self,
        frame: &Frame<'_>,
        via: &[String],
        out: &mut Vec<u8>,
    ) -> Result<Encoded, String> {
        let mut encoded = Encoded::default();
        for (number, entry) in frame.records() {
            encoded.records += 1;
            match entry {
                Entry::Edr { stream, line, collected } if number >= self.first => {
                    let mut mark = self.mark(number, collected, via);
                    if stream != self.stream {
                        stream.clone_into(&mut self.stream);
                        mark.stream = Some(text::decode(stream).into_owned());
                    }
                    write(mark, line, out);
                }
                Entry::Trace { encoded: stored, collected } => {
                    let stored = StoredTrace::decode(stored).map_err(|error| error.to_string())?;
                    let host = stored.host;
                    self.message.clear();
                    stored.write_message(&mut self.message);
                    if self.message.len() > limits::MESSAGE_BYTES {
                        let bytes = self.message.len();
                        let cause = format!("too large to forward ({bytes} bytes as a message)");
                        encoded.refused.push((number, cause));
                        continue;
                    }
                    if number < self.first {
                        continue;
                    }
                    let mut mark = self.mark(number, collected, via);
                    let host = host.unwrap_or(&self.hostname);
                    if host != self.host {
                        host.clone_into(&mut self.host);
                        mark.host = Some(host.to_owned());
                    }
                    write(mark, &self.message, out);
                }
                _ => continue,
            }
            encoded.awaited_count = number + 1;
        }
        Ok(encoded)
    }

    /// The part of a mark that either kind of record can need.
    #[inline]
    fn mark(&mut self, number: u64, is_collected: bool, via: &[String]) -> Mark {
        let mut mark = Mark::default();
        if number != self.number {
            mark.number = Some(number);
        }
        if via != self.via {
            self.via = via.to_vec();
            mark.via = Some(via.to_vec());
        }
        if is_collected != self.is_collected {
            self.is_collected = is_collected;
            mark.collected = Some(is_collected);
        }
        self.number = number + 1;
        mark
    }
}

#[inline]
fn write(mark: Mark, line: &[u8], out: &mut Vec<u8>) {
    if mark != Mark::default() {
        wire::write_line(out, &MarkLine { mark });
    }
    out.extend_from_slice(line);
    out.push(b'\n');
}
