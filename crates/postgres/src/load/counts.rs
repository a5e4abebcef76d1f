//! `callbook_origin`: how much of each origin the database has.

use postgres::{Client, Transaction};

use crate::error::Result;

/// The database has every record of an origin whose number is below `count`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Count {
    pub origin: String,
    pub count: u64,
    /// That of the last of those records.
    pub checksum: u32,
}

pub(super) fn read(client: &mut Client, origin: &str) -> Result<Count> {
    let sql = "SELECT count, checksum FROM callbook_origin WHERE origin = $1";
    let mut count = Count { origin: origin.to_owned(), count: 0, checksum: 0 };
    if let Some(row) = client.query_opt(sql, &[&origin])? {
        count.count = row.try_get::<_, i64>(0)?.cast_unsigned();
        count.checksum = row.try_get::<_, i64>(1)? as u32;
    }
    Ok(count)
}

pub(super) fn add(client: &mut Client, origin: &str, node: &str) -> Result<()> {
    let sql = "INSERT INTO callbook_origin (origin, node) VALUES ($1, $2) ON CONFLICT DO NOTHING";
    client.execute(sql, &[&origin, &node])?;
    Ok(())
}

/// Returns false if the count is not `earlier`. It waits for any other transaction on that origin,
/// such as one whose commit was sent on a connection that then broke.
pub(super) fn advance(
    transaction: &mut Transaction<'_>,
    earlier: &Count,
    newer: &Count,
) -> Result<bool> {
    let sql = "UPDATE callbook_origin SET count = $4, checksum = $5, loaded = now()
               WHERE origin = $1 AND count = $2 AND checksum = $3";
    let changed = transaction.execute(
        sql,
        &[
            &earlier.origin,
            &earlier.count.cast_signed(),
            &i64::from(earlier.checksum),
            &newer.count.cast_signed(),
            &i64::from(newer.checksum),
        ],
    )?;
    Ok(changed == 1)
}
