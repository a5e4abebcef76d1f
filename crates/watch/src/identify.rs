//! Decides which position a text goes on from.

use std::fs::File;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::sync::Arc;

use callbook_source::Input;
use xxhash_rust::xxh3::xxh3_64;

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
    /// A person has to decide.
    Doubtful(&'static str),
}

/// The question, and what it may be answered from.
pub(crate) struct Inquiry<'a> {
    pub input: &'a Input,
    pub key: Key,
    pub has_header: bool,
    pub stillness: Stillness,
    /// Gives the other files that had a text when they were last read.
    pub files_with: &'a dyn Fn(TextId) -> Vec<PathBuf>,
    pub bytes_read: u64,
}

pub(crate) fn path_hash(input: &Input) -> u32 {
    xxh3_64(input.path.as_os_str().as_bytes()) as u32
}

impl Inquiry<'_> {
    pub fn among(&mut self, branches: &[Position]) -> io::Result<Identity> {
        if branches.is_empty() {
            return Ok(Identity::Branch(0));
        }
        let mut comparison = Comparison::with_positions(branches);
        let is_read = comparison.read(self.input, self.stillness == Stillness::Ended)?;
        self.bytes_read += comparison.bytes_read;
        if !is_read {
            return Ok(Identity::Unknown);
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
            let is_read = comparison.read(&witness, false).unwrap_or(false);
            self.bytes_read += comparison.bytes_read;
            if is_read && comparison.likeness(1) == Likeness::Continues {
                return Some(comparison.likeness(0) == Likeness::Continues);
            }
        }
        None
    }

    fn as_new_branch(&self, branches: &[Position]) -> Identity {
        for other in branches {
            let needed_mending = other.bad_lines > 0 || other.ending == Ending::Faulty;
            let was_here = other.path_hash == path_hash(self.input);
            let was_edited = was_here && other.ending == Ending::Complete;
            // Billing would get most of its records twice.
            if self.has_header && (needed_mending || was_edited) {
                return Identity::Doubtful(MAY_BE_MENDED);
            }
        }
        if branches.len() >= MAX_BRANCHES {
            return Identity::Doubtful(TOO_MANY_ALIKE);
        }
        Identity::Branch(branches.len())
    }
}
