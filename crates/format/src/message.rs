//! What applications send: an EDR-LOG message, a trace message, or a finished EDR line.

mod edr;
mod trace;
mod usual;

use crate::edr::Edr;
use crate::json::Reader;
use crate::layout::{self, LineStart};
use crate::trace::Trace;
use crate::{Fault, limits, names};

pub use trace::parse_trace;

/// A message that has passed every check.
#[derive(Debug)]
pub enum Message<'a> {
    /// An EDR, ready for its file.
    Edr {
        /// The stream that it goes to.
        stream: &'a str,
        /// The finished line, without a line break.
        line: &'a [u8],
    },
    /// A trace.
    Trace(Trace<'a>),
}

/// Turns messages into records. It keeps its buffers, so an EDR costs no allocation.
#[derive(Debug)]
pub struct Decoder {
    default_stream: String,
    builder: edr::LineBuilder,
    usual: usual::UsualEncoder,
}

impl Decoder {
    /// `hostname` goes into the keys of messages that name no host.
    pub fn new(hostname: &str) -> Self {
        Self {
            default_stream: names::DEFAULT_STREAM.to_owned(),
            builder: edr::LineBuilder::new(hostname),
            usual: usual::UsualEncoder::new(hostname),
        }
    }

    /// Sets the stream of the messages that name none.
    pub fn set_default_stream(&mut self, stream: &str) -> Result<(), Fault> {
        names::check_stream(stream.as_bytes())?;
        stream.clone_into(&mut self.default_stream);
        Ok(())
    }

    /// Checks and decodes one message.
    #[inline]
    pub fn decode<'a>(&'a mut self, message: &'a [u8]) -> Result<Message<'a>, Fault> {
        if let Some((names_stream, line_bytes)) = self.usual.encode(message) {
            let (stream, line) = self.usual.output(line_bytes);
            return Ok(Message::Edr {
                stream: if names_stream { stream } else { &self.default_stream },
                line,
            });
        } else if message.len() > limits::MESSAGE_BYTES {
            return Err(too_long(message.len() as u64));
        }
        let message = layout::strip_bom(message);
        match layout::line_start(message) {
            Some(LineStart::Edr) => {
                return Edr::check(message)
                    .map(|_| Message::Edr { stream: &self.default_stream, line: message });
            }
            Some(LineStart::Trace) => {
                Trace::parse(message, false)?;
                return Err(Fault::new(
                    "a JSON object",
                    "a line of a trace file, which `callbook send` converts",
                ));
            }
            _ => {}
        }
        match self.builder.build(message) {
            Ok((stream, line)) => {
                Ok(Message::Edr { stream: stream.unwrap_or(&self.default_stream), line })
            }
            Err(edr::NotBuilt::Trace) => parse_trace(message).map(Message::Trace),
            Err(edr::NotBuilt::Fault(_)) if has_content(message) => {
                parse_trace(message).map(Message::Trace)
            }
            Err(edr::NotBuilt::Fault(_)) if message.trim_ascii() == b"{" => {
                Err(Fault::new("a whole JSON object on one line", "only its opening bracket"))
            }
            Err(edr::NotBuilt::Fault(fault)) => Err(fault),
        }
    }
}

/// The fault of a message of this many bytes, which is past the limit.
pub fn too_long(bytes: u64) -> Fault {
    Fault::new(
        format!("a message of at most 1 MiB ({} bytes)", limits::MESSAGE_BYTES),
        format!("{bytes} bytes"),
    )
}

/// Whether the object has the member that makes it a trace.
fn has_content(message: &[u8]) -> bool {
    let mut found = false;
    // A fault after the member was found is met again, and reported, by the trace reader.
    let _ = Reader::new(message).object(|reader, name| {
        found |= name == b"content";
        reader.skip_value()
    });
    found
}
