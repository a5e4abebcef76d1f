//! One leaf column of some rows, held compactly until the `parquet` crate encodes it.
//!
//! Parquet stores nested values flat. Each entry of a column has two levels: its definition level
//! says how much of its path exists, and its repetition level says which list it continues.

use std::ops::Range;

use bytes::Bytes;
use parquet::column::writer::{ColumnWriter, ColumnWriterImpl};
use parquet::data_type::{ByteArray, ByteArrayType};
use parquet::errors::ParquetError;

/// The crate takes each text as a value of its own, which is larger than most texts are. So only
/// about this many are made at a time.
const BATCH_ENTRIES: usize = 4096;

/// The definition level of a null, or of a list that is empty.
const ABSENT: i16 = 0;
const PRESENT: i16 = 1;
const PRESENT_IN_INNER_LIST: i16 = 2;
/// Those of an optional member of a list's item.
const NULL_IN_ITEM: i16 = 1;
const PRESENT_IN_ITEM: i16 = 2;

/// It holds either texts or numbers. A boolean is held as 0 or 1, and a fraction as its bits.
#[derive(Default)]
pub(super) struct Column {
    /// The texts, with nothing between them.
    text_bytes: Vec<u8>,
    text_lengths: Vec<u32>,
    numbers: Vec<i64>,
    /// One for each entry. An entry that is absent has no text or number.
    definitions: Vec<i16>,
    /// One for each entry of a list or a map, where 0 starts a row. Other columns have none.
    repetitions: Vec<i16>,
}

impl Column {
    /// The memory that the entries take.
    pub fn bytes(&self) -> usize {
        self.text_bytes.len()
            + size_of_val(self.text_lengths.as_slice())
            + size_of_val(self.numbers.as_slice())
            + size_of_val(self.definitions.as_slice())
            + size_of_val(self.repetitions.as_slice())
    }

    pub fn reserve(&mut self, text_bytes: usize) {
        self.text_bytes.reserve(text_bytes);
    }

    #[inline]
    pub fn text(&mut self, text: Option<&str>) {
        match text {
            Some(text) => self.push_text(text, PRESENT),
            None => self.definitions.push(ABSENT),
        }
    }

    #[inline]
    pub fn number(&mut self, number: Option<i64>) {
        match number {
            Some(number) => {
                self.definitions.push(PRESENT);
                self.numbers.push(number);
            }
            None => self.definitions.push(ABSENT),
        }
    }

    /// An item of a list or a map, or `None` for one that is empty.
    #[inline]
    pub fn item(&mut self, text: Option<&str>, follows_another: bool) {
        self.text(text);
        self.repetitions.push(i16::from(follows_another));
    }

    pub fn boolean(&mut self, value: bool) {
        self.number(Some(i64::from(value)));
    }

    pub fn fraction(&mut self, fraction: Option<f64>) {
        self.number(fraction.map(|fraction| fraction.to_bits().cast_signed()));
    }

    /// A number that every item of a list has.
    pub fn number_item(&mut self, number: i64, follows_another: bool) {
        self.number(Some(number));
        self.repetitions.push(i16::from(follows_another));
    }

    pub fn optional_text_in_item(&mut self, text: Option<&str>, follows_another: bool) {
        match text {
            Some(text) => self.push_text(text, PRESENT_IN_ITEM),
            None => self.definitions.push(NULL_IN_ITEM),
        }
        self.repetitions.push(i16::from(follows_another));
    }

    pub fn optional_number_in_item(&mut self, number: Option<u64>, follows_another: bool) {
        self.numbers.extend(number.map(u64::cast_signed));
        self.definitions.push(if number.is_some() { PRESENT_IN_ITEM } else { NULL_IN_ITEM });
        self.repetitions.push(i16::from(follows_another));
    }

    /// An item of a list within a map.
    pub fn inner_item(&mut self, text: &str, repetition: u8) {
        self.push_text(text, PRESENT_IN_INNER_LIST);
        self.repetitions.push(i16::from(repetition));
    }

    #[inline]
    fn push_text(&mut self, text: &str, definition: i16) {
        let length = u32::try_from(text.len()).expect("a record is far smaller than 4 GiB");
        self.definitions.push(definition);
        self.text_lengths.push(length);
        self.text_bytes.extend_from_slice(text.as_bytes());
    }

    pub fn append(&mut self, more: Self) {
        self.text_bytes.extend_from_slice(&more.text_bytes);
        self.text_lengths.extend_from_slice(&more.text_lengths);
        self.numbers.extend_from_slice(&more.numbers);
        self.definitions.extend_from_slice(&more.definitions);
        self.repetitions.extend_from_slice(&more.repetitions);
    }

    /// Removes the entries, and keeps their memory for the next ones.
    pub fn clear(&mut self) {
        self.text_bytes.clear();
        self.text_lengths.clear();
        self.numbers.clear();
        self.definitions.clear();
        self.repetitions.clear();
    }

    /// Hands every entry to the crate's writer, which ignores levels that the column cannot have.
    pub fn write(&self, writer: &mut ColumnWriter<'_>) -> Result<(), ParquetError> {
        match writer {
            ColumnWriter::ByteArrayColumnWriter(writer) => self.write_texts(writer),
            ColumnWriter::Int64ColumnWriter(writer) => {
                let is_in_list = !self.repetitions.is_empty();
                let repetitions = if is_in_list { Some(self.repetitions.as_slice()) } else { None };
                writer.write_batch(&self.numbers, Some(&self.definitions), repetitions)?;
                Ok(())
            }
            ColumnWriter::BoolColumnWriter(writer) => {
                let values: Vec<bool> = self.numbers.iter().map(|&number| number != 0).collect();
                writer.write_batch(&values, Some(&self.definitions), None)?;
                Ok(())
            }
            ColumnWriter::DoubleColumnWriter(writer) => {
                let values: Vec<f64> =
                    self.numbers.iter().map(|bits| f64::from_bits(bits.cast_unsigned())).collect();
                writer.write_batch(&values, Some(&self.definitions), None)?;
                Ok(())
            }
            _ => unreachable!("the schemas have only texts, 64-bit numbers and booleans"),
        }
    }

    fn write_texts(
        &self,
        writer: &mut ColumnWriterImpl<'_, ByteArrayType>,
    ) -> Result<(), ParquetError> {
        let mut unwritten_bytes = self.text_bytes.as_slice();
        let mut unwritten_lengths = self.text_lengths.as_slice();
        let has_text = writer.get_descriptor().max_def_level().max(PRESENT);
        let mut texts = Vec::new();
        let mut start = 0;
        while start < self.definitions.len() {
            let batch = self.batch_from(start);
            let definitions = &self.definitions[batch.clone()];
            let count = definitions.iter().filter(|&&definition| definition == has_text).count();
            let lengths = unwritten_lengths.split_off(..count).expect("each text has a length");
            let length: usize = lengths.iter().map(|&length| length as usize).sum();
            let bytes = unwritten_bytes.split_off(..length).expect("each length has a text");
            // The crate may keep a text for its dictionary, so a batch has a copy that they share.
            let mut shared = Bytes::copy_from_slice(bytes);
            texts.clear();
            for &length in lengths {
                texts.push(ByteArray::from(shared.split_to(length as usize)));
            }
            writer.write_batch(&texts, Some(definitions), self.repetitions.get(batch.clone()))?;
            start = batch.end;
        }
        assert!(unwritten_lengths.is_empty(), "every text belongs to an entry");
        Ok(())
    }

    /// The entries to write next. The crate takes only whole rows.
    fn batch_from(&self, start: usize) -> Range<usize> {
        let mut end = self.definitions.len().min(start + BATCH_ENTRIES);
        while end < self.repetitions.len() && self.repetitions[end] != 0 {
            end += 1;
        }
        start..end
    }
}
