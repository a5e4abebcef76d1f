//! Turns paths into a list of files, in the order in which their records were written.

use std::collections::HashSet;
use std::fs::{self, Metadata};
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::input::Input;
use crate::problem::{Problem, Severity};

/// What makes two paths the same file.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct FileId {
    device: u64,
    inode: u64,
}

impl FileId {
    pub fn of(metadata: &Metadata) -> Self {
        Self { device: metadata.dev(), inode: metadata.ino() }
    }
}

/// Lists the files that `paths` name, each once. Links inside a folder are followed only if
/// `follow_links` is set, since they can lead anywhere.
pub fn expand(paths: &[PathBuf], follow_links: bool, report: &dyn Fn(Problem)) -> Vec<Input> {
    let mut walk = Walk { inputs: Vec::new(), seen: HashSet::new(), follow_links, report };
    for path in paths {
        if path == Path::new("-") {
            walk.inputs.push(Input::standard_input());
        } else if let Some(input) = walk.look_at(path.clone(), true) {
            walk.add(input);
        }
    }
    walk.inputs
}

struct Walk<'a> {
    inputs: Vec<Input>,
    seen: HashSet<FileId>,
    follow_links: bool,
    report: &'a dyn Fn(Problem),
}

impl Walk<'_> {
    fn look_at(&self, path: PathBuf, named: bool) -> Option<Input> {
        let mut input = Input::new(path, named);
        let metadata = if named || self.follow_links {
            fs::metadata(&input.path)
        } else {
            fs::symlink_metadata(&input.path)
        };
        match metadata {
            Ok(metadata) if metadata.is_file() || metadata.is_dir() => {
                input.metadata = Some(metadata);
                Some(input)
            }
            // A pipe or a device is read only if it was asked for.
            Ok(_) if named => Some(input),
            Ok(_) => None,
            Err(error) => self.look_after_error(&input, &error),
        }
    }

    fn look_after_error(&self, input: &Input, error: &io::Error) -> Option<Input> {
        let is_missing = error.kind() == ErrorKind::NotFound;
        if is_missing && !input.named && !input.path.is_symlink() {
            // It went since its folder was listed. If it was sealed, it has a new name.
            if input.is_in_progress() {
                return self.look_at(input.path.with_extension(""), false);
            }
            return None;
        }
        if input.should_hold_records() || !is_missing {
            (self.report)(Problem::new(Severity::Unreadable, &input.name, None, error));
        }
        None
    }

    fn add(&mut self, input: Input) {
        if let Some(metadata) = &input.metadata {
            let is_new = self.seen.insert(FileId::of(metadata));
            if !is_new {
                return;
            }
            if metadata.is_dir() {
                self.add_folder(&input);
                return;
            }
        }
        // An orphan is a copy that the recorder set aside for a person to judge.
        let is_passed_over = input.is_free_text_log() || input.name.ends_with(".edr.orphan");
        if input.named || !is_passed_over {
            self.inputs.push(input);
        }
    }

    fn add_folder(&mut self, folder: &Input) {
        let paths = match paths_in(&folder.path) {
            Ok(paths) => paths,
            Err(error) => {
                (self.report)(Problem::new(Severity::Unreadable, &folder.name, None, error));
                return;
            }
        };
        let mut inside = Vec::new();
        for path in paths {
            if let Some(input) = self.look_at(path, false) {
                inside.push(input);
            }
        }
        inside.sort_by_cached_key(SortKey::of);
        order_by_number_where_the_clock_stepped_back(&mut inside);
        for input in inside {
            self.add(input);
        }
    }
}

fn paths_in(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for entry in fs::read_dir(folder)? {
        paths.push(entry?.path());
    }
    Ok(paths)
}

/// Rotated logs go from the highest number down, and other files by their names.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct SortKey {
    stem: String,
    newness: u64,
    whole_name: String,
}

impl SortKey {
    fn of(input: &Input) -> Self {
        let whole_name = input.name.clone();
        match input.rotated_log() {
            Some(log) => {
                Self { stem: log.stem.to_owned(), newness: u64::MAX - log.number, whole_name }
            }
            None => Self { stem: pad_numbers(input.plain_name()), newness: 0, whole_name },
        }
    }
}

/// Pads each number with zeros, so that 10 comes after 9.
fn pad_numbers(name: &str) -> String {
    let mut padded = String::new();
    for run in name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()) {
        if run[0].is_ascii_digit() {
            for _ in run.len()..24 {
                padded.push('0');
            }
        }
        padded.push_str(&String::from_utf8_lossy(run));
    }
    padded
}

/// Where a stream's numbers have no gaps they count its files, and say more than the times do.
fn order_by_number_where_the_clock_stepped_back(inputs: &mut [Input]) {
    for files in inputs.chunk_by_mut(are_of_one_stream) {
        let mut numbers: Vec<u64> = files.iter().filter_map(number_in_stream).collect();
        numbers.sort_unstable();
        if numbers.windows(2).all(|pair| pair[1] - pair[0] == 1) {
            files.sort_by_key(number_in_stream);
        }
    }
}

fn are_of_one_stream(one: &Input, other: &Input) -> bool {
    let Some((stream, _)) = one.stream_file() else { return false };
    let Some((other_stream, _)) = other.stream_file() else { return false };
    stream == other_stream
}

fn number_in_stream(input: &Input) -> Option<u64> {
    let (_, number) = input.stream_file()?;
    Some(number)
}
