//! What `callbook status`, `level` and `rotate` ask of the daemon, over either protocol.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::{Context, Result, ensure};
use callbook_format::trace::Level;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Daemon;

const MAX_LEVELS: usize = 4096;

#[derive(Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "lowercase")]
pub enum Request {
    Status,
    Level { component: Option<String>, level: Option<String> },
    Rotate { stream: Option<String> },
}

#[derive(Serialize)]
pub struct Status {
    version: &'static str,
    hostname: String,
    pid: u32,
    pub uptime_secs: u64,
    data_dir: PathBuf,
    pub connections: usize,
    pub messages_per_sec: u64,
    #[serde(flatten)]
    pub recorder: callbook_recorder::Status,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kafka: Option<Value>,
}

impl Daemon {
    pub fn status(&self) -> Status {
        let settings = self.journal().settings();
        Status {
            version: env!("CARGO_PKG_VERSION"),
            hostname: settings.hostname.clone(),
            pid: std::process::id(),
            uptime_secs: self.started.elapsed().as_secs(),
            data_dir: settings.data_dir.clone(),
            connections: self.connections.connections(),
            messages_per_sec: self.messages_per_sec.load(Relaxed),
            recorder: self.journal().status(),
            kafka: self.core.kafka_status(),
        }
    }

    pub(super) async fn control(self: Arc<Self>, request: Request) -> Result<Value> {
        match request {
            Request::Status => Ok(serde_json::to_value(self.status())?),
            Request::Level { component, level } => self.level(component, level),
            Request::Rotate { stream } => {
                tokio::task::spawn_blocking(move || self.rotate(stream.as_deref())).await?
            }
        }
    }

    fn level(&self, component: Option<String>, level: Option<String>) -> Result<Value> {
        if let Some(component) = component {
            let level: Level = level.context("a component needs a level")?.parse()?;
            ensure!(
                (1..=512).contains(&component.len()),
                "a component has from 1 to 512 characters"
            );
            ensure!(
                self.journal().settings().levels.components().len() < MAX_LEVELS,
                "the limit of {MAX_LEVELS} components is reached"
            );
            self.core.recorder.change_levels(|levels| {
                if component == "*" {
                    levels.default = level
                } else {
                    levels.set(&component, level)
                }
            });
            tracing::info!(
                "the level of {} is now {level}",
                callbook_format::text::printable(&component)
            );
        }
        let levels = &self.journal().settings().levels;
        let components: serde_json::Map<_, _> = levels
            .components()
            .iter()
            .map(|(name, level)| (name.clone(), level.as_str().into()))
            .collect();
        Ok(json!({ "default": levels.default.as_str(), "components": components }))
    }

    fn rotate(&self, stream: Option<&str>) -> Result<Value> {
        let sealed = self.core.recorder.rotate(stream)?;
        let streams = self.journal().status().streams;
        if let Some(name) = stream.filter(|&name| {
            !streams.contains_key(name) && !self.journal().settings().streams.contains_key(name)
        }) {
            let near = callbook_query::nearest(name, streams.keys().map(String::as_str));
            anyhow::bail!(
                "there is no stream {name}{}",
                near.map_or(String::new(), |near| format!("; did you mean {near}?"))
            );
        }
        Ok(
            json!({ "sealed": sealed.iter().map(|path| path.to_string_lossy()).collect::<Vec<_>>() }),
        )
    }
}
