//! What each event, field and trace id says about a call. A new family of events goes here.

use callbook_format::trace::TraceId;

/// The EDR field that holds the call index of a call's traces, unless the user names another.
pub const DEFAULT_LINK_FIELD: &str = "CALL_INDEX";
/// The EDR field that says who called.
pub const CALLING_FIELD: &str = "CALLING";
/// The EDR field that says who was called.
pub const CALLED_FIELD: &str = "CALLED";
/// The field of a failure event that says what went wrong.
pub(crate) const FAILURE_FIELD: &str = "EXCEPTION";

/// What a record says has happened.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Meaning {
    /// The call has arrived.
    Start,
    /// It was routed somewhere.
    Attempt,
    Answer,
    /// The talk is over.
    End,
    /// The caller gave up.
    Abandon,
    /// The service refused or ended the call.
    Release,
    Fail,
    /// Something went wrong, and the call goes on.
    Problem,
}

#[inline]
pub(crate) fn of_event(event: &str) -> Option<Meaning> {
    match event {
        "INITIALDP" | "IN-INVITE-ALEG" => Some(Meaning::Start),
        "TERMINATION" => Some(Meaning::Attempt),
        "ANSWER" => Some(Meaning::Answer),
        "TEARDOWN" => Some(Meaning::End),
        "ABANDON" => Some(Meaning::Abandon),
        "RELEASE" | "DECLINE" => Some(Meaning::Release),
        "SHUTDOWN" | "TCAP-ABORT" | "SETUP-ERR" => Some(Meaning::Fail),
        _ if event.ends_with("-SHUTDOWN") => Some(Meaning::Fail),
        "PROBLEM" => Some(Meaning::Problem),
        _ => None,
    }
}

pub(crate) fn of_trace_id(id: Option<TraceId>) -> Option<Meaning> {
    match id? {
        TraceId::RINGING => Some(Meaning::Start),
        TraceId::CONNECTED => Some(Meaning::Answer),
        TraceId::CALL_END => Some(Meaning::End),
        _ => None,
    }
}
