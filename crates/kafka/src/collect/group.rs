//! What the journal knows of a consumer group, for when the broker has no offset for it.

use callbook_recorder::Journal;

use super::bookmark::Bookmark;
use super::probe::PartitionId;
use crate::lanes::{self, Lanes};

/// Where a group is in a partition.
pub(super) struct Committed {
    pub next: i64,
    pub bookmark: Bookmark,
}

/// One group on one cluster.
#[derive(Clone)]
pub(super) struct Group {
    name: String,
    /// A checksum of the cluster's id.
    pub cluster: u32,
}

impl Group {
    pub fn new(name: &str, cluster_id: &[u8]) -> Self {
        Self { name: name.to_owned(), cluster: crc32fast::hash(cluster_id) }
    }

    /// Whether this collector has looked for the group's starting points before.
    pub fn has_begun(&self, journal: &Journal) -> bool {
        lanes::noted(journal, &self.begun_lane()).is_some()
    }

    pub fn note_begun(&self, lanes: &mut Lanes) {
        lanes.set_for_good(self.begun_lane(), Vec::new());
    }

    pub fn noted_offset(&self, id: &PartitionId, journal: &Journal) -> Option<Committed> {
        let value = lanes::noted(journal, &self.offset_lane(id))?;
        let (next, text) = value.split_first_chunk()?;
        let next = i64::from_le_bytes(*next);
        Some(Committed { next, bookmark: Bookmark::parse(text, next) })
    }

    pub fn note_offset(&self, id: &PartitionId, offset: &Committed, lanes: &mut Lanes) {
        let mut value = offset.next.to_le_bytes().to_vec();
        value.extend(offset.bookmark.to_text(offset.next).as_bytes());
        lanes.set(self.offset_lane(id), value);
    }

    /// Of every cluster. A rebuilt one may hold a backlog by the time that the collector is back.
    fn begun_lane(&self) -> String {
        format!("group begun: {}", self.name)
    }

    fn offset_lane(&self, id: &PartitionId) -> String {
        format!("group offset: {} {} {:08x} {}", id.topic, id.number, self.cluster, self.name)
    }
}
