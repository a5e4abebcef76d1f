//! Rows in the binary form of `COPY`.

use std::io::Write;
use std::ops::Range;

use postgres::Transaction;

use crate::error::{Error, Result};
use crate::time::Time;

const HEADER: &[u8] = b"PGCOPY\n\xFF\r\n\0\0\0\0\0\0\0\0\0";
const TRAILER: [u8; 2] = (-1_i16).to_be_bytes();
const NULL: [u8; 4] = (-1_i32).to_be_bytes();
const TEXT_TYPE: i32 = 25;
const JSONB_VERSION: u8 = 1;
/// The client copies each piece, so a large one would double the memory.
const PIECE_BYTES: usize = 128 << 10;

/// Rows for one table. Each is a call of [`Rows::begin`], and then one call for each column.
pub(crate) struct Rows {
    table: &'static str,
    columns: &'static [&'static str],
    bytes: Vec<u8>,
    /// Where each row starts.
    starts: Vec<usize>,
}

impl Rows {
    pub fn new(table: &'static str, columns: &'static [&'static str]) -> Self {
        Self { table, columns, bytes: Vec::new(), starts: Vec::new() }
    }

    pub fn bytes(&self) -> usize {
        self.bytes.len()
    }

    pub fn begin(&mut self) {
        self.starts.push(self.bytes.len());
        self.bytes.extend_from_slice(&(self.columns.len() as i16).to_be_bytes());
    }

    fn value(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(&(bytes.len() as i32).to_be_bytes());
        self.bytes.extend_from_slice(bytes);
    }

    fn value_by(&mut self, write: impl FnOnce(&mut Self)) {
        self.null();
        let start = self.bytes.len();
        write(self);
        let length = (self.bytes.len() - start) as i32;
        self.bytes[start - NULL.len()..start].copy_from_slice(&length.to_be_bytes());
    }

    pub fn null(&mut self) {
        self.bytes.extend_from_slice(&NULL);
    }

    pub fn time(&mut self, ms: i64) {
        self.value(&Time(ms).to_bytes());
    }

    pub fn boolean(&mut self, value: bool) {
        self.value(&[u8::from(value)]);
    }

    pub fn smallint(&mut self, value: i16) {
        self.value(&value.to_be_bytes());
    }

    pub fn bigint(&mut self, value: Option<i64>) {
        match value {
            Some(value) => self.value(&value.to_be_bytes()),
            None => self.null(),
        }
    }

    /// A `numeric` is a count of digits, the first one's power, a sign, a scale, and the digits.
    /// Each digit is below 10,000.
    pub fn numeric(&mut self, value: Option<u64>) {
        let Some(mut rest) = value else { return self.null() };
        let mut words: [u16; 9] = [5, 4, 0, 0, 0, 0, 0, 0, 0];
        for digit in words[4..].iter_mut().rev() {
            *digit = (rest % 10_000) as u16;
            rest /= 10_000;
        }
        self.value(words.map(u16::to_be_bytes).as_flattened());
    }

    /// It must have no NUL.
    pub fn text(&mut self, value: Option<&str>) {
        match value {
            Some(text) => self.value(text.as_bytes()),
            None => self.null(),
        }
    }

    pub fn texts<T: AsRef<str>>(&mut self, items: &[T]) {
        self.value_by(|rows| {
            // One dimension, no nulls, the items' type, their count, and the first one's number.
            for number in [1, 0, TEXT_TYPE, items.len() as i32, 1] {
                rows.bytes.extend_from_slice(&number.to_be_bytes());
            }
            for item in items {
                rows.value(item.as_ref().as_bytes());
            }
        });
    }

    pub fn texts_or_null<T: AsRef<str>>(&mut self, items: &[T]) {
        if items.is_empty() { self.null() } else { self.texts(items) }
    }

    /// `write` appends JSON.
    pub fn jsonb(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        self.value_by(|rows| {
            rows.bytes.push(JSONB_VERSION);
            write(&mut rows.bytes);
        });
    }

    pub fn send(&self, transaction: &mut Transaction<'_>) -> Result<()> {
        self.send_some(transaction, 0..self.starts.len())
    }

    /// Sends all rows but those that the server refuses, and returns its reason for each of those.
    pub fn send_all_possible(&self, transaction: &mut Transaction<'_>) -> Result<Vec<String>> {
        let mut causes = Vec::new();
        let mut unsent = Vec::new();
        unsent.push(0..self.starts.len());
        while let Some(rows) = unsent.pop() {
            let mut attempt = transaction.savepoint("rows")?;
            match self.send_some(&mut attempt, rows.clone()) {
                Ok(()) => attempt.commit()?,
                Err(Error::Refused(cause)) => {
                    attempt.rollback()?;
                    // It would stay, and each further one would lie inside it.
                    transaction.batch_execute("RELEASE rows")?;
                    let middle = rows.start.midpoint(rows.end);
                    if rows.len() == 1 {
                        causes.push(cause);
                    } else {
                        unsent.extend([middle..rows.end, rows.start..middle]);
                    }
                }
                Err(error) => return Err(error),
            }
        }
        Ok(causes)
    }

    fn send_some(&self, transaction: &mut Transaction<'_>, rows: Range<usize>) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        let end = self.starts.get(rows.end).copied().unwrap_or(self.bytes.len());
        let columns = self.columns.join("\", \"");
        let sql = format!("COPY {} (\"{columns}\") FROM STDIN (FORMAT binary)", self.table);
        let mut writer = transaction.copy_in(&sql)?;
        writer.write_all(HEADER)?;
        for piece in self.bytes[self.starts[rows.start]..end].chunks(PIECE_BYTES) {
            writer.write_all(piece)?;
        }
        writer.write_all(&TRAILER)?;
        writer.finish()?;
        Ok(())
    }
}
