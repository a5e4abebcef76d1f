//! Clones, restores and loops.

use super::*;

fn copy(scratch: &Scratch, from: &str, to: &str) {
    scratch.shell(&format!("rm -rf {to} && cp -a {from} {to}")).exits(0);
}

fn adopt(scratch: &Scratch, name: &str) -> Run {
    scratch.run(&format!("adopt --forward --config {name}.toml --data-dir {name}")).exits(0)
}

/// Forwards these records in a run of their own.
fn forward(scratch: &Scratch, name: &str, numbers: std::ops::Range<u64>) {
    let node = start_node(scratch, name, "centre");
    node.store(&messages(numbers));
    wait_until_forwarded(&node);
    node.stop();
}

#[test]
fn clones_that_share_a_backlog_deliver_it_once() {
    let scratch = Scratch::new();
    start_node(&scratch, "one", "centre").store(&messages(0..100));
    copy(&scratch, "one", "two");
    let centre = start_centre(&scratch, "");

    // The clone comes first, and the original is not disturbed by that.
    let mut two = start_node(&scratch, "two", "centre");
    two.store(&messages(100..200));
    wait_until_forwarded(&two);
    two.process.wait_for("this data folder is a copy");
    scratch.run("status --data-dir two").prints("Warning   forward: this data folder is a copy");
    let one = start_node(&scratch, "one", "centre");
    one.store(&messages(200..300));
    two.store(&messages(300..400));
    wait_until_forwarded(&one);
    wait_until_forwarded(&two);
    assert_eq!(one.status()["warnings"], json!([]));
    centre.stop();
    assert_eq!(sorted(scratch.sealed("centre/edr")), range(0..400));
}

#[test]
fn a_restored_node_waits_for_a_word_and_then_repeats_nothing() {
    let scratch = Scratch::new();
    start_node(&scratch, "edge", "centre").store(&messages(0..100));
    copy(&scratch, "edge", "backup");
    let centre = start_centre(&scratch, "");
    forward(&scratch, "edge", 100..200);

    copy(&scratch, "backup", "edge");
    let mut node = start_node(&scratch, "edge", "centre");
    node.store(&messages(200..300));
    node.process.wait_for("restored from a backup");
    scratch.run("status --data-dir edge").exits(1).prints("callbook adopt --forward");
    assert!(node.get("/metrics").1.contains("\ncallbook_forward_needs_adoption 1\n"));
    assert_eq!(centre.status()["messages"]["edrs"], 200);

    adopt(&scratch, "edge").prints("goes on");
    wait_until_forwarded(&node);
    scratch.run("status --data-dir edge").exits(0);
    adopt(&scratch, "edge").says("nothing was changed");
    centre.stop();
    assert_eq!(scratch.sealed("centre/edr"), range(0..300));
}

/// The test plays the copy: it greets as the node does, and sends another record under a number.
#[test]
fn a_copy_of_a_running_machine_is_noticed_and_hides_no_record() {
    for distance in [0, 20, 1_000_000] {
        let scratch = Scratch::new();
        std::fs::create_dir(scratch.path("centre")).unwrap();
        let socket = scratch.path(&socket_of("centre"));
        let node = start_node(&scratch, "edge", "centre");
        node.store(&messages(0..10));
        let listener = std::os::unix::net::UnixListener::bind(&socket).unwrap();
        let mut greeting = Value::Null;
        let mut line = String::new();
        while greeting["forward"]["from"] == greeting["forward"]["end"] {
            line.clear();
            BufReader::new(listener.accept().unwrap().0).read_line(&mut line).unwrap();
            greeting = serde_json::from_str(&line).unwrap();
        }
        node.process.signal(Signal::STOP);
        drop(listener);
        std::fs::remove_file(socket).unwrap();

        let centre = start_centre(&scratch, "");
        let mut copy = centre.connect();
        copy.send(&line);
        copy.reply();
        let number = greeting["forward"]["from"].as_u64().unwrap() + distance;
        copy.exchange(&format!("{{\"mark\":{{\"number\":{number}}}}}\n{}", message(99)));
        node.process.signal(Signal::CONT);
        wait_for_fault(&node, "cloned or reverted with its memory");

        drop(node);
        let node = start_node(&scratch, "edge", "centre");
        wait_for_fault(&node, "cloned or reverted with its memory");
        adopt(&scratch, "edge");
        node.store(&messages(10..20));
        wait_until_forwarded(&node);
        centre.stop();
        assert_eq!(scratch.sealed("centre/edr"), [vec![99], range(0..20)].concat(), "{distance}");
    }
}

#[test]
fn a_centre_that_lost_its_data_or_was_restored_is_noticed() {
    let scratch = Scratch::new();
    let config = "edr.directory = 'centre/edr'";
    let centre = start_centre(&scratch, config);
    forward(&scratch, "edge", 0..10);
    centre.stop();
    copy(&scratch, "centre", "older");
    let centre = start_centre(&scratch, config);
    forward(&scratch, "edge", 10..20);
    centre.stop();
    scratch.shell("mv centre newer").exits(0);

    let mut node = start_node(&scratch, "edge", "centre");
    node.store(&messages(20..30));
    let empty = start_centre(&scratch, config);
    wait_for_fault(&node, "it has no count for this node");
    node.process.wait_for("the centre has lost records");
    assert_eq!(empty.status()["messages"]["edrs"], 0);
    empty.stop();

    copy(&scratch, "older", "centre");
    let restored = start_centre(&scratch, config);
    wait_for_fault(&node, ", and was ");
    restored.stop();

    // With its data back, nobody has to say anything.
    scratch.shell("rm -r centre && mv newer centre").exits(0);
    let centre = start_centre(&scratch, config);
    wait_until_forwarded(&node);
    centre.stop();
    assert_eq!(scratch.sealed("centre/edr"), range(0..30));

    node.store(&messages(30..40));
    drop(node);
    copy(&scratch, "older", "centre");
    adopt(&scratch, "edge").prints("goes on");
    let centre = start_centre(&scratch, config);
    forward(&scratch, "edge", 40..50);
    centre.stop();
    assert_eq!(scratch.sealed("centre/edr"), [range(0..10), range(30..50)].concat());
}

#[test]
fn a_node_that_is_given_another_centre_goes_on_there() {
    let scratch = Scratch::new();
    let _centre = start_centre(&scratch, "");
    forward(&scratch, "edge", 0..10);
    let other = Daemon::start_in(&scratch, "other", "");
    let mut node = start_node(&scratch, "edge", "other");
    node.store(&messages(10..20));
    wait_until_forwarded(&node);
    node.process.wait_for("does not have what was forwarded to");
    other.stop();
    assert_eq!(scratch.sealed("other/edr"), range(10..20));
}

#[test]
fn a_loop_to_itself_or_through_others_is_named() {
    let scratch = Scratch::new();
    let mut alone = start_node(&scratch, "alone", "alone");
    alone.store(&message(0));
    alone.process.wait_for("in a loop: alone/");
    assert_eq!(alone.status()["messages"]["edrs"], 1);

    let ring =
        [("a", "b"), ("b", "c"), ("c", "a")].map(|(name, to)| start_node(&scratch, name, to));
    ring[0].store(&message(0));
    eventually("one of them says so", || {
        ring.iter().any(|node| node.process.log().contains("in a loop"))
    });
    assert_eq!(ring[0].status()["messages"]["edrs"], 1);
}

#[test]
fn records_are_not_sent_back_where_they_came_from() {
    let scratch = Scratch::new();
    // Each runs with the other's forwarding down or off, so only the records show the loop.
    let b = start_node(&scratch, "b", "nowhere");
    let a = start_node(&scratch, "a", "b");
    a.store(&messages(0..10));
    wait_until_forwarded(&a);
    b.store(&messages(10..20));
    drop((a, b));

    let a = Daemon::start_in(&scratch, "a", "hostname = 'a'");
    let b = start_node(&scratch, "b", "a");
    wait_for_fault(&b, "records that came from a/");
    adopt(&scratch, "b");
    wait_until_forwarded(&b);
    b.stop();
    a.stop();
    assert_eq!(scratch.sealed("a/edr"), range(10..20));
    scratch.run("record --data-dir again b/rejected/undelivered_0.txt").exits(0);
    assert_eq!(scratch.sealed("again/edr"), range(0..10));
}
