//! Which refusals a sender resumes after. The test stands between it and the real daemon.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::thread;

use callbook_client::Client;
use serde_json::{Value, json};

use crate::harness::*;

/// A port for the sender. The test decides what becomes of each connection to it.
pub struct Network {
    listener: TcpListener,
    pub address: String,
}

impl Network {
    pub fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let address = listener.local_addr().unwrap().to_string();
        Self { listener, address }
    }

    pub fn try_accept(&self) -> Option<TcpStream> {
        let (sender, _) = self.listener.accept().ok()?;
        sender.set_read_timeout(Some(PATIENCE)).unwrap();
        Some(sender)
    }

    #[track_caller]
    pub fn accept(&self) -> TcpStream {
        let mut sender = None;
        eventually("the sender connects", || {
            sender = self.try_accept();
            sender.is_some()
        });
        sender.unwrap()
    }

    /// Breaks the next connection, and keeps its greeting from the daemon.
    fn hold_greeting(&self) -> Value {
        read_greeting(&self.accept())
    }

    /// Joins the next connection to the daemon.
    #[track_caller]
    fn let_through(&self, daemon: &Daemon) {
        let sender = self.accept();
        let daemon = TcpStream::connect(&daemon.tcp).unwrap();
        relay(sender.try_clone().unwrap(), daemon.try_clone().unwrap());
        relay(daemon, sender);
    }
}

pub fn read_greeting(sender: &TcpStream) -> Value {
    let mut line = String::new();
    BufReader::new(sender).read_line(&mut line).unwrap();
    serde_json::from_str(&line).unwrap()
}

fn relay(mut from: TcpStream, mut to: TcpStream) {
    thread::spawn(move || {
        // Either end may rightly hang up.
        io::copy(&mut from, &mut to).ok();
        to.shutdown(Shutdown::Write).ok();
    });
}

#[track_caller]
fn store(client: &Client, number: u64) {
    client.log_json(message(number).trim_end()).unwrap();
    client.flush(PATIENCE).unwrap();
}

/// In a partition, a greeting that the sender has given up on stays in the network.
#[test]
fn the_client_resumes_after_each_of_its_own_stale_greetings() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    let network = Network::new();
    let client = Client::builder(&network.address).start().unwrap();
    let stale_greetings = [network.hold_greeting(), network.hold_greeting()];
    network.let_through(&daemon);
    store(&client, 0);

    for (number, greeting) in (1..).zip(stale_greetings) {
        assert_eq!(daemon.connect().ask(greeting), json!({ "next": number }));
        network.let_through(&daemon);
        store(&client, number);
    }
    client.close(PATIENCE).unwrap();
    daemon.stop();
    assert_eq!(scratch.sealed("data/edr"), range(0..3));
}

#[test]
fn send_resumes_after_its_own_stale_greeting_and_yields_to_another_sender() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    let network = Network::new();
    let command = format!("send --to {} --timeout 60", network.address);
    let mut send = Running::start(&scratch, &mut scratch.command(&command));
    let mut input = send.child.stdin.take().unwrap();
    let greeting = network.hold_greeting();
    network.let_through(&daemon);
    input.write_all(message(0).as_bytes()).unwrap();
    eventually("the first is stored", || daemon.status()["messages"]["edrs"] == 1);

    assert_eq!(daemon.connect().ask(greeting.clone()), json!({ "next": 1 }));
    network.let_through(&daemon);
    input.write_all(message(1).as_bytes()).unwrap();
    eventually("the second is stored", || daemon.status()["messages"]["edrs"] == 2);

    // It has no greeting left on the way, so this one must be someone else's.
    let mut rival = daemon.connect();
    assert_eq!(rival.ask(greeting), json!({ "next": 2 }));
    assert_eq!(send.exit_code(), Some(2));
    assert!(send.log().contains("taken over this producer id"), "{}", send.log());
    rival.send(&message(2));
    rival.wait_for_ack(3);
    daemon.stop();
    assert_eq!(scratch.sealed("data/edr"), range(0..3));
}

#[test]
fn a_late_greeting_is_tried_again_and_a_wrong_token_is_not() {
    let scratch = Scratch::new();
    scratch.write("token", "s3cret");
    let daemon = Daemon::start(&scratch, "[listen]\ntoken_file = 'token'");
    let network = Network::new();
    let client = Client::builder(&network.address).token("s3cret").start().unwrap();
    // The first releases called lateness `unauthorized`.
    for code in ["unauthorized", "idle"] {
        let mut sender = network.accept();
        read_greeting(&sender);
        let refusal = json!({ "error": "no token came within 10 s", "code": code });
        sender.write_all(format!("{refusal}\n").as_bytes()).unwrap();
    }
    network.let_through(&daemon);
    store(&client, 0);

    let stranger = Client::builder(&daemon.tcp).token("guess").start().unwrap();
    eventually("the wrong token ends it", || {
        matches!(stranger.log_json("{}"), Err(callbook_client::Error::Closed(_)))
    });
    daemon.stop();
    assert_eq!(scratch.sealed("data/edr"), [0]);
}

#[test]
fn a_handler_that_panics_closes_the_client_with_the_cause() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    let builder = Client::builder(&daemon.tcp).on_rejection(|_| panic!("on purpose"));
    let client = builder.start().unwrap();
    client.log_json("{\"at\":1}").unwrap();
    let error = client.flush(PATIENCE).unwrap_err();
    assert!(error.to_string().contains("thread panicked"), "{error}");
    assert!(client.log_json(message(0).trim_end()).is_err());
}
