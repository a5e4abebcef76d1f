//! One module for each command, and a few that commands share.

mod adopt;
mod ask;
mod call_table;
mod calls;
mod control;
mod export;
mod index;
mod locate;
mod manual;
mod messages;
mod reading;
mod record;
mod repair;
mod report;
mod report_table;
mod rules;
mod search;
mod send;
mod serve;
mod show;
mod stats;
mod status;
mod timeline;
mod ui;
mod verify;

use anyhow::Result;

use crate::cli::Command;
use crate::terminal::{Exit, Output};

pub fn run(command: Command) -> Result<Exit> {
    let mut out = Output::new()?;
    let outcome = match command {
        Command::Record(args) => record::run(&args, &mut out),
        Command::Serve(args) => serve::run(&args, &mut out),
        Command::Send(args) => send::run(&args, &mut out),
        Command::Status(args) => status::run(&args, &mut out),
        Command::Level(args) => control::level(&args, &mut out),
        Command::Rotate(args) => control::rotate(&args, &mut out),
        Command::Adopt(args) => adopt::run(&args, &mut out),
        Command::Verify(args) => verify::run(&args, &mut out),
        Command::Repair(args) => repair::run(&args, &mut out),
        Command::Search(args) => search::run(&args, &mut out),
        Command::Show(args) => show::run(&args, &mut out),
        Command::Calls(args) => calls::run(&args, &mut out),
        Command::Report(args) => report::run(&args, &mut out),
        Command::Rules(args) => rules::run(&args, &mut out),
        Command::Stats(args) => stats::run(&args, &mut out),
        Command::Export(args) => export::run(&args),
        Command::Index(args) => index::run(&args, &mut out),
        Command::Ui(args) => ui::run(&args),
        Command::Completions { shell } => manual::completions(shell, &mut out),
        Command::Man { folder } => manual::man_pages(&folder),
    };
    // What a failed command has printed goes out too, and its own error comes first.
    let flushed = out.flush();
    let exit = outcome?;
    flushed?;
    Ok(exit)
}
