//! The flags of the commands that write, and of those that talk to a daemon.

use std::path::PathBuf;

use callbook_format::{Fault, names, trace};
use clap::Args;

use super::read::{Format, IndexPlace};
use crate::config;

fn stream_name(name: &str) -> Result<String, Fault> {
    names::check_stream(name.as_bytes())?;
    Ok(name.to_owned())
}

fn producer_id(id: &str) -> Result<String, Fault> {
    names::check_producer(id)?;
    Ok(id.to_owned())
}

/// The last part of a path, since people paste either.
fn file_name(path: &str) -> Result<String, &'static str> {
    match path.rsplit('/').next() {
        Some(name) if name.ends_with(".edr") => Ok(name.to_owned()),
        _ => Err("expected the name of a sealed file, which ends in .edr"),
    }
}

/// Which configuration, and what overrides it.
#[derive(Args)]
pub struct Setup {
    /// The configuration: TOML, or an n2svcd.xml
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// The folder of the journal and, by default, of the files [default: callbook-data]
    #[arg(long, value_name = "DIR")]
    pub data_dir: Option<PathBuf>,
    /// The host in keys and file names [default: the machine's]
    #[arg(long, value_name = "NAME")]
    pub hostname: Option<String>,
}

impl Setup {
    pub fn config_flags(&self) -> config::Flags {
        config::Flags {
            config_file: self.config.clone(),
            data_dir: self.data_dir.clone(),
            hostname: self.hostname.clone(),
            ..config::Flags::default()
        }
    }
}

#[derive(Args)]
pub struct Messages {
    /// Run under this id, so that a second run on the same input resumes the first
    #[arg(long, value_name = "ID", value_parser = producer_id)]
    pub producer: Option<String>,
    /// The stream of the EDRs that name none [default: n2svcd]
    #[arg(long, value_name = "S", value_parser = stream_name)]
    pub stream: Option<String>,
    #[command(flatten)]
    pub saving: super::read::FileChoices,
    /// Files of JSON messages, EDR lines or trace lines; or folders or archives of them
    #[arg(value_name = "FILE", default_value = "-")]
    pub files: Vec<PathBuf>,
}

#[derive(Args)]
pub struct Record {
    #[command(flatten)]
    pub setup: Setup,
    #[command(flatten)]
    pub messages: Messages,
}

#[derive(Args)]
pub struct Serve {
    #[command(flatten)]
    pub setup: Setup,
    /// Where to take messages, or `off` [default: 127.0.0.1:7460]
    #[arg(long, value_name = "ADDR")]
    pub tcp: Option<String>,
    /// Where to serve HTTP and the web page, or `off` [default: 127.0.0.1:7461]
    #[arg(long, value_name = "ADDR")]
    pub http: Option<String>,
    /// Check the configuration, print it as resolved, and exit
    #[arg(long)]
    pub check: bool,
    #[command(flatten)]
    pub index: IndexPlace,
}

impl Serve {
    pub fn config_flags(&self) -> config::Flags {
        config::Flags {
            tcp: self.tcp.clone(),
            http: self.http.clone(),
            ..self.setup.config_flags()
        }
    }
}

#[derive(Args)]
pub struct Adopt {
    #[command(flatten)]
    pub setup: Setup,
    /// This file was being sealed and is missing, and the collector has it (may be repeated)
    #[arg(long, value_name = "NAME", value_parser = file_name)]
    pub collected: Vec<String>,
    /// The collector lacks this one: write it again, under the same name (may be repeated)
    #[arg(long, value_name = "NAME", value_parser = file_name)]
    pub write_again: Vec<String>,
    /// Adopt no folder, but the clock: it is right, and retention may go by it
    #[arg(long, conflicts_with_all = ["collected", "write_again", "folders"])]
    pub clock: bool,
    /// Adopt no folder, but let forwarding go on after a clone, a restore or a loop
    #[arg(long, conflicts_with_all = ["collected", "write_again", "folders", "clock"])]
    pub forward: bool,
    /// The EDR or trace folders to use as they are now [default: all that need it]
    #[arg(value_name = "FOLDER")]
    pub folders: Vec<PathBuf>,
}

/// How to reach a daemon.
#[derive(Args, Default)]
pub struct Daemon {
    /// The daemon's `host:port`, or the path of its socket [default: 127.0.0.1:7460]
    #[arg(long, value_name = "ADDR", alias = "tcp")]
    pub to: Option<String>,
    /// Find the daemon, its token and its certificate in this configuration
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// Use the socket in this data folder
    #[arg(long, value_name = "DIR")]
    pub data_dir: Option<PathBuf>,
    /// The file with the daemon's token [or the variable CALLBOOK_TOKEN]
    #[arg(long, value_name = "FILE")]
    pub token_file: Option<PathBuf>,
    /// Use TLS, and trust the system's authorities
    #[arg(long)]
    pub tls: bool,
    /// Use TLS, and trust the authorities or the daemon's own certificate in this PEM file
    #[arg(long, value_name = "FILE")]
    pub tls_ca: Option<PathBuf>,
}

impl Daemon {
    /// `None` unless a flag points to a configuration or a data folder.
    pub fn config_flags(&self) -> Option<config::Flags> {
        if self.config.is_none() && self.data_dir.is_none() {
            return None;
        }
        Some(config::Flags {
            config_file: self.config.clone(),
            data_dir: self.data_dir.clone(),
            ..config::Flags::default()
        })
    }
}

#[derive(Args)]
pub struct Send {
    #[command(flatten)]
    pub daemon: Daemon,
    /// Give up when the daemon is out of reach, or confirms nothing, for this long [default: 300, or
    /// 5 if it was never reached]
    #[arg(long, value_name = "SECONDS")]
    pub timeout: Option<u32>,
    #[command(flatten)]
    pub messages: Messages,
}

#[derive(Args)]
pub struct Control {
    #[command(flatten)]
    pub daemon: Daemon,
    /// Use the daemon's HTTP address
    #[arg(long, value_name = "ADDR", conflicts_with = "to")]
    pub http: Option<String>,
}

#[derive(Args)]
pub struct Status {
    #[command(flatten)]
    pub control: Control,
    /// How to print it
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
}

#[derive(Args)]
pub struct Level {
    #[command(flatten)]
    pub control: Control,
    /// The component, or `*` for those that have no level of their own
    #[arg(requires = "level")]
    pub component: Option<String>,
    /// The least severe level to keep: ERROR, WARNING, INFO or TRACE
    pub level: Option<trace::Level>,
}

#[derive(Args)]
pub struct Rotate {
    #[command(flatten)]
    pub control: Control,
    /// The stream [default: all]
    #[arg(value_parser = stream_name)]
    pub stream: Option<String>,
}
