//! What `[[watch]]` takes and refuses.

use rustix::process::Signal;

use super::*;

#[test]
fn a_bad_watch_is_refused_with_its_cause() {
    let scratch = Scratch::new();
    scratch.shell("mkdir -p data/edr; ln -s data/edr link").exits(0);
    let cases = [
        ("[[watch]]\npath = 'data/edr'", "would take its own records again"),
        ("[[watch]]\npath = '.'", "would take its own records again"),
        ("[[watch]]\npath = 'link'", "would take its own records again"),
        ("[[watch]]\npath = '*/edr/*.edr'", "would take its own records again"),
        ("edr.directory = 'in/out'\n[[watch]]\npath = 'in'", "would take its own records again"),
        ("[[watch]]\npath = 'in'\nmove_to = 'data/edr'", "each record would be there twice"),
        ("[[watch]]\npath = 'in'\nmove_to = 'in'", "cannot be watched"),
        ("[[watch]]\npath = 'in'\nafter = 'move'", "to move files, set move_to"),
        ("[[watch]]\npath = 'in'\nafter = 'delete'\nmove_to = 'x'", "take one out"),
        ("[[watch]]\npath = 'in'\nremember_days = -1", "0 or more"),
        ("[[watch]]\npath = 'in'\nstream = '../x'", "stream"),
        ("[[watch]]\npath = 'in'\ntimezone = 'Mars'", "timezone"),
        ("[[watch]]\npath = 'in/[a'", "is no glob"),
        ("[[watch]]\npth = 'in'", "did you mean `path`?"),
        ("[watch]\npath = 'in'", "each starts with `[[watch]]`"),
    ];
    for (config, cause) in cases {
        scratch.write("c.toml", config);
        scratch.run("serve --check --config c.toml --data-dir data").exits(2).says(cause);
    }
}

#[test]
fn the_checked_configuration_gives_itself_again() {
    let scratch = Scratch::new();
    scratch.write("c.toml", format!("{WATCH}[[watch]]\npath = 'b/*.edr'\nmove_to = 'done'"));
    let checked = scratch.run("serve --check --config c.toml").exits(0).prints("after = \"keep\"");
    scratch.write("again.toml", &checked.out);
    assert_eq!(scratch.run("serve --check --config again.toml").exits(0).out, checked.out);
}

#[test]
fn a_glob_and_a_stream_choose_and_a_change_needs_a_restart() {
    let scratch = Scratch::new();
    scratch.write("in/one/a.edr", sealed_file(0..1));
    scratch.write("in/one/a.bak", sealed_file(1..2));
    scratch.write("in/a.edr", sealed_file(2..3));
    let mut daemon = Daemon::start(&scratch, "[[watch]]\npath = 'in/*/*.edr'\nstream = 'chosen'");
    let status = wait_for(&daemon, "/streams/chosen/open_records", 1);
    assert_eq!(status["watch"]["files"], 1);

    scratch.write("data.toml", WATCH);
    daemon.process.signal(Signal::HUP);
    daemon.process.wait_for("changes to [[watch]] need a restart");
    daemon.stop();
    assert_eq!(scratch.sealed("data/edr"), [0]);
}

#[test]
fn record_leaves_watching_to_the_daemon() {
    let scratch = Scratch::new();
    scratch.write("in/a.edr", sealed_file(5..6));
    scratch.write("c.toml", format!("{WATCH}after = 'delete'"));
    scratch.pipe("record --config c.toml --data-dir data", message(0)).exits(0);
    assert_eq!(scratch.sealed("data/edr"), [0]);
    assert!(scratch.path("in/a.edr").exists());
}
