//! Ten times the workload: the index, the web page, and how time and memory grow.

use std::io::Read;
use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::Bench;
use crate::daemon::{self, Server};
use crate::measure::{Cost, median, medians, peak_mib, row, time, time_row, timed, word_after};
use crate::traffic::{EDRS_PER_CALL, Sample, Workload, count_lines};

const PARTS: u32 = 10;

fn write_inputs(bench: &Bench) -> Result<()> {
    if bench.path("large").exists() {
        return Ok(());
    }
    bench.workload().write_files(&bench.path("large/0"), 0)?;
    for part in 1..PARTS {
        let workload = Workload::generate(bench.records, part, 1);
        workload.write_files(&bench.path(&format!("large/{part}")), part)?;
    }
    Ok(())
}

fn folder_bytes(folder: &std::path::Path) -> Result<u64> {
    let mut bytes = 0;
    for entry in std::fs::read_dir(folder)? {
        let entry = entry?;
        if entry.file_type()?.is_dir() {
            bytes += folder_bytes(&entry.path())?;
        } else {
            bytes += entry.metadata()?.len();
        }
    }
    Ok(bytes)
}

pub fn index(bench: &Bench) -> Result<()> {
    write_inputs(bench)?;
    build_index(bench)?;
    show_a_call(bench)?;
    web_pages(bench)
}

fn build_index(bench: &Bench) -> Result<()> {
    daemon::clear(&bench.path("index"))?;
    let took = timed(bench.command().args(["index", "large"]), |_| Ok(true))?;
    let index_bytes = folder_bytes(&bench.path("index"))?;
    let data_bytes = folder_bytes(&bench.path("large"))?;
    let percent = 100.0 * index_bytes as f64 / data_bytes as f64;
    let cost = format!("{}, {percent:.1}% of the data", time(took));
    row("Building the index, ten times the size", &cost, "", "");
    Ok(())
}

fn show_a_call(bench: &Bench) -> Result<()> {
    let key = &bench.workload().sample.key;
    let has_the_call = |found: &str| {
        let lines = count_lines(found.as_bytes());
        Ok(lines == EDRS_PER_CALL && found.matches(key).count() == EDRS_PER_CALL)
    };
    let ours =
        || timed(bench.command().args(["show", "--format", "jsonl", key, "large"]), has_the_call);
    let theirs = || timed(bench.peer("rg").args(["-F", key, "large"]), has_the_call);
    let times = medians(bench.rounds * 3, ours, theirs)?;
    time_row("`show KEY`, ten times the size, indexed", "`rg -F`", times);
    Ok(())
}

fn web_pages(bench: &Bench) -> Result<()> {
    let Sample { key, called } = &bench.workload().sample;
    let (_server, ready) =
        Server::start(bench.command().args(["ui", "--http", "127.0.0.1:0", "large"]), "http://")?;
    let address = word_after(&ready, "http://").context("no address")?.trim_end_matches('/');
    let measure = |work: &str, path: &str, expected: &str| -> Result<()> {
        let took = median(bench.rounds, || time_page(address, path, expected))?;
        row(work, &time(took), "", "");
        Ok(())
    };
    measure("Web page: a search by number", &format!("/?q={called}"), "/call/")?;
    measure("Web page: a call", &format!("/call/{key}"), "TERMINATION")?;
    measure("Web page: the first page, with its calls", "/", "/call/")?;
    let took = median(bench.rounds, || time_until_the_form(address))?;
    row("Web page: the first page, until it can be drawn", &time(took), "", "");
    Ok(())
}

fn time_page(address: &str, path: &str, expected: &str) -> Result<Duration> {
    let began = Instant::now();
    ensure!(daemon::get(address, path)?.contains(expected), "{path} lacks {expected}");
    Ok(began.elapsed())
}

fn time_until_the_form(address: &str) -> Result<Duration> {
    let began = Instant::now();
    let mut socket = daemon::request(address, "/")?;
    let mut page = String::new();
    while !page.contains("</form>") {
        let mut bytes = [0; 8192];
        let length = socket.read(&mut bytes)?;
        ensure!(length > 0, "the page has no form");
        page += &String::from_utf8_lossy(&bytes[..length]);
    }
    let took = began.elapsed();
    std::io::copy(&mut socket, &mut std::io::sink())?;
    Ok(took)
}

/// Runs a command once with its output thrown away, and returns its time and its peak memory.
fn watch(bench: &Bench, args: &[&str], path: &str) -> Result<Cost> {
    let began = Instant::now();
    let mut peak = 0;
    let mut child = bench
        .command()
        .args(args)
        .args(["--no-index", path])
        .env("TMPDIR", bench.scratch.path())
        .stdout(Stdio::null())
        .spawn()?;
    loop {
        peak = peak.max(peak_mib(&child).unwrap_or(0));
        if let Some(status) = child.try_wait()? {
            ensure!(status.success(), "{args:?} ended with {status}");
            return Ok(Cost { took: began.elapsed(), peak_mib: peak });
        }
        std::thread::sleep(Duration::from_millis(2));
    }
}

pub fn growth(bench: &Bench) -> Result<()> {
    write_inputs(bench)?;
    let export = |format| ["export", "-o", "-", "--format", format];
    let commands: [(&str, &[&str]); 8] = [
        ("`verify`", &["verify"]),
        ("`search`, every record", &["search"]),
        ("`show`, no index", &["show", &bench.workload().sample.key]),
        ("Export to JSON Lines", &export("jsonl")),
        ("Export to CSV", &export("csv")),
        ("Export to Parquet", &export("parquet")),
        ("`calls`, all", &["calls"]),
        ("`search --sort time`", &["search", "--sort", "time"]),
    ];
    for (work, args) in commands {
        let large = watch(bench, args, "large")?;
        let small = watch(bench, args, "large/0")?;
        let growth =
            format!("{:.1}× the time", large.took.as_secs_f64() / small.took.as_secs_f64());
        row(
            &format!("{work}, ten times the size (one run)"),
            &large.describe(),
            &format!("the workload: {}", small.describe()),
            &growth,
        );
    }
    Ok(())
}
