//! The web page, over HTTP. `peers` drives it in a real browser.

use crate::harness::*;

pub fn start_ui(scratch: &Scratch, paths: &str) -> (Running, String) {
    let mut ui =
        Running::start(scratch, &mut scratch.command(&format!("ui --http 127.0.0.1:0 {paths}")));
    ui.wait_for("the page is at");
    let address = ui.word_after("http://").trim_end_matches('/').to_owned();
    (ui, address)
}

#[track_caller]
pub fn page(address: &str, path: &str, status: u16) -> String {
    let answer = http(address, &format!("GET {path}"), "", b"");
    assert_eq!(answer.0, status, "{path}: {:.2000}", answer.1);
    answer.1
}

/// The path of the first link after `marker`, on a page at the top of the site.
pub fn link_after(page: &str, marker: &str) -> String {
    page.split_once(marker)
        .unwrap()
        .1
        .split("href=\"")
        .nth(1)
        .unwrap()
        .split('"')
        .next()
        .unwrap()
        .trim_start_matches('.')
        .replace("&amp;", "&")
}

#[test]
fn a_search_leads_to_a_call_and_its_state_is_in_the_address() {
    let scratch = Scratch::with_example();
    let (_ui, address) = start_ui(&scratch, "data");
    let found = page(&address, "/?q=021+555", 200);
    assert!(found.contains("default-src 'none'") && found.matches("href=\"./call/").count() == 3);
    assert_eq!(
        page(&address, &link_after(&found, "<svg"), 200).matches("href=\"./call/").count(),
        1
    );
    let failed = page(&address, "/?q=021555&outcome=failed", 200);
    let call = page(&address, &link_after(&failed, "<tbody>"), 200);
    for part in [
        "handed over from SIP to Logic:2",
        "<b>IVR</b><small>media-1</small>",
        "badge failure\">IVR-SHUTDOWN",
        "SocketTimeoutException",
        "error_0.out:",
    ] {
        assert!(call.contains(part), "{part} is not in {call}");
    }
    let at_level = |query: &str| page(&address, &format!("/call/00c0ffee?{query}"), 200);
    assert!(
        at_level("").contains("Menu choice")
            && !at_level("level=INFO").contains("Menu choice")
            && at_level("tz=Asia/Tokyo").contains("<time>18:15:02.118")
    );
    assert_eq!(
        page(&address, &link_after(&failed, "Download"), 200)
            .split_once("\r\n\r\n")
            .unwrap()
            .1
            .matches('\n')
            .count(),
        2
    );
    assert!(
        page(&address, "/download?q=021555&view=records&format=xlsx", 200).contains("\r\n\r\nPK")
    );
}

#[test]
fn pages_of_records_leave_none_out() {
    let scratch = Scratch::new();
    scratch.write("in", (0..120).map(|n| format!("{STAMP}<0>E|N={n}|Z=\n")).collect::<String>());
    let (_ui, address) = start_ui(&scratch, "in");
    assert_eq!(
        (1..=3)
            .flat_map(|n| numbers_in(&page(&address, &format!("/?view=records&page={n}"), 200)))
            .collect::<Vec<_>>(),
        range(0..120)
    );
}

#[test]
fn empty_and_wrong_searches_say_what_to_do() {
    let scratch = Scratch::with_example();
    let (_ui, address) = start_ui(&scratch, "data");
    for (path, status, advice) in [
        ("/?q=CALING%3D1", 200, "did you mean CALLING?"),
        ("/?q=02155", 200, "Look for it inside values"),
        ("/?since=whenever", 400, "From: expected a date"),
        ("/?q=A~(", 400, "unclosed group"),
        ("/call/ffffffff", 404, "No call has that key"),
        ("/call/00c0ffee?tz=Mars", 400, "no time zone"),
    ] {
        assert!(page(&address, path, status).contains(advice), "{path}");
    }
}

#[test]
fn record_text_is_text_and_only_the_given_paths_are_reached() {
    let scratch = Scratch::new();
    let markup = "%3Cscript%3Ex%3C/script%3E";
    scratch.write(
        "in/<img>.edr",
        format!("{STAMP}<7>SHUTDOWN|CALLING={markup}|EXCEPTION={markup}\n<script>|>\n"),
    );
    scratch.write("secret.edr", format!("{STAMP}<7>HIDDEN\n"));
    std::os::unix::fs::symlink(scratch.path("secret.edr"), scratch.path("in/link.edr")).unwrap();
    let (_ui, address) = start_ui(&scratch, "in");
    for path in ["/", "/?view=records", "/call/7", "/health", &format!("/?q={markup}")] {
        let page = page(&address, path, 200);
        assert!(
            page.contains("&lt;script&gt;")
                && !page.contains("<script>")
                && !page.contains("<img>")
                && !page.contains("HIDDEN"),
            "{path}: {page}"
        );
    }
    for path in ["/../secret.edr", "/call/..%2Fsecret.edr"] {
        page(&address, path, 404);
    }
    assert_eq!(http(&address, "POST /v1/records", "", message(0).as_bytes()).0, 404);
}

#[test]
fn health_shows_faults_and_under_the_daemon_what_is_going_on() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    assert!(page(&daemon.http, "/", 200).contains("There are no records yet"));
    daemon.store(&(message(41) + "{\"evnt\":1}\n"));
    eventually("the record is in the tail", || page(&daemon.http, "/live", 200).contains("N=41"));
    scratch
        .write("data/edr/cut.edr", edr_file(&format!("{STAMP}<0>E\n")).replace("EDRS=1", "EDRS=2"));
    let health = page(&daemon.http, "/health", 200);
    for part in [
        "1 of 2 files with faults",
        "NUM_EDRS is 2",
        "being written",
        "_1.edr.open",
        "evnt: expected one of",
        "Kafka lag",
    ] {
        assert!(health.contains(part), "{part} is not in {health}");
    }
}

#[test]
fn a_download_is_named_incomplete_however_many_warnings_come_before_the_fault() {
    let scratch = Scratch::new();
    let record = format!("{STAMP}<0>E\n");
    for number in 0..20 {
        scratch
            .write(&format!("data/a{number}.edr"), format!("{record}{STAMP}<0>unfinish{number}"));
    }
    let (_ui, address) = start_ui(&scratch, "data");
    let path = "/download?format=csv";
    assert!(page(&address, "/", 200).contains("20 problems"));
    assert!(page(&address, path, 200).contains("callbook-calls.csv"));

    scratch.write("data/z.edr", edr_file(&format!("{record}not a record\n")));
    assert!(page(&address, path, 200).contains("callbook-calls-incomplete.csv"));
}

#[test]
fn an_outcome_in_the_box_chooses_calls_and_is_refused_for_records() {
    let scratch = Scratch::with_example();
    let (_ui, address) = start_ui(&scratch, "data");
    let calls = page(&address, "/?q=021555+--outcome+failed", 200);
    assert_eq!(calls.matches("href=\"./call/").count(), 1);
    for (filter, value) in [("outcome", "failed"), ("service", "sms"), ("window", "active")] {
        let records = page(&address, &format!("/?q=--{filter}+{value}&view=records"), 400);
        assert!(records.contains(&format!("--{filter} chooses calls, not records")));
    }
    // The counts by outcome are of the calls that the other filters leave.
    let messages = page(&address, "/?q=--service+sms,charging&outcome=released", 200);
    assert!(messages.contains("all <b>2</b>") && messages.contains("answered <b>1</b>"));
    assert_eq!(messages.matches("href=\"./call/").count(), 1);
    assert!(messages.contains("4012 Credit limit reached"));
}

#[test]
fn a_call_s_page_has_its_attempts_and_the_names_of_its_causes() {
    let scratch = Scratch::with_example();
    let (_ui, address) = start_ui(&scratch, "data");
    let found = page(&address, "/?q=%2B64+27+555+0142+--service+voice", 200);
    let call = page(&address, &link_after(&found, "<tbody>"), 200);
    for part in [
        "<span class=\"cause\">486 Busy Here</span>",
        "attempt 1 to 095550111: released",
        "attempt 2 to 095550112: answered",
        "CODE=486  (486 Busy Here)",
    ] {
        assert!(call.contains(part), "{part} is not in {call}");
    }
}
