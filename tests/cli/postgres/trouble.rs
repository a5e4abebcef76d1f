//! Restores, clones, missing rights, refusals and retention.

use super::*;

fn back_up(server: &Server) {
    server.control("stop", &[]).exits(0);
    server.shell("cp -a data backup");
    server.control("start", &[]).exits(0);
}

fn restore(server: &Server) {
    server.control("stop", &[]).exits(0);
    server.shell("rm -r data && cp -a backup data");
    server.control("start", &[]).exits(0);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_restored_database_gets_again_what_the_journal_has_and_the_rest_is_reported() {
    let scratch = Scratch::new();
    let server = Server::new();
    let daemon = Daemon::start(&scratch, &server.config());
    daemon.store(&messages(0..10));
    wait_until_loaded(&daemon);
    back_up(&server);
    daemon.store(&messages(10..20));
    wait_until_loaded(&daemon);
    restore(&server);
    wait_for_warning(&daemon, "The journal still has them all");
    wait_until_loaded(&daemon);
    assert_eq!(server.numbers(), range(0..20));
    // A stop clears the journal away.
    daemon.stop();

    restore(&server);
    let daemon = Daemon::start(&scratch, &server.config());
    daemon.store(&messages(20..30));
    wait_for_warning(&daemon, "callbook_gap");
    wait_until_loaded(&daemon);
    assert_eq!(server.numbers(), [range(0..10), range(20..30)].concat());
    assert_eq!(server.ask("SELECT loaded_after < loaded_before FROM callbook_gap"), "t");
    daemon.stop();
    let daemon = Daemon::start(&scratch, &server.config());
    wait_for_warning(&daemon, "callbook_gap");
    scratch.run("status --data-dir data").exits(1);
    assert!(daemon.get("/metrics").1.contains("\ncallbook_postgres_gaps 1\n"));

    scratch.write("refill.toml", format!("{NO_FILES}{}schema = 'refill'", server.config()));
    scratch.run("record --config refill.toml --data-dir refill data/edr").exits(0);
    let manual = include_str!("../../../docs/postgres.md");
    let refill = manual.split("```sql\n").find(|block| block.starts_with("BEGIN")).unwrap();
    server.ask(refill.split("```").next().unwrap());
    assert_eq!(server.numbers(), range(0..30));
    server.ask("DELETE FROM callbook_gap");
    eventually("the warning has gone", || daemon.status()["warnings"] == json!([]));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn clones_load_their_common_backlog_once() {
    let scratch = Scratch::new();
    let server = Server::new();
    let original = Daemon::start_in(&scratch, "one", &server.config());
    original.store(&messages(0..10));
    wait_until_loaded(&original);
    server.control("stop", &[]).exits(0);
    original.store(&messages(10..100));
    drop(original);
    scratch.shell("cp -a one two").exits(0);
    server.control("start", &[]).exits(0);

    let clones = ["one", "two"].map(|name| Daemon::start_in(&scratch, name, &server.config()));
    clones[0].store(&messages(100..200));
    clones[1].store(&messages(200..300));
    clones.iter().for_each(wait_until_loaded);
    assert_eq!(server.numbers(), range(0..300));
    wait_for_warning(&clones[1], "postgres: this data folder is a copy");
    assert_eq!(clones[0].status()["warnings"], json!([]));
}

/// The test plays the copy of the running machine, by moving its count.
#[test]
#[ignore = "needs PostgreSQL"]
fn a_copy_of_a_running_machine_hides_no_record() {
    let scratch = Scratch::new();
    let server = Server::new();
    let daemon = Daemon::start(&scratch, &server.config());
    daemon.store(&messages(0..10));
    wait_until_loaded(&daemon);
    server.ask("UPDATE callbook_origin SET count = count + 100000, checksum = 1");
    daemon.store(&messages(10..20));
    wait_for_warning(&daemon, "cloned or reverted with its memory");
    wait_until_loaded(&daemon);
    assert_eq!(server.numbers(), range(0..20));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_missing_right_stalls_only_this_output_until_it_is_given() {
    let scratch = Scratch::new();
    let server = Server::new();
    server.ask("ALTER DATABASE reporting OWNER TO admin");
    let daemon = Daemon::start(&scratch, &server.config());
    daemon.store(&messages(0..10));
    wait_for_fault(&daemon, "permission denied for database reporting");
    scratch.run("rotate --data-dir data").exits(0);
    assert_eq!(scratch.sealed("data/edr"), range(0..10));
    server.ask("CREATE SCHEMA callbook AUTHORIZATION callbook");
    wait_until_loaded(&daemon);

    server.ask("REVOKE INSERT ON call FROM callbook");
    daemon.store(&format!("{STAMP}<7>E|N=10\n"));
    wait_for_fault(&daemon, "permission denied for table call");
    server.ask("GRANT INSERT ON call TO callbook");
    eventually("it has healed", || daemon.status()["outputs"]["postgres"]["error"].is_null());
    assert_eq!((server.numbers(), server.ask("SELECT call FROM call")), (range(0..11), "7".into()));

    daemon.stop();
    server.ask("UPDATE callbook_version SET version = 99");
    wait_for_fault(&Daemon::start(&scratch, &server.config()), "a later Callbook");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_record_that_the_server_refuses_is_kept_and_holds_up_no_other() {
    let scratch = Scratch::new();
    let server = Server::new();
    let config = format!("{NO_FILES}{}", server.config());
    record(&scratch, &config, message(0)).exits(0);
    server.ask(
        "ALTER TABLE edr ADD CONSTRAINT ours CHECK (fields ->> 'N' NOT IN ('77', '78', '4999'))",
    );
    record(&scratch, &config, messages(1..5000)).exits(1).says("some records were not loaded");
    assert!(server.numbers() == [range(0..77), range(79..4999)].concat());
    let kept = scratch.read("data/rejected/undelivered_0.txt");
    assert_eq!(kept.matches("violates check constraint \"ours\"").count(), 3, "{kept}");
    scratch.run("record --data-dir again data/rejected/undelivered_0.txt").exits(0);
    assert_eq!(scratch.sealed("again/edr"), [77, 78, 4999]);
}

fn edr_of_days_ago(days: i64) -> String {
    let time_ms = jiff::Timestamp::now().as_millisecond() - days * 86_400_000;
    let stamp = String::from_utf8(callbook_format::time::dashed(time_ms).to_vec()).unwrap();
    format!("{stamp}<h~A~1~{days:08x}>E|N={days}\n")
}

#[test]
#[ignore = "needs PostgreSQL"]
fn retention_drops_only_our_old_partitions() {
    let scratch = Scratch::new();
    let server = Server::new();
    let old: String = [0, 5, 20, 30, 40].map(edr_of_days_ago).concat();
    record(&scratch, &server.config(), old + "1970-01-01 00:00:00.000<0>E|N=99\n").exits(0);
    let name_of = |days: u64| {
        server.ask(&format!("SELECT tableoid::regclass FROM edr WHERE fields ->> 'N' = '{days}'"))
    };
    let (detached, theirs) = (name_of(30), name_of(40));
    server.ask(&format!(
        "ALTER TABLE edr DETACH PARTITION {detached}; COMMENT ON TABLE {theirs} IS 'Keep'"
    ));

    let daemon = Daemon::start(&scratch, &(server.config() + "retain_days = 10"));
    eventually("the old ones have gone", || server.ask("SELECT count(*) FROM call") == "2");
    assert_eq!(server.numbers(), [0, 5, 40, 99]);
    assert_eq!(server.ask(&format!("SELECT count(*) FROM {detached}")), "1");
    eventually("their spans have gone", || server.ask("SELECT count(*) FROM callbook_span") == "2");

    daemon.store(&[20, 30, 40].map(edr_of_days_ago).concat());
    wait_for_warning(&daemon, "older than retain_days");
    assert_eq!(server.numbers(), [0, 5, 20, 30, 40, 40, 99]);
}

#[test]
#[ignore = "needs PostgreSQL and faketime"]
fn a_jump_of_the_clock_drops_nothing() {
    let scratch = Scratch::new();
    let server = Server::new();
    scratch.write(
        "c.toml",
        server.config().replace("verify-full&sslrootcert", "require&application_name")
            + "retain_days = 10",
    );
    let record_at = |offset: &str, line: String| {
        scratch.write("in.txt", line);
        let command = "callbook record --config c.toml --data-dir data in.txt";
        scratch.shell(&format!("DONT_FAKE_MONOTONIC=1 faketime -f {offset} {command}")).exits(0)
    };
    // By the server's clock it is too old, and ours has only just jumped there.
    record_at("-20d", edr_of_days_ago(20));
    record_at("+0d", edr_of_days_ago(0)).says("retention waits");
    assert_eq!(server.numbers(), [0, 20]);
    // Now our clock is vouched for, and ahead of the server's.
    scratch.shell("DONT_FAKE_MONOTONIC=1 faketime -f +30d callbook adopt --clock --config c.toml --data-dir data").exits(0);
    record_at("+30d", edr_of_days_ago(1));
    assert_eq!(server.numbers(), [0, 1]);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_refused_call_holds_up_no_other_and_the_next_run_makes_what_was_left_pending() {
    let scratch = Scratch::new();
    let server = Server::new();
    let calls = |keys: std::ops::Range<u64>| {
        keys.map(|key| format!("{STAMP}<{key}>E\n")).collect::<String>()
    };
    record(&scratch, &server.config(), calls(1..2)).exits(0);
    server.ask("ALTER TABLE call ADD CHECK (call NOT IN ('7', '99'))");
    record(&scratch, &server.config(), calls(2..100))
        .exits(1)
        .says("refused the rows of some calls");
    assert_eq!(server.ask("SELECT count(*) FROM call"), "97");

    server.ask("REVOKE INSERT ON call FROM callbook");
    record(&scratch, &(server.config() + "wait_secs = 2"), calls(100..101)).exits(2);
    server.ask("GRANT INSERT ON call TO callbook");
    record(&scratch, &server.config(), "").exits(0);
    assert_eq!(server.ask("SELECT count(*) FROM call"), "98");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_restore_while_the_output_was_off_is_not_taken_for_harmless() {
    let scratch = Scratch::new();
    let server = Server::new();
    record(&scratch, &server.config(), messages(0..10)).exits(0);
    record(&scratch, "", messages(10..20)).exits(0);
    server.ask("DROP SCHEMA callbook CASCADE");
    record(&scratch, &server.config(), messages(20..30)).says("callbook_gap");
    assert_eq!(server.numbers(), range(20..30));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_server_that_says_nothing_is_given_up_for_the_next() {
    let scratch = Scratch::new();
    let server = Server::new();
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let both = format!("@{},localhost", silent.local_addr().unwrap());
    let config = server.config().replace("@localhost", &both).replace('?', "?connect_timeout=2&");
    record(&scratch, &(config + "wait_secs = 60"), message(0)).exits(0);
    assert_eq!(server.numbers(), [0]);
}

#[test]
#[ignore = "needs PostgreSQL, and root"]
fn a_full_disk_stalls_only_this_output_until_there_is_room() {
    let scratch = Scratch::new();
    let server = Server::new();
    let small = tempfile::tempdir().unwrap();
    let folder = small.path().display();
    let mounted =
        scratch.shell(&format!("mount -t tmpfs -o size=16m,uid=nobody,mode=700 tmpfs {folder}"));
    if mounted.code != 0 {
        return println!("skipped: this user cannot mount");
    }
    let _unmount = Unmount(small.path());
    server.ask(&format!("CREATE TABLESPACE small OWNER callbook LOCATION '{folder}'"));
    server.ask("ALTER DATABASE reporting SET default_tablespace = small");
    let daemon = Daemon::start(&scratch, &server.config());
    daemon.store(&messages(0..10));
    wait_until_loaded(&daemon);
    scratch.shell(&format!("cat /dev/zero >{folder}/filler"));
    daemon.store(&messages(10..5000));
    wait_for_fault(&daemon, "No space left on device");
    scratch.run("rotate --data-dir data").exits(0);
    assert!(scratch.sealed("data/edr") == range(0..5000));
    scratch.shell(&format!("rm {folder}/filler")).exits(0);
    wait_until_loaded(&daemon);
    assert!(server.numbers() == range(0..5000));
}

struct Unmount<'a>(&'a std::path::Path);

impl Drop for Unmount<'_> {
    fn drop(&mut self) {
        std::process::Command::new("umount").arg("--lazy").arg(self.0).status().unwrap();
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_refill_adds_only_what_is_missing_and_brings_the_calls_up_to_date() {
    let scratch = Scratch::new();
    let server = Server::new();
    let mut messages = calls::traffic(&mut fastrand::Rng::with_seed(2), 100);
    messages.extend([message(7), message(7)]);
    scratch.pipe("record --data-dir files --hostname other", messages.concat()).exits(0);
    let some: Vec<&str> =
        messages.iter().skip(messages.len() / 2).step_by(2).map(String::as_str).collect();
    record(&scratch, &server.config(), some.concat()).exits(0);
    scratch.write("refill.toml", format!("{NO_FILES}{}schema = 'refill'", server.config()));
    scratch
        .run("record --config refill.toml --data-dir refill --stream s --hostname other files")
        .exits(0);
    let refill =
        "SET ROLE callbook; SET search_path = public; SELECT callbook.callbook_refill('refill')";
    assert_eq!(server.ask(refill), (messages.len() - some.len()).to_string());
    assert_eq!(server.ask(refill), "0");
    record(&scratch, &server.config(), "").exits(0);
    server.has_the_calls_of(&scratch, "files");
}
