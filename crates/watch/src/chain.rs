//! A hash of a text's first lines, which stays the same however the text is saved or cut up.
//!
//! Chains are stored. Any change to how they are made would have every watched file taken again.

use callbook_format::layout::{self, Kind};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// Of a line that is too long to be a record, only the start is ever seen.
const HASHED_LINE_BYTES: usize = 512 << 10;
/// In every code page, a byte below this is a character of its own.
const FIRST_TRAILING_BYTE: u8 = 0x40;

/// Stands for some lines. Blank lines, line ends and blanks around a line do not count.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Chain {
    pub lines: u64,
    hash: u64,
    /// Two bytes of the hash at each of a row of counts, each a quarter more than the one before.
    marks: Vec<[u8; 2]>,
    next_mark_at: u64,
}

/// Where a chain ends.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct End {
    pub lines: u64,
    pub hash: u64,
}

impl Chain {
    #[inline]
    pub fn add(&mut self, line: &[u8]) {
        let line = &line[..line.len().min(HASHED_LINE_BYTES)];
        if line.is_ascii() {
            self.hash = xxh3_64_with_seed(line, self.hash);
        } else {
            // Which code page a file seems to be in can change as it grows. Its digits do not.
            let mut stable = line.to_vec();
            stable.retain(|&byte| byte < FIRST_TRAILING_BYTE);
            self.hash = xxh3_64_with_seed(&stable, self.hash);
        }
        self.lines += 1;
        if self.lines >= self.next_mark_at {
            self.marks.push((self.hash as u16).to_le_bytes());
            self.next_mark_at = self.lines + (self.lines / 4).max(1);
        }
    }

    pub fn end(&self) -> End {
        End { lines: self.lines, hash: self.hash }
    }

    /// False proves that neither is the start of the other. True leaves the last fifth of the
    /// shorter one unproven.
    pub fn shares_marks_with(&self, other: &Self) -> bool {
        let count = self.marks.len().min(other.marks.len());
        self.marks[..count] == other.marks[..count]
    }
}

/// Shows `take` each line of an item that counts.
#[inline]
pub(crate) fn each_line(kind: Kind, item: &[u8], mut take: impl FnMut(&[u8])) {
    let item = layout::strip_bom(item);
    match kind {
        Kind::Padding => {}
        Kind::Edr => take(item.trim_ascii()),
        _ => {
            for line in item.split(|&byte| byte == b'\n') {
                let line = line.trim_ascii();
                if !line.is_empty() {
                    take(line);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chain_of(text: &[u8]) -> Chain {
        let mut chain = Chain::default();
        each_line(Kind::Trace, text, |line| chain.add(line));
        chain
    }

    #[test]
    fn how_a_text_is_saved_does_not_change_its_chain() {
        let chain = chain_of("one\ntwo 2 я\n".as_bytes());
        assert_eq!(chain_of(b"\xEF\xBB\xBFone\r\n\r\ntwo 2 \xFF\r\n"), chain);
        assert_ne!(chain_of("one\ntwo 3 я\n".as_bytes()), chain);
        assert_ne!(chain_of("two 2 я\none\n".as_bytes()), chain);
    }

    #[test]
    fn marks_tell_a_difference_in_the_first_four_fifths() {
        let text = |lines: usize, odd: usize| {
            let line = |number| if number == odd { "odd\n".into() } else { format!("{number}\n") };
            chain_of((0..lines).map(line).collect::<String>().as_bytes())
        };
        let long = text(2000, usize::MAX);
        for lines in [1, 2, 9, 100, 1024] {
            assert!(text(lines, usize::MAX).shares_marks_with(&long));
            assert!(!text(lines, (lines * 4 / 5).max(1) - 1).shares_marks_with(&long), "{lines}");
        }
    }
}
