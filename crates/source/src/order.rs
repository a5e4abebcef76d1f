//! The order in which a folder's records were written, as far as the files' names say.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use crate::input::{Input, RotatedLog, plain_name};

/// Numbers in names are compared as if they had so many digits.
const PADDED_DIGITS: usize = 24;

impl AsRef<Input> for Input {
    fn as_ref(&self) -> &Input {
        self
    }
}

/// The places of the names in one folder, in order. Once it is known which are files, those go
/// through [`order_by_number_where_the_clock_stepped_back`].
pub(crate) fn places_in_order(names: &[impl AsRef<OsStr>]) -> Vec<usize> {
    let mut keys = Vec::with_capacity(names.len());
    for name in names {
        keys.push(match name.as_ref().to_str() {
            Some(name) => SortKey::of(name),
            None => SortKey::of(&name.as_ref().to_string_lossy()),
        });
    }
    let mut places: Vec<usize> = (0..names.len()).collect();
    places.sort_by_key(|&place| &keys[place]);
    places
}

/// Sorts the files of an archive as a walk through its unpacked folders would find them.
pub(crate) fn sort_tree<T: AsRef<Input>>(inputs: &mut [T], archive: &Input) {
    inputs.sort_by_cached_key(|input| {
        let input = input.as_ref();
        let path = &input.name[archive.name.len()..];
        let mut keys: Vec<SortKey> = path.split('/').map(SortKey::of_folder).collect();
        keys.pop();
        keys.push(SortKey::of(input.file_name()));
        keys
    });
    order_by_number_where_the_clock_stepped_back(inputs);
}

/// Rotated logs go from the highest number down, and other files by their names.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct SortKey {
    stem: Vec<u8>,
    newness: u64,
    whole_name: String,
}

impl SortKey {
    fn of(file_name: &str) -> Self {
        let whole_name = file_name.to_owned();
        let plain_name = plain_name(file_name);
        match RotatedLog::of(plain_name) {
            Some(log) => Self { stem: log.stem.into(), newness: u64::MAX - log.number, whole_name },
            None => Self { stem: pad_numbers(plain_name), newness: 0, whole_name },
        }
    }

    fn of_folder(name: &str) -> Self {
        Self { stem: pad_numbers(name), newness: 0, whole_name: name.to_owned() }
    }
}

/// Pads each number with zeros, so that 10 comes after 9.
fn pad_numbers(name: &str) -> Vec<u8> {
    let mut padded = Vec::with_capacity(name.len() + PADDED_DIGITS);
    for run in name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()) {
        if run[0].is_ascii_digit() {
            padded.resize(padded.len() + PADDED_DIGITS.saturating_sub(run.len()), b'0');
        }
        padded.extend_from_slice(run);
    }
    padded
}

/// Where a stream's numbers have no gaps they count its files, and say more than the times do.
pub(crate) fn order_by_number_where_the_clock_stepped_back<T: AsRef<Input>>(inputs: &mut [T]) {
    let mut rest = inputs;
    while !rest.is_empty() {
        let mut numbers = numbers_of_first_stream(rest);
        let (files, later) = rest.split_at_mut(numbers.len().max(1));
        rest = later;
        if numbers.is_sorted() {
            continue;
        }
        numbers.sort_unstable();
        if numbers.windows(2).all(|pair| pair[1] - pair[0] == 1) {
            files.sort_by_cached_key(number_in_stream);
        }
    }
}

/// Those of the first file and of the ones after it, as far as they are of one stream and folder.
fn numbers_of_first_stream(inputs: &[impl AsRef<Input>]) -> Vec<u64> {
    let mut numbers = Vec::new();
    let mut first = None;
    for input in inputs {
        let input = input.as_ref();
        let Some((stream, number)) = input.stream_file() else { break };
        let place = (folder_of(input), stream);
        if *first.get_or_insert(place) != place {
            break;
        }
        numbers.push(number);
    }
    numbers
}

fn folder_of(input: &Input) -> &[u8] {
    let path = input.path.as_os_str().as_bytes();
    &path[..memchr::memrchr(b'/', path).unwrap_or(0)]
}

fn number_in_stream(input: &impl AsRef<Input>) -> Option<u64> {
    let (_, number) = input.as_ref().stream_file()?;
    Some(number)
}
