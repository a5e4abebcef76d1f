//! Log EDRs and traces to a Callbook daemon without waiting on it.
//!
//! Logging puts the message in a bounded buffer and returns. A thread of the client's own sends it,
//! reconnects when it has to, and resumes so that each message is stored exactly once. No async
//! runtime is needed, and only [`Client::flush`] and [`Client::close`] ever block.
//!
//! ```no_run
//! use std::time::Duration;
//! use callbook_client::Client;
//!
//! let client = Client::builder("127.0.0.1:7460").stream("ivr").start()?;
//! let gateway = client.application("SIP")?;
//! let logic = client.application("Logic")?;
//!
//! let call = gateway.instance();
//! call.edr("INITIALDP").field("CALLING", "021555").field("CALLED", "0800111").log()?;
//!
//! // The hand-over is text, so it can travel to another process.
//! let leg = logic.take_over(&call.hand_over().to_string().parse()?);
//! leg.edr("PLAY").field("PID", [300, 301]).log()?;
//!
//! client.close(Duration::from_secs(5))?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A client belongs to the process that started it. A forked child gets [`Error::Forked`] from the
//! ones that it inherits, and starts its own.
//!
//! The feature `tls` adds TLS, and `tracing` a layer that turns `tracing` events into traces.

mod application;
mod call;
mod client;
#[doc(hidden)]
pub mod delivery;
mod edr;
mod error;
mod fork;
#[cfg(feature = "tracing")]
mod layer;
mod sender;

pub use application::{Application, HandOver, Instance};
pub use client::{Builder, Client};
pub use edr::{Edr, FieldValue};
pub use error::{Error, Rejection};
#[cfg(feature = "tracing")]
pub use layer::Layer;
