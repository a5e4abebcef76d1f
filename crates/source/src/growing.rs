//! Reads a file that its writer may add to, or empty, at any moment.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use crate::archive::Shelf;
use crate::blocks::Blocks;
use crate::cut::Cut;
use crate::decode::{Decoded, Reading};
use crate::glance::Holds;
use crate::input::Input;
use crate::look::{Look, look};
use crate::nuls;
use crate::problem::Problem;
use crate::raw::Raw;

/// So many of a file's first bytes tell it from whatever is later written in its place.
const START_BYTES: usize = 4096;
const END_BYTES: usize = 256;
/// A shorter run of NULs may be a value's own.
const GAP: [u8; 8] = [0; 8];

/// What there is to read in a file.
pub enum Holdings {
    /// The file itself.
    Itself,
    /// Nothing, as its name shows.
    Nothing,
    /// Other files.
    Archive {
        /// Those that may hold records.
        files: Vec<Input>,
        /// What could not be read.
        problems: Vec<Problem>,
    },
}

impl Holdings {
    /// Looks at the start of a file, and through all of an archive.
    pub fn of(input: &Input) -> Self {
        let contents = match look(input, true) {
            Look::File(glance) if glance.holds == Holds::Unknown => return Self::Itself,
            Look::File(_) => return Self::Nothing,
            Look::Archive(contents) => Arc::unwrap_or_clone(contents),
        };
        let has_records = contents.files.iter().any(|file| file.glance.holds == Holds::Records);
        let shelf = Arc::new(Shelf::default());
        let mut problems = contents.problems;
        let mut files = Vec::new();
        for mut file in contents.files {
            match file.glance.holds {
                Holds::Nothing(no_records) => problems.extend(no_records.problem(&file.input)),
                // An export beside its source would count each record twice.
                Holds::OwnJson if has_records => {}
                _ => {
                    file.input.set_shelf(&shelf);
                    files.push(file.input);
                }
            }
        }
        Self::Archive { files, problems }
    }
}

/// The text of a file, in blocks of records that are known to be whole.
pub struct Growing {
    blocks: Blocks,
    /// A file in an archive has none.
    samples: Option<Samples>,
    can_go_on: bool,
    /// The gaps that start before this offset are there to stay.
    lasting_gaps_end: u64,
    stop: Option<Stop>,
}

/// The reading has stopped at NULs that may yet be filled in. A copy may set a file's size before
/// its content, and a network folder may show a file's new size before its new bytes.
struct Stop {
    offset: u64,
    held: Vec<u8>,
    /// Where the NULs start, if something follows them.
    gap: Option<u64>,
}

/// Bytes of a file that have to stay as they are for it to be the same text.
struct Samples {
    file: Arc<File>,
    start: Sample,
    /// Taken when a read comes to the file's end.
    end: Sample,
}

#[derive(Default)]
struct Sample {
    offset: u64,
    bytes: Vec<u8>,
}

impl Growing {
    /// With `has_ended`, a last line that has no line break comes through every kind of decoding.
    /// Without it, the text stops at the first gap of NULs from `lasting_gaps_end` on.
    pub fn open(input: &Input, has_ended: bool, lasting_gaps_end: u64) -> io::Result<Self> {
        let mut input = input.clone();
        input.is_watched = true;
        let raw = input.open()?;
        let mut samples = None;
        if let Raw::File(file) = &raw {
            let start = Sample::of_start(file)?;
            samples = Some(Samples { file: Arc::clone(file), start, end: Sample::default() });
        }
        let is_whole = has_ended || samples.is_none();
        let reading = if is_whole { Reading::Whole } else { Reading::Growing };
        let blocks = Blocks::holding_back(Decoded::open(&input, raw, reading)?);
        // These decoders take the first end that they come to for the last.
        let ends_once = is_whole || blocks.is_compressed() || blocks.saved_as() == Some("UTF-16");
        let can_go_on = blocks.plain_file().is_some() || !ends_once;
        let lasting_gaps_end = if has_ended { input.bytes() } else { lasting_gaps_end };
        Ok(Self { blocks, samples, can_go_on, lasting_gaps_end, stop: None })
    }

    /// Reads the next block into the start of `buffer`. `None` means that the file has been emptied
    /// or written anew, so that the block may be of another text.
    pub fn read(&mut self, buffer: &mut Vec<u8>) -> io::Result<Option<Cut>> {
        let mut cut = self.blocks.read(buffer);
        self.stop_at_nuls(buffer, &mut cut)?;
        if cut.is_last {
            // The reading has gone past something that is not finished.
            self.can_go_on &= cut.error.is_none() && cut.too_long.is_none();
            if let Some(samples) = &mut self.samples {
                samples.end = Sample::of_end(&samples.file)?;
                self.can_go_on &= !samples.end.bytes.ends_with(&[0]);
            }
        }
        if self.has_same_start()? { Ok(Some(cut)) } else { Ok(None) }
    }

    fn stop_at_nuls(&mut self, buffer: &[u8], cut: &mut Cut) -> io::Result<()> {
        let Some(file) = self.blocks.plain_file() else { return Ok(()) };
        let block = &buffer[..cut.length];
        let held = if cut.is_last { self.blocks.held_back() } else { &[] };
        if memchr::memchr(0, block).is_none() && memchr::memchr(0, held).is_none() {
            return Ok(());
        }
        let bytes = [block, held].concat();
        let mut from = 0;
        while let Some(distance) = memchr::memmem::find(&bytes[from..], &GAP) {
            let start = from + distance;
            from = start + nuls::leading_nuls(&bytes[start..]);
            let gap = cut.offset + start as u64;
            let ends_file =
                from == bytes.len() && nuls::end_of_run(file, gap)? >= file.metadata()?.len();
            if ends_file || gap >= self.lasting_gaps_end {
                cut.length = self.blocks.whole_length(&bytes[..start]).min(cut.length);
                cut.too_long = None;
                cut.is_last = true;
                let held = bytes[cut.length..start].to_vec();
                self.stop =
                    Some(Stop { offset: cut.end(), held, gap: (!ends_file).then_some(gap) });
                self.can_go_on = false;
                break;
            }
        }
        Ok(())
    }

    /// After the last block: where the gap starts that the text has stopped at, with more behind it.
    pub fn gap(&self) -> Option<u64> {
        self.stop.as_ref()?.gap
    }

    /// Whether the file still starts as it did when it was opened.
    pub fn has_same_start(&mut self) -> io::Result<bool> {
        let Some(samples) = &mut self.samples else { return Ok(true) };
        let now = Sample::of_start(&samples.file)?;
        let earlier = &samples.start;
        let written = &earlier.bytes[..earlier.bytes.len() - nuls::trailing_nuls(&earlier.bytes)];
        let is_same = now.offset == earlier.offset && now.bytes.starts_with(written);
        if is_same {
            samples.start = now;
        }
        Ok(is_same)
    }

    /// After the last block: whether more reads would give what has been added to the file since.
    pub fn can_go_on(&mut self) -> io::Result<bool> {
        let Some(Samples { file, end, .. }) = &self.samples else { return Ok(false) };
        if !self.can_go_on || Sample::at(file, end.offset, end.bytes.len())?.bytes != end.bytes {
            return Ok(false);
        }
        self.has_same_start()
    }

    /// What follows the last block, and may not be whole. The next block starts with it.
    pub fn held_back(&self) -> &[u8] {
        match &self.stop {
            Some(stop) => &stop.held,
            None => self.blocks.held_back(),
        }
    }

    /// Where that starts in the text.
    pub fn offset(&self) -> u64 {
        match &self.stop {
            Some(stop) => stop.offset,
            None => self.blocks.offset(),
        }
    }

    /// After the last block: whether a decoder may be holding back an unfinished line too.
    pub fn may_hide_last_line(&self) -> bool {
        let Some(samples) = &self.samples else { return false };
        let is_read_in_place = self.blocks.plain_file().is_some();
        let is_only_compressed = self.is_compressed() && self.blocks.saved_as().is_none();
        let ends_in_line_break = !self.is_compressed() && samples.end.bytes.ends_with(b"\n");
        !is_read_in_place && !is_only_compressed && !ends_in_line_break
    }

    /// Whether the file has other text than this, such as other programs' lines.
    pub fn is_unwrapped(&self) -> bool {
        self.blocks.is_unwrapped()
    }

    /// Whether the file is compressed.
    pub fn is_compressed(&self) -> bool {
        self.blocks.is_compressed()
    }
}

impl Sample {
    fn at(file: &File, offset: u64, length: usize) -> io::Result<Self> {
        let mut bytes = vec![0; length];
        let mut filled = 0;
        while filled < length {
            match file.read_at(&mut bytes[filled..], offset + filled as u64) {
                Ok(0) => break,
                Ok(more) => filled += more,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        bytes.truncate(filled);
        Ok(Self { offset, bytes })
    }

    /// A log that is emptied under a writer who does not append goes on after a run of NULs.
    fn of_start(file: &File) -> io::Result<Self> {
        let start = Self::at(file, 0, START_BYTES)?;
        if !start.bytes.starts_with(&[0]) {
            return Ok(start);
        }
        Self::at(file, nuls::end_of_run(file, 0)?, START_BYTES)
    }

    fn of_end(file: &File) -> io::Result<Self> {
        Self::at(file, file.metadata()?.len().saturating_sub(END_BYTES as u64), END_BYTES)
    }
}
