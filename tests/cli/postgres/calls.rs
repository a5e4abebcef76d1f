//! The table `call`.

use callbook_format::time;
use callbook_recorder::simulation::seeds;
use fastrand::Rng;

use super::*;

const MINUTE_MS: i64 = 60_000;
/// Just before a midnight.
const FIRST_MS: i64 = 1_772_409_000_000;

/// Messages in order of time. Keys, bare numbers and call indexes are used again and again, after
/// pauses on both sides of the limits that tell their uses apart.
pub fn traffic(rng: &mut Rng, calls: u64) -> Vec<String> {
    let mut records = Vec::new();
    let mut start_ms = FIRST_MS;
    for call in 0..calls {
        start_ms +=
            [2, 700, 20_000, 3 * MINUTE_MS, 100 * MINUTE_MS, 400 * MINUTE_MS][rng.usize(..6)];
        let key = match rng.u32(..5) {
            0 | 1 => rng.u32(1..4).to_string(),
            2 => format!("h~SIP~1~{:08x}", rng.u64(..=call)),
            _ => format!("h~SIP~1~{call:08x}"),
        };
        let index = format!("VC0A0000010000000{}", rng.u32(..3));
        let has_edrs = rng.u32(..5) > 0;
        let has_traces = rng.bool();
        let steps = [
            (true, format!("IN-INVITE-ALEG|CALLED=0800{call}|CALLING=021%20{}", rng.u32(..9))),
            (true, format!("IVR-START|CALL_INDEX={index}")),
            (
                false,
                format!("[T003319] CALL - Inbound Ringing - From <sip:02{call}@h> | To <sip:08@h>"),
            ),
            (true, "ANSWER".to_owned()),
            (false, "[T000939] something".to_owned()),
            (false, "[T003324] CALL - Call End".to_owned()),
            (
                true,
                ["RELEASE|CAUSE=16", "SHUTDOWN|EXCEPTION=a,b", "HANGUP"][rng.usize(..3)].to_owned(),
            ),
        ];
        let mut time_ms = start_ms;
        for (is_edr, rest) in steps {
            time_ms += [0, 1, 40, 4000, 9000, 2 * MINUTE_MS][rng.usize(..6)];
            let stamp = String::from_utf8(time::dashed(time_ms).to_vec()).unwrap();
            if rng.u32(..6) == 0 {
                continue;
            } else if is_edr && has_edrs {
                records.push((time_ms, format!("{stamp}<{key}>{rest}|N={}\n", records.len())));
            } else if !is_edr && has_traces {
                let (id, text) = rest.split_once(' ').unwrap();
                let message = json!({ "content": text, "traceID": id, "timestamp": stamp, "callIndex": index, "traceComponent": "CALL" });
                records.push((time_ms, format!("{message}\n")));
            }
        }
    }
    records.sort_by_key(|(time_ms, _)| *time_ms);
    records.into_iter().map(|(_, message)| message).collect()
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_rows_are_those_of_calls_however_the_records_come() {
    let server = Server::new();
    for seed in seeds(6) {
        println!("CALLBOOK_SEED={seed}");
        let scratch = Scratch::new();
        let mut rng = Rng::with_seed(seed);
        let mut messages = traffic(&mut rng, 60);
        // Some or all of them come late.
        for _ in 0..[10, 60, 1000][seed as usize % 3] {
            let message = messages.remove(rng.usize(..messages.len()));
            messages.insert(rng.usize(..=messages.len()), message);
        }
        scratch.write("c.toml", server.config());
        while !messages.is_empty() {
            let most = [3, 10, 40][rng.usize(..3)].min(messages.len());
            let piece: String = messages.drain(..rng.usize(1..=most)).collect();
            let node = rng.u32(..2);
            scratch
                .pipe(&format!("record --config c.toml --data-dir nodes/{node}"), piece)
                .exits(0);
        }
        server.has_the_calls_of(&scratch, "nodes");
        server.ask("DROP SCHEMA callbook CASCADE");
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn two_daemons_load_together_and_a_row_moves_with_its_start() {
    let scratch = Scratch::new();
    let server = Server::new();
    let daemons =
        ["nodes/a", "nodes/b"].map(|name| Daemon::start_in(&scratch, name, &server.config()));
    let messages = traffic(&mut Rng::with_seed(19), 1500);
    std::thread::scope(|scope| {
        for (which, daemon) in daemons.iter().enumerate() {
            let own: Vec<&str> =
                messages.iter().skip(which).step_by(2).map(String::as_str).collect();
            scope.spawn(move || {
                for piece in own.chunks(500) {
                    daemon.store(&piece.concat());
                }
            });
        }
    });
    let row = "SELECT tableoid::regclass, records FROM call WHERE call = 'x~A~1~00000001'";
    daemons[0].store("2026-02-02 00:00:01.000<x~A~1~00000001>ANSWER\n");
    daemons.iter().for_each(wait_until_loaded);
    eventually("it has a row", || server.ask(row) == "call_20260202|1");
    daemons[1].store("2026-01-20 23:59:59.000<x~A~1~00000001>IN-INVITE-ALEG\n");
    eventually("it has moved", || server.ask(row) == "call_20260120|2");
    for daemon in daemons {
        assert!(!daemon.stop().contains("ERROR"));
    }
    server.has_the_calls_of(&scratch, "nodes");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_users_rules_make_the_rows() {
    let scratch = Scratch::new();
    let server = Server::new();
    scratch
        .write("rules.toml", "[[rule]]\nevent = 'PICKED-UP'\nmeans = 'answer'\nservice = 'voice'");
    record(
        &scratch,
        &format!("rules = 'rules.toml'\n{}", server.config()),
        format!("{STAMP}<7>PICKED-UP\n"),
    )
    .exits(0);
    assert_eq!(server.ask("SELECT outcome FROM call"), "answered");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_export_adds_no_doubles_and_never_replaces_a_row_that_has_more_records() {
    let scratch = Scratch::new();
    let server = Server::new();
    let messages = traffic(&mut Rng::with_seed(1), 200);
    let (early, late) = messages.split_at(messages.len() / 2);
    scratch.pipe("record --data-dir files/early", early.concat()).exits(0);
    scratch.pipe("record --data-dir files/late", late.concat()).exits(0);
    let export = |paths: &str| {
        scratch.run(&format!("export --calls -o {} {paths}", server.url_at(server.port))).exits(0)
    };
    export("files/early").says(" 0 replaced, 0 left");
    server.has_the_calls_of(&scratch, "files/early");
    export("files");
    export("files").says(": 0 added");
    server.has_the_calls_of(&scratch, "files");
    assert!(!export("files/late").says(": 0 added").err.contains(" 0 left"));
    server.has_the_calls_of(&scratch, "files");

    // A daemon that has only some of a call's records leaves its row, and one that has all takes it.
    record(&scratch, &server.config(), late.concat()).exits(0);
    server.has_the_calls_of(&scratch, "files");
    record(&scratch, &server.config(), early.concat()).exits(0);
    server.has_the_calls_of(&scratch, "files");
    assert_eq!(server.ask("SELECT count(*) FROM callbook_span WHERE kind = 3"), "0");
    export("files").says(": 0 added");
    server.has_the_calls_of(&scratch, "files");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_exported_row_of_traces_goes_when_they_turn_out_to_be_a_keys() {
    let scratch = Scratch::with_example();
    let server = Server::new();
    scratch.run(&format!("export --calls -o {} data/log", server.url_at(server.port))).exits(0);
    scratch.write("c.toml", server.config());
    scratch.run(&format!("record --config c.toml --data-dir again {EXAMPLE}")).exits(0);
    server.has_the_calls_of(&scratch, "again");
}
