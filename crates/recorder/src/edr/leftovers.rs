//! The files that an earlier run, or a failure, left in progress.
//!
//! One whose records are all in the journal is removed, since they are written again. Any other of
//! ours is moved to `damaged/`. Those of other nodes are left alone.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use callbook_format::edr::Header;

use super::file::sha256_of;
use super::proof::{Suspect, hold_against_journal};
use crate::disk::{GroupRights, Mode, SalvagedFile};
use crate::error::{Result, if_found};
use crate::folders::{HeldFolder, Tenant, Vacated};
use crate::journal::Journal;
use crate::manifest;
use crate::seal::{FileName, OPEN_SUFFIX};

const MAX_HEADER_BYTES: u64 = 16 << 10;
const COPY_BYTES: u64 = 1 << 20;

/// Whose a file seems to be.
struct Writer {
    stream: String,
    tenant: Tenant,
    /// Its header says so, or its name fits no other host that writes there.
    is_certain: bool,
}

/// Clears a folder in which this lane has no file open. Records from `until` on prove nothing.
pub(super) fn clear_folder(journal: &Arc<Journal>, folder: &HeldFolder, until: u64) -> Result<()> {
    let names = journal.store.list(folder.path())?;
    // By name, since a folder can be reached by another path than in the run before.
    let mut noted = BTreeSet::new();
    for pending in journal.state.lock().streams.values().flat_map(|stream| &stream.sealing) {
        noted.insert(pending.seal.name());
    }
    let settings = journal.settings();
    let mut suspects = Vec::new();
    let mut writers = Vec::new();
    for name in &names {
        let Some(sealed_name) = name.strip_suffix(OPEN_SUFFIX) else { continue };
        let Some(parts) = FileName::parse(sealed_name) else { continue };
        if noted.contains(sealed_name) {
            continue;
        }
        let path = folder.path().join(name);
        let Some(writer) = find_writer(journal, folder, &path, parts)? else { continue };
        let its_folder = &settings.stream(&writer.stream).directory;
        let is_other_lanes = its_folder != folder.path() && folder.is_also_at(journal, its_folder);
        if writer.tenant == Tenant::Other || is_other_lanes {
            continue;
        }
        if !rename_if_listed(journal, &path, &writer.stream, parts.number)? {
            suspects.push(Suspect::new(path, &writer.stream));
            writers.push(writer);
        }
    }
    hold_against_journal(journal, &mut suspects, until)?;
    for (suspect, writer) in suspects.iter().zip(writers) {
        clear_if_ours(journal, suspect, &writer)?;
    }
    Ok(())
}

/// Labels a folder that streams have left, and clears it if no lane will.
pub(crate) fn clear_vacated(journal: &Arc<Journal>, vacated: &Vacated) -> Result<()> {
    let Some(folder) = vacated.tell_label(journal)? else { return Ok(()) };
    if journal.settings().edr_dirs().iter().any(|path| path == folder.path()) {
        return Ok(());
    }
    clear_folder(journal, &folder, journal.run.start)
}

/// Clears away files that are known to be of our own making, though maybe changed since.
pub(super) fn clear_files(journal: &Arc<Journal>, stream: &str, paths: &[PathBuf]) -> Result<()> {
    let mut suspects = Vec::new();
    for path in paths {
        if journal.store.exists(path)? {
            suspects.push(Suspect::new(path.clone(), stream));
        }
    }
    hold_against_journal(journal, &mut suspects, u64::MAX)?;
    for suspect in &suspects {
        match suspect.first_unproven_line() {
            Some(line) => set_aside(journal, suspect, line)?,
            None => journal.store.remove(&suspect.path)?,
        }
    }
    Ok(())
}

fn find_writer(
    journal: &Journal,
    folder: &HeldFolder,
    path: &Path,
    name: FileName<'_>,
) -> Result<Option<Writer>> {
    let start = match SalvagedFile::open(&journal.store, path) {
        Ok(mut file) => file.read_range(0, MAX_HEADER_BYTES)?,
        // It is another node's, which has just sealed it or runs as another user.
        Err(error) if error.is(ErrorKind::NotFound) || error.is(ErrorKind::PermissionDenied) => {
            return Ok(None);
        }
        Err(error) => return Err(error),
    };
    // Streams and hosts may both have `_` in their names, so the header settles whose it is.
    let header = whole_header(&start);
    let hosts = match &header {
        Some(header) => vec![header.hostname.clone()],
        None => folder.our_names(journal),
    };
    for host in hosts {
        if let Some(stream) = name.stream_if_host_is(&host) {
            let tenant = folder.tenant(journal, &host)?;
            let is_certain = header.is_some() || !fits_another_host(journal, folder, name, &host)?;
            return Ok(Some(Writer { stream: stream.to_owned(), tenant, is_certain }));
        }
    }
    Ok(None)
}

fn fits_another_host(
    journal: &Journal,
    folder: &HeldFolder,
    name: FileName<'_>,
    host: &str,
) -> Result<bool> {
    for other in name.possible_hosts() {
        if other != host && folder.tenant(journal, other)? != Tenant::Unknown {
            return Ok(true);
        }
    }
    Ok(false)
}

/// `None` if the file does not start with a header, or a power cut has left a hole in it.
fn whole_header(start: &[u8]) -> Option<Header> {
    let line = &start[..memchr::memchr(b'\n', start)?];
    if line.contains(&0) {
        return None;
    }
    Header::parse(line).ok()
}

fn clear_if_ours(journal: &Journal, suspect: &Suspect, writer: &Writer) -> Result<()> {
    let is_of_our_stream = writer.is_certain
        || suspect.is_stream_in_journal
        || journal.state.lock().streams.contains_key(&writer.stream);
    let is_ours = writer.tenant == Tenant::Us && is_of_our_stream;
    if let Some(line) = suspect.first_unproven_line() {
        return if is_ours { set_aside(journal, suspect, line) } else { Ok(()) };
    }
    // A file with no records shows nothing by its contents.
    let was_ours = writer.tenant == Tenant::UsBefore && suspect.is_stream_in_journal;
    if suspect.matched_records > 0 || is_ours || was_ours {
        tracing::info!(
            "{} was left open; its records are written again from the journal",
            suspect.path.display()
        );
        journal.store.remove(&suspect.path)?;
    }
    Ok(())
}

/// Version 1 took a file for collected while its folder was not mounted. Such a file is in the
/// manifest, and only lacks its name. The rename needs no sync: the next start would do it again.
fn rename_if_listed(journal: &Journal, open: &Path, stream: &str, number: u64) -> Result<bool> {
    let store = &journal.store;
    if journal.state.lock().streams.get(stream).is_none_or(|it| number > it.last_of_version_1) {
        return Ok(false);
    }
    let sealed = open.with_extension("");
    let name = sealed.file_name().unwrap_or_default().to_string_lossy();
    let manifests = journal.settings().manifest_dir();
    let Some(line) = manifest::find(store, &manifests, stream, number, &name)? else {
        return Ok(false);
    };
    if store.exists(&sealed)? {
        return Ok(false);
    }
    let sha256 = base16ct::lower::encode_string(&sha256_of(store, open)?);
    if sha256 != line.sha256 {
        return Ok(false);
    }
    store.rename(open, &sealed)?;
    tracing::warn!("{} was out of reach when it was sealed; it is named now", sealed.display());
    Ok(true)
}

fn set_aside(journal: &Journal, suspect: &Suspect, first_unproven_line: u64) -> Result<()> {
    let Suspect { path, stream, .. } = suspect;
    let store = &journal.store;
    let folder = journal.settings().damaged_dir();
    store.ensure_folder(&folder, GroupRights::Read)?;
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let stem = name.trim_end_matches(OPEN_SUFFIX).trim_end_matches(".edr");
    let mut kept = folder.join(format!("{stem}.edr.orphan"));
    let mut copies = 1;
    while store.exists(&kept)? {
        copies += 1;
        kept = folder.join(format!("{stem}.{copies}.edr.orphan"));
    }
    let is_copied = match if_found(store.rename(path, &kept)) {
        Ok(Some(())) => false,
        Ok(None) => return Ok(()),
        Err(error) if error.is(ErrorKind::CrossesDevices) => {
            copy(journal, path, &kept).inspect_err(|_| store.tidy(&kept))?;
            true
        }
        Err(error) => return Err(error),
    };
    let synced = store.sync_file_system(&folder);
    if is_copied {
        // Each later try makes a copy of its own.
        synced.and_then(|()| store.remove(path)).inspect_err(|_| store.tidy(&kept))?;
    } else if let Err(error) = synced {
        tracing::warn!("{error}; a power cut could yet cost the end of {}", kept.display());
    }
    journal.report_orphan(&format!(
        "{} was left open, and the journal lacks its line {first_unproven_line} and maybe later ones; it is kept as {}. Give `callbook send --stream {stream}` the lines that no sealed file has.",
        path.display(),
        kept.display()
    ));
    Ok(())
}

fn copy(journal: &Journal, from: &Path, to: &Path) -> Result<()> {
    let mut original = SalvagedFile::open(&journal.store, from)?;
    let copy = journal.store.open(to, Mode::CreateNew)?;
    for offset in (0..original.len()?).step_by(COPY_BYTES as usize) {
        copy.write_at(&original.read_range(offset, COPY_BYTES)?, offset)?;
    }
    Ok(())
}
