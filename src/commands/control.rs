//! `callbook level` and `callbook rotate`, which steer a running daemon.

use anyhow::Result;
use callbook_daemon::control::Request;
use callbook_format::text::printable;

use super::ask::{ask, items, members, text};
use crate::cli::write::{Level, Rotate};
use crate::terminal::{self, Exit, Output};

pub fn level(args: &Level, out: &mut Output) -> Result<Exit> {
    let request = Request::Level {
        component: args.component.clone(),
        level: args.level.map(|level| level.to_string()),
    };
    let levels = ask(&args.control, &request)?;
    out.line(format_args!("{:8} *", text(&levels["default"])))?;
    for (component, level) in members(&levels["components"]) {
        out.line(format_args!("{:8} {}", text(level), printable(component)))?;
    }
    Ok(Exit::Done)
}

pub fn rotate(args: &Rotate, out: &mut Output) -> Result<Exit> {
    let request = Request::Rotate { stream: args.stream.clone() };
    let answer = ask(&args.control, &request)?;
    let sealed = items(&answer["sealed"]);
    for path in sealed {
        out.line(text(path))?;
    }
    if sealed.is_empty() {
        terminal::say("no file was in progress");
    }
    Ok(Exit::Done)
}
