//! One row of a report.

use callbook_calls::Outcome;
use callbook_calls::measures::Counts;
use callbook_format::json::Object;
use serde::{Deserialize, Serialize};

use super::period::Bucket;

/// The calls of one group in one bucket of time.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Row {
    /// When they started, if the report is by time.
    pub bucket: Option<Bucket>,
    /// Their value, if the report is by one and they have it.
    pub group: Option<String>,
    /// The name of that value, if it is a cause that has the same name in all of them.
    pub name: Option<String>,
    /// Their counts.
    pub counts: Counts,
    /// The most of them that were in progress at once.
    pub peak: u64,
}

impl Row {
    /// Its group as people read it: `486 Busy Here`. It is not yet printable.
    pub fn label(&self) -> Option<String> {
        let group = self.group.as_ref()?;
        match &self.name {
            Some(name) => Some(format!("{group} {name}")),
            None => Some(group.clone()),
        }
    }

    /// How many characters its label has.
    pub(super) fn label_chars(&self) -> usize {
        let Some(group) = &self.group else { return 0 };
        group.chars().count() + self.name.as_ref().map_or(0, |name| 1 + name.chars().count())
    }

    /// Appends the row as a line of JSON.
    pub fn write_json_line(&self, out: &mut Vec<u8>) {
        let mut object = Object::new(out);
        object.string("kind", "report");
        if let Some(bucket) = self.bucket {
            object.time("from", bucket.start_ms);
        }
        object.optional("group", self.group.as_deref());
        object.number("calls", self.counts.calls());
        object.number("connected", self.counts.connected);
        for outcome in Outcome::ALL {
            object.number(outcome.as_str(), self.counts.with(outcome));
        }
        if let Some(asr) = self.counts.asr() {
            // With its point, so that a reader which guesses types takes 1 for a fraction too.
            object.member("asr").extend_from_slice(format!("{asr:?}").as_bytes());
        }
        if let Some(acd_ms) = self.counts.acd_ms() {
            object.number("acd_ms", acd_ms);
        }
        object.number("talk_ms", self.counts.talk_ms);
        object.number("peak", self.peak);
        object.finish();
        out.push(b'\n');
    }
}
