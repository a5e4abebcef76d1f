//! SIGKILL at any moment. A kill leaves the page cache whole: power cuts are in `file_system`.

use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use crate::harness::*;

/// Takes sealed files away the moment that they appear.
pub fn collect(scratch: &Scratch, from: &str) {
    std::fs::create_dir_all(scratch.path("collected")).unwrap();
    for path in scratch.files(from, ".edr") {
        let collected = scratch.path("collected").join(path.file_name().unwrap());
        assert!(!collected.exists(), "{} was sealed twice", path.display());
        std::fs::rename(path, collected).unwrap();
    }
}

/// A producer that sends for as long as the connection lasts, and remembers its last ack.
pub struct Stubborn {
    pub id: u64,
    pub acked: u64,
    pub line: fn(u64) -> String,
}

impl Stubborn {
    pub const STRIDE: u64 = 1_000_000_000;

    /// Returns the daemon's count, which must cover every ack.
    pub fn greet(&mut self, wire: &mut Wire) -> u64 {
        let reply =
            wire.ask(serde_json::json!({"producer": self.id.to_string(), "acked": self.acked}));
        self.acked = reply["next"].as_u64().unwrap_or_else(|| panic!("{reply}"));
        self.acked
    }

    pub fn send_until_cut_off(&mut self, mut wire: Wire) {
        let (mut socket, mut next, line) =
            (wire.socket.try_clone().unwrap(), self.id * Self::STRIDE + self.acked, self.line);
        std::thread::scope(|scope| {
            scope.spawn(move || {
                while socket
                    .write_all((next..next + 40).map(line).collect::<String>().as_bytes())
                    .is_ok()
                {
                    next += 40;
                    std::thread::sleep(Duration::from_millis(1));
                }
            });
            while let Some(acked) = wire.reply()["ack"].as_u64() {
                self.acked = acked;
            }
            wire.socket.shutdown(std::net::Shutdown::Both).ok();
        });
    }

    pub fn numbers(&self) -> Vec<u64> {
        range(self.id * Self::STRIDE..self.id * Self::STRIDE + self.acked)
    }
}

/// Runs the producers against a daemon, and gives it to `end` after a moment.
pub fn under_load(
    daemon: Daemon,
    producers: &mut [Stubborn],
    rng: &mut fastrand::Rng,
    end: impl FnOnce(Daemon),
) {
    std::thread::scope(|scope| {
        for producer in producers {
            let mut wire = daemon.connect();
            producer.greet(&mut wire);
            scope.spawn(move || producer.send_until_cut_off(wire));
        }
        std::thread::sleep(Duration::from_millis(rng.u64(10..120)));
        end(daemon);
    });
}

/// Learns the final counts, and stops the daemon.
pub fn settle(daemon: Daemon, producers: &mut [Stubborn]) {
    producers.iter_mut().for_each(|producer| assert!(producer.greet(&mut daemon.connect()) > 0));
    daemon.stop();
}

#[test]
fn every_acknowledged_edr_is_collected_exactly_once() {
    let (scratch, mut rng, done) =
        (Scratch::new(), fastrand::Rng::with_seed(2), AtomicBool::new(false));
    let config = "[edr]\nmax_file_edrs = 300\n[journal]\nsegment_bytes = 100000";
    let mut producers = [1, 2].map(|id| Stubborn { id, acked: 0, line: message });
    std::thread::scope(|scope| {
        let killer = scope.spawn(|| {
            for _ in 0..25 {
                under_load(Daemon::start(&scratch, config), &mut producers, &mut rng, drop);
            }
            settle(Daemon::start(&scratch, config), &mut producers);
        });
        while !done.swap(killer.is_finished(), Relaxed) {
            collect(&scratch, "data/edr");
            std::thread::sleep(Duration::from_millis(1));
        }
    });
    collect(&scratch, "data/edr");
    let mut collected = scratch.sealed("collected");
    collected.sort_by_key(|number| number / Stubborn::STRIDE);
    assert!(collected == producers.map(|producer| producer.numbers()).concat());
    scratch.run("verify --manifest data/manifest collected").exits(0);
    assert!(
        scratch.files("data/edr", "").is_empty()
            && scratch.files("data/journal", ".journal").len() == 1
    );
}

pub fn trace(number: u64) -> String {
    let log = if number.is_multiple_of(50) {
        format!(r#","log":"application","callIndex":"VC{:016X}""#, number % 7)
    } else {
        String::new()
    };
    format!("{{\"content\":\"|N={number}\\nsecond line\"{log}}}\n")
}

pub fn distinct_traces(scratch: &Scratch, folder: &str) -> Vec<u64> {
    let texts = scratch.run(&format!("search --format jsonl {folder}")).each("/text");
    let whole = texts.iter().filter_map(|text| text.strip_suffix("second line"));
    whole.flat_map(numbers_in).collect::<std::collections::BTreeSet<_>>().into_iter().collect()
}

#[test]
fn no_acknowledged_trace_is_missing_after_kills_during_rotation() {
    let (scratch, mut rng) = (Scratch::new(), fastrand::Rng::with_seed(3));
    let (config, mut producer) = (
        "[trace]\nmax_file_bytes = 30000\nfile_count = 100000",
        [Stubborn { id: 1, acked: 0, line: trace }],
    );
    for _ in 0..10 {
        under_load(Daemon::start(&scratch, config), &mut producer, &mut rng, drop);
    }
    settle(Daemon::start(&scratch, config), &mut producer);
    assert!(scratch.path("data/log/h/trace_3.out").exists());
    assert!(distinct_traces(&scratch, "data/log") == producer[0].numbers());
}

#[test]
fn send_carries_on_through_kills() {
    let scratch = Scratch::new();
    let mut daemon = Daemon::start(&scratch, "");
    let mut send = Running::start(&scratch, &mut scratch.command("send --to data/callbook.sock"));
    for part in 0..4 {
        send.child
            .stdin
            .as_mut()
            .unwrap()
            .write_all(messages(part * 20_000..(part + 1) * 20_000).as_bytes())
            .unwrap();
        drop(daemon);
        daemon = Daemon::start(&scratch, "");
    }
    assert_eq!(send.exit_code(), Some(0));
    daemon.stop();
    assert!(scratch.sealed("data/edr") == range(0..80_000));
}

/// `tests/stored/` holds data folders that released versions left in the middle of a crash.
#[test]
fn a_data_folder_of_format_1_recovers() {
    let scratch = Scratch::new();
    scratch
        .shell(concat!("cp -r '", env!("CARGO_MANIFEST_DIR"), "/tests/stored/format-1' data"))
        .exits(0);
    let daemon = Daemon::start(&scratch, "");
    let mut wire = daemon.connect();
    assert_eq!(
        wire.ask(serde_json::json!({"producer": "stored", "input": "tag", "acked": 0}))["rejected"],
        6
    );
    assert_eq!(wire.reply()["next"], 13);
    assert!(
        daemon.post("Idempotency-Key: stored\r\n", &message(8)).1.ends_with("{\"accepted\":1}\n")
    );
    wire.exchange(&message(11));
    assert!(!daemon.stop().contains("ERROR"));
    assert_eq!(scratch.sealed("data/edr"), range(0..12));
    scratch.run("verify --manifest data/manifest data/edr").exits(0);
    let traces = scratch.run("search --format jsonl data/log");
    assert_eq!(
        [traces.each("/text"), traces.each("/thread_id")],
        [["Ringing", "two\nlines"], ["", "196"]]
    );
    assert!(scratch.read("data/rejected/rejected_0.txt").ends_with("\nnonsense\n"));
}

#[test]
fn a_data_folder_of_format_2_recovers() {
    let scratch = Scratch::new();
    scratch
        .shell(concat!("cp -r '", env!("CARGO_MANIFEST_DIR"), "/tests/stored/format-2' data"))
        .exits(0);
    let daemon = Daemon::start(&scratch, "");
    let mut wire = daemon.connect();
    assert_eq!(wire.greet("stored"), 10);
    let repeated = daemon.post("Idempotency-Key: stored\r\n", &message(10));
    assert!(repeated.1.ends_with("{\"accepted\":1}\n"));
    wire.exchange(&message(11));
    assert!(!daemon.stop().contains("ERROR"));
    assert_eq!(scratch.sealed("data/edr"), range(0..12));
    scratch.run("verify --manifest data/manifest data/edr").exits(0);
}
