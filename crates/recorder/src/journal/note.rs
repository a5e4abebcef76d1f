//! Notes: the entries that change the journal's state.
//!
//! They are stored with `postcard`, which goes by order, so any change needs a new format version.
//! A new input or output needs none: it has a name.

use serde::{Deserialize, Serialize};

use super::claims::Claim;
use super::inputs::InputPosition;
use super::producers::Advance;
use super::requests::Request;
use super::timeline::Timeline;
use crate::seal::Seal;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Note {
    /// The frame's records bring a producer to a new count.
    Producer(Advance),
    ProducerDone {
        id: String,
    },
    /// The frame's records came in a request with an idempotency key.
    Request(Request),
    /// The frame's records bring an input to these positions.
    Input {
        input: String,
        positions: Vec<InputPosition>,
        running_secs: u64,
    },
    /// Everything before `position` is durable in the output, but for `missed` more records.
    Progress {
        output: String,
        position: u64,
        missed: u64,
    },
    /// The file is whole and durable under its open name, and is about to be renamed. The note
    /// replaces any earlier one of that stream and number.
    Sealing(Box<Seal>),
    /// More is known about a file that is being sealed.
    Standing {
        stream: String,
        number: u64,
        standing: Standing,
    },
    /// The file was renamed and is in the manifest.
    Sealed {
        stream: String,
        number: u64,
    },
    /// The stream's unsealed records before `through` are in `damaged/`, and will not be sealed.
    Withheld {
        stream: String,
        through: u64,
    },
    /// An output folder is ours, or is about to be.
    Claimed {
        claim: Box<Claim>,
        /// The renaming of the files up to this count provably began in that very folder. Any later
        /// ones that are being sealed become doubtful.
        trusted_files: u64,
    },
    Clock(Timeline),
    /// The files have the modes that go with this setting.
    GroupAccess(bool),
}

/// What it means if a file that is being sealed is not found after a restart.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Standing {
    /// It was renamed and collected, provided that the folder is the same.
    Trusted,
    /// Nobody can tell.
    Doubtful,
    /// A person has said that the collector has it.
    Collected,
    /// It was never renamed. It is written again, whether it is found or not.
    Unpublished,
}
