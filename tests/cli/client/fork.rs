//! A client in a process that forks.

#![expect(unsafe_code, reason = "there is no safe way to fork")]

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use callbook_client::{Client, Error};
use tracing_subscriber::layer::SubscriberExt;

use crate::harness::*;

const THIS_TEST: &str = "client::fork::a_child_is_told_and_its_parent_is_undisturbed";
/// Set in the process that does the forking.
const ADDRESS_VARIABLE: &str = "CALLBOOK_TEST_FORKING_TO";
const CHILDREN: u64 = 40;

/// A child would hold the other tests' pipes and locks, so the test runs itself again, alone.
#[test]
fn a_child_is_told_and_its_parent_is_undisturbed() {
    if let Ok(address) = std::env::var(ADDRESS_VARIABLE) {
        return be_the_parent(&address);
    }
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    let mut parent = scratch.program(std::env::current_exe().unwrap().to_str().unwrap());
    parent.args(["--exact", THIS_TEST, "--nocapture"]).env(ADDRESS_VARIABLE, &daemon.tcp);
    let run = Run::of(&mut parent, b"").exits(0);
    let warnings = run.err.matches("tracing events are being dropped").count();
    assert_eq!(warnings as u64, CHILDREN, "each child warns once:\n{}", run.err);
    assert_eq!(daemon.status()["producers"], 0);
    daemon.stop();
    assert_eq!(scratch.sealed("data/edr"), range(0..2 * CHILDREN));
}

fn be_the_parent(address: &str) {
    let mut client = Some(Client::builder(address).start().unwrap());
    // A thread logs to this one without a pause, so its lock is held at many of the forks.
    let busy = Client::builder("/nowhere/callbook.sock").buffer_bytes(1000).start().unwrap();
    let is_done = AtomicBool::new(false);
    let mut failures = 0;
    thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(Relaxed) {
                busy.log_json("{}").ok();
            }
        });
        for round in 0..CHILDREN {
            store(client.as_ref().unwrap(), 2 * round);
            let has_passed = in_a_child(|| {
                assert_forked(busy.log_json("{}"));
                be_a_child(client.take().unwrap(), address, 2 * round + 1);
            });
            if !has_passed {
                failures += 1;
                break;
            }
        }
        is_done.store(true, Relaxed);
    });
    assert_eq!(failures, 0, "a child failed or hung");
    client.unwrap().close(PATIENCE).unwrap();
}

fn be_a_child(inherited: Client, address: &str, number: u64) {
    assert_forked(inherited.log_json(message(u64::MAX).trim_end()));
    assert_forked(inherited.application("A").map(drop));
    let subscriber = tracing_subscriber::registry().with(inherited.layer());
    tracing::subscriber::with_default(subscriber, || {
        tracing::warn!("one");
        tracing::warn!("two");
    });
    assert_forked(inherited.flush(PATIENCE));
    assert_forked(inherited.close(PATIENCE));
    drop(inherited);

    let own = Client::builder(address).start().unwrap();
    store(&own, number);
    own.close(PATIENCE).unwrap();
}

fn store(client: &Client, number: u64) {
    client.log_json(message(number).trim_end()).unwrap();
    client.flush(PATIENCE).unwrap();
}

#[track_caller]
fn assert_forked(result: Result<(), Error>) {
    let error = result.unwrap_err().to_string();
    assert!(error.contains("fork"), "{error}");
}

/// Whether `work` ran to its end in a child process. An alarm ends one that hangs.
fn in_a_child(work: impl FnOnce()) -> bool {
    // SAFETY: the child runs only `work`, whose fitness for that is what is under test, and leaves
    // by `_exit`. `status` is a live integer.
    unsafe {
        let child = libc::fork();
        assert!(child >= 0, "cannot fork");
        if child == 0 {
            libc::alarm(PATIENCE.as_secs() as u32);
            let has_failed = catch_unwind(AssertUnwindSafe(work)).is_err();
            libc::_exit(i32::from(has_failed));
        }
        let mut status = 0;
        assert_eq!(libc::waitpid(child, &mut status, 0), child);
        status == 0
    }
}
