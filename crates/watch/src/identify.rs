//! Decides which position a text goes on from.

use std::fs::File;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use callbook_source::{Growing, Input};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::chain::Chain;
use crate::position::{Ending, Key, Position, TextId};
use crate::recognise::{Comparison, Likeness};
use crate::stillness::Stillness;

/// Texts that start alike are told apart one by one, so their number has a limit.
const MAX_BRANCHES: usize = 1000;
const MAX_WITNESSES: usize = 3;
const MAY_BE_MENDED: &str = "it starts like a file that was taken before, and then differs. It may \
    be a mended copy, so none of it is taken. Give `callbook send` the records in it that are new, \
    and take it away";
const TOO_MANY_ALIKE: &str = "too many other files start with the same record, so none of it is \
    taken. Give it to `callbook send`, and take it away";

pub(crate) enum Identity {
    /// It goes on from this branch, which may be one past the last.
    Branch(usize),
    /// It has nothing that this branch lacks.
    FirstPartOf(usize),
    /// The file changed while it was being compared.
    Unknown,
    /// It cannot be told before the gap at this offset has been filled in, or has stayed.
    HiddenByGap(u64),
    /// A person has to decide.
    Doubtful(&'static str),
}

/// The question, and what it may be answered from.
pub(crate) struct Inquiry<'a> {
    pub input: &'a Input,
    pub key: Key,
    pub has_header: bool,
    pub place_hash: u64,
    /// A text of that place needed mending.
    pub was_faulty: bool,
    pub stillness: Stillness,
    pub lasting_gaps_end: u64,
    /// Gives the other files that had a text when they were last read.
    pub files_with: &'a dyn Fn(TextId) -> Vec<PathBuf>,
    pub bytes_read: u64,
}

/// Stands for a header, a folder and an EDR file's name, whatever is put around that name while the
/// file is written, copied or compressed.
pub(crate) fn place_hash(input: &Input, header_hash: u64) -> u64 {
    let folder = input.path.parent().unwrap_or(Path::new(""));
    let name = input.plain_name().trim_start_matches('.');
    let stem = name.split_once(".edr").map_or(name, |(stem, _)| stem);
    let folder_hash = xxh3_64_with_seed(folder.as_os_str().as_bytes(), header_hash);
    xxh3_64_with_seed(stem.as_bytes(), folder_hash)
}

impl Inquiry<'_> {
    pub fn among(&mut self, branches: &[Position]) -> io::Result<Identity> {
        if branches.is_empty() {
            return Ok(self.as_new_branch(branches));
        }
        let mut comparison = Comparison::with_positions(branches);
        let has_ended = self.stillness == Stillness::Ended;
        let is_read =
            comparison.read(Growing::open(self.input, has_ended, self.lasting_gaps_end)?)?;
        self.bytes_read += comparison.bytes_read;
        if !is_read {
            return Ok(Identity::Unknown);
        }
        if let Some(offset) = comparison.gap {
            return Ok(Identity::HiddenByGap(offset));
        }
        if let Some(&branch) = comparison.those_that(Likeness::Continues).first() {
            return Ok(Identity::Branch(branch));
        }
        for branch in comparison.those_that(Likeness::SeemsFirstPart) {
            if self.stillness == Stillness::Moving {
                return Ok(Identity::FirstPartOf(branch));
            }
            let text = TextId { key: self.key, branch };
            let proof = self.ask_witnesses(text, &comparison.chain, &branches[branch].chain);
            // A copy that was cut has no footer, so a short file with one is a file of its own.
            if proof.unwrap_or(!comparison.ends_with_footer) {
                return Ok(Identity::FirstPartOf(branch));
            }
        }
        Ok(self.as_new_branch(branches))
    }

    /// Whether `short` is the start of `long`, if some file still has all of that.
    fn ask_witnesses(&mut self, text: TextId, short: &Chain, long: &Chain) -> Option<bool> {
        for path in (self.files_with)(text).into_iter().take(MAX_WITNESSES) {
            // One that cannot be read proves nothing, and its own turn reports why.
            let Ok(file) = File::open(&path) else { continue };
            let Ok(metadata) = file.metadata() else { continue };
            let witness = Input::of_open_file(path, Arc::new(file), metadata);
            let mut comparison = Comparison::new(vec![short, long]);
            let Ok(text) = Growing::open(&witness, false, u64::MAX) else { continue };
            let is_read = comparison.read(text).unwrap_or(false);
            self.bytes_read += comparison.bytes_read;
            if is_read && comparison.likeness(1) == Likeness::Continues {
                return Some(comparison.likeness(0) == Likeness::Continues);
            }
        }
        None
    }

    fn as_new_branch(&self, branches: &[Position]) -> Identity {
        let mut may_be_mended = self.was_faulty;
        for other in branches {
            let was_here = other.place_hash == self.place_hash;
            let was_edited = was_here && other.ending == Ending::Complete;
            may_be_mended |= was_edited || other.needed_mending();
        }
        // Billing would get most of its records twice.
        if self.has_header && may_be_mended {
            return Identity::Doubtful(MAY_BE_MENDED);
        }
        if branches.len() >= MAX_BRANCHES {
            return Identity::Doubtful(TOO_MANY_ALIKE);
        }
        Identity::Branch(branches.len())
    }
}
