//! `callbook search --follow`.

use crate::harness::*;

pub fn follow(scratch: &Scratch, args: &str) -> Running {
    Running::start(scratch, &mut scratch.command(&format!("search --follow {args}")))
}

#[test]
fn each_record_comes_once_across_sealing_rotation_and_a_crash() {
    let (scratch, config) = (
        Scratch::new(),
        "[edr]\nmax_file_edrs = 70\n[trace]\nmax_file_bytes = 3000\nfile_count = 1000",
    );
    let mut daemon = Daemon::start(&scratch, config);
    daemon.store(&messages(0..10));
    let mut following = follow(&scratch, "data");
    for round in 1..40 {
        daemon.store(
            &(messages(round * 10..round * 10 + 10)
                + &(0..9).map(|n| crate::crash::trace(1001 + round * 10 + n)).collect::<String>()),
        );
        if round == 24 {
            following.wait_for("|N=249");
            eventually("the traces are noted", || {
                daemon.status()["outputs"]["trace"]["lag_bytes"] == 0
            });
            drop(daemon);
            daemon = Daemon::start(&scratch, config);
        }
    }
    daemon.stop();
    let mut expected = numbers_in(&scratch.run("search data").out);
    eventually("everything is printed", || {
        following.log().matches("second line\n").count() >= 39 * 9
            && following.log().contains("|N=399\n")
    });
    let mut printed = numbers_in(&following.log());
    [&mut expected, &mut printed].into_iter().for_each(|numbers| numbers.sort_unstable());
    assert_eq!((printed.len(), printed), (400 + 39 * 9, expected));
}

#[test]
fn half_a_line_waits_and_a_file_that_is_taken_away_is_read_to_its_end() {
    let scratch = Scratch::new();
    scratch.write("in/x.edr.open", format!("{STAMP}<0>E|N=1\n{STAMP}<0>E|N=2"));
    let mut following = follow(&scratch, "--with-source --event E in");
    following.wait_for("|N=1");
    following.signal(rustix::process::Signal::STOP);
    scratch.append("in/x.edr.open", &format!("2\n{STAMP}<0>OTHER|N=3\n"));
    std::fs::remove_file(scratch.path("in/x.edr.open")).unwrap();
    scratch.write("in/y.edr.gz", gzip(&format!("{STAMP}<0>E|N=4\n")));
    following.signal(rustix::process::Signal::CONT);
    following.wait_for("|N=4");
    assert_eq!(
        following.log(),
        format!(
            "in/x.edr.open:1:{STAMP}<0>E|N=1\nin/x.edr.open:2:{STAMP}<0>E|N=22\nin/y.edr.gz:1:{STAMP}<0>E|N=4\n"
        )
    );
}
