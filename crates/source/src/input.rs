//! One file to read, and what its name says about it.

use std::fs::{File, Metadata};
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use crate::compression;
use crate::cut::{BLOCK_BYTES, MAX_BYTES_WITHOUT_RECORD, no_record_for_too_long};

const FREE_TEXT_LOGS: [&str; 3] = ["bvr.out", "brm.out", "bam.out"];
/// The digits of the time in an EDR file's name.
const TIME_DIGITS: usize = 20;

/// One file to read.
#[derive(Debug, Clone)]
pub struct Input {
    /// Where it is. `-` is standard input.
    pub path: PathBuf,
    /// What to call it.
    pub name: String,
    /// It was asked for by name, not found in a folder.
    pub named: bool,
    /// As it was when it was listed. A pipe has none.
    pub metadata: Option<Metadata>,
    /// What a pipe held, once it has been copied.
    copy: Option<Arc<File>>,
}

/// Why a pipe could not be copied.
#[derive(Debug, thiserror::Error)]
pub enum CopyError {
    /// No temporary file could be made.
    #[error("cannot write a temporary file in {} (TMPDIR names another folder): {}", std::env::temp_dir().display(), .0)]
    TemporaryFile(io::Error),
    /// The copying failed.
    #[error("cannot copy {name} to a temporary file: {cause}")]
    Copying {
        /// The pipe.
        name: String,
        /// What the system said.
        cause: io::Error,
    },
}

/// The parts of a name such as `trace_3.out`.
pub(crate) struct RotatedLog<'a> {
    pub stem: &'a str,
    /// The higher, the older.
    pub number: u64,
}

impl Input {
    pub(crate) fn new(path: PathBuf, named: bool) -> Self {
        let name = path.to_string_lossy().into_owned();
        Self { path, name, named, metadata: None, copy: None }
    }

    pub(crate) fn standard_input() -> Self {
        Self { name: "(standard input)".to_owned(), ..Self::new(PathBuf::from("-"), true) }
    }

    /// Opens it. A file that was sealed since it was listed is found under its new name.
    pub fn open(&self) -> io::Result<File> {
        if let Some(copy) = &self.copy {
            return reopen(copy);
        }
        if self.path == Path::new("-") {
            return Ok(io::stdin().as_fd().try_clone_to_owned()?.into());
        }
        match File::open(&self.path) {
            Err(error) if error.kind() == ErrorKind::NotFound && self.is_in_progress() => {
                File::open(self.path.with_extension(""))
            }
            other => other,
        }
    }

    /// Copies a pipe to a temporary file, so that it can be read more than once.
    pub fn make_rereadable(&mut self) -> Result<(), CopyError> {
        if !self.is_pipe() {
            return Ok(());
        }
        let mut copy = tempfile::tempfile().map_err(CopyError::TemporaryFile)?;
        if let Err(cause) = self.copy_to(&mut copy) {
            return Err(CopyError::Copying { name: self.name.clone(), cause });
        }
        self.metadata = Some(copy.metadata().map_err(CopyError::TemporaryFile)?);
        self.copy = Some(Arc::new(copy));
        Ok(())
    }

    /// Refuses a pipe that goes on for ever with no line break.
    fn copy_to(&self, copy: &mut File) -> io::Result<()> {
        let mut pipe = self.open()?;
        let mut buffer = vec![0; BLOCK_BYTES];
        let mut line_bytes = 0;
        loop {
            let filled = pipe.read(&mut buffer)?;
            if filled == 0 {
                return Ok(());
            }
            if buffer[..filled].contains(&b'\n') {
                line_bytes = 0;
            } else {
                line_bytes += filled as u64;
            }
            if line_bytes > MAX_BYTES_WITHOUT_RECORD {
                return Err(no_record_for_too_long());
            }
            copy.write_all(&buffer[..filled])?;
        }
    }

    /// Whether it can be read only once.
    pub fn is_pipe(&self) -> bool {
        self.metadata.is_none()
    }

    /// Whether its path leads to the same bytes again.
    pub fn is_on_disk(&self) -> bool {
        self.metadata.is_some() && self.copy.is_none()
    }

    /// Its size on the disk. That of a pipe is 0.
    pub fn bytes(&self) -> u64 {
        self.metadata.as_ref().map_or(0, Metadata::len)
    }

    /// When it was last written.
    pub fn modified(&self) -> Option<SystemTime> {
        self.metadata.as_ref()?.modified().ok()
    }

    /// Its file name, without the ending that compression added.
    pub fn plain_name(&self) -> &str {
        let name = self.name.rsplit('/').next().unwrap_or_default();
        for ending in compression::ENDINGS {
            if let Some(plain) = name.strip_suffix(ending) {
                return plain;
            }
        }
        name
    }

    /// Whether its name has an ending that compression adds.
    pub fn is_named_like_compressed(&self) -> bool {
        compression::ENDINGS.iter().any(|ending| self.name.ends_with(ending))
    }

    /// Whether its name says that an EDR file is still being written.
    pub fn is_in_progress(&self) -> bool {
        self.name.ends_with(".edr.open")
    }

    /// Whether its name is that of an EDR file.
    pub fn is_named_like_edrs(&self) -> bool {
        self.plain_name().to_ascii_lowercase().ends_with(".edr") || self.is_in_progress()
    }

    pub(crate) fn is_named_like_records(&self) -> bool {
        self.is_named_like_edrs() || self.rotated_log().is_some()
    }

    /// Whether it should hold records, so that it is a problem if it does not.
    pub fn should_hold_records(&self) -> bool {
        self.named || self.is_named_like_records()
    }

    pub(crate) fn is_free_text_log(&self) -> bool {
        FREE_TEXT_LOGS.iter().any(|name| self.plain_name().starts_with(name))
    }

    /// Whether both are files of one rotating log.
    pub fn continues(&self, earlier: &Self) -> bool {
        let Some(log) = self.rotated_log() else { return false };
        let Some(earlier_log) = earlier.rotated_log() else { return false };
        log.stem == earlier_log.stem && self.path.parent() == earlier.path.parent()
    }

    pub(crate) fn rotated_log(&self) -> Option<RotatedLog<'_>> {
        let (stem, number) = self.plain_name().strip_suffix(".out")?.rsplit_once('_')?;
        if !stem.ends_with("error") && !stem.ends_with("trace") {
            return None;
        }
        Some(RotatedLog { stem, number: number.parse().ok()? })
    }

    /// The stream and host, and the number, from a name of the form `<stream>_<host>_<time>_<n>.edr`.
    pub fn stream_file(&self) -> Option<(&str, u64)> {
        let name = self.plain_name();
        let name = name.strip_suffix(".open").unwrap_or(name);
        let (rest, number) = name.strip_suffix(".edr")?.rsplit_once('_')?;
        let (stream, time) = rest.rsplit_once('_')?;
        if time.len() != TIME_DIGITS || !time.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        Some((stream, number.parse().ok()?))
    }
}

/// Opens a file again, with an offset of its own. This works even if it no longer has a name.
pub(crate) fn reopen(file: &File) -> io::Result<File> {
    File::open(format!("/proc/self/fd/{}", file.as_raw_fd()))
}
