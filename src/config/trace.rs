//! The `[trace]` table, and its `[trace.levels]`.

use std::path::Path;

use anyhow::{Context, Result, anyhow};
use callbook_format::trace::Level;
use callbook_recorder::{Levels, Settings, TraceSettings};
use jiff::tz::TimeZone;

use super::file::Trace;
use super::values::{directory, positive, seconds, set_retention};
use crate::platform;

const DEFAULT_DATE_ORDER: &str = "ymd";

pub fn resolve(trace: &mut Trace, folder: &Path, recorder: &mut Settings) -> Result<()> {
    recorder.writes_trace_files = *trace.enabled.get_or_insert(true);
    resolve_files(trace, folder, &mut recorder.trace)?;
    resolve_levels(trace, &mut recorder.levels)
}

fn resolve_files(trace: &mut Trace, folder: &Path, settings: &mut TraceSettings) -> Result<()> {
    settings.directory =
        directory(&mut trace.directory, &settings.directory, folder, "trace.directory")?;
    settings.zone = resolve_zone(&mut trace.timezone)?;

    let date_order = trace.date_order.get_or_insert_with(|| DEFAULT_DATE_ORDER.to_owned());
    settings.date_order = date_order.parse().context("trace.date_order")?;

    settings.max_file_bytes =
        positive(&mut trace.max_file_bytes, settings.max_file_bytes, "trace.max_file_bytes")?;
    let file_count =
        positive(&mut trace.file_count, u64::from(settings.file_count), "trace.file_count")?;
    settings.file_count = u32::try_from(file_count).unwrap_or(u32::MAX);
    settings.keep_logs = *trace.keep_logs.get_or_insert(settings.keep_logs);
    settings.call_idle =
        seconds(&mut trace.call_idle_secs, settings.call_idle, "trace.call_idle_secs")?;
    set_retention(&mut settings.retention, trace.retain_days, trace.retain_bytes, "trace")
}

fn resolve_zone(setting: &mut Option<String>) -> Result<TimeZone> {
    if let Some(name) = setting {
        return callbook_query::zone::parse(name)
            .map_err(|cause| anyhow!("trace.timezone: {cause}"));
    }
    let zone = platform::machine_zone();
    *setting = zone.iana_name().map(str::to_owned);
    Ok(zone)
}

fn resolve_levels(trace: &mut Trace, levels: &mut Levels) -> Result<()> {
    let default = trace.level.get_or_insert_with(|| Level::Trace.to_string());
    levels.default = default.parse().context("trace.level")?;
    for (component, name) in &trace.levels {
        let level = name.parse().with_context(|| format!("trace.levels.{component}"))?;
        levels.set(component, level);
    }
    Ok(())
}
