//! The released API of `callbook-format` and `callbook-client`, as of commit 8f7942c. This crate is
//! internal, and nothing in it runs.
//!
//! It names every public item with its exact type, so it stops compiling when one is removed or
//! changed. Such a change would break a user's program: undo the change, and leave this crate as
//! it is. After a release, add the items that the release brought.

#![allow(dead_code, reason = "the code only has to compile")]
#![allow(clippy::type_complexity, reason = "signatures are spelled out in full")]

/// Requires each of the types to have the bounds.
macro_rules! implements {
    ($($kind:ty),+ => $($bounds:tt)+) => {{
        fn check<T: ?Sized + $($bounds)+>() {}
        $(check::<$kind>();)+
    }};
}

/// Requires each of a value's fields to have exactly the type.
macro_rules! fields {
    ($value:ident { $($field:ident: $kind:ty),+ $(,)? }) => {
        $(let _: *mut $kind = &raw mut $value.$field;)+
    };
}

mod client;
mod format;

use std::panic::{RefUnwindSafe, UnwindSafe};

/// The traits that the compiler gives a type by itself. A change to a private field can lose them.
trait AutoTraits: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe {}

impl<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe> AutoTraits for T {}

/// For iterators, whose types have no name.
fn yields<Item>(_: impl Iterator<Item = Item> + AutoTraits) {}
