//! What forwarding keeps in a journal, at either end. Values are JSON, so they can gain members.

use callbook_recorder::journal::Frame;
use callbook_recorder::{Contents, Error, Journal, Output};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::wire::Count;

/// The node's side, as its journal knows it.
pub const OUTPUT: Output = Output { name: "forward", takes: Contents::EDRS.and(Contents::TRACES) };
/// The centre's side.
pub(crate) const INPUT: &str = "forwarded";
/// Under this key, each frame of forwarded records names the daemons that they came through.
pub(crate) const VIA_KEY: &str = "via";

/// What a node stores with its position. It serves to notice trouble, not to resume.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Memo {
    pub producer: String,
    /// The last count that the centre confirmed to that producer.
    pub last: Option<Count>,
    /// The centre's address at that time.
    pub to: String,
    /// The host name and the very data folder that the producer belongs to.
    pub home: String,
    /// A person has said that records before this position need not go back where they came from.
    pub loops_end: u64,
    pub fork: Option<Fork>,
}

/// An origin under which a copy of the running node has sent other records.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Fork {
    pub origin: String,
    /// What our own records of it go under, once a person has adopted them.
    pub alias: Option<String>,
}

impl Memo {
    pub fn load(journal: &Journal) -> Result<Option<Self>, String> {
        parse(journal.memo(OUTPUT))
    }

    /// That of a producer which the centre has never seen.
    pub fn new(journal: &Journal, to: &str) -> Result<Self, Error> {
        Ok(Self {
            producer: journal.random_id()?,
            last: None,
            to: to.to_owned(),
            home: journal.home_mark(),
            loops_end: 0,
            fork: None,
        })
    }

    /// What the centre knows an origin as.
    pub fn name_of<'a>(&'a self, origin: &'a str) -> &'a str {
        match &self.fork {
            Some(Fork { origin: forked, alias: Some(alias) }) if forked == origin => alias,
            _ => origin,
        }
    }

    /// Whether nothing may be sent until a person has adopted a fork.
    pub fn has_open_fork(&self) -> bool {
        self.fork.as_ref().is_some_and(|fork| fork.alias.is_none())
    }
}

/// The daemons that a frame's records came through, the first one first.
pub(crate) fn via_of(frame: &Frame<'_>) -> Result<Vec<String>, String> {
    Ok(parse(frame.input_position(INPUT, VIA_KEY))?.unwrap_or_default())
}

pub(crate) fn parse<T: DeserializeOwned>(stored: Option<Vec<u8>>) -> Result<Option<T>, String> {
    let Some(stored) = stored else { return Ok(None) };
    serde_json::from_slice(&stored).map_err(|cause| {
        format!("the journal has a note on forwarding that this version cannot read: {cause}")
    })
}
