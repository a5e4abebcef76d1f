//! `callbook record`

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail};
use callbook_recorder::journal::Session;
use callbook_recorder::{Intake, Journal, Settings, Status, Window};

use super::messages::{Inputs, Place, Sink, report_rejection};
use crate::cli::write::Record;
use crate::config::Config;
use crate::daemon::Core;
use crate::render::count;
use crate::terminal::{self, Exit, Output};

/// With no operator to mend it, a disk that fails for this long ends the command.
const PATIENCE: Duration = Duration::from_secs(5);
const BATCH_BYTES: usize = 1 << 20;

struct Recording {
    journal: Arc<Journal>,
    intake: Intake,
    window: Window,
    session: Option<Session>,
    /// Messages that an earlier run of this producer recorded.
    to_skip: u64,
    rejected: u64,
}

pub fn run(args: &Record, out: &mut Output) -> Result<Exit> {
    let mut config = Config::load_for_writing(&args.setup)?;
    config.recorder.is_daemon = false;
    let (mut inputs, stream) =
        (Inputs::open(&args.messages.files)?, args.messages.stream.as_deref());
    let tag = args.messages.producer.is_some().then(|| inputs.tag(stream)).transpose()?;
    terminal::start_log(false);
    let core = Arc::new(Core::start(&config, "record", false)?);
    let interrupted = Arc::clone(&core);
    crate::signals::on_interrupt(move || match interrupted.stop(Duration::ZERO) {
        Ok(()) => terminal::say("interrupted; what was read so far is sealed"),
        Err(error) => terminal::say(format_args!("{error:#}")),
    })?;

    let journal = Arc::clone(core.recorder.journal());
    let mut recording = Recording {
        intake: Intake::new(&journal),
        journal,
        window: Window::default(),
        session: None,
        to_skip: 0,
        rejected: 0,
    };
    let recorded = recording.begin(args, tag.as_deref()).and_then(|skipped| {
        let all_read = inputs.read(&mut recording)?;
        recording.wait(Window::wait_until_synced)?;
        Ok((skipped, all_read))
    });
    let stopped = core.stop(config.kafka_wait);
    let status = recording.journal.status();
    let (skipped, all_read) = recorded.map_err(|error| match status.messages.total() {
        0 => error,
        stored => anyhow!("{error:#} (after {} had been stored)", count(stored, "message")),
    })?;
    print_summary(&status, skipped, &config.recorder, out)?;
    stopped?;
    Ok(match () {
        () if !all_read || core.kafka_is_behind() => Exit::Incomplete,
        () if status.messages.rejected > 0 || status.new_orphans > 0 => Exit::Findings,
        () => Exit::Done,
    })
}

impl Recording {
    /// Returns how many messages an earlier run has recorded.
    fn begin(&mut self, args: &Record, tag: Option<&str>) -> Result<u64> {
        args.messages
            .stream
            .as_deref()
            .map(|stream| self.intake.set_default_stream(stream))
            .transpose()?;
        let Some(producer) = &args.messages.producer else { return Ok(0) };
        let (answer, answered) = std::sync::mpsc::sync_channel(1);
        self.journal.greet(producer, tag, None, move |greeting| drop(answer.send(greeting)));
        let greeting = loop {
            match answered.recv_timeout(PATIENCE) {
                Ok(greeting) => {
                    break greeting.map_err(|error| anyhow!("--producer {producer}: {error}"))?;
                }
                Err(_) => self.journal.failure().map_or(Ok(()), Err)?,
            }
        };
        self.to_skip = self.session.insert(greeting.session).next();
        Ok(self.to_skip)
    }

    fn skips(&mut self) -> bool {
        let skips = self.to_skip > 0;
        self.to_skip -= u64::from(skips);
        skips
    }

    fn count_rejection(&mut self, place: Place<'_>, cause: &dyn std::fmt::Display) -> Result<()> {
        report_rejection(self.rejected, &place, cause);
        self.rejected += 1;
        if self.intake.batch().bytes() > BATCH_BYTES { self.pause() } else { Ok(()) }
    }

    fn wait(
        &self,
        until: impl Fn(&Window, Duration) -> Result<bool, callbook_recorder::Error>,
    ) -> Result<()> {
        let mut working_at = Instant::now();
        while !until(&self.window, PATIENCE / 20)? {
            match self.journal.failure() {
                None => working_at = Instant::now(),
                Some(error) if working_at.elapsed() > PATIENCE => bail!(error),
                Some(_) => {}
            }
        }
        Ok(())
    }
}

impl Sink for Recording {
    fn message(&mut self, bytes: &[u8], _: bool, place: Place<'_>) -> Result<()> {
        if !self.skips()
            && let Err(fault) = self.intake.add(bytes)
        {
            self.intake.reject(bytes, &fault, &place);
            self.count_rejection(place, &fault)?;
        }
        Ok(())
    }

    fn fragment(&mut self, bytes: &[u8], cause: String, place: Place<'_>) -> Result<()> {
        if !self.skips() {
            self.intake.reject_part(bytes, &cause, &place);
            self.count_rejection(place, &cause)?;
        }
        Ok(())
    }

    fn pause(&mut self) -> Result<()> {
        let batch = self.intake.take();
        if batch.tally().total() == 0 {
            return Ok(());
        }
        self.intake.reserve(batch.bytes().min(BATCH_BYTES) * 9 / 8);
        self.wait(Window::wait_for_room)?;
        match &mut self.session {
            Some(session) => self.journal.submit_as(session, batch, self.window.completion()),
            None => self.journal.submit(batch, self.window.completion()),
        }
        Ok(())
    }
}

fn print_summary(
    status: &Status,
    skipped: u64,
    settings: &Settings,
    out: &mut Output,
) -> Result<()> {
    let here = std::env::current_dir().unwrap_or_default();
    let short = |path: &Path| path.strip_prefix(&here).unwrap_or(path).display().to_string();
    let messages = &status.messages;
    let mut line =
        format!("Recorded {} and {}", count(messages.edrs, "EDR"), count(messages.traces, "trace"));
    line.extend(
        (messages.filtered > 0)
            .then(|| format!("; {} below their level", count(messages.filtered, "trace"))),
    );
    line.extend(
        (skipped > 0)
            .then(|| format!("; {} already recorded by this producer", count(skipped, "message"))),
    );
    out.line(format_args!("{line}."))?;
    for stream in status.streams.values() {
        let Some(last) = &stream.last_sealed else { continue };
        let place = match stream.sealed_files {
            1 => short(&stream.directory.join(last)),
            files => format!("{files} files, up to {}", short(&stream.directory.join(last))),
        };
        out.line(format_args!("  {} sealed in {place}", count(stream.sealed_records, "EDR")))?;
    }
    if messages.traces > 0 {
        out.line(format_args!(
            "  {} in {}",
            count(messages.traces, "trace"),
            short(&settings.trace.directory.join(&settings.hostname))
        ))?;
    }
    if messages.rejected > 0 {
        out.line(format_args!(
            "  {} rejected, and kept in {}",
            count(messages.rejected, "message"),
            short(&settings.rejected_dir())
        ))?;
    }
    Ok(())
}
