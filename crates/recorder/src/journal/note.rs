//! Notes: the entries that change the journal's state.
//!
//! They are stored with `postcard`, which goes by order. Add variants at the end; any other change
//! needs a new format version.

use serde::{Deserialize, Serialize};

/// The first half of a SHA-256, which stands for a text of any length.
pub(crate) type Digest = [u8; 16];

pub(crate) fn digest(bytes: &[u8]) -> Digest {
    let full = <sha2::Sha256 as sha2::Digest>::digest(bytes);
    std::array::from_fn(|index| full[index])
}

/// A follower of the journal.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Output {
    /// EDR files.
    Edr,
    /// Trace files and application logs.
    Trace,
    /// The files of refused messages.
    Rejected,
    /// Kafka.
    Kafka,
}

impl Output {
    pub(crate) const ALL: [Self; 4] = [Self::Edr, Self::Trace, Self::Rejected, Self::Kafka];

    pub(crate) fn name(self) -> &'static str {
        ["edr", "trace", "rejected", "kafka"][self as usize]
    }

    /// Set in a frame that has something for this output.
    pub(crate) fn bit(self) -> u8 {
        1 << self as u8
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Note {
    /// The frame's records bring a producer to `count`.
    Producer {
        id: String,
        input: Option<Digest>,
        count: u64,
        seen_secs: u64,
        rejections: Vec<(u64, String)>,
    },
    ProducerDone {
        id: String,
    },
    /// The frame's records came in a request with an idempotency key.
    Request {
        key: Digest,
        body: Digest,
        accepted: u64,
    },
    /// The file is whole and durable under its open name. From here on it is never written again.
    Sealing(Box<Seal>),
    /// The file was renamed and is in the manifest.
    Sealed {
        stream: String,
        number: u64,
    },
    /// The file vanished before it was renamed. It and the stream's later ones are written again.
    Unsealed {
        stream: String,
        number: u64,
    },
    /// Everything before `position` is durable in the output.
    Progress {
        output: Output,
        position: u64,
    },
    KafkaMissed(u64),
    /// The frame's records were collected from Kafka, and bring these lanes to these numbers.
    Collected {
        marks: Vec<(String, u64)>,
        seen_secs: u64,
    },
}

/// Why a file was sealed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Reason {
    Count,
    Age,
    Bytes,
    Rotate,
    Shutdown,
    /// It holds records of a run that did not seal them.
    Recovery,
    /// It was keeping too much of the journal.
    Journal,
}

/// All that is needed to finish sealing a file, even if the file has been taken away.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Seal {
    pub stream: String,
    pub number: u64,
    /// The sealed file's path, which need not be UTF-8.
    pub path: Vec<u8>,
    pub records: u64,
    pub bytes: u64,
    pub first_ms: i64,
    pub last_ms: i64,
    pub sealed_ms: i64,
    pub sha256: [u8; 32],
    pub reason: Reason,
    /// The positions of the first record's frame and of the record itself.
    pub first_frame: u64,
    pub first_record: u64,
    /// The stream's records before this position are in this file or earlier ones.
    pub through: u64,
}
