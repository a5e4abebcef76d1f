//! What a client tells its application.

/// Why something was not done.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The buffer has no room. The message was not taken, and may be logged again later.
    #[error("the buffer is full, since the daemon is not keeping up or cannot be reached")]
    Full,
    /// A name, a key or a setting is wrong.
    #[error("{0}")]
    Invalid(String),
    /// Nothing more will be sent: the client was closed, or the daemon turned it away for good.
    #[error("{0}")]
    Closed(String),
    /// The time ran out. The client goes on trying, unless it was being closed.
    #[error("{unconfirmed} messages are not yet confirmed by the daemon: {cause}")]
    #[non_exhaustive]
    Unconfirmed {
        /// How many are not known to be on its disk.
        unconfirmed: u64,
        /// What they are waiting for.
        cause: String,
    },
    /// Everything else is stored, but since the last flush some messages were not.
    #[error(
        "{rejected} messages were rejected, and {dropped} traces found the buffer full{}",
        first_cause(first.as_ref())
    )]
    #[non_exhaustive]
    Incomplete {
        /// How many the daemon refused. It keeps them in its `rejected/` folder.
        rejected: u64,
        /// The first of those.
        first: Option<Rejection>,
        /// How many `tracing` events were dropped, having no caller to tell.
        dropped: u64,
    },
    /// The daemon has lost messages that it had confirmed. Later ones are being stored as usual.
    #[error("{0}")]
    Lost(String),
    /// This process is a forked child of the one that started the client. Nothing was done.
    #[error("the client was started before a fork, and stayed with the parent; start a new one")]
    Forked,
}

fn first_cause(first: Option<&Rejection>) -> String {
    match first {
        Some(first) => format!("; the first: {}", first.error),
        None => String::new(),
    }
}

/// A message that the daemon refused.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rejection {
    /// Its place among the client's messages, from 0.
    pub number: u64,
    /// Why.
    pub error: String,
    /// The message as it was sent, if the client still had it.
    pub message: String,
}

impl From<callbook_format::Fault> for Error {
    fn from(fault: callbook_format::Fault) -> Self {
        Self::Invalid(fault.to_string())
    }
}
