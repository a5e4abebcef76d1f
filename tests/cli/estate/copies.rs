//! Files whose records are all in another.

use super::*;
use crate::follow::follow;
use crate::web::{page, start_ui};

#[test]
fn each_kind_of_copy_is_read_once_with_one_note() {
    let whole = sealed("x.edr", 0..5000);
    let without_footer = whole.split_once("#FOOTER").unwrap().0;
    let compressed = gzip(&whole);
    let copies: [(&str, Vec<u8>); 9] = [
        ("x.edr.gz", compressed.clone()),
        ("backup/x.edr", whole.clone().into()),
        ("a.txt", utf16(&whole.replace('\n', "\r\n"))),
        ("a.edr.open", without_footer.into()),
        ("a.edr", whole[..whole.len() / 2].into()),
        ("a.edr", whole[..without_footer.len() + 4].into()),
        ("a.edr.gz", compressed[..compressed.len() / 2].into()),
        ("a.edr", [&whole.as_bytes()[..999], &[0; 4096]].concat()),
        ("a.tgz", pack::gz(&pack::tar(&[("x.edr.xz", &pack::xz(whole.as_bytes()))]))),
    ];
    for (name, copy) in copies {
        let scratch = Scratch::new();
        scratch.write("in/x.edr", &whole);
        scratch.write(&format!("in/{name}"), copy);
        let run = scratch.run("search --with-source in").exits(0).says("a copy of in/x.edr");
        assert_eq!(run.err.lines().count(), 1, "{}", run.err);
        assert_eq!(numbers_in(&run.out), range(0..5000), "{name}");
        assert!(run.out.lines().all(|line| line.starts_with("in/x.edr:")), "{name}");
        assert!(numbers_in(&scratch.run("search --keep-copies in").out).len() > 5000, "{name}");
        scratch.run("verify in").exits(1).prints("a second copy of in/x.edr").prints("1 fault");
    }
}

#[test]
fn every_command_and_the_page_count_a_copy_once() {
    let scratch = Scratch::with_example();
    let commands =
        ["search", "calls", "stats", "show 0A00000100000007", "export --format csv -o -"];
    let answers = || commands.map(|command| scratch.run(&format!("{command} data")).out);
    let before = answers();
    assert!(before.iter().all(|answer| !answer.is_empty()));
    scratch.run("record --data-dir once data").exits(0);
    scratch.shell("cp -r data old && gzip -r old && mv old data/ && tar cf all.tar data && mv all.tar data/").exits(0);
    assert_eq!(answers(), before);
    scratch.run("record --data-dir again data").exits(0).says("is a copy of");
    assert_eq!(records_of(&scratch, "--sort time again"), records_of(&scratch, "--sort time once"));

    let (_ui, address) = start_ui(&scratch, "data");
    let download = page(&address, "/download?format=csv&view=records", 200);
    assert_eq!(download.split_once("\r\n\r\n").unwrap().1, before[4]);
    assert!(page(&address, "/", 200).contains("is a copy of"));
    assert!(page(&address, "/health", 200).contains("a second copy of"));
}

#[test]
fn files_that_only_resemble_each_other_are_all_read() {
    let log = traces().repeat(3);
    let prefixed = |host: &str| wrap::behind(&log, &format!("Mar  1 09:15:07 {host} bvr: "));
    let pairs = [
        // A cloned machine writes the same header.
        (sealed("x.edr", 0..3), sealed("x.edr", 0..2).replace("N=1", "N=7")),
        (sealed("x.edr", 0..3), sealed("y.edr", 0..3)),
        (edrs(0..9), edrs(0..8)),
        (log.clone(), traces().repeat(2)),
        (prefixed("edge-1"), prefixed("edge-2")),
    ];
    for (one, other) in pairs {
        let scratch = Scratch::new();
        scratch.write("in/1", &one);
        scratch.write("in/2", &other);
        let run = scratch.run("search in").exits(0);
        assert_eq!(numbers_in(&run.out), numbers_in(&(one + &other)));
        assert!(!run.err.contains("copy"), "{}", run.err);
    }
}

#[test]
fn an_edited_copy_is_read_too_and_said_to_differ() {
    let scratch = Scratch::new();
    scratch.write("in/x.edr", sealed("x.edr", 0..3));
    scratch.write("in/y.edr", sealed("x.edr", 0..3).replace("N=2", "N=7"));
    let run = scratch.run("search --count in").exits(0).prints("6");
    run.says("in/y.edr: note: it has the header and the first EDR of in/x.edr, and then differs");
}

#[test]
fn recording_a_folder_again_leaves_out_the_recorders_own_files() {
    let scratch = Scratch::new();
    scratch.write("a.edr", sealed("a.edr", 0..3));
    scratch.run("record .").exits(0).prints("Recorded 3 EDRs");
    scratch.run("record .").exits(0).prints("Recorded 3 EDRs").says("not recorded again");
}

#[test]
fn files_with_no_header_are_copies_when_wholly_equal() {
    let scratch = Scratch::new();
    let russian =
        trace_line(TRACE_STAMP, true, "Не удалось прочитать файл настроек, повтор через минуту");
    let log = russian + &traces().replace('é', "e");
    scratch.write("in/error_0.out", &log);
    scratch.write(
        "in/mail/error_0.txt",
        encoding_rs::WINDOWS_1251.encode(&log.replace('\n', "\r\n")).0,
    );
    scratch.write("in/old/error_0.out.zst", pack::zst(&utf16(&log)));
    scratch.write("in/notes.txt", "the same");
    scratch.write("in/notes (1).txt", "the same");
    assert_eq!(scratch.run("search in").exits(0).says("lists all 2 copies").out, log);
    scratch.run("verify in").exits(1).prints("2 faults");
    scratch.run("verify --keep-copies in/error_0.out in/notes.txt").exits(1).prints("1 fault");
}

#[test]
fn files_that_were_joined_beside_their_parts_count_once() {
    let scratch = Scratch::new();
    for number in 0..3 {
        let name = format!("{number}.edr");
        scratch.write(&format!("in/{name}"), sealed(&name, number * 2..number * 2 + 2));
    }
    scratch.shell("cat in/0.edr in/1.edr >in/all.txt").exits(0);
    assert_eq!(numbers_in(&scratch.run("search in").exits(0).out), [4, 5, 0, 1, 2, 3]);
}

#[test]
fn following_gives_the_records_of_copies_once() {
    let scratch = Scratch::new();
    let whole = sealed("x.edr", 0..6);
    scratch.write("in/part.edr.open", whole.split_inclusive('\n').take(4).collect::<String>());
    let mut following = follow(&scratch, "in");
    following.wait_for("N=2");
    scratch.write("whole", &whole);
    scratch.shell("mv whole in/x.edr").exits(0);
    following.wait_for("N=5");
    let bundle =
        pack::tar(&[("x.edr", whole.as_bytes()), ("y.edr", sealed("y.edr", 6..7).as_bytes())]);
    scratch.write("bundle", bundle);
    scratch.shell("mv bundle in/bundle.tar").exits(0);
    following.wait_for("N=6");
    scratch.write("last", sealed("z.edr", 7..8));
    scratch.shell("rm in/x.edr; mv last in/z.edr").exits(0);
    following.wait_for("N=7");
    assert_eq!(numbers_in(&following.log()), range(0..8));
}
