//! The commands and their flags.

mod question;
pub mod read;
pub mod write;

use std::path::PathBuf;

use clap::{Parser, Subcommand};

/// The record of every call: writes N-Squared EDR files, Blueworx trace logs and Kafka without
/// losing a record, and reads them back.
#[derive(Parser)]
#[command(
    name = "callbook",
    version,
    max_term_width = 100,
    after_help = "\
Exit status:
  0  done
  1  faults found, messages rejected, or no match
  2  could not do all that was asked

Example:
  callbook calls --number 021555 /var/edr"
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Record messages, or existing EDR and trace lines, with no daemon; then seal
    #[command(
        after_help = "Example:\n  callbook record --data-dir /srv/callbook --stream ivr calls.jsonl"
    )]
    Record(write::Record),
    /// Run the daemon
    #[command(
        after_help = "SIGTERM or SIGINT seals and stops. SIGHUP reloads limits, levels, the token and the certificate.\n\nExample:\n  callbook serve --config /etc/callbook/callbook.toml"
    )]
    Serve(write::Serve),
    /// Send messages, or existing EDR and trace lines, to a daemon, exactly once
    #[command(
        after_help = "Example:\n  callbook send --to 127.0.0.1:7460 --producer backfill-march march.jsonl"
    )]
    Send(write::Send),
    /// Show what a running daemon is doing
    #[command(after_help = "Example:\n  callbook status --to /var/lib/callbook/callbook.sock")]
    Status(write::Status),
    /// Show a running daemon's trace levels, or set one
    #[command(after_help = "Example:\n  callbook level VXML WARNING")]
    Level(write::Level),
    /// Have a running daemon seal its EDR files now
    #[command(after_help = "Example:\n  callbook rotate ivr")]
    Rotate(write::Rotate),
    /// Go on with output folders that were replaced, or with a restored data folder
    #[command(
        after_help = "Callbook stalls or refuses to start where it cannot tell what is safe, and its message names this command. It works with or without a running daemon, and deletes nothing.\n\nExample:\n  callbook adopt --config /etc/callbook/callbook.toml /var/edr"
    )]
    Adopt(write::Adopt),
    /// Check every line, header and footer
    #[command(
        after_help = "Example:\n  callbook verify --manifest callbook-data/manifest callbook-data/edr"
    )]
    Verify(read::Verify),
    /// Salvage the good records of a damaged file into a well-formed one
    #[command(after_help = "Example:\n  callbook repair cut.edr -o mended.edr")]
    Repair(read::Repair),
    /// Print the records that match
    #[command(
        after_help = "Example:\n  callbook search --event INITIALDP --where 'CALLED^=0800' --since 2h /var/edr"
    )]
    Search(read::Search),
    /// Print one call's EDRs and traces on a timeline
    #[command(after_help = "Example:\n  callbook show 7a000001 /var/edr /var/log/bvr")]
    Show(read::Show),
    /// Print a row for each call that has a matching record
    #[command(
        after_help = "Example:\n  callbook calls --number '+64 21 555' --outcome failed /var/edr"
    )]
    Calls(read::Calls),
    /// Count calls by time, outcome, number or any field, with ASR, ACD and peak
    #[command(
        after_help = "Each call counts once, where it started. Where voice is mixed with other services, only voice is counted, unless --service or --by service asks otherwise.\n\nExample:\n  callbook report --by called:4 --every 1d --since 2026-03-01 --zone Europe/London /var/edr"
    )]
    Report(read::Report),
    /// Print the built-in rules, or list the events in some files with their meanings
    #[command(after_help = "Example:\n  callbook rules --rules ours.toml /var/edr")]
    Rules(read::Rules),
    /// Count records by event, level, field and time
    #[command(after_help = "Example:\n  callbook stats --by CALLED --since 2026-03-01 /var/edr")]
    Stats(read::Stats),
    /// Write records or calls as CSV, xlsx, JSON Lines or Parquet
    #[command(
        after_help = "Example:\n  callbook export --since 2026-03-01 --until 2026-04-01 -o march.parquet /var/edr"
    )]
    Export(read::Export),
    /// Build or update the optional catalogue, which makes searches, calls and reports faster
    #[command(after_help = "Example:\n  callbook index /var/edr")]
    Index(read::Index),
    /// Serve the dashboard, the search page and the JSON routes over any files
    #[command(after_help = "Example:\n  callbook ui /var/edr /var/log/bvr")]
    Ui(read::Ui),
    /// Print a shell's completions
    #[command(
        after_help = "Example:\n  callbook completions bash > ~/.local/share/bash-completion/completions/callbook"
    )]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Write the man pages
    #[command(after_help = "Example:\n  callbook man ~/.local/share/man/man1")]
    Man {
        /// The folder to write them to
        folder: PathBuf,
    },
}
