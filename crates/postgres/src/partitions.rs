//! One partition for each table and UTC day that has a row.

use std::collections::BTreeSet;
use std::ops::Range;

use callbook_format::time;
use postgres::error::SqlState;
use postgres::{GenericClient, Transaction};

use crate::error::Result;
use crate::schema::{self, Lock};

pub(crate) const DAY_MS: i64 = 86_400_000;
/// From 2000 to 2099. The schema has one partition for all before, and one for all after.
pub(crate) const DAYS: Range<i64> = 10_957..47_482;
/// Marks a partition as ours, also in a database that was dumped and restored.
const MARK: &str = "Callbook's partition for ";

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Table {
    Edr,
    Trace,
    Call,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Partition {
    /// Since 1970.
    pub day: i64,
    pub table: Table,
}

/// One that Callbook made, and that is still a part of its table.
pub(crate) struct Existing {
    pub partition: Partition,
    pub quoted_name: String,
}

/// The partitions that one connection knows to be there.
#[derive(Default)]
pub(crate) struct Partitions {
    known: BTreeSet<Partition>,
}

impl Table {
    const ALL: [Self; 3] = [Self::Edr, Self::Trace, Self::Call];

    fn name(self) -> &'static str {
        match self {
            Self::Edr => "edr",
            Self::Trace => "trace",
            Self::Call => "call",
        }
    }
}

impl Partition {
    /// `None` if the schema has its partition from the start.
    pub fn of(table: Table, time_ms: i64) -> Option<Self> {
        let day = time_ms.div_euclid(DAY_MS);
        if DAYS.contains(&day) { Some(Self { day, table }) } else { None }
    }

    pub fn end_ms(self) -> i64 {
        (self.day + 1) * DAY_MS
    }
}

impl Partitions {
    pub fn has_all(&self, wanted: &BTreeSet<Partition>) -> bool {
        wanted.is_subset(&self.known)
    }

    /// If the transaction then fails, this value must be dropped with its connection.
    pub fn make(
        &mut self,
        transaction: &mut Transaction<'_>,
        wanted: &BTreeSet<Partition>,
    ) -> Result<()> {
        if self.has_all(wanted) {
            return Ok(());
        }
        schema::lock(transaction, Lock::Tables)?;
        self.known = list(transaction)?.into_iter().map(|existing| existing.partition).collect();
        for &partition in wanted {
            if self.known.insert(partition) {
                make_one(transaction, partition)?;
            }
        }
        Ok(())
    }

    /// Another daemon may have dropped some.
    pub fn forget(&mut self) {
        self.known.clear();
    }
}

/// The oldest comes first.
pub(crate) fn list(client: &mut impl GenericClient) -> Result<Vec<Existing>> {
    let sql = "SELECT inhrelid::regclass::text, obj_description(inhrelid, 'pg_class')
               FROM pg_inherits WHERE inhparent = $1::text::regclass";
    let mut all = Vec::new();
    for table in Table::ALL {
        for row in client.query(sql, &[&table.name()])? {
            let comment: Option<&str> = row.try_get(1)?;
            if let Some(date) = comment.and_then(|comment| comment.strip_prefix(MARK))
                && let Some(ms) = time::parse_stamp(format!("{date} 00:00:00.000").as_bytes())
                && let Some(partition) = Partition::of(table, ms)
            {
                all.push(Existing { partition, quoted_name: row.try_get(0)? });
            }
        }
    }
    all.sort_by_key(|existing| existing.partition);
    Ok(all)
}

/// Attaching a table waits for no reader, where making it a partition at once would.
fn make_one(transaction: &mut Transaction<'_>, partition: Partition) -> Result<()> {
    let table = partition.table.name();
    let date = date_of(partition.day);
    let next_date = date_of(partition.day + 1);
    let name = free_name(transaction, &format!("{table}_{}", date.replace('-', "")))?;
    let mark = MARK.replace('\'', "''");
    let mut attempt = transaction.savepoint("partition")?;
    let made = attempt.batch_execute(&format!(
        "CREATE TABLE {name} (LIKE {table} INCLUDING DEFAULTS INCLUDING CONSTRAINTS INCLUDING GENERATED);
         COMMENT ON TABLE {name} IS '{mark}{date}';
         ALTER TABLE {table} ATTACH PARTITION {name} FOR VALUES FROM ('{date}Z') TO ('{next_date}Z')"
    ));
    match made {
        Ok(()) => Ok(attempt.commit()?),
        // Someone's own partition has that day.
        Err(error) if error.code() == Some(&SqlState::INVALID_OBJECT_DEFINITION) => {
            Ok(attempt.rollback()?)
        }
        Err(error) => Err(error.into()),
    }
}

/// A partition that was detached to be kept still has its name.
fn free_name(transaction: &mut Transaction<'_>, stem: &str) -> Result<String> {
    let mut name = stem.to_owned();
    let mut number = 1;
    while transaction.query_one("SELECT to_regclass($1) IS NOT NULL", &[&name])?.try_get(0)? {
        number += 1;
        name = format!("{stem}_{number}");
    }
    Ok(name)
}

pub(crate) fn date_of(day: i64) -> String {
    let mut text = time::rfc3339_string(day * DAY_MS);
    text.truncate("2026-03-01".len());
    text
}
