//! Tokens, TLS, other web sites, and other users of the machine.

use std::os::unix::fs::PermissionsExt;

use rustix::process::Signal;
use serde_json::json;

use crate::harness::*;

const TOKEN: &str = "[listen]\ntoken_file = 'token'\n";

#[test]
fn without_the_token_nothing_is_stored_or_shown() {
    let scratch = Scratch::new();
    scratch.write("token", "\u{FEFF}s3cret\r\n");
    let daemon = Daemon::start(&scratch, TOKEN);
    for first in [
        message(0),
        "{\"producer\":\"p\"}\n".into(),
        "{\"token\":\"s3cre\"}\n".into(),
        "{\"command\":\"status\"}\n".into(),
        "x".repeat(5000),
    ] {
        assert_eq!(daemon.connect().exchange(&(first + &message(0)))[0]["code"], "unauthorized");
    }
    assert!(daemon.connect().exchange(message(0).trim_end()).is_empty());
    assert!(
        daemon.connect().exchange(&format!("{{\"token\":\"s3cret\"}}\n{}", message(1))).is_empty()
    );
    assert_eq!(daemon.connect().ask(json!({"token": "s3cret", "producer": "p"}))["next"], 0);
    for path in [
        "/",
        "/metrics",
        "/v1/status",
        "/health",
        "/live",
        "/download",
        "/call/1",
        "/style.css",
        "/nowhere",
    ] {
        assert_eq!(daemon.get(path).0, 401, "{path}");
    }
    assert_eq!(
        (daemon.get("/healthz").0, daemon.post("Authorization: Bearer wrong\r\n", &message(0)).0),
        (200, 401)
    );
    assert_eq!(daemon.post("Authorization: Bearer s3cret\r\n", &message(2)).0, 200);
    scratch.pipe("send --to data/callbook.sock", message(0)).exits(2).says("--token-file");
    scratch.write("wrong", "s3cre");
    scratch.run("status --data-dir data --token-file wrong").exits(2).says("not the daemon's");
    Run::of(
        scratch.command("send --to data/callbook.sock").env("CALLBOOK_TOKEN", "s3cret"),
        message(3).as_bytes(),
    )
    .exits(0);
    assert!(!daemon.stop().contains("s3cre"));
    assert_eq!(
        (scratch.sealed("data/edr"), scratch.files("data/rejected", "").len()),
        (range(1..4), 0)
    );
}

#[test]
fn a_browser_gives_the_token_once_and_may_then_only_read() {
    let scratch = Scratch::new();
    scratch.write("token", "s3cret");
    let daemon = Daemon::start(&scratch, TOKEN);
    let form = "Accept: text/html\r\nContent-Type: application/x-www-form-urlencoded\r\n";
    assert!(http(&daemon.http, "GET /?q=1", form, b"").1.contains("type=\"password\""));
    assert!(
        http(&daemon.http, "POST /?q=1", form, b"token=wrong").1.contains("That is not the token")
    );
    let (status, answer) =
        http(&daemon.http, "POST //elsewhere.example/?q=1", form, b"token=s3cret");
    assert!(
        status == 303
            && answer.contains("location: /elsewhere.example/?q=1\r\n")
            && answer.contains("HttpOnly")
            && !answer.contains("s3cret"),
        "{answer}"
    );
    let cookie = format!(
        "Cookie: {}\r\n",
        answer.split_once("set-cookie: ").unwrap().1.split(';').next().unwrap()
    );
    assert_eq!(
        (http(&daemon.http, "GET /", &cookie, b"").0, daemon.post(&cookie, &message(0)).0),
        (200, 401)
    );
}

#[test]
fn other_web_sites_can_neither_post_nor_read() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "[listen]\nallowed_hosts = ['edr.example']");
    for headers in [
        "Origin: http://other.example\r\n",
        "Origin: null\r\n",
        "Host: rebound.example\r\n",
        "Sec-Fetch-Site: cross-site\r\nSec-Fetch-Mode: no-cors\r\n",
    ] {
        assert_eq!(
            (daemon.post(headers, &message(0)).0, http(&daemon.http, "GET /", headers, b"").0),
            (403, 403),
            "{headers}"
        );
    }
    let link =
        "Sec-Fetch-Site: cross-site\r\nSec-Fetch-Mode: navigate\r\nSec-Fetch-Dest: document\r\n";
    assert_eq!(
        (daemon.post(link, &message(0)).0, http(&daemon.http, "GET /", link, b"").0),
        (403, 200)
    );
    for headers in [
        "Host: localhost:1\r\nOrigin: http://localhost:1\r\n",
        "Host: [::1]\r\n",
        "Host: edr.example\r\n",
    ] {
        assert_eq!(daemon.post(headers, &message(1)).0, 200, "{headers}");
    }
    assert_eq!(daemon.status()["messages"]["edrs"], 3);
}

pub fn write_certificate(scratch: &Scratch, name: &str) {
    let (key, mut params) = (
        rcgen::KeyPair::generate().unwrap(),
        rcgen::CertificateParams::new(["127.0.0.1".to_owned()]).unwrap(),
    );
    // As `openssl req -x509` makes them.
    params.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
    scratch.write(&format!("{name}.pem"), params.self_signed(&key).unwrap().pem());
    scratch.write(&format!("{name}.key"), key.serialize_pem());
}

#[test]
fn every_command_can_use_tls_and_checks_the_certificate() {
    let scratch = Scratch::new();
    scratch.write("token", "s3cret");
    ["ours", "other"].iter().for_each(|name| write_certificate(&scratch, name));
    let daemon =
        Daemon::start(&scratch, &format!("{TOKEN}tls_cert = 'ours.pem'\ntls_key = 'ours.key'"));
    let (tcp, http) = (
        format!("--token-file token --to {}", daemon.tcp),
        format!("--token-file token --http {}", daemon.http),
    );
    scratch.pipe(&format!("send {tcp} --tls-ca ours.pem"), messages(0..50_000)).exits(0);
    scratch.run(&format!("status {http} --tls-ca ours.pem")).exits(0).prints("50,000 EDRs");
    scratch.run(&format!("level {tcp} --tls-ca ours.pem A INFO")).exits(0);
    scratch.run("rotate --config data.toml --data-dir data").exits(0).prints("_1.edr");
    scratch
        .pipe(&format!("send {tcp} --tls-ca other.pem"), message(0))
        .exits(2)
        .says("certificate");
    scratch.run(&format!("status {http} --tls-ca other.pem")).exits(2).says("certificate");
    scratch.pipe(&format!("send {tcp}"), message(0)).exits(2).says("speaks TLS");
    daemon.stop();
    assert!(scratch.sealed("data/edr") == range(0..50_000));
}

#[test]
fn an_address_beyond_loopback_needs_protection() {
    let scratch = Scratch::new();
    scratch.write("token", "s3cret");
    write_certificate(&scratch, "ours");
    for (config, code) in [
        (String::new(), 2),
        (TOKEN.to_owned(), 2),
        (format!("{TOKEN}tls_cert = 'ours.pem'\ntls_key = 'ours.key'"), 0),
        ("listen.insecure = true".to_owned(), 0),
    ] {
        scratch.write("c.toml", config);
        for flag in ["--tcp", "--http"] {
            assert_eq!(
                scratch
                    .run(&format!("serve --check --config c.toml {flag} 0.0.0.0:0"))
                    .exits(code)
                    .err
                    .contains("needs a token and TLS"),
                code == 2
            );
        }
    }
    scratch.run("ui --http 0.0.0.0:0 .").exits(2).says("needs a token and TLS");
}

#[test]
fn everything_that_the_daemon_makes_is_closed_to_other_users() {
    for (config, closed) in [("", 0o077), ("group_access = true", 0o007)] {
        let scratch = Scratch::new();
        let daemon = Daemon::start(&scratch, config);
        daemon.store(&(std::fs::read_to_string(EXAMPLE).unwrap() + "bad\n"));
        scratch.run("rotate --data-dir data").exits(0);
        eventually("the logs are written", || {
            !scratch.files("data/rejected", "").is_empty()
                && !scratch.files("data/log", ".out").is_empty()
        });
        for file in scratch.files("data", "") {
            for (path, metadata) in file
                .ancestors()
                .take_while(|path| *path != scratch.path(""))
                .filter_map(|path| Some((path, path.metadata().ok()?)))
            {
                let mode = metadata.permissions().mode();
                assert!(
                    mode & closed == 0 && (closed == 0o077 || mode & 0o040 != 0),
                    "{} is {mode:o}",
                    path.display()
                );
            }
        }
    }
}

#[test]
fn a_late_greeting_is_told_to_connect_again() {
    let scratch = Scratch::new();
    scratch.write("token", "s3cret");
    let daemon = Daemon::start(&scratch, TOKEN);
    let mut silent = daemon.connect();
    let mut halfway = daemon.connect();
    halfway.send("{\"producer\":\"p\",\"token\":\"s3");
    assert_eq!(silent.reply()["code"], "idle");
    assert_eq!(halfway.reply()["code"], "idle");
    assert!(!daemon.stop().contains("refused"));
    assert!(scratch.files("data/rejected", "").is_empty());
}

#[test]
fn refused_tokens_are_logged_but_cannot_flood_the_log() {
    let scratch = Scratch::new();
    scratch.write("token", "s3cret");
    let daemon = Daemon::start(&scratch, TOKEN);
    for _ in 0..50 {
        assert_eq!(daemon.connect().ask(json!({"token": "guess"}))["code"], "unauthorized");
        assert_eq!(daemon.post("Authorization: Bearer guess\r\n", &message(0)).0, 401);
        assert_eq!(daemon.post("", &message(0)).0, 401);
    }
    let log = daemon.stop();
    assert!(log.contains("refused tcp 127.0.0.1:") && log.contains("a wrong token"), "{log}");
    assert!(log.contains("refused http 127.0.0.1:") && log.contains("no token"), "{log}");
    assert!(log.matches("refused").count() < 10 && !log.contains("guess"), "{log}");
}

/// Sends SIGHUP, and waits for the log to say once more whether it was "reloaded" or "not reloaded".
fn reload(process: &Running) {
    let before = process.log().matches("reloaded").count();
    process.signal(Signal::HUP);
    eventually("the reload is logged", || process.log().matches("reloaded").count() > before);
}

#[test]
fn a_reload_takes_a_new_token_and_ends_the_cookies_of_the_old_one() {
    let scratch = Scratch::new();
    scratch.write("token", "first");
    let daemon = Daemon::start(&scratch, TOKEN);
    let (ui, ui_address) = crate::web::start_ui(&scratch, "--token-file token data");
    let mut producer = daemon.connect();
    assert_eq!(producer.ask(json!({"token": "first", "producer": "p"}))["next"], 0);

    for (process, address) in [(&daemon.process, &daemon.http), (&ui, &ui_address)] {
        let status_with = |header: &str| http(address, "GET /style.css", header, b"").0;
        let form = "Accept: text/html\r\nContent-Type: application/x-www-form-urlencoded\r\n";
        let (_, answer) = http(address, "POST /", form, b"token=first");
        let cookie = answer.split_once("set-cookie: ").unwrap().1.split(';').next().unwrap();
        let cookie = format!("Cookie: {cookie}\r\n");
        for unchanged_or_bad in ["first", ""] {
            scratch.write("token", unchanged_or_bad);
            reload(process);
            assert_eq!(status_with("Authorization: Bearer first\r\n"), 200);
            assert_eq!(status_with(&cookie), 200);
        }
        scratch.write("token", "second");
        reload(process);
        assert_eq!(status_with("Authorization: Bearer second\r\n"), 200);
        assert_eq!(status_with("Authorization: Bearer first\r\n"), 401);
        assert_eq!(status_with(&cookie), 401);
    }
    assert_eq!(daemon.connect().ask(json!({"token": "first"}))["code"], "unauthorized");
    assert_eq!(producer.exchange(&message(0))[0]["ack"], 1);

    scratch.write("data.toml", "");
    reload(&daemon.process);
    assert!(daemon.process.log().contains("changes to [listen] need a restart"));
    assert_eq!(daemon.get("/metrics").0, 401);
}

#[test]
fn a_reload_takes_a_new_certificate_and_a_bad_one_changes_nothing() {
    let scratch = Scratch::new();
    scratch.write("token", "first");
    scratch.write("first-token", "first");
    write_certificate(&scratch, "ours");
    write_certificate(&scratch, "new");
    scratch.write("old.pem", scratch.read("ours.pem"));
    let config = format!("{TOKEN}tls_cert = 'ours.pem'\ntls_key = 'ours.key'");
    let daemon = Daemon::start(&scratch, &config);
    let ways = [format!("--to {}", daemon.tcp), format!("--http {}", daemon.http)];

    // The certificate is new and its key is not, so the token must not change either.
    scratch.write("ours.pem", scratch.read("new.pem"));
    scratch.write("token", "second");
    reload(&daemon.process);
    assert!(daemon.process.log().contains("nothing has changed: cannot use"));
    for way in &ways {
        scratch.run(&format!("status {way} --token-file first-token --tls-ca old.pem")).exits(0);
    }
    scratch.write("ours.key", scratch.read("new.key"));
    reload(&daemon.process);
    for way in &ways {
        scratch.run(&format!("status {way} --token-file token --tls-ca new.pem")).exits(0);
        scratch.run(&format!("status {way} --token-file token --tls-ca old.pem")).exits(2);
    }
}
