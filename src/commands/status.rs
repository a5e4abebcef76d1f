//! `callbook status`

use anyhow::Result;
use callbook_daemon::control::Request;
use callbook_format::text::printable;
use serde_json::Value;

use super::ask::{ask, items, members, number, text};
use crate::cli::read::Format;
use crate::cli::write::Status;
use crate::render::{self, count, grouped};
use crate::terminal::{Colour, Exit, Output};

pub fn run(args: &Status, out: &mut Output) -> Result<Exit> {
    let status = ask(&args.control, &Request::Status)?;
    if args.format == Format::Jsonl {
        out.line(&status)?;
    } else {
        print_recorder(&status, out)?;
        if status["watch"].is_object() {
            print_watch(&status["watch"], out)?;
        }
        print_outputs(&status, out)?;
        if status["kafka"].is_object() {
            print_kafka(&status["kafka"], out)?;
        }
        if status["forward"].is_object() {
            print_forward(&status["forward"], out)?;
        }
        if status["postgres"].is_object() {
            print_postgres(&status["postgres"], out)?;
        }
        print_last_rejection(&status, out)?;
        print_warnings(&status, out)?;
    }
    if has_fault(&status) { Ok(Exit::Findings) } else { Ok(Exit::Done) }
}

fn has_fault(status: &Value) -> bool {
    if status["error"].is_string() || status["kafka"]["collector_error"].is_string() {
        return true;
    }
    if number(&status["postgres"]["gaps"]) > 0 {
        return true;
    }
    if status["watch"]["error"].is_string() || number(&status["watch"]["faulty_files"]) > 0 {
        return true;
    }
    if number(&status["orphans"]) > 0 {
        return true;
    }
    members(&status["outputs"]).iter().any(|(_, output)| output["error"].is_string())
}

/// The end of a line that shows a fault, or nothing if `error` is not there.
fn fault(error: &Value, out: &Output) -> String {
    match error.as_str() {
        Some(error) => out.palette.paint(Colour::Red, format_args!("; {}", printable(error))),
        None => String::new(),
    }
}

fn print_recorder(status: &Value, out: &mut Output) -> Result<()> {
    let uptime = render::duration(number(&status["uptime_secs"]) * 1000);
    let error = fault(&status["error"], out);
    out.line(format_args!(
        "Callbook {} on {}, process {}, up {uptime}{error}",
        text(&status["version"]),
        text(&status["hostname"]),
        status["pid"]
    ))?;

    let messages = |kind: &str| grouped(number(&status["messages"][kind]));
    let rate = grouped(number(&status["messages_per_sec"]));
    out.line(format_args!(
        "Messages  {}, {}, {} below their level, {} rejected; {rate} a second",
        count(number(&status["messages"]["edrs"]), "EDR"),
        count(number(&status["messages"]["traces"]), "trace"),
        messages("filtered"),
        messages("rejected")
    ))?;
    out.line(format_args!(
        "Senders   {}, {}",
        count(number(&status["connections"]), "connection"),
        count(number(&status["producers"]), "producer id")
    ))?;

    let places = number(&status["damaged"]);
    let mut damage = String::new();
    if places > 0 {
        let places = count(places, "place");
        damage = out.palette.paint(Colour::Red, format_args!("; damaged in {places}"));
    }
    out.line(format_args!(
        "Journal   {} in {}{damage}",
        render::bytes(number(&status["journal_bytes"])),
        text(&status["data_dir"])
    ))?;
    Ok(())
}

fn print_watch(watch: &Value, out: &mut Output) -> Result<()> {
    let mut line = format!("Watch     {}, ", count(number(&watch["files"]), "file"));
    let waiting_files = number(&watch["waiting_files"]);
    if waiting_files == 0 {
        line += "none waiting";
    } else {
        let bytes = render::bytes(number(&watch["waiting_bytes"]));
        let age = render::duration(number(&watch["oldest_waiting_secs"]).saturating_mul(1000));
        line += &format!("{} waiting with {bytes}, the oldest for {age}", grouped(waiting_files));
    }
    for fate in ["deleted", "moved"] {
        let files = number(&watch[format!("{fate}_files")]);
        if files > 0 {
            line += &format!("; {} {fate}", grouped(files));
        }
    }
    line += &fault(&watch["error"], out);
    out.line(line)?;

    if let Some(last) = items(&watch["vanished"]).last() {
        let files = count(number(&watch["vanished_files"]), "file");
        let loss = format!("{files} went unread; the last was {}", text(last));
        let loss = out.palette.paint(Colour::Red, loss);
        out.line(format_args!("Vanished  {loss}"))?;
    }
    let named = items(&watch["faulty"]);
    for file in named {
        let cause = out.palette.paint(Colour::Red, text(&file["cause"]));
        out.line(format_args!("Faulty    {}: {cause}", text(&file["file"])))?;
    }
    let unnamed = number(&watch["faulty_files"]).saturating_sub(named.len() as u64);
    if unnamed > 0 {
        out.line(format_args!("Faulty    and {} more", grouped(unnamed)))?;
    }
    Ok(())
}

fn print_outputs(status: &Value, out: &mut Output) -> Result<()> {
    for (name, output) in members(&status["outputs"]) {
        let lag = render::bytes(number(&output["lag_bytes"]));
        let error = fault(&output["error"], out);
        out.line(format_args!("Output    {name}: lag {lag}{error}"))?;
    }
    for (name, stream) in members(&status["streams"]) {
        let open = match stream["open_file"].as_str() {
            Some(file) => format!("{} in {file}", count(number(&stream["open_records"]), "EDR")),
            None => "no open file".to_owned(),
        };
        let sealed = count(number(&stream["sealed_files"]), "file");
        let error = fault(&stream["error"], out);
        out.line(format_args!("Stream    {name}: {open}; {sealed} sealed{error}"))?;
    }
    Ok(())
}

fn print_kafka(kafka: &Value, out: &mut Output) -> Result<()> {
    let mut counts = Vec::new();
    for name in ["published", "too_large", "missed", "collected", "repeats"] {
        counts.push(format!("{} {}", grouped(number(&kafka[name])), name.replace('_', " ")));
    }
    let mut last_error = String::new();
    if let Some(error) = kafka["last_error"].as_str() {
        last_error = format!("; last error: {}", printable(error));
    }
    out.line(format_args!("Kafka     {}{last_error}", counts.join(", ")))?;

    let Some(lag) = kafka["collector_lag_messages"].as_u64() else { return Ok(()) };
    let mut line = format!("Collector lag {}", count(lag, "message"));
    let rereads = number(&kafka["rereads"]);
    if rereads > 0 {
        line += &format!("; {} read again", count(rereads, "partition"));
    }
    let deleted = number(&kafka["deleted"]);
    if deleted > 0 {
        let deleted = count(deleted, "message");
        line += &out.palette.paint(Colour::Red, format_args!("; {deleted} deleted uncollected"));
    }
    line += &fault(&kafka["collector_error"], out);
    out.line(line)?;
    Ok(())
}

fn print_forward(forward: &Value, out: &mut Output) -> Result<()> {
    let mut line = format!("Forward   to {}", text(&forward["to"]));
    if forward["connected"] == true {
        let route: Vec<String> = items(&forward["route"]).iter().map(text).collect();
        line += &format!(" ({})", route.join(" → "));
    } else {
        line += " (not connected)";
    }
    let forwarded = grouped(number(&forward["forwarded"]));
    let refused = grouped(number(&forward["refused"]));
    out.line(format_args!("{line}: {forwarded} forwarded, {refused} refused"))?;
    Ok(())
}

fn print_postgres(postgres: &Value, out: &mut Output) -> Result<()> {
    let connection = if postgres["connected"] == true { "" } else { " (stalled)" };
    let mut counts = Vec::new();
    for name in ["loaded", "escaped", "refused", "pending"] {
        counts.push(format!("{} {name}", grouped(number(&postgres[name]))));
    }
    out.line(format_args!(
        "Postgres  {}{connection}: {}",
        text(&postgres["database"]),
        counts.join(", ")
    ))?;
    Ok(())
}

fn print_last_rejection(status: &Value, out: &mut Output) -> Result<()> {
    if let Some(last) = items(&status["recent_rejections"]).last() {
        out.line(format_args!(
            "Rejected  last at {} from {}: {}",
            text(&last["time"]),
            text(&last["source"]),
            text(&last["error"])
        ))?;
    }
    Ok(())
}

fn print_warnings(status: &Value, out: &mut Output) -> Result<()> {
    let mut warnings = Vec::new();
    for (name, limit) in members(&status["limits"]) {
        if limit["near"] == true {
            let used = grouped(number(&limit["used"]));
            let most = grouped(number(&limit["limit"]));
            let name = name.replace('_', " ");
            warnings.push(format!("near the limit on {name}: {used} of {most}"));
        }
    }
    for warning in items(&status["warnings"]) {
        warnings.push(text(warning));
    }
    for warning in warnings {
        let warning = out.palette.paint(Colour::Red, warning);
        out.line(format_args!("Warning   {warning}"))?;
    }
    Ok(())
}
