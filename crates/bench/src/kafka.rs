//! Publishing a backlog to a real broker, beside `kcat` sending the same keys and payloads.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::Bench;
use crate::daemon::{self, Daemon};
use crate::measure::{medians, rate, row, speedup, time, timed};
use crate::reading::peer;

/// Copies of the workload that make a backlog of more than 1 GB.
const BACKLOG_COPIES: usize = 4;

fn new_topic() -> String {
    format!("bench-{:016x}", fastrand::u64(..))
}

/// Records while the broker seems down, then times a daemon that has only the backlog to publish.
/// Returns the time, the peak memory in MiB and the size of the backlog.
fn drain(bench: &Bench, broker: &str, topic: &str, copies: usize) -> Result<(Duration, u64, u64)> {
    let config =
        |brokers: &str| format!("[kafka]\nbrokers = \"{brokers}\"\ntopics.edr = \"{topic}\"");
    let silent = std::net::TcpListener::bind("127.0.0.1:0")?;
    let mut daemon = Daemon::fresh(bench, &config(&silent.local_addr()?.to_string()))?;
    for producer in 0..copies {
        daemon::send_all(
            &[daemon.greet(producer)?],
            &daemon::shares(&bench.workload().messages, 1),
        )?;
    }
    let backlog_bytes = daemon.status()?["kafka"]["lag_bytes"].as_u64().unwrap_or(0);
    daemon.server.stop()?;
    create(bench, broker, topic)?;
    let (began, mut daemon) = (Instant::now(), Daemon::start(bench, &config(broker))?);
    while daemon.status()?["kafka"]["published"] != bench.records * copies {
        ensure!(began.elapsed().as_secs() < 600, "the backlog did not drain");
        std::thread::sleep(Duration::from_millis(20));
    }
    let (took, peak_mib) = (began.elapsed(), daemon.server.stop()?);
    check_count(bench, broker, topic, bench.records * copies)?;
    Ok((took, peak_mib, backlog_bytes))
}

/// Asking about a topic creates it, which neither side should pay for.
fn create(bench: &Bench, broker: &str, topic: &str) -> Result<()> {
    timed(
        &mut peer(
            bench,
            "kcat",
            &["-L", "-b", broker, "-t", topic, "-X", "allow.auto.create.topics=true"],
        ),
        |_| Ok(true),
    )?;
    std::thread::sleep(Duration::from_secs(1));
    Ok(())
}

fn check_count(bench: &Bench, broker: &str, topic: &str, records: usize) -> Result<()> {
    let total = |offsets: &str| {
        offsets.split_whitespace().map(|last| Ok(last.parse::<usize>()? + 1)).sum::<Result<usize>>()
    };
    timed(
        &mut peer(
            bench,
            "kcat",
            &["-C", "-q", "-e", "-b", broker, "-t", topic, "-o", "-1", "-f", "%o\n"],
        ),
        |offsets| Ok(total(offsets)? == records),
    )
    .map(drop)
}

pub fn publish(bench: &Bench, broker: &str) -> Result<()> {
    let first = new_topic();
    let (_, small_mib, small_bytes) = drain(bench, broker, &first, 1)?;
    let mut dump =
        peer(bench, "kcat", &["-C", "-q", "-e", "-b", broker, "-t", &first, "-f", "%k\t%s\n"]);
    timed(dump.stdout(std::fs::File::create(bench.path("payloads"))?), |_| Ok(true))?;
    let theirs = || {
        let topic = new_topic();
        create(bench, broker, &topic)?;
        let args = [
            "-P",
            "-b",
            broker,
            "-t",
            &topic,
            "-K",
            "\t",
            "-X",
            "acks=all",
            "-X",
            "enable.idempotence=true",
            "-l",
            "payloads",
        ];
        let took = timed(&mut peer(bench, "kcat", &args), |_| Ok(true))?;
        check_count(bench, broker, &topic, bench.records).map(|()| took)
    };
    let times =
        medians(bench.rounds.min(3), || Ok(drain(bench, broker, &new_topic(), 1)?.0), theirs)?;
    row(
        "Publishing EDRs to Kafka",
        &rate(bench.records, times[0]),
        &format!("`kcat -P`: {}", rate(bench.records, times[1])),
        &speedup(times),
    );
    let (took, peak_mib, backlog_bytes) = drain(bench, broker, &new_topic(), BACKLOG_COPIES)?;
    let small = format!("a backlog of {} MB: {small_mib} MiB", small_bytes / 1_000_000);
    row(
        &format!("Draining a Kafka backlog of {} MB", backlog_bytes / 1_000_000),
        &format!("{}, {peak_mib} MiB", time(took)),
        &small,
        "",
    );
    Ok(())
}
