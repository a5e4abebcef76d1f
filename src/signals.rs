//! Gives a command that has no event loop the chance to tidy up when it is interrupted.

use tokio::signal::unix::{SignalKind, signal};

/// Runs `tidy` on a thread of its own at SIGINT or SIGTERM, and then exits as the signal would have.
pub fn on_interrupt(tidy: impl FnOnce() + Send + 'static) -> std::io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let (mut interrupt, mut terminate) = runtime.block_on(async {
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
