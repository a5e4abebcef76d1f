//! What a file's name says about it.

use std::path::PathBuf;

use super::Input;
use crate::clean::Naming;
use crate::compression;

const FREE_TEXT_LOGS: [&str; 3] = ["bvr.out", "brm.out", "bam.out"];
const ARCHIVE_ENDINGS: [&str; 8] = ["tar", "tgz", "tbz", "tbz2", "txz", "zip", "7z", "rar"];
/// Such files come with an archive, under its name.
const CHECKSUM_ENDINGS: [&str; 9] =
    [".md5", ".sha1", ".sha256", ".sha512", "sum", ".asc", ".sig", ".txt", ".log"];
/// The digits of the time in an EDR file's name.
const TIME_DIGITS: usize = 20;

/// The parts of a name such as `trace_3.out`.
pub(crate) struct RotatedLog<'a> {
    pub stem: &'a str,
    /// The higher, the older.
    pub number: u64,
}

impl<'a> RotatedLog<'a> {
    pub fn of(plain_name: &'a str) -> Option<Self> {
        let (stem, number) = plain_name.strip_suffix(".out")?.rsplit_once('_')?;
        if !stem.ends_with("error") && !stem.ends_with("trace") {
            return None;
        }
        Some(Self { stem, number: number.parse().ok()? })
    }
}

/// A file's name, without the ending that compression added.
pub(crate) fn plain_name(file_name: &str) -> &str {
    for ending in compression::ENDINGS {
        if let Some(plain) = file_name.strip_suffix(ending) {
            return plain;
        }
    }
    file_name
}

impl Input {
    /// The last part of its name.
    pub fn file_name(&self) -> &str {
        match memchr::memrchr(b'/', self.name.as_bytes()) {
            Some(slash) => &self.name[slash + 1..],
            None => &self.name,
        }
    }

    /// Its file name, without the ending that compression added.
    pub fn plain_name(&self) -> &str {
        plain_name(self.file_name())
    }

    /// Whether its name has an ending that compression adds.
    pub fn is_named_like_compressed(&self) -> bool {
        compression::ENDINGS.iter().any(|ending| self.name.ends_with(ending))
    }

    /// The paths that it would have if it were compressed.
    pub fn compressed_paths(&self) -> Vec<PathBuf> {
        let with_ending = |ending: &&str| self.path.with_added_extension(&ending[".".len()..]);
        compression::ENDINGS.iter().map(with_ending).collect()
    }

    pub(crate) fn is_named_like_archive(&self) -> bool {
        let name = self.file_name().to_ascii_lowercase();
        let mut endings = name.split('.').skip(1);
        endings.any(|ending| ARCHIVE_ENDINGS.contains(&ending))
            && !CHECKSUM_ENDINGS.iter().any(|ending| name.ends_with(ending))
    }

    /// Whether its name says that an EDR file is still being written.
    pub fn is_in_progress(&self) -> bool {
        self.name.ends_with(".edr.open")
    }

    /// Whether its name is that of an EDR file.
    pub fn is_named_like_edrs(&self) -> bool {
        self.plain_name().to_ascii_lowercase().ends_with(".edr") || self.is_in_progress()
    }

    /// Whether its name is that of an EDR file or of a trace log.
    pub fn is_named_like_records(&self) -> bool {
        self.is_named_like_edrs() || self.rotated_log().is_some()
    }

    /// Whether it should hold records, so that it is a problem if it does not.
    pub fn should_hold_records(&self) -> bool {
        self.named || self.is_named_like_records()
    }

    pub(crate) fn is_free_text_log(&self) -> bool {
        FREE_TEXT_LOGS.iter().any(|name| self.plain_name().starts_with(name))
    }

    /// What its name says about whose colours it can have.
    pub fn naming(&self) -> Naming {
        match self.rotated_log() {
            Some(log) if log.stem.ends_with("trace") => Naming::TraceLog,
            Some(_) => Naming::ErrorLog,
            None => Naming::Other,
        }
    }

    /// Whether both are files of one rotating log, and this one is not the older.
    pub fn continues(&self, earlier: &Self) -> bool {
        let Some(log) = self.rotated_log() else { return false };
        let Some(earlier_log) = earlier.rotated_log() else { return false };
        let is_same_log =
            log.stem == earlier_log.stem && self.path.parent() == earlier.path.parent();
        is_same_log && log.number <= earlier_log.number
    }

    pub(crate) fn rotated_log(&self) -> Option<RotatedLog<'_>> {
        RotatedLog::of(self.plain_name())
    }

    /// The stream and host, and the number, from a name of the form `<stream>_<host>_<time>_<n>.edr`.
    pub fn stream_file(&self) -> Option<(&str, u64)> {
        let name = self.plain_name();
        let name = name.strip_suffix(".open").unwrap_or(name);
        let name = name.strip_suffix(".edr")?;
        let underscore = name.bytes().rposition(|byte| byte == b'_')?;
        let number = &name[underscore + 1..];
        let time_start = underscore.checked_sub(TIME_DIGITS)?;
        let (stream, time) = name[..underscore].split_at_checked(time_start)?;
        let stream = stream.strip_suffix('_')?;
        if !time.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        Some((stream, number.parse().ok()?))
    }
}
