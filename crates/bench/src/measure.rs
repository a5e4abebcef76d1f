//! Timing, memory, and the rows of the table.

use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

pub fn percentile(mut times: Vec<Duration>, percent: usize) -> Duration {
    times.sort_unstable();
    times.get(times.len() * percent / 100).copied().unwrap_or_default()
}

pub fn median(rounds: usize, mut run: impl FnMut() -> Result<Duration>) -> Result<Duration> {
    Ok(percentile((0..rounds).map(|_| run()).collect::<Result<_>>()?, 50))
}

/// Runs both sides in turns, so that a slow spell of the machine hits both.
pub fn medians(
    rounds: usize,
    mut ours: impl FnMut() -> Result<Duration>,
    mut theirs: impl FnMut() -> Result<Duration>,
) -> Result<[Duration; 2]> {
    let pairs = (0..rounds).map(|_| Ok((ours()?, theirs()?))).collect::<Result<Vec<_>>>()?;
    let (ours, theirs) = pairs.into_iter().unzip();
    Ok([percentile(ours, 50), percentile(theirs, 50)])
}

/// Runs a command to its end, and has `check` judge what it printed once the clock has stopped.
pub fn timed(command: &mut Command, check: impl FnOnce(&str) -> Result<bool>) -> Result<Duration> {
    let began = Instant::now();
    let output = command
        .stdin(Stdio::null())
        .output()
        .with_context(|| format!("cannot run {command:?}; is it installed?"))?;
    let took = began.elapsed();
    let [printed, complaints] =
        [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    ensure!(
        output.status.success() && check(&printed)?,
        "{command:?} gave a wrong result: {printed:.300} {complaints}"
    );
    Ok(took)
}

/// The most memory that a live process has had resident.
pub fn peak_mib(child: &Child) -> Option<u64> {
    let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).ok()?;
    Some(
        status
            .split_once("VmHWM:")?
            .1
            .split_whitespace()
            .next()?
            .parse::<u64>()
            .ok()?
            .div_ceil(1024),
    )
}

/// The time for which a virtual machine's host kept its cores from it. Each such spell stops every
/// thread on the core, so it shows in the slowest acknowledgements.
pub struct Steal([u64; 2]);

impl Steal {
    pub fn start() -> Result<Self> {
        let stat = std::fs::read_to_string("/proc/stat")?;
        let ticks = stat
            .split_whitespace()
            .skip(1)
            .take(8)
            .map(str::parse)
            .collect::<Result<Vec<u64>, _>>()?;
        Ok(Self([*ticks.get(7).context("/proc/stat has no steal time")?, ticks.iter().sum()]))
    }

    pub fn describe(&self) -> Result<String> {
        let Self([stolen, all]) = Self::start()?;
        Ok(format!(
            "{:.1}% steal time",
            100.0 * (stolen - self.0[0]) as f64 / (all - self.0[1]).max(1) as f64
        ))
    }
}

pub fn time(took: Duration) -> String {
    match took.as_secs_f64() {
        secs @ 1.0.. => format!("{secs:.2} s"),
        secs @ 0.01.. => format!("{:.0} ms", secs * 1e3),
        secs @ 0.000_05.. => format!("{:.2} ms", secs * 1e3),
        secs => format!("{:.2} µs", secs * 1e6),
    }
}

pub fn rate(records: usize, took: Duration) -> String {
    format!("{:.2} million/s", records as f64 / took.as_secs_f64() / 1e6)
}

/// How many times faster the first is.
pub fn speedup([ours, theirs]: [Duration; 2]) -> String {
    format!("{:.2}×", theirs.as_secs_f64() / ours.as_secs_f64())
}

pub fn row(work: &str, ours: &str, peer: &str, ratio: &str) {
    println!("| {work} | {ours} | {peer} | {ratio} |");
}

pub fn time_row(work: &str, peer: &str, times: [Duration; 2]) {
    row(work, &time(times[0]), &format!("{peer}: {}", time(times[1])), &speedup(times));
}
