//! Results go to standard output, everything else to standard error. Colour and progress bars are
//! only for a terminal.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufWriter, ErrorKind, IsTerminal, Write};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use callbook_query::Error;
use indicatif::{ProgressBar, ProgressStyle};
use parking_lot::Mutex;

/// Work that is done sooner shows no progress bar.
const PROGRESS_DELAY: Duration = Duration::from_millis(700);

static BAR: Mutex<Option<ProgressBar>> = Mutex::new(None);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Exit {
    Done = 0,
    /// Faults were found, messages were rejected, or nothing matched.
    Findings = 1,
    /// Not all that was asked could be done.
    Incomplete = 2,
}

#[allow(
    clippy::disallowed_methods,
    reason = "other threads may be waiting on input that never comes"
)]
pub fn exit_now(status: i32) -> ! {
    std::process::exit(status)
}

fn without_bar<T>(print: impl FnOnce() -> T) -> T {
    match BAR.lock().clone() {
        Some(bar) => bar.suspend(print),
        None => print(),
    }
}

/// Prints a line on standard error.
pub fn say(message: impl Display) {
    let line = format!("callbook: {}\n", callbook_format::text::printable(&message.to_string()));
    // If standard error is closed there is nowhere left to say so.
    without_bar(|| io::stderr().write_all(line.as_bytes()).ok());
}

/// Sends the log of the recorder and the daemon to standard error.
pub fn start_log(with_time: bool) {
    let log = tracing_subscriber::fmt()
        .with_writer(io::stderr)
        .with_target(false)
        .with_max_level(tracing::Level::INFO)
        .log_internal_errors(false);
    // The systemd journal stamps each line itself.
    if with_time && std::env::var_os("JOURNAL_STREAM").is_none() {
        log.init()
    } else {
        log.without_time().init()
    }
}

#[derive(Clone, Copy)]
pub enum Colour {
    Bold,
    Dim,
    Red,
    Green,
    Yellow,
    Cyan,
}

/// Colours text, or leaves it alone.
#[derive(Clone, Copy)]
pub struct Palette(bool);

impl Palette {
    pub fn paint(self, colour: Colour, text: impl Display) -> String {
        let code = ["1", "2", "1;31", "32", "33", "36"][colour as usize];
        if self.0 { format!("\x1b[{code}m{text}\x1b[0m") } else { text.to_string() }
    }
}

/// Standard output.
pub struct Output {
    file: BufWriter<File>,
    pub is_terminal: bool,
    pub palette: Palette,
}

impl Output {
    pub fn new() -> Result<Self, Error> {
        let file = File::from(io::stdout().as_fd().try_clone_to_owned().map_err(failed)?);
        let is_terminal = file.is_terminal();
        let wants_colour = std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
            && std::env::var_os("TERM").is_none_or(|term| term != "dumb");
        Ok(Self {
            file: BufWriter::with_capacity(64 << 10, file),
            is_terminal,
            palette: Palette(is_terminal && wants_colour),
        })
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<(), Error> {
        if self.is_terminal && !bytes.is_empty() {
            return without_bar(|| self.file.write_all(bytes).and_then(|()| self.file.flush()))
                .map_err(failed);
        }
        self.file.write_all(bytes).map_err(failed)
    }

    pub fn line(&mut self, line: impl Display) -> Result<(), Error> {
        self.write(format!("{line}\n").as_bytes())
    }

    pub fn flush(&mut self) -> Result<(), Error> {
        self.file.flush().map_err(failed)
    }
}

fn failed(cause: io::Error) -> Error {
    // Whoever was reading has all that they want, as with `| head`.
    if cause.kind() == ErrorKind::BrokenPipe {
        exit_now(0);
    }
    Error::writing("standard output")(cause)
}

/// A progress bar, for as long as this lives.
pub struct Progress(Option<(std::sync::mpsc::SyncSender<()>, std::thread::JoinHandle<()>)>);

impl Progress {
    pub fn show(done_bytes: &Arc<AtomicU64>, total_bytes: u64) -> Self {
        if !io::stderr().is_terminal() || total_bytes == 0 {
            return Self(None);
        }
        let (done_bytes, (keep, kept)) = (Arc::clone(done_bytes), std::sync::mpsc::sync_channel(0));
        let draw = move || {
            let mut pause = PROGRESS_DELAY;
            while kept.recv_timeout(pause) == Err(std::sync::mpsc::RecvTimeoutError::Timeout) {
                let style = || {
                    ProgressStyle::with_template(
                        "{wide_bar} {decimal_bytes} of {decimal_total_bytes}",
                    )
                    .unwrap_or_else(|_| ProgressStyle::default_bar())
                };
                BAR.lock()
                    .get_or_insert_with(|| ProgressBar::new(total_bytes).with_style(style()))
                    .set_position(done_bytes.load(Relaxed));
                pause = Duration::from_millis(100);
            }
            BAR.lock().take().inspect(|bar| bar.finish_and_clear());
        };
        Self(std::thread::Builder::new().spawn(draw).ok().map(|thread| (keep, thread)))
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some((keep, thread)) = self.0.take() {
            drop(keep);
            thread.join().ok();
        }
    }
}
