//! Throughput, from the first byte sent until the daemon has sealed everything and exited.

use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::Bench;
use crate::daemon::{self, Daemon, Server};
use crate::measure::{Comparison, median, medians, rate, row, timed};
use crate::traffic::{self, Workload, fingerprint};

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
        }
        Ok(took)
    }
}

fn one_connection(workload: &Workload) -> Load<'_> {
    Load { config: "", messages: &workload.messages, connections: 1, lines: Some(&workload.lines) }
}

pub fn beside_rsyslog(bench: &Bench) -> Result<()> {
    let mut peak_mib = 0;
    let times = medians(
        bench.rounds,
        || one_connection(bench.workload()).run(bench, &mut peak_mib),
        || rsyslog(bench),
    )?;
    let ours = format!("{}, {peak_mib} MiB", rate(bench.records, times.ours));
    let peer = format!("rsyslog, no sync and no ack: {}", rate(bench.records, times.theirs));
    row("One connection to acknowledged, synced, sealed files", &ours, &peer, &times.speedup());
    Ok(())
}

/// rsyslog copies finished lines to a file. The clock stops when the last full buffer is written.
fn rsyslog(bench: &Bench) -> Result<Duration> {
    const BUFFER_BYTES: u64 = 1 << 20;
    let folder = bench.path("rsyslog");
    let lines = &bench.workload().lines;
    daemon::clear(&folder)?;
    std::fs::create_dir(&folder)?;
    let port = TcpListener::bind("127.0.0.1:0")?.local_addr()?.port();
    let output = folder.join("out");
    let config = format!(
        r#"global(workDirectory="{}")
        module(load="imptcp")
        template(name="raw" type="string" string="%rawmsg%\n")
        ruleset(name="copy" queue.type="FixedArray" queue.size="100000" queue.dequeueBatchSize="4096") {{
            action(type="omfile" file="{}" template="raw" ioBufferSize="1m" flushOnTXEnd="off")
        }}
        input(type="imptcp" address="127.0.0.1" port="{port}" ruleset="copy" supportOctetCountedFraming="off")"#,
        folder.display(),
        output.display(),
    );
    std::fs::write(folder.join("conf"), config)?;
    let spawned = Command::new("rsyslogd")
        .arg("-n")
        .arg("-f")
        .arg(folder.join("conf"))
        .arg("-i")
        .arg(folder.join("pid"))
        .stderr(Stdio::null())
        .spawn();
    let mut server = Server(spawned.context("cannot run rsyslogd; is it installed?")?);
    let mut socket = connect_once_listening(port).context("rsyslogd did not listen")?;
    let began = Instant::now();
    socket.write_all(lines)?;
    while output.metadata().map_or(0, |file| file.len()) + BUFFER_BYTES < lines.len() as u64 {
        ensure!(began.elapsed().as_secs() < 300, "rsyslogd stopped writing");
        std::thread::sleep(Duration::from_millis(1));
    }
    let took = began.elapsed();
    drop(socket);
    std::thread::sleep(Duration::from_millis(300));
    server.stop()?;
    ensure!(
        fingerprint(&std::fs::read(output)?) == fingerprint(lines),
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
    let baseline = median(bench.rounds, || plain.run(bench, &mut 0))?;
    for (work, load) in [
        ("256 streams", one_connection(&many_streams)),
        ("1,000 connections", Load { connections: 1000, ..plain }),
        ("Files of 1,024 records", Load { config: "[edr]\nmax_file_edrs = 1024", ..plain }),
        ("Traces", Load { messages: &traces, lines: None, ..plain }),
    ] {
        let mut peak_mib = 0;
        let took = median(bench.rounds, || load.run(bench, &mut peak_mib))?;
        let peer = format!("EDRs, one stream and connection: {}", rate(bench.records, baseline));
        row(
            work,
            &format!("{}, {peak_mib} MiB", rate(bench.records, took)),
            &peer,
            &Comparison { ours: took, theirs: baseline }.speedup(),
        );
    }
    Ok(())
}
