//! What can be wrong with the attributes of a message.

use crate::Fault;

#[cold]
pub(super) fn unknown(known: &[&str]) -> Fault {
    Fault::new(format!("one of {}", known.join(", ")), "an unknown attribute")
}

#[cold]
pub(super) fn missing(name: &str) -> Fault {
    Fault::new("this required attribute", "none").within(name)
}

#[cold]
pub(super) fn repeated() -> Fault {
    Fault::new("this attribute once", "it twice")
}
