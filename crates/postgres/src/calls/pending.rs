//! `callbook_pending`: the names whose records have changed since their rows were made.

use callbook_calls::keys::is_reusable;
use foldhash::HashMap;
use postgres::{Client, Transaction};

use super::times::{FAR_MS, Named, Times};
use crate::error::Result;

/// One round takes entries until it has so many records.
const ROUND_RECORDS: i64 = 100_000;

/// Changes of a reused name that lie further apart are worked off one by one. Otherwise a load of
/// history beside today's records would have all that lies between read again.
const NEAR_MS: i64 = 3_600_000;

type ByName = HashMap<String, Vec<Times>>;

#[derive(Default)]
pub(crate) struct Changed {
    keys: ByName,
    indexes: ByName,
}

impl Changed {
    pub fn add_key(&mut self, key: &str, times: Times) {
        let near_ms = if is_reusable(key) { NEAR_MS } else { FAR_MS };
        add(&mut self.keys, key, times, near_ms);
    }

    pub fn add_index(&mut self, index: &str, times: Times) {
        add(&mut self.indexes, index, times, NEAR_MS);
    }

    pub fn take_keys(&mut self) -> Vec<Vec<Named>> {
        in_passes(std::mem::take(&mut self.keys))
    }

    pub fn take_indexes(&mut self) -> Vec<Vec<Named>> {
        in_passes(std::mem::take(&mut self.indexes))
    }

    /// Returns the entry's id, if there is anything to store.
    pub fn store(&self, transaction: &mut Transaction<'_>, records: u64) -> Result<Option<i64>> {
        let mut are_indexes = Vec::new();
        let mut names = Vec::new();
        let mut firsts_ms = Vec::new();
        let mut lasts_ms = Vec::new();
        for (is_index, by_name) in [(false, &self.keys), (true, &self.indexes)] {
            for (name, stretches) in by_name {
                for times in stretches {
                    are_indexes.push(is_index);
                    names.push(name.as_str());
                    firsts_ms.push(times.first_ms);
                    lasts_ms.push(times.last_ms);
                }
            }
        }
        if names.is_empty() {
            return Ok(None);
        }
        let sql = "INSERT INTO callbook_pending (records, are_indexes, names, firsts_ms, lasts_ms)
                   VALUES ($1, $2, $3, $4, $5) RETURNING id";
        let records = records.cast_signed();
        let row =
            transaction.query_one(sql, &[&records, &are_indexes, &names, &firsts_ms, &lasts_ms])?;
        Ok(Some(row.try_get(0)?))
    }
}

fn add(by_name: &mut ByName, name: &str, times: Times, near_ms: i64) {
    let Some(stretches) = by_name.get_mut(name) else {
        by_name.insert(name.to_owned(), vec![times]);
        return;
    };
    let near = Times { first_ms: times.first_ms - near_ms, last_ms: times.last_ms + near_ms };
    match stretches.iter_mut().rfind(|stretch| stretch.overlaps(near)) {
        Some(stretch) => stretch.cover(times),
        None => stretches.push(times),
    }
}

/// No pass has a name twice. In the order of the names, the server walks its indexes once.
fn in_passes(by_name: ByName) -> Vec<Vec<Named>> {
    let mut passes: Vec<Vec<Named>> = Vec::new();
    for (name, stretches) in by_name {
        if passes.len() < stretches.len() {
            passes.resize_with(stretches.len(), Vec::new);
        }
        for (pass, times) in passes.iter_mut().zip(stretches) {
            pass.push(Named { name: name.clone(), times });
        }
    }
    for pass in &mut passes {
        pass.sort_unstable_by(|one, other| one.name.cmp(&other.name));
    }
    passes
}

/// How many records all entries stand for.
pub(crate) fn records(client: &mut Client) -> Result<u64> {
    let sql = "SELECT coalesce(sum(records), 0)::bigint FROM callbook_pending WHERE id > 0";
    Ok(client.query_one(sql, &[])?.try_get::<_, i64>(0)?.cast_unsigned())
}

pub(crate) fn newest(client: &mut Client) -> Result<Option<i64>> {
    Ok(client.query_one("SELECT max(id) FROM callbook_pending", &[])?.try_get(0)?)
}

pub(crate) fn has_any_up_to(client: &mut Client, id: i64) -> Result<bool> {
    Ok(client.query_opt("SELECT FROM callbook_pending WHERE id <= $1 LIMIT 1", &[&id])?.is_some())
}

/// Takes the oldest entries off the list.
pub(crate) fn take(transaction: &mut Transaction<'_>, max_entries: i64) -> Result<Changed> {
    let sql = "
        WITH oldest AS (
            SELECT id, sum(records) OVER (ORDER BY id) - records AS records_before
            FROM callbook_pending ORDER BY id LIMIT $1
        )
        DELETE FROM callbook_pending
        WHERE id IN (SELECT id FROM oldest WHERE records_before < $2::bigint)
        RETURNING are_indexes, names, firsts_ms, lasts_ms";
    let mut changed = Changed::default();
    for row in transaction.query(sql, &[&max_entries, &ROUND_RECORDS])? {
        let are_indexes: Vec<bool> = row.try_get(0)?;
        let names: Vec<&str> = row.try_get(1)?;
        let firsts_ms: Vec<i64> = row.try_get(2)?;
        let lasts_ms: Vec<i64> = row.try_get(3)?;
        let all_times = firsts_ms.into_iter().zip(lasts_ms);
        for ((is_index, name), (first_ms, last_ms)) in
            are_indexes.into_iter().zip(names).zip(all_times)
        {
            let times = Times { first_ms, last_ms };
            if is_index { changed.add_index(name, times) } else { changed.add_key(name, times) }
        }
    }
    Ok(changed)
}
