//! Sums up a file's content, apart from its compression, its encoding and its line ends.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use callbook_format::edr::Header;
use callbook_format::layout;
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use crate::blocks::Blocks;
use crate::decode::{Decoded, Reading};
use crate::input::Input;

const HEADER: &[u8] = b"#HEADER|";
const FOOTER: &[u8] = b"#FOOTER|";

/// Stands for some text.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) struct Sum {
    pub bytes: u64,
    hash: u128,
}

/// One of several EDR files that were joined into one.
#[derive(Debug, Clone, Copy)]
pub(crate) struct JoinedFile {
    pub key: u64,
    pub sum: Sum,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Digest {
    /// Of an EDR file, this covers the header and the records.
    pub whole: Sum,
    /// The sums of its first parts, at the lengths that were asked for.
    pub first_parts: Vec<Sum>,
    /// Those after its first.
    pub joined_files: Vec<JoinedFile>,
    pub has_footer: bool,
    /// It could not be read to its end.
    pub is_damaged: bool,
    /// Something was done to it that `verify` reports.
    pub is_altered: bool,
    /// Its header names it.
    pub has_own_name: bool,
}

pub(crate) fn header_key(line: &[u8]) -> u64 {
    xxh3_64(line.trim_ascii_end())
}

impl Digest {
    /// `part_lengths` must rise.
    pub fn of(
        input: &Input,
        has_header: bool,
        part_lengths: &[u64],
        cancelled: &AtomicBool,
    ) -> io::Result<Self> {
        let reading = if has_header { Reading::Whole } else { Reading::AsText };
        let mut blocks = Blocks::new(Decoded::open(input, input.open()?, reading)?);
        let mut summing = Summing {
            input,
            digest: Self { is_altered: blocks.saved_as().is_some(), ..Self::default() },
            whole: RunningSum::default(),
            joined: None,
            part_lengths,
        };
        let mut buffer = Vec::new();
        loop {
            if cancelled.load(Relaxed) {
                return Err(io::ErrorKind::Interrupted.into());
            }
            let cut = blocks.read(&mut buffer);
            let mut rest = &buffer[..cut.length];
            while !rest.is_empty() {
                let end = memchr::memchr(b'\n', rest).map_or(rest.len(), |at| at + 1);
                summing.add_line(&rest[..end], has_header);
                rest = &rest[end..];
            }
            if let Some(bytes) = cut.too_long {
                summing.add(&bytes.to_le_bytes());
            }
            if cut.is_last {
                summing.digest.is_damaged = cut.error.is_some();
                return Ok(summing.finish());
            }
        }
    }
}

#[derive(Default)]
struct RunningSum {
    bytes: u64,
    hasher: Xxh3,
}

impl RunningSum {
    fn add(&mut self, bytes: &[u8]) {
        self.bytes += bytes.len() as u64;
        self.hasher.update(bytes);
    }

    fn sum(&self) -> Sum {
        Sum { bytes: self.bytes, hash: self.hasher.digest128() }
    }
}

struct Summing<'a> {
    input: &'a Input,
    digest: Digest,
    whole: RunningSum,
    /// The key and the sum of the joined file that is being read.
    joined: Option<(u64, RunningSum)>,
    /// Those that are still to come.
    part_lengths: &'a [u64],
}

impl Summing<'_> {
    fn add_line(&mut self, with_end: &[u8], has_header: bool) {
        let is_finished = with_end.ends_with(b"\n");
        let with_marks = with_end.strip_suffix(b"\n").unwrap_or(with_end);
        let mut line = layout::strip_bom(with_marks);
        while let [rest @ .., b'\r' | 0] = line {
            line = rest;
        }
        while let [0, rest @ ..] = line {
            line = rest;
        }
        self.digest.is_altered |= line.len() != with_marks.len();
        if has_header && !self.is_header_or_record(line, is_finished) {
            return;
        }
        if line.is_empty() && !is_finished {
            return;
        }
        self.add(line);
        // A copy that is cut in a line is a first part only without the line break.
        if is_finished || !has_header {
            self.add(b"\n");
        }
    }

    fn is_header_or_record(&mut self, line: &[u8], is_finished: bool) -> bool {
        if line.starts_with(HEADER) {
            self.start_file(line);
            return true;
        }
        if line.starts_with(FOOTER) || (!is_finished && FOOTER.starts_with(line)) {
            self.digest.has_footer |= is_finished;
            return false;
        }
        let is_title = self.whole.bytes == 0;
        let is_added = is_title || layout::is_blank(line);
        self.digest.is_altered |= is_added;
        !is_added
    }

    fn start_file(&mut self, header: &[u8]) {
        self.digest.has_footer = false;
        if self.whole.bytes > 0 {
            self.end_joined_file();
            self.joined = Some((header_key(header), RunningSum::default()));
        } else if let Ok(header) = Header::parse(header) {
            let own_name = header.filename.rsplit('/').next();
            self.digest.has_own_name = own_name == Some(self.input.plain_name());
        }
    }

    fn end_joined_file(&mut self) {
        if let Some((key, running)) = self.joined.take() {
            self.digest.joined_files.push(JoinedFile { key, sum: running.sum() });
        }
    }

    fn add(&mut self, mut bytes: &[u8]) {
        if let Some((_, running)) = &mut self.joined {
            running.add(bytes);
        }
        while let [length, later @ ..] = self.part_lengths
            && *length <= self.whole.bytes + bytes.len() as u64
        {
            let (before, after) = bytes.split_at((length - self.whole.bytes) as usize);
            self.whole.add(before);
            self.digest.first_parts.push(self.whole.sum());
            self.part_lengths = later;
            bytes = after;
        }
        self.whole.add(bytes);
    }

    fn finish(mut self) -> Digest {
        self.end_joined_file();
        Digest { whole: self.whole.sum(), ..self.digest }
    }
}
