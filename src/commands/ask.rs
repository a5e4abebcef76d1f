//! Puts one request to a running daemon, and reads its JSON answer.

use std::io::{BufRead, BufReader, Read, Write};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use callbook_client::delivery::Endpoint;
use callbook_daemon::control::Request;
use callbook_format::text::printable;
use serde_json::Value;

use super::locate;
use crate::cli::write::Control;

const TIMEOUT: Duration = Duration::from_secs(120);
const MAX_ANSWER_BYTES: u64 = 64 << 20;
/// How a TLS server's refusal of plain text starts: an alert record, of major version 3.
const TLS_ALERT: &[u8] = &[0x15, 3];

/// Fails if the daemon cannot be reached, or refuses.
pub fn ask(control: &Control, request: &Request) -> Result<Value> {
    let endpoint = locate::for_control(control)?;
    let address = &endpoint.address;
    let line = if control.http.is_some() {
        ask_over_http(&endpoint, request)
    } else {
        ask_over_either(&endpoint, request)
    };
    let line = line.with_context(|| format!("cannot reach the daemon at {address}"))?;

    if line.starts_with(TLS_ALERT) {
        bail!("the daemon at {address} speaks TLS; give --tls or --tls-ca");
    }
    let Ok(answer) = serde_json::from_slice::<Value>(&line) else {
        bail!("what answers at {address} is not a Callbook daemon, or needs TLS");
    };
    if answer["code"].is_string() {
        bail!("{address}: {}", text(&answer["error"]));
    }
    Ok(answer)
}

/// People also give the HTTP address to `--to`, and only the answer shows it.
fn ask_over_either(endpoint: &Endpoint, request: &Request) -> Result<Vec<u8>> {
    let line = ask_in_one_line(endpoint, request)?;
    if line.starts_with(b"HTTP/") {
        return ask_over_http(endpoint, request);
    }
    Ok(line)
}

fn ask_in_one_line(endpoint: &Endpoint, request: &Request) -> Result<Vec<u8>> {
    let mut body = serde_json::to_value(request)?;
    body["token"] = endpoint.token.clone().into();
    let mut answer = send(endpoint, &format!("{body}\n"))?;
    let mut line = Vec::new();
    answer.read_until(b'\n', &mut line)?;
    Ok(line)
}

/// Returns the first line of JSON after the headers, or nothing if there is none.
fn ask_over_http(endpoint: &Endpoint, request: &Request) -> Result<Vec<u8>> {
    let body = serde_json::to_value(request)?.to_string();
    let mut head = format!("POST /v1/control HTTP/1.0\r\nHost: {}\r\n", endpoint.address);
    if let Some(token) = &endpoint.token {
        head += &format!("Authorization: Bearer {token}\r\n");
    }
    head += &format!("Content-Length: {}\r\n", body.len());

    let mut answer = send(endpoint, &format!("{head}\r\n{body}"))?;
    loop {
        let mut line = Vec::new();
        answer.read_until(b'\n', &mut line)?;
        if line.is_empty() || line.starts_with(b"{") {
            return Ok(line);
        }
    }
}

/// Sends on a new connection, and returns that for reading the answer.
fn send(endpoint: &Endpoint, request: &str) -> Result<impl BufRead + use<>> {
    let mut stream = endpoint.connect(TIMEOUT)?;
    stream.write_all(request.as_bytes())?;
    stream.flush()?;
    Ok(BufReader::new(stream.take(MAX_ANSWER_BYTES)))
}

// A daemon of another version may lack a member, so each of these takes a missing one as empty.

/// A string of an answer, made safe for a terminal.
pub fn text(value: &Value) -> String {
    printable(value.as_str().unwrap_or_default()).into_owned()
}

pub fn number(value: &Value) -> u64 {
    value.as_u64().unwrap_or(0)
}

/// The members of an object.
pub fn members(value: &Value) -> Vec<(&String, &Value)> {
    match value.as_object() {
        Some(object) => object.iter().collect(),
        None => Vec::new(),
    }
}

/// The items of an array.
pub fn items(value: &Value) -> &[Value] {
    match value.as_array() {
        Some(array) => array,
        None => &[],
    }
}
