//! The order in which a folder's records were written, as far as the files' names say.

use crate::input::Input;

impl AsRef<Input> for Input {
    fn as_ref(&self) -> &Input {
        self
    }
}

/// Sorts the files and folders of one folder.
pub(crate) fn sort_folder(inputs: &mut [Input]) {
    inputs.sort_by_cached_key(SortKey::of);
    order_by_number_where_the_clock_stepped_back(inputs);
}

/// Sorts the files of an archive as a walk through its unpacked folders would find them.
pub(crate) fn sort_tree<T: AsRef<Input>>(inputs: &mut [T], archive: &Input) {
    inputs.sort_by_cached_key(|input| {
        let input = input.as_ref();
        let path = &input.name[archive.name.len()..];
        let mut keys: Vec<SortKey> = path.split('/').map(SortKey::of_folder).collect();
        keys.pop();
        keys.push(SortKey::of(input));
        keys
    });
    order_by_number_where_the_clock_stepped_back(inputs);
}

/// Rotated logs go from the highest number down, and other files by their names.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct SortKey {
    stem: String,
    newness: u64,
    whole_name: String,
}

impl SortKey {
    fn of(input: &Input) -> Self {
        let whole_name = input.file_name().to_owned();
        match input.rotated_log() {
            Some(log) => {
                Self { stem: log.stem.to_owned(), newness: u64::MAX - log.number, whole_name }
            }
            None => Self { stem: pad_numbers(input.plain_name()), newness: 0, whole_name },
        }
    }

    fn of_folder(name: &str) -> Self {
        Self { stem: pad_numbers(name), newness: 0, whole_name: name.to_owned() }
    }
}

/// Pads each number with zeros, so that 10 comes after 9.
fn pad_numbers(name: &str) -> String {
    let mut padded = String::with_capacity(name.len() + 64);
    for run in name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()) {
        if run[0].is_ascii_digit() {
            for _ in run.len()..24 {
                padded.push('0');
            }
        }
        padded.push_str(&String::from_utf8_lossy(run));
    }
    padded
}

/// Where a stream's numbers have no gaps they count its files, and say more than the times do.
fn order_by_number_where_the_clock_stepped_back<T: AsRef<Input>>(inputs: &mut [T]) {
    for files in inputs.chunk_by_mut(|one, other| are_of_one_stream(one.as_ref(), other.as_ref())) {
        let mut numbers: Vec<u64> = files.iter().filter_map(number_in_stream).collect();
        numbers.sort_unstable();
        if numbers.windows(2).all(|pair| pair[1] - pair[0] == 1) {
            files.sort_by_key(number_in_stream);
        }
    }
}

fn are_of_one_stream(one: &Input, other: &Input) -> bool {
    let Some((stream, _)) = one.stream_file() else { return false };
    let Some((other_stream, _)) = other.stream_file() else { return false };
    stream == other_stream && one.path.parent() == other.path.parent()
}

fn number_in_stream(input: &impl AsRef<Input>) -> Option<u64> {
    let (_, number) = input.as_ref().stream_file()?;
    Some(number)
}
