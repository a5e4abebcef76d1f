//! What applications send: an EDR-LOG message, a trace message, or a finished EDR line.

mod correlation;
mod edr;
mod faults;
mod instant;
mod restore;
mod trace;
mod usual;

use crate::edr::Edr;
use crate::json::Reader;
use crate::layout::{self, LineStart};
use crate::trace::Trace;
use crate::{Fault, limits, names};

pub use restore::{Restored, restore_record};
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
///
/// The [crate's front page](crate) has an example.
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
    ///
    /// # Errors
    ///
    /// [`names::check_stream`] refuses the name.
    pub fn set_default_stream(&mut self, stream: &str) -> Result<(), Fault> {
        names::check_stream(stream.as_bytes())?;
        stream.clone_into(&mut self.default_stream);
        Ok(())
    }

    /// Checks and decodes one message.
    ///
    /// # Errors
    ///
    /// The message is past a [limit](crate::limits), or is no well-formed EDR message, trace message
    /// or EDR line. The fault names the attribute that is wrong.
    #[inline]
    pub fn decode<'a>(&'a mut self, message: &'a [u8]) -> Result<Message<'a>, Fault> {
        if let Some(encoded) = self.usual.encode(message) {
            return Ok(self.usual.output(encoded).into_message(&self.default_stream));
        }
        if message.len() > limits::MESSAGE_BYTES {
            return Err(too_long(message.len() as u64));
        }
        let message = layout::strip_bom(message);
        match layout::line_start(message) {
            Some(LineStart::Edr) => {
                Edr::check(message)?;
                return Ok(Message::Edr { stream: &self.default_stream, line: message });
            }
            Some(LineStart::Trace) => {
                Trace::parse(message, false)?;
                let found = "a line of a trace file, which `callbook send` converts";
                return Err(Fault::new("a JSON object", found));
            }
            _ => {}
        }
        if !trace::starts_as_trace(message) {
            let fault = match self.builder.build(message) {
                Ok(built) => return Ok(built.into_message(&self.default_stream)),
                Err(fault) => fault,
            };
            if message.trim_ascii() == b"{" {
                return Err(Fault::new(
                    "a whole JSON object on one line",
                    "only its opening bracket",
                ));
            }
            if !has_content(message) {
                return Err(fault);
            }
        }
        parse_trace(message).map(Message::Trace)
    }
}

/// What either encoder makes of an EDR-LOG message.
#[derive(Debug, PartialEq)]
struct BuiltEdr<'a> {
    /// The stream, if the message names one.
    stream: Option<&'a str>,
    line: &'a [u8],
}

impl<'a> BuiltEdr<'a> {
    #[inline]
    fn into_message(self, default_stream: &'a str) -> Message<'a> {
        Message::Edr { stream: self.stream.unwrap_or(default_stream), line: self.line }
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
