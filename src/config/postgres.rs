//! The `[postgres]` table.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;
use callbook_recorder::Settings;
use serde::{Deserialize, Serialize};

#[derive(Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Postgres {
    url: Option<String>,
    password_file: Option<PathBuf>,
    schema: Option<String>,
    retain_days: Option<f64>,
    max_backlog_bytes: Option<u64>,
    wait_secs: Option<u64>,
}

pub struct PostgresSettings {
    #[cfg(feature = "postgres")]
    pub output: callbook_postgres::Settings,
    /// How long `record` waits for a database that makes no progress.
    pub wait: Duration,
}

#[cfg(not(feature = "postgres"))]
pub fn resolve(_: &mut Postgres, _: &Path, _: &mut Settings) -> Result<PostgresSettings> {
    anyhow::bail!("[postgres] is set, but this callbook was built without the feature `postgres`")
}

#[cfg(feature = "postgres")]
pub fn resolve(
    table: &mut Postgres,
    folder: &Path,
    recorder: &mut Settings,
) -> Result<PostgresSettings> {
    use anyhow::{Context, bail};
    use callbook_postgres::{Address, DEFAULT_SCHEMA, Database, OUTPUT, without_password};
    use callbook_recorder::{OutputSettings, Retention};

    use super::values::{DEFAULT_BACKLOG_BYTES, positive, set_retention, wait_time, within};

    let Some(url) = &mut table.url else {
        bail!("[postgres] needs `url`, such as \"postgresql://callbook@db/reporting\"");
    };
    let address = Address::parse(url, folder).context("postgres.url")?;
    *url = without_password(url);
    if let Some(path) = &mut table.password_file {
        *path = within(folder, path).context("postgres.password_file")?;
    }
    let schema = table.schema.get_or_insert_with(|| DEFAULT_SCHEMA.to_owned());
    let database =
        Database::new(address, table.password_file.clone(), schema).context("postgres.schema")?;
    let mut retention = Retention::default();
    set_retention(&mut retention, table.retain_days, None, "postgres")?;
    let limit_bytes = positive(
        &mut table.max_backlog_bytes,
        DEFAULT_BACKLOG_BYTES,
        "postgres.max_backlog_bytes",
    )?;
    recorder
        .other_outputs
        .push(OutputSettings { output: OUTPUT, max_backlog_bytes: Some(limit_bytes) });
    Ok(PostgresSettings {
        output: callbook_postgres::Settings { database, retain: retention.max_age },
        wait: wait_time(&mut table.wait_secs),
    })
}
