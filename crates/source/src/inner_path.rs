//! Paths that lead into an archive, as places are printed: `bundle.tar.gz!/edr/x.edr`.

use std::path::{Path, PathBuf};

use crate::look::Seen;
use crate::problem::{Problem, Severity};

/// The archive on the disk that a path leads into, if it leads into one.
pub(crate) fn archive_of(path: &Path) -> Option<PathBuf> {
    let (archive, _) = path.to_str()?.split_once("!/")?;
    let archive = Path::new(archive);
    if archive.is_file() && !path.exists() { Some(archive.to_owned()) } else { None }
}

/// Of each archive that is only there for such paths, keeps the files that they name.
pub(crate) fn keep_named(files: &mut Vec<Seen>, paths: &[PathBuf], report: &dyn Fn(Problem)) {
    let mut inner_paths = Vec::new();
    let mut outer_paths = Vec::new();
    for path in paths {
        match archive_of(path) {
            Some(_) => inner_paths.push(path.to_string_lossy().trim_end_matches('/').to_owned()),
            None => outer_paths.push(path),
        }
    }
    if inner_paths.is_empty() {
        return;
    }
    for path in &inner_paths {
        if !files.iter().any(|file| leads_to(path, &file.input.name)) {
            let cause = "the archive has no such file";
            report(Problem::new(Severity::Unreadable, path, None, cause));
        }
    }
    files.retain_mut(|Seen { input, .. }| {
        input.named |= inner_paths.contains(&input.name);
        let archive = Path::new(input.name.split("!/").next().unwrap_or_default());
        !input.is_in_archive()
            || outer_paths.iter().any(|path| archive.starts_with(path))
            || inner_paths.iter().any(|path| leads_to(path, &input.name))
    });
}

/// Whether the path is that of the file, or of a folder or an archive that it is in.
fn leads_to(path: &str, file: &str) -> bool {
    let Some(rest) = file.strip_prefix(path) else { return false };
    rest.is_empty() || rest.starts_with('/') || rest.starts_with("!/")
}
