//! What can go wrong in the recorder.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Why the recorder could not do something.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A call to the disk failed.
    #[error("cannot {action} {}: {cause}", path.display())]
    Disk {
        /// What was being done.
        action: &'static str,
        /// To what.
        path: PathBuf,
        /// What the system said.
        cause: Arc<io::Error>,
    },
    /// Another process has the data folder.
    #[error("the data folder {} is in use by {holder}", folder.display())]
    Locked {
        /// The folder.
        folder: PathBuf,
        /// What the holder wrote about itself.
        holder: String,
    },
    /// The data folder belongs to another user, who could not use the files that we would make.
    #[error("{} belongs to user {owner}, who could not use the files that this user would make there; {}", folder.display(), advice_for_owner(*owner))]
    OtherOwner {
        /// The folder.
        folder: PathBuf,
        /// Its owner's user id.
        owner: u32,
    },
    /// The data folder is no longer where it was locked.
    #[error(
        "{} was moved, deleted or replaced while in use, so nothing is stored; move it back, or restart Callbook on the data folder where it is now",
        path.display()
    )]
    Displaced {
        /// What is not in its place.
        path: PathBuf,
    },
    /// The last run had a configuration that sent files elsewhere, and this one has none.
    #[error(
        "this data folder writes to {}, and without its configuration the files would go elsewhere; give --config{}",
        folder.display(),
        path_after_space(config.as_deref())
    )]
    NeedsConfiguration {
        /// One of the folders of the last run.
        folder: PathBuf,
        /// The configuration of the last run.
        config: Option<PathBuf>,
    },
    /// The last run had a configuration that turned local files off, and this one has none.
    #[error(
        "this data folder passes its records on, and without its configuration they would stay in local files; give --config{}",
        path_after_space(config.as_deref())
    )]
    NeedsOutputs {
        /// The configuration of the last run.
        config: Option<PathBuf>,
    },
    /// Local files are turned off, and an earlier run's records cannot be written to them.
    #[error(
        "local files are turned off, but the last run left records for them, which must be written first: {0}"
    )]
    UnfinishedFiles(String),
    /// An output is turned off or narrowed, and no other has the records of its backlog.
    #[error(
        "the backlog of the {output} output has the only copy of some records, and this configuration would deliver them nowhere. Set that output as it was, or turn local files on for one run: they then get those records"
    )]
    OnlyCopies {
        /// Its name.
        output: String,
    },
    /// An output folder cannot be used until a person has looked at it.
    #[error("{} {problem}", folder.display())]
    Folder {
        /// The folder.
        folder: PathBuf,
        /// What is wrong, and what to do.
        problem: FolderProblem,
    },
    /// A folder was named that nothing is written to.
    #[error("{} is not one of the configured EDR or trace folders", .0.display())]
    NoSuchOutputFolder(PathBuf),
    /// Only a person can say whether some files reached their collector.
    #[error(
        "cannot tell whether {} reached the collector: the sealing was cut off, and the file is not in {} now. The records are kept. Bring the file or its folder back, or run `callbook adopt` with `--collected NAME` for each file that the collector has, and `--write-again NAME` for each that it lacks",
        list_some(names),
        folder.display()
    )]
    Undecided {
        /// Where they were sealed.
        folder: PathBuf,
        /// Their names.
        names: Vec<String>,
    },
    /// A later Callbook wrote this.
    #[error("{} has format version {found}, and this Callbook reads up to {known}; nothing was changed", path.display())]
    NewerVersion {
        /// The file.
        path: PathBuf,
        /// Its version.
        found: u64,
        /// The latest version that this build reads.
        known: u64,
    },
    /// An output is too far behind for more to be taken.
    #[error(
        "the {output} output is {lag_bytes} bytes behind, past max_backlog_bytes ({limit_bytes})"
    )]
    Backlog {
        /// Which output.
        output: &'static str,
        /// How far behind it is.
        lag_bytes: u64,
        /// How far it may be.
        limit_bytes: u64,
    },
    /// The last of the disk is kept for the outputs, which need some to clear their backlog.
    #[error("the disk of {} has {free_bytes} bytes free, which are kept for writing out the backlog", folder.display())]
    NearlyFull {
        /// The journal's folder.
        folder: PathBuf,
        /// What is left.
        free_bytes: u64,
    },
    /// A newer connection has taken over the producer's id.
    #[error("another connection has taken over this producer id")]
    Superseded,
    /// The producer's id was first used on other input.
    #[error("this producer id was used for other input; give new input a new id")]
    OtherInput,
    /// The producer has seen more acknowledged than the journal knows of.
    #[error(
        "the sender saw {acked} messages acknowledged, but the count here is {count}: the id expired, or the journal was lost"
    )]
    CountBehind {
        /// What the sender saw.
        acked: u64,
        /// What the journal has.
        count: u64,
    },
    /// No more producer ids can be kept.
    #[error("the limit of {0} producer ids is reached; send {{\"done\":true}} to free an id")]
    TooManyProducers(usize),
    /// No more streams can be taken in this run.
    #[error("the limit of {0} streams is reached")]
    TooManyStreams(usize),
    /// The idempotency key was first used with another body.
    #[error("this Idempotency-Key was used with another body")]
    OtherBody,
    /// An output has a fault that it is waiting out.
    #[error("{0}")]
    Stalled(String),
    /// The recorder has stopped.
    #[error("the recorder is stopping")]
    Stopped,
}

/// Why an output folder is not used.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FolderProblem {
    /// It was there before, and is not now.
    #[error(
        "is missing; mount it or move it back, or run `callbook adopt` to go on in a new, empty folder"
    )]
    Missing,
    /// Another folder is in its place.
    #[error(
        "is not the folder that was written to before: it is not mounted, or it was replaced; bring the right one back, or run `callbook adopt` to go on in this one"
    )]
    Replaced,
    /// Another data folder writes there under our host name.
    #[error(
        "is used by another data folder under the host name {host}; give this one another host name or folder, or run `callbook adopt` if the other is gone for good"
    )]
    OtherDataFolder {
        /// The name that both have.
        host: String,
    },
    /// Another copy of this data folder has written there.
    #[error(
        "was used under the host name {host} by another copy of this data folder{}. If this one was restored from a backup, run `callbook adopt`. If it is a clone, give it a host name or folders of its own; if that is refused too, it has unsealed EDRs, which `callbook adopt` sets aside",
        what_it_sealed(*sealed_files)
    )]
    OtherCopy {
        /// The name that the other used.
        host: String,
        /// At most this many files that we do not know of were sealed.
        sealed_files: u64,
    },
}

fn path_after_space(path: Option<&Path>) -> String {
    match path {
        Some(path) => format!(" {}", path.display()),
        None => String::new(),
    }
}

fn what_it_sealed(files: u64) -> String {
    match files {
        0 => String::new(),
        1 => ", which has sealed up to 1 more file there".to_owned(),
        _ => format!(", which has sealed up to {files} more files there"),
    }
}

fn advice_for_owner(owner: u32) -> String {
    if owner == 0 {
        return "give the whole data folder to the user that runs Callbook, with `chown -R`"
            .to_owned();
    }
    format!(
        "run the command as that user (`sudo -u '#{owner}' callbook …`), or give the messages to the daemon with `callbook send`"
    )
}

fn list_some(names: &[String]) -> String {
    const SHOWN: usize = 20;
    let shown = names[..names.len().min(SHOWN)].join(", ");
    match names.len().saturating_sub(SHOWN) {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

impl FolderProblem {
    /// Whether the folder is someone else's, as opposed to out of reach.
    pub(crate) fn is_taken(&self) -> bool {
        matches!(self, Self::OtherDataFolder { .. } | Self::OtherCopy { .. })
    }
}

impl Error {
    pub(crate) fn disk(
        action: &'static str,
        path: impl Into<PathBuf>,
        cause: impl Into<io::Error>,
    ) -> Self {
        Self::Disk { action, path: path.into(), cause: Arc::new(cause.into()) }
    }

    /// A file that we have open is no longer at its path as we wrote it.
    pub(crate) fn vanished(path: impl Into<PathBuf>) -> Self {
        let cause = io::Error::new(io::ErrorKind::NotFound, "it was moved, deleted or changed");
        Self::disk("find", path, cause)
    }

    pub(crate) fn is(&self, kind: io::ErrorKind) -> bool {
        matches!(self, Self::Disk { cause, .. } if cause.kind() == kind)
    }

    /// Whether the disk said that it cannot read or write the data itself.
    pub(crate) fn is_bad_sector(&self) -> bool {
        let Self::Disk { cause, .. } = self else { return false };
        // File systems with checksums of their own use the last three.
        let codes = [libc::EIO, libc::EBADMSG, libc::EUCLEAN, libc::EILSEQ];
        cause.raw_os_error().is_some_and(|code| codes.contains(&code))
    }
}

/// Turns "no such file" into `None`.
pub(crate) fn if_found<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if error.is(io::ErrorKind::NotFound) => Ok(None),
        other => other.map(Some),
    }
}
