//! Watching: a backlog of small files, a new line's way to the centre, and a full folder at rest.

use std::io::Write;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::Bench;
use crate::daemon::{self, Daemon};
use crate::measure::{self, medians, percentile, rate, row, time};
use crate::rsyslog::Rsyslog;
use crate::traffic::{self, Workload, fingerprint};

/// The backlog is so many times the workload.
const BACKLOG_PARTS: u32 = 10;
const FILE_EDRS: usize = 1024;
const RESTING_FILES: usize = 100_000;
const RESTING_TIME: Duration = Duration::from_secs(30);
const NEW_LINES: u64 = 30;
const PATIENCE: Duration = Duration::from_secs(200);
const WATCH: &str = "[[watch]]\npath = 'watched'\n";
const EDR: &str = "2026-03-01 09:15:02.118<0>E|N=";
const TRACE: &str = "2026/03/01 09:15:02.118 ########### VXML [VXML2 1 - 196] [T000939] line ";

/// What the watched files hold.
#[derive(Default)]
struct Backlog {
    files: usize,
    edrs: usize,
    /// Of the files with even and with odd numbers, with their headers and footers.
    bytes: [u64; 2],
    fingerprint: u64,
}

pub fn run(bench: &Bench) -> Result<()> {
    backlog(bench)?;
    new_lines(bench)?;
    at_rest(bench)?;
    daemon::clear(&bench.path("watched"))
}

fn fresh_folder(folder: &Path) -> Result<()> {
    daemon::clear(folder)?;
    Ok(std::fs::create_dir(folder)?)
}

fn wait_until(what: &str, pause: Duration, mut holds: impl FnMut() -> Result<bool>) -> Result<()> {
    let began = Instant::now();
    while !holds()? {
        ensure!(began.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(pause);
    }
    Ok(())
}

fn wait_for_count(daemon: &Daemon, kind: &str, count: u64, pause: Duration) -> Result<()> {
    wait_until("all records are stored", pause, || Ok(daemon.status()?["messages"][kind] == count))
}

fn backlog(bench: &Bench) -> Result<()> {
    let backlog = write_backlog(bench)?;
    let mut peak_mib = 0;
    let times = medians(
        bench.rounds,
        || take_backlog(bench, &backlog, &mut peak_mib),
        || rsyslog(bench, &backlog),
    )?;
    row(
        &format!("A backlog of {} watched files to synced, sealed files", backlog.files),
        &format!("{}, {peak_mib} MiB", rate(backlog.edrs, times.ours)),
        &format!("rsyslog's imfile, no sync: {}", rate(backlog.edrs, times.theirs)),
        &times.speedup(),
    );
    Ok(())
}

fn write_backlog(bench: &Bench) -> Result<Backlog> {
    let folder = bench.path("watched");
    fresh_folder(&folder)?;
    let mut backlog = Backlog::default();
    for part in 0..BACKLOG_PARTS {
        let workload = Workload::generate(bench.records, part, 1);
        let lines: Vec<&[u8]> = workload.lines.split_inclusive(|&byte| byte == b'\n').collect();
        for lines in lines.chunks(FILE_EDRS) {
            let name = format!("calls_bench_{}.edr", backlog.files);
            let content = traffic::edr_file(&name, &lines.concat());
            std::fs::write(folder.join(name), &content)?;
            backlog.bytes[backlog.files % 2] += content.len() as u64;
            backlog.files += 1;
        }
        backlog.edrs += lines.len();
        backlog.fingerprint = backlog.fingerprint.wrapping_add(fingerprint(&workload.lines));
    }
    Ok(backlog)
}

/// From the daemon's start until it has sealed everything and exited.
fn take_backlog(bench: &Bench, backlog: &Backlog, peak_mib: &mut u64) -> Result<Duration> {
    daemon::clear(&bench.path("data"))?;
    let began = Instant::now();
    let mut daemon = Daemon::start(bench, WATCH)?;
    wait_for_count(&daemon, "edrs", backlog.edrs as u64, Duration::from_millis(20))?;
    *peak_mib = daemon.server.stop()?.max(*peak_mib);
    let took = began.elapsed();
    let mut of_files: u64 = 0;
    for file in std::fs::read_dir(daemon.data_dir.join("edr"))? {
        of_files = of_files.wrapping_add(fingerprint(&std::fs::read(file?.path())?));
    }
    ensure!(of_files == backlog.fingerprint, "the files differ from the watched ones");
    daemon::clear(&daemon.data_dir)?;
    Ok(took)
}

/// rsyslog keeps two descriptors open for each file, which is more than many systems allow. So it
/// gets half of the files at a time.
fn rsyslog(bench: &Bench, backlog: &Backlog) -> Result<Duration> {
    let of_even = rsyslog_on(bench, "watched/*[02468].edr", backlog.files, backlog.bytes[0])?;
    Ok(of_even + rsyslog_on(bench, "watched/*[13579].edr", backlog.files, backlog.bytes[1])?)
}

/// It copies the lines to one file. The clock stops when the last full buffer is written.
fn rsyslog_on(bench: &Bench, glob: &str, all_files: usize, bytes: u64) -> Result<Duration> {
    let descriptors = all_files + 1000;
    let input = format!(
        r#"$MaxOpenFiles {descriptors}
        module(load="imfile" mode="inotify")
        input(type="imfile" file="{}" tag="edr" ruleset="copy" maxSubmitAtOnce="1024")"#,
        bench.path(glob).display(),
    );
    let configured = Rsyslog::configure(bench, &input)?;
    let began = Instant::now();
    let rsyslog = configured.start()?;
    rsyslog.wait_for(bytes)?;
    let took = began.elapsed();
    let written = rsyslog.stop()?.metadata()?.len();
    ensure!(written == bytes, "rsyslog's file is not as long as the watched ones");
    daemon::clear(&bench.path("rsyslog"))?;
    Ok(took)
}

/// From a write to a watched file until the centre has synced the record.
fn new_lines(bench: &Bench) -> Result<()> {
    fresh_folder(&bench.path("watched"))?;
    daemon::clear(&bench.path("node"))?;
    let centre = Daemon::fresh(bench, "hostname = 'centre'")?;
    let no_files = "edr.enabled = false\ntrace.enabled = false";
    let config = format!("{no_files}\n{WATCH}[forward]\nto = '{}'", centre.tcp);
    let _node = Daemon::start_in(bench, "node", &config)?;
    let mut rng = fastrand::Rng::with_seed(1);
    for (work, name, kind, start) in [
        ("A new EDR, from a watched file to the centre's disk", "calls.edr", "edrs", EDR),
        ("A new trace, which waits for its later lines", "trace_0.out", "traces", TRACE),
    ] {
        let mut file = std::fs::File::create(bench.path("watched").join(name))?;
        let mut times = Vec::new();
        for number in 1..=NEW_LINES {
            std::thread::sleep(Duration::from_millis(rng.u64(..200)));
            let began = Instant::now();
            file.write_all(format!("{start}{number}\n").as_bytes())?;
            wait_for_count(&centre, kind, number, Duration::from_millis(2))?;
            times.push(began.elapsed());
        }
        let slowest = times.iter().copied().max().unwrap_or_default();
        let ours = format!("p50 {}, at most {}", time(percentile(&times, 50)), time(slowest));
        row(work, &ours, "", "");
    }
    Ok(())
}

fn at_rest(bench: &Bench) -> Result<()> {
    let folder = bench.path("watched");
    fresh_folder(&folder)?;
    for number in 0..RESTING_FILES {
        let name = format!("calls_bench_{number}.edr");
        let content = traffic::edr_file(&name, format!("{EDR}{number}\n").as_bytes());
        std::fs::write(folder.join(name), content)?;
    }
    let mut daemon = Daemon::fresh(bench, WATCH)?;
    wait_for_count(&daemon, "edrs", RESTING_FILES as u64, Duration::from_millis(100))?;
    // The last of the work is done by then.
    std::thread::sleep(Duration::from_secs(5));
    let before = measure::processor_time(&daemon.server.0)?;
    std::thread::sleep(RESTING_TIME);
    let used = measure::processor_time(&daemon.server.0)? - before;
    let percent = 100.0 * used.as_secs_f64() / RESTING_TIME.as_secs_f64();
    let ours = format!("{percent:.1}% of a core, {} MiB", daemon.server.stop()?);
    row(&format!("At rest, with {RESTING_FILES} kept files"), &ours, "", "");
    Ok(())
}
