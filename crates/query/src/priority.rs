//! Keeps reading out of the way of recording.

/// Lets other threads go first. On Linux this affects only the calling thread and those that it
/// starts.
pub fn lower_for_this_thread() {
    const LOWEST: i32 = 19;
    if let Err(error) = rustix::process::setpriority_process(None, LOWEST) {
        tracing::debug!("cannot lower a thread's priority: {error}");
    }
}
