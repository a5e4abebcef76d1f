//! Serves the web page from the daemon, and tells it what the daemon is doing.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use axum::Router;
use callbook_calls::Rules;
use callbook_daemon::Daemon;
use callbook_daemon::control::Status;
use callbook_query::render::{self, count, grouped};
use callbook_query::{Folders, Settings, indexing};
use callbook_web::status::{self as shown, Fact, Rejection, Stream};
use jiff::tz::TimeZone;
use serde_json::Value;

/// The daemon's own folders. This starts the thread that keeps their catalogue current.
pub fn folders(
    daemon: &Arc<Daemon>,
    paths: Vec<PathBuf>,
    zone: TimeZone,
    index_dir: Option<PathBuf>,
    rules: Arc<Rules>,
) -> io::Result<Folders> {
    let settings = Settings { zone, index_dir, rules, ..Settings::default() };
    let folders = Folders { paths, settings, is_recording: true, ..Folders::default() };
    let of_indexer = Arc::clone(daemon);
    indexing::keep_current(&folders, move || of_indexer.is_busy())?;
    Ok(folders)
}

pub fn routes(daemon: &Arc<Daemon>, folders: Folders) -> Router {
    let shown = Arc::new(ShownDaemon(Arc::clone(daemon)));
    callbook_web::routes(folders, Some(shown))
}

/// The daemon, as the page sees it.
struct ShownDaemon(Arc<Daemon>);

impl shown::Daemon for ShownDaemon {
    fn status(&self) -> shown::Status {
        let status = self.0.status();
        let kafka = status.kafka.as_ref().unwrap_or(&Value::Null);
        let mut shown = shown::Status {
            failures: failures(&status, kafka),
            warnings: status.recorder.warnings.clone(),
            facts: facts(&status, kafka),
            ..shown::Status::default()
        };
        for (name, stream) in status.recorder.streams {
            shown.streams.push(Stream {
                name,
                open_file: stream.open_file,
                open_records: stream.open_records,
                sealed_files: stream.sealed_files,
            });
        }
        for rejected in status.recorder.recent_rejections {
            shown.rejections.push(Rejection {
                time: rejected.time,
                source: rejected.source,
                reason: rejected.error,
            });
        }
        shown
    }
}

fn failures(status: &Status, kafka: &Value) -> Vec<String> {
    let recorder = &status.recorder;
    let mut failures = Vec::new();
    if let Some(error) = &recorder.error {
        failures.push(format!("Nothing can be stored: {error}"));
    }
    if recorder.damaged > 0 {
        let sentence = "The journal was damaged. See the daemon's log, and its damaged/ folder.";
        failures.push(sentence.to_owned());
    }
    for (name, output) in &recorder.outputs {
        if let Some(error) = &output.error {
            failures.push(format!("The {name} output is waiting: {error}"));
        }
    }
    if let Some(error) = kafka["collector_error"].as_str() {
        failures.push(format!("The Kafka collector is waiting: {error}"));
    }
    let deleted = kafka["deleted"].as_u64().unwrap_or(0);
    if deleted > 0 {
        let messages = count(deleted, "message");
        failures.push(format!(
            "Kafka deleted {messages} that had not been collected. See the daemon's log."
        ));
    }
    if let Some(watch) = &status.watch {
        add_watch_failures(watch, &mut failures);
    }
    failures
}

fn add_watch_failures(watch: &callbook_watch::Status, failures: &mut Vec<String>) {
    if let Some(error) = &watch.error {
        failures.push(format!("Watching is held up: {error}"));
    }
    if watch.vanished_files > 0 {
        let files = count(watch.vanished_files, "watched file");
        failures.push(format!("{files} went before being read. See the daemon's log."));
    }
    for file in &watch.faulty {
        failures.push(format!("{}: {}", file.file, file.cause));
    }
}

fn facts(status: &Status, kafka: &Value) -> Vec<Fact> {
    let recorder = &status.recorder;
    let kafka_lag = match recorder.outputs.get("kafka") {
        Some(output) => render::bytes(output.lag_bytes),
        None => "off".to_owned(),
    };
    let mut facts = vec![
        Fact { name: "Rate", value: format!("{} a second", grouped(status.messages_per_sec)) },
        Fact { name: "EDRs", value: grouped(recorder.messages.edrs) },
        Fact { name: "Traces", value: grouped(recorder.messages.traces) },
        Fact { name: "Below their level", value: grouped(recorder.messages.filtered) },
        Fact { name: "Rejected", value: grouped(recorder.messages.rejected) },
        Fact { name: "Connections", value: grouped(status.connections as u64) },
        Fact { name: "Journal", value: render::bytes(recorder.journal_bytes) },
        Fact { name: "Kafka lag", value: kafka_lag },
    ];
    if let Some(lag) = kafka["collector_lag_messages"].as_u64() {
        facts.push(Fact { name: "Collector lag", value: count(lag, "message") });
    }
    if let Some(watch) = &status.watch {
        facts.push(Fact { name: "Watched files", value: grouped(watch.files) });
        facts.push(Fact { name: "Waiting to be read", value: render::bytes(watch.waiting_bytes) });
    }
    if let Some(forward) = &status.forward {
        let lag_bytes = recorder.outputs.get("forward").map_or(0, |output| output.lag_bytes);
        facts.push(Fact { name: "Forwarded", value: grouped(forward.forwarded) });
        facts.push(Fact { name: "Forwarding lag", value: render::bytes(lag_bytes) });
    }
    if let Some(output) = recorder.outputs.get("postgres") {
        facts.push(Fact { name: "PostgreSQL lag", value: render::bytes(output.lag_bytes) });
    }
    facts.push(Fact { name: "Up", value: render::duration(status.uptime_secs * 1000) });
    facts
}
