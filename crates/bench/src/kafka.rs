//! Publishing a backlog to a real broker, beside `kcat` sending the same keys and payloads.

use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::Bench;
use crate::daemon::{self, Daemon};
use crate::measure::{Cost, medians, rate, row, timed};

/// Copies of the workload that make a backlog of more than 1 GB.
const BACKLOG_COPIES: usize = 4;

fn new_topic() -> String {
    format!("bench-{:016x}", fastrand::u64(..))
}

struct Drained {
    cost: Cost,
    backlog_mb: u64,
}

/// Records while the broker seems down, then times a daemon that has only the backlog to publish.
fn drain(bench: &Bench, broker: &str, topic: &str, copies: usize) -> Result<Drained> {
    // With EDR files, the daemon would catalogue them while it publishes.
    let config = |brokers: &str| {
        format!("edr.enabled = false\n[kafka]\nbrokers = '{brokers}'\ntopics.edr = '{topic}'")
    };
    let silent = std::net::TcpListener::bind("127.0.0.1:0")?;
    let mut daemon = Daemon::fresh(bench, &config(&silent.local_addr()?.to_string()))?;
    for producer in 0..copies {
        let socket = daemon.greet(producer)?;
        daemon::send_all(&[socket], &daemon::shares(&bench.workload().messages, 1))?;
    }
    let backlog_bytes = daemon.status()?["kafka"]["lag_bytes"].as_u64().unwrap_or(0);
    daemon.server.stop()?;
    create(bench, broker, topic)?;
    let began = Instant::now();
    let mut daemon = Daemon::start(bench, &config(broker))?;
    while daemon.status()?["kafka"]["published"] != bench.records * copies {
        ensure!(began.elapsed().as_secs() < 600, "the backlog did not drain");
        std::thread::sleep(Duration::from_millis(20));
    }
    let took = began.elapsed();
    let peak_mib = daemon.server.stop()?;
    check_count(bench, broker, topic, bench.records * copies)?;
    Ok(Drained { cost: Cost { took, peak_mib }, backlog_mb: backlog_bytes / 1_000_000 })
}

fn kcat(bench: &Bench, broker: &str, topic: &str) -> Command {
    let mut command = bench.peer("kcat");
    command.args(["-b", broker, "-t", topic]);
    command
}

/// Asking about a topic creates it, which neither side should pay for.
fn create(bench: &Bench, broker: &str, topic: &str) -> Result<()> {
    let mut ask = kcat(bench, broker, topic);
    ask.args(["-L", "-X", "allow.auto.create.topics=true"]);
    timed(&mut ask, |_| Ok(true))?;
    std::thread::sleep(Duration::from_secs(1));
    Ok(())
}

fn check_count(bench: &Bench, broker: &str, topic: &str, records: usize) -> Result<()> {
    let mut print_last_offsets = kcat(bench, broker, topic);
    print_last_offsets.args(["-C", "-q", "-e", "-o", "-1", "-f", "%o\n"]);
    timed(&mut print_last_offsets, |offsets| {
        let mut total = 0;
        for last_offset in offsets.split_whitespace() {
            total += last_offset.parse::<usize>()? + 1;
        }
        Ok(total == records)
    })?;
    Ok(())
}

/// Times `kcat` sending the file `payloads`.
fn publish_with_kcat(bench: &Bench, broker: &str) -> Result<Duration> {
    let topic = new_topic();
    create(bench, broker, &topic)?;
    let mut send = kcat(bench, broker, &topic);
    send.args(["-P", "-K", "\t", "-X", "acks=all", "-X", "enable.idempotence=true"]);
    send.args(["-l", "payloads"]);
    let took = timed(&mut send, |_| Ok(true))?;
    check_count(bench, broker, &topic, bench.records)?;
    Ok(took)
}

pub fn publish(bench: &Bench, broker: &str) -> Result<()> {
    let first_topic = new_topic();
    let small = drain(bench, broker, &first_topic, 1)?;
    let mut dump = kcat(bench, broker, &first_topic);
    dump.args(["-C", "-q", "-e", "-f", "%k\t%s\n"]);
    dump.stdout(std::fs::File::create(bench.path("payloads"))?);
    timed(&mut dump, |_| Ok(true))?;

    let ours = || Ok(drain(bench, broker, &new_topic(), 1)?.cost.took);
    let times = medians(bench.rounds.min(3), ours, || publish_with_kcat(bench, broker))?;
    row(
        "Publishing EDRs to Kafka",
        &rate(bench.records, times.ours),
        &format!("`kcat -P`: {}", rate(bench.records, times.theirs)),
        &times.speedup(),
    );

    let large = drain(bench, broker, &new_topic(), BACKLOG_COPIES)?;
    row(
        &format!("Draining a Kafka backlog of {} MB", large.backlog_mb),
        &large.cost.describe(),
        &format!("a backlog of {} MB: {} MiB", small.backlog_mb, small.cost.peak_mib),
        "",
    );
    Ok(())
}
