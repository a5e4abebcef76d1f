//! The client crate, against the real daemon.

mod fork;
mod resuming;
mod stalls;

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use callbook_client::{Client, Error};
use parking_lot::Mutex;
use serde_json::json;
use tracing_subscriber::layer::SubscriberExt;

use crate::harness::*;

fn builder(scratch: &Scratch) -> callbook_client::Builder {
    Client::builder(scratch.path("data/callbook.sock").to_str().unwrap()).hostname("edge")
}

#[test]
fn the_example_service_runs_through_two_restarts_and_every_call_is_whole() {
    let scratch = Scratch::new();
    let example = std::path::Path::new(BINARY).with_file_name("examples/call_service");
    assert!(example.exists(), "`cargo test --workspace` builds the examples");
    let mut daemon = Daemon::start(&scratch, "");
    let mut service = Running::start(
        &scratch,
        scratch.program(example.to_str().unwrap()).args(["data/callbook.sock", "120"]),
    );
    for calls in [20, 60] {
        eventually("calls are under way", || service.log().matches('\n').count() >= calls);
        daemon.stop();
        daemon = Daemon::start(&scratch, "");
    }
    assert_eq!(service.exit_code(), Some(0));
    daemon.stop();
    assert_eq!(
        scratch.run("calls --format jsonl --outcome answered data").each("/records"),
        ["7"; 120]
    );
    for key in service.log().split_terminator('\n') {
        let call = scratch.run(&format!("show --format jsonl {key} data"));
        let mut records: Vec<_> = call
            .each("/event")
            .into_iter()
            .zip(call.each("/level"))
            .map(|(event, level)| event + &level)
            .collect();
        records.sort();
        assert_eq!(
            records,
            ["ANSWER", "IN-INVITE-ALEG", "INFO", "PLAY", "TEARDOWN", "TRACE", "WARNING"]
        );
    }
}

#[test]
fn an_edr_carries_its_chain_of_keys_and_its_values() {
    let scratch = Scratch::new();
    let client = builder(&scratch).stream("ivr").start().unwrap();
    let (gateway, logic) =
        (client.application("SIP").unwrap(), client.application("Logic:2").unwrap());
    let (first, second) = (gateway.instance(), gateway.instance());
    let idx = |key: &str| u32::from_str_radix(&key[key.len() - 8..], 16).unwrap();
    assert!(
        first.key().starts_with("edge~SIP~")
            && idx(second.key()) == idx(first.key()).wrapping_add(1)
    );
    let leg = logic.take_over(&first.hand_over().to_string().parse().unwrap());
    let edr = leg
        .edr("PLAY")
        .at(SystemTime::UNIX_EPOCH + Duration::from_micros(1_772_356_502_118_999))
        .field("T", "a\n\"é{")
        .field("I", i64::MIN);
    edr.field("F", 1.5)
        .field("B", true)
        .field("O", None::<u8>)
        .field("L", vec!["1", "2"])
        .log()
        .unwrap();
    assert!(
        client.application("a>b").is_err() && "x~y".parse::<callbook_client::HandOver>().is_err()
    );

    // The daemon comes up only now.
    let daemon = Daemon::start(&scratch, "");
    client.close(PATIENCE).unwrap();
    assert!(matches!(gateway.edr("LATE").log(), Err(Error::Closed(_))));
    assert_eq!(daemon.status()["producers"], 0);
    daemon.stop();
    let fields = json!({"T": "a\n\"é{", "I": i64::MIN.to_string(), "F": "1.5", "B": "1", "O": "", "L": ["1", "2"]});
    let expected = json!({"kind": "edr", "time": "2026-03-01T09:15:02.118Z", "call": first.key(), "keys": [first.key(), leg.key()], "event": "PLAY", "fields": fields});
    assert_eq!(
        (
            scratch.run("search --format jsonl data").json(),
            scratch.files("data", "ivr.jsonl").len()
        ),
        (vec![expected], 1)
    );
}

#[test]
fn a_full_buffer_and_a_rejection_both_reach_the_application() {
    let (scratch, heard) = (Scratch::new(), Arc::new(Mutex::new(Vec::new())));
    let handler = Arc::clone(&heard);
    let client = builder(&scratch)
        .buffer_bytes(10_000)
        .on_rejection(move |rejection| handler.lock().push(rejection.clone()))
        .start()
        .unwrap();
    let application = client.application("A").unwrap();
    let taken = (0..)
        .take_while(|&number| application.edr("E").field("N", number).log().is_ok())
        .count() as u64;
    assert_eq!(application.edr("E").field("N", taken).log(), Err(Error::Full));
    let unconfirmed = client.flush(Duration::from_millis(200)).unwrap_err();
    assert!(
        matches!(&unconfirmed, Error::Unconfirmed { unconfirmed, cause, .. } if *unconfirmed == taken && cause.contains("callbook.sock")),
        "{unconfirmed}"
    );

    let daemon = Daemon::start(&scratch, "");
    client.flush(PATIENCE).unwrap();
    eventually("there is room again", || application.edr("bad name").log().is_ok());
    assert!(
        matches!(client.flush(PATIENCE), Err(Error::Incomplete { rejected: 1, first: Some(first), .. }) if first.error.starts_with("event: "))
    );
    assert!(
        matches!(&heard.lock()[..], [only] if only.number == taken && only.message.contains("bad name"))
    );
    client.flush(PATIENCE).unwrap();
    daemon.stop();
    assert_eq!(scratch.sealed("data/edr"), range(0..taken));
}

#[test]
fn a_daemon_that_lost_its_journal_is_reported_and_logging_goes_on() {
    let scratch = Scratch::new();
    let (daemon, client) = (Daemon::start(&scratch, ""), builder(&scratch).start().unwrap());
    client.log_json(message(0).trim_end()).and_then(|()| client.flush(PATIENCE)).unwrap();
    drop(daemon);
    std::fs::remove_dir_all(scratch.path("data")).unwrap();
    let daemon = Daemon::start(&scratch, "");
    client.log_json(message(1).trim_end()).unwrap();
    assert!(matches!(client.flush(PATIENCE), Err(Error::Lost(_))));
    daemon.stop();
    assert_eq!(scratch.sealed("data/edr"), [1]);
}

#[test]
fn tracing_events_become_traces_inside_an_async_runtime_over_tls() {
    let scratch = Scratch::new();
    scratch.write("token", "s3cret");
    crate::access::write_certificate(&scratch, "ours");
    let daemon = Daemon::start(
        &scratch,
        "[listen]\ntoken_file = 'token'\ntls_cert = 'ours.pem'\ntls_key = 'ours.key'",
    );
    let log = async {
        let client = Client::builder(&daemon.tcp)
            .token("s3cret")
            .tls(scratch.path("ours.pem"))
            .start()
            .unwrap();
        let _subscriber =
            tracing::subscriber::set_default(tracing_subscriber::registry().with(client.layer()));
        for round in 0..2 {
            tracing::warn!(target: "SIP", round, "Slow");
        }
        let _call = tracing::info_span!("call", call_index = "VC0A00000100000007").entered();
        let _inner = tracing::info_span!("fetch").entered();
        tracing::error!(target: "VXML", "Failed");
        tracing::debug!(target: "CALL", log = "application", trace_id = 3324, "CALL - Call End");
        client.close(PATIENCE).unwrap();
    };
    std::thread::scope(|scope| {
        let run = || tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(log);
        std::thread::Builder::new().name("worker 1".to_owned()).spawn_scoped(scope, run).unwrap();
    });
    daemon.stop();
    let traces = scratch.run("search --format jsonl data/log/h/error_0.out");
    assert_eq!(traces.each("/text"), ["Slow round=0", "Slow round=1", "Failed"]);
    assert_eq!(
        [traces.each("/component"), traces.each("/call"), traces.each("/thread")],
        [["SIP", "SIP", "VXML"], ["", "", "0A00000100000007"], ["worker 1"; 3]]
    );
    assert!(
        matches!(&traces.each("/trace_id")[..], [first, again, other] if first == again && first != other)
    );
    assert_eq!(scratch.files("data/log/h/archive", "VC0A00000100000007.out").len(), 1);
}
