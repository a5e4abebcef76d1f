//! Checks the kinds of value that several tables have: paths, counts, times and retention.
//!
//! A setting that the file lacks is filled in with its default, so that `serve --check` can print it.

use std::path::{Component, Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use callbook_recorder::Retention;

pub const DAY_SECS: u64 = 86_400;
pub const DEFAULT_BACKLOG_BYTES: u64 = 10 << 30;
const DEFAULT_WAIT_SECS: u64 = 10;
/// As good as never, and it cannot overflow a clock.
const CENTURY_SECS: u64 = 36_500 * DAY_SECS;

pub fn absolute(path: &Path) -> Result<PathBuf> {
    std::path::absolute(path).with_context(|| format!("cannot use the path `{}`", path.display()))
}

/// A path of the file, made absolute. A relative one starts from `folder`.
pub fn within(folder: &Path, path: &Path) -> Result<PathBuf> {
    let text = path.to_string_lossy();
    ensure!(!text.trim().is_empty(), "a path is empty");
    let has_variable = text.contains("${");
    let starts_with_tilde = path.components().next() == Some(Component::Normal("~".as_ref()));
    if has_variable || starts_with_tilde {
        bail!("the path `{text}` is taken as it is, with no variables or `~`; write it out");
    }
    absolute(&folder.join(path))
}

pub fn directory(
    setting: &mut Option<PathBuf>,
    default: &Path,
    folder: &Path,
    name: &str,
) -> Result<PathBuf> {
    let written = setting.as_deref().unwrap_or(default);
    let path = within(folder, written).with_context(|| name.to_owned())?;
    *setting = Some(path.clone());
    Ok(path)
}

pub fn positive(setting: &mut Option<u64>, default: u64, name: &str) -> Result<u64> {
    let value = *setting.get_or_insert(default);
    ensure!(value > 0, "{name} must be at least 1");
    Ok(value)
}

pub fn seconds(setting: &mut Option<u64>, default: Duration, name: &str) -> Result<Duration> {
    let secs = positive(setting, default.as_secs(), name)?;
    Ok(Duration::from_secs(secs.min(CENTURY_SECS)))
}

/// An output's `wait_secs`.
pub fn wait_time(setting: &mut Option<u64>) -> Duration {
    Duration::from_secs(CENTURY_SECS.min(*setting.get_or_insert(DEFAULT_WAIT_SECS)))
}

/// Applies a table's `retain_days` and `retain_bytes`, where it has them.
pub fn set_retention(
    retention: &mut Retention,
    retain_days: Option<f64>,
    retain_bytes: Option<u64>,
    table: &str,
) -> Result<()> {
    if let Some(days) = retain_days {
        match Duration::try_from_secs_f64(days * DAY_SECS as f64) {
            Ok(age) if !age.is_zero() => retention.max_age = Some(age),
            _ => bail!("{table}.retain_days must be more than 0"),
        }
    }
    if let Some(bytes) = retain_bytes {
        ensure!(bytes > 0, "{table}.retain_bytes must be at least 1");
        retention.max_bytes = Some(bytes);
    }
    Ok(())
}
