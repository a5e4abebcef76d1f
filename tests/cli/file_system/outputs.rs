//! What the readers write, through a power cut and with no room for temporary files.

use super::Mount;
use crate::harness::*;

/// Runs a command that writes under `mnt`, and cuts the power as soon as it has ended. Each of
/// `names` must be as the command left it.
fn cut_power_after(scratch: &Scratch, command: &str, names: &[&str]) {
    let mount = || Mount::new(scratch, "-o loop,commit=600 disk");
    let read = |name: &str| std::fs::read(scratch.path(name)).unwrap_or_default();
    let mounted = mount();
    let run = scratch.run(command);
    assert!(run.code < 2, "{run:?}");
    scratch.write("mnt/unsynced", "this must not survive");
    scratch.shell("cp --sparse=always disk copy").exits(0);
    let mut written = Vec::new();
    for name in names {
        written.push(read(name));
    }
    drop(mounted);

    scratch.shell("mv copy disk").exits(0);
    let _mounted = mount();
    assert!(read("mnt/unsynced").is_empty(), "the copy held unsynced data, so it proves nothing");
    for (name, before) in names.iter().zip(written) {
        let after = read(name);
        assert!(!before.is_empty(), "{command} did not write {name}");
        assert!(after == before, "{name} had {} bytes, and has {}", before.len(), after.len());
    }
}

fn make_disk(scratch: &Scratch) {
    scratch.shell("truncate -s 32M disk").exits(0);
    scratch.shell("mkfs.ext4 -q -E lazy_itable_init=0,lazy_journal_init=0 disk").exits(0);
}

#[test]
#[ignore = "needs root"]
fn an_export_outlives_a_power_cut_whether_it_is_new_or_replaces_one() {
    let scratch = Scratch::with_example();
    make_disk(&scratch);
    for format in ["csv", "xlsx", "jsonl", "parquet"] {
        let name = format!("mnt/out.{format}");
        cut_power_after(&scratch, &format!("export -o {name} data"), &[&name]);
    }
    cut_power_after(&scratch, "export --calls -o mnt/out.csv data", &["mnt/out.csv"]);
}

#[test]
#[ignore = "needs root"]
fn both_files_of_a_repair_outlive_a_power_cut() {
    let scratch = Scratch::new();
    make_disk(&scratch);
    scratch.write("in.edr", edr_file(&format!("{STAMP}<0>E|N=1\nnonsense\n")));
    let names = ["mnt/out.edr", "mnt/out.edr.rejected"];
    cut_power_after(&scratch, "repair in.edr -o mnt/out.edr", &names);
}

/// The room decides which of an export's temporary files is the one that does not fit.
#[test]
#[ignore = "needs root"]
fn a_full_temporary_folder_fails_an_xlsx_download_and_recording_goes_on() {
    let scratch = Scratch::new();
    let _mount = Mount::new(&scratch, "-t tmpfs -o size=4k tmpfs");
    scratch.pipe("record --data-dir data --hostname h", messages(0..3000)).exits(0);
    let mut serve =
        scratch.command("serve --data-dir data --hostname h --tcp 127.0.0.1:0 --http 127.0.0.1:0");
    let mut process = Running::start(&scratch, serve.env("TMPDIR", scratch.path("mnt")));
    process.wait_for("ready:");
    let tcp = process.word_after("tcp=");
    let http = process.word_after("http=");
    let daemon = Daemon { process, tcp, http };

    let mut failures = 0;
    for room_kib in (4..).step_by(100) {
        scratch.shell(&format!("mount -o remount,size={room_kib}k mnt")).exits(0);
        let (status, answer) = daemon.get("/download?view=records&format=xlsx");
        if status == 200 {
            assert!(answer.contains("\r\n\r\nPK"));
            break;
        }
        assert_eq!(status, 503);
        assert!(answer.contains("No space left") && answer.contains("TMPDIR"), "{answer}");
        failures += 1;
        assert!(failures < 50, "there is room enough by now");
    }
    assert!(failures > 2, "there must be more failures than queries that run at once");
    daemon.store(&message(3000));
    daemon.stop();
    assert!(scratch.sealed("data/edr") == range(0..3001));
}
