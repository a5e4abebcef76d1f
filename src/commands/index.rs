//! `callbook index`

use anyhow::{Context, Result};
use callbook_query::indexing::{self, Restraint};
use callbook_query::render::{bytes, count};

use super::reading::Reading;
use crate::cli::read::Index;
use crate::terminal::{Exit, Output};

pub fn run(args: &Index, out: &mut Output) -> Result<Exit> {
    let mut reading = Reading::start(&args.files);
    let folder = reading.scope.settings.index_dir.clone();
    let folder = folder.context("there is no folder for the index; give --index-dir")?;
    let built = indexing::build(&reading.scope, Restraint::default())?;
    indexing::prune(&reading.scope)?;
    reading.hide_progress();
    out.line(format_args!(
        "Indexed {} ({} of index) in {}; {} current already, {} still changing, unreadable or in archives.",
        count(built.indexed, "file"),
        bytes(built.index_bytes),
        folder.display(),
        built.current,
        built.passed_over,
    ))?;
    Ok(reading.finish(true))
}
