//! Ten times the workload: the index, the web page, and how time and memory grow.

use std::io::Read;
use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::Bench;
use crate::daemon::{self, Server};
use crate::measure::{median, medians, peak_mib, row, time, time_row, timed};
use crate::reading::peer;
use crate::traffic::{Workload, count_lines};

const PARTS: u32 = 10;

fn write_inputs(bench: &Bench) -> Result<()> {
    if bench.path("large").exists() {
        return Ok(());
    }
    bench.workload().write_files(&bench.path("large/0"), 0)?;
    (1..PARTS).try_for_each(|part| {
        Workload::generate(bench.records, part, 1)
            .write_files(&bench.path(&format!("large/{part}")), part)
    })
}

fn size_of(folder: &std::path::Path) -> Result<u64> {
    let size = |entry: std::fs::DirEntry| {
        if entry.file_type()?.is_dir() {
            size_of(&entry.path())
        } else {
            Ok(entry.metadata()?.len())
        }
    };
    std::fs::read_dir(folder)?.map(|entry| size(entry?)).sum()
}

pub fn index(bench: &Bench) -> Result<()> {
    write_inputs(bench)?;
    daemon::clear(&bench.path("index"))?;
    let built = timed(bench.command().args(["index", "large"]), |_| Ok(true))?;
    let share =
        100.0 * size_of(&bench.path("index"))? as f64 / size_of(&bench.path("large"))? as f64;
    row(
        "Building the index, ten times the size",
        &format!("{}, {share:.1}% of the data", time(built)),
        "",
        "",
    );
    let (key, number) = &bench.workload().sample;
    let has_the_call =
        |found: &str| Ok(count_lines(found.as_bytes()) == 5 && found.matches(key).count() == 5);
    let ours =
        || timed(bench.command().args(["show", "--format", "jsonl", key, "large"]), has_the_call);
    time_row(
        "`show KEY`, ten times the size, indexed",
        "`rg -F`",
        medians(bench.rounds * 3, ours, || {
            timed(&mut peer(bench, "rg", &["-F", key, "large"]), has_the_call)
        })?,
    );

    let (_server, ready) =
        Server::start(bench.command().args(["ui", "--http", "127.0.0.1:0", "large"]), "http://")?;
    let address = ready.split_once("http://").context("no address")?.1.trim().trim_end_matches('/');
    for (work, path, expected) in [
        ("Web page: a search by number", format!("/?q={number}"), "/call/"),
        ("Web page: a call", format!("/call/{key}"), "TERMINATION"),
        ("Web page: the first page, with its calls", "/".to_owned(), "/call/"),
    ] {
        let fetch = || {
            let began = Instant::now();
            ensure!(daemon::get(address, &path)?.contains(expected), "{path} lacks {expected}");
            Ok(began.elapsed())
        };
        row(work, &time(median(bench.rounds, fetch)?), "", "");
    }
    let until_the_form = || {
        let (began, mut socket, mut page) =
            (Instant::now(), daemon::request(address, "/")?, String::new());
        while !page.contains("</form>") {
            let mut bytes = [0; 8192];
            let length = socket.read(&mut bytes)?;
            ensure!(length > 0, "the page has no form");
            page += &String::from_utf8_lossy(&bytes[..length]);
        }
        let took = began.elapsed();
        std::io::copy(&mut socket, &mut std::io::sink())?;
        Ok(took)
    };
    row(
        "Web page: the first page, until it can be drawn",
        &time(median(bench.rounds, until_the_form)?),
        "",
        "",
    );
    Ok(())
}

/// Runs a command once with its output thrown away, and returns its time and its peak memory.
fn watch(bench: &Bench, args: &[&str], path: &str) -> Result<(Duration, u64)> {
    let (began, mut peak) = (Instant::now(), 0);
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
            return Ok((began.elapsed(), peak));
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
        ("`show`, no index", &["show", &bench.workload().sample.0]),
        ("Export to JSON Lines", &export("jsonl")),
        ("Export to CSV", &export("csv")),
        ("Export to Parquet", &export("parquet")),
        ("`calls`, all", &["calls"]),
        ("`search --sort time`", &["search", "--sort", "time"]),
    ];
    for (work, args) in commands {
        let [large, small] = [watch(bench, args, "large")?, watch(bench, args, "large/0")?];
        let shown = |(took, peak): (Duration, u64)| format!("{}, {peak} MiB", time(took));
        let growth = format!("{:.1}× the time", large.0.as_secs_f64() / small.0.as_secs_f64());
        row(
            &format!("{work}, ten times the size (one run)"),
            &shown(large),
            &format!("the workload: {}", shown(small)),
            &growth,
        );
    }
    Ok(())
}
