//! `/metrics`. Counts are read from the status when they are asked for, so they cost senders nothing.

use anyhow::Result;
use callbook_recorder::{Journal, Tally};
use prometheus::{
    Histogram, HistogramOpts, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry,
    TextEncoder,
};

use crate::Daemon;
use crate::control::Status;

/// Each bucket is twice as wide as the one before, so the last ends at about 8 seconds.
const FIRST_BUCKET_SECS: f64 = 0.000_125;
const BUCKETS: usize = 17;

pub struct Latencies {
    sync: Histogram,
    pub ack: Histogram,
}

impl Latencies {
    pub fn new() -> Result<Self> {
        let sync = histogram(
            "callbook_sync_duration_seconds",
            "Time to write and sync one group of batches to the journal.",
        )?;
        let ack = histogram(
            "callbook_ack_duration_seconds",
            "Time from a batch being received to its being synced.",
        )?;
        Ok(Self { sync, ack })
    }

    pub fn observe_syncs_of(&self, journal: &Journal) {
        let sync = self.sync.clone();
        journal.observe_syncs(Box::new(move |took| sync.observe(took.as_secs_f64())));
    }
}

fn histogram(name: &str, help: &str) -> Result<Histogram> {
    let buckets = prometheus::exponential_buckets(FIRST_BUCKET_SECS, 2.0, BUCKETS)?;
    let options = HistogramOpts::new(name, help).buckets(buckets);
    Ok(Histogram::with_opts(options)?)
}

/// The metrics of one answer. Each name gets the prefix `callbook_`.
struct Metrics {
    registry: Registry,
}

impl Metrics {
    fn counter(&self, name: &str, help: &str, value: u64) -> Result<()> {
        let counter = IntCounter::with_opts(options(name, help))?;
        counter.inc_by(value);
        self.registry.register(Box::new(counter))?;
        Ok(())
    }

    fn gauge(&self, name: &str, help: &str, value: u64) -> Result<()> {
        let gauge = IntGauge::with_opts(options(name, help))?;
        gauge.set(value.cast_signed());
        self.registry.register(Box::new(gauge))?;
        Ok(())
    }

    /// A counter for each value of `label`, which the caller fills in.
    fn counters_by(&self, label: &str, name: &str, help: &str) -> Result<IntCounterVec> {
        let counters = IntCounterVec::new(options(name, help), &[label])?;
        self.registry.register(Box::new(counters.clone()))?;
        Ok(counters)
    }

    /// A gauge for each value of `label`, which the caller fills in.
    fn gauges_by(&self, label: &str, name: &str, help: &str) -> Result<IntGaugeVec> {
        let gauges = IntGaugeVec::new(options(name, help), &[label])?;
        self.registry.register(Box::new(gauges.clone()))?;
        Ok(gauges)
    }
}

fn options(name: &str, help: &str) -> Opts {
    Opts::new(format!("callbook_{name}"), help)
}

pub fn text(daemon: &Daemon) -> Result<String> {
    let status = daemon.status();
    let metrics = Metrics { registry: Registry::new() };
    add_messages(&metrics, &status.recorder.messages)?;
    add_streams(&metrics, &status)?;
    add_outputs(&metrics, &status)?;
    add_health(&metrics, &status)?;
    add_limits(&metrics, &status)?;
    if let Some(kafka) = &status.kafka {
        add_kafka(&metrics, kafka)?;
    }
    if let Some(postgres) = &status.postgres {
        add_postgres(&metrics, postgres)?;
    }
    if let Some(forward) = &status.forward {
        add_forward(&metrics, forward)?;
    }
    if let Some(watch) = &status.watch {
        add_watch(&metrics, watch)?;
    }
    metrics.registry.register(Box::new(daemon.latencies.sync.clone()))?;
    metrics.registry.register(Box::new(daemon.latencies.ack.clone()))?;
    Ok(TextEncoder::new().encode_to_string(&metrics.registry.gather())?)
}

fn add_messages(metrics: &Metrics, messages: &Tally) -> Result<()> {
    metrics.counter(
        "messages_received_total",
        "Messages that were received and synced, whatever became of them.",
        messages.total(),
    )?;
    let stored =
        metrics.counters_by("kind", "records_stored_total", "Messages that were stored.")?;
    stored.with_label_values(&["edr"]).inc_by(messages.edrs);
    stored.with_label_values(&["trace"]).inc_by(messages.traces);
    metrics.counter(
        "messages_rejected_total",
        "Messages that were refused, and kept in rejected/.",
        messages.rejected,
    )?;
    metrics.counter(
        "messages_filtered_total",
        "Traces that were below their component's level.",
        messages.filtered,
    )
}

fn add_streams(metrics: &Metrics, status: &Status) -> Result<()> {
    let sealed_files =
        metrics.counters_by("stream", "files_sealed_total", "EDR files that were sealed.")?;
    let sealed_records = metrics.counters_by(
        "stream",
        "records_sealed_total",
        "EDRs in the files that were sealed.",
    )?;
    let open_records =
        metrics.gauges_by("stream", "open_file_records", "EDRs in the file in progress.")?;
    for (name, stream) in &status.recorder.streams {
        sealed_files.with_label_values(&[name]).inc_by(stream.sealed_files);
        sealed_records.with_label_values(&[name]).inc_by(stream.sealed_records);
        open_records.with_label_values(&[name]).set(stream.open_records.cast_signed());
    }
    Ok(())
}

fn add_outputs(metrics: &Metrics, status: &Status) -> Result<()> {
    let lag = metrics.gauges_by(
        "output",
        "output_lag_bytes",
        "How much of the journal is kept for an output.",
    )?;
    let stalled = metrics.gauges_by(
        "output",
        "output_stalled",
        "1 while an output has a fault that it is waiting out.",
    )?;
    for (name, output) in &status.recorder.outputs {
        lag.with_label_values(&[name]).set(output.lag_bytes.cast_signed());
        stalled.with_label_values(&[name]).set(i64::from(output.error.is_some()));
    }
    Ok(())
}

fn add_health(metrics: &Metrics, status: &Status) -> Result<()> {
    let recorder = &status.recorder;
    let is_storing = recorder.error.is_none();
    metrics.gauge("storing", "1 while messages can be stored.", u64::from(is_storing))?;
    metrics.gauge("journal_size_bytes", "The size of the journal.", recorder.journal_bytes)?;
    metrics.counter(
        "journal_damage_total",
        "Stretches of the journal that were found damaged or missing.",
        recorder.damaged,
    )?;
    metrics.gauge(
        "connections",
        "Open TCP and socket connections of senders.",
        status.connections as u64,
    )?;
    metrics.gauge("producers", "Producer ids that have a count.", recorder.producers as u64)?;
    metrics.gauge(
        "warnings",
        "Things in the status that a person should look at, although recording goes on.",
        recorder.warnings.len() as u64,
    )
}

fn add_limits(metrics: &Metrics, status: &Status) -> Result<()> {
    let used = metrics.gauges_by("limit", "limit_used", "How much of a limit is in use.")?;
    let most = metrics.gauges_by("limit", "limit_max", "How much of it there is.")?;
    for (name, limit) in &status.limits {
        used.with_label_values(&[name]).set(limit.used as i64);
        most.with_label_values(&[name]).set(limit.limit as i64);
    }
    Ok(())
}

fn add_forward(metrics: &Metrics, forward: &callbook_forward::Status) -> Result<()> {
    metrics.counter(
        "forward_records_total",
        "Records that the centre has confirmed.",
        forward.forwarded,
    )?;
    metrics.counter(
        "forward_refused_total",
        "Records that could not be forwarded, and are kept in rejected/.",
        forward.refused,
    )?;
    metrics.gauge(
        "forward_connected",
        "1 while the centre is taking records.",
        u64::from(forward.connected),
    )?;
    metrics.gauge(
        "forward_needs_adoption",
        "1 while forwarding waits for `callbook adopt --forward`.",
        u64::from(forward.needs_adoption),
    )
}

fn add_postgres(metrics: &Metrics, postgres: &serde_json::Value) -> Result<()> {
    let number = |member: &str| postgres[member].as_u64().unwrap_or(0);
    for (member, help) in [
        ("loaded", "Records that PostgreSQL has confirmed."),
        ("escaped", "Those with a value that keeps its EDR spelling."),
        ("refused", "Records that PostgreSQL would not take, and that are kept in rejected/."),
        ("refused_calls", "Times that it would not take the row of a call."),
    ] {
        metrics.counter(&format!("postgres_{member}_total"), help, number(member))?;
    }
    let is_connected = u64::from(postgres["connected"] == true);
    metrics.gauge("postgres_connected", "1 while PostgreSQL can be used.", is_connected)?;
    let help = "Loaded records whose calls' rows are not yet up to date.";
    metrics.gauge("postgres_pending_records", help, number("pending"))?;
    metrics.gauge("postgres_gaps", "Rows of callbook_gap that wait for a person.", number("gaps"))
}

fn add_watch(metrics: &Metrics, watch: &callbook_watch::Status) -> Result<()> {
    let is_stalled = u64::from(watch.error.is_some());
    metrics.gauge("watch_stalled", "1 while a watched folder cannot be looked at.", is_stalled)?;
    metrics.gauge("watch_files", "Files in the watched folders.", watch.files)?;
    metrics.gauge(
        "watch_waiting_files",
        "Those with bytes that are not yet stored.",
        watch.waiting_files,
    )?;
    metrics.gauge("watch_waiting_bytes", "Those bytes.", watch.waiting_bytes)?;
    metrics.gauge(
        "watch_oldest_waiting_seconds",
        "How long ago the oldest file with unread bytes was written.",
        watch.oldest_waiting_secs,
    )?;
    metrics.gauge(
        "watch_faulty_files",
        "Files that a person should look at.",
        watch.faulty_files,
    )?;
    metrics.counter(
        "watch_vanished_files_total",
        "Files that went before they were read.",
        watch.vanished_files,
    )?;
    metrics.counter(
        "watch_deleted_files_total",
        "Files that were deleted once their records were safe.",
        watch.deleted_files,
    )?;
    metrics.counter(
        "watch_moved_files_total",
        "Files that were moved once their records were safe.",
        watch.moved_files,
    )
}

fn add_kafka(metrics: &Metrics, kafka: &serde_json::Value) -> Result<()> {
    let number = |member: &str| kafka[member].as_u64().unwrap_or(0);
    let counter = |member: &str, help: &str| {
        metrics.counter(&format!("kafka_{member}_total"), help, number(member))
    };
    counter("published", "Records that Kafka has confirmed.")?;
    counter("too_large", "Records that were too large for Kafka.")?;
    counter("missed", "Records that were skipped because Kafka's backlog was full.")?;
    counter("collected", "Messages that were collected from Kafka.")?;
    counter("repeats", "Collected messages that were dropped as repeats.")?;
    counter("deleted", "Messages that the broker deleted before they were collected.")?;
    counter(
        "rereads",
        "Times that a partition was read again, as its topic was made again or cut.",
    )?;
    metrics.gauge(
        "kafka_collector_lag_messages",
        "Messages that wait in this collector's partitions, as last seen.",
        number("collector_lag_messages"),
    )?;
    let is_stalled = kafka["collector_error"].is_string();
    metrics.gauge(
        "kafka_collector_stalled",
        "1 while the collector has a fault that it is waiting out.",
        u64::from(is_stalled),
    )
}
