//! An output is anything that follows the journal. The journal knows it only by its name.

/// What a frame holds, or what an output takes. The bits are stored in each frame's header.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Contents(pub(crate) u8);

impl Contents {
    /// EDRs, wherever they came from.
    pub const EDRS: Self = Self(1);
    /// Traces, wherever they came from.
    pub const TRACES: Self = Self(2);
    /// Refused messages.
    pub const REJECTIONS: Self = Self(4);
    /// EDRs and traces that were not collected from a broker.
    pub const OWN_RECORDS: Self = Self(8);

    /// Both together.
    #[must_use]
    pub const fn and(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub(crate) fn overlaps(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}

/// The kinds of record that an output delivers. The bits are stored.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Kinds(pub(crate) u8);

impl Kinds {
    /// EDRs.
    pub const EDRS: Self = Self(1);
    /// The traces of error logs.
    pub const ERROR_LOGS: Self = Self(2);
    /// The traces of trace logs.
    pub const TRACE_LOGS: Self = Self(4);
    /// The traces of application logs.
    pub const APPLICATION_LOGS: Self = Self(8);
    pub(crate) const TRACES: Self =
        Self::ERROR_LOGS.and(Self::TRACE_LOGS).and(Self::APPLICATION_LOGS);
    pub(crate) const ALL: Self = Self::EDRS.and(Self::TRACES);

    /// Both together.
    #[must_use]
    pub const fn and(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub(crate) fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub(crate) fn is_empty(self) -> bool {
        self.0 == 0
    }
}

/// A follower of the journal.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Output {
    /// Its position is stored under this name, and the status shows it. It must never change.
    pub name: &'static str,
    /// The journal is kept for it from the first frame that holds any of this.
    pub takes: Contents,
}

impl Output {
    /// EDR files.
    pub const EDR: Self = Self { name: "edr", takes: Contents::EDRS };
    /// Trace files and application logs.
    pub const TRACE: Self = Self { name: "trace", takes: Contents::TRACES };
    /// The files of refused messages.
    pub const REJECTED: Self = Self { name: "rejected", takes: Contents::REJECTIONS };
}
