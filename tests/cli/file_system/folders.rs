//! Mounts that go, hang or have bad sectors, and folders that are closed or another user's.

use rustix::process::Signal;

use super::Mount;
use crate::folders::{wait_for_fault, wait_for_open_line};
use crate::harness::*;

const SETUP: &str = "--config data.toml --data-dir data --hostname h";
const AS_NOBODY: &str = "setpriv --reuid 65534 --regid 65534 --clear-groups";

fn make_disk(scratch: &Scratch) {
    scratch.shell("truncate -s 64M disk && mkfs.ext4 -q -b 4096 disk").exits(0);
}

/// Runs a command when it is dropped, so that a test that fails leaves nothing frozen.
struct Finally<'a>(&'a Scratch, &'a str);

impl Drop for Finally<'_> {
    fn drop(&mut self) {
        self.0.shell(self.1);
    }
}

#[test]
#[ignore = "needs root"]
fn nothing_is_written_under_the_mount_point_of_an_unmounted_output() {
    for folder in ["mnt", "mnt/deeper"] {
        let scratch = Scratch::new();
        make_disk(&scratch);
        let mounted = Mount::new(&scratch, "-o loop disk");
        let config = format!("[edr]\ndirectory = '{folder}'\n[trace]\ndirectory = '{folder}'");
        let daemon = Daemon::start(&scratch, &config);
        drop(mounted);
        daemon.store(&(message(0) + "{\"content\":\"|N=1\"}\n"));
        wait_for_fault(&daemon, "edr", "mount");
        wait_for_fault(&daemon, "trace", "mount");
        drop(daemon);
        let daemon = Daemon::start(&scratch, &config);
        wait_for_fault(&daemon, "edr", "mount");
        assert_eq!(std::fs::read_dir(scratch.path("mnt")).unwrap().count(), 0);
        let _mounted = Mount::new(&scratch, "-o loop disk");
        daemon.stop();
        assert_eq!(scratch.sealed(folder), [0]);
        assert_eq!(numbers_in(&scratch.read(format!("{folder}/h/trace_0.out"))), [1]);
    }
}

#[test]
#[ignore = "needs root"]
fn a_file_system_without_extended_attributes_is_told_apart_too() {
    let scratch = Scratch::new();
    let mounted = Mount::new(&scratch, "-t ramfs ramfs");
    scratch.write("data.toml", "[edr]\ndirectory = 'mnt'");
    for number in 0..2 {
        scratch.pipe(&format!("record {SETUP}"), message(number)).exits(0);
    }
    assert_eq!(scratch.files("mnt", "").len(), 2);
    assert_eq!(scratch.sealed("mnt"), [0, 1]);
    let second = "record --config data.toml --data-dir second --hostname h";
    scratch.pipe(second, message(9)).exits(2).says("another data folder");
    drop(mounted);
    scratch.pipe(&format!("record {SETUP}"), message(9)).exits(2).says("not mounted");
}

#[test]
#[ignore = "needs root"]
fn a_hung_file_system_stalls_only_its_stream_and_the_status_says_so() {
    let scratch = Scratch::new();
    make_disk(&scratch);
    let _mounted = Mount::new(&scratch, "-o loop disk");
    let config = "[edr]\nmax_file_edrs = 1\n[edr.streams.far]\ndirectory = 'mnt/edr'";
    let daemon = Daemon::start(&scratch, config);
    let frozen = Finally(&scratch, "fsfreeze -u mnt");
    scratch.shell("fsfreeze -f mnt").exits(0);
    daemon.store(&message_with(0, r#","stream":"far""#));
    wait_for_fault(&daemon, "edr", "has not answered");
    daemon.store(&message(1));
    eventually("the other stream is sealed", || scratch.files("data/edr", ".edr").len() == 1);
    let streams = &daemon.status()["streams"];
    assert!(streams["far"]["error"].is_string() && streams["n2svcd"]["error"].is_null());
    scratch.run("status --data-dir data").exits(1).prints("mnt/edr");
    scratch.run("rotate --data-dir data n2svcd").exits(0);
    drop(frozen);
    daemon.stop();
    assert_eq!(scratch.sealed("mnt/edr"), [0]);

    // It also starts while the file system hangs.
    let frozen = Finally(&scratch, "fsfreeze -u mnt");
    scratch.shell("fsfreeze -f mnt").exits(0);
    let daemon = Daemon::start(&scratch, config);
    daemon.store(&message(2));
    eventually("the other stream is sealed", || scratch.files("data/edr", ".edr").len() == 2);
    daemon.store(&message_with(3, r#","stream":"far""#));
    drop(frozen);
    daemon.stop();
    assert_eq!(scratch.sealed("mnt/edr"), [0, 3]);
}

#[test]
#[ignore = "needs root"]
fn a_stream_that_is_moved_away_from_a_hung_folder_goes_on() {
    let scratch = Scratch::new();
    make_disk(&scratch);
    let _mounted = Mount::new(&scratch, "-o loop disk");
    let daemon = Daemon::start(&scratch, "[edr]\ndirectory = 'mnt/edr'");
    daemon.store(&message(0));
    wait_for_open_line(&scratch, "mnt/edr", 0);
    drop(daemon);
    let frozen = Finally(&scratch, "fsfreeze -u mnt");
    scratch.shell("fsfreeze -f mnt").exits(0);
    let daemon = Daemon::start(&scratch, "[edr]\ndirectory = 'other'");
    eventually("it is sealed there", || scratch.files("other", ".edr").len() == 1);
    drop(frozen);
    daemon.stop();
}

#[test]
#[ignore = "needs root"]
fn retention_frees_a_disk_that_is_full_at_the_start() {
    let scratch = Scratch::new();
    let _mounted = Mount::new(&scratch, "-t tmpfs -o size=4m tmpfs");
    scratch.pipe("record --data-dir mnt/data --hostname h", messages(0..20_000)).exits(0);
    super::fill(&scratch, 0);
    let daemon = Daemon::start_in(&scratch, "mnt/data", "[edr]\nretain_bytes = 1");
    assert_eq!(daemon.store(&message(0))[0]["ack"], 1);
}

/// The sector is mapped to the disk's last block, which is then cut off the device.
#[test]
#[ignore = "needs root"]
fn a_sector_of_the_journal_that_gives_an_error_is_damage() {
    let scratch = Scratch::new();
    make_disk(&scratch);
    let mounted = Mount::new(&scratch, "-o loop disk");
    let daemon = Daemon::start_in(&scratch, "mnt/data", "");
    for part in 0..40 {
        daemon.store(&messages(part * 10..part * 10 + 10));
    }
    wait_for_open_line(&scratch, "mnt/data/edr", 399);
    drop(daemon);
    let segment = scratch.files("mnt/data/journal", ".journal").pop().unwrap();
    let segment = segment.strip_prefix(scratch.path("mnt")).unwrap().display();
    drop(mounted);
    scratch.shell(&format!("debugfs -w -R 'bmap /{segment} 2 16383' disk")).exits(0);
    let _mounted = Mount::new(&scratch, "-o loop disk");
    scratch.shell("truncate -s -4096 disk && losetup -c $(findmnt -no SOURCE mnt)").exits(0);
    scratch.shell(&format!("cat mnt/{segment}")).exits(1).says("Input/output error");

    let daemon = Daemon::start_in(&scratch, "mnt/data", "");
    daemon.store(&message(1000));
    assert_eq!(daemon.status()["damaged"], 1);
    assert!(daemon.stop().contains("bad sectors"));
    let sealed = scratch.sealed("mnt/data/edr");
    assert!(
        sealed.is_sorted() && (300..400).contains(&sealed.len()) && sealed.ends_with(&[399, 1000])
    );
    let kept = scratch.files("mnt/data/damaged", ".orphan");
    assert_eq!(numbers_in(&scratch.read(&kept[0])), range(0..400));
}

#[test]
#[ignore = "needs root"]
fn a_file_whose_rename_failed_is_written_again_wherever_the_folder_is_next() {
    let next_steps = [
        ("rm -r mnt/out && mkdir mnt/out", "mnt/out"),
        ("true", "other"),
        ("truncate -s 100 mnt/out/*.open", "mnt/out"),
    ];
    for (change, next_folder) in next_steps {
        let scratch = Scratch::new();
        make_disk(&scratch);
        let _mounted = Mount::new(&scratch, "-o loop disk");
        let mut daemon = Daemon::start(&scratch, "[edr]\ndirectory = 'mnt/out'");
        daemon.store(&messages(0..1000));
        wait_for_open_line(&scratch, "mnt/out", 999);
        scratch.shell("chattr +i mnt/out").exits(0);
        daemon.process.signal(Signal::TERM);
        assert_eq!(daemon.process.exit_code(), Some(2));
        scratch.shell(&format!("chattr -i mnt/out && {change}")).exits(0);
        scratch.write("data.toml", format!("[edr]\ndirectory = '{next_folder}'"));
        if change.starts_with("rm") {
            scratch.run(&format!("record {SETUP}")).exits(2).says("callbook adopt");
            scratch.run(&format!("adopt {SETUP}")).exits(0);
        }
        scratch.run(&format!("record {SETUP}")).exits(0);
        assert!(scratch.sealed(next_folder) == range(0..1000), "{change}");
        scratch.run(&format!("verify --manifest data/manifest {next_folder}")).exits(0);
        assert!(scratch.files("mnt/out", ".open").is_empty(), "{change}");
    }
}

#[test]
#[ignore = "needs root"]
fn one_file_that_cannot_be_deleted_does_not_stop_retention() {
    let scratch = Scratch::new();
    make_disk(&scratch);
    let _mounted = Mount::new(&scratch, "-o loop disk");
    let config = "[edr]\ndirectory = 'mnt/out'\nmax_file_edrs = 1\n";
    scratch.write("data.toml", config);
    scratch.pipe(&format!("record {SETUP}"), messages(0..4)).exits(0);
    scratch.shell("chattr +i mnt/out/*_3.edr").exits(0);
    let daemon = Daemon::start(&scratch, &format!("{config}retain_bytes = 1"));
    eventually("the others are deleted", || scratch.files("mnt/out", "").len() == 1);
    eventually("the status says which stays", || {
        daemon.status()["warnings"][0].as_str().is_some_and(|warning| warning.contains("_3.edr"))
    });
}

#[test]
#[ignore = "needs root"]
fn root_is_refused_another_users_data_folder() {
    let scratch = Scratch::new();
    scratch
        .shell(&format!("chmod 755 . && cp '{BINARY}' copy && install -d -o 65534 data"))
        .exits(0);
    scratch.write("in", message(0));
    for _ in 0..2 {
        scratch.run("record --data-dir data in").exits(2).says("belongs to user 65534");
        scratch.run("adopt --data-dir data data/edr").exits(2).says("belongs to user 65534");
        assert_eq!(scratch.shell("find data -user root").out, "");
        scratch.shell(&format!("{AS_NOBODY} ./copy record --data-dir data - < in")).exits(0);
    }
}
