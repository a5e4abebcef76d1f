//! Processes that a test has started, and that end with it.

use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use super::{Scratch, Wire, eventually, http};

/// Its standard output and error go to one log.
pub struct Running {
    pub child: Child,
    log: PathBuf,
}

impl Running {
    pub fn start(scratch: &Scratch, command: &mut Command) -> Self {
        static NUMBER: AtomicU32 = AtomicU32::new(0);
        let log = scratch.path(&format!("process-{}.log", NUMBER.fetch_add(1, Relaxed)));
        let file = std::fs::File::create(&log).unwrap();
        Self {
            child: command
                .stdin(Stdio::piped())
                .stdout(file.try_clone().unwrap())
                .stderr(file)
                .spawn()
                .unwrap(),
            log,
        }
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.log).unwrap()).into_owned()
    }

    #[track_caller]
    pub fn wait_for(&mut self, text: &str) {
        eventually(&format!("the log says {text:?}"), || {
            let has_ended = self.child.try_wait().unwrap().is_some();
            let is_said =
                self.log().rsplit_once('\n').is_some_and(|(lines, _)| lines.contains(text));
            assert!(is_said || !has_ended, "it ended without saying {text:?}:\n{}", self.log());
            is_said
        });
    }

    /// The word that follows `prefix` in the log.
    pub fn word_after(&self, prefix: &str) -> String {
        self.log()
            .split_once(prefix)
            .map_or(String::new(), |(_, rest)| rest.split_whitespace().next().unwrap().to_owned())
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    #[track_caller]
    pub fn exit_code(&mut self) -> Option<i32> {
        drop(self.child.stdin.take());
        eventually("the process ends", || self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap().code()
    }

    pub fn peak_mib(&self) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        status
            .split_once("VmHWM:")
            .unwrap()
            .1
            .split_whitespace()
            .next()
            .unwrap()
            .parse::<u64>()
            .unwrap()
            / 1024
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).ok();
        if std::thread::panicking() {
            eprintln!("--- {}\n{:.4000}", self.log.display(), self.log());
        }
    }
}

/// Dropping it is a SIGKILL.
pub struct Daemon {
    pub process: Running,
    pub tcp: String,
    pub http: String,
}

impl Daemon {
    /// On the folder `data`, as the host `h`, with this configuration.
    pub fn start(scratch: &Scratch, config: &str) -> Self {
        Self::start_in(scratch, "data", config)
    }

    pub fn start_in(scratch: &Scratch, data_dir: &str, config: &str) -> Self {
        let name = format!("{}.toml", data_dir.rsplit('/').next().unwrap());
        scratch.write(&name, config);
        let hostname = if config.contains("hostname") { "" } else { "--hostname h" };
        let mut command = scratch.command(&format!("serve --config {name} --data-dir {data_dir} {hostname} --tcp 127.0.0.1:0 --http 127.0.0.1:0"));
        let mut process = Running::start(scratch, &mut command);
        process.wait_for("ready:");
        Self { tcp: process.word_after("tcp="), http: process.word_after("http="), process }
    }

    /// Stops it cleanly, and returns its log.
    #[track_caller]
    pub fn stop(mut self) -> String {
        self.process.signal(Signal::TERM);
        assert_eq!(self.process.exit_code(), Some(0));
        self.process.log()
    }

    pub fn connect(&self) -> Wire {
        Wire::connect(&self.tcp)
    }

    /// Stores some lines as a new producer, and returns the replies up to the last ack.
    pub fn store(&self, lines: &str) -> Vec<Value> {
        let mut wire = self.connect();
        wire.greet(&format!("p{}", fastrand::u64(..)));
        wire.exchange(lines)
    }

    pub fn get(&self, path: &str) -> (u16, String) {
        http(&self.http, &format!("GET {path}"), "", b"")
    }

    pub fn post(&self, headers: &str, body: &str) -> (u16, String) {
        http(&self.http, "POST /v1/records", headers, body.as_bytes())
    }

    pub fn status(&self) -> Value {
        serde_json::from_str(self.get("/v1/status").1.split_once("\r\n\r\n").unwrap().1).unwrap()
    }
}
