//! One module for each command.

mod adopt;
mod calls;
mod control;
mod export;
mod index;
mod messages;
mod reading;
mod record;
mod search;
mod send;
mod serve;
mod show;
mod stats;
mod ui;
mod verify;

use anyhow::{Context, Result};
use clap::CommandFactory;

use crate::cli::{Cli, Command};
use crate::terminal::{Exit, Output};

pub fn run(command: Command) -> Result<Exit> {
    let mut out = Output::new()?;
    let exit = match command {
        Command::Record(args) => record::run(&args, &mut out),
        Command::Serve(args) => serve::run(&args, &mut out),
        Command::Send(args) => send::run(&args, &mut out),
        Command::Status(args) => control::status(&args, &mut out),
        Command::Level(args) => control::level(&args, &mut out),
        Command::Rotate(args) => control::rotate(&args, &mut out),
        Command::Adopt(args) => adopt::run(&args, &mut out),
        Command::Verify(args) => verify::verify(&args, &mut out),
        Command::Repair(args) => verify::repair(&args, &mut out),
        Command::Search(args) => search::run(&args, &mut out),
        Command::Show(args) => show::run(&args, &mut out),
        Command::Calls(args) => calls::run(&args, &mut out),
        Command::Stats(args) => stats::run(&args, &mut out),
        Command::Export(args) => export::run(&args),
        Command::Index(args) => index::run(&args, &mut out),
        Command::Ui(args) => ui::run(&args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "callbook", &mut script);
            out.write(&script).map(|()| Exit::Done).map_err(Into::into)
        }
        Command::Man { folder } => std::fs::create_dir_all(&folder)
            .and_then(|()| clap_mangen::generate_to(Cli::command(), &folder))
            .map(|()| Exit::Done)
            .with_context(|| format!("cannot write to {}", folder.display())),
    };
    let flushed = out.flush();
    exit.and_then(|exit| Ok(flushed.map(|()| exit)?))
}
