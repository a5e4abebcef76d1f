//! Timing, memory, and the rows of the table.

use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

/// The median times of Callbook and of what it is held against.
#[derive(Clone, Copy)]
pub struct Comparison {
    pub ours: Duration,
    pub theirs: Duration,
}

impl Comparison {
    /// How many times faster ours is.
    pub fn speedup(self) -> String {
        format!("{:.2}×", self.theirs.as_secs_f64() / self.ours.as_secs_f64())
    }
}

/// The time and the peak memory of one run.
pub struct Cost {
    pub took: Duration,
    pub peak_mib: u64,
}

impl Cost {
    pub fn describe(&self) -> String {
        format!("{}, {} MiB", time(self.took), self.peak_mib)
    }
}

pub fn percentile(times: &[Duration], percent: usize) -> Duration {
    let mut sorted = times.to_vec();
    sorted.sort_unstable();
    sorted.get(sorted.len() * percent / 100).copied().unwrap_or_default()
}

pub fn median(rounds: usize, mut run: impl FnMut() -> Result<Duration>) -> Result<Duration> {
    let mut times = Vec::new();
    for _ in 0..rounds {
        times.push(run()?);
    }
    Ok(percentile(&times, 50))
}

/// Runs both sides in turns, so that a slow spell of the machine hits both.
pub fn medians(
    rounds: usize,
    mut ours: impl FnMut() -> Result<Duration>,
    mut theirs: impl FnMut() -> Result<Duration>,
) -> Result<Comparison> {
    let mut our_times = Vec::new();
    let mut their_times = Vec::new();
    for _ in 0..rounds {
        our_times.push(ours()?);
        their_times.push(theirs()?);
    }
    Ok(Comparison { ours: percentile(&our_times, 50), theirs: percentile(&their_times, 50) })
}

/// Runs a command to its end, and has `check` judge what it printed once the clock has stopped.
pub fn timed(command: &mut Command, check: impl FnOnce(&str) -> Result<bool>) -> Result<Duration> {
    let began = Instant::now();
    let output = command
        .stdin(Stdio::null())
        .output()
        .with_context(|| format!("cannot run {command:?}; is it installed?"))?;
    let took = began.elapsed();
    let printed = String::from_utf8_lossy(&output.stdout);
    let complaints = String::from_utf8_lossy(&output.stderr);
    ensure!(
        output.status.success() && check(&printed)?,
        "{command:?} gave a wrong result: {printed:.300} {complaints}"
    );
    Ok(took)
}

/// Runs a command once with its output thrown away, and returns its time and its peak memory.
pub fn cost_of(command: &mut Command) -> Result<Cost> {
    let began = Instant::now();
    let mut peak = 0;
    let mut child = command.stdout(Stdio::null()).spawn()?;
    loop {
        peak = peak.max(peak_mib(&child).unwrap_or(0));
        if let Some(status) = child.try_wait()? {
            ensure!(status.success(), "{command:?} ended with {status}");
            return Ok(Cost { took: began.elapsed(), peak_mib: peak });
        }
        std::thread::sleep(Duration::from_millis(2));
    }
}

/// The most memory that a live process has had resident.
pub fn peak_mib(child: &Child) -> Option<u64> {
    let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).ok()?;
    let kib: u64 = word_after(&status, "VmHWM:")?.parse().ok()?;
    Some(kib.div_ceil(1024))
}

/// The time that a live process's threads have spent on a core.
pub fn processor_time(child: &Child) -> Result<Duration> {
    let mut total = Duration::ZERO;
    for thread in std::fs::read_dir(format!("/proc/{}/task", child.id()))? {
        let figures = std::fs::read_to_string(thread?.path().join("schedstat"))?;
        let nanos = figures.split_whitespace().next().context("schedstat is empty")?;
        total += Duration::from_nanos(nanos.parse()?);
    }
    Ok(total)
}

/// The first word that follows `label`.
pub fn word_after<'a>(text: &'a str, label: &str) -> Option<&'a str> {
    let (_, rest) = text.split_once(label)?;
    rest.split_whitespace().next()
}

/// The time for which a virtual machine's host kept its cores from it. Each such spell stops every
/// thread on the core, so it shows in the slowest acknowledgements.
pub struct Steal {
    stolen_ticks: u64,
    all_ticks: u64,
}

impl Steal {
    pub fn now() -> Result<Self> {
        let stat = std::fs::read_to_string("/proc/stat")?;
        // After the word `cpu` come the ticks spent in each state. The eighth is steal time.
        let mut ticks = Vec::new();
        for word in stat.split_whitespace().skip(1).take(8) {
            ticks.push(word.parse::<u64>()?);
        }
        let stolen_ticks = *ticks.get(7).context("/proc/stat has no steal time")?;
        Ok(Self { stolen_ticks, all_ticks: ticks.iter().sum() })
    }

    /// The share of the time since then that was stolen.
    pub fn describe(&self) -> Result<String> {
        let now = Self::now()?;
        let stolen = now.stolen_ticks - self.stolen_ticks;
        let all = (now.all_ticks - self.all_ticks).max(1);
        Ok(format!("{:.1}% steal time", 100.0 * stolen as f64 / all as f64))
    }
}

pub fn time(took: Duration) -> String {
    let secs = took.as_secs_f64();
    if secs >= 1.0 {
        format!("{secs:.2} s")
    } else if secs >= 0.01 {
        format!("{:.0} ms", secs * 1e3)
    } else if secs >= 0.000_05 {
        format!("{:.2} ms", secs * 1e3)
    } else {
        format!("{:.2} µs", secs * 1e6)
    }
}

pub fn rate(records: usize, took: Duration) -> String {
    format!("{:.2} million/s", records as f64 / took.as_secs_f64() / 1e6)
}

pub fn row(work: &str, ours: &str, peer: &str, ratio: &str) {
    println!("| {work} | {ours} | {peer} | {ratio} |");
}

pub fn time_row(work: &str, peer: &str, times: Comparison) {
    row(work, &time(times.ours), &format!("{peer}: {}", time(times.theirs)), &times.speedup());
}
