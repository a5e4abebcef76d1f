//! Finds out whether a text has been read before, under any name.

use std::io;

use callbook_format::layout::Kind;
use callbook_source::{Cut, Growing, Piece, first_piece};

use crate::chain::{Chain, End, each_line};
use crate::position::{Key, Position};

/// A text that starts with so many other lines is known by those.
const MAX_KEY_LINES: u64 = 64;

/// Shows `take` the items of a block, as [`callbook_source::Messages`] finds them, until it
/// returns false.
fn each_item(block: &[u8], cut: &Cut, mut take: impl FnMut(Kind, &[u8]) -> bool) {
    if cut.too_long.is_some() {
        take(Kind::Other, block);
        return;
    }
    let mut rest = block;
    while let Some(piece) = first_piece(rest) {
        let length = match piece {
            Piece::Gap(length) => length,
            Piece::Item(item) if take(item.kind, &rest[..item.length]) => item.length,
            Piece::Item(_) => return,
        };
        rest = &rest[length..];
    }
}

/// The key of the text that starts so. `None` means that too little of it is there.
pub(crate) fn key_of(start: &[u8], cut: &Cut) -> Option<Key> {
    let mut chain = Chain::default();
    let mut key = None;
    let mut follows_header = false;
    each_item(start, cut, |kind, item| {
        let is_last_item = follows_header || matches!(kind, Kind::Edr | Kind::Trace | Kind::Json);
        each_line(kind, item, |line| {
            chain.add(line);
            // A trace may get more lines.
            if key.is_none() && (kind == Kind::Trace || chain.lines == MAX_KEY_LINES) {
                key = Some(Key(chain.end().hash));
            }
        });
        if key.is_none() && kind != Kind::Padding && (is_last_item || cut.too_long.is_some()) {
            key = Some(Key(chain.end().hash));
        }
        follows_header |= kind == Kind::Header;
        key.is_none()
    });
    key
}

/// How a text stands to some lines that were read before.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Likeness {
    /// It has them all, and may go on.
    Continues,
    /// It is shorter, and no mark shows a difference.
    SeemsFirstPart,
    Differs,
}

/// Holds one text against several chains.
pub(crate) struct Comparison<'a> {
    /// That of the text, as far as it had to be read.
    pub chain: Chain,
    others: Vec<&'a Chain>,
    verdicts: Vec<Option<Likeness>>,
    /// The ends of the others that have not been reached, the nearest last.
    ahead: Vec<(End, usize)>,
    pub bytes_read: u64,
    pub ends_with_footer: bool,
    /// The text stopped at a gap there, before it could be told from all the others.
    pub gap: Option<u64>,
}

impl<'a> Comparison<'a> {
    pub fn with_positions(positions: &'a [Position]) -> Self {
        Self::new(positions.iter().map(|position| &position.chain).collect())
    }

    pub fn new(others: Vec<&'a Chain>) -> Self {
        let mut ahead: Vec<(End, usize)> = others.iter().map(|it| it.end()).zip(0..).collect();
        ahead.sort_unstable_by_key(|(end, _)| std::cmp::Reverse(end.lines));
        let verdicts = vec![None; others.len()];
        Self {
            chain: Chain::default(),
            others,
            verdicts,
            ahead,
            bytes_read: 0,
            ends_with_footer: false,
            gap: None,
        }
    }

    /// Reads as much of a text as it takes. Returns false if the file was emptied meanwhile.
    pub fn read(&mut self, mut text: Growing) -> io::Result<bool> {
        let mut buffer = Vec::new();
        while !self.is_decided() {
            let Some(mut cut) = text.read(&mut buffer)? else { return Ok(false) };
            self.add(&buffer[..cut.length], &cut);
            if cut.is_last {
                // What damage hides stays hidden, but another failure may pass.
                if let Some(error) = cut.error.take_if(|it| it.kind() != io::ErrorKind::InvalidData)
                {
                    return Err(error);
                }
                let held = text.held_back();
                self.add(&held[..whole_lines_length(held)], &Cut::default());
                if !self.is_decided() {
                    self.gap = text.gap();
                }
                break;
            }
        }
        Ok(true)
    }

    fn add(&mut self, block: &[u8], cut: &Cut) {
        self.bytes_read += block.len() as u64;
        each_item(block, cut, |kind, item| {
            each_line(kind, item, |line| self.add_line(line));
            if kind != Kind::Padding {
                self.ends_with_footer = kind == Kind::Footer;
            }
            !self.ahead.is_empty()
        });
    }

    fn add_line(&mut self, line: &[u8]) {
        self.chain.add(line);
        let here = self.chain.end();
        while let Some((end, other)) = self.ahead.pop_if(|(end, _)| end.lines <= here.lines) {
            let likeness = if end == here { Likeness::Continues } else { Likeness::Differs };
            self.verdicts[other] = Some(likeness);
        }
    }

    fn is_decided(&self) -> bool {
        (0..self.others.len()).all(|other| self.likeness(other) != Likeness::SeemsFirstPart)
    }

    pub fn likeness(&self, other: usize) -> Likeness {
        match self.verdicts[other] {
            Some(likeness) => likeness,
            None if self.chain.shares_marks_with(self.others[other]) => Likeness::SeemsFirstPart,
            None => Likeness::Differs,
        }
    }

    /// The places of the others that the text stands so to, the longest first.
    pub fn those_that(&self, likeness: Likeness) -> Vec<usize> {
        let mut places: Vec<usize> = (0..self.others.len()).collect();
        places.retain(|&other| self.likeness(other) == likeness);
        places.sort_by_key(|&other| std::cmp::Reverse(self.others[other].lines));
        places
    }
}

/// How much of what was held back is whole lines. An object of JSON needs no line break.
pub(crate) fn whole_lines_length(held: &[u8]) -> usize {
    if callbook_format::json::value_length(held).is_ok_and(|length| length == held.len())
        && held.starts_with(b"{")
    {
        return held.len();
    }
    memchr::memrchr(b'\n', held).map_or(0, |line_break| line_break + 1)
}
