//! Stretches of time, and names with one each.

use postgres::types::ToSql;

use crate::time::Time;

/// Beyond any record's time, and safe to add to.
pub(crate) const FAR_MS: i64 = 1 << 60;

/// Both ends are part of it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Times {
    pub first_ms: i64,
    pub last_ms: i64,
}

impl Times {
    pub const ALL: Self = Self { first_ms: -FAR_MS, last_ms: FAR_MS };

    pub fn at(ms: i64) -> Self {
        Self { first_ms: ms, last_ms: ms }
    }

    pub fn cover(&mut self, other: Self) {
        self.first_ms = self.first_ms.min(other.first_ms);
        self.last_ms = self.last_ms.max(other.last_ms);
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.first_ms <= other.last_ms && other.first_ms <= self.last_ms
    }
}

/// A name, and the times at which something happened to it.
pub(crate) struct Named {
    pub name: String,
    pub times: Times,
}

/// The parameters of [`WANTED`].
#[derive(Default)]
pub(crate) struct Wanted<'a> {
    names: Vec<&'a str>,
    firsts_ms: Vec<i64>,
    lasts_ms: Vec<i64>,
}

/// A table of what is asked for. Its column `place` counts from 1.
pub(crate) const WANTED: &str = "unnest($1::text[], $2::bigint[], $3::bigint[]) WITH ORDINALITY AS wanted (name, first_ms, last_ms, place)";

impl<'a> Wanted<'a> {
    pub fn add(&mut self, name: &'a str, times: Times) {
        self.names.push(name);
        self.firsts_ms.push(times.first_ms);
        self.lasts_ms.push(times.last_ms);
    }

    /// The earliest and the latest time. Given these, the server plans for no other partition, and
    /// locks none.
    pub fn bounds(&self) -> [Time; 2] {
        let first_ms = self.firsts_ms.iter().copied().min().unwrap_or(0);
        let last_ms = self.lasts_ms.iter().copied().max().unwrap_or(0);
        [Time(first_ms), Time(last_ms)]
    }

    pub fn parameters(&self) -> Vec<&(dyn ToSql + Sync)> {
        vec![&self.names, &self.firsts_ms, &self.lasts_ms]
    }
}

/// The place in what was asked for that a row belongs to. It is the row's first column.
pub(crate) fn place_of(row: &postgres::Row) -> Result<usize, postgres::Error> {
    Ok(row.try_get::<_, i64>(0)? as usize - 1)
}
