//! `callbook send`

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use callbook_client::Rejection;
use callbook_client::delivery::{Delivery, Options};
use callbook_format::{limits, protocol};
use parking_lot::Mutex;

use super::messages::{Inputs, Place, Sink, report_rejection};
use crate::cli::write::Send;
use crate::render::count;
use crate::terminal::{self, Exit, Output};

const BUFFER_BYTES: usize = 16 << 20;
const STEP: Duration = Duration::from_millis(100);
const FIRST_CONTACT: Duration = Duration::from_secs(5);
const RECONNECTION: Duration = Duration::from_secs(300);
/// A break that mends sooner is not worth a word.
const NOTICE_AFTER: Duration = Duration::from_secs(1);

/// Messages on consecutive lines of one file, from this number on.
struct Run {
    number: u64,
    file: Arc<str>,
    line: u64,
    /// Why the first of them will be refused, where we know better than the daemon.
    cause: Option<String>,
}

struct Sending {
    delivery: Delivery,
    timeout: Option<Duration>,
    lines: Vec<u8>,
    number: u64,
    /// The line of the next message, if it continues the last run.
    next_line: Option<(Arc<str>, u64)>,
    /// Where the unconfirmed messages came from.
    runs: Arc<Mutex<VecDeque<Run>>>,
    has_noticed: bool,
}

pub fn run(args: &Send, out: &mut Output) -> Result<Exit> {
    let (mut options, mut inputs) = (
        Options::new(super::control::endpoint(&args.daemon, None, false)?),
        Inputs::open(&args.messages.files)?,
    );
    (options.producer, options.stream, options.buffer_bytes) =
        (args.messages.producer.clone(), args.messages.stream.clone(), BUFFER_BYTES);
    options.input =
        options.producer.is_some().then(|| inputs.tag(options.stream.as_deref())).transpose()?;
    let (runs, rejected) =
        (Arc::new(Mutex::new(VecDeque::<Run>::new())), Arc::new(AtomicU64::new(0)));
    let (places, counted) = (Arc::clone(&runs), Arc::clone(&rejected));
    options.on_rejection = Some(Box::new(move |rejection| {
        report(rejection, &places.lock(), counted.fetch_add(1, Relaxed))
    }));
    let timeout = args.timeout.map(|secs| Duration::from_secs(secs.into()));
    let mut sending = Sending {
        delivery: Delivery::start(options)?,
        timeout,
        lines: Vec::new(),
        number: 0,
        next_line: None,
        runs,
        has_noticed: false,
    };

    let sent = sending
        .wait_until_confirmed()
        .and_then(|()| inputs.read(&mut sending))
        .and_then(|all_read| sending.wait_until_confirmed().map(|()| all_read));
    let progress = sending.delivery.progress();
    let all_read =
        sent.map_err(|error| match (progress.resumed_from, &args.messages.producer) {
            (None, _) => error,
            (_, Some(_)) => anyhow!(
                "{error:#}; {} confirmed so far, and the same command will resume",
                count(progress.acked, "message")
            ),
            (_, None) => anyhow!(
                "{error:#}; the first {} are confirmed (with --producer, a second run resumes)",
                count(progress.acked, "message")
            ),
        })?;
    // Everything is confirmed, and the rejections that this would report have been printed.
    sending.delivery.close(STEP).ok();
    let (skipped, rejected) =
        (progress.resumed_from.unwrap_or(0).min(sending.number), rejected.load(Relaxed));
    let mut line = format!("Sent {}", count(sending.number - skipped, "message"));
    line += &match rejected {
        0 => ", all on the daemon's disk".to_owned(),
        _ => format!(
            "; the daemon rejected {rejected} into its rejected/ folder, and stored any others"
        ),
    };
    line.extend(
        (skipped > 0)
            .then(|| format!("; {} already sent by this producer", count(skipped, "message"))),
    );
    out.line(format_args!("{line}."))?;
    Ok(match () {
        () if !all_read => Exit::Incomplete,
        () if rejected > 0 => Exit::Findings,
        () => Exit::Done,
    })
}

fn report(rejection: &Rejection, runs: &VecDeque<Run>, earlier: u64) {
    match runs
        .partition_point(|run| run.number <= rejection.number)
        .checked_sub(1)
        .map(|index| &runs[index])
    {
        Some(run) => {
            let cause = run
                .cause
                .as_ref()
                .filter(|_| run.number == rejection.number)
                .unwrap_or(&rejection.error);
            report_rejection(
                earlier,
                &Place { file: &run.file, line: run.line + rejection.number - run.number },
                cause,
            );
        }
        None => report_rejection(
            earlier,
            &format_args!("message {} of an earlier run", rejection.number + 1),
            &rejection.error,
        ),
    }
}

impl Sending {
    fn note_place(&mut self, place: Place<'_>, cause: Option<String>) {
        match &mut self.next_line {
            Some((file, line))
                if Arc::ptr_eq(file, place.file) && *line == place.line && cause.is_none() =>
            {
                *line += 1
            }
            _ => {
                self.runs.lock().push_back(Run {
                    number: self.number,
                    file: Arc::clone(place.file),
                    line: place.line,
                    cause,
                });
                self.next_line = Some((Arc::clone(place.file), place.line + 1));
            }
        }
        self.number += 1;
    }

    fn wait_until_confirmed(&mut self) -> Result<()> {
        while !self.delivery.wait_until_confirmed(STEP)? {
            self.check_patience()?;
        }
        Ok(())
    }

    fn check_patience(&mut self) -> Result<()> {
        let progress = self.delivery.progress();
        let Some((since, cause)) = progress.trouble else {
            self.has_noticed = false;
            return Ok(());
        };
        let patience = self.timeout.unwrap_or(if progress.resumed_from.is_none() {
            FIRST_CONTACT
        } else {
            RECONNECTION
        });
        if since.elapsed() >= patience {
            bail!("cannot reach the daemon at {cause}");
        } else if since.elapsed() >= NOTICE_AFTER && !std::mem::replace(&mut self.has_noticed, true)
        {
            terminal::say(format_args!("{cause}; trying for up to {} s", patience.as_secs()));
        }
        Ok(())
    }
}

impl Sink for Sending {
    fn message(&mut self, bytes: &[u8], spans_lines: bool, place: Place<'_>) -> Result<()> {
        // The daemon would not count these, or would take the first for the end.
        if protocol::is_done(bytes) || callbook_format::layout::is_blank(bytes) {
            return self.fragment(bytes, "this is not a message".to_owned(), place);
        }
        self.note_place(place, None);
        if spans_lines {
            put_on_one_line(bytes, &mut self.lines)
        } else {
            self.lines.extend_from_slice(bytes)
        }
        self.lines.push(b'\n');
        Ok(())
    }

    fn fragment(&mut self, bytes: &[u8], cause: String, place: Place<'_>) -> Result<()> {
        self.lines.extend_from_slice(b"# rejected part: ");
        self.lines.extend(
            bytes
                .iter()
                .take(limits::MESSAGE_BYTES + 1)
                .map(|&byte| if byte == b'\n' { b' ' } else { byte }),
        );
        self.lines.push(b'\n');
        self.note_place(place, Some(cause));
        Ok(())
    }

    fn pause(&mut self) -> Result<()> {
        let length = self.lines.len();
        while !self.delivery.push_lines(&mut self.lines, STEP)? {
            self.check_patience()?;
        }
        self.lines.reserve(length + length / 16);
        let (acked, mut runs) = (self.delivery.progress().acked, self.runs.lock());
        let passed = runs.partition_point(|run| run.number <= acked).saturating_sub(1);
        runs.drain(..passed);
        Ok(())
    }
}

/// A line break in a JSON string is escaped. Any other is only white space.
fn put_on_one_line(json: &[u8], out: &mut Vec<u8>) {
    let (mut in_string, mut escaped) = (false, false);
    for (at, &byte) in json.iter().enumerate() {
        match byte {
            b'\n' | b'\r' if !in_string => {
                out.extend((json.get(at + 1) != Some(&b'\n')).then_some(b' '))
            }
            b'\n' => out.extend_from_slice(b"\\n"),
            _ => out.push(byte),
        }
        in_string ^= byte == b'"' && !escaped;
        escaped = byte == b'\\' && !escaped;
    }
}
