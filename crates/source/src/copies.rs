//! Finds the files whose records are all in another.
//!
//! An EDR file is a copy if it has another's header, and that file's records or a first part of
//! them. A file with no header is a copy only if it is wholly equal to another. Only files with the
//! same key are read for this, so a folder with no copies costs nothing here.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::digest::{Digest, Sum};
use crate::look::Seen;
use crate::problem::{Problem, Severity};
use crate::threads;

#[derive(Default)]
pub(crate) struct Comparison {
    /// For the place of each copy among the files, that of the file which is read instead.
    pub originals: HashMap<usize, usize>,
    /// The files with no header that start like another, and are not its copy.
    pub lookalikes: Vec<usize>,
    /// A note for each EDR file that starts like another and then differs, as an edited copy does.
    pub near_copies: Vec<Problem>,
}

/// The key of the file at some place.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Keyed {
    key: u64,
    place: usize,
}

pub(crate) fn compare(files: &[Seen], max_threads: usize, cancelled: &AtomicBool) -> Comparison {
    let mut keyed = Vec::with_capacity(files.len());
    for (place, file) in files.iter().enumerate() {
        if let Some(key) = file.glance.key {
            keyed.push(Keyed { key, place });
        }
    }
    keyed.sort_unstable();
    let mut suspects = Vec::new();
    for group in keyed.chunk_by(|one, other| one.key == other.key) {
        if group.len() > 1 {
            let places: Vec<usize> = group.iter().map(|file| file.place).collect();
            suspects.extend(split_by_first_edr(&places, files));
        }
    }
    suspects.sort_unstable();
    let comparer = Comparer { files, max_threads, cancelled };
    comparer.sum_up(suspects.iter().flatten().map(|&place| Job::whole(place)).collect());
    comparer.sum_up(suspects.iter().flat_map(|group| comparer.first_parts_wanted(group)).collect());

    let mut comparison = Comparison::default();
    for group in &suspects {
        comparer.judge_group(group, &mut comparison);
    }
    let suspects: BTreeSet<usize> = suspects.into_iter().flatten().collect();
    comparer.judge_joined(&suspects, &keyed, &mut comparison);
    comparison
}

/// The parts of a group that have two files or more. A file with no first EDR may be a first part of
/// any other, so with such a one the group stays whole.
fn split_by_first_edr(group: &[usize], files: &[Seen]) -> Vec<Vec<usize>> {
    let mut parts: HashMap<u64, Vec<usize>> = HashMap::new();
    for &place in group {
        let Some(first_edr) = files[place].glance.first_edr else { return vec![group.to_vec()] };
        parts.entry(first_edr).or_default().push(place);
    }
    parts.into_values().filter(|part| part.len() > 1).collect()
}

/// A file to be summed up.
struct Job {
    place: usize,
    part_lengths: Vec<u64>,
}

impl Job {
    fn whole(place: usize) -> Self {
        Self { place, part_lengths: Vec::new() }
    }
}

/// Of files with the same records, the least in this order is read.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    length: Reverse<u64>,
    is_damaged: bool,
    lacks_footer: bool,
    is_in_progress: bool,
    is_altered: bool,
    is_in_archive: bool,
    is_compressed: bool,
    is_renamed: bool,
    /// A backup lies deeper than what it is the backup of.
    depth: usize,
    place: usize,
}

struct Comparer<'a> {
    files: &'a [Seen],
    max_threads: usize,
    cancelled: &'a AtomicBool,
}

impl Comparer<'_> {
    fn sum_up(&self, mut jobs: Vec<Job>) {
        // An archive is best read from its start to its end, by one thread.
        jobs.sort_unstable_by_key(|job| job.place);
        let (in_archives, on_disk): (Vec<Job>, Vec<Job>) =
            jobs.into_iter().partition(|job| self.files[job.place].input.is_in_archive());
        threads::map(&on_disk, self.max_threads, |job| self.run(job));
        for job in &in_archives {
            self.run(job);
        }
    }

    fn run(&self, job: &Job) {
        let Seen { input, glance } = &self.files[job.place];
        let mut digest = glance.digest.lock();
        let is_known = digest.as_ref().is_some_and(|digest| {
            digest.first_parts.iter().map(|part| part.bytes).eq(job.part_lengths.iter().copied())
                || job.part_lengths.is_empty()
        });
        if !is_known && !self.cancelled.load(Relaxed) {
            // A file that cannot be opened is no copy, and reading it reports the cause.
            *digest = Digest::of(input, glance.has_header, &job.part_lengths, self.cancelled)
                .ok()
                .map(Box::new);
        }
    }

    fn digest(&self, place: usize) -> Option<Digest> {
        self.files[place].glance.digest.lock().as_deref().cloned()
    }

    /// Each EDR file must be summed up at the length of each shorter one.
    fn first_parts_wanted(&self, group: &[usize]) -> Vec<Job> {
        let mut sums = Vec::new();
        for &place in group {
            if self.files[place].glance.has_header
                && let Some(digest) = self.digest(place)
            {
                sums.push((place, digest.whole.bytes));
            }
        }
        let lengths: BTreeSet<u64> = sums.iter().map(|&(_, length)| length).collect();
        let mut jobs = Vec::new();
        for (place, length) in sums {
            jobs.push(Job { place, part_lengths: lengths.range(..length).copied().collect() });
        }
        jobs
    }

    fn rank(&self, place: usize, digest: &Digest) -> Rank {
        let input = &self.files[place].input;
        Rank {
            length: Reverse(digest.whole.bytes),
            is_damaged: digest.is_damaged,
            lacks_footer: !digest.has_footer,
            is_in_progress: input.is_in_progress(),
            is_altered: digest.is_altered,
            is_in_archive: input.is_in_archive(),
            is_compressed: input.is_named_like_compressed(),
            is_renamed: !digest.has_own_name,
            depth: input.name.matches('/').count(),
            place,
        }
    }

    fn judge_group(&self, group: &[usize], comparison: &mut Comparison) {
        let mut ranked = Vec::new();
        for &place in group {
            if let Some(digest) = self.digest(place) {
                ranked.push((self.rank(place, &digest), digest));
            }
        }
        ranked.sort_unstable_by(|one, other| one.0.cmp(&other.0));

        // The contents, and the first parts, of the files that are read.
        let mut read: HashMap<Sum, usize> = HashMap::new();
        let mut sealed = HashSet::new();
        let mut starts = HashMap::new();
        for (Rank { place, .. }, digest) in ranked {
            let has_header = self.files[place].glance.has_header;
            // What a damaged file has past its damage can only be in a file that is complete.
            if let Some(&original) = read.get(&digest.whole)
                && (!digest.is_damaged || sealed.contains(&original))
            {
                comparison.originals.insert(place, original);
                continue;
            }
            if digest.has_footer && !digest.is_damaged {
                sealed.insert(place);
            }
            let Seen { input, glance } = &self.files[place];
            if !has_header {
                comparison.lookalikes.push(place);
            } else if let Some(first_edr) = glance.first_edr
                && let Some(other) = starts.insert(first_edr, &input.name)
            {
                let cause = format!(
                    "it has the header and the first EDR of {other}, and then differs; both are read"
                );
                comparison.near_copies.push(Problem::new(Severity::Note, &input.name, None, cause));
            }
            read.entry(digest.whole).or_insert(place);
            for part in digest.first_parts {
                read.entry(part).or_insert(place);
            }
        }
    }

    /// After `cat *.edr >all`, the first file is a first part of `all`. This finds the others.
    fn judge_joined(&self, suspects: &BTreeSet<usize>, keyed: &[Keyed], found: &mut Comparison) {
        for &joined in suspects {
            if found.originals.contains_key(&joined) {
                continue;
            }
            let parts = self.digest(joined).unwrap_or_default().joined_files;
            let mut places = Vec::new();
            for part in &parts {
                let first = keyed.partition_point(|file| file.key < part.key);
                let end = keyed.partition_point(|file| file.key <= part.key);
                places.extend(keyed[first..end].iter().map(|file| file.place));
            }
            places.sort_unstable();
            places.dedup();
            self.sum_up(places.iter().map(|&place| Job::whole(place)).collect());
            let sums: HashSet<Sum> = parts.iter().map(|part| part.sum).collect();
            for place in places {
                let Some(digest) = self.digest(place) else { continue };
                if place != joined && !digest.is_damaged && sums.contains(&digest.whole) {
                    found.originals.insert(place, joined);
                }
            }
        }
    }
}
