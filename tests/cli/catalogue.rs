//! The catalogue's calls, and how it is kept. `index` tests how it rules blocks out.

mod changes;
mod real_folders;
mod traffic;
mod updates;

use std::fs::File;
use std::io::Read;
use std::path::PathBuf;
use std::process::Stdio;

use fastrand::Rng;

use crate::harness::*;
use crate::index::cost_of;
use traffic::{Mix, Traffic, typed_time};

const QUESTIONS: [&str; 4] = [
    "calls --outcome failed in",
    "calls --number 0800111* in",
    "report --by cause --every 10m in",
    "show edge-1~SIP~1772300000~00000000 --format jsonl in",
];

/// Returns what both printed.
#[track_caller]
fn same_answer(scratch: &Scratch, args: &str) -> String {
    let with = scratch.run(args);
    let without = scratch.run(&format!("{args} --no-index"));
    let difference = with.out.lines().zip(without.out.lines()).find(|(one, other)| one != other);
    assert!(with.out == without.out, "{args}: {difference:#?}");
    assert_eq!(with.code, without.code, "{args}");
    // The hint at a wrong zone is not given for calls that the question cannot want.
    let is_hint = |line: &&str| line.ends_with("give their zone with --tz");
    let but_for_hint: Vec<&str> = without.err.lines().filter(|line| !is_hint(line)).collect();
    if !with.err.lines().eq(but_for_hint) {
        assert_eq!(with.err, without.err, "{args}");
    }
    with.out
}

#[track_caller]
fn check_answers(scratch: &Scratch) {
    let mut lines = 0;
    for question in QUESTIONS {
        lines += same_answer(scratch, question).lines().count();
    }
    assert!(lines > 50);
}

/// Writes files of so many calls each in `in`.
fn write_folder(scratch: &Scratch, files: usize, calls: usize) -> Traffic {
    let mut traffic = Traffic::new(Mix::Plain);
    let mut rng = Rng::with_seed(17);
    for file in 0..files {
        scratch.write(&format!("in/{file}.edr"), sealed(file, &traffic.edrs(calls, &mut rng)));
    }
    traffic
}

/// Each has a header of its own, so none is compared with another.
fn sealed(number: usize, edrs: &str) -> String {
    edr_file(edrs).replace("/x.edr|TIME_START=1|", &format!("{number:0>6}|TIME_START=1|"))
}

fn segments(scratch: &Scratch) -> Vec<PathBuf> {
    scratch.files(".index", ".index")
}

fn bytes_of(paths: &[PathBuf]) -> u64 {
    paths.iter().map(|path| path.metadata().unwrap().len()).sum()
}

#[test]
fn a_question_about_calls_reads_no_record() {
    let scratch = Scratch::new();
    let traffic = write_folder(&scratch, 40, 250);
    scratch.run("index in").exits(0).prints("Indexed 40 files");
    let since = typed_time(traffic.started[5000].start_ms);
    // No call lasts all through this range. The records of one that did would be searched.
    let until = typed_time(traffic.started[8000].start_ms);
    for question in [
        "calls --number 021555001".to_owned(),
        "calls --number 0800*".to_owned(),
        "calls --outcome failed".to_owned(),
        "calls --service sms".to_owned(),
        "calls --cause 17".to_owned(),
        format!("calls --since {since} --until {until}"),
        format!("calls --window active --since {since} --until {until}"),
        format!("report --since {since} --until {until}"),
        "report --by calling --every 1h".to_owned(),
    ] {
        assert!(same_answer(&scratch, &format!("{question} in")).lines().count() > 1);
        let bytes_read = cost_of(&scratch, &format!("{question} in")).bytes_read;
        // The files have 3 MB, and the program reads some of its own at the start.
        assert!(bytes_read < bytes_of(&segments(&scratch)) / 2, "{question}: {bytes_read}");
    }
}

#[test]
fn adding_a_file_reads_little_but_that_file() {
    let scratch = Scratch::new();
    let mut traffic = write_folder(&scratch, 40, 500);
    scratch.run("index in").exits(0);
    let first = segments(&scratch);
    let mut rng = Rng::with_seed(1);
    for file in 40..60 {
        scratch.write(&format!("in/{file}.edr"), sealed(file, &traffic.edrs(20, &mut rng)));
        let cost = cost_of(&scratch, "index in");
        assert!(cost.printed.starts_with("Indexed"), "{}", cost.printed);
        if file == 40 {
            assert!(cost.printed.starts_with("Indexed 1 file"), "{}", cost.printed);
            assert!(cost.bytes_read < bytes_of(&first) / 4, "{}", cost.bytes_read);
        }
    }
    // Small segments are merged, so that they do not pile up.
    let now = segments(&scratch);
    assert!(now.contains(&first[0]) && now.len() < 10, "{now:?}");
    check_answers(&scratch);
}

#[test]
fn a_file_with_more_calls_than_one_part_holds_keeps_them_whole() {
    let scratch = Scratch::new();
    let mut edrs = String::new();
    for call in 0..80_000 {
        edrs += &format!("{STAMP}<h~A~1~{call:08x}>INITIALDP|CALLED=0800{:03}\n", call % 1000);
    }
    for call in (0..80_000).step_by(100) {
        edrs += &format!("2026-03-01 09:16:00.000<h~A~1~{call:08x}>ANSWER\n");
    }
    scratch.write("in/a.edr", edr_file(&edrs));
    scratch.run("index in").exits(0);
    assert_eq!(same_answer(&scratch, "calls --outcome answered in").lines().count(), 801);
    assert_eq!(same_answer(&scratch, "calls --number 0800100 in").matches("answered").count(), 80);
}

#[test]
fn a_kill_in_mid_update_changes_no_answer_and_leaves_nothing_behind() {
    let scratch = Scratch::new();
    write_folder(&scratch, 1500, 4);
    let unfinished = || scratch.files(".index", "").len() - segments(&scratch).len();
    let mut torn = 0;
    for round in 0..40 {
        // Each change of the link field replaces every segment.
        let mut command = scratch.command(&format!("index --link-field F{round} in"));
        let mut indexer = command.stdout(Stdio::null()).spawn().unwrap();
        let before = segments(&scratch);
        while segments(&scratch) == before && indexer.try_wait().unwrap().is_none() {}
        indexer.kill().unwrap();
        indexer.wait().unwrap();
        if unfinished() > 0 {
            torn += 1;
            check_answers(&scratch);
            same_answer(&scratch, &format!("calls --link-field F{round} in"));
        }
        if torn == 2 {
            break;
        }
    }
    assert_eq!(torn, 2, "no kill fell in mid-update");
    scratch.run("index in").exits(0);
    assert_eq!(unfinished(), 0);
    check_answers(&scratch);
}

#[test]
fn several_processes_may_build_and_ask_at_once() {
    let scratch = Scratch::new();
    write_folder(&scratch, 600, 5);
    let expected = scratch.run("calls --no-index in").exits(0).out;
    std::thread::scope(|scope| {
        let mut writers = Vec::new();
        // These keep replacing each other's segments, under the readers' feet.
        for flags in ["", "", "--link-field OTHER_INDEX"] {
            let scratch = &scratch;
            writers.push(scope.spawn(move || {
                for _ in 0..6 {
                    scratch.run(&format!("index {flags} in")).exits(0);
                }
            }));
        }
        while !writers.iter().all(|writer| writer.is_finished()) {
            assert!(scratch.run("calls in").exits(0).out == expected);
        }
    });
    scratch.run("index in").exits(0);
    scratch.run("index in").prints("Indexed 0 files").prints("600 current already");
    assert_eq!(segments(&scratch).len(), 3);
}

#[test]
fn damage_changes_no_answer_and_the_next_update_mends_it_all() {
    let scratch = Scratch::new();
    write_folder(&scratch, 600, 8);
    scratch.run("index in").exits(0);
    let mut rng = Rng::with_seed(2);
    let paths = segments(&scratch);
    let path = &paths[1];
    let whole = std::fs::read(path).unwrap();
    for _ in 0..8 {
        let mut damaged = whole.clone();
        let at = rng.usize(12..whole.len() - 500);
        damaged[at..at + 500].fill(0);
        std::fs::write(path, damaged).unwrap();
        check_answers(&scratch);
    }
    // As after a power cut, the end of each is there and what comes before it is not.
    for path in &paths {
        let mut torn = std::fs::read(path).unwrap();
        let half = torn.len() / 2;
        torn[12..half].fill(0);
        std::fs::write(path, torn).unwrap();
    }
    check_answers(&scratch);
    scratch.run("index in").exits(0).prints("Indexed 600 files");
    assert_eq!(scratch.files(".index", "").len(), 3);
}

#[test]
fn the_daemon_replaces_an_old_index_and_keeps_the_catalogue_current_with_http_off() {
    let scratch = Scratch::new();
    let old = [".index/fe00-1a.index", ".index/fe00-1b.index"];
    scratch.write(old[0], b"CBINDEX\0\x01\0\0\0 of one file");
    scratch.write(old[1], b"CBINDEX\0\x02\0\0\0 of one file");
    scratch.write("data.toml", "[edr]\nmax_file_edrs = 1000");
    let serve = "serve --config data.toml --data-dir data --tcp 127.0.0.1:0 --http off";
    let mut daemon = Running::start(&scratch, &mut scratch.command(serve));
    daemon.wait_for("ready:");
    let mut wire = Wire::connect(&daemon.word_after("tcp="));
    wire.greet("p");
    wire.exchange(&messages(0..1000));
    eventually("the old index has given way", || {
        !segments(&scratch).is_empty() && old.iter().all(|name| !scratch.path(name).exists())
    });
    scratch.run("index data/edr").prints("1 current already");
}

#[test]
fn a_slow_question_mentions_the_catalogue_once() {
    let scratch = Scratch::new();
    // More rows than the pipe holds.
    write_folder(&scratch, 2000, 8);
    // A reader that dawdles makes the question slow on any machine.
    let mentions = |flags: &str| {
        let run = scratch.shell(&format!("callbook calls {flags} in | (sleep 1.2; cat)")).exits(0);
        run.err.matches("`callbook index`").count()
    };
    assert_eq!(mentions("--no-index"), 0);
    assert_eq!(mentions(""), 1);
    assert_eq!(mentions(""), 0);
    scratch.run("index --index-dir other in").exits(0);
    assert_eq!(mentions("--index-dir other"), 0);
}

#[test]
fn a_build_says_that_it_waits_for_its_turn_and_its_progress_bar_moves() {
    let scratch = Scratch::new();
    write_folder(&scratch, 3, 100);
    // Once this file is listed, the test makes it a pipe. Reading it then takes until that is fed.
    scratch.write("in/last.edr", sealed(3, ""));
    std::fs::create_dir(scratch.path(".index")).unwrap();
    let turn = File::open(scratch.path(".index")).unwrap();
    turn.lock().unwrap();
    let (mut terminal, screen) = crate::reading::terminal();
    let mut command = scratch.command("index in");
    let indexer =
        command.env("TERM", "xterm").stdout(Stdio::piped()).stderr(screen).spawn().unwrap();
    let mut shown = String::new();
    let mut wait_for = |text: &str| {
        eventually(text, || {
            let mut bytes = [0; 4096];
            if rustix::io::ioctl_fionread(&terminal).unwrap() > 0 {
                let length = terminal.read(&mut bytes).unwrap();
                shown += &String::from_utf8_lossy(&bytes[..length]);
            }
            shown.contains(text)
        });
    };
    wait_for("another process is updating the catalogue");
    wait_for("0 B of ");
    scratch.shell("rm in/last.edr; mkfifo in/last.edr").exits(0);
    turn.unlock().unwrap();
    wait_for("█");
    // Opening it both ways never waits, and lets whoever waits for it go on.
    let pipe = File::options().read(true).write(true).open(scratch.path("in/last.edr"));
    std::fs::remove_file(scratch.path("in/last.edr")).unwrap();
    drop(pipe.unwrap());
    Run::ending(indexer).prints("Indexed 3 files");
}
