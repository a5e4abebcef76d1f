//! Runs Callbook and its peers on the same seeded traffic, checks what each produced, and prints
//! medians and ratios. This crate is internal.

mod catalogue;
mod daemon;
mod days_folder;
mod exporting;
mod kafka;
mod latency;
mod measure;
mod postgres;
mod reading;
mod recording;
mod rsyslog;
mod scale;
mod small_files;
mod traffic;
mod watching;

use std::cell::OnceCell;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use clap::{Parser, ValueEnum};

use days_folder::DaysFolder;
use traffic::Workload;

/// Benchmarks of Callbook beside rsyslog, ripgrep, gawk, Miller, DuckDB, psql and kcat.
#[derive(Parser)]
struct Args {
    /// What to measure [default: all, and Kafka only if CALLBOOK_TEST_BROKER is set]
    parts: Vec<Part>,
    /// EDRs in the workload
    #[arg(long, default_value_t = 1_250_000)]
    records: usize,
    /// Runs of each side, taken in turns
    #[arg(long, default_value_t = 5)]
    rounds: usize,
    /// The binary to measure [default: a release build of this checkout]
    #[arg(long)]
    callbook: Option<PathBuf>,
    /// A folder on the disk to measure. It needs about 8 GB
    #[arg(long, default_value = "target")]
    scratch: PathBuf,
    /// EDRs in each of the small files; 102 gives ten times the files
    #[arg(long, default_value = "1024")]
    file_edrs: NonZeroUsize,
    /// Keep the small files in this folder, so that the next run need not write them
    #[arg(long, value_name = "DIR")]
    keep: Option<PathBuf>,
    /// A Kafka broker that this may fill with topics
    #[arg(long, env = "CALLBOOK_TEST_BROKER")]
    broker: Option<String>,
}

#[derive(ValueEnum, Clone, Copy, PartialEq)]
enum Part {
    // First, before the other parts have given the disk gigabytes to digest.
    /// Acknowledgements at a steady rate, beside a bare sync
    Latency,
    /// One connection to large files and to small ones, beside rsyslog
    Record,
    /// Many streams, many connections, traces
    Shapes,
    /// The cost of logging an EDR with the client crate
    Client,
    /// Search and verify, beside ripgrep and gawk
    Search,
    /// Ten times the size in small files with no catalogue, beside ripgrep
    Small,
    /// Export, and questions to the Parquet file, beside Miller and DuckDB
    Export,
    /// The catalogue, reports and the web page on ten times the size in small files, beside ripgrep
    #[value(alias = "index")]
    Catalogue,
    /// Time and memory of reading at one size and at ten times that
    Scale,
    /// Watched files: a backlog beside rsyslog, a new line's way to a centre, and rest
    Watch,
    /// Loading a scratch PostgreSQL server, beside psql
    Postgres,
    /// Publishing, beside kcat
    Kafka,
}

pub struct Bench {
    pub callbook: PathBuf,
    pub scratch: tempfile::TempDir,
    pub records: usize,
    pub rounds: usize,
    workload: OnceCell<Workload>,
}

impl Bench {
    /// It is made when it is first needed.
    pub fn workload(&self) -> &Workload {
        self.workload.get_or_init(|| Workload::generate(self.records, 0, 1))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }

    /// Another program, to be run in the scratch folder.
    pub fn peer(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(&self.scratch).env("LC_ALL", "C");
        command
    }

    /// Callbook, to be run in the scratch folder.
    pub fn command(&self) -> Command {
        let mut command = Command::new(&self.callbook);
        command
            .current_dir(&self.scratch)
            .env("CALLBOOK_INDEX_DIR", self.path("index"))
            .env("TMPDIR", self.scratch.path())
            .env("TZ", "UTC");
        command
    }
}

fn build() -> Result<PathBuf> {
    let mut cargo = Command::new(env!("CARGO"));
    // Build scripts watch the variables that `cargo run` has set for us, and would all run again.
    for (name, _) in std::env::vars() {
        if name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_") {
            cargo.env_remove(name);
        }
    }
    let built = cargo.args(["build", "--release", "--package", "callbook"]).status()?;
    ensure!(built.success(), "cannot build callbook");
    let this_program = std::env::current_exe()?;
    let target = this_program.ancestors().nth(2).context("cannot find the target folder")?;
    Ok(target.join("release/callbook"))
}

fn main() -> Result<()> {
    let args = Args::parse();
    ensure!(
        args.records >= 10_000 && args.rounds > 0,
        "measure at least 10,000 records, at least once"
    );
    let callbook = match args.callbook {
        Some(path) => std::path::absolute(path)?,
        None => build()?,
    };
    let scratch = tempfile::Builder::new()
        .prefix("bench-")
        .tempdir_in(std::path::absolute(&args.scratch)?)?;
    let bench = Bench {
        callbook,
        scratch,
        records: args.records,
        rounds: args.rounds,
        workload: OnceCell::new(),
    };
    let lines = bench.workload().lines.len() / 1_000_000;
    let messages = bench.workload().messages.len() / 1_000_000;
    let cores = std::thread::available_parallelism()?;
    println!(
        "{} EDRs, {lines} MB as lines and {messages} MB as messages; {cores} cores; medians of {} runs\n",
        args.records, args.rounds
    );
    println!("| Work | Callbook | Peer | Ratio |\n|---|---|---|---|");
    let mut parts = args.parts;
    if parts.is_empty() {
        parts = Part::value_variants().to_vec();
        if args.broker.is_none() {
            parts.retain(|&part| part != Part::Kafka);
        }
    }
    let days = || DaysFolder::write(&bench, args.file_edrs, args.keep.as_deref());
    for part in parts {
        match part {
            Part::Record => recording::beside_rsyslog(&bench),
            Part::Shapes => recording::shapes(&bench),
            Part::Latency => latency::acknowledgements(&bench),
            Part::Client => latency::client(&bench),
            Part::Search => reading::search_and_verify(&bench),
            Part::Export => exporting::run(&bench),
            Part::Catalogue => catalogue::run(&bench, &days()?),
            Part::Small => small_files::run(&bench, &days()?),
            Part::Scale => scale::growth(&bench),
            Part::Watch => watching::run(&bench),
            Part::Postgres => postgres::load(&bench),
            Part::Kafka => kafka::publish(&bench, args.broker.as_deref().context("give --broker")?),
        }?;
    }
    Ok(())
}
