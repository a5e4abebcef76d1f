//! Turns a panic in reading work into an error, so that it fails only that work.
//!
//! Reading changes nothing that outlives it, so it is safe to carry on after one.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, PanicHookInfo, catch_unwind};

thread_local! {
    /// This thread is inside [`contain`].
    static IS_CONTAINED: Cell<bool> = const { Cell::new(false) };
    /// The source line of the panic that is on its way to [`contain`].
    static PLACE: Cell<Option<String>> = const { Cell::new(None) };
}

/// A panic that was caught.
#[derive(Debug, thiserror::Error)]
#[error("a bug in Callbook stopped the reading: {message} (at {place})")]
pub struct Panic {
    pub(crate) message: String,
    place: String,
}

/// Runs `work`, and returns its panic if it has one. Threads that it starts are not covered.
pub fn contain<T>(work: impl FnOnce() -> T) -> Result<T, Panic> {
    let was_contained = IS_CONTAINED.replace(true);
    let result = catch_unwind(AssertUnwindSafe(work));
    IS_CONTAINED.set(was_contained);
    result.map_err(|payload| {
        let message = if let Some(text) = payload.downcast_ref::<String>() {
            text.as_str()
        } else if let Some(text) = payload.downcast_ref::<&str>() {
            text
        } else {
            "a panic without a message"
        };
        let place = PLACE.take().unwrap_or_else(|| "an unknown place".to_owned());
        Panic { message: message.to_owned(), place }
    })
}

/// For the program's panic hook. Returns true if [`contain`] will return this panic as an error, and
/// then the hook need do nothing.
pub fn intercept(panic: &PanicHookInfo<'_>) -> bool {
    if !IS_CONTAINED.get() {
        return false;
    }
    PLACE.set(panic.location().map(ToString::to_string));
    true
}
