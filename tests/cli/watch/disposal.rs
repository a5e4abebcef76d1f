//! `after = "delete"` and `move_to`.

use super::*;

fn names(scratch: &Scratch, folder: &str) -> Vec<String> {
    let root = scratch.path(folder);
    let files = scratch.files(folder, "");
    files.iter().map(|path| path.strip_prefix(&root).unwrap().display().to_string()).collect()
}

#[test]
fn only_complete_sound_edr_files_are_deleted() {
    let scratch = Scratch::new();
    scratch.write("in/good.edr", sealed_file(0..2));
    scratch.write("in/packed.edr.gz", gzip(&sealed_file(2..4)));
    scratch.write("in/bad-line.edr", sealed_file(4..7).replace("E|N=5", "E|N 5"));
    scratch.write("in/bad-footer.edr", sealed_file(7..8).replace("NUM_EDRS=1", "NUM_EDRS=2"));
    scratch.write("in/unfinished.edr", sealed_file(8..9).split("#FOOTER").next().unwrap());
    scratch.write("in/empty.edr", sealed_file(0..0));
    scratch.write("in/notes.txt", "no records here\n");
    scratch.write("in/trace_0.out", trace_line("2026/03/01 09:15:02.118", false, "live"));
    scratch.write("inside.edr", sealed_file(9..10));
    scratch.shell("tar -cf in/bundle.tar inside.edr").exits(0);

    let daemon = Daemon::start(&scratch, &format!("{WATCH}after = 'delete'"));
    wait_for(&daemon, "/watch/deleted_files", 2);
    wait_for(&daemon, "/watch/faulty_files", 2);
    let status = scratch.run("status --data-dir data").exits(1).prints("; 2 deleted");
    let status = status.prints("/in/bad-line.edr: 1 bad line is in rejected/; line 3: ");
    status.prints("/in/bad-footer.edr: its footer counts 2 EDRs, and it has 1");
    assert!(daemon.get("/health").1.contains("bad-footer.edr"));
    let left = ["bad-footer.edr", "bad-line.edr", "bundle.tar", "empty.edr", "notes.txt"];
    assert_eq!(names(&scratch, "in"), [&left[..], &["trace_0.out", "unfinished.edr"]].concat());

    scratch.shell("rm in/bad-*").exits(0);
    wait_for(&daemon, "/watch/faulty_files", 0);
    scratch.run("status --data-dir data").exits(0);
    daemon.stop();
    let mut numbers = scratch.sealed("data/edr");
    numbers.sort_unstable();
    assert_eq!(numbers, [0, 1, 2, 3, 4, 6, 7, 8, 9]);
    assert!(scratch.read(&scratch.files("data/rejected", "")[0]).contains("E|N 5"));
}

#[test]
fn a_move_keeps_folders_and_overwrites_nothing() {
    let scratch = Scratch::new();
    scratch.write("in/done/a.edr", "somebody else's");
    scratch.write("in/a.edr", sealed_file(0..1));
    scratch.write("in/below/b.edr", sealed_file(1..2));
    let daemon = Daemon::start(&scratch, &format!("{WATCH}move_to = 'in/done'"));
    wait_for(&daemon, "/watch/moved_files", 2);
    daemon.stop();
    assert_eq!(names(&scratch, "in"), ["done/a.2.edr", "done/a.edr", "done/below/b.edr"]);
    assert_eq!(scratch.read("in/done/a.edr"), "somebody else's");
    assert_eq!(scratch.read("in/done/a.2.edr"), sealed_file(0..1));
}

#[test]
fn a_move_that_fails_is_named_and_loses_nothing() {
    let scratch = Scratch::new();
    scratch.write("done", "a file where the folder should be");
    scratch.write("in/a.edr", sealed_file(0..1));
    let daemon = Daemon::start(&scratch, &format!("{WATCH}move_to = 'done'"));
    wait_for(&daemon, "/watch/faulty_files", 1);
    scratch.run("status --data-dir data").exits(1).prints("but Callbook cannot move it to ");
    assert_eq!(names(&scratch, "in"), ["a.edr"]);
}
