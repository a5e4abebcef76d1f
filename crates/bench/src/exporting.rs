//! Export, beside the tools that people use for it today, and questions to what was exported.

use std::time::Duration;

use anyhow::{Context, Result};

use crate::measure::{length_row, medians, time_row, timed};
use crate::reading::write_inputs;
use crate::{Bench, traffic};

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

/// Each output is removed once it is checked, so that no run pays for deleting the last one's.
pub fn run(bench: &Bench) -> Result<()> {
    write_inputs(bench)?;
    export_json_lines(bench)?;
    export_csv(bench)?;
    export_parquet(bench)?;
    ask_parquet(bench)
}

fn has_lines(bench: &Bench, name: &str, expected: usize) -> Result<bool> {
    let lines = traffic::count_lines(&std::fs::read(bench.path(name))?);
    std::fs::remove_file(bench.path(name))?;
    Ok(lines == expected)
}

fn our_json_lines(bench: &Bench) -> Result<Duration> {
    let mut export = bench.command();
    export.args(["export", "-o", "ours.jsonl", "one.edr"]);
    timed(&mut export, |_| has_lines(bench, "ours.jsonl", bench.records))
}

fn export_json_lines(bench: &Bench) -> Result<()> {
    let theirs = || {
        let mut miller = bench.peer("mlr");
        miller.args(["--idkvp", "--ifs", "|", "--ips", "=", "--skip-comments", "--infer-none"]);
        miller.args(["--ojsonl", "cat", "one.edr"]);
        miller.stdout(std::fs::File::create(bench.path("peer.jsonl"))?);
        timed(&mut miller, |_| has_lines(bench, "peer.jsonl", bench.records))
    };
    let times = medians(bench.rounds, || our_json_lines(bench), theirs)?;
    time_row("Export to JSON Lines", "Miller", times);
    Ok(())
}

fn export_csv(bench: &Bench) -> Result<()> {
    // The header is a line, and so is what follows a line break in a value.
    let breaks_in_values = String::from_utf8_lossy(&bench.workload().lines).matches("%0A").count();
    let lines = 1 + bench.records + breaks_in_values;
    let csv = || {
        let mut export = bench.command();
        export.args(["export", "-o", "ours.csv", "one.edr"]);
        timed(&mut export, |_| has_lines(bench, "ours.csv", lines))
    };
    let times = medians(bench.rounds, csv, || our_json_lines(bench))?;
    length_row("Export to CSV", "our JSON Lines", times);
    Ok(())
}

fn export_parquet(bench: &Bench) -> Result<()> {
    let has_the_sample = |name: &str| {
        let query = format!(
            "SELECT count(*), count(*) FILTER (fields['CALLED'] = '{}') FROM '{name}'",
            bench.workload().sample.called
        );
        let script = format!("import duckdb; print(*duckdb.sql({query:?}).fetchall()[0])");
        timed(bench.peer("python3").args(["-c", &script]), |counts| {
            Ok(counts.trim() == format!("{} 1", bench.records))
        })?;
        std::fs::remove_file(bench.path(name))?;
        Ok(true)
    };
    let ours = || {
        let mut export = bench.command();
        export.args(["export", "-o", "ours.parquet", "one.edr"]);
        timed(&mut export, |_| has_the_sample("ours.parquet"))
    };
    // DuckDB's own clock is used, so that it does not pay for starting Python.
    let theirs = || {
        let mut secs = 0.0;
        timed(bench.peer("python3").args(["-c", PARQUET_WITH_DUCKDB]), |printed| {
            secs = printed.split_whitespace().last().unwrap_or_default().parse()?;
            has_the_sample("peer.parquet")
        })?;
        Ok(Duration::from_secs_f64(secs))
    };
    time_row("Export to Parquet (zstd)", "DuckDB", medians(bench.rounds, ours, theirs)?);
    Ok(())
}

/// Runs a query on a file in a fresh connection, and prints its one value and the median time.
const ASK_DUCKDB: &str = r#"
import duckdb, statistics, sys, time
times = []
for _ in range(5):
    connection = duckdb.connect()
    began = time.perf_counter()
    answer = connection.sql(sys.argv[1]).fetchall()
    times.append(time.perf_counter() - began)
print(answer[0][0], statistics.median(times))
"#;

/// DuckDB's own file has the same rows and columns as ours, written as DuckDB likes.
fn ask_parquet(bench: &Bench) -> Result<()> {
    timed(bench.command().args(["export", "-o", "ours.parquet", "one.edr"]), |_| Ok(true))?;
    let copy = "COPY (FROM 'ours.parquet') TO 'peer.parquet' (COMPRESSION zstd)";
    let script = format!("import duckdb; duckdb.sql({copy:?})");
    timed(bench.peer("python3").args(["-c", &script]), |_| Ok(true))?;

    let lines = String::from_utf8_lossy(&bench.workload().lines);
    let in_the_hour = lines.lines().filter(|line| line.starts_with("2026-03-01 01:")).count();
    let number = format!("fields['CALLED'] = '{}'", bench.workload().sample.called);
    let hour = "time >= '2026-03-01 01:00:00Z' AND time < '2026-03-01 02:00:00Z'";
    for (work, condition, rows) in
        [("one number", number.as_str(), 1), ("one hour", hour, in_the_hour)]
    {
        let ask = |file: &str| {
            let query = format!("SELECT count(event) FROM '{file}' WHERE {condition}");
            let mut secs = 0.0;
            timed(bench.peer("python3").args(["-c", ASK_DUCKDB, &query]), |printed| {
                let (answer, took) = printed.trim().split_once(' ').context("no answer")?;
                secs = took.parse()?;
                Ok(answer == rows.to_string())
            })?;
            Ok(Duration::from_secs_f64(secs))
        };
        let times = medians(bench.rounds, || ask("ours.parquet"), || ask("peer.parquet"))?;
        length_row(&format!("DuckDB finding {work} in our Parquet"), "in its own", times);
    }
    std::fs::remove_file(bench.path("ours.parquet"))?;
    std::fs::remove_file(bench.path("peer.parquet"))?;
    Ok(())
}
