//! The lines of the acknowledged protocol that are not messages.

use crate::json::{Object, Reader, Scalar};
use crate::{Fault, names};

/// Sent after the last ack, to free the producer's id.
pub const DONE: &[u8] = br#"{"done":true}"#;

/// The words with which the daemon says why it ends a connection.
pub mod code {
    /// The first line is malformed, or the connection opened like an HTTP request.
    pub const BAD_REQUEST: &str = "bad_request";
    /// The token is missing or wrong.
    pub const UNAUTHORIZED: &str = "unauthorized";
    /// The producer's id was first used with another `input` tag.
    pub const OTHER_INPUT: &str = "other_input";
    /// The daemon's count is below the sender's `acked`.
    pub const COUNT_BEHIND: &str = "count_behind";
    /// A newer connection has the producer's id.
    pub const SUPERSEDED: &str = "superseded";
    /// There are too many connections or producer ids. Try again later.
    pub const LIMIT: &str = "limit";
    /// The connection was silent when that cost others something. Connect again.
    pub const IDLE: &str = "idle";
    /// The daemon is stopping. Connect again.
    pub const STOPPING: &str = "stopping";
}

/// A connection's first line, if it is not a message.
///
/// ```
/// use callbook_format::protocol::{Hello, Reply};
///
/// let hello = Hello::parse(br#"{"producer":"ivr-1"}"#)?.expect("it is a greeting");
/// assert_eq!(hello.producer.as_deref(), Some("ivr-1"));
///
/// let mut answer = Vec::new();
/// Reply::Next(0).write(&mut answer);
/// assert_eq!(answer, b"{\"next\":0}\n");
/// # Ok::<(), callbook_format::Fault>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct Hello {
    /// Asks for acknowledgements, and names the count to resume from.
    pub producer: Option<String>,
    /// The last count that the sender saw.
    pub acked: Option<u64>,
    /// Tags the input, so that the id cannot resume on other input.
    pub input: Option<String>,
    /// The daemon's token.
    pub token: Option<String>,
    /// The stream of the messages that name none.
    pub stream: Option<String>,
}

impl Hello {
    /// Reads a first line. `None` means that it has neither `producer` nor `token`: it is a message.
    ///
    /// # Errors
    ///
    /// It is a greeting, but has malformed JSON, an unknown member, a value of the wrong type or a
    /// producer's id that is not allowed.
    pub fn parse(line: &[u8]) -> Result<Option<Self>, Fault> {
        let line = crate::layout::strip_bom(line);
        let mut greets = false;
        let mut is_message = false;
        let walked = Reader::new(line).object(|reader, name| {
            greets |= matches!(name, b"producer" | b"token");
            is_message |= matches!(name, b"content" | b"event" | b"line");
            reader.skip_value()
        });
        if !greets || is_message {
            return Ok(None);
        }
        walked?;
        let mut hello = Self::default();
        let mut reader = Reader::new(line);
        reader.object(|reader, name| hello.read_member(reader, name))?;
        reader.finish()?;
        if let Some(producer) = &hello.producer {
            names::check_producer(producer).map_err(|fault| fault.within("producer"))?;
        }
        Ok(Some(hello))
    }

    fn read_member(&mut self, reader: &mut Reader<'_>, name: &[u8]) -> Result<(), Fault> {
        if reader.null() {
            return Ok(());
        }
        match name {
            b"acked" => self.acked = Some(reader.integer("a count", u64::MAX)?),
            b"producer" => self.producer = Some(read_string(reader)?),
            b"input" => self.input = Some(read_string(reader)?),
            b"token" => self.token = Some(read_string(reader)?),
            b"stream" => self.stream = Some(read_string(reader)?),
            _ => {
                let expected = "one of producer, acked, input, token, stream";
                return Err(Fault::new(expected, "an unknown member"));
            }
        }
        Ok(())
    }

    /// Appends the line and its line break.
    pub fn write(&self, out: &mut Vec<u8>) {
        let mut object = Object::new(out);
        object.optional("producer", self.producer.as_deref());
        object.optional("input", self.input.as_deref());
        object.optional("token", self.token.as_deref());
        object.optional("stream", self.stream.as_deref());
        if let Some(acked) = self.acked {
            object.number("acked", acked);
        }
        object.finish();
        out.push(b'\n');
    }
}

/// Whether a line is [`DONE`], however it is spaced.
#[inline]
pub fn is_done(line: &[u8]) -> bool {
    line.len() < 32 && line.iter().filter(|byte| !byte.is_ascii_whitespace()).eq(DONE)
}

/// A line from the daemon.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reply {
    /// This many of the producer's messages are on disk already.
    Next(u64),
    /// All messages below this number are on disk.
    Ack(u64),
    /// One message was refused. It keeps its number.
    Rejected {
        /// The message's number.
        number: u64,
        /// Why.
        error: String,
    },
    /// The daemon is about to end the connection.
    Error {
        /// A fixed word for programs.
        code: String,
        /// The cause, for people.
        error: String,
    },
}

impl Reply {
    /// Reads a reply. `None` is one that a later version added, which a sender may pass over.
    ///
    /// # Errors
    ///
    /// It is not a JSON object, or a count in it is not a whole number.
    pub fn parse(line: &[u8]) -> Result<Option<Self>, Fault> {
        let mut counted = None;
        let mut rejected = None;
        let mut code = None;
        let mut error = None;
        Reader::new(line).object(|reader, name| {
            match name {
                b"next" => counted = Some(Self::Next(reader.integer("a count", u64::MAX)?)),
                b"ack" => counted = Some(Self::Ack(reader.integer("a count", u64::MAX)?)),
                b"rejected" => rejected = Some(reader.integer("a number", u64::MAX)?),
                b"code" => read_if_string(reader, &mut code)?,
                b"error" => read_if_string(reader, &mut error)?,
                _ => reader.skip_value()?,
            }
            Ok(())
        })?;
        if let Some(number) = rejected {
            return Ok(Some(Self::Rejected { number, error: error.unwrap_or_default() }));
        }
        if let Some(error) = error {
            return Ok(Some(Self::Error { code: code.unwrap_or_default(), error }));
        }
        Ok(counted)
    }

    /// Appends the line and its line break.
    pub fn write(&self, out: &mut Vec<u8>) {
        let mut object = Object::new(out);
        match self {
            Self::Next(count) => object.number("next", *count),
            Self::Ack(count) => object.number("ack", *count),
            Self::Rejected { number, error } => {
                object.number("rejected", *number).string("error", error)
            }
            Self::Error { code, error } => object.string("error", error).string("code", code),
        };
        object.finish();
        out.push(b'\n');
    }
}

fn read_string(reader: &mut Reader<'_>) -> Result<String, Fault> {
    Ok(reader.string()?.string().into_owned())
}

/// Passes over a scalar of any other kind.
fn read_if_string(reader: &mut Reader<'_>, place: &mut Option<String>) -> Result<(), Fault> {
    if let Scalar::Text(text) = reader.scalar("a string")? {
        *place = Some(text.string().into_owned());
    }
    Ok(())
}
