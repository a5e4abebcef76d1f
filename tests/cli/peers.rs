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
#[ignore = "needs python3 with duckdb and openpyxl"]
fn a_report_s_figures_are_duckdb_s_over_the_exported_calls() {
    Scratch::new()
        .shell(&format!("python3 {ROOT}/tests/peers/reports.py"))
        .exits(0)
        .prints("every figure is DuckDB's");
}

/// The page that `browser.py` expects, and its address.
fn start_page_for_browser(scratch: &Scratch) -> (Running, String) {
    scratch.write("token", "s3cret");
    scratch.write(
        "data/edr/markup.edr",
        edr_file(&format!(
            "{STAMP}<edge-1~SIP~1772300000~00c0ffee>NOTE|TEXT=%3Cb%3Ex%3C/b%3E%3Cimg src%3Dx%3E\n"
        )),
    );
    crate::web::start_ui(scratch, "--token-file token data")
}

fn browse(scratch: &Scratch, top: &str) {
    let command = format!("python3 {ROOT}/tests/peers/browser.py {top} s3cret");
    scratch.shell(&command).exits(0).prints("the page works");
}

#[test]
#[ignore = "needs chromium, and python3 with playwright"]
fn a_browser_uses_the_dashboard_finds_a_call_and_downloads() {
    let scratch = Scratch::with_example();
    let (_ui, address) = start_page_for_browser(&scratch);
    browse(&scratch, &format!("http://{address}"));
}

#[test]
#[ignore = "needs nginx, curl, chromium, and python3 with playwright"]
fn everything_works_under_a_sub_path_of_nginx_as_the_manual_sets_it_up() {
    let scratch = Scratch::with_example();
    let (_ui, address) = start_page_for_browser(&scratch);
    let manual = include_str!("../../docs/page.md");
    let location = manual.split("```nginx\n").nth(1).unwrap().split("```").next().unwrap();
    let location = location.replace("127.0.0.1:7462", &address);
    let proxy = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let config = format!(
        "daemon off; master_process off; pid nginx.pid; events {{}}
         http {{
             access_log off; client_body_temp_path temp; proxy_temp_path temp;
             fastcgi_temp_path temp; uwsgi_temp_path temp; scgi_temp_path temp;
             server {{ listen {proxy}; location / {{ return 404; }} {location} }}
         }}"
    );
    scratch.write("nginx.conf", config);
    let mut nginx = scratch.program("nginx");
    nginx.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(scratch.path(""));
    let _nginx = Running::start(&scratch, &mut nginx);
    eventually("nginx listens", || std::net::TcpStream::connect(proxy).is_ok());

    let top = format!("http://{proxy}/callbook");
    browse(&scratch, &top);
    let curl = format!("curl -sf -H 'Authorization: Bearer s3cret' '{top}/v1/report?by=cause'");
    let printed = scratch.run("report --by cause --format jsonl data").out;
    assert_eq!(scratch.shell(&curl).exits(0).out, printed);
}

#[test]
#[ignore = "needs promtool"]
fn promtool_accepts_the_metrics_and_the_alert_rules() {
    let scratch = Scratch::new();
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let silent = listener.local_addr().unwrap();
    let config = format!(
        "kafka.brokers = '{silent}'\nforward.to = '{silent}'\npostgres.url = 'postgresql://u@{silent}'\n[[watch]]\npath = 'in'"
    );
    let daemon = Daemon::start(&scratch, &config);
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
