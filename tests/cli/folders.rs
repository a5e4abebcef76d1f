//! What operators do to folders: moving, restoring, cloning, sharing and replacing them.

mod data;
mod outputs;
mod restoring;
mod sharing;

use crate::harness::*;

const OUTSIDE: &str = "[edr]\ndirectory = 'out'\n[trace]\ndirectory = 'logs'\n";
const SETUP: &str = "--config data.toml --data-dir data --hostname h";
const NO_PORTS: &str = "--tcp off --http off";

fn traces(numbers: std::ops::Range<u64>) -> String {
    numbers.map(|number| format!("{{\"content\":\"|N={number}\"}}\n")).collect()
}

#[track_caller]
pub fn wait_for_open_line(scratch: &Scratch, folder: &str, number: u64) {
    eventually("the line shows", || {
        let files = scratch.files(folder, ".open");
        files.iter().any(|path| numbers_in(&scratch.read_or_empty(path)).contains(&number))
    });
}

#[track_caller]
pub fn wait_for_fault(daemon: &Daemon, output: &str, words: &str) {
    eventually(&format!("the status says {words:?}"), || {
        daemon.status()["outputs"][output]["error"].as_str().is_some_and(|it| it.contains(words))
    });
}

/// A start that is expected to be refused. One that is not would never end.
#[track_caller]
fn refused(scratch: &Scratch, setup: &str) -> String {
    let mut process =
        Running::start(scratch, &mut scratch.command(&format!("serve {setup} {NO_PORTS}")));
    eventually("it ends or starts", || {
        process.child.try_wait().unwrap().is_some() || process.log().contains("ready:")
    });
    assert!(!process.log().contains("ready:"), "it started");
    assert_eq!(process.exit_code(), Some(2));
    process.log()
}
