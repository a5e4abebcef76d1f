//! The `[edr]` table, and its `[edr.streams]`.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use callbook_format::names;
use callbook_recorder::{Settings, StreamSettings};

use super::file::Stream;
use super::values::{directory, positive, seconds, set_retention};

const MAX_STREAMS: usize = 256;

pub fn resolve(edr: &mut Stream, folder: &Path, recorder: &mut Settings) -> Result<()> {
    recorder.writes_edr_files = *edr.enabled.get_or_insert(true);
    recorder.edr = resolve_stream(edr, &recorder.edr, folder, "edr")?;
    ensure!(edr.streams.len() <= MAX_STREAMS, "there are more than {MAX_STREAMS} streams");
    for (name, stream) in &mut edr.streams {
        names::check_stream(name.as_bytes()).context("edr.streams")?;
        let table = format!("edr.streams.{name}");
        ensure!(stream.streams.is_empty(), "{table} cannot have streams of its own");
        ensure!(stream.enabled.is_none(), "{table} cannot have `enabled`; it is for all of [edr]");
        let settings = resolve_stream(stream, &recorder.edr, folder, &table)?;
        recorder.streams.insert(name.clone(), settings);
    }
    Ok(())
}

fn resolve_stream(
    stream: &mut Stream,
    defaults: &StreamSettings,
    folder: &Path,
    table: &str,
) -> Result<StreamSettings> {
    let name = |key: &str| format!("{table}.{key}");
    let mut settings = defaults.clone();
    settings.directory =
        directory(&mut stream.directory, &defaults.directory, folder, &name("directory"))?;
    settings.max_file_edrs =
        positive(&mut stream.max_file_edrs, defaults.max_file_edrs, &name("max_file_edrs"))?;
    settings.max_file_age =
        seconds(&mut stream.max_file_secs, defaults.max_file_age, &name("max_file_secs"))?;
    settings.max_file_bytes =
        positive(&mut stream.max_file_bytes, defaults.max_file_bytes, &name("max_file_bytes"))?;

    // Zero means "at once" for both of these.
    settings.max_flush_edrs = *stream.max_flush_edrs.get_or_insert(defaults.max_flush_edrs);
    let flush_secs = *stream.max_flush_secs.get_or_insert(defaults.max_flush_age.as_secs());
    settings.max_flush_age = Duration::from_secs(flush_secs);

    settings.retry_interval = seconds(
        &mut stream.retry_interval_secs,
        defaults.retry_interval,
        &name("retry_interval_secs"),
    )?;
    set_retention(&mut settings.retention, stream.retain_days, stream.retain_bytes, table)?;
    Ok(settings)
}
