//! The routes that answer questions in JSON, and what a proxy needs of the server.

use crate::harness::*;
use crate::web::{page, start_ui};

const TRUNCATED: &str = "{\"kind\":\"truncated\"}\n";

#[track_caller]
fn body(address: &str, path: &str, status: u16) -> String {
    page(address, path, status).split_once("\r\n\r\n").unwrap().1.to_owned()
}

#[test]
fn each_route_gives_what_its_command_prints() {
    let scratch = Scratch::with_example();
    let (_ui, address) = start_ui(&scratch, "data");
    for (path, command) in [
        ("calls", "calls"),
        ("calls?number=%2B64+21+555&outcome=failed,answered", "calls --number 021555"),
        ("calls?cause=17&cause=200", "calls --cause 17 --cause 200"),
        (
            "calls?since=2026-03-01+18:30&window=started&zone=Asia/Tokyo",
            "calls --since 2026-03-01T09:30 --window started",
        ),
        ("calls/00c0fff5", "show 00c0fff5"),
        ("calls/00c0fff5?level=ERROR&with-source", "show 00c0fff5 --level ERROR --with-source"),
        ("calls/00c0fff5?tz=%2B01:00", "show 00c0fff5 --tz +01:00"),
        ("calls/021555", "show 021555"),
        ("calls/021555?since=2026-03-01T09:28", "show 021555 --since 2026-03-01T09:28"),
        ("search?event=RELEASE&where=CAUSE%3D17", "search --event RELEASE --where CAUSE=17"),
        ("search?sort=time&with-source=true", "search --sort time --with-source"),
        ("search?level=ERROR&count", "search --level ERROR --count"),
        ("report", "report"),
        (
            "report?by=FLOW_NAME&every=1d&zone=-10:00",
            "report --by FLOW_NAME --every 1d --zone -10:00",
        ),
    ] {
        let printed = scratch.run(&format!("{command} --format jsonl data")).exits(0).out;
        assert!(!printed.is_empty(), "{command}");
        assert_eq!(body(&address, &format!("/v1/{path}"), 200), printed, "{path}");
    }
    assert!(page(&address, "/v1/report", 200).contains("callbook-note: only voice is counted"));
    assert_eq!(body(&address, "/v1/calls?number=09999999", 200), "");
}

#[test]
fn an_answer_ends_as_truncated_only_if_a_line_was_left_out() {
    let scratch = Scratch::with_example();
    let (_ui, address) = start_ui(&scratch, "data");
    for path in ["calls?", "calls/00c0fff5?", "search?", "search?sort=time", "report?by=called"] {
        let whole = body(&address, &format!("/v1/{path}"), 200);
        let lines: Vec<&str> = whole.split_inclusive('\n').collect();
        let up_to = |limit: usize| body(&address, &format!("/v1/{path}&limit={limit}"), 200);
        assert_eq!(up_to(lines.len()), whole, "{path}");
        for limit in [0, 2, lines.len() - 1] {
            assert_eq!(up_to(limit), lines[..limit].concat() + TRUNCATED, "{path}");
        }
    }
}

#[test]
fn a_long_answer_is_whole_and_one_from_damaged_files_says_so() {
    let scratch = Scratch::new();
    let lines: String = (0..30_000).map(|n| format!("{STAMP}<0>E|N={n}\n")).collect();
    scratch.write("in/a.edr", edr_file(&lines));
    let (_ui, address) = start_ui(&scratch, "in");
    let printed = scratch.run("search --format jsonl in").out;
    assert!(printed.len() > 1 << 20 && body(&address, "/v1/search", 200) == printed);
    assert!(!page(&address, "/v1/search?count", 200).contains("callbook-incomplete"));
    scratch.write("in/b.edr", edr_file("not a record\n"));
    assert!(page(&address, "/v1/search?count", 200).contains("callbook-incomplete: true"));
}

#[test]
fn a_bad_parameter_is_refused_with_its_cause() {
    let scratch = Scratch::with_example();
    let (_ui, address) = start_ui(&scratch, "data");
    for (path, status, cause) in [
        ("calls?numbr=1", 400, "did you mean number?"),
        ("calls?since=whenever", 400, "since: expected a date"),
        ("calls?since=2026-03-01T09:00+13:00", 400, "write + as %2B"),
        ("calls?since=1h&since=2h", 400, "since: it may be given only once"),
        ("calls?limit=-1", 400, "limit: expected a number"),
        ("calls?zone=Mars", 400, "no time zone"),
        ("calls?rules=data/rules.toml", 400, "only for the command line"),
        ("calls?by=outcome", 400, "by: this route has no such parameter"),
        ("search?outcome=failed", 400, "outcome: this route has no such parameter"),
        ("search?where=A~(", 400, "unclosed group"),
        ("report?every=0s", 400, "every: expected a period"),
        ("report?window=active", 400, "where it started"),
        ("calls/%FF", 400, "not UTF-8"),
        ("calls/ffffffff", 404, "no call has that key"),
        ("call", 404, "there is no such route"),
    ] {
        let answer = body(&address, &format!("/v1/{path}"), status);
        let answer: serde_json::Value = serde_json::from_str(&answer).unwrap();
        assert!(answer["error"].as_str().unwrap().contains(cause), "{path}: {answer}");
    }
}

#[test]
fn the_daemon_has_the_routes_behind_its_token() {
    let scratch = Scratch::with_example();
    scratch.write("token", "s3cret");
    let daemon = Daemon::start(&scratch, "[listen]\ntoken_file = 'token'");
    for path in ["calls", "calls/00c0fff5", "search", "report"] {
        let request = format!("GET /v1/{path}");
        assert_eq!(http(&daemon.http, &request, "", b"").0, 401, "{path}");
        let (status, answer) =
            http(&daemon.http, &request, "Authorization: Bearer s3cret\r\n", b"");
        assert!(status == 200 && answer.contains("{\"kind\":"), "{path}: {answer}");
    }
}

#[test]
fn ui_answers_to_the_hosts_that_it_is_given() {
    let scratch = Scratch::with_example();
    let (_ui, address) =
        start_ui(&scratch, "--allowed-host edr.example --allowed-host b.example data");
    let ask = |host: &str| http(&address, "GET /v1/report", &format!("Host: {host}\r\n"), b"");
    assert_eq!((ask("edr.example:8080").0, ask("b.example").0), (200, 200));
    let (status, answer) = ask("other.example");
    assert!(status == 403 && answer.contains("--allowed-host"), "{answer}");
    scratch.run("ui --allowed-host edr.example:80 data").exits(2).says("with no port");
}

#[test]
fn no_link_and_no_cookie_names_the_top_of_the_host() {
    let scratch = Scratch::with_example();
    scratch.write("data/edr/bad.edr", edr_file("not a record 00c0fff5\n"));
    let (_ui, address) = start_ui(&scratch, "data");
    for (path, top) in [
        ("/?by=cause", "./"),
        ("/?q=021555", "./"),
        ("/?view=records", "./"),
        ("/?q=A~(", "./"),
        ("/health", "./"),
        ("/download?since=x", "./"),
        ("/call/00c0fff5", "../"),
        ("/call/ffffffff", "../"),
        ("/no/such/page", "../../"),
    ] {
        let page = http(&address, &format!("GET {path}"), "", b"").1;
        for attribute in [" href=\"", " src=\"", " action=\"", " data-page=\""] {
            for link in page.split(attribute).skip(1) {
                assert!(link.starts_with(top) || link.starts_with('#'), "{path}: {link:.80}");
            }
        }
        assert!(page.contains(&format!("href=\"{top}style.css\"")), "{path}");
    }

    scratch.write("token", "s3cret");
    let (_ui, address) = start_ui(&scratch, "--token-file token data");
    // The proxy has put the server's own address in Host.
    let headers = "Accept: text/html\r\nContent-Type: application/x-www-form-urlencoded\r\n\
                   Origin: https://edr.example\r\nSec-Fetch-Site: same-origin\r\n\
                   X-Forwarded-Proto: https\r\n";
    for (page, location) in [
        ("/call/7?level=INFO", "./call/7?level=INFO"),
        ("//elsewhere.example/", "./elsewhere.example/"),
        ("/%0D%0A", "./"),
    ] {
        let form = format!("token=s3cret&page={page}");
        let (status, answer) = http(&address, "POST /", headers, form.as_bytes());
        assert!(status == 303 && answer.contains(&format!("location: {location}\r\n")), "{answer}");
        assert!(answer.contains("; Secure") && !answer.contains("Path="), "{answer}");
    }
}
