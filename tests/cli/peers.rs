//! With other people's programs, which `.ci/run` installs.

use crate::harness::*;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

#[test]
#[ignore = "needs socat and curl"]
fn socat_and_curl_work_as_the_docs_show() {
    let scratch = Scratch::new();
    let daemon = Daemon::start_in(&scratch, "callbook-data", "");
    std::os::unix::fs::symlink(format!("{ROOT}/examples"), scratch.path("examples")).unwrap();
    let blocks: Vec<_> = include_str!("../../docs/sending.md")
        .split("```console\n")
        .skip(1)
        .map(|block| block.split("```").next().unwrap())
        .collect();
    let sessions: Vec<_> = blocks
        .iter()
        .flat_map(|block| block.split("$ ").skip(1))
        .map(|session| session.replace("\\\n", ""))
        .collect();
    assert!(
        ["socat", "curl"].iter().all(|tool| sessions.iter().any(|session| session.contains(tool)))
    );
    for (command, printed) in sessions.iter().map(|session| session.split_once('\n').unwrap()) {
        let command =
            command.replace("127.0.0.1:7460", &daemon.tcp).replace("127.0.0.1:7461", &daemon.http);
        assert_eq!(scratch.shell(&command).exits(0).out, printed, "{command}");
    }
    daemon.stop();
    assert_eq!(scratch.run("search --count --event PING callbook-data").out, "5\n");
}

#[test]
#[ignore = "needs python3"]
fn the_python_producer_delivers_once_through_a_crash() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    let address = daemon.tcp.clone();
    let mut producer = Running::start(
        &scratch,
        scratch.program("python3").args([
            &format!("{ROOT}/examples/producer.py"),
            &address,
            "200000",
        ]),
    );
    eventually("it is under way", || daemon.status()["messages"]["edrs"] != 0);
    drop(daemon);
    let mut daemon = Running::start(
        &scratch,
        &mut scratch
            .command(&format!("serve --data-dir data --hostname h --http off --tcp {address}")),
    );
    assert_eq!(producer.exit_code(), Some(0));
    daemon.signal(rustix::process::Signal::TERM);
    assert_eq!(daemon.exit_code(), Some(0));
    assert!(scratch.sealed("data/edr") == range(0..200_000));
}

#[test]
#[ignore = "needs python3 with duckdb, openpyxl and pyarrow"]
fn duckdb_and_openpyxl_read_the_values_that_went_in() {
    Scratch::new()
        .shell(&format!("python3 {ROOT}/tests/peers/exports.py"))
        .exits(0)
        .prints("every export reads back");
}

#[test]
#[ignore = "needs chromium, and python3 with playwright"]
fn a_browser_finds_a_call_opens_a_record_and_downloads() {
    let scratch = Scratch::with_example();
    scratch.write("token", "s3cret");
    scratch.write(
        "data/edr/markup.edr",
        edr_file(&format!(
            "{STAMP}<edge-1~SIP~1772300000~00c0ffee>NOTE|TEXT=%3Cb%3Ex%3C/b%3E%3Cimg src%3Dx%3E\n"
        )),
    );
    let (_ui, address) = crate::web::start_ui(&scratch, "--token-file token data");
    scratch
        .shell(&format!("python3 {ROOT}/tests/peers/browser.py http://{address} s3cret"))
        .exits(0)
        .prints("the page works");
}

#[test]
#[ignore = "needs promtool"]
fn promtool_accepts_the_metrics_and_the_alert_rules() {
    let scratch = Scratch::new();
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let daemon =
        Daemon::start(&scratch, &format!("kafka.brokers = '{}'", silent.local_addr().unwrap()));
    daemon.store(&message(0));
    eventually("the stream shows", || daemon.get("/metrics").1.contains("stream="));
    let metrics = daemon.get("/metrics").1.split_once("\r\n\r\n").unwrap().1.to_owned();
    Run::of(scratch.program("promtool").args(["check", "metrics"]), metrics.as_bytes()).exits(0);
    scratch.shell(&format!("promtool check rules {ROOT}/packaging/alerts.yml")).exits(0);
    for used in include_str!("../../packaging/alerts.yml")
        .split(|c: char| !c.is_alphanumeric() && c != '_')
        .filter(|word| word.starts_with("callbook_"))
    {
        assert!(
            metrics.contains(&format!("\n{used}")),
            "the rules use {used}, which is not a metric"
        );
    }
}
