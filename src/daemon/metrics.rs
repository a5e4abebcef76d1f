//! `/metrics`. Counts are read from the status when they are asked for, so they cost senders nothing.

use anyhow::Result;
use callbook_recorder::Journal;
use prometheus::{
    Histogram, HistogramOpts, IntCounterVec, IntGaugeVec, Opts, Registry, TextEncoder,
};

use super::Daemon;

pub struct Latencies {
    sync: Histogram,
    pub ack: Histogram,
}

impl Latencies {
    pub fn new() -> Result<Self> {
        let histogram = |name: &str, help: &str| {
            Histogram::with_opts(
                HistogramOpts::new(name, help)
                    .buckets(prometheus::exponential_buckets(0.000_125, 2.0, 17)?),
            )
        };
        Ok(Self {
            sync: histogram(
                "callbook_sync_duration_seconds",
                "Time to write and sync one group of batches to the journal.",
            )?,
            ack: histogram(
                "callbook_ack_duration_seconds",
                "Time from a batch being received to its being synced.",
            )?,
        })
    }

    pub fn observe_syncs_of(&self, journal: &Journal) {
        let sync = self.sync.clone();
        journal.observe_syncs(Box::new(move |took| sync.observe(took.as_secs_f64())));
    }
}

struct Metrics(Registry);

impl Metrics {
    /// A counter if its name ends in `_total`, and otherwise a gauge. With no label it has one value.
    fn add<'a>(
        &self,
        name: &str,
        help: &str,
        label: Option<&str>,
        values: impl IntoIterator<Item = (&'a str, u64)>,
    ) -> Result<()> {
        let options = Opts::new(format!("callbook_{name}"), help);
        let label_names = label.as_slice();
        if name.ends_with("_total") {
            let counter = IntCounterVec::new(options, label_names)?;
            for (label_value, number) in values {
                counter.with_label_values(&[label_value][..label_names.len()]).inc_by(number);
            }
            self.0.register(Box::new(counter))?;
        } else {
            let gauge = IntGaugeVec::new(options, label_names)?;
            for (label_value, number) in values {
                let series = gauge.with_label_values(&[label_value][..label_names.len()]);
                series.set(number.cast_signed());
            }
            self.0.register(Box::new(gauge))?;
        }
        Ok(())
    }

    fn one(&self, name: &str, help: &str, value: u64) -> Result<()> {
        self.add(name, help, None, [("", value)])
    }
}

pub fn text(daemon: &Daemon) -> Result<String> {
    let status = daemon.status();
    let recorder = &status.recorder;
    let messages = recorder.messages;
    let metrics = Metrics(Registry::new());
    metrics.one(
        "messages_received_total",
        "Messages that were received and synced, whatever became of them.",
        messages.total(),
    )?;
    metrics.add(
        "records_stored_total",
        "Messages that were stored.",
        Some("kind"),
        [("edr", messages.edrs), ("trace", messages.traces)],
    )?;
    metrics.one(
        "messages_rejected_total",
        "Messages that were refused, and kept in rejected/.",
        messages.rejected,
    )?;
    metrics.one(
        "messages_filtered_total",
        "Traces that were below their component's level.",
        messages.filtered,
    )?;
    let streams = |value: fn(&callbook_recorder::StreamStatus) -> u64| {
        recorder.streams.iter().map(move |(name, stream)| (name.as_str(), value(stream)))
    };
    metrics.add(
        "files_sealed_total",
        "EDR files that were sealed.",
        Some("stream"),
        streams(|stream| stream.sealed_files),
    )?;
    metrics.add(
        "records_sealed_total",
        "EDRs in the files that were sealed.",
        Some("stream"),
        streams(|stream| stream.sealed_records),
    )?;
    metrics.add(
        "open_file_records",
        "EDRs in the file in progress.",
        Some("stream"),
        streams(|stream| stream.open_records),
    )?;
    let outputs = |value: fn(&callbook_recorder::OutputStatus) -> u64| {
        recorder.outputs.iter().map(move |(name, output)| (name.as_str(), value(output)))
    };
    metrics.add(
        "output_lag_bytes",
        "How much of the journal is kept for an output.",
        Some("output"),
        outputs(|output| output.lag_bytes),
    )?;
    metrics.add(
        "output_stalled",
        "1 while an output has a fault that it is waiting out.",
        Some("output"),
        outputs(|output| output.error.is_some().into()),
    )?;
    metrics.one("storing", "1 while messages can be stored.", recorder.error.is_none().into())?;
    metrics.one("journal_size_bytes", "The size of the journal.", recorder.journal_bytes)?;
    metrics.one(
        "journal_damage_total",
        "Stretches of the journal that were found damaged or missing.",
        recorder.damaged,
    )?;
    metrics.one(
        "connections",
        "Open TCP and socket connections of senders.",
        status.connections as u64,
    )?;
    metrics.one("producers", "Producer ids that have a count.", recorder.producers as u64)?;
    metrics.one(
        "warnings",
        "Things in the status that a person should look at, although recording goes on.",
        recorder.warnings.len() as u64,
    )?;
    let used = status.limits.iter().map(|(name, limit)| (*name, limit.used as u64));
    metrics.add("limit_used", "How much of a limit is in use.", Some("limit"), used)?;
    let most = status.limits.iter().map(|(name, limit)| (*name, limit.limit as u64));
    metrics.add("limit_max", "How much of it there is.", Some("limit"), most)?;
    if let Some(kafka) = &status.kafka {
        add_kafka(&metrics, kafka)?;
    }
    metrics.0.register(Box::new(daemon.latencies.sync.clone()))?;
    metrics.0.register(Box::new(daemon.latencies.ack.clone()))?;
    Ok(TextEncoder::new().encode_to_string(&metrics.0.gather())?)
}

fn add_kafka(metrics: &Metrics, kafka: &serde_json::Value) -> Result<()> {
    let number = |name: &str| kafka[name].as_u64().unwrap_or(0);
    for (name, help) in [
        ("published", "Records that Kafka has confirmed."),
        ("too_large", "Records that were too large for Kafka."),
        ("missed", "Records that were skipped because Kafka's backlog was full."),
        ("collected", "Messages that were collected from Kafka."),
        ("repeats", "Collected messages that were dropped as repeats."),
        ("deleted", "Messages that the broker deleted before they were collected."),
        ("rereads", "Times that a partition was read again, as its topic was made again or cut."),
    ] {
        metrics.one(&format!("kafka_{name}_total"), help, number(name))?;
    }
    metrics.one(
        "kafka_collector_lag_messages",
        "Messages that wait in this collector's partitions, as last seen.",
        number("collector_lag_messages"),
    )?;
    metrics.one(
        "kafka_collector_stalled",
        "1 while the collector has a fault that it is waiting out.",
        kafka["collector_error"].is_string().into(),
    )
}
