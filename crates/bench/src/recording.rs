//! Throughput, from the first byte sent until the daemon has sealed everything and exited.

use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::Bench;
use crate::daemon::{self, Daemon};
use crate::measure::{medians, rate, row, timed};
use crate::rsyslog::Rsyslog;
use crate::traffic::{self, Workload, fingerprint};

const SMALL_FILES: &str = "[edr]\nmax_file_edrs = 1024";

#[derive(Clone, Copy)]
struct Load<'a> {
    config: &'a str,
    messages: &'a [u8],
    connections: usize,
    /// What the EDR files must hold. Traces are only counted.
    lines: Option<&'a [u8]>,
}

impl Load<'_> {
    /// Raises `peak_mib` to the daemon's peak memory, if that is more.
    fn run(&self, bench: &Bench, peak_mib: &mut u64) -> Result<Duration> {
        let mut daemon = Daemon::fresh(bench, self.config)?;
        let shares = daemon::shares(self.messages, self.connections);
        let mut sockets = Vec::new();
        for producer in 0..self.connections {
            sockets.push(daemon.greet(producer)?);
        }
        let began = Instant::now();
        daemon::send_all(&sockets, &shares)?;
        *peak_mib = daemon.server.stop()?.max(*peak_mib);
        let took = began.elapsed();
        let records = bench.records.to_string();
        timed(bench.command().args(["verify", "data"]), |summary| {
            Ok(summary.replace(',', "").contains(&format!(" {records} ")))
        })?;
        if let Some(lines) = self.lines {
            let mut of_files: u64 = 0;
            for file in std::fs::read_dir(daemon.data_dir.join("edr"))? {
                let content = std::fs::read(file?.path())?;
                of_files = of_files.wrapping_add(fingerprint(&content));
            }
            ensure!(of_files == fingerprint(lines), "the files differ from what was sent");
            put_away(bench, &daemon.data_dir.join("edr"))?;
        }
        Ok(took)
    }
}

/// Empties the files, and keeps them. Without its journal, ext4 passes over every inode that was
/// freed in the last minutes each time that it makes a file, which would slow the next round down.
fn put_away(bench: &Bench, folder: &Path) -> Result<()> {
    for file in std::fs::read_dir(folder)? {
        std::fs::File::create(file?.path())?;
    }
    Ok(std::fs::rename(folder, bench.path(&format!("spent-{:016x}", fastrand::u64(..))))?)
}

fn one_connection(workload: &Workload) -> Load<'_> {
    Load { config: "", messages: &workload.messages, connections: 1, lines: Some(&workload.lines) }
}

pub fn beside_rsyslog(bench: &Bench) -> Result<()> {
    let plain = one_connection(bench.workload());
    for (work, load) in [
        ("One connection to acknowledged, synced, sealed files", plain),
        ("The same in files of 1,024 records", Load { config: SMALL_FILES, ..plain }),
    ] {
        let mut peak_mib = 0;
        let times = medians(bench.rounds, || load.run(bench, &mut peak_mib), || rsyslog(bench))?;
        let ours = format!("{}, {peak_mib} MiB", rate(bench.records, times.ours));
        let peer = format!("rsyslog, no sync and no ack: {}", rate(bench.records, times.theirs));
        row(work, &ours, &peer, &times.speedup());
    }
    Ok(())
}

/// rsyslog copies finished lines from a connection to a file.
fn rsyslog(bench: &Bench) -> Result<Duration> {
    let lines = &bench.workload().lines;
    let port = TcpListener::bind("127.0.0.1:0")?.local_addr()?.port();
    let input = format!(
        r#"module(load="imptcp")
        input(type="imptcp" address="127.0.0.1" port="{port}" ruleset="copy" supportOctetCountedFraming="off")"#
    );
    let rsyslog = Rsyslog::configure(bench, &input)?.start()?;
    let mut socket = connect_once_listening(port).context("rsyslogd did not listen")?;
    let began = Instant::now();
    socket.write_all(lines)?;
    rsyslog.wait_for(lines.len() as u64)?;
    let took = began.elapsed();
    drop(socket);
    ensure!(
        fingerprint(&std::fs::read(rsyslog.stop()?)?) == fingerprint(lines),
        "rsyslog's file differs from what was sent"
    );
    Ok(took)
}

fn connect_once_listening(port: u16) -> Option<TcpStream> {
    for _ in 0..500 {
        if let Ok(socket) = TcpStream::connect(("127.0.0.1", port)) {
            return Some(socket);
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    None
}

pub fn shapes(bench: &Bench) -> Result<()> {
    let plain = one_connection(bench.workload());
    let many_streams = Workload::generate(bench.records, 0, 256);
    let traces = traffic::traces(bench.records);
    for (work, load) in [
        ("256 streams", one_connection(&many_streams)),
        ("1,000 connections", Load { connections: 1000, ..plain }),
        ("Traces", Load { messages: &traces, lines: None, ..plain }),
    ] {
        let mut peak_mib = 0;
        let times =
            medians(bench.rounds, || load.run(bench, &mut peak_mib), || plain.run(bench, &mut 0))?;
        let ours = format!("{}, {peak_mib} MiB", rate(bench.records, times.ours));
        let peer =
            format!("EDRs, one stream and connection: {}", rate(bench.records, times.theirs));
        row(work, &ours, &peer, &times.speedup());
    }
    Ok(())
}
