//! Reading many small files with no catalogue, from a warm file cache and from a cold one.

use std::time::Duration;

use anyhow::Result;

use crate::Bench;
use crate::days_folder::{DaysFolder, FOLDER};
use crate::measure::{length_row, medians, time_row, timed, timed_line_count};
use crate::traffic::EDRS_PER_CALL;

/// A question, what ripgrep is given in its place, and how many lines each prints.
struct Search {
    args: String,
    text: String,
    lines: usize,
}

impl Search {
    fn ours(&self, bench: &Bench) -> Result<Duration> {
        let mut command = bench.command();
        command.args(self.args.split(' ')).args(["--no-index", FOLDER]);
        timed_line_count(&mut command, self.lines)
    }

    fn theirs(&self, bench: &Bench) -> Result<Duration> {
        let mut command = bench.peer("rg");
        command.args(["-F", "--no-filename", &self.text, FOLDER]);
        timed_line_count(&mut command, self.lines)
    }
}

pub fn run(bench: &Bench, days: &DaysFolder) -> Result<()> {
    let facts = &days.facts;
    let by_field = |condition: String, lines: usize| Search {
        args: format!("search --where {condition}"),
        text: condition,
        lines,
    };
    let searches = [
        by_field(format!("CALLED={}", facts.called), facts.calls_with_called),
        Search {
            args: format!("show --format jsonl {}", facts.key),
            text: facts.key.clone(),
            lines: EDRS_PER_CALL,
        },
        by_field("CAUSE=16".to_owned(), facts.normal_clearings),
    ];
    // This warms the file cache.
    days.scan(bench)?;
    for search in &searches {
        let times = medians(bench.rounds, || search.ours(bench), || search.theirs(bench))?;
        time_row(&format!("`{}`, {} files", search.args, facts.files), "`rg -F`", times);
    }
    all_calls(bench, days)?;
    for search in &searches[..2] {
        let ours = || {
            days.drop_from_cache()?;
            search.ours(bench)
        };
        let theirs = || {
            days.drop_from_cache()?;
            search.theirs(bench)
        };
        let times = medians(bench.rounds.min(3), ours, theirs)?;
        time_row(&format!("`{}`, from a cold cache", search.args), "`rg -F`", times);
    }
    Ok(())
}

fn all_calls(bench: &Bench, days: &DaysFolder) -> Result<()> {
    let calls = || {
        let mut command = bench.command();
        command.args(["calls", "--no-index", "--format", "jsonl", FOLDER]);
        timed_line_count(&mut command, days.facts.calls as usize)
    };
    let verify = || {
        timed(bench.command().args(["verify", FOLDER]), |summary| {
            Ok(summary.replace(',', "").contains(&format!(" {} EDRs", days.records)))
        })
    };
    days.scan(bench)?;
    length_row("All `calls` there", "`verify`", medians(bench.rounds.min(3), calls, verify)?);
    Ok(())
}
