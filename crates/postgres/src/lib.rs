//! Loads the journal into PostgreSQL, each record once, and keeps a row for each call there.
//!
//! Two threads do that, each with its own connection. One copies records. The other reads back the
//! records of the calls that have changed, and makes their rows again.
//!
//! Invariants:
//! - The database keeps a *count* for each origin: it has every record whose number is below that.
//!   A count changes in the same transaction as the records that it counts.
//! - That transaction also lists the calls of those records as *pending*. They are taken off the
//!   list in the transaction that writes their rows.
//! - The journal is told of a position only after its commit has been confirmed.
//! - Only the holder of the schema's lock writes call rows, or makes or drops a table.
//!
//! This crate is internal to the `callbook` program.

mod address;
mod calls;
mod connect;
mod copy;
mod error;
mod export;
mod load;
mod partitions;
mod retention;
mod schema;
mod service;
mod settings;
mod shared;
mod spelling;
mod time;
mod tls;
mod upkeep;

pub use address::{Address, without_password};
pub use error::Error;
pub use export::{CallExport, Exported};
pub use service::Postgres;
pub use settings::{DEFAULT_SCHEMA, Database, OUTPUT, Settings};
pub use shared::Status;
