//! The running recorder: a thread for the journal and for each output, started and stopped in order.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::Duration;

use parking_lot::Mutex;

use crate::board::WatchedThread;
use crate::clock::SystemClock;
use crate::disk::{RealDisk, Store};
use crate::edr::{self, Lane};
use crate::error::{Error, Result};
use crate::file_output::{Adoption, FileOutput};
use crate::folders::Vacated;
use crate::journal::Journal;
use crate::logs::{LogOutput, RejectedLog, TraceLogs};
use crate::output::Output;
use crate::seal::Reason;
use crate::settings::{Levels, Settings};
use crate::survey::Survey;
use crate::worker::{OutputWorker, Worker};
use crate::{housekeeping, permissions, retention};

/// The start does not wait for an output once a call to its disk has lasted this long.
const START_PATIENCE: Duration = Duration::from_secs(2);

/// A recorder on the machine's own disk and clock.
pub struct Recorder {
    journal: Arc<Journal>,
    committing: Worker,
    lanes: Vec<OutputWorker<Lane>>,
    /// `None` if trace files are turned off.
    traces: Option<OutputWorker<LogOutput<TraceLogs>>>,
    rejected: OutputWorker<LogOutput<RejectedLog>>,
    trimming: Chore,
    tidying: Chore,
    is_stopped: Mutex<bool>,
}

/// A thread that works at intervals.
struct Chore {
    worker: Worker,
    /// Dropped to end it.
    keep_going: Mutex<Option<SyncSender<()>>>,
}

impl Recorder {
    /// Locks the data folder, recovers, and starts. `holder` tells a second process who has the lock.
    pub fn start(settings: Settings, holder: &str) -> Result<Self> {
        let recorder = Self::start_once(settings.clone(), holder)?;
        if recorder.journal.settings().output_folders() == settings.output_folders() {
            return Ok(recorder);
        }
        // Recovery has kept on files that are turned off, since the last run left records for them.
        tracing::info!("local files are turned off; first writing what the last run left for them");
        recorder.stop().map_err(|error| Error::UnfinishedFiles(error.to_string()))?;
        drop(recorder);
        let recorder = Self::start_once(settings.clone(), holder)?;
        if recorder.journal.settings().output_folders() != settings.output_folders() {
            let failure = recorder.journal.failure().map(|error| error.to_string());
            recorder.stop()?;
            return Err(Error::UnfinishedFiles(failure.unwrap_or("start again".to_owned())));
        }
        Ok(recorder)
    }

    fn start_once(settings: Settings, holder: &str) -> Result<Self> {
        let journal = open_journal(settings, holder)?;
        let survey = Survey::take(&journal)?;
        if let Some(refusal) = survey.refusal(journal.settings().is_daemon) {
            journal.home.leave_as_found();
            return Err(refusal);
        }
        Self::start_threads(journal, survey)
    }

    /// The same, whatever has become of the output folders. [`Recorder::adopt`] can then take them.
    pub fn start_for_adoption(settings: Settings, holder: &str) -> Result<Self> {
        let journal = open_journal(settings, holder)?;
        let survey = Survey::take(&journal)?;
        Self::start_threads(journal, survey)
    }

    fn start_threads(journal: Arc<Journal>, survey: Survey) -> Result<Self> {
        permissions::close_own_folders(&journal.settings());
        for vacated in &survey.vacated {
            vacated.tell_journal(&journal);
        }
        // A disk that is full now may not be later: the failure is logged, and the thread tries on.
        journal.commit_next().ok();
        journal.count_orphans();
        journal.look_for_undelivered();
        let groups = survey.lanes();
        if journal.is_established() {
            for vacated in survey.vacated {
                clear_vacated(&journal, vacated)?;
            }
        }
        let mut lanes = Vec::new();
        for (index, lane) in Lane::for_groups(&journal, groups).into_iter().enumerate() {
            let watched = watched(Some(Output::EDR), lane.folder_paths());
            lanes.push(OutputWorker::spawn(&journal, lane, index, watched)?);
        }
        let mut traces = None;
        if journal.settings().writes_trace_files {
            let output = LogOutput::new(&journal, TraceLogs::new(&journal));
            traces = Some(spawn_output(&journal, output)?);
        }
        let rejected = LogOutput::new(&journal, RejectedLog::new(&journal.settings()));
        let rejected = spawn_output(&journal, rejected)?;
        // Once we have started, a second node of our name must find our labels.
        if journal.is_established() {
            for lane in &lanes {
                wait_until_prepared(lane);
            }
            if let Some(traces) = &traces {
                wait_until_prepared(traces);
            }
        }
        let commit = Journal::commit_until_closed;
        Ok(Self {
            committing: Worker::spawn("journal", &journal, watched(None, Vec::new()), commit)?,
            trimming: Chore::spawn("housekeeping", &journal, housekeeping::trim_until)?,
            tidying: Chore::spawn("retention", &journal, housekeeping::tidy_files_until)?,
            journal,
            lanes,
            traces,
            rejected,
            is_stopped: Mutex::new(false),
        })
    }

    /// Where messages are submitted.
    pub fn journal(&self) -> &Arc<Journal> {
        &self.journal
    }

    /// Takes new limits and levels. Folders, the host name and the zone stay as they are.
    pub fn reload(&self, newer: &Settings) {
        self.journal.change_settings(|current| current.with_limits_of(newer));
    }

    /// Changes which traces are kept.
    pub fn change_levels(&self, change: impl FnOnce(&mut Levels)) {
        self.journal.change_settings(|current| {
            let mut settings = current.clone();
            change(&mut settings.levels);
            settings
        });
    }

    /// Seals the file in progress of one stream or of all, and returns the sealed paths. A lane
    /// that fails does not keep the others from sealing.
    pub fn rotate(&self, stream: Option<&str>) -> Result<Vec<PathBuf>> {
        let settings = self.journal.settings();
        let mut sealed = Vec::new();
        let mut result = Ok(());
        for lane in &self.lanes {
            if stream.is_some_and(|name| !lane.writes_to(&settings.stream(name).directory)) {
                continue;
            }
            let stream = stream.map(str::to_owned);
            match lane.ask(move |lane| lane.seal_now(stream.as_deref(), Reason::Rotate)) {
                Ok(paths) => sealed.extend(paths),
                Err(error) => result = result.and(Err(error)),
            }
        }
        result.map(|()| sealed)
    }

    /// Acts on a person's word where Callbook could not tell what is safe. Adds to `report` what
    /// was done, also if it then fails.
    pub fn adopt(&self, adoption: &Adoption, report: &mut Vec<String>) -> Result<()> {
        if let Some(error) = self.journal.failure()
            && !self.journal.is_established()
        {
            return Err(error);
        }
        if adoption.clock {
            if self.journal.accept_clock()? {
                report.push("The clock counts as right, and retention goes by it.".to_owned());
                retention::apply(&self.journal);
            }
            return Ok(());
        }
        let configured = self.journal.settings().output_folders();
        for path in &adoption.folders {
            if !configured.iter().any(|folder| folder.path == *path) {
                return Err(Error::NoSuchOutputFolder(path.clone()));
            }
        }
        let earlier_warnings = self.journal.status().warnings;
        let mut result = Ok(());
        for lane in &self.lanes {
            if adoption.folders.is_empty() || adoption.folders.iter().any(|it| lane.writes_to(it)) {
                result = result.and(adopt_in(lane, adoption, report));
            }
        }
        if let Some(traces) = &self.traces
            && adoption.covers(&self.journal.settings().trace.directory)
        {
            result = result.and(adopt_in(traces, adoption, report));
        }
        let mut findings = self.journal.status().warnings;
        findings.retain(|finding| !earlier_warnings.contains(finding));
        report.extend(findings);
        result
    }

    /// Stores what is queued, writes everything out and seals. After an error, whatever was
    /// acknowledged is still in the journal, for the next start.
    pub fn stop(&self) -> Result<()> {
        let mut is_stopped = self.is_stopped.lock();
        if *is_stopped {
            return Ok(());
        }
        *is_stopped = true;
        self.journal.close();
        let mut result = self.committing.join();
        for lane in &self.lanes {
            lane.begin_stop();
        }
        if let Some(traces) = &self.traces {
            traces.begin_stop();
        }
        self.rejected.begin_stop();
        for lane in &self.lanes {
            result = result.and(lane.join());
        }
        if let Some(traces) = &self.traces {
            result = result.and(traces.join());
        }
        result = result.and(self.rejected.join());
        result = result.and(self.trimming.stop());
        result.and(self.tidying.stop())?;
        self.journal.observe_clock();
        self.journal.trim_wholly()
    }
}

fn open_journal(settings: Settings, holder: &str) -> Result<Arc<Journal>> {
    permissions::check_owner(&settings)?;
    Journal::recover(Store::new(RealDisk), Arc::new(SystemClock::default()), settings, holder)
}

fn watched(output: Option<Output>, edr_folders: Vec<PathBuf>) -> WatchedThread {
    WatchedThread { pulse: Arc::default(), output, edr_folders }
}

fn spawn_output<O: FileOutput>(journal: &Arc<Journal>, output: O) -> Result<OutputWorker<O>> {
    OutputWorker::spawn(journal, output, 0, watched(Some(O::OUTPUT), Vec::new()))
}

/// Before the lanes start, while the journal still has the records of the files that were left
/// there. On a thread of its own, since people leave a folder when it hangs.
fn clear_vacated(journal: &Arc<Journal>, vacated: Vacated) -> Result<()> {
    let shared = Arc::clone(journal);
    let clear = move |_: &Journal| edr::clear_vacated(&shared, &vacated);
    let worker = Worker::spawn("vacated", journal, watched(None, Vec::new()), clear)?;
    if let Err(error) = worker.join_within(START_PATIENCE) {
        tracing::warn!("{error}; files that the last run left open there may stay");
    }
    Ok(())
}

fn wait_until_prepared<O: FileOutput>(worker: &OutputWorker<O>) {
    let prepared = worker.ask_within(START_PATIENCE, |output| {
        output.prepare();
        Ok(())
    });
    if let Err(error) = prepared {
        tracing::warn!("{error}; starting without waiting for it");
    }
}

fn adopt_in<O: FileOutput>(
    worker: &OutputWorker<O>,
    adoption: &Adoption,
    report: &mut Vec<String>,
) -> Result<()> {
    let adoption = adoption.clone();
    let (lines, result) = worker.ask(move |output| {
        let mut lines = Vec::new();
        let result = output.adopt(&adoption, &mut lines);
        Ok((lines, result))
    })?;
    report.extend(lines);
    result
}

impl Chore {
    fn spawn(
        name: &str,
        journal: &Arc<Journal>,
        work: fn(&Journal, &Receiver<()>),
    ) -> Result<Self> {
        let (keep_going, stop) = sync_channel(0);
        let worker = Worker::spawn(name, journal, watched(None, Vec::new()), move |journal| {
            work(journal, &stop);
            Ok(())
        })?;
        Ok(Self { worker, keep_going: Mutex::new(Some(keep_going)) })
    }

    fn stop(&self) -> Result<()> {
        *self.keep_going.lock() = None;
        self.worker.join()
    }
}
