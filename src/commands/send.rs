//! `callbook send`

mod origins;
mod patience;
mod sink;

use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use callbook_client::delivery::{Delivery, Options, Progress};

use super::messages::Inputs;
use crate::cli::write::Send;
use crate::render::count;
use crate::terminal::{Exit, Output};
use origins::Origins;
use patience::{Patience, STEP};
use sink::Sending;

const BUFFER_BYTES: usize = 16 << 20;

/// What came of reading the inputs.
struct Read {
    messages: u64,
    /// Every input was read to its end.
    is_whole: bool,
}

pub fn run(args: &Send, out: &mut Output) -> Result<Exit> {
    let mut options = Options::new(super::locate::for_sending(&args.daemon)?);
    let mut inputs = Inputs::open(&args.messages)?;
    options.producer = args.messages.producer.clone();
    options.stream = args.messages.stream.clone();
    options.buffer_bytes = BUFFER_BYTES;
    if options.producer.is_some() {
        options.input = Some(inputs.tag(options.stream.as_deref())?);
    }
    let origins = Arc::new(Origins::default());
    let reporter = Arc::clone(&origins);
    options.on_rejection = Some(Box::new(move |rejection| reporter.report(rejection)));
    let delivery = Arc::new(Delivery::start(options)?);

    let mut patience = Patience::new(args.timeout);
    let sent = send(inputs, &delivery, &origins, &mut patience);
    let progress = delivery.progress()?;
    let read = match sent {
        Ok(read) => read,
        Err(error) => {
            let can_resume = args.messages.producer.is_some();
            bail!("{error:#}; {}", what_is_known(&progress, can_resume));
        }
    };
    // Everything is confirmed, and the rejections that this would report have been printed.
    delivery.close(STEP).ok();

    let skipped = progress.resumed_from.unwrap_or(0).min(read.messages);
    let rejected = origins.rejected();
    out.line(format_args!("{}.", summary(read.messages - skipped, rejected, skipped)))?;
    if !read.is_whole {
        Ok(Exit::Incomplete)
    } else if rejected > 0 {
        Ok(Exit::Findings)
    } else {
        Ok(Exit::Done)
    }
}

/// Returns when every message is confirmed.
fn send(
    inputs: Inputs,
    delivery: &Arc<Delivery>,
    origins: &Arc<Origins>,
    patience: &mut Patience,
) -> Result<Read> {
    // Nothing is taken from a pipe before the daemon has answered.
    wait_until_confirmed(delivery, patience)?;
    let read = read_and_watch(inputs, delivery, origins, patience)?;
    wait_until_confirmed(delivery, patience)?;
    Ok(read)
}

fn wait_until_confirmed(delivery: &Delivery, patience: &mut Patience) -> Result<()> {
    while !delivery.wait_until_confirmed(STEP)? {
        patience.check(&delivery.progress()?, true)?;
    }
    Ok(())
}

/// A pipe can keep a read waiting for any time, so another thread reads while this one watches.
fn read_and_watch(
    inputs: Inputs,
    delivery: &Arc<Delivery>,
    origins: &Arc<Origins>,
    patience: &mut Patience,
) -> Result<Read> {
    let mut sending = Sending::new(Arc::clone(delivery), Arc::clone(origins));
    let (answer, answered) = mpsc::sync_channel(1);
    let read_inputs = move || {
        let read = inputs.read(&mut sending);
        let read = read.map(|is_whole| Read { messages: sending.messages(), is_whole });
        // The watcher may have given up.
        answer.send(read).ok();
    };
    let thread = std::thread::Builder::new().name("input".to_owned());
    thread.spawn(read_inputs).context("cannot start the thread that reads the input")?;
    loop {
        match answered.recv_timeout(STEP) {
            Ok(read) => return read,
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => bail!("the thread that reads the input ended"),
        }
        if let Err(error) = watch(delivery, patience) {
            // This stops the reading, whose progress bar then has a moment to leave the terminal.
            // Neither result can add to the error.
            delivery.close(Duration::ZERO).ok();
            answered.recv_timeout(STEP).ok();
            return Err(error);
        }
    }
}

fn watch(delivery: &Delivery, patience: &mut Patience) -> Result<()> {
    delivery.check_open()?;
    let progress = delivery.progress()?;
    patience.check(&progress, progress.is_full)
}

/// What became of the messages of a run that failed.
fn what_is_known(progress: &Progress, can_resume: bool) -> String {
    if progress.resumed_from.is_none() {
        return "nothing was sent".to_owned();
    }
    let mut known = format!("{} confirmed so far", count(progress.acked, "message"));
    if progress.unconfirmed > 0 {
        known += &format!(", and the next {} may or may not be stored", progress.unconfirmed);
    }
    if can_resume {
        known += "; the same command will resume";
    } else {
        known += " (with --producer, a second run resumes)";
    }
    known
}

fn summary(sent: u64, rejected: u64, skipped: u64) -> String {
    let mut line = format!("Sent {}", count(sent, "message"));
    if rejected == 0 {
        line += ", all on the daemon's disk";
    } else {
        line += &format!(
            "; the daemon rejected {rejected} into its rejected/ folder, and stored any others"
        );
    }
    if skipped > 0 {
        line += &format!("; {} already sent by this producer", count(skipped, "message"));
    }
    line
}
