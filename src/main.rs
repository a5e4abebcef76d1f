//! The `callbook` command. This crate is wiring: the logic is in the crates that it joins.

mod cli;
mod commands;
mod config;
mod daemon;
mod holder;
mod platform;
mod protection;
mod signals;
mod terminal;

use std::process::ExitCode;

use callbook_query::render;
use clap::Parser;

use terminal::Exit;

/// It must not stand in for `malloc` too: it reads the clock as it starts, and a preloaded library
/// such as libfaketime allocates in that call.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    abort_on_panic();
    let exit = match commands::run(cli::Cli::parse().command) {
        Ok(exit) => exit,
        Err(error) => {
            terminal::say(format_args!("{error:#}"));
            Exit::Incomplete
        }
    };
    ExitCode::from(exit as u8)
}

/// A recorder that has lost a thread would look alive and do half of its work, while the journal
/// makes a crash safe. Only reading is exempt: its panics become errors of the read that had them.
fn abort_on_panic() {
    let report_panic = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if callbook_query::panics::intercept(panic) {
            return;
        }
        report_panic(panic);
        std::process::abort();
    }));
}

#[cfg(test)]
mod tests {
    use std::os::unix::process::ExitStatusExt;
    use std::process::Command;

    use callbook_query::panics::contain;

    /// The hook is the whole process's, so the test runs itself again, alone.
    #[test]
    fn only_a_panic_outside_reading_ends_the_process() {
        const IS_ALONE: &str = "CALLBOOK_TEST_IS_ALONE";
        if std::env::var_os(IS_ALONE).is_some() {
            super::abort_on_panic();
            let journal = std::thread::spawn(|| {
                let panic = contain(|| panic!("while reading")).unwrap_err();
                eprintln!("{panic}");
                panic!("while recording");
            });
            journal.join().ok();
            return;
        }
        // It may leave a core file.
        let scratch = tempfile::tempdir().unwrap();
        let mut alone = Command::new(std::env::current_exe().unwrap());
        alone.args(["--nocapture", "only_a_panic_outside_reading_ends_the_process"]);
        let output = alone.env(IS_ALONE, "1").current_dir(&scratch).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(said.contains("while reading (at src/main.rs:"), "{said}");
        assert!(said.contains("while recording"), "{said}");
        assert_eq!(output.status.signal(), Some(libc::SIGABRT));
    }
}
