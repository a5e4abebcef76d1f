//! `callbook_span`: when each use of a name was, and where its row is. It spares a look into every
//! partition.

use postgres::Row;

use super::times::Times;
use crate::error::Result;

/// As [`Span::read`] takes them.
pub(crate) const COLUMNS: &str = "kind, first_ms, last_ms, row_start_ms, row_end_ms, row_records";

/// The numbers are stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Of EDRs with one first key.
    Key = 1,
    /// Of traces with one call index.
    Index = 2,
    /// Of a row that was made from files. Its records need not be in the database.
    Exported = 3,
}

#[derive(Debug, Clone)]
pub(crate) struct Span {
    pub name: String,
    pub kind: Kind,
    /// Those of its own records.
    pub times: Times,
    /// Traces that belong to a key's call have none.
    pub row: Option<RowPlace>,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct RowPlace {
    pub times: Times,
    pub records: u64,
}

impl Kind {
    pub const ALL: [Self; 3] = [Self::Key, Self::Index, Self::Exported];
}

impl Span {
    pub fn new(name: &str, kind: Kind, times: Times) -> Self {
        Self { name: name.to_owned(), kind, times, row: None }
    }

    /// From a row whose first column is something else.
    pub fn read(name: &str, row: &Row) -> Result<Self> {
        let number: i16 = row.try_get(1)?;
        let kind =
            Kind::ALL.into_iter().find(|kind| *kind as i16 == number).unwrap_or(Kind::Exported);
        let times = Times { first_ms: row.try_get(2)?, last_ms: row.try_get(3)? };
        let mut span = Self::new(name, kind, times);
        if let Some(first_ms) = row.try_get(4)? {
            let times = Times { first_ms, last_ms: row.try_get(5)? };
            span.row = Some(RowPlace { times, records: row.try_get::<_, i64>(6)?.cast_unsigned() });
        }
        Ok(span)
    }
}
