//! What goes wrong around a recorder that needs no special rights to arrange.

use crate::harness::*;

#[test]
fn an_open_file_that_is_moved_deleted_or_emptied_still_reaches_a_sealed_one() {
    for mischief in [
        "mv data/edr/*.open elsewhere",
        "rm data/edr/*.open",
        "rm -r data/edr",
        "truncate -s 0 data/edr/*.open",
    ] {
        let scratch = Scratch::new();
        let mut daemon = Daemon::start(&scratch, "");
        daemon.store(&messages(0..3));
        eventually("the lines show", || {
            scratch
                .files("data/edr", ".open")
                .iter()
                .any(|path| scratch.read_or_empty(path).contains("N=2"))
        });
        scratch.shell(mischief).exits(0);
        daemon.process.wait_for("moved, deleted or changed");
        daemon.store(&messages(3..5));
        daemon.stop();
        assert_eq!(
            (scratch.sealed("data/edr"), scratch.files("data/edr", "_1.edr").len()),
            (range(0..5), 1),
            "{mischief}"
        );
    }
}

#[test]
fn a_folder_that_cannot_be_written_stalls_only_its_stream_and_mends_unaided() {
    let scratch = Scratch::new();
    scratch.write("blocked", "a file, where a folder should be");
    let daemon = Daemon::start(
        &scratch,
        "[edr]\nmax_file_edrs = 2\nretry_interval_secs = 1\n[edr.streams.far]\ndirectory = 'blocked/edr'",
    );
    daemon.store(
        &(0..4)
            .map(|number| message_with(number, r#","stream":"far""#) + &message(number))
            .collect::<String>(),
    );
    eventually("the other stream is sealed", || {
        daemon.status()["streams"]["n2svcd"]["sealed_files"] == 2
            && daemon.status()["outputs"]["edr"]["error"].is_string()
    });
    scratch.run("status --data-dir data").exits(1).prints("blocked/edr");
    std::fs::remove_file(scratch.path("blocked")).unwrap();
    eventually("the stalled stream is sealed", || scratch.files("blocked/edr", ".edr").len() == 2);
    assert_eq!(daemon.stop().matches("ERROR").count(), 1);
    assert_eq!(
        [scratch.sealed("blocked/edr"), scratch.sealed("data/edr")],
        [range(0..4), range(0..4)]
    );
}

#[test]
fn a_second_daemon_is_refused_and_told_who_has_the_folder() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    for command in ["serve --tcp off --http off", "record"] {
        scratch
            .run(&format!("{command} --data-dir data"))
            .exits(2)
            .says(&format!("process {}", daemon.process.child.id()));
    }
    scratch.run("status --data-dir data").exits(0);
}

#[test]
fn a_folder_too_deep_for_a_socket_starts_without_one() {
    let scratch = Scratch::new();
    let daemon = Daemon::start_in(&scratch, &"deep/".repeat(30)[..149], "");
    assert_eq!(daemon.store(&message(0))[0]["ack"], 1);
    assert!(daemon.stop().contains("starting without the default socket"));
}

#[test]
fn a_damaged_journal_is_reported_and_set_aside_and_no_number_is_reused() {
    type Damage = fn(&mut Vec<u8>);
    let damages: [(Damage, &[u64]); 4] = [
        (
            |bytes| bytes.truncate(bytes.iter().rposition(|&byte| byte != 0).unwrap()),
            &[0, 1, 2, 3, 4, 5, 9],
        ),
        (
            |bytes| {
                *bytes
                    .windows(4)
                    .rposition(|part| part == b"|N=5")
                    .and_then(|at| bytes.get_mut(at))
                    .unwrap() = b'!'
            },
            &[0, 1, 2, 3, 4, 6, 9],
        ),
        (|bytes| bytes.fill(0), &[0, 1, 2, 3, 9]),
        (Vec::clear, &[0, 1, 2, 3, 9]),
    ];
    for (damage, kept) in damages {
        let (scratch, config) = (Scratch::new(), "[edr]\nmax_file_edrs = 4");
        let daemon = Daemon::start(&scratch, config);
        (0..7).for_each(|number| {
            daemon.store(&message(number));
            eventually("the first file is sealed", || {
                number < 3 || daemon.status()["streams"]["n2svcd"]["sealed_files"] == 1
            });
        });
        eventually("the lines show", || {
            scratch
                .files("data/edr", ".open")
                .iter()
                .any(|path| scratch.read_or_empty(path).contains("N=6"))
        });
        drop(daemon);
        crate::crash::collect(&scratch, "data/edr");
        let journal = scratch.files("data/journal", ".journal").pop().unwrap();
        let mut bytes = std::fs::read(&journal).unwrap();
        damage(&mut bytes);
        std::fs::write(journal, bytes).unwrap();
        let daemon = Daemon::start(&scratch, config);
        daemon.store(&message(9));
        assert_ne!(daemon.status()["damaged"], 0);
        assert!(daemon.stop().contains("damaged or missing"));
        crate::crash::collect(&scratch, "data/edr");
        assert_eq!(scratch.sealed("collected"), kept);
        scratch.run("verify --manifest data/manifest collected").exits(0);
        assert_eq!(
            numbers_in(&scratch.read(&scratch.files("data/damaged", ".orphan")[0])),
            [4, 5, 6]
        );
    }
}

#[test]
fn a_restart_reads_one_segment_however_long_the_backlog() {
    let scratch = Scratch::new();
    scratch.write("blocked", "");
    let config = "[edr]\ndirectory = 'blocked/edr'\n[journal]\nsegment_bytes = 1000000";
    let daemon = Daemon::start(&scratch, config);
    let padded = format!("{STAMP}<0>E|A={}\n", "x".repeat(1000));
    daemon.store(&padded.repeat(60_000));
    drop(daemon);
    assert!(scratch.files("data/journal", ".journal").len() > 10);
    let backlog: u64 = scratch
        .files("data/journal", ".journal")
        .iter()
        .map(|path| path.metadata().unwrap().len())
        .sum();
    let daemon = Daemon::start(&scratch, config);
    assert_eq!(daemon.store(&message(0))[0]["ack"], 1);
    // Recovery runs on the main thread, and the outputs on others.
    let pid = daemon.process.child.id();
    let counters = std::fs::read_to_string(format!("/proc/{pid}/task/{pid}/io")).unwrap();
    let read_bytes: u64 = counters.split_whitespace().nth(1).unwrap().parse().unwrap();
    assert!(
        read_bytes < backlog / 8 && daemon.process.peak_mib() < 60,
        "the main thread read {read_bytes} of {backlog} bytes"
    );
}

#[test]
fn hosts_that_share_a_folder_leave_each_others_open_files_alone() {
    let (scratch, config) = (Scratch::new(), "[edr]\ndirectory = 'shared'");
    let other = Daemon::start_in(&scratch, "other", &format!("hostname = 'x_h'\n{config}"));
    other.store(&message(0));
    eventually("the line shows", || {
        scratch
            .files("shared", ".open")
            .iter()
            .any(|path| scratch.read_or_empty(path).contains("N=0"))
    });
    let open = scratch.files("shared", "");
    Daemon::start(&scratch, config).stop();
    assert_eq!(scratch.files("shared", ""), open);
}

#[test]
fn a_limit_on_the_size_of_files_is_no_harm_while_the_records_fit() {
    let scratch = Scratch::new();
    scratch.write("in", messages(0..3));
    scratch.shell("ulimit -f 100; callbook record --data-dir data in").exits(0);
    assert_eq!(scratch.sealed("data/edr"), [0, 1, 2]);
}
