//! Two nodes watch a platform that writes as the vendors' applications do, and forward to a centre.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use super::*;

const KILLS: u32 = 100;
const FILE_EDRS: u64 = 1024;
const HOSTS: [&str; 2] = ["edge-0", "edge-1"];
const NUMBERS_PER_HOST: u64 = 1_000_000_000;

/// One machine's applications.
struct Writer<'a> {
    scratch: &'a Scratch,
    host: &'a str,
    rng: fastrand::Rng,
    next_edr: u64,
    next_trace: u64,
    rotations: u32,
}

impl Writer<'_> {
    /// Returns the number after its last EDR's.
    fn run(mut self, is_done: &AtomicBool) -> u64 {
        fs::create_dir_all(self.scratch.path(&format!("{}/edr", self.host))).unwrap();
        while !is_done.load(Relaxed) {
            self.write_edr_file();
            if self.rng.u32(..4) == 0 {
                self.rotate_by_rename();
            }
        }
        self.next_edr
    }

    /// The file grows in pieces that end anywhere, with traces between them.
    fn write_edr_file(&mut self) {
        let text = sealed_file(self.next_edr..self.next_edr + FILE_EDRS);
        let name = format!("{}/edr/ivr_h_20260301_{}.edr", self.host, self.next_edr);
        let mut file = File::create(self.scratch.path(&name)).unwrap();
        for piece in text.as_bytes().chunks(self.rng.usize(2000..20_000)) {
            file.write_all(piece).unwrap();
            self.write_traces("trace_0.out");
            self.write_traces("error_0.out");
            std::thread::sleep(Duration::from_millis(self.rng.u64(..20)));
        }
        self.next_edr += FILE_EDRS;
    }

    fn write_traces(&mut self, log: &str) {
        for _ in 0..self.rng.u32(1..5) {
            let text = format!("ERROR trace={};\n  and a second line", self.next_trace);
            let line = trace_line("2026/03/01 09:15:02.118", false, &text);
            self.scratch.append(&format!("{0}/log/{0}/{log}", self.host), &line);
            self.next_trace += 1;
        }
    }

    fn rotate_by_rename(&mut self) {
        let log =
            |number: u32| self.scratch.path(&format!("{0}/log/{0}/trace_{number}.out", self.host));
        for number in (0..=self.rotations).rev() {
            fs::rename(log(number), log(number + 1)).unwrap();
        }
        self.rotations += 1;
    }
}

fn run_logrotate(scratch: &Scratch, is_done: &AtomicBool) {
    let logs = scratch.path("edge-*/log/*/error_0.out");
    let options = "copytruncate\n compress\n delaycompress\n rotate 1000\n missingok\n notifempty";
    scratch.write("logrotate.conf", format!("{} {{\n {options}\n}}\n", logs.display()));
    while !is_done.load(Relaxed) {
        std::thread::sleep(Duration::from_millis(700));
        scratch.shell("logrotate --force --state logrotate.state logrotate.conf").exits(0);
    }
}

/// The nodes come first, and the centre last.
fn start(scratch: &Scratch, which: usize) -> Daemon {
    let Some(host) = HOSTS.get(which) else {
        return Daemon::start_in(scratch, "centre", "hostname = 'central'");
    };
    let after = ["keep", "delete"][which];
    let config = format!(
        "hostname = '{host}'\nedr.enabled = false\ntrace.enabled = false\n\
         [[watch]]\npath = '{host}'\nafter = '{after}'\n[forward]\nto = 'centre/callbook.sock'"
    );
    Daemon::start_in(scratch, &format!("node-{which}"), &config)
}

/// By tools that know nothing of Callbook.
fn traces_in(scratch: &Scratch, files: &str) -> BTreeSet<String> {
    let found = scratch.shell(&format!("gzip -cdf {files} | grep -ao 'trace=[0-9]*;'"));
    found.out.lines().map(str::to_owned).collect()
}

/// Ends the other threads, also when the test fails.
struct Ending<'a>(&'a AtomicBool);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

#[test]
#[ignore = "needs logrotate"]
fn each_line_reaches_the_centre_once_through_kills_of_all_three() {
    let scratch = Scratch::new();
    let mut rng = fastrand::Rng::with_seed(18);
    let is_done = AtomicBool::new(false);
    let mut daemons: Vec<Daemon> = (0..3).map(|which| start(&scratch, which)).collect();
    let mut edrs = Vec::new();
    std::thread::scope(|scope| {
        let ending = Ending(&is_done);
        let mut writers = Vec::new();
        for (host, first) in HOSTS.into_iter().zip([0, NUMBERS_PER_HOST]) {
            fs::create_dir_all(scratch.path(&format!("{host}/log/{host}"))).unwrap();
            let writer = Writer {
                scratch: &scratch,
                host,
                rng: rng.fork(),
                next_edr: first,
                next_trace: first,
                rotations: 0,
            };
            writers.push((first, scope.spawn(|| writer.run(&is_done))));
        }
        scope.spawn(|| run_logrotate(&scratch, &is_done));
        for _ in 0..KILLS {
            std::thread::sleep(Duration::from_millis(rng.u64(..300)));
            let which = rng.usize(..3);
            drop(daemons.remove(which));
            std::thread::sleep(Duration::from_millis(rng.u64(..50)));
            daemons.insert(which, start(&scratch, which));
        }
        drop(ending);
        for (first, writer) in writers {
            edrs.extend(first..writer.join().unwrap());
        }
    });

    let traces = HOSTS.map(|host| traces_in(&scratch, &format!("{host}/log/{host}/*")));
    for (host, written) in HOSTS.iter().zip(&traces) {
        assert!(scratch.files(&format!("{host}/log"), ".gz").len() > 5);
        eventually("every trace is at the centre", || {
            traces_in(&scratch, &format!("centre/log/{host}/*.out")).is_superset(written)
        });
    }
    eventually("the second node has deleted its files", || {
        scratch.files("edge-1/edr", ".edr").is_empty()
    });
    for node in &daemons[..2] {
        wait_for(node, "/watch/waiting_files", 0);
        let status = wait_for(node, "/outputs/forward/lag_bytes", 0);
        assert_eq!(status["watch"]["vanished_files"], 0, "{status}");
    }
    for daemon in daemons {
        daemon.stop();
    }
    let mut arrived = scratch.sealed("centre/edr");
    arrived.sort_unstable();
    assert!(arrived == edrs, "{} EDRs arrived, of {}", arrived.len(), edrs.len());
    let traces = traces[0].len() + traces[1].len();
    println!("{KILLS} kills: {} EDRs once each, and all {traces} traces", edrs.len());
}
