//! Forwarding: one daemon, the *node*, sends its journal to another, the *centre*.
//!
//! Each record has a *number*: the position of its frame in the node's journal, plus how many
//! records stand before it in that frame. An origin and a number name one record, in every copy of
//! the node's data folder. The centre keeps a *count* for each origin, below which it has every
//! record. So the node has nothing to remember in order to resume.
//!
//! Invariants:
//! - The centre stores a count in the same frame as the records that it counts.
//! - The node notes a position only when the centre has confirmed every frame before it. The same
//!   note keeps what was refused in those frames.
//! - Nothing of an origin is sent until the node has noted that it is past the origin before.
//!   So whatever else the centre has from this node was sent by a copy of it.
//! - Records are passed over only if the centre's last one of that origin is the node's. Two copies
//!   of a running machine share an origin, and number different records alike.
//! - No record is sent to a daemon that it has come through.
//!
//! [`Sender`] and [`Receiver`] are the two ends, and touch no socket, thread or clock.
//! [`Forwarder`] runs a sender over real connections.
//!
//! This crate is internal to the `callbook` program.

mod forwarder;
mod link;
mod memo;
mod receiver;
mod sender;
mod shared;
mod wire;

pub use forwarder::Forwarder;
pub use memo::OUTPUT;
pub use receiver::{Confirmation, Receiver, Refusal, Welcomed};
pub use sender::{Break, Sender};
pub use shared::Status;
pub use wire::Greeting;
