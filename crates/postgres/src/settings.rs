//! What the output is told.

use std::path::PathBuf;
use std::time::Duration;

use callbook_recorder::{Contents, Output};

use crate::address::Address;
use crate::error::{Error, Result};

/// The output, as the journal knows it.
pub const OUTPUT: Output = Output { name: "postgres", takes: Contents::EDRS.and(Contents::TRACES) };
/// Where the tables are, unless the user says.
pub const DEFAULT_SCHEMA: &str = "callbook";
/// PostgreSQL would cut a longer name short.
const MAX_NAME_BYTES: usize = 63;

/// Where the tables are, and how to get there.
#[derive(Clone, PartialEq)]
pub struct Database {
    /// The server and the account.
    pub address: Address,
    /// It is read for each connection, and goes before any other password.
    pub password_file: Option<PathBuf>,
    /// Taken as it is written, capitals too.
    pub schema: String,
}

/// All the settings of the output.
#[derive(Clone, PartialEq)]
pub struct Settings {
    /// Where it loads.
    pub database: Database,
    /// A day's partitions are dropped so long after that day's end.
    pub retain: Option<Duration>,
}

impl Database {
    /// Checks the schema's name.
    pub fn new(address: Address, password_file: Option<PathBuf>, schema: &str) -> Result<Self> {
        let is_name = (1..=MAX_NAME_BYTES).contains(&schema.len())
            && !schema.contains(char::is_control)
            && !schema.starts_with("pg_");
        if !is_name {
            return Err(Error::other(
                "a schema's name has 1 to 63 bytes of text, and does not start with `pg_`",
            ));
        }
        Ok(Self { address, password_file, schema: schema.to_owned() })
    }

    pub(crate) fn quoted_schema(&self) -> String {
        format!("\"{}\"", self.schema.replace('"', "\"\""))
    }
}
