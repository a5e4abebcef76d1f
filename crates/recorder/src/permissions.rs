//! Who owns the data folder, and what the daemon's group may do with the files.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::journal::{Journal, Note};
use crate::settings::Settings;

const GROUP_WRITE: u32 = 0o020;
/// The bits for the owner, the group and others.
const ACCESS_BITS: u32 = 0o777;
/// Deeper than a trace folder goes: host, `archive`, run, log.
const MAX_DEPTH: usize = 4;

/// The modes that we give one kind of thing, with and without `group_access`.
#[derive(Clone, Copy)]
struct Modes {
    closed: u32,
    open: u32,
}

const FILE: Modes = Modes { closed: 0o600, open: 0o640 };
const OWN_FOLDER: Modes = Modes { closed: 0o700, open: 0o750 };
const OUTPUT_FOLDER: Modes = Modes { closed: 0o700, open: 0o770 };

/// Refuses to make files in a data folder whose owner could not use them.
pub(crate) fn check_owner(settings: &Settings) -> Result<()> {
    let user = rustix::process::geteuid();
    let mut folder = settings.journal_dir();
    if !folder.exists() {
        // Any user may start a journal in a folder that is open to them. Root can do so by mistake.
        if !user.is_root() {
            return Ok(());
        }
        folder = settings.data_dir.clone();
    }
    let Ok(metadata) = fs::metadata(&folder) else { return Ok(()) };
    let owner = metadata.uid();
    if owner == user.as_raw() || owner_of_new_files(&settings.data_dir).ok() == Some(owner) {
        return Ok(());
    }
    Err(Error::OtherOwner { folder, owner })
}

/// Some file systems give every file one owner, whoever makes it.
fn owner_of_new_files(folder: &Path) -> io::Result<u32> {
    let path = folder.join(format!(".owner-{}", std::process::id()));
    let file = fs::File::create_new(&path)?;
    fs::remove_file(&path)?;
    Ok(file.metadata()?.uid())
}

fn own_folders(settings: &Settings) -> [PathBuf; 4] {
    [
        settings.journal_dir(),
        settings.manifest_dir(),
        settings.rejected_dir(),
        settings.damaged_dir(),
    ]
}

/// Version 1 let the group write in our own folders, and so replace the journal or a manifest.
pub(crate) fn close_own_folders(settings: &Settings) {
    for folder in own_folders(settings) {
        if let Err(error) = change_mode(&folder, |mode| mode & !GROUP_WRITE) {
            tracing::warn!("cannot close {} to the group: {error}", folder.display());
        }
    }
}

/// If `group_access` has changed, gives what we made before the modes that it would get now.
/// A mode that someone has set by hand stays.
pub(crate) fn apply_group_access(journal: &Journal) -> Result<()> {
    let settings = journal.settings();
    let is_on = settings.group_access;
    let earlier = journal.state.lock().group_access;
    if earlier == Some(is_on) {
        return Ok(());
    }
    // Where the earlier setting is not known, a folder that is open may have been opened by hand.
    if is_on || earlier.is_some() {
        switch(&settings.data_dir, OWN_FOLDER, is_on)?;
        switch_tree(journal.home.lock_path(), OWN_FOLDER, is_on, 0)?;
        for folder in own_folders(&settings) {
            switch_tree(&folder, OWN_FOLDER, is_on, 1)?;
        }
        for folder in settings.edr_dirs() {
            switch_tree(&folder, OUTPUT_FOLDER, is_on, 1)?;
        }
        if settings.writes_trace_files {
            switch_tree(&settings.trace.directory, OUTPUT_FOLDER, is_on, MAX_DEPTH)?;
        }
    }
    journal.note(vec![Note::GroupAccess(is_on)])
}

fn switch_tree(path: &Path, folders: Modes, is_on: bool, depth: usize) -> Result<()> {
    if !path.is_dir() {
        return switch(path, FILE, is_on);
    }
    switch(path, folders, is_on)?;
    if depth == 0 {
        return Ok(());
    }
    let failed = |cause| Error::disk("list", path, cause);
    let entries = match fs::read_dir(path) {
        Ok(entries) => entries,
        Err(cause) if is_not_ours(&cause) => return Ok(()),
        Err(cause) => return Err(failed(cause)),
    };
    for entry in entries {
        let entry = entry.map_err(failed)?;
        let Ok(kind) = entry.file_type() else { continue };
        if kind.is_dir() || (kind.is_file() && is_named_like_ours(&entry.path())) {
            switch_tree(&entry.path(), folders, is_on, depth - 1)?;
        }
    }
    Ok(())
}

/// An output folder may hold other things, such as a token, that must stay closed.
fn is_named_like_ours(path: &Path) -> bool {
    let endings = ["edr", "open", "out", "jsonl", "journal", "txt", "orphan", "damaged"];
    path.ends_with("journal/synced")
        || endings.iter().any(|it| path.extension() == Some(it.as_ref()))
}

fn switch(path: &Path, modes: Modes, is_on: bool) -> Result<()> {
    let from = if is_on { modes.closed } else { modes.open };
    let to = if is_on { modes.open } else { modes.closed };
    let switched =
        |mode: u32| if mode & ACCESS_BITS == from { mode & !ACCESS_BITS | to } else { mode };
    change_mode(path, switched).map_err(|cause| Error::disk("set the mode of", path, cause))
}

/// Through an open file, so that a collector cannot put a link in its place meanwhile.
fn change_mode(path: &Path, change: impl Fn(u32) -> u32) -> io::Result<()> {
    let flags = if path.is_dir() { libc::O_DIRECTORY } else { libc::O_NOFOLLOW | libc::O_NONBLOCK };
    let file = match fs::File::options().read(true).custom_flags(flags).open(path) {
        Ok(file) => file,
        Err(cause) if is_not_ours(&cause) => return Ok(()),
        Err(cause) => return Err(cause),
    };
    let metadata = file.metadata()?;
    let mode = metadata.mode() & 0o7777;
    if metadata.uid() != rustix::process::geteuid().as_raw() || change(mode) == mode {
        return Ok(());
    }
    file.set_permissions(Permissions::from_mode(change(mode)))
}

/// It has been collected, or is another user's.
fn is_not_ours(cause: &io::Error) -> bool {
    let kinds = [ErrorKind::NotFound, ErrorKind::NotADirectory, ErrorKind::PermissionDenied];
    kinds.contains(&cause.kind())
}
