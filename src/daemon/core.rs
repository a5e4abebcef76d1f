//! The recorder with Kafka beside it, as both `serve` and `record` run them.

use std::time::Duration;

use anyhow::{Result, anyhow};
use callbook_recorder::{Error, Recorder};

use crate::config::Config;

pub struct Core {
    pub recorder: Recorder,
    #[cfg(feature = "kafka")]
    kafka: Option<callbook_kafka::Kafka>,
    /// Held while stopping, so that a second caller waits for the first.
    stopping: parking_lot::Mutex<()>,
}

impl Core {
    #[cfg_attr(not(feature = "kafka"), expect(unused_variables))]
    pub fn start(config: &Config, command: &str, collects: bool) -> Result<Self> {
        let holder = prepare_process(config, command)?;
        let recorder =
            Recorder::start(config.recorder.clone(), &holder).map_err(|error| match &error {
                Error::Locked { holder, .. } if command == "record" && holder.contains("serve") => {
                    anyhow!("{error}; `callbook send` gives messages to it")
                }
                _ => error.into(),
            })?;
        #[cfg(feature = "kafka")]
        let kafka = start_kafka(config, &recorder, collects)?;
        Ok(Self {
            recorder,
            #[cfg(feature = "kafka")]
            kafka,
            stopping: Default::default(),
        })
    }

    /// Kafka's counts, where it is on.
    pub fn kafka_status(&self) -> Option<serde_json::Value> {
        #[cfg(feature = "kafka")]
        return self.kafka.as_ref().and_then(|kafka| serde_json::to_value(kafka.status()).ok());
        #[cfg(not(feature = "kafka"))]
        None
    }

    pub fn kafka_is_behind(&self) -> bool {
        #[cfg(feature = "kafka")]
        if self.recorder.journal().settings().has_output(callbook_kafka::OUTPUT.name) {
            return self.recorder.journal().lag_bytes(callbook_kafka::OUTPUT) > 0;
        }
        false
    }

    /// Seals everything, and gives Kafka up to `kafka_patience` to confirm it.
    #[cfg_attr(not(feature = "kafka"), expect(unused_variables))]
    pub fn stop(&self, kafka_patience: Duration) -> Result<()> {
        let _stopping = self.stopping.lock();
        #[cfg(feature = "kafka")]
        if let Some(kafka) = &self.kafka {
            kafka.stop_collecting();
            let left = kafka.stop_publishing(kafka_patience);
            if self.kafka_is_behind() {
                let left = match left {
                    Some(records) => crate::render::count(records, "record"),
                    None => crate::render::bytes(kafka.status().lag_bytes),
                };
                tracing::warn!(
                    "Kafka has not confirmed {left}; the next run on this data folder publishes what is left"
                );
            }
        }
        self.recorder.stop().map_err(|error| anyhow!("{error}; what was acknowledged is safe in the journal, and the next start writes it out"))
    }
}

/// Gets this process ready to write files, and returns what a second process is told about it.
pub fn prepare_process(config: &Config, command: &str) -> Result<String> {
    crate::platform::restrict_new_files(config.group_access);
    crate::platform::raise_open_file_limit();
    crate::signals::survive_file_size_limit()?;
    let machine = callbook_client::delivery::machine_name();
    Ok(format!("`callbook {command}`, process {} on {machine}", std::process::id()))
}

/// Stops the recorder if Kafka cannot start.
#[cfg(feature = "kafka")]
fn start_kafka(
    config: &Config,
    recorder: &Recorder,
    collects: bool,
) -> Result<Option<callbook_kafka::Kafka>> {
    let Some(mut settings) = config.kafka.clone() else { return Ok(None) };
    if !collects {
        settings.collect = None;
    }
    match callbook_kafka::Kafka::start(settings, recorder.journal()) {
        Ok(kafka) => Ok(Some(kafka)),
        Err(refusal) => {
            if let Err(error) = recorder.stop() {
                tracing::error!("{error}");
            }
            Err(refusal.into())
        }
    }
}
