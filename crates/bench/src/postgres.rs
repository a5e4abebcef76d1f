//! Loading a backlog into a real server, beside `psql` copying the finished rows into the same tables.

use std::net::TcpListener;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::Bench;
use crate::daemon::{self, Daemon};
use crate::measure::{Cost, medians, row, time, timed};
use crate::traffic::Workload;

const CONTROL: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/postgres-server");
/// Workloads that make a backlog of more than 1 GB.
const BACKLOG_PARTS: u32 = 4;
/// As for any bulk load, so that neither side waits for checkpoints.
const TUNING: [&str; 2] = ["shared_buffers = 2GB", "max_wal_size = 16GB"];

struct Server {
    folder: tempfile::TempDir,
    port: u16,
}

impl Server {
    fn create() -> Result<Self> {
        let port = TcpListener::bind("127.0.0.1:0")?.local_addr()?.port();
        let server = Self { folder: tempfile::tempdir()?, port };
        timed(server.control("create").arg(port.to_string()).args(TUNING), |_| Ok(true))?;
        Ok(server)
    }

    fn control(&self, verb: &str) -> Command {
        let mut command = Command::new(CONTROL);
        command.arg(verb).arg(self.folder.path());
        command
    }

    /// Both sides connect so, with TLS. Each argument is a command.
    fn psql(&self, bench: &Bench, commands: &[&str], expected: &str) -> Result<Duration> {
        let mut psql = bench.peer("psql");
        psql.args(["-XqAt", "-v", "ON_ERROR_STOP=1", &url(self.port)]);
        for command in commands {
            psql.args(["-c", command]);
        }
        timed(&mut psql, |printed| Ok(printed.trim() == expected))
    }

    fn empty(&self, sql: &str) -> Result<Duration> {
        timed(self.control("psql").args(["-c", sql, "-c", "CHECKPOINT"]), |_| Ok(true))
    }

    fn check(&self, bench: &Bench, records: usize) -> Result<Duration> {
        let counts = [
            "SELECT count(*) FROM edr",
            "SELECT sum(records) = (SELECT count(call) FROM edr) FROM call",
        ];
        self.psql(bench, &counts, &format!("{records}\nt"))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Err(error) = self.control("kill").status() {
            eprintln!("cannot end PostgreSQL: {error}");
        }
    }
}

fn url(port: u16) -> String {
    format!("postgresql://callbook:s3cret@localhost:{port}/reporting?sslmode=require")
}

fn config(port: u16) -> String {
    format!("edr.enabled = false\ntrace.enabled = false\npostgres.url = '{}'", url(port))
}

struct Drained {
    cost: Cost,
    backlog_mb: u64,
}

/// Records while the server seems down, then times a daemon until the last call has its row.
fn drain(bench: &Bench, server: &Server, parts: u32) -> Result<Drained> {
    server.empty("DROP SCHEMA IF EXISTS callbook CASCADE")?;
    let silent = TcpListener::bind("127.0.0.1:0")?;
    let mut daemon = Daemon::fresh(bench, &config(silent.local_addr()?.port()))?;
    for part in 0..parts {
        let workload = Workload::generate(bench.records, part, 1);
        daemon::send_all(&[daemon.greet(part as usize)?], &daemon::shares(&workload.messages, 1))?;
    }
    let backlog_bytes = daemon.status()?["outputs"]["postgres"]["lag_bytes"].as_u64().unwrap_or(0);
    daemon.server.stop()?;

    let records = bench.records * parts as usize;
    let began = Instant::now();
    let mut daemon = Daemon::start(bench, &config(server.port))?;
    while daemon.status()?["postgres"]["loaded"] != records {
        ensure!(began.elapsed().as_secs() < 900, "the backlog did not drain");
        std::thread::sleep(Duration::from_millis(20));
    }
    while server.psql(bench, &["SELECT count(*) FROM callbook_pending"], "0").is_err() {
        ensure!(began.elapsed().as_secs() < 900, "calls are still pending");
        std::thread::sleep(Duration::from_millis(100));
    }
    let took = began.elapsed();
    let peak_mib = daemon.server.stop()?;
    server.check(bench, records)?;
    Ok(Drained { cost: Cost { took, peak_mib }, backlog_mb: backlog_bytes / 1_000_000 })
}

/// Copies what our last run left, in PostgreSQL's own binary form.
fn copy(bench: &Bench, server: &Server, edr_times: &mut Vec<Duration>) -> Result<Duration> {
    let save = [
        r"\copy (TABLE edr) TO edr.copy (FORMAT binary)",
        r"\copy (TABLE call) TO call.copy (FORMAT binary)",
    ];
    server.psql(bench, &save, "")?;
    server.empty("TRUNCATE edr, call")?;
    let of_edrs = server.psql(bench, &[r"\copy edr FROM edr.copy (FORMAT binary)"], "")?;
    let of_calls = server.psql(bench, &[r"\copy call FROM call.copy (FORMAT binary)"], "")?;
    server.check(bench, bench.records)?;
    edr_times.push(of_edrs);
    Ok(of_edrs + of_calls)
}

pub fn load(bench: &Bench) -> Result<()> {
    let server = Server::create()?;
    let mut edr_times = Vec::new();
    let times = medians(
        bench.rounds.min(3),
        || Ok(drain(bench, &server, 1)?.cost.took),
        || copy(bench, &server, &mut edr_times),
    )?;
    let rate =
        |took: Duration| format!("{:.0},000/s", bench.records as f64 / took.as_secs_f64() / 1e3);
    let of_edrs = time(crate::measure::percentile(&edr_times, 50));
    row(
        "Loading PostgreSQL, until the last call has its row",
        &format!("{}, {}", time(times.ours), rate(times.ours)),
        &format!(
            "`psql \\copy` of the finished rows: {}, of which {of_edrs} for `edr`",
            time(times.theirs)
        ),
        &times.speedup(),
    );
    let large = drain(bench, &server, BACKLOG_PARTS)?;
    row(&format!("Loading a backlog of {} MB", large.backlog_mb), &large.cost.describe(), "", "");
    Ok(())
}
