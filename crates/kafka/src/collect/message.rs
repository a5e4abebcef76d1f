//! A Kafka message as a record for the journal.

use std::borrow::Cow;
use std::ffi::CStr;

use callbook_format::message::parse_trace;
use callbook_format::trace::Log;
use callbook_format::{Fault, names, text};
use callbook_recorder::Intake;
use rdkafka::message::{BorrowedMessage, Message};
use serde::Deserialize;

use crate::native;
use crate::publish::message::{COMPONENT_HEADER, HOST_HEADER};

/// What we need of an EDR that a recorder published.
#[derive(Deserialize)]
struct PublishedEdr<'a> {
    #[serde(rename = "kind")]
    _kind: &'a str,
    stream: &'a str,
    #[serde(borrow)]
    line: Cow<'a, str>,
}

/// A header's value, if it is there and is text.
pub(super) fn header<'a>(message: &'a BorrowedMessage<'_>, name: &CStr) -> Option<&'a str> {
    str::from_utf8(native::header(message, name)?).ok()
}

/// Adds a message to the batch, as a record or as a rejection.
pub(super) fn store(intake: &mut Intake, message: &BorrowedMessage<'_>, application_topic: &str) {
    let payload = message.payload().unwrap_or_default();
    intake.set_collected_from(header(message, HOST_HEADER));
    let added = match serde_json::from_slice::<PublishedEdr<'_>>(payload) {
        Ok(edr) => add_published_edr(intake, &edr),
        Err(_) => {
            let is_application = message.topic() == application_topic;
            add_other(intake, payload, is_application, header(message, COMPONENT_HEADER))
        }
    };
    if let Err(fault) = added {
        let source = format!(
            "Kafka topic {}, partition {}, offset {}",
            message.topic(),
            message.partition(),
            message.offset()
        );
        intake.reject(payload, &fault, &source);
    }
}

fn add_published_edr(intake: &mut Intake, edr: &PublishedEdr<'_>) -> Result<(), Fault> {
    intake.set_default_stream(edr.stream)?;
    let added = intake.add(edr.line.as_bytes());
    intake.set_default_stream(names::DEFAULT_STREAM)?;
    added
}

fn add_other(
    intake: &mut Intake,
    payload: &[u8],
    is_application: bool,
    component: Option<&str>,
) -> Result<(), Fault> {
    // An old server may write its machine's code page.
    let payload = text::decode(payload);
    if !is_application && component.is_none() {
        return intake.add(payload.as_bytes());
    }
    let Ok(mut trace) = parse_trace(payload.as_bytes()) else {
        return intake.add(payload.as_bytes());
    };
    if trace.component.is_none() {
        trace.component = component.map(Into::into);
    }
    if is_application && trace.call_index.is_some() {
        trace.log = Log::Application;
    }
    let mut completed = Vec::new();
    trace.write_message(&mut completed);
    intake.add(&completed)
}
