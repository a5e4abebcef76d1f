//! Turns paths into a list of files, in the order in which their records were written.

use std::collections::HashSet;
use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::problem::{Error, Problem, Result, Severity};

const FREE_TEXT_LOGS: [&str; 3] = ["bvr.out", "brm.out", "bam.out"];

/// One file to read.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Input {
    /// Where it is. `-` is standard input.
    pub path: PathBuf,
    /// What to call it.
    pub name: String,
    /// It was asked for by name, not found in a folder.
    pub named: bool,
    /// As it was when it was listed. A pipe has none.
    pub metadata: Option<Metadata>,
    copy: Option<Arc<File>>,
}

impl Input {
    /// Opens it. A file that was sealed since it was listed is found under its new name.
    pub fn open(&self) -> io::Result<File> {
        match &self.copy {
            // Opened anew, so that each reading has an offset of its own.
            Some(copy) => File::open(format!("/proc/self/fd/{}", copy.as_raw_fd())),
            None if self.path == Path::new("-") => {
                Ok(io::stdin().as_fd().try_clone_to_owned()?.into())
            }
            None => match File::open(&self.path) {
                Err(error) if error.kind() == ErrorKind::NotFound && self.is_in_progress() => {
                    File::open(self.path.with_extension(""))
                }
                other => other,
            },
        }
    }

    /// Copies a pipe to a temporary file, so that it can be read more than once.
    pub fn make_rereadable(&mut self) -> Result<()> {
        if self.metadata.is_none() {
            let mut copy = tempfile::tempfile().map_err(Error::spilling)?;
            let copied = self.open().and_then(|pipe| super::blocks::copy_records(pipe, &mut copy));
            copied.map_err(|cause| {
                Error::Refused(format!("cannot copy {} to a temporary file: {cause}", self.name))
            })?;
            self.metadata = Some(copy.metadata().map_err(Error::spilling)?);
            self.copy = Some(Arc::new(copy));
        }
        Ok(())
    }

    /// Whether its path leads to the same bytes again.
    pub(crate) fn is_on_disk(&self) -> bool {
        self.metadata.is_some() && self.copy.is_none()
    }

    /// Its file name, without the ending that compression added.
    pub fn plain_name(&self) -> &str {
        let name = self.name.rsplit('/').next().unwrap_or_default();
        [".gz", ".zst", ".zstd"].iter().find_map(|ending| name.strip_suffix(ending)).unwrap_or(name)
    }

    /// Whether its name says that an EDR file is still being written.
    pub fn is_in_progress(&self) -> bool {
        self.name.ends_with(".edr.open")
    }

    pub(crate) fn is_named_like_edrs(&self) -> bool {
        self.plain_name().to_ascii_lowercase().ends_with(".edr") || self.is_in_progress()
    }

    pub(crate) fn is_named_like_records(&self) -> bool {
        self.is_named_like_edrs() || self.rotation().is_some()
    }

    pub(crate) fn is_free_text_log(&self) -> bool {
        FREE_TEXT_LOGS.iter().any(|name| self.plain_name().starts_with(name))
    }

    /// Whether both are files of one rotating log.
    pub(crate) fn continues(&self, earlier: &Self) -> bool {
        let stems =
            (self.rotation().map(|(stem, _)| stem), earlier.rotation().map(|(stem, _)| stem));
        self.path.parent() == earlier.path.parent() && stems.0.is_some() && stems.0 == stems.1
    }

    fn rotation(&self) -> Option<(&str, u64)> {
        let (stem, index) = self.plain_name().strip_suffix(".out")?.rsplit_once('_')?;
        Some((stem, index.parse().ok()?))
            .filter(|_| stem.ends_with("error") || stem.ends_with("trace"))
    }

    /// Rotated logs go from the highest number down, and one stream's EDR files by their number.
    fn order(&self) -> (String, u64, String) {
        let name = self.plain_name();
        if let Some((stem, index)) = self.rotation() {
            return (stem.to_owned(), u64::MAX - index, self.name.clone());
        }
        // Numbers are padded, so that 10 comes after 9.
        let mut padded = String::new();
        for run in name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()) {
            let width = if run[0].is_ascii_digit() { 24 } else { 0 };
            padded.push_str(&format!("{:0>width$}", String::from_utf8_lossy(run)));
        }
        (padded, 0, self.name.clone())
    }

    /// The stream and host, and the number, from a name of the form `<stream>_<host>_<time>_<n>.edr`.
    pub(crate) fn stream_file(&self) -> Option<(&str, u64)> {
        let name = self.plain_name();
        let mut parts =
            name.strip_suffix(".open").unwrap_or(name).strip_suffix(".edr")?.rsplitn(3, '_');
        let (number, time) = (parts.next()?.parse().ok()?, parts.next()?);
        Some((parts.next()?, number))
            .filter(|_| time.len() == 20 && time.bytes().all(|byte| byte.is_ascii_digit()))
    }
}

/// Lists the files that `paths` name, each once. Links inside a folder are followed only if
/// `follow_links` is set, since they can lead anywhere.
pub fn expand(paths: &[PathBuf], follow_links: bool, report: &dyn Fn(Problem)) -> Vec<Input> {
    let mut walk = Walk { inputs: Vec::new(), seen: HashSet::new(), follow_links, report };
    for path in paths {
        if path == Path::new("-") {
            walk.inputs.push(Input {
                path: path.clone(),
                name: "(standard input)".to_owned(),
                named: true,
                metadata: None,
                copy: None,
            });
        } else if let Some(input) = walk.look_at(path.clone(), true) {
            walk.add(input);
        }
    }
    walk.inputs
}

struct Walk<'a> {
    inputs: Vec<Input>,
    seen: HashSet<(u64, u64)>,
    follow_links: bool,
    report: &'a dyn Fn(Problem),
}

impl Walk<'_> {
    fn look_at(&self, path: PathBuf, named: bool) -> Option<Input> {
        let metadata = if named || self.follow_links {
            fs::metadata(&path)
        } else {
            fs::symlink_metadata(&path)
        };
        let mut input = Input {
            name: path.to_string_lossy().into_owned(),
            path,
            named,
            metadata: None,
            copy: None,
        };
        match metadata {
            Ok(metadata) if metadata.is_file() || metadata.is_dir() => {
                input.metadata = Some(metadata)
            }
            Ok(_) if named => {}
            Ok(_) => return None,
            Err(error)
                if !named && error.kind() == ErrorKind::NotFound && !input.path.is_symlink() =>
            {
                return input
                    .is_in_progress()
                    .then(|| self.look_at(input.path.with_extension(""), false))
                    .flatten();
            }
            Err(error)
                if named
                    || input.is_named_like_records()
                    || error.kind() != ErrorKind::NotFound =>
            {
                (self.report)(Problem::new(Severity::Unreadable, &input.name, None, error));
                return None;
            }
            Err(_) => return None,
        }
        Some(input)
    }

    fn add(&mut self, input: Input) {
        match &input.metadata {
            Some(metadata) if !self.seen.insert((metadata.dev(), metadata.ino())) => {}
            Some(metadata) if metadata.is_dir() => self.add_folder(&input),
            // An orphan is a copy that the recorder set aside for a person to judge.
            _ if !input.named
                && (input.is_free_text_log() || input.name.ends_with(".edr.orphan")) => {}
            _ => self.inputs.push(input),
        }
    }

    fn add_folder(&mut self, folder: &Input) {
        let listed = fs::read_dir(&folder.path).and_then(|entries| {
            entries.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()
        });
        let paths = listed.unwrap_or_else(|error| {
            (self.report)(Problem::new(Severity::Unreadable, &folder.name, None, error));
            Vec::new()
        });
        let mut inside: Vec<Input> =
            paths.into_iter().filter_map(|path| self.look_at(path, false)).collect();
        inside.sort_by_cached_key(Input::order);
        order_by_number_where_the_clock_stepped_back(&mut inside);
        inside.into_iter().for_each(|input| self.add(input));
    }
}

/// Where a stream's numbers have no gaps they count its files, and say more than the times do.
fn order_by_number_where_the_clock_stepped_back(inputs: &mut [Input]) {
    let stream = |input: &Input| input.stream_file().map(|(stream, _)| stream.to_owned());
    for files in inputs.chunk_by_mut(|a, b| stream(a).is_some() && stream(a) == stream(b)) {
        let mut numbers: Vec<u64> =
            files.iter().filter_map(|file| Some(file.stream_file()?.1)).collect();
        numbers.sort_unstable();
        if numbers.windows(2).all(|pair| pair[1] - pair[0] == 1) {
            files.sort_by_key(|file| file.stream_file().map(|(_, number)| number));
        }
    }
}
