//! Colour codes, no-break spaces and trailing blanks.

use super::*;

fn with_coloured_levels(log: &str) -> String {
    log.replace("ERROR", "\x1b[31mERROR\x1b[0m").replace("WARNING ", "\x1b[1;33mWARNING \x1b[m")
}

#[test]
fn a_coloured_or_pasted_log_reads_as_the_clean_one() {
    let clean = traces() + &edrs(0..2);
    let spaces = clean.replace(' ', "\u{A0}");
    let whole_lines = wrap::each_line(&clean, |_, line| format!("\x1b[0m\x1b[32m{line}\x1b[0m"));
    assert_reads_as(with_coloured_levels(&clean), &clean);
    assert_reads_as(&whole_lines, &clean);
    assert_reads_as(&spaces, &clean);
    assert_reads_as(spaces.chars().map(|c| c as u8).collect::<Vec<u8>>(), &clean);
    assert_reads_as(whole_lines.replace(' ', "\u{A0}"), &clean);
    assert_reads_as(wrap::docker(&with_coloured_levels(&clean)), &clean);
    assert_reads_as(wrap::OF_LINES[0](&clean).replace(' ', "\u{A0}"), &clean);
}

#[test]
fn a_level_that_is_first_coloured_far_into_a_log_is_not_missed() {
    let scratch = Scratch::new();
    let plain = trace_line(TRACE_STAMP, false, "INFO Idle").repeat(9000);
    scratch.write("console.log", plain + &with_coloured_levels(&traces()));
    let expected = scratch.pipe("search --level WARNING -", traces()).out;
    assert_eq!(scratch.run("search --level WARNING console.log").exits(0).out, expected);
    scratch.run("record --data-dir data console.log").exits(0);
    assert_eq!(scratch.run("search --level WARNING data").out, expected);
}

#[test]
fn a_pasted_line_among_clean_ones_is_read_under_a_logs_own_name_too() {
    let scratch = Scratch::new();
    let line = trace_line(TRACE_STAMP, true, "WARNING Not found");
    let pasted = format!("\x1b[32m{line}{}", line.replace(' ', "\u{A0}"));
    for clean_lines in [1, 9000] {
        scratch.write("trace_0.out", line.repeat(clean_lines) + &pasted);
        assert_eq!(scratch.run("search trace_0.out").exits(0).out, line.repeat(clean_lines + 2));
    }
    let padded = format!("{STAMP}<0>ANSWER  \n");
    assert_reads_as(&padded, &padded.replace("  ", ""));
}

#[test]
fn what_the_recorder_wrote_reads_back_whatever_it_looks_like() {
    let scratch = Scratch::new();
    let record = traces().lines().next().unwrap().to_owned();
    let texts = [
        "\x1b[31mERROR\x1b[0m not a level".to_owned(),
        "ERROR\u{A0}nor this".to_owned(),
        "a \x1b[01;31m\x1b[Kmatch\x1b[m\x1b[K  ".to_owned(),
        format!("x\n\x1b[1m\x1b[31m{record}\n--\nbvr-1  | {record}\n--"),
        format!("x\0{record}\n{}{record}\\{}{record}\0\0", "\0".repeat(600), "\0".repeat(9)),
    ];
    for (level, log) in [("TRACE", "trace"), ("INFO", "error"), ("TRACE", "application")] {
        for first in 0..texts.len() {
            let sent = [&texts[first..], &texts[..first]].concat();
            let messages = sent.iter().map(|text| {
                let message = serde_json::json!({"content": text, "traceLevel": level, "log": log,
                    "callIndex": "VC0A00000100000007", "thread": "a\u{A0} b - 1"});
                message.to_string() + "\n"
            });
            let data = format!("{log}{first}");
            scratch
                .pipe(&format!("record --data-dir {data}"), messages.collect::<String>())
                .exits(0);
            let read = scratch.run(&format!("search --format jsonl {data}")).exits(0);
            assert_eq!(read.each("/text"), sent);
            assert_eq!(read.each("/level"), [level; 5]);
        }
    }
}

#[test]
fn a_colour_inside_a_value_or_a_text_stays() {
    let scratch = Scratch::new();
    let red = "\x1b[31mred\x1b[0m\u{A0}";
    let log =
        format!("{STAMP}<0>E|A={red}\n") + &trace_line(TRACE_STAMP, true, &format!("ERROR {red}"));
    assert_eq!(scratch.pipe("search -", &log).exits(0).out, log);
    assert_eq!(scratch.pipe("search -", wrap::OF_LINES[6](&log)).exits(0).out, log);
}

#[test]
fn trailing_blanks_stay_with_a_warning_unless_a_footer_vouches_for_them() {
    let scratch = Scratch::new();
    let line = format!("{STAMP}<0>E|A=x \n");
    let padded_later = edr_file(&line.replace("x ", "x")).replace("A=x", "A=x ");
    let padded_log = traces().replace('\n', " \n");
    for (saved, is_doubted) in [
        (edr_file(&line), false),
        (edr_file(&line).replace('\n', "\r\n"), false),
        (trace_line(TRACE_STAMP, true, "ends so ") + &traces(), false),
        (line.clone(), true),
        (padded_later, true),
        (padded_log, true),
    ] {
        let read = scratch.pipe("search -", &saved).exits(0).prints(" \n");
        assert_eq!(read.err.contains("end in blanks"), is_doubted, "{saved}");
        let recorded = scratch.pipe("record --data-dir data", &saved).exits(0);
        assert_eq!(recorded.err.contains("end in blanks"), is_doubted, "{saved}");
    }
}
