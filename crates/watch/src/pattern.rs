//! Which files a watch's path stands for: a file, a folder and all below it, or a glob of those.

use std::ffi::OsStr;
use std::path::{Component, Path, PathBuf};

use globset::{Glob, GlobMatcher};

const GLOB_CHARACTERS: [char; 4] = ['*', '?', '[', '{'];

/// An absolute path, which may have globs in it.
#[derive(Debug, Clone)]
pub struct Pattern {
    root: PathBuf,
    /// What follows the root.
    parts: Vec<Part>,
}

#[derive(Debug, Clone)]
enum Part {
    /// `**`
    AnyFolders,
    Name(GlobMatcher),
}

/// A path whose glob cannot be read.
#[derive(Debug, thiserror::Error)]
#[error("`{part}` is no glob: {cause}")]
pub struct BadPattern {
    part: String,
    cause: String,
}

/// What it means if a path ends before the pattern does.
#[derive(Clone, Copy, PartialEq, Eq)]
enum EarlyEnd {
    Misses,
    Matches,
}

impl Pattern {
    /// A name with a glob's characters in it is taken as it is, if something has that very name.
    pub fn new(path: &Path) -> Result<Self, BadPattern> {
        let mut pattern = Self { root: PathBuf::new(), parts: Vec::new() };
        for component in path.components() {
            let name = component.as_os_str().to_string_lossy();
            let is_plain = !name.contains(GLOB_CHARACTERS) || pattern.root.join(component).exists();
            if pattern.parts.is_empty() && is_plain {
                pattern.root.push(component);
            } else if name == "**" {
                pattern.parts.push(Part::AnyFolders);
            } else {
                let bad = |cause: String| BadPattern { part: name.to_string(), cause };
                if component == Component::ParentDir {
                    return Err(bad("it cannot follow one".to_owned()));
                }
                let glob = Glob::new(&name).map_err(|error| bad(error.kind().to_string()))?;
                pattern.parts.push(Part::Name(glob.compile_matcher()));
            }
        }
        Ok(pattern)
    }

    /// A folder and all below it, whatever characters its path has.
    pub fn of_folder(folder: &Path) -> Self {
        Self { root: folder.to_owned(), parts: Vec::new() }
    }

    /// The part before the first glob.
    pub fn root(&self) -> &Path {
        &self.root
    }

    /// Whether a file matches, or lies below a folder that does.
    pub(crate) fn takes(&self, file: &Path) -> bool {
        self.compare(file, &self.root, EarlyEnd::Misses)
    }

    pub(crate) fn may_take_from(&self, folder: &Path) -> bool {
        self.compare(folder, &self.root, EarlyEnd::Matches)
    }

    /// Whether it lies in a folder or can reach into it, wherever links lead.
    pub fn overlaps(&self, folder: &Path) -> bool {
        let root = resolve(&self.root);
        let folder = resolve(folder);
        root.starts_with(&folder) || self.compare(&folder, &root, EarlyEnd::Matches)
    }

    /// Whether it lies in a folder, wherever links lead.
    pub fn is_within(&self, folder: &Path) -> bool {
        resolve(&self.root).starts_with(resolve(folder))
    }

    fn compare(&self, path: &Path, root: &Path, early_end: EarlyEnd) -> bool {
        let Ok(below) = path.strip_prefix(root) else { return false };
        let names: Vec<&OsStr> = below.iter().collect();
        starts_with_match(&names, &self.parts, early_end)
    }
}

fn starts_with_match(names: &[&OsStr], parts: &[Part], early_end: EarlyEnd) -> bool {
    let Some((part, later_parts)) = parts.split_first() else { return true };
    let Some((name, later_names)) = names.split_first() else {
        return early_end == EarlyEnd::Matches;
    };
    match part {
        Part::Name(glob) => {
            glob.is_match(name) && starts_with_match(later_names, later_parts, early_end)
        }
        Part::AnyFolders => {
            starts_with_match(names, later_parts, early_end)
                || starts_with_match(later_names, parts, early_end)
        }
    }
}

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        self.root == other.root && self.parts == other.parts
    }
}

impl PartialEq for Part {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::AnyFolders, Self::AnyFolders) => true,
            (Self::Name(one), Self::Name(other)) => one.glob() == other.glob(),
            _ => false,
        }
    }
}

/// A path with its links followed, as far as it exists.
pub(crate) fn resolve(path: &Path) -> PathBuf {
    for start in path.ancestors() {
        if let Ok(mut resolved) = start.canonicalize()
            && let Ok(rest) = path.strip_prefix(start)
        {
            resolved.extend(rest);
            return resolved;
        }
    }
    path.to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_glob_takes_files_and_all_below_folders() {
        let cases = [
            ("/no/edr", "/no/edr/a/b.edr", true),
            ("/no/edr", "/no/edr2/b.edr", false),
            ("/no/edr/*.edr", "/no/edr/b.edr", true),
            ("/no/edr/*.edr", "/no/edr/a/b.edr", false),
            ("/no/edr/**/*.edr", "/no/edr/b.edr", true),
            ("/no/edr/**/*.edr", "/no/edr/a/c/b.edr", true),
            ("/no/edr/**/*.edr", "/no/edr/a/b.txt", false),
            ("/no/*/log", "/no/a/log/h/trace_0.out", true),
            ("/no/*/log", "/no/a", false),
            ("/no/{ivr,sms}_*", "/no/sms_1.edr", true),
        ];
        for (glob, file, is_taken) in cases {
            let pattern = Pattern::new(Path::new(glob)).unwrap();
            assert_eq!(pattern.takes(Path::new(file)), is_taken, "{glob} {file}");
        }
        let pattern = Pattern::new(Path::new("/no/*/log")).unwrap();
        assert!(pattern.may_take_from(Path::new("/no/a")));
        assert!(!pattern.may_take_from(Path::new("/no/a/data")));
        assert!(Pattern::new(Path::new("/no/[a")).is_err());
    }
}
