//! Gives a command that has no event loop the chance to tidy up when it is interrupted.

use tokio::signal::unix::{SignalKind, signal};

/// Makes a write past `ulimit -f` fail like any other, where it would kill. It needs a runtime,
/// but lasts for as long as the process.
pub fn survive_file_size_limit() -> std::io::Result<()> {
    signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw())).map(drop)
}

/// Runs `tidy` on a thread of its own at SIGINT or SIGTERM, and then exits as the signal would have.
pub fn on_interrupt(tidy: impl FnOnce() + Send + 'static) -> std::io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let (mut interrupt, mut terminate) = runtime.block_on(async {
        survive_file_size_limit()?;
        std::io::Result::Ok((signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?))
    })?;
    std::thread::Builder::new().name("signals".to_owned()).spawn(move || {
        let status = runtime.block_on(async {
            tokio::select! {
                _ = interrupt.recv() => 130,
                _ = terminate.recv() => 143,
            }
        });
        tidy();
        crate::terminal::exit_now(status);
    })?;
    Ok(())
}
