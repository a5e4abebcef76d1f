//! The two ends of a call.

use serde::{Deserialize, Serialize};

/// One end of a call.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Party {
    /// Who called.
    Calling,
    /// Who was called.
    Called,
}

impl Party {
    /// Both ends.
    pub const BOTH: [Self; 2] = [Self::Calling, Self::Called];
}

/// Something for each end of a call.
#[derive(Debug, Clone, Default)]
pub struct Parties<T> {
    /// For who called.
    pub calling: T,
    /// For who was called.
    pub called: T,
}

impl<T> Parties<T> {
    /// That of one end.
    pub fn of(&self, party: Party) -> &T {
        match party {
            Party::Calling => &self.calling,
            Party::Called => &self.called,
        }
    }
}
