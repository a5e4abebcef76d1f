//! Each filter's edges: what it takes, and the nearest thing that it must not take.

use crate::harness::*;
use crate::web::start_ui;

const EDRS: &str = "\
2026-03-01 09:15:02.117<h~SIP~1~11112222>START|N=0|X=021555
2026-03-01 09:15:02.118<h~SIP~1~33334444>PLAY|N=1|X=0215556
2026-03-01 09:15:02.119<h~Logic~1~55556666>PLAY-DONE|N=2|X=menu,021555
2026-03-01 09:15:02.120<021555>STOP|N=3|X=SIP
";

fn scratch_with_edrs() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("in/x.edr", edr_file(EDRS));
    scratch
}

#[track_caller]
fn found(scratch: &Scratch, filters: &str) -> Vec<u64> {
    let run = scratch.run(&format!("search {filters} in"));
    assert!(run.code < 2, "{}", run.err);
    numbers_in(&run.out)
}

#[test]
fn since_takes_its_own_moment_and_until_does_not() {
    let scratch = scratch_with_edrs();
    assert_eq!(found(&scratch, "--since 2026-03-01T09:15:02.119Z"), [2, 3]);
    assert_eq!(found(&scratch, "--until 2026-03-01T09:15:02.119Z"), [0, 1]);
    assert_eq!(
        found(&scratch, "--since 2026-03-01T09:15:02.118Z --until 2026-03-01T09:15:02.119Z"),
        [1]
    );
}

#[test]
fn an_event_and_a_key_match_whole_and_only_in_their_own_place() {
    let scratch = scratch_with_edrs();
    assert_eq!(found(&scratch, "--event PLAY"), [1]);
    assert_eq!(found(&scratch, "--event PLAY,STOP"), [1, 3]);
    assert_eq!(found(&scratch, "--key 021555"), [3]);
    assert_eq!(found(&scratch, "--key 11112222 --key 55556666"), [0, 2]);
}

#[test]
fn text_is_found_in_an_event_a_key_or_a_value_but_not_in_a_name_or_a_time() {
    let scratch = scratch_with_edrs();
    assert_eq!(found(&scratch, "--text LAY"), [1, 2]);
    assert_eq!(found(&scratch, "--text Logic"), [2]);
    assert_eq!(found(&scratch, "--text SIP"), [0, 1, 3]);
    assert_eq!(found(&scratch, "--text SIP --text PLAY"), [1]);
    assert_eq!(found(&scratch, "--text X"), [0; 0]);
    assert_eq!(found(&scratch, "--text 2026"), [0; 0]);
}

#[test]
fn a_bare_number_in_the_box_is_a_whole_key_idx_value_or_party() {
    let scratch = scratch_with_edrs();
    let ringing = |from: &str, mark: &str| {
        let text =
            format!("CALL - Inbound Ringing - From <sip:{from}@h> | To <sip:0800@h> | {mark}");
        trace_line("2026/03/01 09:15:03.000", true, &text).replace("T000939", "T003319")
    };
    scratch.write("in/trace_0.out", ringing("021555", "equal") + &ringing("0215556", "longer"));
    let (_ui, address) = start_ui(&scratch, "in");
    let shown = |number: &str| {
        let path = format!("GET /download?q={number}&view=records&format=csv");
        let (status, answer) = http(&address, &path, "", b"");
        assert_eq!(status, 200, "{answer}");
        let marks = [",START,", ",PLAY,", ",PLAY-DONE,", ",STOP,", "equal", "longer"];
        marks.into_iter().filter(|mark| answer.contains(mark)).collect::<Vec<_>>()
    };
    assert_eq!(shown("021555"), [",START,", ",PLAY-DONE,", ",STOP,", "equal"]);
    assert_eq!(shown("33334444"), [",PLAY,"]);
    assert_eq!(shown("0215"), [""; 0]);
}

#[test]
fn a_cause_or_a_group_chooses_calls_with_and_without_an_index() {
    let scratch = Scratch::new();
    // The file has the later record of call 1 first.
    let lines = "2026-03-01 09:00:01.000<1>PLAY|MENU=late\n\
                 2026-03-01 09:00:00.000<1>INITIALDP|CALLED=0800111|MENU=\n\
                 2026-03-01 09:00:00.500<1>PLAY|MENU=main,other\n\
                 2026-03-01 09:00:02.000<1>RELEASE|CAUSE=17\n\
                 2026-03-01 09:00:03.000<2>INITIALDP|CALLED=0900111|MENU=late\n\
                 2026-03-01 09:00:04.000<2>RELEASE|CAUSE=41\n\
                 2026-03-01 09:00:05.000<3>INITIALDP|CALLED=0800222\n";
    scratch.write("in/a.edr", edr_file(lines));
    for _ in ["no index", "index"] {
        for (filter, calls) in [
            ("--cause 17", &["1"][..]),
            ("--cause 17 --cause 41", &["1", "2"]),
            ("--group cause=", &["3"]),
            ("--group called:4=0800", &["1", "3"]),
            ("--group called:4=0800 --group outcome=unknown", &["3"]),
            ("--group MENU=main", &["1"]),
            ("--group MENU=late", &["2"]),
            ("--group MENU=", &["3"]),
        ] {
            let run = scratch.run(&format!("calls --format jsonl {filter} in")).exits(0);
            assert_eq!(run.each("/call"), calls, "{filter}");
        }
        scratch.run("calls --cause 1 in").exits(1).says("none has that cause");
        scratch.run("index in").exits(0);
    }
    scratch.run("calls --group called in").exits(2).says("expected X=VALUE");
}

#[test]
fn a_filter_of_calls_is_refused_for_records_instead_of_being_ignored() {
    let scratch = scratch_with_edrs();
    scratch.run("search --outcome failed in").exits(2).says("--outcome");
    scratch.run("export --outcome failed -o out.csv in").exits(2).says("--calls");
}
