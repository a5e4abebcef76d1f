//! The bytes of one file: what reads back, and what a power cut leaves.

use std::ops::Range;
use std::sync::Weak;

use fastrand::Rng;

const SECTOR_BYTES: usize = 96;

#[derive(Default)]
pub(super) struct Inode {
    pub cached: Vec<u8>,
    pub durable: Vec<u8>,
    unsynced: Vec<Change>,
    /// Alive while some open file has the lock.
    pub lock: Weak<()>,
    pub bad_bytes: Range<usize>,
}

pub(super) enum Change {
    Write(usize, Vec<u8>),
    Truncate(usize),
}

impl Change {
    fn apply(&self, bytes: &mut Vec<u8>) {
        match self {
            Self::Truncate(length) => bytes.resize(*length, 0),
            Self::Write(offset, written) => {
                bytes.resize(bytes.len().max(offset + written.len()), 0);
                bytes[*offset..][..written.len()].copy_from_slice(written);
            }
        }
    }
}

impl Inode {
    pub fn holding(bytes: Vec<u8>) -> Self {
        Self { cached: bytes.clone(), durable: bytes, ..Self::default() }
    }

    pub fn change(&mut self, change: Change) {
        change.apply(&mut self.cached);
        self.unsynced.push(change);
    }

    pub fn sync(&mut self) {
        self.unsynced.drain(..).for_each(|change| change.apply(&mut self.durable));
        self.durable.resize(self.cached.len(), 0);
    }

    pub fn drop_unsynced(&mut self) {
        self.unsynced.clear();
    }

    pub fn keep_some(&mut self, rng: &mut Rng) {
        let keep_percent = [0, 50, 90, 100][rng.usize(..4)];
        for change in self.unsynced.drain(..) {
            let pieces = match change {
                Change::Write(offset, bytes) if rng.bool() => {
                    let sectors = bytes.chunks(SECTOR_BYTES).enumerate();
                    sectors
                        .map(|(index, sector)| {
                            Change::Write(offset + index * SECTOR_BYTES, sector.to_vec())
                        })
                        .collect()
                }
                whole => vec![whole],
            };
            pieces
                .iter()
                .filter(|_| rng.u32(..100) < keep_percent)
                .for_each(|piece| piece.apply(&mut self.durable));
        }
    }
}
