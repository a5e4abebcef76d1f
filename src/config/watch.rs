//! The `[[watch]]` tables.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use callbook_format::names;
use callbook_watch::{After, Pattern, Settings, Watch};
use serde::{Deserialize, Serialize};

use super::values::{DAY_SECS, within};
use crate::platform;

const DEFAULT_REMEMBER_DAYS: f64 = 30.0;

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Table {
    path: PathBuf,
    after: Option<String>,
    move_to: Option<PathBuf>,
    stream: Option<String>,
    host: Option<String>,
    timezone: Option<String>,
    remember_days: Option<f64>,
}

/// `own_folders` are those that the daemon writes to.
pub fn resolve(tables: &mut [Table], folder: &Path, own_folders: Vec<PathBuf>) -> Result<Settings> {
    let mut watches = Vec::new();
    for table in tables.iter_mut() {
        let name = format!("the watch of `{}`", table.path.display());
        watches.push(resolve_one(table, folder, &own_folders).context(name)?);
    }
    for watch in &watches {
        let After::MoveTo(target) = &watch.after else { continue };
        for other in &watches {
            ensure!(
                !other.pattern.is_within(target),
                "move_to: nothing in {} is read, so {} cannot be watched",
                target.display(),
                other.pattern.root().display()
            );
        }
    }
    Ok(Settings { watches, own_folders })
}

fn resolve_one(table: &mut Table, folder: &Path, own_folders: &[PathBuf]) -> Result<Watch> {
    table.path = within(folder, &table.path)?;
    let pattern = Pattern::new(&table.path)?;
    for own in own_folders {
        ensure!(
            !pattern.overlaps(own),
            "this daemon writes to {}, and would take its own records again without end",
            own.display()
        );
    }
    if let Some(stream) = &table.stream {
        names::check_stream(stream.as_bytes()).context("stream")?;
    }
    if let Some(host) = &table.host {
        names::check_host(host.as_bytes()).context("host")?;
    }
    let zone = match &table.timezone {
        Some(name) => callbook_query::zone::parse(name).map_err(|it| anyhow!("timezone: {it}"))?,
        None => platform::machine_zone(),
    };
    if table.timezone.is_none() {
        table.timezone = zone.iana_name().map(str::to_owned);
    }
    let days = *table.remember_days.get_or_insert(DEFAULT_REMEMBER_DAYS);
    let Ok(remember) = Duration::try_from_secs_f64(days * DAY_SECS as f64) else {
        bail!("remember_days must be 0 or more");
    };
    let after = resolve_after(table, folder, own_folders)?;
    Ok(Watch {
        pattern,
        after,
        stream: table.stream.clone(),
        host: table.host.clone(),
        zone,
        remember,
    })
}

fn resolve_after(table: &mut Table, folder: &Path, own_folders: &[PathBuf]) -> Result<After> {
    let Some(target) = &mut table.move_to else {
        return match table.after.get_or_insert_with(|| "keep".to_owned()).as_str() {
            "keep" => Ok(After::Keep),
            "delete" => Ok(After::Delete),
            other => {
                bail!("after is \"keep\" or \"delete\", not {other:?}; to move files, set move_to")
            }
        };
    };
    ensure!(
        table.after.is_none(),
        "after and move_to both say what becomes of a file; take one out"
    );
    *target = within(folder, target).context("move_to")?;
    let place = Pattern::of_folder(target);
    for own in own_folders {
        ensure!(
            !place.is_within(own),
            "move_to: this daemon writes to {}, so each record would be there twice",
            own.display()
        );
    }
    Ok(After::MoveTo(target.clone()))
}
