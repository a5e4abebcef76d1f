//! `--zone` and `--window`.

use crate::calls::at;
use crate::harness::*;
use crate::web::{link_after, page, start_ui};

/// A call of one record in the middle of every hour of four days, from a date in UTC.
fn hourly_calls(month: &str, first_day: u32) -> String {
    let mut edrs = String::new();
    for hour in 0..96 {
        let stamp = format!("2026-{month}-{:02} {:02}:30:00.000", first_day + hour / 24, hour % 24);
        edrs += &format!("{stamp}<h~A~1~{hour:08x}>INITIALDP\n");
    }
    edrs
}

#[test]
fn a_day_has_23_or_25_hours_when_the_clocks_change() {
    let scratch = Scratch::new();
    scratch.write("in", hourly_calls("03", 27) + &hourly_calls("10", 23).replace("~1~", "~2~"));
    let day = |since: &str, until: &str, format: &str| {
        let range = format!("--zone Europe/London --since 2026-{since} --until 2026-{until}");
        scratch.run(&format!("calls {range} --window started --format {format} in")).exits(0)
    };
    assert_eq!(day("03-29", "03-30", "jsonl").json().len(), 23);
    let starts = day("10-25", "10-26", "jsonl").each("/start");
    assert_eq!((starts.len(), starts[0].as_str()), (25, "2026-10-24T23:30:00.000Z"));
    day("10-25", "10-26", "text")
        .prints("START (Europe/London)")
        .prints("2026-10-25 00:30:00  ")
        .prints("2026-10-25 01:30:00+01:00")
        .prints("2026-10-25 01:30:00+00:00");

    let stats = scratch.run("stats --zone Europe/London --format jsonl --since 2026-10-01 in");
    let buckets: Vec<_> = stats.json().into_iter().filter(|row| row["kind"] == "time").collect();
    let long = buckets.iter().find(|row| row["start"] == "2026-10-24T23:00:00.000Z").unwrap();
    assert_eq!((&long["end"], &long["count"]), (&"2026-10-25T03:00:00.000Z".into(), &4.into()));
    assert!(buckets.windows(2).all(|pair| pair[0]["end"] == pair[1]["start"]));
}

#[test]
fn every_command_reads_a_typed_time_in_the_zone() {
    let scratch = Scratch::new();
    scratch.write("in", "2026-03-01 09:30:00.000<7>INITIALDP\n");
    let range = "--zone Asia/Tokyo --since 2026-03-01T18:00 --until 2026-03-01T19:00";
    for command in ["search", "show 7", "calls", "report", "stats", "export -o out.csv"] {
        scratch.run(&format!("{command} {range} in")).exits(0);
    }
}

#[test]
fn the_zone_comes_from_the_flag_the_environment_or_the_machine() {
    let scratch = Scratch::with_example();
    for (setting, flag, start) in [
        ("TZ=Asia/Tokyo", "", "09:15:02.118 UTC"),
        ("TZ=Asia/Tokyo", "--zone local", "18:15:02.118 Asia/Tokyo"),
        ("CALLBOOK_ZONE=Asia/Kolkata", "", "14:45:02.118 Asia/Kolkata"),
        ("CALLBOOK_ZONE=Asia/Kolkata", "--zone -03:30", "05:45:02.118 -03:30"),
        ("CALLBOOK_ZONE=", "", "09:15:02.118 UTC"),
    ] {
        scratch
            .shell(&format!("{setting} callbook show --tz UTC {flag} 00c0ffee data"))
            .prints(start);
    }
    scratch.run("calls --zone Europe/Londn data").exits(2).says("did you mean Europe/London?");
}

#[test]
fn a_window_says_which_calls_a_range_takes() {
    let scratch = Scratch::new();
    let mut edrs = String::new();
    for (key, first, last) in [(1, 0, 30), (2, 0, 60), (3, 1, 300), (4, 60, 300), (5, 120, 130)] {
        edrs += &at(first, &key.to_string(), "INITIALDP");
        edrs += &at(last, &key.to_string(), "RELEASE");
    }
    scratch.write("in", edrs);
    let range = "--since 2026-03-01T09:01 --until 2026-03-01T09:02";
    let calls = |flags: &str| {
        let rows = scratch.run(&format!("calls --format jsonl {range} {flags} in"));
        assert!(rows.each("/records").iter().all(|records| records == "2"));
        rows.each("/call")
    };
    assert_eq!(calls(""), ["2", "4"]);
    assert_eq!(calls("--window started"), ["4"]);
    assert_eq!(calls("--window active"), ["2", "3", "4"]);
    assert_eq!(calls("--window record --event RELEASE"), ["2"]);
    assert_eq!(calls("--window started --event RELEASE"), ["4"]);
    scratch.run("export --window started -o a.csv in").exits(2).says("--calls");
    scratch.run("calls --window begun in").exits(2).says("started, active or record");
}

#[test]
fn the_page_reads_and_shows_times_in_the_chosen_zone() {
    let scratch = Scratch::new();
    scratch.write("in", hourly_calls("10", 23).replace("h~A~1~00000031", "77"));
    let (_ui, address) = start_ui(&scratch, "--zone Asia/Tokyo in");
    assert!(page(&address, "/", 200).contains("Start (Asia/Tokyo)"));
    let day = page(&address, "/?since=2026-10-25&until=2026-10-26&zone=Europe/London", 200);
    assert!(day.contains("<option selected>Europe/London</option>"));
    assert_eq!(day.matches("href=\"./call/").count(), 25);

    // The bar of the hour that came twice leads to its own call, and that to its page.
    let before_bar = day.split("aria-label=\"2026-10-25 01:30:00+00:00").next().unwrap();
    let bar = &before_bar[before_bar.rfind("<a ").unwrap()..];
    let hour = page(&address, &link_after(bar, "<a"), 200);
    assert_eq!(hour.matches("href=\"./call/77?").count(), 1);
    let call = page(&address, &link_after(&hour, "<tbody>"), 200);
    assert!(call.contains("2026-10-25 01:30:00.000+00:00 Europe/London"), "{call}");
    assert!(page(&address, "/?zone=Mars", 400).contains("no time zone"));
}
