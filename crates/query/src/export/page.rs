//! One leaf column of some rows, in Parquet's plain encoding, and as a compressed data page.
//!
//! The `parquet` crate's column writer wants a counted reference for every value and a whole row
//! group at once, which cost a quarter of an export's CPU. Here each worker makes the pages of its own
//! block; the crate still writes their headers and all the metadata, and the tests read with it.

use std::io;

use parquet::basic::Encoding;
use parquet::column::page::{CompressedPage, Page};
use parquet::schema::types::ColumnDescriptor;

#[derive(Default)]
pub(super) struct Column {
    values: Vec<u8>,
    /// For each value, how much of its path exists,
    definitions: Vec<u8>,
    /// and at which depth it repeats. 0 starts a row.
    repetitions: Vec<u8>,
    /// The least and the greatest number.
    pub range: Option<(i64, i64)>,
}

pub(super) fn widest(a: Option<(i64, i64)>, b: Option<(i64, i64)>) -> Option<(i64, i64)> {
    a.into_iter().chain(b).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}

impl Column {
    pub fn bytes(&self) -> usize {
        self.values.len() + self.definitions.len()
    }

    pub fn reserve(&mut self, value_bytes: usize) {
        self.values.reserve(value_bytes);
    }

    #[inline(always)]
    pub fn text(&mut self, text: Option<&str>) {
        self.definitions.push(text.is_some().into());
        if let Some(text) = text {
            self.values.extend_from_slice(&(text.len() as u32).to_le_bytes());
            self.values.extend_from_slice(text.as_bytes());
        }
    }

    #[inline]
    pub fn number(&mut self, number: Option<i64>) {
        self.definitions.push(number.is_some().into());
        number.inspect(|number| self.values.extend_from_slice(&number.to_le_bytes()));
        self.range = widest(self.range, number.zip(number));
    }

    /// An item of a list or a map, or `None` for one that is empty.
    #[inline(always)]
    pub fn item(&mut self, text: Option<&str>, follows_another: bool) {
        self.text(text);
        self.repetitions.push(follows_another.into());
    }

    /// An item of a list within a map.
    pub fn inner_item(&mut self, text: &str, repetition: u8) {
        self.text(Some(text));
        self.definitions.last_mut().into_iter().for_each(|definition| *definition = 2);
        self.repetitions.push(repetition);
    }

    pub fn append(&mut self, mut more: Self) {
        self.values.append(&mut more.values);
        self.definitions.append(&mut more.definitions);
        self.repetitions.append(&mut more.repetitions);
        self.range = widest(self.range, more.range);
    }

    pub fn page(
        &self,
        leaf: &ColumnDescriptor,
        zstd: &mut zstd::bulk::Compressor<'_>,
    ) -> io::Result<CompressedPage> {
        let mut plain = Vec::with_capacity(self.values.len() + self.definitions.len() / 2 + 32);
        push_levels(&mut plain, &self.repetitions, leaf.max_rep_level());
        push_levels(&mut plain, &self.definitions, leaf.max_def_level());
        plain.extend_from_slice(&self.values);
        let mut compressed = zstd.compress(&plain)?;
        compressed.shrink_to_fit();
        let page = Page::DataPage {
            buf: compressed.into(),
            num_values: self.definitions.len() as u32,
            encoding: Encoding::PLAIN,
            def_level_encoding: Encoding::RLE,
            rep_level_encoding: Encoding::RLE,
            statistics: None,
        };
        Ok(CompressedPage::new(page, plain.len()))
    }
}

/// Writes their length and then one run: repeated if they are all the same, and otherwise packed.
fn push_levels(out: &mut Vec<u8>, levels: &[u8], max_level: i16) {
    let Some(&first) = levels.first().filter(|_| max_level > 0) else { return };
    let (start, width) = (out.len(), max_level.ilog2() as usize + 1);
    let is_uniform = bytecount::count(levels, first) == levels.len();
    out.extend_from_slice(&[0; 4]);
    let mut header = if is_uniform { levels.len() << 1 } else { levels.len().div_ceil(8) << 1 | 1 };
    while header >= 0x80 {
        out.push(header as u8 | 0x80);
        header >>= 7;
    }
    out.push(header as u8);
    if is_uniform {
        out.push(first);
    } else {
        for group in levels.chunks(8) {
            let packed =
                group.iter().rfold(0_u16, |packed, &level| packed << width | u16::from(level));
            out.extend(packed.to_le_bytes().into_iter().take(width));
        }
    }
    let length = (out.len() - start - 4) as u32;
    out[start..start + 4].copy_from_slice(&length.to_le_bytes());
}
