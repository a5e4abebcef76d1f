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
    /// Starts it, and returns what it logs up to the first line with `ready` in it.
    pub fn start(command: &mut Command, ready: &str) -> Result<(Self, String)> {
        let mut server = Self(command.stderr(Stdio::piped()).spawn()?);
        let mut log = BufReader::new(server.0.stderr.take().context("no log")?);
        let mut lines = String::new();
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
        if self.0.kill().is_ok() {
            self.0.wait().ok();
        }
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
        Self::start_in(bench, "data", config)
    }

    pub fn start_in(bench: &Bench, data_dir: &str, config: &str) -> Result<Self> {
        std::fs::write(bench.path("callbook.toml"), config)?;
        let mut serve = bench.command();
        serve.args(["serve", "--config", "callbook.toml", "--data-dir", data_dir]);
        serve.args(["--tcp", "127.0.0.1:0", "--http", "127.0.0.1:0"]);
        let (server, ready) = Server::start(&mut serve, "ready:")?;
        Ok(Self {
            server,
            tcp: measure::word_after(&ready, "tcp=").context("no address")?.to_owned(),
            http: measure::word_after(&ready, "http=").context("no address")?.to_owned(),
            data_dir: bench.path(data_dir),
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
        let (_, body) = answer.split_once("\r\n\r\n").context("no body")?;
        Ok(serde_json::from_str(body)?)
    }
}

/// Removes a folder, and waits until the disk has finished with it.
pub fn clear(folder: &Path) -> Result<()> {
    if folder.exists() {
        std::fs::remove_dir_all(folder)?;
    }
    let parent = folder.parent().context("no parent")?;
    rustix::fs::syncfs(std::fs::File::open(parent)?)?;
    Ok(())
}

pub fn request(address: &str, path: &str) -> Result<TcpStream> {
    let mut socket = TcpStream::connect(address)?;
    socket.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes())?;
    Ok(socket)
}

pub fn get(address: &str, path: &str) -> Result<String> {
    Ok(std::io::read_to_string(request(address, path)?)?)
}

/// One connection's messages.
pub struct Share<'a> {
    messages: &'a [u8],
    count: usize,
}

/// Cuts the messages into shares of about the same size.
pub fn shares(messages: &[u8], connections: usize) -> Vec<Share<'_>> {
    let mut shares = Vec::new();
    let mut rest = messages;
    for connections_left in (1..=connections).rev() {
        let last_byte = (rest.len() / connections_left).saturating_sub(1);
        let end = match rest[last_byte..].iter().position(|&byte| byte == b'\n') {
            Some(line_break) => last_byte + line_break + 1,
            None => rest.len(),
        };
        let messages = &rest[..end];
        shares.push(Share { messages, count: traffic::count_lines(messages) });
        rest = &rest[end..];
    }
    shares
}

/// Sends each share over its socket, a piece of each in turn, and waits for every last ack.
pub fn send_all(sockets: &[TcpStream], shares: &[Share<'_>]) -> Result<()> {
    let piece_bytes = if sockets.len() == 1 { 1 << 20 } else { 16 << 10 };
    let mut pieces: Vec<_> =
        shares.iter().map(|share| share.messages.chunks(piece_bytes)).collect();
    while pieces.iter().any(|pieces| pieces.len() > 0) {
        for (mut socket, pieces) in sockets.iter().zip(&mut pieces) {
            socket.write_all(pieces.next().unwrap_or_default())?;
        }
    }
    for socket in sockets {
        socket.shutdown(Shutdown::Write)?;
    }
    for (socket, share) in sockets.iter().zip(shares) {
        let replies = std::io::read_to_string(socket)?;
        let last_ack = format!("{{\"ack\":{}}}\n", share.count);
        ensure!(
            replies.ends_with(&last_ack) && !replies.contains("rejected"),
            "not all was acknowledged: {replies:.300}"
        );
    }
    Ok(())
}
