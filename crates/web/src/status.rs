//! What the Health page shows of a running daemon. The program that serves the page fills it in.

/// A running daemon.
pub trait Daemon: Send + Sync {
    /// What it is doing now.
    fn status(&self) -> Status;
}

/// A daemon at one moment.
#[derive(Debug, Default)]
pub struct Status {
    /// A sentence for each thing that is wrong.
    pub failures: Vec<String>,
    /// A sentence for each thing that stops nothing yet, and that someone should look at.
    pub warnings: Vec<String>,
    /// Its counts and sizes, in the order in which they are shown.
    pub facts: Vec<Fact>,
    /// Its streams of EDRs.
    pub streams: Vec<Stream>,
    /// The latest messages that it refused, oldest first.
    pub rejections: Vec<Rejection>,
}

/// One figure.
#[derive(Debug)]
pub struct Fact {
    /// What it is called.
    pub name: &'static str,
    /// As people read it.
    pub value: String,
}

/// One stream of EDRs.
#[derive(Debug)]
pub struct Stream {
    /// Its name.
    pub name: String,
    /// The name of its file in progress.
    pub open_file: Option<String>,
    /// The records in that file.
    pub open_records: u64,
    /// How many files it has sealed.
    pub sealed_files: u64,
}

/// A message that was refused.
#[derive(Debug)]
pub struct Rejection {
    /// When, as RFC 3339 in UTC.
    pub time: String,
    /// Where it came from.
    pub source: String,
    /// Why.
    pub reason: String,
}
