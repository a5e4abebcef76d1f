//! A large plain file is cut up unread, and looked at through a mapping. A pipe gets neither, so it
//! is the plain path that they are held to.

use std::io::Read;
use std::process::Stdio;

use callbook_format::time;
use fastrand::Rng;

use crate::harness::*;

/// Midnight on 20 October 2026. London's clocks go back five days later.
const START_MS: i64 = 1_792_454_400_000;
const CLOCKS_GO_BACK_MS: i64 = START_MS + (5 * 24 + 2) * 3_600_000;
const RECORDS: i64 = 60_000;

/// Some 10 MB of EDRs or traces or both, over ten days. A few have the number 0215550123.
fn log(rng: &mut Rng, edrs_in_ten: u8) -> (String, usize) {
    let (mut text, mut wanted) = (String::new(), 0);
    for n in 0..RECORDS {
        let ms = START_MS + n * 14_400;
        let is_wanted = rng.u32(..4000) == 0 || (ms - CLOCKS_GO_BACK_MS).abs() < 60_000;
        wanted += usize::from(is_wanted);
        let number = if is_wanted {
            "0215550123".to_owned()
        } else {
            format!("021555{:04}", rng.u32(200..9999))
        };
        let filler = "x".repeat(if rng.u32(..500) == 0 { 3000 } else { rng.usize(..160) });
        text += &if rng.u8(..10) < edrs_in_ten {
            let spelled =
                number.replacen('5', ["5", "%35"][usize::from(is_wanted && rng.bool())], 1);
            let stamp = String::from_utf8(time::dashed(ms).into()).unwrap();
            format!("{stamp}<h~SIP~1~{n:08x}>E|CALLED={spelled}|NOTE={filler}%2C\n")
        } else {
            let local_ms = if ms < CLOCKS_GO_BACK_MS { ms } else { ms - 3_600_000 };
            let stamp =
                String::from_utf8(time::slashed(local_ms, Default::default()).into()).unwrap();
            trace_line(&stamp, true, &format!("{filler}{}to {number}", ["\n", " "][rng.usize(..2)]))
        };
    }
    (text, wanted)
}

#[test]
fn a_large_file_gives_the_records_lines_and_times_of_a_pipe() {
    let (scratch, mut rng) = (Scratch::new(), Rng::with_seed(21));
    for (edrs_in_ten, line_end) in [(10, "\n"), (0, "\n"), (0, "\r\n"), (3, "\n"), (9, "\n")] {
        let (text, wanted) = log(&mut rng, edrs_in_ten);
        let text = format!("{STAMP}<0>FIRST\n").repeat(usize::from(edrs_in_ten > 0))
            + &text.replace('\n', line_end);
        scratch.write("log", &text);
        let search = "search --tz Europe/London --with-source --format jsonl --text 0215550123";
        let (file, pipe) = (
            scratch.run(&format!("{search} log")).exits(0),
            scratch.pipe(&format!("{search} -"), &text).exits(0),
        );
        assert_eq!(file.json().len(), wanted);
        assert_eq!(file.out, pipe.out.replace("(standard input)", "log"));
    }
}

#[test]
fn a_damaged_line_after_blocks_that_were_ruled_out_has_its_own_number() {
    let (scratch, (text, _)) = (Scratch::new(), log(&mut Rng::with_seed(22), 10));
    // It lies past the first part of the file that is mapped.
    let text = text.repeat(5);
    let (before, after) = text.split_at(text[..40_000_000].rfind('\n').unwrap() + 1);
    scratch.write("a.edr", format!("{before}{STAMP}<0>E|CALLED 0800999\n{after}"));
    scratch
        .run("search --where CALLED=0800999 a.edr")
        .exits(2)
        .says(&format!("a.edr:{}:", before.lines().count() + 1));
}

#[test]
fn a_log_that_is_emptied_during_a_search_is_reported_and_the_next_is_read() {
    for edrs_in_ten in [10, 0] {
        let (scratch, (text, _)) = (Scratch::new(), log(&mut Rng::with_seed(23), edrs_in_ten));
        // Its first half has more blocks with hits than can wait, so a full pipe holds the search there.
        scratch.write("a", text.replace("021555", "0800999") + &text);
        scratch.write("b", format!("{STAMP}<0>LAST|CALLED=0800999\n"));
        let mut search = scratch
            .command("search --text 0800999 a b")
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        search.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
        scratch.write("a", "");
        Run::ending(search).exits(2).says("the file shrank while it was being read").prints("LAST");
    }
}

#[test]
fn a_repeated_hour_between_other_days_is_read_in_its_own_context() {
    let lines = |stamp: &str, count: usize| {
        trace_line(&format!("2026/{stamp}:00.000"), true, "x").repeat(count)
    };
    let scratch = Scratch::new();
    // Wherever it lies among the blocks.
    for before in (30_000..46_000).step_by(4000) {
        let wanted = trace_line("2026/10/25 01:10:00.000", true, "0215550123");
        let parts = [
            lines("11/10 09:00", before),
            lines("10/25 01:50", 4000),
            lines("10/25 01:05", 4000),
            wanted,
            lines("11/10 09:00", 30_000),
        ];
        scratch.write("log", parts.concat());
        let run = scratch.run("search --tz Europe/London --format jsonl --text 0215550123 log");
        assert_eq!(run.each("/time"), ["2026-10-25T01:10:00.000Z"]);
    }
}

#[test]
fn a_file_on_standard_input_is_not_said_to_lack_a_field_that_it_has() {
    let (scratch, filler) = (Scratch::new(), format!("{STAMP}<0>E|N=1\n").repeat(50_000));
    scratch.write("a.edr", format!("{filler}{STAMP}<0>E|RARE=1\n{filler}"));
    assert_eq!(scratch.shell("callbook search --where RARE=zzzz - <a.edr").exits(1).err, "");
}
