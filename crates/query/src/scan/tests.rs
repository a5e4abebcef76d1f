//! A scan must end, with an error, wherever in it a panic happens.

use std::sync::atomic::AtomicBool;
use std::time::Duration;

use super::*;
use crate::error::Error;
use crate::settings::Settings;

/// Far more blocks than may be under way, so that a worker runs out of room behind a lost one.
fn large_file() -> tempfile::NamedTempFile {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "2026-03-01 09:15:02.118<0>E|N=1\n".repeat(1 << 20)).unwrap();
    file
}

/// Runs a scan on a thread of its own, so that one that hangs fails the test.
#[track_caller]
fn assert_ends_in_panic(scan: impl FnOnce(&Scope) -> Result<()> + Send + 'static) {
    let file = large_file();
    let scope = Scope::of_paths(&[file.path().to_owned()], Settings::default(), |_| {});
    let (answer, answered) = std::sync::mpsc::sync_channel(1);
    std::thread::spawn(move || answer.send(scan(&scope)));
    let error = answered.recv_timeout(Duration::from_secs(60)).unwrap().unwrap_err();
    assert!(matches!(&error, Error::Panicked(panic) if panic.message == "on purpose"), "{error}");
}

/// Gives the other workers the time to start waiting. The test holds whether they do or not.
fn panic_in_a_moment() -> ! {
    std::thread::sleep(Duration::from_millis(200));
    panic!("on purpose");
}

#[test]
fn a_panic_in_one_block_frees_the_workers_that_wait_for_room() {
    assert_ends_in_panic(|scope| {
        let work = |block: &Block<'_>| {
            if block.cut.offset == 0 {
                panic_in_a_moment();
            }
        };
        all_blocks(scope, work, |_, ()| panic!("a block behind the lost one was merged"))
    });
}

#[test]
fn a_panic_in_one_block_frees_the_workers_that_wait_for_a_line_number() {
    assert_ends_in_panic(|scope| {
        let work = |block: &Block<'_>| {
            if block.cut.offset == 0 {
                panic_in_a_moment();
            }
            block.first_line.wait();
        };
        all_blocks(scope, work, |_, ()| Ok(()))
    });
}

#[test]
fn a_panic_in_the_merge_frees_the_other_workers() {
    assert_ends_in_panic(|scope| {
        let has_merged = AtomicBool::new(false);
        let merge = |_: &Merged<'_>, ()| {
            assert!(!has_merged.swap(true, Relaxed), "merging went on");
            panic_in_a_moment();
        };
        all_blocks(scope, |_| (), merge)
    });
}
