//! Records behind prefixes, and inside other programs' JSON.

use super::wrap::{OF_LINES, OF_MESSAGES, behind, docker};
use super::*;
use crate::follow::follow;

const SYSLOG: &str = "Mar  1 09:15:07 edge-1";

#[test]
fn every_form_gives_the_records_of_the_clean_file() {
    let clean = sealed("a.edr", 0..3) + &traces();
    for wrap in OF_LINES.iter().chain(&OF_MESSAGES) {
        assert_reads_as(wrap(&clean), &clean);
    }
}

#[test]
fn the_output_of_real_grep_reads_as_the_lines_that_it_found() {
    let scratch = Scratch::new();
    scratch.write("my logs/a.edr", sealed("a.edr", 0..9));
    scratch.write("my logs/a.edr-20260301", sealed("b.edr", 9..20));
    for flags in ["-h", "-H", "-Hn", "-hn", "-Hn --color=always", "-h --color=always"] {
        let grep = format!("grep {flags} -E 'N=(3|15)$' 'my logs'/*");
        let found = scratch.shell(&format!("{grep} | callbook search -")).exits(0);
        assert_eq!(found.out, edrs(3..4) + &edrs(15..16), "{flags}");
        let around = scratch.shell(&format!("{grep} -C1 | callbook search -")).exits(0);
        assert_eq!(around.out, edrs(2..5) + &edrs(14..17), "{flags}");
        // A match in the middle of a value must not hide the value.
        let command = format!(
            "grep {flags} 155 'my logs'/* >found; callbook search --where CALLING=021555 found"
        );
        assert_eq!(scratch.shell(&command).exits(0).out, edrs(0..20), "{flags}");
    }
}

#[test]
fn a_line_that_grep_took_from_another_trace_is_not_added_to_the_one_before() {
    let scratch = Scratch::new();
    scratch.write("error_0.out", traces());
    let run = scratch.shell("grep -n -e Café -e Via error_0.out | callbook search -").exits(0);
    assert_eq!(
        run.says("line 2 is not a record").out,
        traces().lines().nth(4).unwrap().to_owned() + "\n"
    );
}

#[test]
fn programs_that_log_at_once_keep_their_own_lines_and_their_places() {
    let scratch = Scratch::new();
    let one = trace_line(TRACE_STAMP, true, "ERROR one\n  more of one");
    let two = trace_line(TRACE_STAMP, true, "ERROR two\n  more of two");
    let of_one = behind(&one, &format!("{SYSLOG} bvr[1]: "));
    let of_two = behind(&two, &format!("{SYSLOG} bvr[2]: "));
    let mut log = String::new();
    for (first, second) in of_one.lines().zip(of_two.lines()) {
        log += &format!("{SYSLOG} sshd[9]: Accepted\n{first}\n{second}\n");
    }
    log += &format!(
        "{SYSLOG} bvr[3]: {}\n{SYSLOG} n2svcd: {}",
        one.trim().replace('\n', "#012"),
        edrs(0..1)
    );
    scratch.write("in/messages", log);
    let run = scratch.run("search --with-source in").exits(0).says("2 lines are not records");
    let places = [(2, &one), (3, &two), (7, &one), (8, &edrs(0..1))];
    assert_eq!(run.out, places.map(|(line, text)| format!("in/messages:{line}:{text}")).concat());
}

#[test]
fn records_far_into_a_log_of_other_programs_are_found_in_their_places() {
    let scratch = Scratch::new();
    let other = format!("{SYSLOG} cron[5]: nothing to do\n").repeat(20_000);
    let ours = |numbers| behind(&edrs(numbers), &format!("{SYSLOG} n2svcd[7]: "));
    let log = [other.clone(), ours(0..5000), other.clone(), ours(5000..5001)].concat();
    scratch.write("in/messages.1.gz", gzip(&log));
    scratch.write("in/cron.log", other);
    for _ in ["without an index", "with one"] {
        let found = scratch.run("search --with-source --format jsonl --where N=5000 in").exits(0);
        assert_eq!(found.json()[0]["line"], 45_001);
        assert_eq!(numbers_in(&scratch.run("search in").exits(0).out), range(0..5001));
        scratch.run("index in").exits(0);
    }
    let piped = scratch.pipe("search --count -", &log).exits(0);
    assert_eq!(piped.out, "5001\n");
}

#[test]
fn rsyslogs_escapes_are_told_from_keyed_digits_and_its_repeats_are_records() {
    let keyed = trace_line(TRACE_STAMP, true, "Keyed 1234#0123456#0111");
    let edr = format!("{STAMP}<0>E|A=*21#012#0123\n");
    let sip = trace_line(TRACE_STAMP, true, "Got\r\n200 OK");
    let repeats = format!("message repeated 2 times: [ {}]\n", edr.trim_end());
    let messages = format!("{keyed}{edr}{repeats}{}", sip.replace("\r\n", "#015#012"));
    let log = behind(&messages, &format!("{SYSLOG} bvr[1]: "));
    let run = Scratch::new().pipe("search -", log).exits(0).says("#012, #011 and #015 are read as");
    assert_eq!(run.out, [keyed, edr.repeat(3), sip].concat());
}

#[test]
fn logs_that_were_joined_get_the_warnings_that_are_true() {
    let scratch = Scratch::new();
    let joined = traces() + &behind(&edrs(0..1), &format!("{SYSLOG} n2svcd: "));
    scratch.pipe("search -", joined).says(":8: warning: this has a record behind a prefix");
    assert_eq!(scratch.pipe("search -", sealed("a.edr", 0..1) + &traces()).exits(0).err, "");
    scratch.write("error_0.out", traces());
    assert_eq!(scratch.shell("grep -nb '' error_0.out | callbook search -").out, traces());
}

#[test]
fn a_quoted_record_is_not_a_record() {
    let scratch = Scratch::new();
    for wrap in OF_LINES {
        let quoting =
            trace_line(TRACE_STAMP, true, &format!("ERROR Got:\n{}", wrap(&edrs(7..8)).trim_end()));
        scratch.write("error_0.out", &quoting);
        assert_eq!(scratch.run("search error_0.out").exits(0).out, quoting);
        assert_eq!(scratch.pipe("search -", behind(&quoting, "bvr-1  | ")).exits(0).out, quoting);
    }
    let log =
        format!("{SYSLOG} n2svcd[7]: {}{SYSLOG} n2svcd[7]: cannot send {}", edrs(0..1), edrs(1..2));
    let run = scratch.pipe("search -", log).exits(0).says("line 2 has a record inside other text");
    assert_eq!(run.out, edrs(0..1));
}

#[test]
fn lines_like_records_that_cannot_be_read_are_never_exit_0() {
    let scratch = Scratch::new();
    scratch.write("in/a.edr", sealed("a.edr", 0..1));
    let unknown = behind(&edrs(1..2), "INFO  [writer] wrote ");
    let filler = "INFO  [writer] idle\n".repeat(30_000);
    let cut_json = docker(&edrs(1..3));
    let damaged = behind(&(edrs(1..2) + &edrs(2..3)[5..20] + "<h~A~1~0>E|A=1\n"), "app-1  | ");
    for (log, cause) in [
        (unknown.as_str(), "lines like records"),
        (&(filler + &unknown), "lines like records"),
        (&cut_json[..cut_json.len() - 20], "app.log:2: expected a whole JSON object"),
        (&damaged, "app.log:2: expected an EDR or a trace"),
    ] {
        scratch.write("in/app.log", log);
        scratch.run("search in").exits(2).says(cause).prints("N=0");
        scratch.run("record --data-dir data in").exits(2).says(cause);
    }
}

#[test]
fn a_wrapped_log_is_followed_as_it_grows() {
    let scratch = Scratch::new();
    let wrapped = |text: &str| {
        format!("{SYSLOG} cron[5]: idle\n") + &behind(text, &format!("{SYSLOG} bvr[7]: "))
    };
    scratch.write("in/messages", wrapped(""));
    let mut following = follow(&scratch, "--with-source in");
    scratch.append("in/messages", &wrapped(&edrs(0..1)));
    following.wait_for("N=0");
    let trace = trace_line(TRACE_STAMP, true, "ERROR one\n  more of one");
    scratch.append("in/messages", &wrapped(&trace));
    following.wait_for("more of one");
    scratch.append("in/messages", &wrapped(&edrs(1..2)));
    following.wait_for("N=1");
    let places = [(3, edrs(0..1)), (5, trace), (8, edrs(1..2))];
    assert_eq!(
        following.log(),
        places.map(|(line, text)| format!("in/messages:{line}:{text}")).concat()
    );
}
