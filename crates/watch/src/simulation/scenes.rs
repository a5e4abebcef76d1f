//! Set scenes, for what a seed would not draw or would need hours for.

use std::fs;
use std::io::Write;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::time::Duration;

use callbook_format::edr::{Footer, Header};

use super::platform::gzip;
use super::world::{Node, names_in};
use crate::outbox::INPUT;
use crate::{After, Status};

const SECOND: Duration = Duration::from_secs(1);
const HOUR: Duration = Duration::from_secs(3600);

fn edrs(ids: Range<u32>) -> Vec<String> {
    ids.map(|id| format!("2026-03-01 09:15:02.118<0>E|ID={id}")).collect()
}

fn sealed(name: &str, lines: &[String]) -> String {
    let mut bytes = Vec::new();
    Header::write(&mut bytes, name.as_bytes(), 1, "edge");
    for line in lines {
        writeln!(bytes, "{line}").unwrap();
    }
    let length = bytes.len() as u64;
    Footer::write(&mut bytes, 2, lines.len() as u64, length);
    String::from_utf8(bytes).unwrap()
}

fn traces(ids: Range<u32>) -> String {
    ids.map(|id| format!("2026/03/01 09:15:02.118 ### X [t - 1] [T000001] {id}\n")).collect()
}

fn sorted(mut lines: Vec<String>) -> Vec<String> {
    lines.sort();
    lines
}

impl Node {
    /// Adds to a file, and gives the watcher the time to find that without events.
    fn add(&mut self, name: &str, text: impl AsRef<[u8]>) -> Status {
        let file = fs::File::options().create(true).append(true).open(self.folder.join(name));
        file.unwrap().write_all(text.as_ref()).unwrap();
        self.run_for(4 * SECOND)
    }

    fn remove(&mut self, name: &str) {
        fs::remove_file(self.folder.join(name)).unwrap();
    }

    fn rejected(&mut self) -> String {
        self.rig.finish().unwrap();
        self.rig.files("/rejected/").into_iter().map(|(_, text)| text).collect()
    }
}

#[test]
fn a_text_is_remembered_while_it_is_there_and_for_its_days_after() {
    let mut node = Node::new(1, After::Keep);
    let text = sealed("a", &edrs(0..3));
    node.add("a.edr", &text);
    node.run_for(100 * HOUR);
    node.kill();
    node.run_for(SECOND);
    node.remove("a.edr");
    node.run_for(23 * HOUR);
    node.add("b.edr.gz", gzip(text.as_bytes()));
    node.run_for(100 * HOUR);
    assert_eq!(node.edrs(), edrs(0..3));

    node.remove("b.edr.gz");
    node.run_for(27 * HOUR);
    assert_eq!(node.rig.start().unwrap().count_input_positions(INPUT), 0);
    node.add("c.edr", &text);
    assert_eq!(node.edrs().len(), 6);
}

#[test]
fn nothing_is_forgotten_while_the_folder_is_away() {
    let mut node = Node::new(1, After::Keep);
    node.add("a.edr", sealed("a", &edrs(0..3)));
    let away = node.folder.with_file_name("away");
    fs::rename(&node.folder, &away).unwrap();
    let status = node.run_for(100 * HOUR);
    assert!(status.error.unwrap().contains("watched: No such file"));
    node.kill();
    node.run_for(100 * HOUR);
    fs::rename(&away, &node.folder).unwrap();
    assert_eq!(node.run_for(SECOND).error, None);
    assert_eq!(node.edrs(), edrs(0..3));
}

#[test]
fn texts_that_start_alike_are_both_taken_and_then_known_apart() {
    for (first, second) in [(0..100, 0..90), (0..90, 0..100)] {
        let mut node = Node::new(1, After::Keep);
        let one = traces(first.clone()) + &traces(200..201);
        let other = traces(second.clone()) + &traces(300..301);
        node.add("a_trace_0.out", &one);
        node.add("b_trace_0.out", &other);
        node.kill();
        node.add("a_trace_0.out", traces(201..202));
        node.add("b_trace_0.out", traces(301..302));
        node.add("copy.gz", gzip(other.as_bytes()));
        let ids = first.chain(second).chain(200..202).chain(300..302);
        assert_eq!(sorted(node.traces()), sorted(ids.map(|id| id.to_string()).collect()));
    }
}

#[test]
fn a_shorter_edr_file_of_a_cloned_machine_is_no_first_part() {
    let mut node = Node::new(1, After::Delete);
    node.add("a.edr", sealed("a", &edrs(0..1000)));
    let shorter = [edrs(0..900), edrs(2000..2001)].concat();
    let status = node.add("b.edr", sealed("a", &shorter));
    assert_eq!((status.deleted_files, node.edrs().len()), (2, 1901));
}

#[test]
fn equal_lines_in_files_with_other_headers_are_all_taken() {
    let mut node = Node::new(1, After::Keep);
    let twice = [edrs(0..1), edrs(0..1)].concat();
    node.add("a.edr", sealed("a", &twice));
    node.add("b.edr", sealed("b", &twice));
    assert_eq!(node.edrs().len(), 4);
}

#[test]
fn a_mended_or_edited_file_is_not_taken_again() {
    let good = sealed("a", &edrs(0..5));
    for first in [good.replace("<0>E|ID=3", "<0>E|ID 3"), good.replace("ID=3", "ID=9")] {
        let mut node = Node::new(1, After::Keep);
        node.add("a.edr", &first);
        let taken = node.edrs();
        node.remove("a.edr");
        let status = node.add("a.edr", &good);
        assert!(status.faulty[0].cause.contains("may be a mended copy"), "{status:?}");
        assert_eq!(node.edrs(), taken);
    }
}

#[test]
fn a_faulty_file_gives_its_good_records_and_is_named_and_left_in_every_run() {
    let mut node = Node::new(1, After::Delete);
    let good = |name| sealed(name, &edrs(0..3));
    node.add("bad-line.edr", good("1").replace("E|ID=1", "E|ID 1"));
    node.add("count.edr", good("2").replace("NUM_EDRS=3", "NUM_EDRS=4"));
    node.add("bytes.edr", good("3").replace("ID=1", "ID=11"));
    node.add("cut.edr", good("4").split("D=2").next().unwrap());
    node.add("more.edr", good("5") + &edrs(7..8)[0] + "\n");
    node.add("no-edrs.edr", sealed("6", &[]));
    node.add("crlf.edr", good("7").replace('\n', "\r\n").trim_end());
    node.add("trace_1.out", traces(0..2));
    for _ in 0..2 {
        let status = node.run_for(20 * SECOND);
        let causes: Vec<&str> = status.faulty.iter().map(|file| &*file.cause).collect();
        let starts = [
            "1 bad line is in rejected/",
            "its footer counts 145 bytes, and it has 146",
            "its footer counts 4 EDRs, and it has 3",
            "line 4: the file ends in the middle",
            "it has lines before its header or after its footer",
        ];
        assert_eq!(causes.len(), starts.len(), "{causes:?}");
        assert!(causes.iter().zip(starts).all(|(cause, it)| cause.starts_with(it)), "{causes:?}");
        assert_eq!(names_in(&node.folder).len(), 7);
        assert_eq!(node.edrs().len(), 2 + 3 + 3 + 2 + 4 + 3);
        assert_eq!(node.rejected().matches("# rejected 20").count(), 2);
        node.kill();
    }
}

#[test]
fn an_unfinished_line_waits_and_is_taken_whenever_it_is_finished() {
    let mut node = Node::new(1, After::Delete);
    let text = sealed("a", &edrs(0..3));
    let (start, rest) = text.split_at(text.find("D=1").unwrap());
    assert_eq!(node.add("a.edr", start).faulty_files, 0);
    assert_eq!((node.edrs(), node.rejected()), (edrs(0..1), String::new()));
    assert_eq!(node.run_for(10 * SECOND).faulty_files, 1);
    let status = node.add("a.edr", rest);
    assert_eq!((status.faulty_files, status.deleted_files), (0, 1));
    assert_eq!(node.edrs(), edrs(0..3));
}

#[test]
fn a_trace_waits_for_its_later_lines_and_loses_none_that_come_too_late() {
    let mut node = Node::new(1, After::Keep);
    node.add("trace_0.out", traces(0..1));
    let mut log = fs::File::options().append(true).open(node.folder.join("trace_0.out")).unwrap();
    log.write_all(traces(1..2).as_bytes()).unwrap();
    node.run_for(SECOND / 5);
    node.add("trace_0.out", "\n  second\n");
    node.add("trace_0.out", "  late\n\n  later\n");
    assert_eq!(node.traces(), ["0", "1\n\n  second", "  late\n\n  later"]);
}

#[test]
fn the_last_lines_of_a_file_that_is_taken_away_are_read() {
    let mut node = Node::new(1, After::Keep);
    node.add("trace_0.out", traces(0..1));
    let mut log = fs::File::options().append(true).open(node.folder.join("trace_0.out")).unwrap();
    log.write_all(traces(1..2).as_bytes()).unwrap();
    node.remove("trace_0.out");
    node.run_for(2 * SECOND);
    log.write_all(traces(2..3).as_bytes()).unwrap();
    assert_eq!(node.run_for(20 * SECOND).vanished_files, 0);
    assert_eq!(node.traces(), ["0", "1", "2"]);
}

#[test]
fn files_wait_while_the_journal_does_and_one_that_goes_is_counted() {
    let mut node = Node::new(1, After::Delete);
    node.run_for(SECOND);
    let watcher = node.watcher.as_mut().unwrap();
    let mut now = 10 * SECOND;
    let mut step_for = |time: Duration| {
        for _ in 0..time.as_millis() / 10 {
            now += SECOND / 100;
            watcher.step(now).unwrap();
        }
        watcher.status()
    };
    let text = |number: u32| sealed(&number.to_string(), &edrs(number..number + 1));
    for number in 10..22 {
        fs::write(node.folder.join(format!("{number}.edr")), text(number)).unwrap();
        step_for(3 * SECOND);
    }
    let status = step_for(SECOND);
    assert_eq!(status.waiting_files, 12);
    assert_eq!(status.waiting_bytes, status.waiting_files * text(10).len() as u64);
    assert_eq!(status.deleted_files, 0);

    fs::remove_file(node.folder.join("21.edr")).unwrap();
    fs::rename(node.folder.join("20.edr"), node.folder.join("renamed.edr")).unwrap();
    fs::write(node.folder.join("19.edr.gz"), gzip(text(19).as_bytes())).unwrap();
    fs::remove_file(node.folder.join("19.edr")).unwrap();
    let status = step_for(8 * SECOND);
    assert_eq!(status.vanished_files, 1);
    assert!(status.vanished[0].ends_with("/21.edr"));
    node.pass(100 * SECOND);
    assert_eq!(node.run_for(4 * SECOND).deleted_files, 11);
    assert_eq!(sorted(node.edrs()), edrs(10..21));
}

#[test]
fn nothing_is_forgotten_while_an_empty_folder_stands_in_the_place_of_the_real_one() {
    let mut node = Node::new(1, After::Keep);
    node.add("a.edr", sealed("a", &edrs(0..3)));
    let away = node.folder.with_file_name("away");
    fs::rename(&node.folder, &away).unwrap();
    fs::create_dir(&node.folder).unwrap();
    node.run_for(100 * HOUR);
    node.kill();
    node.run_for(100 * HOUR);
    fs::rename(&away, &node.folder).unwrap();
    node.run_for(4 * SECOND);
    assert_eq!(node.edrs(), edrs(0..3));
}

#[test]
fn a_copy_that_gets_its_size_first_and_its_pieces_in_any_order_is_taken_once() {
    let text = sealed("a", &edrs(0..20_000));
    let mut node = Node::new(1, After::Delete);
    for name in ["first.edr", "again.edr"] {
        let file = fs::File::create(node.folder.join(name)).unwrap();
        file.set_len(text.len() as u64).unwrap();
        for piece in [0..1001, 500_000..text.len(), 1001..400_003, 400_003..500_000] {
            file.write_all_at(&text.as_bytes()[piece.clone()], piece.start as u64).unwrap();
            assert_eq!(node.run_for(4 * SECOND).faulty_files, 0);
        }
    }
    assert!(sorted(node.edrs()) == sorted(edrs(0..20_000)));
    assert_eq!(node.rejected(), "");
    assert!(names_in(&node.folder).is_empty());
}

#[test]
fn a_gap_that_a_crash_left_in_a_busy_log_is_passed() {
    let mut node = Node::new(1, After::Keep);
    node.add("trace_0.out", traces(0..2) + &"\0".repeat(4096));
    for id in 2..12 {
        node.add("trace_0.out", traces(id..id + 1) + &"\0".repeat(16));
        if id == 6 {
            node.kill();
        }
    }
    assert!(node.traces().len() >= 8, "{:?}", node.traces());
    node.run_for(20 * SECOND);
    assert_eq!(node.traces(), (0..12).map(|id| id.to_string()).collect::<Vec<_>>());
}

#[test]
fn an_edit_is_noticed_after_a_rename_and_in_the_first_record_of_a_faulty_file() {
    let good = sealed("a", &edrs(0..5));
    for (name, first) in [
        ("a.edr.open", good.replace("ID=3", "ID=9")),
        (".a.edr.x7Qp2b", good.replace("ID=3", "ID=9")),
        ("a.edr", good.replace("ID=0", "ID 0")),
    ] {
        let mut node = Node::new(1, After::Keep);
        node.add(name, &first);
        let taken = node.edrs();
        node.kill();
        node.remove(name);
        let status = node.add("a.edr.gz", gzip(good.as_bytes()));
        assert!(status.faulty[0].cause.contains("may be a mended copy"), "{name}: {status:?}");
        assert_eq!(node.edrs(), taken);
    }
}

#[test]
fn a_late_line_among_several_programs_repeats_nothing() {
    let mut node = Node::new(1, After::Keep);
    let line = |program: &str, text: &str| format!("Mar  1 09:15:07 h {program}[1]: {text}");
    let first = line("a", &traces(0..1).replace("] 0", "] ERROR 0"));
    node.add(
        "messages",
        [first.trim_end().as_bytes(), b"\xE9\n", line("b", &traces(1..2)).as_bytes()].concat(),
    );
    node.add("messages", line("a", "  more\n") + &line("b", &traces(2..3)));
    node.kill();
    node.add("messages", line("a", &traces(3..4)));
    assert_eq!(node.traces(), ["0é", "1", "  more", "2", "3"]);
}

#[test]
fn a_log_is_the_same_under_the_name_that_logrotate_gives_it() {
    let mut node = Node::new(1, After::Keep);
    node.add("trace_0.out", traces(0..1) + "--\n" + &traces(1..2));
    fs::rename(node.folder.join("trace_0.out"), node.folder.join("trace_0.out.1")).unwrap();
    node.kill();
    node.add("trace_0.out.1", traces(2..3));
    assert_eq!(node.traces(), ["0\n--", "1", "2"]);
}

#[test]
fn a_log_that_has_an_edr_file_in_it_and_a_temporary_folder_are_left() {
    let mut node = Node::new(1, After::Delete);
    let mut log = "Mar  1 09:15:07 h cron[1]: something else\n".to_owned();
    for line in sealed("a", &edrs(0..3)).lines() {
        log += &format!("Mar  1 09:15:07 h app[1]: {line}\n");
    }
    node.add("messages", log);
    fs::create_dir(node.folder.join(".~tmp~")).unwrap();
    node.add(".~tmp~/b.edr", sealed("b", &edrs(3..6)));
    assert_eq!(node.run_for(20 * SECOND).deleted_files, 0);
    assert_eq!(node.edrs(), edrs(0..6));
}

#[test]
fn an_export_is_still_passed_over_once_its_source_has_gone() {
    let mut node = Node::new(1, After::Delete);
    node.add("a.edr", sealed("a", &edrs(0..1)));
    let record = r#"{"kind":"edr","time":"2026-03-01T09:15:02.118Z","keys":[],"event":"E","fields":{"ID":"0"}}"#;
    node.add("export.jsonl", format!("{record}\n"));
    node.kill();
    node.run_for(20 * SECOND);
    assert_eq!(node.edrs(), edrs(0..1));
}

#[test]
fn a_bad_line_of_an_edr_file_is_kept_with_its_stream() {
    let mut node = Node::new(1, After::Keep);
    let text = sealed("a", &edrs(0..3))
        .replace("2026-03-01 09:15:02.118<0>E|ID=1", "xx26-03-01 09:15:02.118<0>E|ID=1");
    let status = node.add("ivr_edge_1.edr", text);
    assert!(!status.faulty[0].cause.contains("JSON"), "{status:?}");
    assert!(node.rejected().contains(r#"{"stream":"ivr","line":"xx26-03-01"#));
}
