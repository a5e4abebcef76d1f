//! rsyslog, tuned to copy lines to one file as fast as it can. It does not sync.

use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::Bench;
use crate::daemon::{self, Server};

const BUFFER_BYTES: u64 = 1 << 20;

pub struct Rsyslog {
    folder: PathBuf,
}

pub struct Running {
    server: Server,
    output: PathBuf,
}

impl Rsyslog {
    /// `input` is the configuration of an input that gives its lines to the ruleset `copy`.
    pub fn configure(bench: &Bench, input: &str) -> Result<Self> {
        let folder = bench.path("rsyslog");
        daemon::clear(&folder)?;
        std::fs::create_dir(&folder)?;
        let config = format!(
            r#"global(workDirectory="{}")
            template(name="raw" type="string" string="%rawmsg%\n")
            ruleset(name="copy" queue.type="FixedArray" queue.size="100000" queue.dequeueBatchSize="4096") {{
                action(type="omfile" file="{}" template="raw" ioBufferSize="1m" flushOnTXEnd="off")
            }}
            {input}"#,
            folder.display(),
            folder.join("out").display(),
        );
        std::fs::write(folder.join("conf"), config)?;
        Ok(Self { folder })
    }

    pub fn start(self) -> Result<Running> {
        let mut command = Command::new("rsyslogd");
        command.arg("-n").arg("-f").arg(self.folder.join("conf"));
        command.arg("-i").arg(self.folder.join("pid"));
        let spawned = command.stderr(Stdio::null()).spawn();
        let server = Server(spawned.context("cannot run rsyslogd; is it installed?")?);
        Ok(Running { server, output: self.folder.join("out") })
    }
}

impl Running {
    /// Waits until it has written the last full buffer of so many bytes.
    pub fn wait_for(&self, bytes: u64) -> Result<()> {
        let began = Instant::now();
        while self.output.metadata().map_or(0, |file| file.len()) + BUFFER_BYTES < bytes {
            ensure!(began.elapsed().as_secs() < 300, "rsyslogd stopped writing");
            std::thread::sleep(Duration::from_millis(1));
        }
        Ok(())
    }

    /// Returns the file that it wrote.
    pub fn stop(mut self) -> Result<PathBuf> {
        // What it has not read by the time of the signal is lost.
        std::thread::sleep(Duration::from_millis(300));
        self.server.stop()?;
        Ok(self.output)
    }
}
