//! A daemon under measurement, and a producer that is as cheap as one can be.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, ensure};
use rustix::process::{Pid, Signal, kill_process};

use crate::{Bench, measure, traffic};

/// A process that is killed if it is dropped while it runs.
pub struct Server(pub Child);

impl Server {
    /// Starts it, and returns the first line that it logs with `ready` in it.
    pub fn start(command: &mut Command, ready: &str) -> Result<(Self, String)> {
        let mut server = Self(command.stderr(Stdio::piped()).spawn()?);
        let (mut log, mut lines) =
            (BufReader::new(server.0.stderr.take().context("no log")?), String::new());
        while !lines.contains(ready) {
            ensure!(log.read_line(&mut lines)? > 0, "it did not start: {lines}");
        }
        std::thread::spawn(move || std::io::copy(&mut log, &mut std::io::sink()));
        Ok((server, lines))
    }

    /// Returns its peak memory in MiB.
    pub fn stop(&mut self) -> Result<u64> {
        let mut peak = measure::peak_mib(&self.0).unwrap_or(0);
        kill_process(Pid::from_child(&self.0), Signal::TERM)?;
        loop {
            if let Some(status) = self.0.try_wait()? {
                ensure!(status.success(), "it ended with {status}");
                return Ok(peak);
            }
            peak = peak.max(measure::peak_mib(&self.0).unwrap_or(0));
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // It has usually ended already.
        self.0.kill().and_then(|()| self.0.wait()).ok();
    }
}

pub struct Daemon {
    pub server: Server,
    pub tcp: String,
    pub http: String,
    pub data_dir: PathBuf,
}

impl Daemon {
    pub fn fresh(bench: &Bench, config: &str) -> Result<Self> {
        clear(&bench.path("data"))?;
        Self::start(bench, config)
    }

    pub fn start(bench: &Bench, config: &str) -> Result<Self> {
        std::fs::write(bench.path("callbook.toml"), config)?;
        let args = [
            "serve",
            "--config",
            "callbook.toml",
            "--data-dir",
            "data",
            "--tcp",
            "127.0.0.1:0",
            "--http",
            "127.0.0.1:0",
        ];
        let (server, ready) = Server::start(bench.command().args(args), "ready:")?;
        let address =
            |name: &str| Some(ready.split_once(name)?.1.split_whitespace().next()?.to_owned());
        Ok(Self {
            server,
            tcp: address("tcp=").context("no address")?,
            http: address("http=").context("no address")?,
            data_dir: bench.path("data"),
        })
    }

    pub fn greet(&self, producer: usize) -> Result<TcpStream> {
        let mut socket = TcpStream::connect(&self.tcp)?;
        socket.set_nodelay(true)?;
        socket.write_all(format!("{{\"producer\":\"bench-{producer}\"}}\n").as_bytes())?;
        let mut reply = [0; 11];
        socket.read_exact(&mut reply)?;
        ensure!(&reply == b"{\"next\":0}\n", "the daemon did not greet");
        Ok(socket)
    }

    pub fn status(&self) -> Result<serde_json::Value> {
        let answer = get(&self.http, "/v1/status")?;
        Ok(serde_json::from_str(answer.split_once("\r\n\r\n").context("no body")?.1)?)
    }
}

/// Removes a folder, and waits until the disk has finished with it.
pub fn clear(folder: &Path) -> Result<()> {
    if folder.exists() {
        std::fs::remove_dir_all(folder)?;
    }
    Ok(rustix::fs::syncfs(std::fs::File::open(folder.parent().context("no parent")?)?)?)
}

pub fn request(address: &str, path: &str) -> Result<TcpStream> {
    let mut socket = TcpStream::connect(address)?;
    socket.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes())?;
    Ok(socket)
}

pub fn get(address: &str, path: &str) -> Result<String> {
    Ok(std::io::read_to_string(request(address, path)?)?)
}

/// One connection's messages, and how many they are.
pub struct Share<'a>(pub &'a [u8], pub usize);

pub fn shares(messages: &[u8], connections: usize) -> Vec<Share<'_>> {
    let mut rest = messages;
    let share = |left: usize| {
        let at = (rest.len() / left).saturating_sub(1);
        let own;
        (own, rest) = rest.split_at(
            rest[at..]
                .iter()
                .position(|&byte| byte == b'\n')
                .map_or(rest.len(), |end| at + end + 1),
        );
        Share(own, traffic::count_lines(own))
    };
    (1..=connections).rev().map(share).collect()
}

/// Sends each share over its socket, a piece of each in turn, and waits for every last ack.
pub fn send_all(sockets: &[TcpStream], shares: &[Share<'_>]) -> Result<()> {
    let piece_bytes = if sockets.len() == 1 { 1 << 20 } else { 16 << 10 };
    let mut pieces: Vec<_> = shares.iter().map(|share| share.0.chunks(piece_bytes)).collect();
    while pieces.iter().any(|pieces| pieces.len() > 0) {
        for (mut socket, pieces) in sockets.iter().zip(&mut pieces) {
            socket.write_all(pieces.next().unwrap_or_default())?;
        }
    }
    sockets.iter().try_for_each(|socket| socket.shutdown(Shutdown::Write))?;
    for (socket, share) in sockets.iter().zip(shares) {
        let replies = std::io::read_to_string(socket)?;
        ensure!(
            replies.ends_with(&format!("{{\"ack\":{}}}\n", share.1))
                && !replies.contains("rejected"),
            "not all was acknowledged: {replies:.300}"
        );
    }
    Ok(())
}
