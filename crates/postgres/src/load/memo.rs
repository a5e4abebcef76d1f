//! What the output stores with its position. It serves to notice trouble, not to resume.

use std::time::UNIX_EPOCH;

use callbook_recorder::{Batch, Journal};
use serde::{Deserialize, Serialize};

use super::counts::Count;
use crate::error::{Error, Result};
use crate::settings::OUTPUT;

/// It is stored as JSON, so it can gain members.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Memo {
    /// The last count that the database confirmed.
    pub last: Option<Confirmed>,
    /// Where the first frame starts that was ever loaded.
    pub first_position: Option<u64>,
    /// The host name and the very data folder of the last run.
    pub home: Option<String>,
    /// An origin that a copy of the running machine has used too.
    pub fork: Option<Fork>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Confirmed {
    pub origin: String,
    pub count: u64,
    pub at_ms: i64,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Fork {
    pub origin: String,
    /// What our own records of it are counted under.
    pub alias: String,
}

impl Confirmed {
    pub fn now(count: &Count) -> Self {
        Self {
            origin: count.origin.clone(),
            count: count.count,
            at_ms: UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as i64,
        }
    }
}

impl Memo {
    pub fn load(journal: &Journal) -> Result<Self> {
        let Some(stored) = journal.memo(OUTPUT) else { return Ok(Self::default()) };
        serde_json::from_slice(&stored).map_err(|cause| {
            Error::other(format!(
                "this version cannot read the journal's note on PostgreSQL: {cause}"
            ))
        })
    }

    /// Does nothing if the journal has both already.
    pub fn store(&self, journal: &Journal, through: u64) -> Result<()> {
        let bytes = serde_json::to_vec(self).expect("it has only text and numbers");
        if through > journal.progress(OUTPUT) || journal.memo(OUTPUT).as_ref() != Some(&bytes) {
            journal.note_progress_with(OUTPUT, through, bytes, Batch::default())?;
        }
        Ok(())
    }

    /// What the database knows an origin as.
    pub fn name_of<'a>(&'a self, origin: &'a str) -> &'a str {
        match &self.fork {
            Some(fork) if fork.origin == origin => &fork.alias,
            _ => origin,
        }
    }
}
