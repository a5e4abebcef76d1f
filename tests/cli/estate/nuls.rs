//! Runs of NULs, as a crash or copy-and-truncate leaves them.

use std::os::unix::fs::FileExt;

use super::*;
use crate::follow::follow;

const NOTE: &str = "a run of NUL bytes was passed over";

#[test]
fn every_record_is_read_around_nuls_of_any_length() {
    for length in [8, 4096, 200_000, 3 << 20] {
        let nuls = "\0".repeat(length);
        for (first, second) in [(traces(), traces()), (edrs(0..2), edrs(2..4))] {
            let clean = format!("{first}{second}");
            let saved = format!("{nuls}{first}{nuls}{second}{nuls}");
            assert_reads_as(&saved, &clean);
            assert_reads_as(gzip(&saved), &clean);
            let wrapped = format!("{nuls}{}{nuls}{}", wrap::docker(&first), wrap::docker(&second));
            assert_reads_as(wrapped, &clean);
        }
    }
}

#[test]
fn holes_of_gigabytes_get_one_note_and_hide_nothing_from_a_filter() {
    let scratch = Scratch::new();
    scratch.write("in/trace_0.out", "");
    let file = std::fs::File::options().write(true).open(scratch.path("in/trace_0.out")).unwrap();
    for hole in 0..3 {
        file.write_all_at(traces().as_bytes(), hole * (5 << 30)).unwrap();
    }
    for _ in ["without an index", "with one"] {
        let run = scratch.run("search --text Fetch in").exits(0);
        assert_eq!((numbers_in(&run.out), run.err.matches(NOTE).count()), (vec![1; 3], 1));
        scratch.run("index in").exits(0);
    }
    scratch.run("verify in").exits(1).prints("NUL bytes").prints("9 traces");

    file.set_len(0).unwrap();
    file.write_all_at(traces().as_bytes(), 20 << 30).unwrap();
    assert_eq!(scratch.run("search in").exits(0).says(NOTE).out, traces());
}

#[test]
fn a_record_that_a_crash_cut_is_said_to_be_cut_and_the_next_is_read() {
    let scratch = Scratch::new();
    let whole = sealed("a.edr", 10..13);
    scratch.write("a.edr", whole.replace("1\n2026", &format!("{}2026", "\0".repeat(100))));
    let cause = "a.edr:3: NUL bytes start in the middle of this line";
    let run = scratch.run("search a.edr").exits(2).says(cause);
    assert_eq!(numbers_in(&run.out), [10, 1, 12]);
    scratch.run("record --data-dir data a.edr").exits(1).says("a.edr:3: rejected: NUL bytes");
    assert_eq!(scratch.sealed("data"), [10, 12]);
    scratch.run("repair a.edr -o mended.edr").exits(1).prints("Wrote 2 records");

    scratch.write("in/a.edr", [0; 5000]);
    scratch.run("search in").exits(2).says("only NUL bytes");
}

#[test]
fn following_goes_on_across_copy_and_truncate_and_repeats_nothing() {
    let scratch = Scratch::new();
    scratch.write("in/trace_0.out", traces());
    let mut following = follow(&scratch, "in");
    following.wait_for("Via:");
    following.signal(rustix::process::Signal::STOP);
    scratch.write("in/trace_0.out.1", traces());
    let later = trace_line(TRACE_STAMP, true, "later |N=4");
    scratch.write("in/trace_0.out", "\0".repeat(traces().len()) + &later);
    following.signal(rustix::process::Signal::CONT);
    following.wait_for("N=4");
    scratch.append("in/trace_0.out", &later.replace("N=4", "N=5"));
    following.wait_for("N=5");
    assert_eq!(numbers_in(&following.log()), range(1..6));
}
