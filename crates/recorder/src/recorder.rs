//! The running recorder: the lock on the data folder, and a thread for the journal and each output.

use std::fs::TryLockError;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use parking_lot::Mutex;

use crate::disk::{RealDisk, Store};
use crate::edr::EdrOutput;
use crate::error::{Error, Result};
use crate::journal::{Journal, Output, Reason};
use crate::logs::{LogOutput, RejectedLog, TraceLogs};
use crate::{Levels, Settings, SystemClock, Trouble, retention};

/// The longest that an output sleeps, and so how late an age limit can fire.
const TICK: Duration = Duration::from_millis(100);
/// A pause after catching up, so that a busy output works on many small groups at once.
const GATHER_PAUSE: Duration = Duration::from_millis(2);
const FAILURE_PAUSE: Duration = Duration::from_secs(1);
const RETENTION_INTERVAL: Duration = Duration::from_secs(60);

/// An output that writes files.
pub(crate) trait FileOutput {
    const OUTPUT: Output;

    /// Does a bounded amount of work, and says whether more is waiting.
    fn step(&mut self) -> Result<bool>;

    /// Writes out and syncs everything that the journal has for it.
    fn finish(&mut self) -> Result<()>;

    /// A fault that holds up only a part of the output.
    fn stalled(&self) -> Option<&str>;
}

type Rotation = (Option<String>, SyncSender<Result<Vec<PathBuf>>>);

/// A recorder on the machine's own disk and clock.
pub struct Recorder {
    journal: Arc<Journal>,
    rotations: SyncSender<Rotation>,
    stopping: Arc<AtomicBool>,
    threads: Mutex<Option<Threads>>,
    _lock: std::fs::File,
}

struct Threads {
    journal: JoinHandle<Result<()>>,
    outputs: [JoinHandle<Result<()>>; 3],
    housekeeping: JoinHandle<Result<()>>,
    /// Dropped to end the housekeeping.
    keep_house: SyncSender<()>,
}

impl Recorder {
    /// Locks the data folder, recovers, and starts. `holder` tells a second process who has the lock.
    pub fn start(settings: Settings, holder: &str) -> Result<Self> {
        let store = Store(Arc::new(RealDisk));
        store.ensure_folder(&settings.data_dir)?;
        let lock = lock(&settings.data_dir, holder)?;
        let journal = Journal::recover(store, Arc::new(SystemClock::default()), settings)?;
        // A disk that is full now may not be later: the failure is logged, and the thread tries on.
        journal.commit_next().ok();
        let stopping = Arc::new(AtomicBool::new(false));
        let (rotations, asked) = sync_channel::<Rotation>(16);
        let (keep_house, house_kept) = sync_channel(0);
        let rotate = move |output: &mut EdrOutput| {
            for (stream, answer) in asked.try_iter() {
                // Whoever asked may have stopped waiting.
                answer.send(output.seal_now(stream.as_deref(), Reason::Rotate)).ok();
            }
        };
        let outputs = [
            spawn_output(&journal, &stopping, EdrOutput::new(&journal), rotate)?,
            spawn_output(
                &journal,
                &stopping,
                LogOutput::new(&journal, TraceLogs::new(&journal)),
                |_| {},
            )?,
            spawn_output(
                &journal,
                &stopping,
                LogOutput::new(&journal, RejectedLog::new(&journal.settings())),
                |_| {},
            )?,
        ];
        let threads = Threads {
            journal: spawn("journal", &journal, Journal::run)?,
            housekeeping: spawn("housekeeping", &journal, move |journal| {
                keep_house_until(journal, &house_kept)
            })?,
            outputs,
            keep_house,
        };
        Ok(Self { journal, rotations, stopping, threads: Mutex::new(Some(threads)), _lock: lock })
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

    /// Seals the file in progress of one stream or of all, and returns the sealed paths.
    pub fn rotate(&self, stream: Option<&str>) -> Result<Vec<PathBuf>> {
        let (answer, answered) = sync_channel(1);
        self.rotations.send((stream.map(str::to_owned), answer)).map_err(|_| Error::Stopped)?;
        self.journal.wake(Output::Edr);
        answered.recv().map_err(|_| Error::Stopped)?
    }

    /// Stores what is queued, writes everything out and seals. After an error, whatever was
    /// acknowledged is still in the journal, for the next start.
    pub fn stop(&self) -> Result<()> {
        let Some(threads) = self.threads.lock().take() else { return Ok(()) };
        self.journal.close();
        drop(threads.keep_house);
        let stored = join(threads.journal);
        self.stopping.store(true, Ordering::Release);
        Output::ALL.into_iter().for_each(|output| self.journal.wake(output));
        let written = threads.outputs.map(join);
        [stored, join(threads.housekeeping)].into_iter().chain(written).collect::<Result<()>>()?;
        self.journal.trim(true)
    }
}

fn lock(folder: &Path, holder: &str) -> Result<std::fs::File> {
    let path = folder.join("lock");
    let failed = |cause: std::io::Error| Error::disk("lock", &path, cause);
    let mut file = std::fs::File::options()
        .write(true)
        .create(true)
        .truncate(false)
        .mode(0o640)
        .open(&path)
        .map_err(failed)?;
    match file.try_lock() {
        Ok(()) => {}
        Err(TryLockError::Error(cause)) => return Err(failed(cause)),
        Err(TryLockError::WouldBlock) => {
            let holder =
                std::fs::read_to_string(&path).ok().filter(|holder| !holder.trim().is_empty());
            let holder = holder.as_deref().map_or("another process", str::trim).to_owned();
            return Err(Error::Locked { folder: folder.to_owned(), holder });
        }
    }
    if let Err(error) = file.set_len(0).and_then(|()| writeln!(file, "{holder}")) {
        tracing::warn!("cannot write our name to {}: {error}", path.display());
    }
    Ok(file)
}

fn spawn(
    name: &str,
    journal: &Arc<Journal>,
    work: impl FnOnce(&Journal) -> Result<()> + Send + 'static,
) -> Result<JoinHandle<Result<()>>> {
    let journal = Arc::clone(journal);
    let spawned = thread::Builder::new().name(name.to_owned()).spawn(move || work(&journal));
    spawned.map_err(|cause| Error::Stalled(format!("cannot start the {name} thread: {cause}")))
}

fn join(thread: JoinHandle<Result<()>>) -> Result<()> {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

fn spawn_output<O: FileOutput + Send + 'static>(
    journal: &Arc<Journal>,
    stopping: &Arc<AtomicBool>,
    mut output: O,
    between_steps: impl Fn(&mut O) + Send + 'static,
) -> Result<JoinHandle<Result<()>>> {
    let (stopping, subject) = (Arc::clone(stopping), format!("{} output", O::OUTPUT.name()));
    spawn(O::OUTPUT.name(), journal, move |journal| {
        let (mut trouble, mut retry_at) = (Trouble::default(), Duration::ZERO);
        while !stopping.load(Ordering::Acquire) {
            between_steps(&mut output);
            let now = journal.clock.steady();
            let mut busy = false;
            if now >= retry_at && journal.is_established() {
                match output.step() {
                    Ok(more) => {
                        trouble.clear(&subject);
                        busy = more;
                    }
                    Err(error) => {
                        trouble.report(&subject, &error, now);
                        retry_at = now + FAILURE_PAUSE;
                    }
                }
                journal.set_output_error(O::OUTPUT, trouble.current().or(output.stalled()));
            }
            if !busy {
                thread::sleep(GATHER_PAUSE);
                journal.wait(O::OUTPUT, TICK);
            }
        }
        output.finish()
    })
}

fn keep_house_until(journal: &Journal, stopped: &Receiver<()>) -> Result<()> {
    let (mut trouble, mut retention_at) = (Trouble::default(), Duration::ZERO);
    while stopped.recv_timeout(TICK * 2) == Err(RecvTimeoutError::Timeout) {
        let now = journal.clock.steady();
        let mut result = if journal.failure().is_some_and(|_| !journal.is_established()) {
            Ok(())
        } else {
            journal.trim(false)
        };
        if now >= retention_at {
            retention_at = now + RETENTION_INTERVAL;
            result = result.and(retention::apply(journal));
        }
        match result {
            Ok(()) => trouble.clear("housekeeping"),
            Err(error) => trouble.report("housekeeping", &error, now),
        }
    }
    retention::apply(journal).or_else(|error| {
        trouble.report("housekeeping", &error, journal.clock.steady());
        Ok(())
    })
}
