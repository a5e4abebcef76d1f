//! Makes the tables, and brings those of an earlier version up to date.

use postgres::{Client, GenericClient, Transaction};

use crate::error::{Error, Result};
use crate::settings::Database;

/// Each leads from the version that is its place here to the next, and stores that.
const MIGRATIONS: [&str; 1] = [include_str!("schema_1.sql")];
/// The first half of the key of each advisory lock. The second stands for the schema.
const LOCK_OF_CALLS: i32 = 0x4362_0001;
const LOCK_OF_TABLES: i32 = 0x4362_0002;

/// What a lock gives the right to, until its transaction ends.
#[derive(Clone, Copy)]
pub(crate) enum Lock {
    /// Writing call rows. It is taken before the other.
    Calls,
    /// Making and dropping tables.
    Tables,
}

pub(crate) fn lock(transaction: &mut Transaction<'_>, lock: Lock) -> Result<()> {
    let sql = "SELECT pg_advisory_xact_lock($1, hashtext(current_setting('search_path')))";
    let key = match lock {
        Lock::Calls => LOCK_OF_CALLS,
        Lock::Tables => LOCK_OF_TABLES,
    };
    transaction.execute(sql, &[&key])?;
    Ok(())
}

/// Takes [`Lock::Calls`] only if nobody has it.
pub(crate) fn try_lock_calls(transaction: &mut Transaction<'_>) -> Result<bool> {
    let sql = "SELECT pg_try_advisory_xact_lock($1, hashtext(current_setting('search_path')))";
    Ok(transaction.query_one(sql, &[&LOCK_OF_CALLS])?.try_get(0)?)
}

pub(crate) fn migrate(client: &mut Client, database: &Database) -> Result<()> {
    if version(client, database)? == MIGRATIONS.len() {
        return Ok(());
    }
    let mut transaction = client.transaction()?;
    lock(&mut transaction, Lock::Tables)?;
    let version = version(&mut transaction, database)?;
    let Some(migrations) = MIGRATIONS.get(version..) else {
        return Err(Error::other(format!(
            "a later Callbook has made the tables (version {version}); upgrade this one"
        )));
    };
    // Even with IF NOT EXISTS, making a schema takes a right that using one does not.
    let find_schema = "SELECT FROM pg_namespace WHERE nspname = $1";
    if transaction.query_opt(find_schema, &[&database.schema])?.is_none() {
        let schema = database.quoted_schema();
        transaction.batch_execute(&format!("CREATE SCHEMA {schema}")).map_err(|error| {
            Error::other(format!("cannot make the schema {schema}: {}", Error::from(error)))
        })?;
    }
    for migration in migrations {
        transaction.batch_execute(migration).map_err(|error| {
            let cause = Error::from(error);
            Error::other(format!("cannot make the tables in {}: {cause}", database.quoted_schema()))
        })?;
    }
    Ok(transaction.commit()?)
}

/// It is 0 where there are no tables yet.
fn version(client: &mut impl GenericClient, database: &Database) -> Result<usize> {
    let find = "SELECT FROM pg_tables WHERE schemaname = $1 AND tablename = 'callbook_version'";
    if client.query_opt(find, &[&database.schema])?.is_none() {
        return Ok(0);
    }
    // With the schema's name, a missing right shows as such.
    let read = format!("SELECT version FROM {}.callbook_version", database.quoted_schema());
    match &client.query(&read, &[])?[..] {
        [row] => Ok(row.try_get::<_, i32>(0)?.unsigned_abs() as usize),
        [] => Err(Error::other("callbook_version is empty, so a restore may be under way")),
        _ => Err(Error::other(
            "a dump was restored over tables that a daemon had made, so records may be there twice. Stop the daemons, drop the schema, and restore it again",
        )),
    }
}
