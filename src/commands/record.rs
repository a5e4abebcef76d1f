//! `callbook record`

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail};
use callbook_daemon::Core as _;
use callbook_forward::Forwarder;
use callbook_recorder::journal::Session;
use callbook_recorder::{Intake, Journal, Settings, Status, Window};
use callbook_source::{LineBreaks, Place, Sink};

use super::messages::{Inputs, Outlet, report_rejection, report_warning};
use crate::cli::write::{Messages, Record};
use crate::config::Config;
use crate::daemon::{Core, Patience};
use crate::holder::Holder;
use crate::render::count;
use crate::signals;
use crate::terminal::{self, Exit, Output};

/// With no operator to mend it, a disk that fails for this long ends the command.
const PATIENCE: Duration = Duration::from_secs(5);
/// How often a wait looks whether the disk is failing.
const CHECK_INTERVAL: Duration = Duration::from_millis(250);
const BATCH_BYTES: usize = 1 << 20;

/// What came of reading the inputs.
struct Recorded {
    /// Messages that an earlier run of this producer recorded.
    skipped: u64,
    /// Every input was read to its end.
    is_whole: bool,
}

pub fn run(args: &Record, out: &mut Output) -> Result<Exit> {
    let mut config = Config::load_for_writing(&args.setup.config_flags())?;
    config.recorder.is_daemon = false;
    if config.postgres.is_some() {
        config.load_rules()?;
    }
    let mut inputs = Inputs::open(&args.messages)?;
    inputs.leave_out(&config.record_folders());
    let mut input_tag = None;
    if args.messages.producer.is_some() {
        input_tag = Some(inputs.tag(args.messages.stream.as_deref())?);
    }
    terminal::start_log(false);
    let core = Arc::new(Core::start(&config, Holder::Record)?);
    seal_on_interrupt(Arc::clone(&core))?;

    let journal = core.recorder.journal();
    let mut recording = Recording::new(journal);
    let recorded = recording.record(&inputs, &args.messages, input_tag.as_deref());
    // Whatever went wrong, what was stored is sealed before it is reported.
    let stopped = core.stop(Patience {
        kafka: config.kafka_wait,
        forward: config.forward.as_ref().map(|it| it.wait).unwrap_or_default(),
        postgres: config.postgres.as_ref().map(|it| it.wait).unwrap_or_default(),
        follows_progress: true,
    });
    let loading = core.postgres_status().unwrap_or_default();
    let counted = |member: &str| loading[member].as_u64().unwrap_or(0);
    let forwarding = core.forwarder.as_ref().map(Forwarder::status).unwrap_or_default();
    let status = journal.status();
    let stored = status.messages.total();
    let recorded = match recorded {
        Ok(recorded) => recorded,
        Err(error) if stored == 0 => return Err(error),
        Err(error) => bail!("{error:#} (after {} had been stored)", count(stored, "message")),
    };
    print_totals(&status, recorded.skipped, out)?;
    print_places(&status, &config.recorder, out)?;
    if forwarding.forwarded > 0 {
        let records = count(forwarding.forwarded, "record");
        out.line(format_args!("  {records} forwarded to {}", forwarding.to))?;
    }
    if let Some(database) = loading["database"].as_str() {
        let records = count(counted("loaded"), "record");
        out.line(format_args!("  {records} loaded into {database}"))?;
    }
    stopped?;

    let is_behind =
        core.kafka_is_behind() || core.forwarding_is_behind() || core.postgres_is_behind();
    let undelivered = forwarding.refused + counted("refused") + counted("refused_calls");
    if !recorded.is_whole || is_behind {
        Ok(Exit::Incomplete)
    } else if status.messages.rejected > 0 || status.new_orphans > 0 || undelivered > 0 {
        Ok(Exit::Findings)
    } else {
        Ok(Exit::Done)
    }
}

fn seal_on_interrupt(core: Arc<Core>) -> std::io::Result<()> {
    signals::on_interrupt(move || match core.stop(Patience::default()) {
        Ok(()) => terminal::say("interrupted; what was read so far is sealed"),
        Err(error) => terminal::say(format_args!("{error:#}")),
    })
}

/// Gathers the inputs' messages into batches, and submits those to the journal.
struct Recording {
    journal: Arc<Journal>,
    intake: Intake,
    /// The batches that are submitted, and not yet synced.
    window: Window,
    /// Only a run with `--producer` has one.
    session: Option<Session>,
    /// Messages still to come that an earlier run of this producer recorded.
    to_skip: u64,
    rejected: u64,
}

impl Recording {
    fn new(journal: &Arc<Journal>) -> Self {
        Self {
            journal: Arc::clone(journal),
            intake: Intake::new(journal),
            window: Window::default(),
            session: None,
            to_skip: 0,
            rejected: 0,
        }
    }

    /// Returns when every message is synced.
    fn record(
        &mut self,
        inputs: &Inputs,
        args: &Messages,
        input_tag: Option<&str>,
    ) -> Result<Recorded> {
        if let Some(stream) = &args.stream {
            self.intake.set_default_stream(stream)?;
        }
        if let Some(producer) = &args.producer {
            let session = self.start_session(producer, input_tag)?;
            self.to_skip = session.next();
            self.session = Some(session);
        }
        let skipped = self.to_skip;
        let is_whole = inputs.read(self)?;
        self.wait(Window::wait_until_synced)?;
        Ok(Recorded { skipped, is_whole })
    }

    fn start_session(&self, producer: &str, input_tag: Option<&str>) -> Result<Session> {
        let (answer, answered) = std::sync::mpsc::sync_channel(1);
        self.journal.greet(producer, input_tag, None, move |greeting| {
            // The wait below may have given up.
            answer.send(greeting).ok();
        });
        loop {
            if let Ok(greeting) = answered.recv_timeout(PATIENCE) {
                let greeting =
                    greeting.map_err(|error| anyhow!("--producer {producer}: {error}"))?;
                return Ok(greeting.session);
            }
            if let Some(error) = self.journal.failure() {
                return Err(error.into());
            }
        }
    }

    fn count_rejection(&mut self, place: Place<'_>, cause: &dyn std::fmt::Display) -> Result<()> {
        report_rejection(self.rejected, &place, cause);
        self.rejected += 1;
        // Each is kept with its reason, so a block of short bad lines makes a far larger batch.
        if self.intake.batch().bytes() > BATCH_BYTES {
            self.submit_batch()?;
        }
        Ok(())
    }

    fn submit_batch(&mut self) -> Result<()> {
        let batch = self.intake.take();
        if batch.tally().total() == 0 {
            return Ok(());
        }
        // The next batch is likely to be of much the same size.
        let expected_bytes = batch.bytes().min(BATCH_BYTES);
        self.intake.reserve(expected_bytes + expected_bytes / 8);
        self.wait(Window::wait_for_room)?;
        let completion = self.window.completion();
        match &mut self.session {
            Some(session) => self.journal.submit_as(session, batch, completion),
            None => self.journal.submit(batch, completion),
        }
        Ok(())
    }

    /// Repeats one of the window's timed waits until it succeeds, or the disk has failed too long.
    fn wait(
        &self,
        timed_wait: fn(&Window, Duration) -> Result<bool, callbook_recorder::Error>,
    ) -> Result<()> {
        let mut last_seen_working = Instant::now();
        while !timed_wait(&self.window, CHECK_INTERVAL)? {
            let Some(error) = self.journal.failure() else {
                last_seen_working = Instant::now();
                continue;
            };
            if last_seen_working.elapsed() > PATIENCE {
                return Err(error.into());
            }
        }
        Ok(())
    }
}

impl Sink for Recording {
    type Error = anyhow::Error;

    fn message(&mut self, bytes: &[u8], _: LineBreaks, place: Place<'_>) -> Result<()> {
        if self.to_skip > 0 {
            self.to_skip -= 1;
            return Ok(());
        }
        if let Err(fault) = self.intake.add(bytes) {
            self.intake.reject(bytes, &fault, &place);
            self.count_rejection(place, &fault)?;
        }
        Ok(())
    }

    fn fragment(&mut self, bytes: &[u8], cause: String, place: Place<'_>) -> Result<()> {
        if self.to_skip > 0 {
            self.to_skip -= 1;
            return Ok(());
        }
        self.intake.reject_part(bytes, &cause, &place);
        self.count_rejection(place, &cause)
    }

    fn warn(&mut self, place: &dyn std::fmt::Display, warning: &str) {
        report_warning(place, warning);
    }
}

impl Outlet for Recording {
    fn pause(&mut self) -> Result<()> {
        self.submit_batch()
    }
}

fn print_totals(status: &Status, skipped: u64, out: &mut Output) -> Result<()> {
    let messages = &status.messages;
    let edrs = count(messages.edrs, "EDR");
    let traces = count(messages.traces, "trace");
    let mut line = format!("Recorded {edrs} and {traces}");
    if messages.filtered > 0 {
        line += &format!("; {} below their level", count(messages.filtered, "trace"));
    }
    if skipped > 0 {
        line += &format!("; {} already recorded by this producer", count(skipped, "message"));
    }
    out.line(format_args!("{line}."))?;
    Ok(())
}

/// Says where the messages went.
fn print_places(status: &Status, settings: &Settings, out: &mut Output) -> Result<()> {
    for stream in status.streams.values() {
        let Some(last_name) = &stream.last_sealed else { continue };
        let edrs = count(stream.sealed_records, "EDR");
        let last = short_path(&stream.directory.join(last_name));
        match stream.sealed_files {
            1 => out.line(format_args!("  {edrs} sealed in {last}"))?,
            files => out.line(format_args!("  {edrs} sealed in {files} files, up to {last}"))?,
        }
    }
    if status.messages.traces > 0 && settings.writes_trace_files {
        let traces = count(status.messages.traces, "trace");
        let folder = short_path(&settings.trace.directory.join(&settings.hostname));
        out.line(format_args!("  {traces} in {folder}"))?;
    }
    if status.messages.rejected > 0 {
        let messages = count(status.messages.rejected, "message");
        let folder = short_path(&settings.rejected_dir());
        out.line(format_args!("  {messages} rejected, and kept in {folder}"))?;
    }
    Ok(())
}

/// The path from the working folder, if it lies within that.
fn short_path(path: &Path) -> String {
    let here = std::env::current_dir().unwrap_or_default();
    let short = path.strip_prefix(&here).unwrap_or(path);
    short.display().to_string()
}
