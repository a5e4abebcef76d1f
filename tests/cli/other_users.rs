//! With no token, other users of the machine get what the files would give them, and no more.

use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use rustix::process::Signal;

use crate::harness::*;

#[derive(Clone, Copy)]
struct User {
    uid: u32,
    gid: u32,
}

const ROOT: User = User { uid: 0, gid: 0 };
/// The users 1 and 2 are on every system, each with the group of the same number.
const SERVICE: User = User { uid: 54321, gid: 1 };
const MEMBER: User = User { uid: 1, gid: 1 };
const OUTSIDER: User = User { uid: 2, gid: 2 };
const NUMBER: &str = "021555";
const LOOPBACK: &str = "--tcp 127.0.0.1:0 --http 127.0.0.1:0";

/// A scratch folder that every user can enter, with a binary that they can run.
struct Machine(Scratch);

impl Machine {
    fn new() -> Self {
        let machine = Self(Scratch::new());
        machine.0.shell(&format!("chmod 777 . && install -m 755 {BINARY} callbook")).exits(0);
        machine
    }

    fn command(&self, user: User, line: &str) -> Command {
        let mut command = self.0.program("/bin/bash");
        command.args(["-c", line]).env("PATH", "/usr/bin:/bin").uid(user.uid).gid(user.gid);
        command
    }

    fn run(&self, user: User, line: &str) -> Run {
        Run::of(&mut self.command(user, line), b"")
    }

    fn curl(&self, user: User, args: &str) -> Run {
        self.run(user, &format!("curl -q -g -s -i --noproxy '*' {args}"))
    }

    /// Starts the daemon as `SERVICE`.
    fn serve(&self, config: &str, addresses: &str) -> Daemon {
        self.0.write("c.toml", config);
        self.set_mode("c.toml", 0o644);
        let line = format!("exec ./callbook serve --config c.toml --data-dir data {addresses}");
        let mut process = Running::start(&self.0, &mut self.command(SERVICE, &line));
        process.wait_for("ready:");
        Daemon { tcp: process.word_after("tcp="), http: process.word_after("http="), process }
    }

    /// The same, with one record and one rejection that hold `NUMBER`.
    fn serve_records(&self, config: &str) -> Daemon {
        let daemon = self.serve(config, LOOPBACK);
        let good = format!(r#"{{"at":[1772356502,0],"event":"E","fields":{{"A":"{NUMBER}"}}}}"#);
        let bad = format!(r#"{{"at":[1772356502,0],"event":"{NUMBER}"}}"#);
        daemon.store(&format!("{good}\n{bad}\n"));
        self.0.run("rotate --data-dir data").exits(0);
        daemon
    }

    fn set_mode(&self, name: &str, mode: u32) {
        std::fs::set_permissions(self.0.path(name), Permissions::from_mode(mode)).unwrap();
    }

    #[track_caller]
    fn may_read_and_steer(&self, user: User, daemon: &Daemon) {
        self.curl(user, &format!("{}/download?view=records", daemon.http)).prints(NUMBER);
        for way in [format!("--to {}", daemon.tcp), format!("--http {}", daemon.http)] {
            self.run(user, &format!("./callbook status {way}")).exits(0).prints(NUMBER);
            self.run(user, &format!("./callbook level {way} A INFO")).exits(0);
            self.run(user, &format!("./callbook rotate {way}")).exits(0);
        }
    }

    #[track_caller]
    fn may_neither_read_nor_steer(&self, user: User, daemon: &Daemon) {
        for path in ["/", "/download?view=records", "/call/1", "/health", "/live"] {
            self.curl(user, &format!("{}{path}", daemon.http)).prints("403 Forbidden");
        }
        self.may_not_steer(user, &format!("--to {}", daemon.tcp));
        self.may_not_steer(user, &format!("--http {}", daemon.http));
    }

    #[track_caller]
    fn may_not_steer(&self, user: User, way: &str) {
        for command in ["rotate", "level B ERROR"] {
            self.run(user, &format!("./callbook {command} {way}"))
                .exits(2)
                .says(&format!("user {} may not steer", user.uid))
                .says("[listen] local_access = \"any\"")
                .says("A proxy needs a token");
        }
    }
}

#[test]
#[ignore = "needs root"]
fn reading_and_steering_are_for_root_and_the_daemons_own_user() {
    let machine = Machine::new();
    let daemon = machine.serve_records("");
    machine.may_read_and_steer(ROOT, &daemon);
    machine.may_read_and_steer(SERVICE, &daemon);
    machine.may_neither_read_nor_steer(MEMBER, &daemon);
    machine.may_neither_read_nor_steer(OUTSIDER, &daemon);
    assert!(!machine.0.run("level --data-dir data").exits(0).out.contains("ERROR"));
    assert!(daemon.stop().contains("user 1 may not read the records"));
}

#[test]
#[ignore = "needs root"]
fn anyone_may_send_and_monitor_but_sees_no_record_text() {
    let machine = Machine::new();
    let daemon = machine.serve_records("");
    let Daemon { tcp, http, .. } = &daemon;
    let message = message(0).replace('\n', "");
    machine.run(OUTSIDER, &format!("echo '{message}' | ./callbook send --to {tcp}")).exits(0);
    machine.curl(OUTSIDER, &format!("-d '{message}' {http}/v1/records")).prints("\"accepted\":1");
    for run in [
        machine.curl(OUTSIDER, &format!("{http}/healthz")).prints("200 OK"),
        machine.curl(OUTSIDER, &format!("{http}/metrics")).prints("callbook_storing 1"),
        machine.curl(OUTSIDER, &format!("{http}/v1/status")).prints("\"rejected\":1"),
        machine.run(OUTSIDER, &format!("./callbook status --to {tcp}")).prints("1 rejected"),
        machine.run(OUTSIDER, &format!("./callbook status --http {http}")).prints("1 rejected"),
    ] {
        assert!(!run.out.contains(&format!("`{NUMBER}`")), "{}", run.out);
        assert!(!run.out.contains("producer p"), "{}", run.out);
    }
}

#[test]
#[ignore = "needs root"]
fn group_access_lets_the_group_in() {
    let machine = Machine::new();
    let daemon = machine.serve_records("group_access = true");
    machine.may_read_and_steer(MEMBER, &daemon);
    machine.may_neither_read_nor_steer(OUTSIDER, &daemon);

    // As systemd's SupplementaryGroups= gives it, which the user database does not show.
    let in_group = "setpriv --reuid 2 --regid 2 --groups 1";
    machine.run(ROOT, &format!("{in_group} ./callbook rotate --to data/callbook.sock")).exits(0);
    // An operator may open the socket to every sender.
    machine.set_mode("data", 0o751);
    machine.set_mode("data/callbook.sock", 0o777);
    machine.may_not_steer(OUTSIDER, "--to data/callbook.sock");
    let status = machine.run(OUTSIDER, "./callbook status --to data/callbook.sock").exits(0);
    assert!(!status.out.contains(&format!("`{NUMBER}`")), "{}", status.out);
    machine.run(MEMBER, "./callbook rotate --to data/callbook.sock").exits(0);
}

#[test]
#[ignore = "needs root"]
fn local_access_any_or_a_token_lets_anyone_in() {
    let machine = Machine::new();
    let daemon = machine.serve_records("listen.local_access = 'any'");
    machine.may_read_and_steer(OUTSIDER, &daemon);
    daemon.stop();

    machine.0.write("token", "s3cret");
    machine.set_mode("token", 0o644);
    let daemon = machine.serve("listen.token_file = 'token'", LOOPBACK);
    let download = format!("{}/download?view=records", daemon.http);
    machine.curl(OUTSIDER, &format!("-H 'Authorization: Bearer s3cret' {download}")).prints(NUMBER);
    let rotate = format!("./callbook rotate --token-file token --to {}", daemon.tcp);
    machine.run(OUTSIDER, &rotate).exits(0);
}

#[test]
#[ignore = "needs root"]
fn the_user_is_found_whatever_the_kind_of_address() {
    let machine = Machine::new();
    for (listen, connect) in [
        ("[::1]", "[::1]"),
        ("127.0.0.1", "[::ffff:127.0.0.1]"),
        ("[::ffff:127.0.0.1]", "127.0.0.1"),
        ("127.0.0.2", "--interface 127.0.0.3 127.0.0.2"),
    ] {
        let addresses = format!("--tcp off --http '{listen}:0'");
        let daemon = machine.serve("listen.insecure = true", &addresses);
        let port = daemon.http.rsplit(':').next().unwrap();
        let page = format!("{connect}:{port}/style.css");
        machine.curl(OUTSIDER, &page).prints("403 Forbidden").prints("user 2 may not read");
        machine.curl(SERVICE, &page).prints("200 OK");
        daemon.stop();
    }
}

/// The kernel lists a socket that its program has closed as root's.
#[test]
#[ignore = "needs root"]
fn a_peer_that_has_gone_is_not_taken_for_root() {
    let machine = Machine::new();
    let mut daemon = machine.serve("", LOOPBACK);
    daemon.process.signal(Signal::STOP);
    let command = r#"{"command":"level","component":"A","level":"ERROR"}"#;
    let port = daemon.tcp.replace(':', "/");
    machine.run(OUTSIDER, &format!("echo '{command}' >/dev/tcp/{port}")).exits(0);
    daemon.process.signal(Signal::CONT);
    daemon.process.wait_for("an unknown user may not steer");
    assert!(!machine.0.run("level --data-dir data").exits(0).out.contains("ERROR"));
}

#[test]
#[ignore = "needs root"]
fn insecure_still_serves_other_machines() {
    let machine = Machine::new();
    // Two networks of the test's own, joined to each other and to nothing else.
    let script = r#"
        set -e
        trap 'kill $daemon $far' EXIT
        unshare --net sleep 600 & far=$!
        while [ "$(readlink /proc/$far/ns/net)" = "$(readlink /proc/$$/ns/net)" ]; do sleep 0.1; done
        ip link add name near type veth peer name far netns $far
        ip address add 10.0.0.1/24 dev near
        ip link set near up
        ip link set lo up
        nsenter -t $far -n sh -c 'ip address add 10.0.0.2/24 dev far && ip link set far up'
        echo 'listen.insecure = true' >c.toml
        ./callbook serve --config c.toml --tcp 10.0.0.1:7460 --http 10.0.0.1:7461 2>log & daemon=$!
        until grep -q ready: log; do kill -0 $daemon; sleep 0.1; done
        get="curl -q -s -o /dev/null -w %{http_code} --noproxy 10.0.0.1 10.0.0.1:7461/"
        outsider="setpriv --reuid 2 --regid 2 --clear-groups"
        echo "far $(nsenter -t $far -n $outsider $get), near $($outsider $get)"
        nsenter -t $far -n $outsider ./callbook rotate --to 10.0.0.1:7460
    "#;
    machine.0.write("script", script);
    machine.0.shell("unshare --net bash script").exits(0).prints("far 200, near 403");
}

#[test]
#[ignore = "needs root"]
fn the_page_of_ui_is_as_open_as_its_files() {
    let machine = Machine::new();
    let file = edr_file(&format!("{STAMP}<0>E|A={NUMBER}\n"));
    machine.0.write("above/files/a.edr", &file);
    machine.0.write("above/files/b.edr", &file);
    machine.run(ROOT, "chmod -R a+rX above && chgrp -R 1 above").exits(0);
    let (_ui, address) = crate::web::start_ui(&machine.0, "above/files");
    let download = format!("{address}/download?view=records");
    machine.curl(OUTSIDER, &download).prints(NUMBER);

    for (name, for_group, for_all) in [("above/files/b.edr", 0o640, 0o644), ("above", 0o750, 0o755)]
    {
        machine.set_mode(name, for_group);
        machine.curl(OUTSIDER, &download).prints("403 Forbidden").prints("--local-access any");
        machine.curl(MEMBER, &download).prints(NUMBER);
        machine.set_mode(name, 0o700);
        machine.curl(MEMBER, &download).prints("403 Forbidden");
        machine.set_mode(name, for_all);
    }

    machine.set_mode("above", 0o700);
    let (_ui, address) = crate::web::start_ui(&machine.0, "--local-access any above/files");
    machine.curl(OUTSIDER, &format!("{address}/download?view=records")).prints(NUMBER);
}
