//! `callbook repair`

use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, ensure};
use callbook_query::render::count;
use callbook_query::repair::{Repaired, repair};
use callbook_query::{Scope, Settings};
use callbook_source::Severity;
use parking_lot::Mutex;

use crate::cli::read::Repair;
use crate::platform;
use crate::terminal::{self, Exit, Output, Progress};

pub fn run(args: &Repair, out: &mut Output) -> Result<Exit> {
    ensure!(!args.file.is_dir(), "{} is a folder; repair takes one file", args.file.display());
    ensure!(args.output.as_os_str() != "-", "repair writes two files, so it needs a name for them");
    let worst = Arc::new(Mutex::new(Severity::Warning));
    let shared = Arc::clone(&worst);
    let paths = [args.file.clone()];
    let mut settings = Settings::default();
    settings.choices.encoding = args.encoding.encoding;
    let scope = Scope::of_paths(&paths, settings, move |problem| {
        let mut worst = shared.lock();
        *worst = problem.severity.max(*worst);
        terminal::say(problem);
    });
    let name = args.file.display();
    ensure!(scope.inputs.len() < 2, "{name} holds several files; repair takes one, so unpack it");
    let progress = Progress::show(&scope.progress, scope.total_bytes());
    let now_secs = (platform::now_ms() / 1000).unsigned_abs();
    let repaired = repair(&scope, &args.output, now_secs)?;
    drop(progress);
    out.line(summary(&repaired, &args.output))?;
    if repaired.records == 0 {
        return Ok(Exit::Incomplete);
    }
    let folder_of = |file: &Path| Some(file.canonicalize().ok()?.parent()?.to_owned());
    if folder_of(&args.file) == folder_of(&args.output) {
        terminal::say(format_args!(
            "{name} is in the same folder; move it away, or its records count twice there"
        ));
    }
    let worst = *worst.lock();
    match worst {
        Severity::Unreadable => Ok(Exit::Incomplete),
        Severity::Fault => Ok(Exit::Findings),
        Severity::Note | Severity::Warning => Ok(Exit::Done),
    }
}

fn summary(repaired: &Repaired, output: &Path) -> String {
    let mut summary = match repaired.records {
        0 => "No record could be salvaged".to_owned(),
        records => format!("Wrote {} to {}", count(records, "record"), output.display()),
    };
    if repaired.escaped_anew > 0 {
        summary += &format!(" ({} escaped anew)", repaired.escaped_anew);
    }
    if repaired.set_aside > 0 {
        let lines = count(repaired.set_aside, "line");
        summary += &format!("; set {lines} aside in {}", repaired.rest_path.display());
    }
    summary + "."
}
