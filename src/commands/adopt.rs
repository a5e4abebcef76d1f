//! `callbook adopt`

use anyhow::{Context, Result, bail};
use callbook_daemon::control::{Adopted, Request};
use callbook_format::text::printable;
use callbook_forward::Sender;
use callbook_recorder::{Adoption, Recorder};

use super::ask::ask;
use crate::cli::write::{Adopt, Control, Daemon};
use crate::config::Config;
use crate::holder::{self, Holder};
use crate::terminal::{self, Exit, Output};

pub fn run(args: &Adopt, out: &mut Output) -> Result<Exit> {
    let config = Config::load(&args.setup.config_flags())?;
    let data_dir = &config.recorder.data_dir;
    if !data_dir.is_dir() {
        bail!("there is no data folder {}; give --config or --data-dir", data_dir.display());
    }
    let adoption = adoption(args)?;
    refuse_blind_takeover(&config, &adoption)?;
    terminal::start_log(false);
    holder::prepare_process(&config)?;
    let description = Holder::Adopt.description();
    let adopted = match Recorder::start_for_adoption(config.recorder.clone(), &description) {
        Ok(recorder) => adopt_here(&recorder, &config, &adoption),
        Err(error) if holder::is_locked_by_daemon(&error) => ask_daemon(args, adoption)?,
        Err(error) => return Err(error.into()),
    };
    for line in &adopted.done {
        out.line(printable(line))?;
    }
    if let Some(failure) = adopted.failure {
        bail!("{}", printable(&failure));
    }
    if adopted.done.is_empty() {
        if let Some(name) = args.collected.iter().chain(&args.write_again).next() {
            bail!("no stream is waiting to hear about {}; see `callbook status`", printable(name));
        }
        if args.clock {
            terminal::say("the clock has not jumped, so nothing was changed");
        } else if args.forward {
            terminal::say("forwarding is not waiting for this, so nothing was changed");
        } else {
            terminal::say(
                "there was nothing to adopt; the clock takes --clock, and forwarding --forward",
            );
        }
    }
    Ok(Exit::Done)
}

/// A wrong `--data-dir` looks like a new node, and would take the folders of the right one.
fn refuse_blind_takeover(config: &Config, adoption: &Adoption) -> Result<()> {
    let settings = &config.recorder;
    if settings.journal_dir().exists() || !adoption.folders.is_empty() {
        return Ok(());
    }
    let mut folders = String::new();
    for folder in settings.edr_dirs() {
        folders += &format!("{}, ", folder.display());
    }
    bail!(
        "{} has no journal, so check --config and --data-dir. If it is a new node that takes over \
         from another, name the folders to take. The configured ones are {folders}and {}",
        settings.data_dir.display(),
        settings.trace.directory.display()
    );
}

fn adoption(args: &Adopt) -> Result<Adoption> {
    let mut adoption = Adoption { clock: args.clock, forward: args.forward, ..Adoption::default() };
    for folder in &args.folders {
        let absolute = std::path::absolute(folder)
            .with_context(|| format!("cannot use the path `{}`", folder.display()))?;
        adoption.folders.push(absolute);
    }
    for name in &args.collected {
        if args.write_again.contains(name) {
            bail!("{name} is given to both --collected and --write-again");
        }
    }
    adoption.collected = args.collected.clone();
    adoption.write_again = args.write_again.clone();
    Ok(adoption)
}

/// Stopping also writes out the records that were waiting for the folder.
fn adopt_here(recorder: &Recorder, config: &Config, adoption: &Adoption) -> Adopted {
    let mut done = Vec::new();
    let adopted = if adoption.forward {
        adopt_forwarding(recorder, config, &mut done)
    } else {
        recorder.adopt(adoption, &mut done).map_err(Into::into)
    };
    let stopped = recorder.stop();
    let mut failure = None;
    if let Err(error) = adopted {
        failure = Some(error.to_string());
    } else if let Err(error) = stopped {
        failure = Some(error.to_string());
    }
    Adopted { done, failure }
}

/// With no daemon to ask the centre, it is done whether or not it is needed. That repeats nothing.
fn adopt_forwarding(recorder: &Recorder, config: &Config, done: &mut Vec<String>) -> Result<()> {
    let settings = config.forward.as_ref().context("there is no [forward]; give --config")?;
    let mut sender = Sender::new(recorder.journal(), &settings.to).map_err(anyhow::Error::msg)?;
    done.push(sender.adopt()?);
    Ok(())
}

fn ask_daemon(args: &Adopt, adoption: Adoption) -> Result<Adopted> {
    let daemon = Daemon {
        config: args.setup.config.clone(),
        data_dir: args.setup.data_dir.clone(),
        ..Daemon::default()
    };
    let control = Control { daemon, http: None };
    let answer = ask(&control, &Request::Adopt(adoption))?;
    serde_json::from_value(answer).context("the daemon's answer is not that of this version")
}
