//! What is known of an EDR file once it is full: enough to finish sealing it without the file.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

/// Ends the name of a file until it is sealed.
pub(crate) const OPEN_SUFFIX: &str = ".open";

/// Why a file was sealed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Reason {
    Count,
    Age,
    Bytes,
    Rotate,
    Shutdown,
    /// It holds records of a run that did not seal them.
    Recovery,
    /// It was keeping too much of the journal.
    Journal,
}

/// It is stored with `postcard` in both versions of the journal, so its fields cannot change.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Seal {
    pub stream: String,
    pub number: u64,
    /// The path that the file has once it is sealed.
    #[serde(with = "crate::stored_path")]
    pub path: PathBuf,
    pub records: u64,
    pub bytes: u64,
    pub first_ms: i64,
    pub last_ms: i64,
    pub sealed_ms: i64,
    pub sha256: [u8; 32],
    pub reason: Reason,
    /// The positions of the first record's frame and of the record itself.
    pub first_frame: u64,
    pub first_record: u64,
    /// The stream's records before this position are in this file or earlier ones.
    pub through: u64,
}

impl Seal {
    pub fn open_path(&self) -> PathBuf {
        open_path(&self.path)
    }

    pub fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new("/"))
    }

    pub fn name(&self) -> String {
        self.path.file_name().unwrap_or_default().to_string_lossy().into_owned()
    }
}

pub(crate) fn open_path(sealed: &Path) -> PathBuf {
    let mut path = sealed.as_os_str().to_owned();
    path.push(OPEN_SUFFIX);
    path.into()
}

/// The parts of `<stream>_<host>_<stamp>_<number>.edr`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct FileName<'a> {
    /// Both may have `_` in them, so the name alone does not say where one ends.
    stream_and_host: &'a str,
    /// `YYYYMMDDhhmmss` and six digits of microseconds.
    pub stamp: &'a str,
    pub number: u64,
}

impl<'a> FileName<'a> {
    pub fn parse(sealed_name: &'a str) -> Option<Self> {
        let stem = sealed_name.strip_suffix(".edr")?;
        let (rest, number) = stem.rsplit_once('_')?;
        let (stream_and_host, stamp) = rest.rsplit_once('_')?;
        if stamp.len() != 20 || !stamp.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        Some(Self { stream_and_host, stamp, number: number.parse().ok()? })
    }

    /// The stream, supposing that this host wrote the file.
    pub fn stream_if_host_is(&self, host: &str) -> Option<&'a str> {
        self.stream_and_host.strip_suffix(host)?.strip_suffix('_')
    }

    /// Every host that the name could be of.
    pub fn possible_hosts(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        let text = self.stream_and_host;
        text.match_indices('_').map(move |(at, _)| &text[at + 1..])
    }

    /// The host, supposing that the file is of this stream.
    pub fn host_if_stream_is(&self, stream: &str) -> Option<&'a str> {
        self.stream_and_host.strip_prefix(stream)?.strip_prefix('_')
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Files that parse are counted, cleared away and deleted by retention.
    #[test]
    fn only_a_name_with_a_whole_stamp_can_be_ours() {
        let name = FileName::parse("a_b_host_20260301091502118331_7.edr").unwrap();
        assert_eq!(name.possible_hosts().collect::<Vec<_>>(), ["b_host", "host"]);
        assert!(FileName::parse("a_host_20260301091502_7.edr").is_none());
        assert!(FileName::parse("a_host_20260301-091502.1183_7.edr").is_none());
    }
}
