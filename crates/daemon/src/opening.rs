//! What the first line of a connection is: a command, a greeting, or already a message.

use std::collections::BTreeMap;

use callbook_format::Fault;
use callbook_format::protocol::Hello;
use serde::Deserialize;
use serde::de::IgnoredAny;

use crate::control::{self, MAX_COMMAND_BYTES};

const HTTP_METHODS: [&[u8]; 10] = [
    b"GET ",
    b"POST ",
    b"PUT ",
    b"HEAD ",
    b"PATCH ",
    b"DELETE ",
    b"OPTIONS ",
    b"CONNECT ",
    b"TRACE ",
    b"PRI * ",
];
const COMMAND_MEMBERS: [&str; 10] = [
    "command",
    "token",
    "component",
    "level",
    "stream",
    "folders",
    "collected",
    "write_again",
    "clock",
    "forward",
];
const TLS_HANDSHAKE: &[u8] = &[0x16, 3];

pub enum Opening {
    Command(Command),
    Greeting(Hello),
    /// Another daemon, which forwards its records.
    Node(callbook_forward::Greeting),
    Message,
}

#[derive(Deserialize)]
pub struct Command {
    token: Option<String>,
    #[serde(flatten)]
    pub request: control::Request,
}

impl Opening {
    pub fn parse(line: &[u8]) -> Result<Self, Fault> {
        if line.len() <= MAX_COMMAND_BYTES
            && has_only_command_members(line)
            && let Ok(command) = serde_json::from_slice(line)
        {
            return Ok(Self::Command(command));
        }
        if let Some(greeting) = callbook_forward::Greeting::parse(line) {
            return Ok(Self::Node(greeting));
        }
        match Hello::parse(line)? {
            Some(hello) => Ok(Self::Greeting(hello)),
            None => Ok(Self::Message),
        }
    }

    pub fn token(&self) -> Option<&str> {
        match self {
            Self::Command(command) => command.token.as_deref(),
            Self::Greeting(hello) => hello.token.as_deref(),
            Self::Node(greeting) => greeting.token.as_deref(),
            Self::Message => None,
        }
    }
}

/// A message may have a member `command` too, but it has others beside it.
fn has_only_command_members(line: &[u8]) -> bool {
    match serde_json::from_slice::<BTreeMap<String, IgnoredAny>>(line) {
        Ok(members) => members.keys().all(|name| COMMAND_MEMBERS.contains(&name.as_str())),
        Err(_) => false,
    }
}

/// What to tell a peer whose first bytes are of another protocol. A web page can aim a POST at this
/// port, with messages in its body.
pub fn other_protocol(start: &[u8]) -> Option<&'static str> {
    if HTTP_METHODS.iter().any(|method| start.starts_with(method)) {
        return Some("this port takes one JSON message a line, not HTTP");
    }
    if start.starts_with(TLS_HANDSHAKE) {
        return Some("this port does not use TLS");
    }
    None
}
