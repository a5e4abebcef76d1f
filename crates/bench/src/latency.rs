//! How long a sender waits for an acknowledgement, and how long logging takes its thread.

use std::collections::VecDeque;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use callbook_client::{Application, Client};
use callbook_format::protocol::Reply;
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::Bench;
use crate::daemon::Daemon;
use crate::measure::{Steal, percentile, row, time};

const PRODUCERS: usize = 32;
const RATE: u32 = 100_000;
/// Each producer sends what has come due this often, as the client crate does.
const SEND_INTERVAL: Duration = Duration::from_millis(1);
const RUN_RECORDS: usize = 400_000;

struct Producer {
    socket: TcpStream,
    sent: u64,
    unacked: VecDeque<Batch>,
    replies: Vec<u8>,
}

/// The records of one write.
struct Batch {
    records: usize,
    /// The count that acknowledges its last record.
    acked_by: u64,
    sent_at: Instant,
}

impl Producer {
    fn send(&mut self, lines: &[&[u8]]) -> Result<()> {
        self.sent += lines.len() as u64;
        let batch = Batch { records: lines.len(), acked_by: self.sent, sent_at: Instant::now() };
        self.unacked.push_back(batch);
        self.socket.write_all(&lines.concat())?;
        Ok(())
    }

    fn read_acks(&mut self, waits: &mut Vec<Duration>) -> Result<()> {
        let mut bytes = [0; 4096];
        let length = self.socket.read(&mut bytes)?;
        ensure!(length > 0, "the daemon closed a connection");
        self.replies.extend_from_slice(&bytes[..length]);
        while let Some(end) = self.replies.iter().position(|&byte| byte == b'\n') {
            let reply = Reply::parse(&self.replies.drain(..=end).collect::<Vec<u8>>())?;
            let Some(Reply::Ack(acked)) = reply else {
                anyhow::bail!("the daemon answered {reply:?}")
            };
            while let Some(batch) = self.unacked.pop_front_if(|batch| batch.acked_by <= acked) {
                waits.extend(std::iter::repeat_n(batch.sent_at.elapsed(), batch.records));
            }
        }
        Ok(())
    }
}

/// The median and the 99th percentile of each round.
#[derive(Default)]
struct Rounds {
    p50s: Vec<Duration>,
    p99s: Vec<Duration>,
}

impl Rounds {
    fn add(&mut self, times: &[Duration]) {
        self.p50s.push(percentile(times, 50));
        self.p99s.push(percentile(times, 99));
    }

    fn p50(&self) -> Duration {
        percentile(&self.p50s, 50)
    }

    fn describe(&self) -> String {
        format!("p50 {}, p99 {}", time(self.p50()), time(percentile(&self.p99s, 50)))
    }
}

pub fn acknowledgements(bench: &Bench) -> Result<()> {
    let steal = Steal::now()?;
    let mut slowest_rate = f64::INFINITY;
    let mut acks = Rounds::default();
    let mut syncs = Rounds::default();
    for _ in 0..bench.rounds {
        let mut daemon = Daemon::fresh(bench, "")?;
        syncs.add(&bare_syncs(bench)?);
        let run = send_steadily(bench, &daemon)?;
        daemon.server.stop()?;
        acks.add(&run.waits);
        slowest_rate = slowest_rate.min(run.records_per_second);
    }
    let worst = acks.p99s.iter().copied().max().unwrap_or_default();
    let steal = steal.describe()?;
    row(
        &format!("Ack latency at {slowest_rate:.0}/s from {PRODUCERS} producers ({steal})"),
        &format!("{} ({} in the worst run)", acks.describe(), time(worst)),
        &format!("append and `fdatasync`: {}", syncs.describe()),
        &format!("p50 is {:.1}× the sync", acks.p50().as_secs_f64() / syncs.p50().as_secs_f64()),
    );
    Ok(())
}

struct SteadyRun {
    /// How long each record waited for its acknowledgement.
    waits: Vec<Duration>,
    records_per_second: f64,
}

/// The producers take turns, and each sends the records that have come due since the last turn.
fn send_steadily(bench: &Bench, daemon: &Daemon) -> Result<SteadyRun> {
    let records = RUN_RECORDS.min(bench.records);
    let mut producers = Vec::new();
    for id in 0..PRODUCERS {
        let socket = daemon.greet(id)?;
        producers.push(Producer { socket, sent: 0, unacked: VecDeque::new(), replies: Vec::new() });
    }
    let mut messages =
        bench.workload().messages.split_inclusive(|&byte| byte == b'\n').take(records);
    let start_of_turn = |turn: u32| SEND_INTERVAL * turn / PRODUCERS as u32;
    let began = Instant::now();
    let mut waits = Vec::new();
    let mut turn = 0;
    let mut sent = 0;
    while waits.len() < records {
        while sent < records && start_of_turn(turn) <= began.elapsed() {
            let due = (start_of_turn(turn + 1).as_secs_f64() * f64::from(RATE)) as usize;
            let lines: Vec<&[u8]> = messages.by_ref().take(due - sent).collect();
            producers[turn as usize % PRODUCERS].send(&lines)?;
            sent += lines.len();
            turn += 1;
        }
        let until_next_turn = start_of_turn(turn).saturating_sub(began.elapsed());
        for index in wait_for_replies(&producers, until_next_turn)? {
            producers[index].read_acks(&mut waits)?;
        }
    }
    Ok(SteadyRun { waits, records_per_second: records as f64 / began.elapsed().as_secs_f64() })
}

/// The indexes of the producers that have something to read.
fn wait_for_replies(producers: &[Producer], timeout: Duration) -> Result<Vec<usize>> {
    let mut sockets = Vec::with_capacity(producers.len());
    for producer in producers {
        sockets.push(PollFd::new(&producer.socket, PollFlags::IN));
    }
    let timeout = Timespec { tv_sec: 0, tv_nsec: timeout.subsec_nanos().max(1000).into() };
    poll(&mut sockets, Some(&timeout))?;
    let mut ready = Vec::new();
    for (index, socket) in sockets.iter().enumerate() {
        if !socket.revents().is_empty() {
            ready.push(index);
        }
    }
    Ok(ready)
}

/// How long the disk takes to append and sync one record, many times over.
fn bare_syncs(bench: &Bench) -> Result<Vec<Duration>> {
    let mut file = std::fs::File::create(bench.path("synced"))?;
    let mut times = Vec::new();
    for _ in 0..2000 {
        let began = Instant::now();
        file.write_all(&[b'x'; 204])?;
        file.sync_data()?;
        times.push(began.elapsed());
    }
    Ok(times)
}

pub fn client(bench: &Bench) -> Result<()> {
    let mut daemon = Daemon::fresh(bench, "")?;
    let client = Client::builder(&daemon.tcp).start()?;
    let application = client.application("Bench")?;
    let calls = bench.records.min(100_000);
    let while_up = time_logging(&application, calls)?;
    client.flush(Duration::from_secs(30))?;
    ensure!(daemon.status()?["messages"]["edrs"] == calls, "the daemon did not get every EDR");
    daemon.server.stop()?;
    let while_down = time_logging(&application, calls)?;
    for (state, times) in [("up", while_up), ("down", while_down)] {
        let cost =
            format!("p50 {}, p99 {}", time(percentile(&times, 50)), time(percentile(&times, 99)));
        row(&format!("Logging a ten-field EDR with the client, daemon {state}"), &cost, "", "");
    }
    Ok(())
}

fn time_logging(application: &Application, calls: usize) -> Result<Vec<Duration>> {
    let mut times = Vec::new();
    for number in 0..calls {
        let call = application.instance();
        let began = Instant::now();
        call.edr("INITIALDP")
            .field("CALLING", "0215550123")
            .field("CALLED", "0800111222")
            .field("SK", 110)
            .field("CPC", "0a")
            .field("TRIGGER", "ORIG")
            .field("INAP", "camel2")
            .field("RTID", number)
            .field("PID", [300, 301])
            .field("NOTE", "50% off, today")
            .field("FINAL", true)
            .log()?;
        times.push(began.elapsed());
    }
    Ok(times)
}
