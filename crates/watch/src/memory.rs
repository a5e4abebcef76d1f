//! How long texts are remembered: while a file has them, and for some days after.

use std::sync::Arc;
use std::time::Duration;

use callbook_recorder::journal::MAX_POSITIONS;
use foldhash::{HashMap, HashSet};

use crate::outbox::{INPUT, Outbox};
use crate::position::{Family, Key, Outlook, TextId};
use crate::settings::Settings;

pub(crate) const WHILE_PRESENT: Duration = Duration::MAX;
/// A file that is being compressed or moved may be out of sight for a while.
const MIN_REMEMBERED: Duration = Duration::from_secs(3600);
/// With more texts than this, those that have gone are forgotten early.
pub(crate) const CROWDED: usize = MAX_POSITIONS * 8 / 10;
/// With this many, no new text is taken. The journal would soon forget some by itself.
pub(crate) const FULL: usize = MAX_POSITIONS * 9 / 10;
/// So many families are changed in one go, which bounds the frame.
const MAX_CHANGES: usize = 20_000;

/// A file that was read to its end, and has not changed since.
pub(crate) struct SettledFile {
    pub outlook: Outlook,
    pub texts: Vec<TextId>,
}

/// Every such file, by the digest of its stamp.
pub(crate) fn settled_files(outbox: &Outbox) -> HashMap<u64, SettledFile> {
    let mut files: HashMap<u64, SettledFile> = HashMap::default();
    outbox.journal.each_input_position(INPUT, |key, value, _| {
        // A file of a family that cannot be read is opened, and the problem is reported then.
        let Some(key) = Key::of_text(key) else { return };
        let Ok(family) = Family::decode(value) else { return };
        for (branch, position) in family.branches.iter().enumerate() {
            for settled in &position.settled {
                let new = || SettledFile { outlook: settled.outlook, texts: Vec::with_capacity(1) };
                let file = files.entry(settled.stamp_digest).or_insert_with(new);
                file.texts.push(TextId { key, branch });
            }
        }
    });
    files
}

/// Tells the outbox of the faulty texts of earlier runs. Returns, for each watch, whether it has had
/// an EDR file or a log.
pub(crate) fn recall(outbox: &mut Outbox, settings: &Settings) -> Vec<bool> {
    let mut has_record_files = vec![false; settings.watches.len()];
    Arc::clone(&outbox.journal).each_input_position(INPUT, |_, value, _| {
        let Ok(family) = Family::decode(value) else { return };
        outbox.note_faulty_places(&family);
        if let Some(place) = settings.place_of(family.watch_hash) {
            has_record_files[place] |= !family.is_own_json;
        }
    });
    has_record_files
}

/// What the last looks have found.
pub(crate) struct Found {
    pub keys: HashSet<Key>,
    /// For each watch, whether a file that was not found is known not to be there.
    pub is_sure: Vec<bool>,
}

struct GoneText {
    time_left: Duration,
    key: Key,
}

/// Starts the days of the texts that no file has, and forgets those whose days are over. The
/// journal's state must be up to date. Returns whether there is more to do.
pub(crate) fn review(outbox: &mut Outbox, found: &Found, settings: &Settings) -> bool {
    let mut misjudged = Vec::new();
    let mut gone = Vec::new();
    outbox.journal.each_input_position(INPUT, |key, value, time_left| {
        let Some(key) = Key::of_text(key) else { return };
        let is_gone = !found.keys.contains(&key);
        let was_gone = Family::is_stored_as_gone(value);
        if is_gone && was_gone {
            gone.push(GoneText { time_left, key });
        } else if was_gone || (is_gone && found.is_sure_about(value, settings)) {
            misjudged.push(key);
        }
    });

    gone.sort_unstable_by_key(|text| text.time_left);
    let expired = gone.partition_point(|text| text.time_left.is_zero());
    let excess = outbox.families().saturating_sub(CROWDED).min(gone.len());
    if excess > expired {
        tracing::warn!(
            "watch: more than {CROWDED} files are remembered, so those that went first are forgotten before their remember_days are over"
        );
    }
    let forgotten = expired.max(excess);
    for text in gone.iter().take(forgotten.min(MAX_CHANGES)) {
        outbox.forget(text.key);
    }
    for &key in misjudged.iter().take(MAX_CHANGES) {
        let Ok(mut family) = outbox.family(key) else { continue };
        family.is_gone = !family.is_gone;
        let lifetime = if family.is_gone { remembered(&family, settings) } else { WHILE_PRESENT };
        outbox.put(key, family, lifetime);
    }
    forgotten > MAX_CHANGES || misjudged.len() > MAX_CHANGES
}

impl Found {
    fn is_sure_about(&self, stored_family: &[u8], settings: &Settings) -> bool {
        let Ok(family) = Family::decode(stored_family) else { return false };
        match settings.place_of(family.watch_hash) {
            Some(place) => self.is_sure[place],
            // Its watch has been taken out of the configuration, or given another path.
            None => self.is_sure.iter().all(|&is_sure| is_sure),
        }
    }
}

fn remembered(family: &Family, settings: &Settings) -> Duration {
    // The watches may have changed since it was read.
    let watch = settings.watches.get(settings.place_of(family.watch_hash).unwrap_or(0));
    watch.map_or(MIN_REMEMBERED, |watch| watch.remember.max(MIN_REMEMBERED))
}
