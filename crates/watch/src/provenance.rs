//! What a file's name and folder say about its records: their stream, and their host.

use std::ffi::OsStr;
use std::path::Path;

use callbook_format::names::{self, DEFAULT_STREAM};
use callbook_source::Input;

use crate::settings::Watch;

/// An application log is in `<host>/active/` or in `<host>/archive/<time>/`.
const APPLICATION_FOLDERS: [&str; 2] = ["active", "archive"];
const LOG_STEMS: [&str; 2] = ["error_", "trace_"];

/// `hostname` is that of the file's header, or else our own.
pub(crate) fn stream_of<'a>(input: &'a Input, hostname: &str, watch: &'a Watch) -> &'a str {
    if let Some(stream) = &watch.stream {
        return stream;
    }
    // rsync puts a dot before a name until the file is whole.
    let name = input.file_name().trim_start_matches('.');
    match name.rsplit_once(&format!("_{hostname}_")) {
        Some((stream, _)) if names::check_stream(stream.as_bytes()).is_ok() => stream,
        _ => DEFAULT_STREAM,
    }
}

/// The host that a log's folder is named for. The watch's own folder may have any name, so only
/// those below it count.
pub(crate) fn host_of<'a>(input: &'a Input, watch: &'a Watch) -> Option<&'a str> {
    if let Some(host) = &watch.host {
        return Some(host);
    }
    let below = input.path.strip_prefix(watch.pattern.root()).ok()?;
    let mut folder = below.parent()?;
    if let Some(of_applications) = folder.ancestors().take(2).find(|it| holds_applications(it)) {
        folder = of_applications.parent()?;
    } else if !LOG_STEMS.iter().any(|stem| input.file_name().contains(stem)) {
        return None;
    }
    // The top of an archive is the archive's name and a `!`, which no host's name has.
    let host = folder.file_name()?.to_str()?;
    if names::check_host(host.as_bytes()).is_ok() { Some(host) } else { None }
}

fn holds_applications(folder: &Path) -> bool {
    APPLICATION_FOLDERS.iter().any(|name| folder.file_name() == Some(OsStr::new(name)))
}
