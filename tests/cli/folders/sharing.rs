//! Two data folders want one output folder.

use rustix::process::Signal;

use super::{OUTSIDE, SETUP, refused, traces, wait_for_open_line};
use crate::harness::*;

#[test]
fn a_clone_is_refused_the_folder_that_a_link_in_the_data_folder_leads_to() {
    let scratch = Scratch::new();
    scratch.shell("mkdir data out && ln -s \"$PWD/out\" data/edr").exits(0);
    let _original = Daemon::start(&scratch, "");
    scratch.shell("cp -a data clone").exits(0);
    assert!(refused(&scratch, "--data-dir clone --hostname h").contains("another copy"));
}

#[test]
fn a_second_data_folder_of_the_same_name_is_refused_a_shared_folder() {
    for (table, folder) in [("edr", "out"), ("trace", "logs")] {
        let scratch = Scratch::new();
        let first = Daemon::start(&scratch, &format!("[{table}]\ndirectory = '{folder}'"));
        let second = "--config data.toml --data-dir second --hostname h";
        assert!(refused(&scratch, second).contains("another data folder under the host name h"));
        scratch.shell("cp -a data clone").exits(0);
        let clone = "--config data.toml --data-dir clone --hostname h";
        assert!(refused(&scratch, clone).contains("another copy"));
        first.store(&(messages(0..3) + &traces(0..3)));
        first.stop();
        scratch.pipe(&format!("record {second}"), message(9)).exits(2).says("another data folder");

        // The first is gone for good.
        scratch.run(&format!("adopt {second}")).exits(2).says("has no journal").says(folder);
        scratch.run(&format!("adopt {second} {folder}")).exits(0).prints("Took over");
        scratch.pipe(&format!("record {second}"), message(3)).exits(0);
        refused(&scratch, SETUP);
    }
}

#[test]
fn nodes_of_different_names_share_folders_through_kills_even_inside_a_data_folder() {
    let scratch = Scratch::new();
    let config = |host: &str| {
        format!(
            "hostname = '{host}'\n[edr]\ndirectory = 'data/edr'\n[trace]\ndirectory = 'data/log'"
        )
    };
    let application = r#"{"content":"x","log":"application","callIndex":"VC0000000000000001"}"#;
    let other = Daemon::start_in(&scratch, "other", &config("b"));
    // The same lines as the other node's, so that only the name tells their files apart.
    other.store(&format!("{}{}{application}\n", messages(0..3), traces(0..3)));
    wait_for_open_line(&scratch, "data/edr", 2);
    eventually("its call has a log", || !scratch.files("data/log/b/active", "").is_empty());
    let open = scratch.files("data/edr", ".open");
    let daemon = Daemon::start(&scratch, &config("a"));
    daemon.store(&(messages(0..3) + &traces(0..3)));
    drop(daemon);
    let mut daemon = Daemon::start(&scratch, &(config("a") + "\ncall_idle_secs = 1"));
    daemon.store(&format!("{application}\n"));
    eventually("our own call ends", || !scratch.files("data/log/a/archive", "").is_empty());
    daemon.process.signal(Signal::TERM);
    assert_eq!(daemon.process.exit_code(), Some(0));
    assert_eq!(scratch.files("data/edr", ".open"), open);
    assert_eq!(scratch.files("data/log/b/active", "").len(), 1);
    other.stop();
    assert_eq!(scratch.sealed("data/edr"), [0, 1, 2, 0, 1, 2]);
}

#[test]
fn a_clone_of_a_stopped_node_starts_under_another_name_and_so_does_the_original() {
    let scratch = Scratch::new();
    scratch.write("data.toml", OUTSIDE);
    scratch.pipe(&format!("record {SETUP}"), message(0)).exits(0);
    scratch.shell("cp -a data clone").exits(0);
    scratch.pipe("record --config data.toml --data-dir clone --hostname c", message(1)).exits(0);
    scratch.pipe(&format!("record {SETUP}"), message(2)).exits(0);
    let mut sealed = scratch.sealed("out");
    sealed.sort_unstable();
    assert_eq!(sealed, [0, 1, 2]);
}
