//! The TOML file as it is written. What it leaves out is `None`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use serde::{Deserialize, Serialize};

#[derive(Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct File {
    pub data_dir: Option<PathBuf>,
    pub hostname: Option<String>,
    pub group_access: bool,
    pub rules: Option<PathBuf>,
    pub listen: Listen,
    pub edr: Stream,
    pub trace: Trace,
    pub journal: Journal,
    pub rejected: Rejected,
    pub kafka: super::kafka::Kafka,
    pub forward: Option<super::forward::Forward>,
    pub postgres: Option<super::postgres::Postgres>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub watch: Vec<super::watch::Table>,
}

#[derive(Clone, Default, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Listen {
    pub tcp: Option<String>,
    pub http: Option<String>,
    pub socket: Option<PathBuf>,
    pub token_file: Option<PathBuf>,
    pub tls_cert: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
    pub insecure: bool,
    pub allowed_hosts: Vec<String>,
    pub local_access: LocalAccess,
}

/// Which users of this machine may read records and steer, where no token is set.
#[derive(Clone, Copy, Default, PartialEq, Deserialize, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum LocalAccess {
    /// Those to whom the files are open
    #[default]
    Files,
    /// Every user of this machine
    Any,
}

/// `[edr]`, or one of `[edr.streams]`.
#[derive(Clone, Default, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Stream {
    pub enabled: Option<bool>,
    pub directory: Option<PathBuf>,
    pub max_file_edrs: Option<u64>,
    pub max_file_secs: Option<u64>,
    pub max_file_bytes: Option<u64>,
    pub max_flush_edrs: Option<u64>,
    pub max_flush_secs: Option<u64>,
    pub retry_interval_secs: Option<u64>,
    pub retain_days: Option<f64>,
    pub retain_bytes: Option<u64>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub streams: BTreeMap<String, Stream>,
}

#[derive(Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Trace {
    pub enabled: Option<bool>,
    pub directory: Option<PathBuf>,
    pub timezone: Option<String>,
    pub date_order: Option<String>,
    pub max_file_bytes: Option<u64>,
    pub file_count: Option<u64>,
    pub keep_logs: Option<bool>,
    pub call_idle_secs: Option<u64>,
    pub retain_days: Option<f64>,
    pub retain_bytes: Option<u64>,
    pub level: Option<String>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub levels: BTreeMap<String, String>,
}

#[derive(Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Journal {
    pub max_backlog_bytes: Option<u64>,
    pub segment_bytes: Option<u64>,
}

#[derive(Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Rejected {
    pub max_bytes: Option<u64>,
}

pub fn is_off(address: &str) -> bool {
    address.is_empty() || address == "off"
}

/// Each is `None` if that listener is turned off.
impl Listen {
    pub fn tcp(&self) -> Option<&str> {
        let address = self.tcp.as_deref()?;
        if is_off(address) { None } else { Some(address) }
    }

    pub fn http(&self) -> Option<&str> {
        let address = self.http.as_deref()?;
        if is_off(address) { None } else { Some(address) }
    }

    pub fn socket(&self) -> Option<&Path> {
        let path = self.socket.as_deref()?;
        if is_off(&path.to_string_lossy()) { None } else { Some(path) }
    }
}

/// An error names the line but never quotes it, since it may hold a secret.
pub fn parse(text: &str, path: &Path) -> Result<File> {
    let error = match toml::from_str(text) {
        Ok(file) => return Ok(file),
        Err(error) => error,
    };
    let offset = error.span().map_or(0, |span| span.start);
    let before = text.get(..offset).unwrap_or_default();
    let line_index = before.matches('\n').count();
    let line = text.split('\n').nth(line_index).unwrap_or_default();
    let cause = explain(error.message().trim_end(), line);
    bail!("{}:{}: {cause}", path.display(), line_index + 1)
}

/// Puts the parser's message in an operator's words. The parser has only text to tell faults by.
fn explain(message: &str, line: &str) -> String {
    if message.starts_with("unknown field") {
        return explain_unknown_key(message);
    }
    if line.trim() == "[watch]" {
        return "there can be several watches, so each starts with `[[watch]]`".to_owned();
    }
    if line.trim() == "[[forward]]" {
        return "there is one centre, so write `[forward]`".to_owned();
    }
    if line.starts_with("```") {
        return "this line is Markdown's, and no part of the configuration".to_owned();
    }
    if message.contains("sequence, expected path") && line.trim_start().starts_with("path") {
        return "a watch has one path; write a `[[watch]]` for each".to_owned();
    }
    let message = message.replace("u64", "a whole number").replace("f64", "a number");
    if line.contains(['“', '”', '‘', '’']) {
        return format!("{message} (the line has curly quotes; TOML needs straight ones)");
    }
    if line.contains('\u{A0}') {
        return format!("{message} (the line has a no-break space)");
    }
    match line.split_once('=') {
        Some((key, _)) => format!("{}: {message}", key.trim()),
        None => message,
    }
}

/// The message reads: unknown field `tpc`, expected one of `tcp`, `http`, …
fn explain_unknown_key(message: &str) -> String {
    // Every second piece stands between a pair of backticks.
    let mut quoted = message.split('`').skip(1).step_by(2);
    let unknown = quoted.next().unwrap_or_default();
    let known: Vec<&str> = quoted.collect();
    match callbook_query::nearest(unknown, known.iter().copied()) {
        Some(near) => format!("unknown key `{unknown}`; did you mean `{near}`?"),
        None => format!("unknown key `{unknown}`; the keys here are {}", known.join(", ")),
    }
}
