//! One EDR, written straight into its message as its fields are given.

use std::borrow::Cow;
use std::io::Write;
use std::time::SystemTime;

use callbook_format::json::push_string;
use callbook_format::text::push_decimal;

use crate::call::Call;
use crate::error::Error;
use crate::sender::Sender;

const LINK_FIELD: &str = "CALL_INDEX";

/// An EDR that is being put together. Nothing is sent until [`Edr::log`].
#[derive(Debug)]
#[must_use = "an EDR is sent by `log`"]
pub struct Edr<'a> {
    sender: &'a Sender,
    call: Option<&'a Call>,
    message: Vec<u8>,
    at: SystemTime,
    stream: Option<&'a str>,
    has_link: bool,
}

/// What a field can hold: text, a number, a `bool`, an `Option`, or a list of these.
pub trait FieldValue: private::Sealed {}

impl<T: private::Sealed + ?Sized> FieldValue for T {}

mod private {
    pub trait Sealed {
        fn write(&self, out: &mut Vec<u8>);
    }
}
use private::Sealed;

impl<'a> Edr<'a> {
    pub(crate) fn new(sender: &'a Sender, call: Option<&'a Call>, event: &str) -> Self {
        let mut message = Vec::with_capacity(512);
        message.extend_from_slice(b"{\"event\":");
        push_string(&mut message, event);
        message.extend_from_slice(b",\"fields\":{");
        Self { sender, call, message, at: SystemTime::now(), stream: None, has_link: false }
    }

    /// Adds a field.
    pub fn field(mut self, name: &str, value: impl FieldValue) -> Self {
        if !self.message.ends_with(b"{") {
            self.message.push(b',');
        }
        push_string(&mut self.message, name);
        self.message.push(b':');
        value.write(&mut self.message);
        if name == LINK_FIELD {
            self.has_link = true;
        }
        self
    }

    /// Sets the event's time.
    pub fn at(self, at: SystemTime) -> Self {
        Self { at, ..self }
    }

    /// Sends it to another stream than the client's.
    pub fn stream(self, stream: &'a str) -> Self {
        Self { stream: Some(stream), ..self }
    }

    /// Puts the EDR in the buffer. This never waits on the network or the disk.
    ///
    /// The daemon checks names and limits: see [`Builder::on_rejection`](crate::Builder::on_rejection).
    pub fn log(mut self) -> Result<(), Error> {
        if let Some(call) = self.call
            && call.is_traced()
            && !self.has_link
        {
            self = self.field(LINK_FIELD, call.index());
        }
        let since = self
            .at
            .duration_since(SystemTime::UNIX_EPOCH)
            .map_err(|_| Error::Invalid("an EDR's time is before 1970".to_owned()))?;
        let out = &mut self.message;
        out.extend_from_slice(b"},\"at\":");
        [since.as_secs(), since.subsec_micros().into()].write(out);
        if let Some(call) = self.call {
            out.extend_from_slice(b",\"instance_gids\":");
            call.keys.write(out);
        }
        if let Some(stream) = self.stream {
            out.extend_from_slice(b",\"stream\":");
            stream.write(out);
        }
        out.push(b'}');
        self.sender.delivery.try_push(out)
    }
}

impl Sealed for str {
    fn write(&self, out: &mut Vec<u8>) {
        push_string(out, self);
    }
}

impl Sealed for String {
    fn write(&self, out: &mut Vec<u8>) {
        push_string(out, self);
    }
}

impl Sealed for Cow<'_, str> {
    fn write(&self, out: &mut Vec<u8>) {
        push_string(out, self);
    }
}

impl Sealed for bool {
    fn write(&self, out: &mut Vec<u8>) {
        out.push(if *self { b'1' } else { b'0' });
    }
}

macro_rules! write_as_integer {
    ($($kind:ty),+) => {
        $(impl Sealed for $kind {
            fn write(&self, out: &mut Vec<u8>) {
                let number = *self as i128;
                if number < 0 {
                    out.push(b'-');
                }
                push_decimal(out, number.unsigned_abs() as u64);
            }
        })+
    };
}

write_as_integer!(u8, u16, u32, u64, usize, i8, i16, i32, i64, isize);

macro_rules! write_as_text {
    ($($kind:ty),+) => {
        $(impl Sealed for $kind {
            fn write(&self, out: &mut Vec<u8>) {
                // A vector takes any write.
                write!(out, "\"{self}\"").ok();
            }
        })+
    };
}

// JSON has no word for infinity, and its readers round very large numbers.
write_as_text!(f32, f64, i128, u128);

impl<T: Sealed + ?Sized> Sealed for &T {
    fn write(&self, out: &mut Vec<u8>) {
        (**self).write(out);
    }
}

impl<T: Sealed> Sealed for Option<T> {
    fn write(&self, out: &mut Vec<u8>) {
        match self {
            Some(value) => value.write(out),
            None => out.extend_from_slice(b"null"),
        }
    }
}

impl<T: Sealed> Sealed for [T] {
    fn write(&self, out: &mut Vec<u8>) {
        out.push(b'[');
        for (index, item) in self.iter().enumerate() {
            if index > 0 {
                out.push(b',');
            }
            item.write(out);
        }
        out.push(b']');
    }
}

impl<T: Sealed, const N: usize> Sealed for [T; N] {
    fn write(&self, out: &mut Vec<u8>) {
        self[..].write(out);
    }
}

impl<T: Sealed> Sealed for Vec<T> {
    fn write(&self, out: &mut Vec<u8>) {
        self[..].write(out);
    }
}
