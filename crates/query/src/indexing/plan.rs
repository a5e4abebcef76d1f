//! Decides which segments stay, and which files go into new ones.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use callbook_source::Input;
use foldhash::HashSet;

use crate::catalogue::coverage::Coverage;
use crate::catalogue::segment::{PART_BLOCKS, Segment, folder_of, meaning_of};
use crate::catalogue::shelf::{folder_id, folder_id_in};
use crate::scope::Scope;

/// About the size of a block.
const BLOCK_BYTES: u64 = 256 << 10;
/// About how much larger records are than their compressed file.
const COMPRESSION: u64 = 8;
/// So many small segments of about one size are replaced by one. A file is thus read three times
/// at the most, however the folder grows.
const MERGED_AT: usize = 8;
/// A segment with so many blocks is not small.
const LARGE_BLOCKS: usize = MERGED_AT * MERGED_AT;
/// A file's times move on in steps of at most this much.
const FINE_TICK: Duration = Duration::from_millis(20);
/// The same, on a file system that stores no fractions of a second.
const COARSE_TICK: Duration = Duration::from_millis(2020);

#[derive(Default)]
pub(super) struct Plan {
    pub batches: Vec<Batch>,
    /// The segments to remove once the new ones are written.
    pub retired: Vec<PathBuf>,
    /// The files that were current, and stay where they are.
    pub current: u64,
    /// The size of the files that are in no batch.
    pub other_bytes: u64,
}

/// The files of one new segment.
pub(super) struct Batch {
    pub folder_id: String,
    pub inputs: Vec<Input>,
    blocks: u64,
}

/// The inputs in one folder.
#[derive(Default)]
struct Folder {
    places: Vec<usize>,
    /// They are all that it has, since they were not named one by one.
    is_whole: bool,
}

/// Only files that have been still for `settled` are taken.
pub(super) fn make(scope: &Scope, coverage: &Coverage, settled: Duration) -> Plan {
    let folders = folders_of(&scope.inputs);
    let is_retired = retired_segments(scope, coverage, &folders);
    let mut plan = Plan { other_bytes: scope.total_bytes(), ..Plan::default() };
    for (segment, &is_retired) in coverage.catalogue.segments.iter().zip(&is_retired) {
        if is_retired {
            plan.retired.push(segment.path.clone());
        }
    }
    for (folder_id, folder) in folders {
        let mut wanted = Vec::new();
        for place in folder.places {
            let input = &scope.inputs[place];
            if coverage.entries[place].is_some_and(|entry| !is_retired[entry.segment]) {
                plan.current += 1;
            } else if input.metadata.as_ref().is_some_and(|file| time_since_change(file) >= settled)
            {
                plan.other_bytes -= input.bytes();
                wanted.push(input);
            }
        }
        // Files of one time have the records of the same calls, whatever their names.
        wanted.sort_by_key(|input| input.modified());
        plan.add_batches(&folder_id, &wanted);
    }
    plan
}

impl Plan {
    fn add_batches(&mut self, folder_id: &str, inputs: &[&Input]) {
        for &input in inputs {
            let factor = if input.is_named_like_compressed() { COMPRESSION } else { 1 };
            let blocks = input.bytes().saturating_mul(factor) / BLOCK_BYTES + 1;
            match self.batches.last_mut() {
                Some(batch)
                    if batch.folder_id == folder_id
                        && batch.blocks + blocks <= PART_BLOCKS as u64 =>
                {
                    batch.inputs.push(input.clone());
                    batch.blocks += blocks;
                }
                _ => {
                    let folder_id = folder_id.to_owned();
                    self.batches.push(Batch { folder_id, inputs: vec![input.clone()], blocks });
                }
            }
        }
    }
}

fn folders_of(inputs: &[Input]) -> BTreeMap<String, Folder> {
    let mut by_path: BTreeMap<&[u8], Vec<usize>> = BTreeMap::new();
    for (place, input) in inputs.iter().enumerate() {
        if input.is_on_disk() {
            by_path.entry(folder_of(input)).or_default().push(place);
        }
    }
    let mut folders: BTreeMap<String, Folder> = BTreeMap::new();
    for (path, places) in by_path {
        let Some(id) = folder_id(path) else { continue };
        let folder = folders.entry(id).or_default();
        folder.is_whole |= places.iter().any(|&place| !inputs[place].named);
        folder.places.extend(places);
    }
    folders
}

/// For each segment, whether it is replaced.
fn retired_segments(
    scope: &Scope,
    coverage: &Coverage,
    folders: &BTreeMap<String, Folder>,
) -> Vec<bool> {
    let segments = &coverage.catalogue.segments;
    let mut current_files = vec![0; segments.len()];
    let mut changed_inodes = HashSet::default();
    for (input, entry) in scope.inputs.iter().zip(&coverage.entries) {
        match entry {
            Some(entry) => current_files[entry.segment] += 1,
            None => changed_inodes.extend(input.metadata.as_ref().map(Metadata::ino)),
        }
    }
    let meaning = meaning_of(&scope.settings);
    let mut is_retired = Vec::new();
    let mut small: BTreeMap<(&str, u32), BTreeSet<usize>> = BTreeMap::new();
    for (place, segment) in segments.iter().enumerate() {
        let files = &segment.head.files;
        let folder_id = folder_id_of(segment);
        let is_whole_folder = folders.get(folder_id).is_some_and(|folder| folder.is_whole);
        let is_outdated = if is_whole_folder {
            !coverage.sums_hold[place] || 2 * current_files[place] <= files.len()
        } else {
            // The files that were not named may well be there still.
            files.iter().any(|file| changed_inodes.contains(&file.key.stamp.inode()))
                || (current_files[place] > 0 && segment.head.meaning != meaning)
        };
        is_retired.push(is_outdated);
        let blocks = segment.head.blocks.len();
        if is_whole_folder && blocks < LARGE_BLOCKS {
            small.entry((folder_id, blocks.max(1).ilog(MERGED_AT))).or_default().insert(place);
        }
    }
    for places in small.into_values().filter(|places| places.len() >= MERGED_AT) {
        for place in places {
            is_retired[place] = true;
        }
    }
    is_retired
}

fn folder_id_of(segment: &Segment) -> &str {
    let name = segment.path.file_name().and_then(|name| name.to_str());
    name.and_then(folder_id_in).unwrap_or_default()
}

/// How long to wait until any further change of a file is sure to show in its times.
pub(super) fn time_until_changes_show(file: &Metadata) -> Duration {
    let tick = if file.ctime_nsec() == 0 { COARSE_TICK } else { FINE_TICK };
    tick.saturating_sub(time_since_change(file))
}

fn time_since_change(file: &Metadata) -> Duration {
    let since_1970 = Duration::new(file.ctime().max(0).unsigned_abs(), file.ctime_nsec() as u32);
    (SystemTime::UNIX_EPOCH + since_1970).elapsed().unwrap_or_default()
}
