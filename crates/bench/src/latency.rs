//! How long a sender waits for an acknowledgement, and how long logging takes its thread.

use std::collections::VecDeque;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use callbook_client::Client;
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
    /// For each write: the count that it brought the producer to, how many it held, and when.
    unacked: VecDeque<(u64, usize, Instant)>,
    replies: Vec<u8>,
}

impl Producer {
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
            while let Some((_, records, sent_at)) =
                self.unacked.pop_front_if(|(count, ..)| *count <= acked)
            {
                waits.extend(std::iter::repeat_n(sent_at.elapsed(), records));
            }
        }
        Ok(())
    }
}

pub fn acknowledgements(bench: &Bench) -> Result<()> {
    let (steal, mut slowest_rate) = (Steal::start()?, f64::INFINITY);
    let round = |_| {
        let mut daemon = Daemon::fresh(bench, "")?;
        let syncs = bare_syncs(bench)?;
        let (waits, rate) = waits_for_acks(bench, &daemon)?;
        daemon.server.stop()?;
        slowest_rate = slowest_rate.min(rate);
        Ok([(&waits, 50), (&waits, 99), (&syncs, 50), (&syncs, 99)]
            .map(|(times, percent)| percentile(times.clone(), percent)))
    };
    let rounds = (0..bench.rounds).map(round).collect::<Result<Vec<_>>>()?;
    let column = |index: usize| rounds.iter().map(move |round| round[index]);
    let [p50, p99, sync_p50, sync_p99] =
        [0, 1, 2, 3].map(|index| percentile(column(index).collect(), 50));
    let worst = column(1).max().unwrap_or_default();
    row(
        &format!(
            "Ack latency at {slowest_rate:.0}/s from {PRODUCERS} producers ({})",
            steal.describe()?
        ),
        &format!("p50 {}, p99 {} ({} in the worst run)", time(p50), time(p99), time(worst)),
        &format!("append and `fdatasync`: p50 {}, p99 {}", time(sync_p50), time(sync_p99)),
        &format!("p50 is {:.1}× the sync", p50.as_secs_f64() / sync_p50.as_secs_f64()),
    );
    Ok(())
}

/// Each record's wait, and the rate that was reached.
fn waits_for_acks(bench: &Bench, daemon: &Daemon) -> Result<(Vec<Duration>, f64)> {
    let records = RUN_RECORDS.min(bench.records);
    let new = |socket| Producer { socket, sent: 0, unacked: VecDeque::new(), replies: Vec::new() };
    let mut producers =
        (0..PRODUCERS).map(|id| daemon.greet(id).map(new)).collect::<Result<Vec<_>>>()?;
    let mut messages =
        bench.workload().messages.split_inclusive(|&byte| byte == b'\n').take(records);
    let (began, mut waits, mut turns, mut sent) = (Instant::now(), Vec::new(), 0, 0);
    while waits.len() < records {
        let due = |turns: u32| SEND_INTERVAL * turns / PRODUCERS as u32;
        while sent < records && due(turns) <= began.elapsed() {
            let producer = &mut producers[turns as usize % PRODUCERS];
            turns += 1;
            let lines: Vec<&[u8]> = messages
                .by_ref()
                .take((due(turns).as_secs_f64() * f64::from(RATE)) as usize - sent)
                .collect();
            (sent, producer.sent) = (sent + lines.len(), producer.sent + lines.len() as u64);
            producer.unacked.push_back((producer.sent, lines.len(), Instant::now()));
            producer.socket.write_all(&lines.concat())?;
        }
        let mut sockets: Vec<_> =
            producers.iter().map(|producer| PollFd::new(&producer.socket, PollFlags::IN)).collect();
        poll(
            &mut sockets,
            Some(&Timespec {
                tv_sec: 0,
                tv_nsec: due(turns).saturating_sub(began.elapsed()).subsec_nanos().max(1000).into(),
            }),
        )?;
        let ready: Vec<bool> = sockets.iter().map(|socket| !socket.revents().is_empty()).collect();
        producers
            .iter_mut()
            .zip(ready)
            .filter(|(_, ready)| *ready)
            .try_for_each(|(producer, _)| producer.read_acks(&mut waits))?;
    }
    Ok((waits, records as f64 / began.elapsed().as_secs_f64()))
}

fn bare_syncs(bench: &Bench) -> Result<Vec<Duration>> {
    let mut file = std::fs::File::create(bench.path("synced"))?;
    let append = |_| {
        let began = Instant::now();
        file.write_all(&[b'x'; 204]).and_then(|()| file.sync_data()).map(|()| began.elapsed())
    };
    Ok((0..2000).map(append).collect::<std::io::Result<_>>()?)
}

pub fn client(bench: &Bench) -> Result<()> {
    let mut daemon = Daemon::fresh(bench, "")?;
    let (client, calls) = (Client::builder(&daemon.tcp).start()?, 100_000.min(bench.records));
    let application = client.application("Bench")?;
    let log_many = || {
        let log = |number: usize| {
            let call = application.instance();
            let began = Instant::now();
            let edr = call
                .edr("INITIALDP")
                .field("CALLING", "0215550123")
                .field("CALLED", "0800111222")
                .field("SK", 110)
                .field("CPC", "0a");
            let edr = edr
                .field("TRIGGER", "ORIG")
                .field("INAP", "camel2")
                .field("RTID", number)
                .field("PID", [300, 301]);
            edr.field("NOTE", "50% off, today").field("FINAL", true).log().map(|()| began.elapsed())
        };
        anyhow::Ok((0..calls).map(log).collect::<Result<Vec<_>, _>>()?)
    };
    let up = log_many()?;
    client.flush(Duration::from_secs(30))?;
    ensure!(daemon.status()?["messages"]["edrs"] == calls, "the daemon did not get every EDR");
    daemon.server.stop()?;
    for (state, costs) in [("up", up), ("down", log_many()?)] {
        let cost = format!(
            "p50 {}, p99 {}",
            time(percentile(costs.clone(), 50)),
            time(percentile(costs, 99))
        );
        row(&format!("Logging a ten-field EDR with the client, daemon {state}"), &cost, "", "");
    }
    Ok(())
}
