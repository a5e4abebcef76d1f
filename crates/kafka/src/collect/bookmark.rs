//! What is committed with an offset, for the partition's next collector.
//!
//! It is words with one space between them:
//!
//! ```text
//! next=120 last=119/5d41402a9f0c1e77 newest=1772356502118 <origin>:90210 @0a1b2c3d <origin>:77
//! ```
//!
//! A word with a colon is a mark, the latest first, and `@` names the node of the mark before it.
//! Every reader passes over words that it does not know, and the first release knows only marks. So
//! no other word may ever have a colon.

use std::fmt::Write;

const MAX_ORIGIN_BYTES: usize = 64;
/// The most that the words other than marks take.
pub(super) const MAX_HEAD_BYTES: usize = 144;

/// A message by which a partition can be recognised.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Landmark {
    pub offset: i64,
    pub fingerprint: u64,
}

/// The highest number of an origin that a partition has had.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Mark {
    pub origin: String,
    pub number: u64,
    /// The `callbook-node` of its messages.
    pub node: Option<u32>,
}

impl Mark {
    /// What it adds to a bookmark.
    pub fn text_bytes(&self) -> usize {
        let digits = self.number.checked_ilog10().unwrap_or(0) as usize + 1;
        let node_bytes = if self.node.is_some() { " @01234567".len() } else { 0 };
        " :".len() + self.origin.len() + digits + node_bytes
    }
}

#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Bookmark {
    /// The last message that was read.
    pub last: Option<Landmark>,
    /// The latest time that any message had.
    pub newest_ms: Option<i64>,
    /// It rises when the topic is found to have been made again.
    pub generation: u64,
    pub marks: Vec<Mark>,
}

/// The origin and the number of a `callbook-id`.
pub(super) fn parse_id(id: &str) -> Option<(&str, u64)> {
    let (origin, number) = id.rsplit_once(':')?;
    if origin.len() > MAX_ORIGIN_BYTES || origin.contains([' ', '\0']) {
        return None;
    }
    Some((origin, number.parse().ok()?))
}

pub(super) fn parse_node(node: &str) -> Option<u32> {
    u32::from_str_radix(node, 16).ok()
}

fn parse_landmark(text: &str) -> Option<Landmark> {
    let (offset, fingerprint) = text.split_once('/')?;
    Some(Landmark {
        offset: offset.parse().ok()?,
        fingerprint: u64::from_str_radix(fingerprint, 16).ok()?,
    })
}

impl Bookmark {
    /// Reads what was committed with the offset `next`. Any program may have written it.
    pub fn parse(metadata: &[u8], next: i64) -> Self {
        let mut bookmark = Self::default();
        let mut written_for = None;
        for word in metadata.split(|&byte| byte == b' ') {
            let Ok(word) = str::from_utf8(word) else { continue };
            if let Some((origin, number)) = parse_id(word) {
                bookmark.marks.push(Mark { origin: origin.to_owned(), number, node: None });
            } else if let Some(node) = word.strip_prefix('@') {
                if let Some(mark) = bookmark.marks.last_mut() {
                    mark.node = parse_node(node);
                }
            } else if let Some(offset) = word.strip_prefix("next=") {
                written_for = offset.parse().ok();
            } else if let Some(landmark) = word.strip_prefix("last=") {
                bookmark.last = parse_landmark(landmark);
            } else if let Some(time_ms) = word.strip_prefix("newest=") {
                bookmark.newest_ms = time_ms.parse().ok();
            } else if let Some(generation) = word.strip_prefix("generation=") {
                bookmark.generation = generation.parse().unwrap_or(0);
            }
        }
        // A tool that moves an offset, or copies it to another cluster, may keep the metadata.
        let is_before_next = bookmark.last.is_some_and(|last| (0..next).contains(&last.offset));
        if written_for != Some(next) || !is_before_next {
            bookmark.last = None;
        }
        // Whoever moves an offset back wants those messages again, and the marks would drop them.
        if written_for > Some(next) {
            bookmark.marks.clear();
        }
        bookmark
    }

    pub fn to_text(&self, next: i64) -> String {
        let mut text = format!("next={next}");
        // Writing to a string cannot fail.
        if let Some(last) = self.last {
            _ = write!(text, " last={}/{:x}", last.offset, last.fingerprint);
        }
        if let Some(newest_ms) = self.newest_ms {
            _ = write!(text, " newest={newest_ms}");
        }
        if self.generation > 0 {
            _ = write!(text, " generation={}", self.generation);
        }
        assert!(text.len() <= MAX_HEAD_BYTES);
        for mark in &self.marks {
            _ = write!(text, " {}:{}", mark.origin, mark.number);
            if let Some(node) = mark.node {
                _ = write!(text, " @{node:08x}");
            }
        }
        text
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn largest() -> Bookmark {
        Bookmark {
            last: Some(Landmark { offset: i64::MAX - 1, fingerprint: u64::MAX }),
            newest_ms: Some(i64::MIN),
            generation: u64::MAX,
            marks: vec![
                Mark { origin: "a".repeat(32), number: 1000, node: Some(7) },
                Mark { origin: "next=".to_owned(), number: 0, node: None },
            ],
        }
    }

    #[test]
    fn it_is_read_as_it_was_written_and_keeps_to_its_size() {
        let text = largest().to_text(i64::MAX);
        assert_eq!(Bookmark::parse(text.as_bytes(), i64::MAX), largest());
        let marks_bytes: usize = largest().marks.iter().map(Mark::text_bytes).sum();
        assert!(text.len() <= MAX_HEAD_BYTES + marks_bytes);
    }

    #[test]
    fn a_moved_offset_keeps_its_marks_and_loses_its_landmark() {
        let mut written = largest();
        written.last = Some(Landmark { offset: 4, fingerprint: 1 });
        let read = Bookmark::parse(written.to_text(5).as_bytes(), 9);
        assert_eq!(read.last, None);
        assert_eq!(read.marks, written.marks);
    }
}
