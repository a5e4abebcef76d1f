//! `callbook status`, `level` and `rotate`, and how any command finds a daemon.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use callbook_client::delivery::Endpoint;
use callbook_format::text::printable;
use serde_json::Value;

use crate::cli::read::Format;
use crate::cli::write::{self, Control, Daemon, Setup};
use crate::config::{self, Config};
use crate::daemon::control::Request;
use crate::http::access;
use crate::render::{self, count, grouped};
use crate::terminal::{Colour, Exit, Output};

const TIMEOUT: Duration = Duration::from_secs(120);
const MAX_ANSWER_BYTES: u64 = 64 << 20;
const SYSTEM_AUTHORITIES: [&str; 3] =
    ["/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/cert.pem"];

/// With no flag to go by, `tries_socket` prefers a daemon whose data folder is here.
pub fn endpoint(daemon: &Daemon, http: Option<&str>, tries_socket: bool) -> Result<Endpoint> {
    let setup =
        Setup { config: daemon.config.clone(), data_dir: daemon.data_dir.clone(), hostname: None };
    let listen = (daemon.config.is_some() || daemon.data_dir.is_some())
        .then(|| Config::load(&setup))
        .transpose()?
        .map(|config| config.listen);
    let answers = |socket: &&Path| UnixStream::connect(socket).is_ok();
    let address = match (http.or(daemon.to.as_deref()), &listen) {
        (Some(address), _) => {
            address.trim_start_matches("http://").trim_end_matches('/').to_owned()
        }
        (None, Some(listen)) => {
            // A data folder alone says nothing of ports, so only its socket can be meant.
            let tcp = listen
                .tcp()
                .filter(|_| daemon.config.is_some() && listen.socket().filter(answers).is_none());
            let address =
                tcp.map(|tcp| tcp.replace("0.0.0.0:", "127.0.0.1:").replace("[::]:", "[::1]:"));
            address
                .or(listen.socket().map(|socket| socket.display().to_string()))
                .context("that configuration listens on neither TCP nor a socket")?
        }
        (None, None) => {
            let socket = Path::new(config::DEFAULT_DATA_DIR).join(config::SOCKET_NAME);
            Some(socket.as_path())
                .filter(|socket| tries_socket && answers(socket))
                .map_or(config::DEFAULT_TCP.to_owned(), |socket| socket.display().to_string())
        }
    };
    let (mut endpoint, listen) = (Endpoint::new(&address), listen.unwrap_or_default());
    endpoint.check()?;
    endpoint.token = match (&daemon.token_file, std::env::var("CALLBOOK_TOKEN")) {
        (None, Ok(token)) if !token.is_empty() => Some(token),
        (file, _) => file
            .as_ref()
            .or(listen.token_file.as_ref())
            .map(|file| access::read_token(file))
            .transpose()?,
    };
    let system = || {
        std::env::var_os("SSL_CERT_FILE")
            .map(PathBuf::from)
            .or_else(|| SYSTEM_AUTHORITIES.iter().map(PathBuf::from).find(|path| path.exists()))
    };
    let system = daemon
        .tls
        .then(|| system().context("found no file of the system's authorities; give --tls-ca"))
        .transpose()?;
    if let Some(trusted) = daemon.tls_ca.clone().or(system).or(listen.tls_cert) {
        endpoint.use_tls(&trusted)?;
    }
    Ok(endpoint)
}

pub fn ask(control: &Control, request: &Request) -> Result<Value> {
    let endpoint = endpoint(&control.daemon, control.http.as_deref(), true)?;
    let address = &endpoint.address;
    let exchange = |over_http: bool| {
        let mut body = serde_json::to_value(request)?;
        let text = if over_http {
            let bearer = endpoint
                .token
                .as_ref()
                .map_or(String::new(), |token| format!("Authorization: Bearer {token}\r\n"));
            format!(
                "POST /v1/control HTTP/1.0\r\nHost: {address}\r\n{bearer}Content-Length: {}\r\n\r\n{body}",
                body.to_string().len()
            )
        } else {
            body["token"] = endpoint.token.clone().into();
            format!("{body}\n")
        };
        let mut stream = endpoint.connect(TIMEOUT)?;
        stream.write_all(text.as_bytes()).and_then(|()| stream.flush())?;
        let (mut answer, mut line) = (BufReader::new(stream.take(MAX_ANSWER_BYTES)), Vec::new());
        while answer.read_until(b'\n', &mut line)? > 0 && over_http && !line.starts_with(b"{") {
            line.clear();
        }
        anyhow::Ok(line)
    };
    let answer = exchange(control.http.is_some())
        .and_then(|line| if line.starts_with(b"HTTP/") { exchange(true) } else { Ok(line) });
    let answer = answer.with_context(|| format!("cannot reach the daemon at {address}"))?;
    match serde_json::from_slice::<Value>(&answer) {
        Ok(answer) if answer["code"].is_string() => bail!("{address}: {}", text(&answer["error"])),
        Ok(answer) => Ok(answer),
        Err(_) if answer.starts_with(&[0x15, 3]) => {
            bail!("the daemon at {address} speaks TLS; give --tls or --tls-ca")
        }
        Err(_) => bail!("what answers at {address} is not a Callbook daemon, or needs TLS"),
    }
}

fn text(value: &Value) -> String {
    printable(value.as_str().unwrap_or_default()).into_owned()
}

fn number(value: &Value) -> u64 {
    value.as_u64().unwrap_or(0)
}

fn members(value: &Value) -> impl Iterator<Item = (&String, &Value)> {
    value.as_object().into_iter().flatten()
}

pub fn status(args: &write::Status, out: &mut Output) -> Result<Exit> {
    let status = ask(&args.control, &Request::Status)?;
    if args.format == Format::Jsonl {
        out.line(&status)?;
    } else {
        print_recorder(&status, out)?;
        print_outputs(&status, out)?;
        if status["kafka"].is_object() {
            print_kafka(&status["kafka"], out)?;
        }
        print_last_rejection(&status, out)?;
        print_warnings(&status, out)?;
    }
    Ok(if has_fault(&status) { Exit::Findings } else { Exit::Done })
}

fn has_fault(status: &Value) -> bool {
    status["error"].is_string()
        || number(&status["orphans"]) > 0
        || status["kafka"]["collector_error"].is_string()
        || members(&status["outputs"]).any(|(_, output)| output["error"].is_string())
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
        "Messages  {} EDRs, {} traces, {} below their level, {} rejected; {rate} a second",
        messages("edrs"),
        messages("traces"),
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

fn print_last_rejection(status: &Value, out: &mut Output) -> Result<()> {
    let Some(rejections) = status["recent_rejections"].as_array() else { return Ok(()) };
    if let Some(last) = rejections.last() {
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
            warnings
                .push(format!("near the limit on {}: {used} of {most}", name.replace('_', " ")));
        }
    }
    for warning in status["warnings"].as_array().into_iter().flatten() {
        warnings.push(text(warning));
    }
    for warning in warnings {
        let warning = out.palette.paint(Colour::Red, warning);
        out.line(format_args!("Warning   {warning}"))?;
    }
    Ok(())
}

pub fn level(args: &write::Level, out: &mut Output) -> Result<Exit> {
    let levels = ask(
        &args.control,
        &Request::Level {
            component: args.component.clone(),
            level: args.level.map(|level| level.to_string()),
        },
    )?;
    out.line(format_args!("{:8} *", text(&levels["default"])))?;
    members(&levels["components"]).try_for_each(|(component, level)| {
        out.line(format_args!("{:8} {}", text(level), printable(component)))
    })?;
    Ok(Exit::Done)
}

pub fn rotate(args: &write::Rotate, out: &mut Output) -> Result<Exit> {
    let answer = ask(&args.control, &Request::Rotate { stream: args.stream.clone() })?;
    let sealed = answer["sealed"].as_array().map_or(&[][..], Vec::as_slice);
    sealed.iter().try_for_each(|path| out.line(text(path)))?;
    if sealed.is_empty() {
        crate::terminal::say("no file was in progress");
    }
    Ok(Exit::Done)
}
