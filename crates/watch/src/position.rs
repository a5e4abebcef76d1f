//! What the journal stores for the watcher. The order of the fields is the format.

use serde::{Deserialize, Serialize};

use crate::chain::Chain;

const VERSION: u8 = 1;
/// More copies of one text than this are read again at each start.
const MAX_SETTLED_FILES: usize = 3;

/// Stands for the start of a text, up to the first line of its first record.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Key(pub u64);

/// One text among those that start alike.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct TextId {
    pub key: Key,
    pub branch: usize,
}

/// All that is stored under one key.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Family {
    /// No file has any of its texts.
    pub is_gone: bool,
    /// Stands for the folder of the watch that last read it.
    pub watch_hash: u32,
    /// Its texts are Callbook's own JSON records.
    pub is_own_json: bool,
    /// Nearly always one. Cloned machines can write texts that start alike and then differ.
    pub branches: Vec<Position>,
}

/// How much of one text the journal has.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Position {
    pub chain: Chain,
    /// How many of those lines went to `rejected/`.
    pub bad_lines: u64,
    pub ending: Ending,
    /// Stands for its header, and the folder and the name that it was last taken from.
    pub place_hash: u64,
    /// Stands for the unfinished line after them, once that is in `rejected/`.
    pub kept_tail_hash: Option<u32>,
    /// Files that hold nothing more, and so need not be opened while they stay as they are.
    pub settled: Vec<Settled>,
}

/// How a text ended when its last line was taken.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Ending {
    #[default]
    Open,
    Complete,
    /// With a footer that disagrees, or in compressed data that is damaged.
    Faulty,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Settled {
    pub stamp_digest: u64,
    pub outlook: Outlook,
}

/// What may become of a file that has been read to its end.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Outlook {
    /// It is a log or an unfinished EDR file.
    MayGrow,
    /// It is one call's log. There can be very many, and they grow only while they are new.
    MayGrowBriefly,
    /// It is compressed, an archive, or holds no records.
    Rests,
    /// It is a whole EDR file whose footer agrees.
    Complete,
}

/// A family that a later Callbook stored.
#[derive(Debug, thiserror::Error)]
#[error("a later version of Callbook stored how far it was read, so it is left as it is")]
pub(crate) struct Unreadable;

impl Key {
    pub fn to_text(self) -> String {
        format!("{:016x}", self.0)
    }

    pub fn of_text(text: &str) -> Option<Self> {
        Some(Self(u64::from_str_radix(text, 16).ok()?))
    }
}

impl Family {
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = postcard::to_extend(self, vec![VERSION]).expect("a vector takes any write");
        bytes.shrink_to_fit();
        bytes
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, Unreadable> {
        match bytes {
            [VERSION, rest @ ..] => postcard::from_bytes(rest).map_err(|_| Unreadable),
            _ => Err(Unreadable),
        }
    }

    /// Its `is_gone`, without the work of decoding the rest.
    pub fn is_stored_as_gone(bytes: &[u8]) -> bool {
        bytes.starts_with(&[VERSION, 1])
    }
}

impl Position {
    /// Whether a person may have had a reason to change its file.
    pub fn needed_mending(&self) -> bool {
        self.bad_lines > 0 || self.ending == Ending::Faulty
    }

    pub fn add_settled(&mut self, file: Settled) {
        self.settled.retain(|other| other.stamp_digest != file.stamp_digest);
        if self.settled.len() == MAX_SETTLED_FILES {
            self.settled.remove(0);
        }
        self.settled.push(file);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stored_form_stays_as_it_was_released() {
        let mut position = Position { bad_lines: 2, place_hash: 7, ..Position::default() };
        position.chain.add(b"one");
        position.chain.add("tw\u{f6} 2".as_bytes());
        position.ending = Ending::Faulty;
        position.kept_tail_hash = Some(9);
        position.add_settled(Settled { stamp_digest: 5, outlook: Outlook::Complete });
        let family =
            Family { is_gone: true, watch_hash: 4, is_own_json: false, branches: vec![position] };
        let stored = [
            1, 1, 4, 0, 1, 2, 184, 184, 175, 199, 137, 216, 154, 183, 201, 1, 2, 160, 225, 56, 220,
            3, 2, 2, 7, 1, 9, 1, 5, 3,
        ];
        assert_eq!(family.encode(), stored);
        assert_eq!(Family::decode(&stored).unwrap(), family);
        assert!(Family::is_stored_as_gone(&stored));
        assert!(Family::decode(&[2, 0, 0, 0]).is_err());
    }
}
