//! The lines of a route's answer.
//!
//! They are all written before the first is sent. So the status and the headers can tell how the
//! read went, and a slow client does not hold up the next query.

use std::io::{BufWriter, Seek, Write};

use axum::body::Body;
use axum::http::{HeaderValue, header};
use axum::response::{IntoResponse, Response};
use callbook_query::Error;
use tempfile::{SpooledData, SpooledTempFile};
use tokio_util::io::ReaderStream;

const MEMORY_BYTES: usize = 1 << 20;
/// A longer answer waits in a temporary folder, which may share a disk with the journal.
const MAX_BYTES: u64 = 256 << 20;
const BUFFER_BYTES: usize = 64 << 10;
const TRUNCATED: &[u8] = b"{\"kind\":\"truncated\"}\n";

pub struct Lines {
    /// What the command would say on standard error about its answer.
    pub note: Option<String>,
    spool: BufWriter<SpooledTempFile>,
    /// Kept so that each line need not allocate.
    line: Vec<u8>,
    count: u64,
    bytes: u64,
    limit: u64,
    is_full: bool,
}

pub struct Finished {
    pub is_empty: bool,
    /// A line or a file could not be read, so that the command would exit with 2.
    pub has_gaps: bool,
    note: Option<String>,
    content: SpooledData,
    bytes: u64,
}

impl Lines {
    pub fn new(limit: u64) -> Self {
        Self {
            note: None,
            spool: BufWriter::with_capacity(BUFFER_BYTES, SpooledTempFile::new(MEMORY_BYTES)),
            line: Vec::new(),
            count: 0,
            bytes: 0,
            limit,
            is_full: false,
        }
    }

    /// Adds the line that `write` appends. One too many stops the read.
    pub fn add(&mut self, write: impl FnOnce(&mut Vec<u8>)) -> Result<(), Error> {
        if self.count == self.limit || self.bytes >= MAX_BYTES {
            self.is_full = true;
            return Err(Error::Stopped);
        }
        self.line.clear();
        write(&mut self.line);
        self.count += 1;
        self.bytes += self.line.len() as u64;
        self.spool.write_all(&self.line).map_err(Error::spilling)
    }

    /// `written` is how the read ended. One that ran out of time keeps the lines that it has.
    pub fn finish(mut self, written: Result<(), Error>, has_gaps: bool) -> Result<Finished, Error> {
        match written {
            Err(Error::Stopped) if self.is_full || self.count > 0 => {
                self.bytes += TRUNCATED.len() as u64;
                self.spool.write_all(TRUNCATED).map_err(Error::spilling)?;
            }
            written => written?,
        }
        let mut spool = self.spool.into_inner().map_err(Error::spilling)?;
        spool.rewind().map_err(Error::spilling)?;
        Ok(Finished {
            is_empty: self.bytes == 0,
            has_gaps,
            note: self.note,
            content: spool.into_inner(),
            bytes: self.bytes,
        })
    }
}

impl IntoResponse for Finished {
    fn into_response(self) -> Response {
        let body = match self.content {
            SpooledData::InMemory(content) => Body::from(content.into_inner()),
            SpooledData::OnDisk(file) => {
                let file = tokio::fs::File::from_std(file);
                Body::from_stream(ReaderStream::with_capacity(file, BUFFER_BYTES))
            }
        };
        let mut response = ([(header::CONTENT_TYPE, "application/x-ndjson")], body).into_response();
        let headers = response.headers_mut();
        headers.insert(header::CONTENT_LENGTH, self.bytes.into());
        if self.has_gaps {
            headers.insert("callbook-incomplete", HeaderValue::from_static("true"));
        }
        // The note names services, which a user's rules may spell with any character.
        if let Some(note) = self.note
            && let Ok(note) = HeaderValue::try_from(note.escape_default().to_string())
        {
            headers.insert("callbook-note", note);
        }
        response
    }
}
