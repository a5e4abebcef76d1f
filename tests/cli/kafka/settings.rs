//! Settings that must be refused, by `--check` as by `serve`.

use std::net::TcpListener;

use super::*;

/// Has `--check` and then `serve` refuse these keys of `[kafka]`.
#[track_caller]
fn is_refused(keys: &str, cause: &str) {
    let scratch = Scratch::new();
    let broker = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = broker.local_addr().unwrap();
    scratch.write("c.toml", format!("[kafka]\nbrokers = '{address}'\n{keys}"));
    let serve = "serve --config c.toml --data-dir data --tcp 127.0.0.1:0 --http 127.0.0.1:0";
    scratch.run(&format!("{serve} --check")).exits(2).says(cause);
    scratch.run(serve).exits(2).says(cause);
}

#[test]
fn check_refuses_what_only_making_a_client_shows() {
    is_refused("properties.'max.in.flight' = 6", "max.in.flight");
    is_refused("properties.'security.protocol' = 'sasl_plaintext'", "GSSAPI");
    is_refused(
        "properties.'security.protocol' = 'ssl'\nproperties.'ssl.ca.location' = 'absent.pem'",
        "ssl.ca.location",
    );
    is_refused("collect.group = 'g'\nproperties.'max.poll.interval.ms' = 5", "max.poll.interval");
    is_refused("collect.topics = ['^(']", "collect.topics");
    is_refused("collect.topics = [\"^\\u0000\"]", "collect.topics");
}

#[test]
fn no_other_name_gets_past_a_fixed_property() {
    for property in [
        "'topic.acks' = 1",
        "'topic.request.required.acks' = 0",
        "'topic.message.timeout.ms' = 1000",
        "'topic.delivery.timeout.ms' = 1000",
        "'topic.auto.commit.enable' = true",
    ] {
        is_refused(&format!("properties.{property}"), "cannot be changed");
    }
    is_refused("properties.'topic.partitioner' = 'random'", "cannot be a random one");
    is_refused("properties.'topic.topic.acks' = 1", "topic.topic.acks");
}

#[test]
fn oauthbearer_is_refused_in_plain_words() {
    for name in ["sasl.mechanism", "sasl.mechanisms"] {
        let login = "properties.'security.protocol' = 'sasl_plaintext'";
        let keys = format!("{login}\nproperties.'{name}' = 'OAUTHBEARER'");
        is_refused(&keys, "OAUTHBEARER is not supported");
    }
}

#[test]
fn check_connects_to_nothing() {
    let scratch = Scratch::new();
    let broker = TcpListener::bind("127.0.0.1:0").unwrap();
    let topics = Topics::new(&broker.local_addr().unwrap().to_string());
    let refresh = "properties.'topic.metadata.refresh.interval.ms' = 5000";
    scratch.write("c.toml", topics.collector_config(&["edr", "edr"]) + refresh);
    assert_eq!(scratch.run("serve --check --config c.toml").exits(0).err.matches("rdk").count(), 0);
    broker.set_nonblocking(true).unwrap();
    assert!(broker.accept().is_err());
}

#[test]
fn a_value_that_changes_nothing_is_accepted() {
    let scratch = Scratch::new();
    let broker = TcpListener::bind("127.0.0.1:0").unwrap();
    let topics = Topics::new(&broker.local_addr().unwrap().to_string());
    for property in [
        "'topic.acks' = '-1'",
        "acks = -1",
        "'topic.request.required.acks' = 'all'",
        "'enable.idempotence' = 1",
        "'topic.auto.commit.enable' = 'FALSE'",
        "'topic.compression.codec' = 'inherit'",
        "'topic.compression.type' = 'inherit'",
    ] {
        let config = format!("{}properties.{property}", topics.collector_config(&["edr"]));
        scratch.write("c.toml", config);
        scratch.run("serve --check --config c.toml").exits(0);
    }
}
