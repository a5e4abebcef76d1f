//! Both protocols, spoken by hand so that the tests do not depend on our own client.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpStream};

use serde_json::{Value, json};

use super::PATIENCE;

pub struct Wire {
    pub socket: TcpStream,
    replies: BufReader<TcpStream>,
}

impl Wire {
    pub fn connect(address: &str) -> Self {
        let socket = TcpStream::connect(address).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).and_then(|()| socket.set_nodelay(true)).unwrap();
        Self { replies: BufReader::new(socket.try_clone().unwrap()), socket }
    }

    pub fn send(&mut self, text: &str) {
        self.socket.write_all(text.as_bytes()).unwrap();
    }

    /// `null` once the daemon has closed.
    pub fn reply(&mut self) -> Value {
        let mut line = String::new();
        match self.replies.read_line(&mut line) {
            Ok(1..) if line.ends_with('\n') => serde_json::from_str(&line).unwrap(),
            Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => {
                panic!("the daemon did not answer")
            }
            _ => Value::Null,
        }
    }

    pub fn ask(&mut self, line: Value) -> Value {
        self.send(&format!("{line}\n"));
        self.reply()
    }

    /// Returns the count to resume from.
    #[track_caller]
    pub fn greet(&mut self, producer: &str) -> u64 {
        let reply = self.ask(json!({ "producer": producer }));
        reply["next"].as_u64().unwrap_or_else(|| panic!("{reply}"))
    }

    #[track_caller]
    pub fn wait_for_ack(&mut self, count: u64) {
        while self.reply().as_object().expect("the daemon closed").get("ack") != Some(&count.into())
        {
        }
    }

    /// Sends, closes our side, and returns every reply.
    pub fn exchange(mut self, text: &str) -> Vec<Value> {
        let mut socket = self.socket.try_clone().unwrap();
        std::thread::scope(|scope| {
            // The daemon may rightly hang up first.
            scope.spawn(move || {
                socket
                    .write_all(text.as_bytes())
                    .and_then(|()| socket.shutdown(Shutdown::Write))
                    .ok()
            });
            std::iter::from_fn(|| Some(self.reply()).filter(|reply| !reply.is_null())).collect()
        })
    }
}

/// Returns the status, and the whole answer with its headers. Each of `headers` ends in CR LF.
pub fn http(address: &str, request: &str, headers: &str, body: &[u8]) -> (u16, String) {
    let mut socket = Wire::connect(address).socket;
    let host =
        if headers.contains("Host:") { String::new() } else { format!("Host: {address}\r\n") };
    let head =
        format!("{request} HTTP/1.0\r\n{host}{headers}Content-Length: {}\r\n\r\n", body.len());
    socket.write_all(&[head.as_bytes(), body].concat()).unwrap();
    let mut answer = Vec::new();
    socket.read_to_end(&mut answer).unwrap();
    let answer = String::from_utf8_lossy(&answer).into_owned();
    (answer[9..12].parse().unwrap(), answer)
}
