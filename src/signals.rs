//! Signals, for the commands that have no event loop of their own.

use std::io;

use tokio::runtime::Runtime;
use tokio::signal::unix::{SignalKind, signal};

/// What a shell shows for a process that these signals have ended.
const INTERRUPTED: i32 = 130;
const TERMINATED: i32 = 143;

fn small_runtime() -> io::Result<Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_io().build()
}

/// Makes a write past `ulimit -f` fail like any other, where it would kill. The handler outlasts
/// the runtime that installs it.
pub fn survive_file_size_limit() -> io::Result<()> {
    let runtime = small_runtime()?;
    let _entered = runtime.enter();
    drop(signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?);
    Ok(())
}

/// Runs `tidy` on a thread of its own at SIGINT or SIGTERM, and then exits as the signal would have.
pub fn on_interrupt(tidy: impl FnOnce() + Send + 'static) -> io::Result<()> {
    survive_file_size_limit()?;
    let runtime = small_runtime()?;
    let entered = runtime.enter();
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    drop(entered);
    std::thread::Builder::new().name("signals".to_owned()).spawn(move || {
        let status = runtime.block_on(async {
            tokio::select! {
                _ = interrupt.recv() => INTERRUPTED,
                _ = terminate.recv() => TERMINATED,
            }
        });
        tidy();
        crate::terminal::exit_now(status);
    })?;
    Ok(())
}
