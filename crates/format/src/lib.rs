//! N-Squared EDR files, Blueworx trace logs and their JSON messages: bytes to records and back.
//!
//! An *EDR* is one line of text about one event of a call. A *trace* is one message of a program's
//! log. [`message`] reads what applications send. [`layout`] splits a file into its items, and
//! [`edr`] and [`trace`] read and write those.
//!
//! Nothing here touches a file, a socket or a clock. Writers are strict, readers are generous, and
//! a record borrows from the bytes that it was read from.
//!
//! ```
//! use callbook_format::edr::Edr;
//! use callbook_format::message::{Decoder, Message};
//!
//! let json = br#"{"at":[1772356502,118734],"event":"PLAY","fields":{"NOTE":"50% off"}}"#;
//! let mut decoder = Decoder::new("edge-1");
//! let Message::Edr { line, .. } = decoder.decode(json)? else { unreachable!() };
//! assert_eq!(line, b"2026-03-01 09:15:02.118<0>PLAY|NOTE=50%25 off");
//!
//! let edr = Edr::parse(line)?;
//! assert!(edr.field("NOTE").is_some_and(|note| note.text() == "50% off"));
//! # Ok::<(), callbook_format::Fault>(())
//! ```

mod call_index;
mod class;
pub mod edr;
mod fault;
pub mod json;
pub mod layout;
pub mod limits;
pub mod manifest;
pub mod message;
pub mod names;
pub mod protocol;
pub mod text;
pub mod time;
pub mod trace;
mod trace_id;

pub use fault::Fault;
