//! Search and verify in large files, beside the tools that people use for them today.

use std::io::Write;

use anyhow::{Context, Result};

use crate::measure::{medians, time_row, timed};
use crate::{Bench, traffic};

const COUNT_WITH_GAWK: &str =
    "/^#/ { next } { lines++; bytes += length($0) + 1 } END { print lines, bytes }";

pub fn write_inputs(bench: &Bench) -> Result<()> {
    if !bench.path("one.edr").exists() {
        bench.workload().write_file(&bench.path("one.edr"))?;
        bench.workload().write_files(&bench.path("sealed"), 0)?;
    }
    Ok(())
}

/// A search for one text.
#[derive(Clone, Copy)]
struct Search<'a> {
    flag: &'a str,
    text: &'a str,
    /// The records that are searched.
    lines: &'a str,
}

impl Search<'_> {
    /// Times the search of `path`, which holds the records.
    fn measure(self, bench: &Bench, work: &str, path: &str) -> Result<()> {
        let Self { flag, text, lines } = self;
        let expected: String =
            lines.split_inclusive('\n').filter(|line| line.contains(text)).collect();
        let is_right = |found: &str| Ok(found == expected);
        let ours =
            || timed(bench.command().args(["search", "--no-index", flag, text, path]), is_right);
        // In a folder, rg prints files in any order, but what is wanted here is all in one.
        let theirs = || timed(bench.peer("rg").args(["-F", "--no-filename", text, path]), is_right);
        let times = medians(bench.rounds * 9, ours, theirs)?;
        time_row(&format!("`search {flag}`, no index, {work}"), "`rg -F`", times);
        Ok(())
    }

    /// The kernel caches a file in pieces as large as the writes that made it.
    fn measure_after_small_writes(self, bench: &Bench, work: &str) -> Result<()> {
        let mut file = std::fs::File::create(bench.path("piecemeal"))?;
        for piece in self.lines.as_bytes().chunks(4096) {
            file.write_all(piece)?;
        }
        file.sync_all()?;
        self.measure(bench, work, "piecemeal")?;
        std::fs::remove_file(bench.path("piecemeal"))?;
        Ok(())
    }
}

pub fn search_and_verify(bench: &Bench) -> Result<()> {
    write_inputs(bench)?;
    let condition = format!("CALLED={}", bench.workload().sample.called);
    let lines = String::from_utf8_lossy(&bench.workload().lines);
    let edrs = Search { flag: "--where", text: &condition, lines: &lines };
    edrs.measure(bench, "one file", "one.edr")?;
    edrs.measure(bench, "files of 100,000", "sealed")?;
    edrs.measure_after_small_writes(bench, "one file, written 4 KiB at a time")?;

    let log = traffic::trace_log(bench.records);
    let (_, from_caller) = log[log.len() / 2..].split_once("caller=").context("no caller")?;
    let traces = Search { flag: "--text", text: &from_caller[..10], lines: &log };
    traces.measure_after_small_writes(bench, "one trace log, written the same way")?;
    verify(bench)
}

fn verify(bench: &Bench) -> Result<()> {
    let ours = || {
        timed(bench.command().args(["verify", "one.edr"]), |summary| {
            Ok(summary.replace(',', "").contains(&format!(" {} EDRs", bench.records)))
        })
    };
    let theirs = || {
        timed(bench.peer("gawk").args([COUNT_WITH_GAWK, "one.edr"]), |counts| {
            Ok(counts.trim() == format!("{} {}", bench.records, bench.workload().lines.len()))
        })
    };
    let times = medians(bench.rounds, ours, theirs)?;
    time_row("`verify`, every line checked", "gawk, counting only", times);
    Ok(())
}
