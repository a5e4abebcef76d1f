//! Loading PostgreSQL. All but the first few start a real server each.

mod calls;
mod crashes;
mod server;
mod trouble;

use serde_json::{Value, json};

use crate::harness::*;
use server::Server;

const NO_FILES: &str = "edr.enabled = false\ntrace.enabled = false\n";

#[track_caller]
fn wait_until_loaded(daemon: &Daemon) {
    eventually("the backlog is gone", || daemon.status()["outputs"]["postgres"]["lag_bytes"] == 0);
}

#[track_caller]
fn wait_for_fault(daemon: &Daemon, text: &str) {
    eventually(&format!("the status says {text:?}"), || {
        daemon.status()["outputs"]["postgres"]["error"].as_str().is_some_and(|it| it.contains(text))
    });
}

#[track_caller]
fn wait_for_warning(daemon: &Daemon, text: &str) {
    eventually(&format!("the status warns {text:?}"), || {
        daemon.status()["warnings"].to_string().contains(text)
    });
}

/// Records these lines in a run of their own, which waits for the database.
#[track_caller]
fn record(scratch: &Scratch, config: &str, lines: impl AsRef<[u8]>) -> Run {
    scratch.write("c.toml", config);
    scratch.pipe("record --config c.toml --data-dir data", lines)
}

#[test]
fn a_mistake_in_the_settings_is_named_and_no_password_shows() {
    let scratch = Scratch::new();
    let check = |keys: &str| {
        scratch.write("c.toml", format!("{NO_FILES}[postgres]\n{keys}"));
        let run = scratch.run("serve --check --config c.toml");
        assert!(!format!("{}{}", run.out, run.err).contains("s3c"), "{}{}", run.out, run.err);
        run
    };
    check("").exits(2).says("[postgres] needs `url`");
    check("url = 'db:5432'").exits(2).says("postgres.url: expected a URL");
    check("url = 'postgresql://u:s3cret@db:x/r'").exits(2).says("its port is not a number");
    check("url = 'postgresql://u:s3cret@db/r?sslmode=yes'").exits(2).says("sslmode must be");
    check("url = 'postgresql://db/r?pasword=s3cret'").exits(2).says("an unknown parameter");
    check("url = 'postgresql://db?sslmode=verify-full'").exits(2).says("give sslrootcert");
    check("url = 'host=db'\npassword_file = 'none'").exits(2).says("cannot read");
    check("url = 'host=db'\nschema = ''").exits(2).says("postgres.schema");
    check("url = 'host=db'\nretain_days = 0").exits(2).says("retain_days must be more than 0");
    let resolved = check("url = 'postgresql://u:s3c/r@t@db/r'").exits(0).prints("(secret)").out;
    scratch.write("c.toml", resolved);
    scratch.run("serve --check --config c.toml").exits(0);

    let url = "postgresql://u:s3cret@127.0.0.1:1/r";
    scratch.write("in/a.edr", edr_file(""));
    for (command, cause) in [
        (format!("export -o {url} in"), "give --calls"),
        (format!("report -o {url} in"), "only `export --calls`"),
        (format!("export --calls -o {url} in"), "127.0.0.1:1/r: error connecting"),
    ] {
        assert!(!scratch.run(&command).exits(2).says(cause).err.contains("s3cret"));
    }
}

#[test]
fn with_no_server_records_wait_and_the_files_are_written() {
    let scratch = Scratch::new();
    let config = "[postgres]\nurl = 'postgresql://u:s3cret@127.0.0.1:1/r'\nwait_secs = 0\n";
    record(&scratch, config, messages(0..10)).exits(2).says("the next run on this data folder");
    assert_eq!(scratch.sealed("data/edr"), range(0..10));

    let daemon = Daemon::start(&scratch, &format!("{config}max_backlog_bytes = 100"));
    wait_for_fault(&daemon, "127.0.0.1:1/r: error connecting");
    scratch.run("status --data-dir data").exits(1).prints("Postgres  127.0.0.1:1/r (stalled)");
    assert!(daemon.get("/metrics").1.contains("output_stalled{output=\"postgres\"} 1\n"));
    daemon.post("", &message(10));
    eventually("it stores no more", || daemon.get("/healthz").0 == 503);
    assert!(!daemon.process.log().contains("s3cret"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_rows_have_what_the_json_records_have() {
    let scratch = Scratch::new();
    let server = Server::new();
    scratch.write("c.toml", server.config());
    let recorded = scratch.run(&format!("record --config c.toml --hostname h {EXAMPLE}"));
    recorded.exits(0).prints("records loaded into localhost:");

    let mut in_files = scratch.run("search --format jsonl callbook-data").json();
    let mut in_tables = server.json("SELECT 'edr' AS kind, * FROM edr", &["stream"]);
    in_tables.extend(server.json("SELECT 'trace' AS kind, * FROM trace", &["host"]));
    // A file names these in every line, and has no place for the others.
    for record in in_files.iter_mut().chain(&mut in_tables) {
        for name in ["account_id", "application_id", "source", "source_name", "thread", "thread_id"]
        {
            record.as_object_mut().unwrap().remove(name);
        }
    }
    assert_same(in_tables, in_files);
    assert_eq!(server.ask("SELECT DISTINCT stream FROM edr ORDER BY 1"), "charging\nn2svcd");
    assert_eq!(server.ask("SELECT DISTINCT host FROM trace"), "h");
    server.has_the_calls_of(&scratch, "callbook-data");

    let vendors = "SELECT event_timestamp, session_id, type, edr ->> 'CALLING' FROM n2_edr
                   WHERE first_instance_guid LIKE '%00c0fff5' AND type LIKE 'IN-%'";
    let expected =
        "2026-03-01 09:19:22.415+00|edge-1~SIP~1772300000~00c0fff5|IN-INVITE-ALEG|021555";
    assert_eq!(server.ask(vendors), expected);
}

#[track_caller]
fn assert_same(ours: Vec<Value>, theirs: Vec<Value>) {
    let lines = |values: Vec<Value>| {
        let mut lines: Vec<String> = values.iter().map(Value::to_string).collect();
        lines.sort();
        lines
    };
    let (ours, theirs) = (lines(ours), lines(theirs));
    let only_in = |one: &[String], other: &[String]| {
        let mut lines: Vec<&str> = one.iter().map(String::as_str).collect();
        lines.retain(|line| other.binary_search_by(|it| it.as_str().cmp(line)).is_err());
        format!("{:.3000}", lines.join("\n"))
    };
    assert!(!theirs.is_empty());
    assert!(
        ours == theirs,
        "{} rows for {}\nonly in the tables:\n{}\nonly in the files:\n{}",
        ours.len(),
        theirs.len(),
        only_in(&ours, &theirs),
        only_in(&theirs, &ours)
    );
}

#[test]
#[ignore = "needs PostgreSQL"]
fn text_stays_text_and_what_cannot_be_held_keeps_its_spelling() {
    let scratch = Scratch::new();
    let server = Server::new();
    let sql = r#"'); DROP TABLE edr; -- \N \. "é" {a,b} $1 %00"#;
    let key = "h~A~1~00000001";
    let long = "7".repeat(5000);
    let input = [
        message_with(0, "").replace("\"N\":0", &format!("\"A\":{},\"N\":0", json!(sql))),
        format!("{STAMP}<{key}>IN-INVITE-ALEG|CALLED={long}|CALLING=02%001|N=1|L=a%20b,%FF|OK=%C3%A9,\n"),
        format!("{}\n", json!({ "content": "a\u{0}b é", "thread": "t - 18446744073709551615" })),
        format!("{}\n", json!({ "content": sql, "thread": "u - 7", "accountID": "x" })),
        "1970-01-01 00:00:00.000<h~A~1~00000002>E|N=2\n9999-12-31 23:59:59.999<h~A~1~00000002>E|N=3\n".into(),
    ];
    let schema = "schema = \"My \\\"own\\\"; schema\"";
    record(&scratch, &(server.config() + schema), input.concat()).exits(0);
    server.ask(r#"ALTER SCHEMA "My ""own""; schema" RENAME TO callbook"#);

    let edrs = server.json("SELECT fields, escaped FROM edr ORDER BY fields ->> 'N'", &[]);
    assert_eq!(edrs[0], json!({ "fields": { "A": sql, "N": "0" } }));
    let fields = json!({ "CALLED": long, "CALLING": "02%001", "N": "1", "L": ["a%20b", "%FF"], "OK": ["é", ""] });
    assert_eq!(edrs[1], json!({ "fields": fields, "escaped": ["CALLING", "L"] }));
    let traces = server.json(
        "SELECT text, thread, thread_id::text, account_id, escaped FROM trace ORDER BY thread",
        &[],
    );
    let first = json!({ "text": "a%00b %C3%A9", "thread": "t", "thread_id": u64::MAX.to_string(), "escaped": ["text"] });
    assert_eq!(
        traces,
        [first, json!({ "text": sql, "thread": "u", "thread_id": "7", "account_id": "x" })]
    );
    let call = server.ask(&format!(
        "SELECT calling, length(called) < 1000, escaped FROM call WHERE call = '{key}'"
    ));
    assert_eq!(call, "02%001|t|{calling,called}");

    let far =
        server.ask("SELECT tableoid::regclass, start, \"end\" FROM call WHERE call LIKE '%2'");
    assert_eq!(far, "call_early|1970-01-01 00:00:00+00|9999-12-31 23:59:59.999+00");
    assert_eq!(server.partitions_of("edr"), "edr_20260301 edr_early edr_late");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn it_connects_as_libpq_would() {
    let scratch = Scratch::new();
    let server = Server::new();
    let port = server.port;
    let authority = server.authority();
    scratch.write("in/a.edr", edr_file(&format!("{STAMP}<7>E\n")));
    scratch.write("pass", format!("localhost:1:*:*:wrong\n*:{port}:reporting:callbook:s3cret\n"));
    crate::access::write_certificate(&scratch, "other");
    let export = |variables: &str, url: &str| {
        scratch.shell(&format!("{variables} callbook export --calls -o 'postgresql://{url}' in"))
    };
    let at = |host: &str, query: &str| format!("callbook:s3cret@{host}:{port}/reporting?{query}");
    let with_authority =
        |host: &str, mode: &str| at(host, &format!("sslmode={mode}&sslrootcert={authority}"));
    export("", &at("localhost", "channel_binding=require")).exits(0);
    export("", &with_authority("localhost", "verify-full")).exits(0);
    export("", &with_authority("127.0.0.1", "verify-ca")).exits(0);
    export("", &with_authority("127.0.0.1", "verify-full")).exits(2).says("not valid for name");
    export("", &at("localhost", "sslmode=require&sslrootcert=other.pem"))
        .exits(2)
        .says("certificate");
    export("", &at("localhost", "sslmode=disable")).exits(2).says("no pg_hba.conf entry");
    export("", &at("localhost:1,localhost", "")).exits(0);
    let variables = format!("PGHOST=localhost PGPORT={port} PGUSER=callbook PGDATABASE=reporting");
    export(&format!("{variables} PGPASSWORD=s3cret"), "").exits(0);
    export(&format!("{variables} PGPASSFILE=pass"), "").exits(0);
    export(&format!("{variables} PGPASSWORD=wrong"), "")
        .exits(2)
        .says("password authentication failed");

    scratch.write("password", "wrong\n");
    let url = format!("postgresql://callbook@localhost:{port}/reporting");
    let daemon =
        Daemon::start(&scratch, &format!("[postgres]\nurl = '{url}'\npassword_file = 'password'"));
    daemon.store(&message(0));
    wait_for_fault(&daemon, "password authentication failed");
    scratch.write("password", "\u{FEFF}s3cret\r\n");
    wait_until_loaded(&daemon);
    assert_eq!(server.numbers(), [0]);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn history_loads_through_a_watch_once_and_the_manuals_query_gives_the_reports_figures() {
    let scratch = Scratch::with_example();
    let server = Server::new();
    let config = format!("{NO_FILES}[[watch]]\npath = 'data/edr'\n{}", server.config());
    let edrs = scratch.run("search --count data/edr").out;
    for _ in 0..2 {
        let daemon = Daemon::start_in(&scratch, "history", &config);
        eventually("the files are read", || {
            let watch = &daemon.status()["watch"];
            watch["files"] == 2 && watch["waiting_files"] == 0
        });
        wait_until_loaded(&daemon);
        server.has_the_calls_of(&scratch, "data/edr");
        daemon.stop();
        assert_eq!(server.ask("SELECT count(*) FROM edr"), edrs.trim());
    }
    assert!(scratch.files("history", ".edr").is_empty());

    let manual = include_str!("../../docs/postgres.md");
    let query = manual.split("```sql\n").nth(1).unwrap().split("```").next().unwrap();
    let report = scratch.run("report --service voice --every 1h --format jsonl data/edr").json();
    let asr = 100.0 * report[0]["asr"].as_f64().unwrap();
    let expected = format!("2026-03-01 09:00:00+00|{}|{asr:.1}", report[0]["calls"]);
    assert!(server.ask(query).starts_with(&expected), "{} for {expected}", server.ask(query));
}
