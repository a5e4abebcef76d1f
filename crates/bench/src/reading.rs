//! Search, verify and export, beside the tools that people use for them today.

use std::io::Write;
use std::process::Command;

use anyhow::{Context, Result};

use crate::measure::{medians, time_row, timed};
use crate::{Bench, traffic};

const COUNT_WITH_GAWK: &str =
    "/^#/ { next } { lines++; bytes += length($0) + 1 } END { print lines, bytes }";

/// Splits each line into the parts that our schema has, though it decodes no escapes and no lists.
const PARQUET_WITH_DUCKDB: &str = r#"
import duckdb, sys, time
began = time.perf_counter()
duckdb.sql("""
  COPY (
    SELECT line[1:23]::TIMESTAMP AS time,
           string_split(split_part(head[25:], '>', 1), ',') AS keys,
           split_part(head, '>', 2) AS event,
           map_from_entries([(split_part(field, '=', 1), split_part(field, '=', 2)) FOR field IN parts[2:]]) AS fields
    FROM (SELECT line, string_split(line, '|') AS parts, parts[1] AS head
          FROM read_csv('one.edr', columns = {line: 'VARCHAR'}, delim = '\t', header = false, quote = '', escape = '', auto_detect = false)
          WHERE line NOT LIKE '#%')
  ) TO 'peer.parquet' (COMPRESSION zstd)""")
print(time.perf_counter() - began)
"#;

pub fn peer(bench: &Bench, program: &str, args: &[&str]) -> Command {
    let mut command = Command::new(program);
    command.args(args).current_dir(&bench.scratch).env("LC_ALL", "C");
    command
}

fn write_inputs(bench: &Bench) -> Result<()> {
    if !bench.path("one.edr").exists() {
        bench.workload().write_file(&bench.path("one.edr"))?;
        bench.workload().write_files(&bench.path("sealed"), 0)?;
    }
    Ok(())
}

/// Times a search for `text` in `path`, whose records are `lines`.
fn search(bench: &Bench, work: &str, [flag, text, path]: [&str; 3], lines: &str) -> Result<()> {
    let expected: String = lines.split_inclusive('\n').filter(|line| line.contains(text)).collect();
    let is_right = |found: &str| Ok(found == expected);
    let ours = || timed(bench.command().args(["search", "--no-index", flag, text, path]), is_right);
    // In a folder, rg prints files in any order, but what is wanted here is all in one.
    let theirs = || timed(&mut peer(bench, "rg", &["-F", "--no-filename", text, path]), is_right);
    time_row(
        &format!("`search {flag}`, no index, {work}"),
        "`rg -F`",
        medians(bench.rounds * 9, ours, theirs)?,
    );
    Ok(())
}

pub fn search_and_verify(bench: &Bench) -> Result<()> {
    write_inputs(bench)?;
    let test = format!("CALLED={}", bench.workload().sample.1);
    let lines = String::from_utf8_lossy(&bench.workload().lines);
    search(bench, "one file", ["--where", &test, "one.edr"], &lines)?;
    search(bench, "files of 100,000", ["--where", &test, "sealed"], &lines)?;
    // The kernel caches a file in pieces as large as the writes that made it.
    let log = traffic::trace_log(bench.records);
    let caller =
        log[log.len() / 2..].split("caller=").nth(1).context("no caller")?[..10].to_owned();
    for (work, flag, text, content) in [
        ("one file, written 4 KiB at a time", "--where", &test, &*lines),
        ("one trace log, written the same way", "--text", &caller, &log),
    ] {
        let mut file = std::fs::File::create(bench.path("piecemeal"))?;
        content.as_bytes().chunks(4096).try_for_each(|piece| file.write_all(piece))?;
        file.sync_all()?;
        search(bench, work, [flag, text, "piecemeal"], content)?;
        std::fs::remove_file(bench.path("piecemeal"))?;
    }
    let ours = || {
        timed(bench.command().args(["verify", "one.edr"]), |summary| {
            Ok(summary.replace(',', "").contains(&format!(" {} EDRs", bench.records)))
        })
    };
    let theirs = || {
        timed(&mut peer(bench, "gawk", &[COUNT_WITH_GAWK, "one.edr"]), |counts| {
            Ok(counts.trim() == format!("{} {}", bench.records, lines.len()))
        })
    };
    time_row(
        "`verify`, every line checked",
        "gawk, counting only",
        medians(bench.rounds, ours, theirs)?,
    );
    Ok(())
}

pub fn export(bench: &Bench) -> Result<()> {
    write_inputs(bench)?;
    // Each output is removed once it is checked, so that no run pays for deleting the last one's.
    let has_all_lines = |name: &str| {
        let lines = traffic::count_lines(&std::fs::read(bench.path(name))?);
        std::fs::remove_file(bench.path(name))?;
        Ok(lines == bench.records)
    };
    let ours = || {
        timed(bench.command().args(["export", "-o", "ours.jsonl", "one.edr"]), |_| {
            has_all_lines("ours.jsonl")
        })
    };
    let theirs = || {
        let mut miller = peer(
            bench,
            "mlr",
            &[
                "--idkvp",
                "--ifs",
                "|",
                "--ips",
                "=",
                "--skip-comments",
                "--infer-none",
                "--ojsonl",
                "cat",
                "one.edr",
            ],
        );
        timed(miller.stdout(std::fs::File::create(bench.path("peer.jsonl"))?), |_| {
            has_all_lines("peer.jsonl")
        })
    };
    time_row("Export to JSON Lines", "Miller", medians(bench.rounds, ours, theirs)?);

    let has_the_sample = |name: &str| {
        let query = format!(
            "SELECT count(*), count(*) FILTER (fields['CALLED'] = '{}') FROM '{name}'",
            bench.workload().sample.1
        );
        let script = format!("import duckdb; print(*duckdb.sql({query:?}).fetchall()[0])");
        timed(&mut peer(bench, "python3", &["-c", &script]), |counts| {
            Ok(counts.trim() == format!("{} 1", bench.records))
        })?;
        std::fs::remove_file(bench.path(name))?;
        Ok(true)
    };
    let ours = || {
        timed(bench.command().args(["export", "-o", "ours.parquet", "one.edr"]), |_| {
            has_the_sample("ours.parquet")
        })
    };
    // DuckDB's own clock is used, so that it does not pay for starting Python.
    let theirs = || {
        let mut secs = 0.0;
        timed(&mut peer(bench, "python3", &["-c", PARQUET_WITH_DUCKDB]), |printed| {
            secs = printed.split_whitespace().last().unwrap_or_default().parse()?;
            has_the_sample("peer.parquet")
        })?;
        Ok(std::time::Duration::from_secs_f64(secs))
    };
    time_row("Export to Parquet (zstd)", "DuckDB", medians(bench.rounds, ours, theirs)?);
    Ok(())
}
