//! Who called whom, and phone numbers as people type them.

use callbook_format::trace::Trace;

use crate::meaning::{self, CALLED_FIELD, CALLING_FIELD, Meaning};

/// What people put between the digits of a phone number.
const SEPARATORS: [char; 5] = [' ', '-', '(', ')', '.'];

/// One end of a call.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Party {
    /// Who called.
    Calling,
    /// Who was called.
    Called,
}

impl Party {
    /// Both ends.
    pub const BOTH: [Self; 2] = [Self::Calling, Self::Called];

    /// The party that an EDR field names, if any.
    #[inline]
    pub fn of_field(name: &str) -> Option<Self> {
        match name {
            CALLING_FIELD => Some(Self::Calling),
            CALLED_FIELD => Some(Self::Called),
            _ => None,
        }
    }

    /// The EDR field that names this party.
    pub fn field(self) -> &'static str {
        match self {
            Self::Calling => CALLING_FIELD,
            Self::Called => CALLED_FIELD,
        }
    }

    /// The number or user name after `From` or `To`, in a trace that says a call rings or connects.
    pub fn in_trace<'a>(self, trace: &'a Trace<'_>) -> Option<&'a str> {
        let meaning = meaning::of_trace_id(trace.trace_id)?;
        if meaning != Meaning::Start && meaning != Meaning::Answer {
            return None;
        }
        let label = match self {
            Self::Calling => " From",
            Self::Called => "| To",
        };
        let (_, after_label) = trace.text.split_once(label)?;
        let address = after_label.split(" | ").next()?;
        user_of(address.trim_start_matches([':', ' ']))
    }
}

/// `021555` of `"Ann" <sip:021555@host>;tag=1`.
fn user_of(mut address: &str) -> Option<&str> {
    if let Some((_, inside)) = address.split_once('<') {
        address = inside;
    }
    if let Some(("sip" | "sips" | "tel", rest)) = address.split_once(':') {
        address = rest;
    }
    let user = address.split(['@', ';', '>', ' ']).next()?;
    if user.is_empty() { None } else { Some(user) }
}

/// Whether what was typed is only digits, with or without a `+` before them.
pub fn is_phone_number(typed: &str) -> bool {
    typed.trim_start_matches('+').bytes().all(|byte| byte.is_ascii_digit())
}

/// `+64215551`, if what was typed is a number in groups, such as `+64 (21) 555-1`.
pub fn join_grouped_number(typed: &str) -> Option<String> {
    let belongs = |c: char| c.is_ascii_digit() || c == '+' || SEPARATORS.contains(&c);
    // Dots alone are more likely an address or a decimal.
    let is_grouped = typed.contains([' ', '(', '-']);
    if is_grouped && typed.chars().all(belongs) {
        return Some(typed.replace(SEPARATORS, ""));
    }
    None
}
