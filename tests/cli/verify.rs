//! `callbook verify` and `callbook repair`.

use crate::harness::*;

fn clean() -> String {
    edr_file(&format!("{STAMP}<2771>START|CALLED=6421555\n{STAMP}<2771>END|NOTE=a%2Cb\n"))
}

#[test]
fn each_fault_has_its_file_line_and_cause() {
    let (scratch, clean) = (Scratch::new(), clean());
    let without_footer = clean.split_once("#FOOTER").unwrap().0;
    for (content, line, cause) in [
        (
            clean.replace("6421555", "642155").into_bytes(),
            4,
            "NUM_BYTES is 142, but 141 bytes come before the footer",
        ),
        (
            clean.replace("NUM_EDRS=2", "NUM_EDRS=3").into(),
            4,
            "NUM_EDRS is 3, but the file has 2 EDRs",
        ),
        (without_footer.into(), 3, "the footer is missing"),
        (clean.split_once("|NUM_BYTES").unwrap().0.into(), 4, "cut short"),
        (clean.split_once('\n').unwrap().1.into(), 1, "the header is missing"),
        (clean.replace("%2C", "%2G").into(), 3, "NOTE: expected two hex digits after `%`"),
        (
            clean.replace("03-01 09:15:02.118<2771>E", "02-30 09:15:02.118<2771>E").into(),
            3,
            "a real date",
        ),
        (clean.replace("<2771>E", "<27x1>E").into(), 3, "expected a key"),
        (clean.replace('\n', "\r\n").into(), 1, "CR LF"),
        (format!("\u{FEFF}{clean}").into(), 1, "byte-order mark"),
        (utf16(&clean), 1, "UTF-16"),
        (clean.replace("555\n", "555\n\n").into(), 3, "blank lines"),
        (format!("Monday\n{clean}").into(), 1, "title"),
        (clean.repeat(2).into(), 5, "several files were joined"),
        (edr_file("").into(), 2, "no EDRs"),
        (Vec::new(), 1, "empty"),
    ] {
        scratch.write("x.edr", content);
        let fault = scratch.run("verify --format jsonl x.edr").exits(1).json().remove(0);
        assert!(
            fault["file"] == "x.edr"
                && fault["line"] == line
                && fault["cause"].as_str().unwrap().contains(cause),
            "{cause}: {fault}"
        );
    }
    scratch.write("x.edr", gzip(&clean));
    scratch.write("y.edr.open", without_footer.replace("x.edr", "y.edr"));
    scratch.run("verify .").exits(0).prints("OK: 2 files, 4 EDRs, 0 traces; 1 still being written");
    scratch.run("verify x.edr absent.edr").exits(2).says("absent.edr");
}

#[test]
fn lines_are_counted_through_a_file_of_many_blocks() {
    let scratch = Scratch::new();
    let lines: String = (0..40_000).map(|number| format!("{STAMP}<0>E|N={number}\n")).collect();
    let file = edr_file(&lines).replace("|N=33333\n", "|N 33333\n");
    for content in [gzip(&file), file.into_bytes()] {
        scratch.write("x.edr", content);
        assert!(scratch.run("verify x.edr").exits(1).out.starts_with("x.edr:33335: expected `=`"));
        scratch
            .run("search --with-source --where N=39999 x.edr")
            .exits(0)
            .prints("x.edr:40001:2026");
    }
}

#[test]
fn the_manifest_shows_altered_missing_and_extra_files() {
    let scratch = Scratch::new();
    scratch.write("c.toml", "data_dir = 'data'\n[edr]\nmax_file_edrs = 1");
    scratch
        .pipe("record --config c.toml", messages(0..5) + &message_with(9, r#","stream":"other""#))
        .exits(0);
    let verify = || scratch.run("verify --manifest data/manifest/n2svcd.jsonl data/edr");
    scratch.shell("cd data/edr; gzip n2svcd_*_4.edr; mv n2svcd_*_5.edr renamed.edr").exits(0);
    verify().exits(0).prints("5 as the manifest has them").says("other streams");
    scratch
        .shell("cd data/edr; sed -i s/N=0/N=7/ n2svcd_*_1.edr; rm *_2.edr; cp *_3.edr copy.edr")
        .exits(0);
    scratch.write("data/edr/forged.edr", clean());
    verify()
        .exits(1)
        .prints("_1.edr: altered")
        .prints("n2svcd.jsonl:2: missing")
        .prints("copy.edr: extra")
        .prints("forged.edr: extra")
        .prints("4 faults");
    scratch.shell("sed -i 2d data/manifest/n2svcd.jsonl").exits(0);
    verify().exits(1).prints("file 3 follows file 1");
    scratch.append("data/manifest/n2svcd.jsonl", "{\"version\":2}\n");
    verify().exits(2).says("format version 2");
}

#[test]
fn the_manifest_knows_a_file_by_its_content_whatever_its_name() {
    let scratch = Scratch::with_example();
    let verify = || scratch.run("verify --manifest data/manifest data");
    scratch.shell("cd data/edr; mv n2svcd_*.edr BILL.dat; gzip <BILL.dat >../../copy").exits(0);
    verify().exits(0).prints("2 as the manifest has them");
    scratch.shell("mv copy data/edr/x.bak").exits(0);
    verify()
        .exits(1)
        .prints("x.bak: extra: this is a second copy of data/edr/BILL.dat")
        .prints("1 fault");
    scratch.run("verify --manifest data/edr data/manifest").exits(1).prints("lists no sealed file");
}

#[test]
fn repair_keeps_the_good_sets_the_rest_aside_and_leaves_its_input() {
    let scratch = Scratch::new();
    let damaged = clean().replace("555\n", &format!("555\r\ngarbage\n{STAMP}<0>RAW|A=1+1\n"))
        + STAMP
        + "<0>CUT|CALLED=64";
    scratch.write("in.edr", &damaged);
    scratch
        .run("repair in.edr -o out.edr")
        .exits(1)
        .says("in.edr:3: ")
        .prints("3 records to out.edr (1 escaped anew); set 2 lines aside");
    scratch.run("verify out.edr").exits(0);
    assert_eq!(scratch.run("search --format jsonl out.edr").each("/fields/A"), ["", "1+1", ""]);
    assert_eq!(scratch.read("out.edr.rejected"), format!("garbage\n{STAMP}<0>CUT|CALLED=64\n"));
    scratch.run("repair in.edr -o ./in.edr").exits(2).says("being read");
    scratch.run("repair in.edr -o out.edr").exits(2).says("out.edr exists");
    assert_eq!(scratch.read("in.edr"), damaged);

    let trace = trace_line("2026/03/01 09:15:02.118", true, "a\nb");
    scratch.write(
        "trace_0.out",
        utf16(&format!("{trace}{}", trace.replace("03/01", "13/01")).replace('\n', "\r\n")),
    );
    scratch.run("repair trace_0.out -o mended.out").exits(1);
    assert_eq!(scratch.read("mended.out"), trace);
}
