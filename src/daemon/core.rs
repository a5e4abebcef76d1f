//! The recorder with its other inputs and outputs beside it, as both `serve` and `record` run them.

use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use callbook_forward::Forwarder;
use callbook_recorder::Recorder;
use callbook_watch::Watching;
use parking_lot::Mutex;

use crate::config::Config;
use crate::holder::{self, Holder};

/// How long a stop waits for each output to confirm what it has been given.
#[derive(Default, Clone, Copy)]
pub struct Patience {
    #[cfg_attr(not(feature = "kafka"), expect(dead_code))]
    pub kafka: Duration,
    pub forward: Duration,
    #[cfg_attr(not(feature = "postgres"), expect(dead_code))]
    pub postgres: Duration,
    /// PostgreSQL's time starts again with each commit, since it may be far behind and still well.
    #[cfg_attr(not(feature = "postgres"), expect(dead_code))]
    pub follows_progress: bool,
}

pub struct Core {
    pub recorder: Recorder,
    #[cfg(feature = "kafka")]
    kafka: Option<callbook_kafka::Kafka>,
    pub forwarder: Option<Forwarder>,
    #[cfg(feature = "postgres")]
    postgres: Option<callbook_postgres::Postgres>,
    watching: Option<Watching>,
    /// Held while stopping, so that a second caller waits for the first.
    stopping: Mutex<()>,
}

impl Core {
    pub fn start(config: &Config, holder: Holder) -> Result<Self> {
        holder::prepare_process(config)?;
        let recorder = start_recorder(config, holder)?;
        let forwarder = start_forwarder(config, &recorder)?;
        #[cfg(feature = "kafka")]
        let kafka = start_kafka(config, &recorder, holder)?;
        #[cfg(feature = "postgres")]
        let postgres = start_postgres(config, &recorder)?;
        let watching = start_watching(config, &recorder, holder)?;
        Ok(Self {
            recorder,
            #[cfg(feature = "kafka")]
            kafka,
            forwarder,
            #[cfg(feature = "postgres")]
            postgres,
            watching,
            stopping: Mutex::new(()),
        })
    }

    /// Whether the journal holds records that Kafka has yet to confirm.
    pub fn kafka_is_behind(&self) -> bool {
        #[cfg(feature = "kafka")]
        if self.recorder.journal().settings().has_output(callbook_kafka::OUTPUT.name) {
            return self.recorder.journal().lag_bytes(callbook_kafka::OUTPUT) > 0;
        }
        false
    }

    /// Whether the journal holds records that the centre has yet to confirm.
    pub fn forwarding_is_behind(&self) -> bool {
        self.forwarder.is_some() && self.recorder.journal().lag_bytes(callbook_forward::OUTPUT) > 0
    }

    /// Whether some record, or the row of its call, has yet to reach PostgreSQL.
    pub fn postgres_is_behind(&self) -> bool {
        #[cfg(feature = "postgres")]
        if let Some(postgres) = &self.postgres {
            return postgres.is_behind();
        }
        false
    }

    /// Seals everything, and gives the other outputs some time to confirm it.
    pub fn stop(&self, patience: Patience) -> Result<()> {
        // An interrupt must not have to wait behind a load of hours, so this holds no lock.
        #[cfg(feature = "postgres")]
        if let Some(postgres) = &self.postgres
            && patience.follows_progress
        {
            postgres.finish(patience.postgres, true);
        }
        let _stopping = self.stopping.lock();
        if let Some(watching) = &self.watching {
            watching.stop();
        }
        #[cfg(feature = "kafka")]
        self.stop_kafka(patience.kafka);
        self.stop_forwarding(patience.forward);
        #[cfg(feature = "postgres")]
        self.stop_postgres(patience);
        if let Err(error) = self.recorder.stop() {
            bail!(
                "{error}; what was acknowledged is safe in the journal, and the next start writes it out"
            );
        }
        Ok(())
    }

    #[cfg(feature = "postgres")]
    fn stop_postgres(&self, patience: Patience) {
        let Some(postgres) = &self.postgres else { return };
        if !patience.follows_progress {
            postgres.finish(patience.postgres, false);
        }
        postgres.stop();
        if postgres.is_behind() {
            tracing::warn!(
                "{} has not confirmed that it has all records and calls; the next run on this data folder loads what is left",
                postgres.status().database
            );
        }
    }

    fn stop_forwarding(&self, patience: Duration) {
        let Some(forwarder) = &self.forwarder else { return };
        forwarder.stop(patience);
        if self.forwarding_is_behind() {
            let left = self.recorder.journal().lag_bytes(callbook_forward::OUTPUT);
            tracing::warn!(
                "{} has not confirmed {} of the journal; the next run on this data folder forwards what is left",
                forwarder.status().to,
                crate::render::bytes(left)
            );
        }
    }

    #[cfg(feature = "kafka")]
    fn stop_kafka(&self, patience: Duration) {
        let Some(kafka) = &self.kafka else { return };
        kafka.stop_collecting();
        let records_left = kafka.stop_publishing(patience);
        if !self.kafka_is_behind() {
            return;
        }
        let left = match records_left {
            Some(records) => crate::render::count(records, "record"),
            None => crate::render::bytes(kafka.status().lag_bytes),
        };
        tracing::warn!(
            "Kafka has not confirmed {left}; the next run on this data folder publishes what is left"
        );
    }
}

impl callbook_daemon::Core for Core {
    fn recorder(&self) -> &Recorder {
        &self.recorder
    }

    fn forwarder(&self) -> Option<&Forwarder> {
        self.forwarder.as_ref()
    }

    fn watch_status(&self) -> Option<callbook_watch::Status> {
        self.watching.as_ref().map(Watching::status)
    }

    fn postgres_status(&self) -> Option<serde_json::Value> {
        #[cfg(feature = "postgres")]
        if let Some(postgres) = &self.postgres {
            return serde_json::to_value(postgres.status()).ok();
        }
        None
    }

    fn kafka_status(&self) -> Option<serde_json::Value> {
        #[cfg(feature = "kafka")]
        if let Some(kafka) = &self.kafka {
            return serde_json::to_value(kafka.status()).ok();
        }
        None
    }
}

fn start_recorder(config: &Config, holder: Holder) -> Result<Recorder> {
    let error = match Recorder::start(config.recorder.clone(), &holder.description()) {
        Ok(recorder) => return Ok(recorder),
        Err(error) => error,
    };
    if holder == Holder::Record && holder::is_locked_by_daemon(&error) {
        bail!("{error}; `callbook send` gives messages to it");
    }
    Err(error.into())
}

/// Stops the recorder if forwarding cannot start.
fn start_forwarder(config: &Config, recorder: &Recorder) -> Result<Option<Forwarder>> {
    let Some(settings) = &config.forward else { return Ok(None) };
    let started = settings.endpoint().and_then(|endpoint| {
        Forwarder::start(endpoint, recorder.journal()).map_err(anyhow::Error::msg)
    });
    started.map(Some).map_err(|cause| give_up(recorder, cause))
}

/// Stops the recorder if the output cannot start.
#[cfg(feature = "postgres")]
fn start_postgres(
    config: &Config,
    recorder: &Recorder,
) -> Result<Option<callbook_postgres::Postgres>> {
    let Some(settings) = &config.postgres else { return Ok(None) };
    let rules = std::sync::Arc::clone(&config.rules);
    match callbook_postgres::Postgres::start(settings.output.clone(), rules, recorder.journal()) {
        Ok(postgres) => Ok(Some(postgres)),
        Err(cause) => Err(give_up(recorder, anyhow!("cannot start loading PostgreSQL: {cause}"))),
    }
}

/// Stops the recorder, since something beside it cannot start.
fn give_up(recorder: &Recorder, cause: anyhow::Error) -> anyhow::Error {
    if let Err(error) = recorder.stop() {
        tracing::error!("{error}");
    }
    cause
}

/// Watching has no end, so only the daemon does it. Stops the recorder if it cannot start.
fn start_watching(
    config: &Config,
    recorder: &Recorder,
    holder: Holder,
) -> Result<Option<Watching>> {
    if holder != Holder::Serve || config.watch.watches.is_empty() {
        return Ok(None);
    }
    match Watching::start(config.watch.clone(), recorder.journal()) {
        Ok(watching) => Ok(Some(watching)),
        Err(cause) => Err(give_up(recorder, anyhow!("cannot start watching: {cause}"))),
    }
}

/// Stops the recorder if Kafka cannot start.
#[cfg(feature = "kafka")]
fn start_kafka(
    config: &Config,
    recorder: &Recorder,
    holder: Holder,
) -> Result<Option<callbook_kafka::Kafka>> {
    let Some(mut settings) = config.kafka.clone() else { return Ok(None) };
    // Collecting has no end, so only the daemon does it.
    if holder != Holder::Serve {
        settings.collect = None;
    }
    match callbook_kafka::Kafka::start(settings, recorder.journal()) {
        Ok(kafka) => Ok(Some(kafka)),
        Err(refusal) => Err(give_up(recorder, refusal.into())),
    }
}
