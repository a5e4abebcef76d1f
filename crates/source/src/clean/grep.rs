//! What grep puts before a line: the file's path, the line's number, or both.
//!
//! A match has `:` after each, and a line of context has `-`. A path can hold either. So a new path
//! is known by the record after it, and then remembered.

/// The longest path that is looked for.
const MAX_PATH_BYTES: usize = 1024;

/// How the lines of one file start.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Grep {
    /// Empty, where grep was given one file.
    path: Vec<u8>,
    is_numbered: bool,
    /// With `-nb`, an offset follows the number.
    has_offset: bool,
}

pub(super) struct Found {
    pub length: usize,
    pub line_number: Option<u64>,
    pub is_match: bool,
}

impl Grep {
    /// The first way to read the line's start after which `accepts` takes the rest.
    /// A path with spaces is like a sentence, so it is taken only if `allows_spaces`.
    pub fn find(line: &[u8], allows_spaces: bool, accepts: &dyn Fn(&[u8]) -> bool) -> Option<Self> {
        if let Some(numbered) = Self::find_numbered(b"", line, accepts) {
            return Some(numbered);
        }
        for end in memchr::memchr2_iter(b':', b'-', &line[..line.len().min(MAX_PATH_BYTES)]) {
            let path = &line[..end];
            if !could_be_path(path, allows_spaces) {
                continue;
            }
            if let Some(numbered) = Self::find_numbered(path, line, accepts) {
                return Some(numbered);
            }
            // Nothing but its look tells `name-` from the start of a word with a hyphen.
            let is_sure = line[end] == b':' || has_folder_or_ending(path);
            if is_sure && accepts(&line[end + 1..]) {
                return Some(Self { path: path.to_vec(), is_numbered: false, has_offset: false });
            }
        }
        None
    }

    fn find_numbered(path: &[u8], line: &[u8], accepts: &dyn Fn(&[u8]) -> bool) -> Option<Self> {
        for has_offset in [false, true] {
            let grep = Self { path: path.to_vec(), is_numbered: true, has_offset };
            if grep.strip(line).is_some_and(|found| accepts(&line[found.length..])) {
                return Some(grep);
            }
        }
        None
    }

    pub fn strip(&self, line: &[u8]) -> Option<Found> {
        let mut rest = line.strip_prefix(&self.path[..])?;
        let mut separator = None;
        if !self.path.is_empty() {
            separator = Some(*rest.split_off_first()?);
        }
        let mut line_number = None;
        if self.is_numbered {
            line_number = Some(take_number(&mut rest, &mut separator)?);
        }
        if self.has_offset {
            take_number(&mut rest, &mut separator)?;
        }
        let is_match = match separator? {
            b':' => true,
            b'-' => false,
            _ => return None,
        };
        Some(Found { length: line.len() - rest.len(), line_number, is_match })
    }

    /// `callbook search --with-source` gives a path and a number to a trace's first line only.
    pub fn may_continue_without_prefix(&self, line: &[u8]) -> bool {
        let is_own_output = !self.path.is_empty() && self.is_numbered;
        let is_of_grep = line.starts_with(b"grep: ") || line.starts_with(b"Binary file ");
        let is_of_other_file = Self::find(line, false, &|_| true)
            .is_some_and(|other| other.is_numbered && has_folder_or_ending(&other.path));
        is_own_output && !is_of_grep && !is_of_other_file && line.trim_ascii_end() != b"--"
    }
}

/// Takes a number and the separator after it, which must be the same throughout a line.
fn take_number(rest: &mut &[u8], separator: &mut Option<u8>) -> Option<u64> {
    let digits = rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
    let number = str::from_utf8(rest.split_off(..digits)?).ok()?.parse().ok()?;
    let after_number = *rest.split_off_first()?;
    if *separator.get_or_insert(after_number) == after_number { Some(number) } else { None }
}

fn has_folder_or_ending(path: &[u8]) -> bool {
    path.contains(&b'/') || path.contains(&b'.') || path.contains(&b'\\')
}

fn could_be_path(path: &[u8], allows_spaces: bool) -> bool {
    let has_odd_byte = path.iter().any(|byte| byte.is_ascii_control() || b"\"{<|".contains(byte));
    if path.is_empty() || has_odd_byte || path[0] == b' ' {
        return false;
    }
    if !path.contains(&b' ') || path == b"(standard input)" {
        return true;
    }
    let is_like_sentence = path.ends_with(b" ") || memchr::memmem::find(path, b": ").is_some();
    allows_spaces && has_folder_or_ending(path) && !is_like_sentence
}
