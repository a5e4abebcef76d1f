//! The recorder's threads. None is waited for while its disk does not answer.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, TrySendError, sync_channel};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use parking_lot::Mutex;

use crate::board::{Part, WatchedThread};
use crate::disk::Pulse;
use crate::error::{Error, Result};
use crate::file_output::FileOutput;
use crate::journal::{Journal, Signal};
use crate::lasting_fault::LastingFault;

/// The longest that an output sleeps, and so how late an age limit can fire.
const TICK: Duration = Duration::from_millis(100);
/// A pause after catching up, so that a busy output works on many small groups at once.
const GATHER_PAUSE: Duration = Duration::from_millis(2);
const FAILURE_PAUSE: Duration = Duration::from_secs(1);
/// Whoever waits for a thread gives up once one call to its disk has lasted this long.
const GIVE_UP_AFTER: Duration = Duration::from_secs(15);
const MAX_ERRANDS: usize = 16;

/// A thread whose calls to the disk are watched.
pub(crate) struct Worker {
    journal: Arc<Journal>,
    pulse: Arc<Pulse>,
    running: Mutex<Option<Running>>,
}

struct Running {
    thread: JoinHandle<()>,
    outcome: Receiver<Result<()>>,
}

impl Worker {
    /// `watched` says what stalls with the thread.
    pub fn spawn(
        name: &str,
        journal: &Arc<Journal>,
        watched: WatchedThread,
        work: impl FnOnce(&Journal) -> Result<()> + Send + 'static,
    ) -> Result<Self> {
        let pulse = Arc::clone(&watched.pulse);
        journal.board.lock().watch(watched);
        let (finished, outcome) = sync_channel(1);
        let own_pulse = Arc::clone(&pulse);
        let own_journal = Arc::clone(journal);
        let spawned = thread::Builder::new().name(name.to_owned()).spawn(move || {
            own_pulse.attach_to_this_thread();
            // Whoever stopped us may have given up waiting.
            finished.send(work(&own_journal)).ok();
        });
        let thread = spawned
            .map_err(|cause| Error::Stalled(format!("cannot start the {name} thread: {cause}")))?;
        let running = Mutex::new(Some(Running { thread, outcome }));
        Ok(Self { journal: Arc::clone(journal), pulse, running })
    }

    /// Waits for the thread to end, and returns its result.
    pub fn join(&self) -> Result<()> {
        self.join_within(GIVE_UP_AFTER)
    }

    /// The same, giving up once one call that holds it up has lasted for `patience`.
    pub fn join_within(&self, patience: Duration) -> Result<()> {
        let Some(Running { thread, outcome }) = self.running.lock().take() else { return Ok(()) };
        match self.wait_for(&outcome, patience) {
            Ok(result) => result,
            Err(Error::Stopped) => match thread.join() {
                Ok(()) => Err(Error::Stopped),
                Err(panic) => std::panic::resume_unwind(panic),
            },
            Err(stuck) => Err(stuck),
        }
    }

    /// Waits for the thread's answer, until one call that holds it up has lasted for `patience`.
    pub fn wait_for<T>(&self, answer: &Receiver<T>, patience: Duration) -> Result<T> {
        loop {
            match answer.recv_timeout(TICK) {
                Ok(answer) => return Ok(answer),
                Err(RecvTimeoutError::Disconnected) => return Err(Error::Stopped),
                Err(RecvTimeoutError::Timeout) => {}
            }
            if let Some(call) = self.pulse.stuck_call(patience) {
                return Err(Error::Stalled(call.to_string()));
            }
            if let Some(error) = self.journal.stuck_disk(patience) {
                return Err(error);
            }
        }
    }
}

/// Something that an output's thread does between two steps.
type Errand<O> = Box<dyn FnOnce(&mut O) + Send>;

/// The thread of an output that writes files.
pub(crate) struct OutputWorker<O> {
    worker: Worker,
    edr_folders: Vec<PathBuf>,
    errands: SyncSender<Errand<O>>,
    signal: Arc<Signal>,
    is_stopping: Arc<AtomicBool>,
}

/// What that thread has.
struct OutputLoop<O> {
    output: O,
    part: Part,
    errands: Receiver<Errand<O>>,
    signal: Arc<Signal>,
    is_stopping: Arc<AtomicBool>,
}

impl<O: FileOutput> OutputWorker<O> {
    /// `index` tells the threads of one output apart.
    pub fn spawn(
        journal: &Arc<Journal>,
        output: O,
        index: usize,
        watched: WatchedThread,
    ) -> Result<Self> {
        let (errands, asked) = sync_channel(MAX_ERRANDS);
        let signal = journal.new_signal(O::OUTPUT);
        let is_stopping = Arc::new(AtomicBool::new(false));
        let output_loop = OutputLoop {
            output,
            part: Part { output: O::OUTPUT.name, index },
            errands: asked,
            signal: Arc::clone(&signal),
            is_stopping: Arc::clone(&is_stopping),
        };
        let work = move |journal: &Journal| output_loop.run(journal);
        let edr_folders = watched.edr_folders.clone();
        let worker = Worker::spawn(O::OUTPUT.name, journal, watched, work)?;
        Ok(Self { worker, edr_folders, errands, signal, is_stopping })
    }

    pub fn writes_to(&self, edr_folder: &Path) -> bool {
        self.edr_folders.iter().any(|folder| folder == edr_folder)
    }

    /// Has the thread do something, and waits for it.
    pub fn ask<T: Send + 'static>(
        &self,
        errand: impl FnOnce(&mut O) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.ask_within(GIVE_UP_AFTER, errand)
    }

    pub fn ask_within<T: Send + 'static>(
        &self,
        patience: Duration,
        errand: impl FnOnce(&mut O) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (answer, answered) = sync_channel(1);
        let errand: Errand<O> = Box::new(move |output| {
            // Whoever asked may have stopped waiting.
            answer.send(errand(output)).ok();
        });
        match self.errands.try_send(errand) {
            Ok(()) => self.signal.raise(),
            Err(TrySendError::Disconnected(_)) => return Err(Error::Stopped),
            Err(TrySendError::Full(_)) => {
                let name = O::OUTPUT.name;
                let cause = format!("the {name} output has {MAX_ERRANDS} commands waiting already");
                return Err(Error::Stalled(cause));
            }
        }
        self.worker.wait_for(&answered, patience)?
    }

    /// Has the thread write out all that it has, and end.
    pub fn begin_stop(&self) {
        self.is_stopping.store(true, Ordering::Release);
        self.signal.raise();
    }

    pub fn join(&self) -> Result<()> {
        self.worker.join()
    }
}

impl<O: FileOutput> OutputLoop<O> {
    fn run(mut self, journal: &Journal) -> Result<()> {
        let subject = format!("{} output", O::OUTPUT.name);
        let mut lasting_fault = LastingFault::default();
        let mut retry_at = Duration::ZERO;
        while !self.is_stopping.load(Ordering::Acquire) {
            for errand in self.errands.try_iter() {
                errand(&mut self.output);
                retry_at = Duration::ZERO;
            }
            let now = journal.clock.steady();
            let mut is_busy = false;
            if now >= retry_at && journal.is_established() {
                match self.output.step() {
                    Ok(has_more) => {
                        lasting_fault.clear(&subject);
                        is_busy = has_more;
                    }
                    Err(error) => {
                        lasting_fault.report(&subject, &error, now);
                        retry_at = now + FAILURE_PAUSE;
                    }
                }
                let fault = lasting_fault.current().or(self.output.fault());
                journal.board.lock().set_fault(self.part, fault);
            }
            if !is_busy {
                thread::sleep(GATHER_PAUSE);
                self.signal.wait(TICK);
            }
        }
        self.output.finish()
    }
}
