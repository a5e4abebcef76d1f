//! The `callbook` command. This crate is wiring: the logic is in the crates that it joins.

mod cli;
mod commands;
mod config;
mod daemon;
mod http;
mod platform;
mod render;
mod signals;
mod terminal;
mod web;

use std::process::ExitCode;

use clap::Parser;

use terminal::Exit;

fn main() -> ExitCode {
    // A thread that panics would leave the others waiting for it. The journal makes a crash safe.
    let report_panic = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report_panic(panic);
        std::process::abort();
    }));
    let exit = commands::run(cli::Cli::parse().command).unwrap_or_else(|error| {
        terminal::say(format_args!("{error:#}"));
        Exit::Incomplete
    });
    ExitCode::from(exit as u8)
}
