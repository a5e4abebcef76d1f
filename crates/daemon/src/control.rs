//! What `callbook status`, `level`, `rotate` and `adopt` ask of the daemon, over either protocol.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::{Context, Result, bail, ensure};
use callbook_format::trace::Level;
use callbook_forward::Forwarder;
use callbook_recorder::{Adoption, Usage};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{Daemon, QUEUE_BYTES, bodies, lines};
use callbook_network::access::Action;
use callbook_network::peer::Peer;
use callbook_network::seats::MAX_CONNECTIONS;

pub(crate) const MAX_COMMAND_BYTES: usize = 8 << 10;
const MAX_LEVELS: usize = 4096;
const NEAR_PERCENT: usize = 80;
const HIDDEN_REASON: &str = "the reason is shown only to those who may read records";

#[derive(Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "lowercase")]
pub enum Request {
    Status,
    Level { component: Option<String>, level: Option<String> },
    Rotate { stream: Option<String> },
    Adopt(Adoption),
}

/// The answer to [`Request::Adopt`]. One folder can be adopted although another then fails.
#[derive(Serialize, Deserialize)]
pub struct Adopted {
    pub done: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub failure: Option<String>,
}

/// Why a request was not carried out.
pub(crate) enum Refusal {
    /// The peer may not ask for it.
    Forbidden(String),
    Failed(anyhow::Error),
}

/// How much of something bounded is in use.
#[derive(Serialize)]
pub struct Limit {
    pub used: usize,
    pub limit: usize,
    pub near: bool,
}

impl Limit {
    fn new(used: usize, limit: usize) -> Self {
        Self { used, limit, near: used * 100 >= limit * NEAR_PERCENT }
    }

    fn of(usage: Usage) -> Self {
        Self::new(usage.used, usage.limit)
    }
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
    pub limits: BTreeMap<&'static str, Limit>,
    #[serde(flatten)]
    pub recorder: callbook_recorder::Status,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kafka: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub postgres: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub forward: Option<callbook_forward::Status>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub watch: Option<callbook_watch::Status>,
}

impl Daemon {
    pub fn status(&self) -> Status {
        let settings = self.journal().settings();
        // First, since a server that has fallen silent shows in the recorder's status only then.
        let postgres = self.core.postgres_status();
        Status {
            version: env!("CARGO_PKG_VERSION"),
            hostname: settings.hostname.clone(),
            pid: std::process::id(),
            uptime_secs: self.started.elapsed().as_secs(),
            data_dir: settings.data_dir.clone(),
            connections: self.connections.connections(),
            messages_per_sec: self.messages_per_sec.load(Relaxed),
            limits: self.limits(),
            recorder: self.journal().status(),
            kafka: self.core.kafka_status(),
            postgres,
            forward: self.core.forwarder().map(Forwarder::status),
            watch: self.core.watch_status(),
        }
    }

    fn limits(&self) -> BTreeMap<&'static str, Limit> {
        let queued_bytes = QUEUE_BYTES.saturating_sub(self.queue.available_permits());
        BTreeMap::from([
            ("connections", Limit::new(self.connections.connections(), MAX_CONNECTIONS)),
            ("http_connections", Limit::new(self.http_connections.connections(), MAX_CONNECTIONS)),
            ("http_body_bytes", Limit::new(self.bodies.shared_bytes(), bodies::SHARED_BYTES)),
            ("line_buffers", Limit::new(self.large_buffers.lent(), lines::LARGE_BUFFERS)),
            ("queue_bytes", Limit::new(queued_bytes, QUEUE_BYTES)),
            ("producers", Limit::of(self.journal().producer_usage())),
            ("streams", Limit::of(self.journal().stream_usage())),
        ])
    }

    /// The status, with no record text unless the peer may read records.
    pub(crate) async fn status_for(&self, peer: &Peer) -> Status {
        let mut status = self.status();
        let rejections = &mut status.recorder.recent_rejections;
        let faulty_files = match &mut status.watch {
            Some(watch) => &mut watch.faulty[..],
            None => &mut [],
        };
        let may_quote_records = !rejections.is_empty() || !faulty_files.is_empty();
        if !may_quote_records || self.access.allows(peer, Action::ReadRecords).await {
            return status;
        }
        for rejection in rejections {
            // The source names a producer id, with which anyone could have its rejections repeated.
            rejection.source = "a sender".to_owned();
            rejection.error = HIDDEN_REASON.to_owned();
        }
        for file in faulty_files {
            file.cause = HIDDEN_REASON.to_owned();
        }
        status
    }

    pub(crate) async fn control(
        self: &Arc<Self>,
        request: Request,
        peer: &Peer,
    ) -> Result<Value, Refusal> {
        let steers = match &request {
            Request::Status => false,
            Request::Level { component, .. } => component.is_some(),
            Request::Rotate { .. } | Request::Adopt(_) => true,
        };
        if steers {
            self.access.require(peer, Action::Steer).await.map_err(Refusal::Forbidden)?;
        }
        self.carry_out(request, peer).await.map_err(Refusal::Failed)
    }

    async fn carry_out(self: &Arc<Self>, request: Request, peer: &Peer) -> Result<Value> {
        match request {
            Request::Status => Ok(serde_json::to_value(self.status_for(peer).await)?),
            Request::Level { component, level } => {
                if let Some(component) = component {
                    let level = level.context("a component needs a level")?;
                    self.set_level(&component, level.parse()?)?;
                }
                Ok(self.levels())
            }
            Request::Rotate { stream } => {
                let daemon = Arc::clone(self);
                tokio::task::spawn_blocking(move || daemon.rotate(stream.as_deref())).await?
            }
            Request::Adopt(adoption) => {
                let daemon = Arc::clone(self);
                let adopted = tokio::task::spawn_blocking(move || daemon.adopt(&adoption)).await?;
                Ok(serde_json::to_value(adopted)?)
            }
        }
    }

    fn adopt(&self, adoption: &Adoption) -> Adopted {
        let mut done = Vec::new();
        let result = match self.core.forwarder() {
            Some(forwarder) if adoption.forward => forwarder.adopt(&mut done),
            None if adoption.forward => Ok(()),
            _ => self.core.recorder().adopt(adoption, &mut done),
        };
        Adopted { done, failure: result.err().map(|error| error.to_string()) }
    }

    fn set_level(&self, component: &str, level: Level) -> Result<()> {
        ensure!((1..=512).contains(&component.len()), "a component has from 1 to 512 characters");
        ensure!(
            self.journal().settings().levels.components().len() < MAX_LEVELS,
            "the limit of {MAX_LEVELS} components is reached"
        );
        self.core.recorder().change_levels(|levels| {
            if component == "*" {
                levels.default = level;
            } else {
                levels.set(component, level);
            }
        });
        let component = callbook_format::text::printable(component);
        tracing::info!("the level of {component} is now {level}");
        Ok(())
    }

    fn levels(&self) -> Value {
        let levels = &self.journal().settings().levels;
        let mut components = serde_json::Map::new();
        for (name, level) in levels.components() {
            components.insert(name.clone(), level.as_str().into());
        }
        json!({ "default": levels.default.as_str(), "components": components })
    }

    fn rotate(&self, stream: Option<&str>) -> Result<Value> {
        let sealed = self.core.recorder().rotate(stream)?;
        if let Some(name) = stream {
            self.check_stream_exists(name)?;
        }
        let sealed: Vec<_> = sealed.iter().map(|path| path.to_string_lossy()).collect();
        Ok(json!({ "sealed": sealed }))
    }

    fn check_stream_exists(&self, name: &str) -> Result<()> {
        let streams = self.journal().status().streams;
        if streams.contains_key(name) || self.journal().settings().streams.contains_key(name) {
            return Ok(());
        }
        match callbook_query::nearest(name, streams.keys().map(String::as_str)) {
            Some(near) => bail!("there is no stream {name}; did you mean {near}?"),
            None => bail!("there is no stream {name}"),
        }
    }
}
