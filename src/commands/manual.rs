//! `callbook completions` and `callbook man`, which are made from the flags' own help.

use std::path::Path;

use anyhow::{Context, Result};
use clap::CommandFactory;
use clap_complete::Shell;

use crate::cli::Cli;
use crate::terminal::{Exit, Output};

pub fn completions(shell: Shell, out: &mut Output) -> Result<Exit> {
    // The generator panics if a write fails, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "callbook", &mut script);
    out.write(&script)?;
    Ok(Exit::Done)
}

pub fn man_pages(folder: &Path) -> Result<Exit> {
    let failed = || format!("cannot write to {}", folder.display());
    std::fs::create_dir_all(folder).with_context(failed)?;
    clap_mangen::generate_to(Cli::command(), folder).with_context(failed)?;
    Ok(Exit::Done)
}
