//! How long texts are remembered: while a file has them, and for some days after.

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

struct GoneText {
    time_left: Duration,
    key: Key,
}

/// Starts the days of the texts that no file has, and forgets those whose days are over. The
/// journal's state must be up to date. Returns whether there is more to do.
pub(crate) fn review(outbox: &mut Outbox, present: &HashSet<Key>, settings: &Settings) -> bool {
    let mut misjudged = Vec::new();
    let mut gone = Vec::new();
    outbox.journal.each_input_position(INPUT, |key, value, time_left| {
        let Some(key) = Key::of_text(key) else { return };
        let is_gone = !present.contains(&key);
        if is_gone != Family::is_stored_as_gone(value) {
            misjudged.push(key);
        } else if is_gone {
            gone.push(GoneText { time_left, key });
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

fn remembered(family: &Family, settings: &Settings) -> Duration {
    // The watches may have changed since it was read.
    let watch = settings.watches.get(family.watch).or(settings.watches.first());
    watch.map_or(MIN_REMEMBERED, |watch| watch.remember.max(MIN_REMEMBERED))
}
