//! What else lies in a folder: Callbook's own files, a desktop's, and links.

use std::os::unix::fs::symlink;

use super::*;
use crate::web::{page, start_ui};

#[test]
fn by_products_are_passed_over_and_verify_lists_each() {
    let scratch = Scratch::new();
    let quoting = serde_json::json!({"content": format!("sent:\n{}", edrs(8..9))});
    scratch
        .pipe("record --data-dir in", edrs(0..3) + &format!("{quoting}\n{STAMP}<0>|N=9\n"))
        .exits(1);
    let expected = records_of(&scratch, "in");
    for name in ["x.csv", "x.csv.gz", "x.xlsx", "x.parquet", "x.jsonl"] {
        scratch.run(&format!("export -o in/{name} in")).exits(0);
        scratch.run(&format!("export --calls -o in/calls.{name} in")).exits(0);
    }
    scratch.write("in/._a.edr", b"\0\x05\x16\x07\0\x02\0\0Mac OS X");
    scratch.write("in/._b.edr", b"something else");
    scratch.write("in/a.edr.rejected", edrs(7..8));
    assert_eq!(records_of(&scratch, "in"), expected);
    scratch.shell("tar czf all.tgz in").exits(0);
    assert_eq!(records_of(&scratch, "all.tgz"), expected);
    scratch.run("record --data-dir copy in").exits(0).prints("3 EDRs and 1 trace");

    let verified = scratch.run("verify in").exits(0).prints("OK: 2 files");
    let mut files = scratch.files("in", "");
    files.retain(|path| !path.extension().is_some_and(|ending| ending == "edr" || ending == "out"));
    assert!(files.len() > 12);
    for path in files {
        let name = path.strip_prefix(scratch.path("")).unwrap().display();
        assert!(
            verified.err.contains(&format!("{name}: note: passed over")),
            "{name}: {}",
            verified.err
        );
    }
    for name in ["x.csv", "x.xlsx", "x.parquet"] {
        scratch.run(&format!("search in/{name}")).exits(2).says(name);
    }
}

#[test]
fn the_page_follows_links_inside_its_folders_and_lists_the_others() {
    let scratch = Scratch::new();
    scratch.write("store/one.data", sealed("1.edr", 1..2));
    scratch.write("outside/2.edr", sealed("2.edr", 2..3));
    std::fs::create_dir(scratch.path("in")).unwrap();
    symlink("../store/one.data", scratch.path("in/inside.edr")).unwrap();
    symlink("../outside", scratch.path("in/folder")).unwrap();
    symlink("../outside/2.edr", scratch.path("in/file.edr")).unwrap();
    symlink(".", scratch.path("in/loop")).unwrap();
    let (_ui, address) = start_ui(&scratch, "in store");
    let csv = page(&address, "/download?format=csv&view=records", 200);
    assert_eq!(
        csv.lines()
            .filter(|line| line.starts_with("edr,"))
            .map(|row| row.ends_with(",1"))
            .collect::<Vec<_>>(),
        [true]
    );
    assert!(page(&address, "/health", 200).contains("in/inside.edr"));
    for path in ["/", "/health"] {
        let shown = page(&address, path, 200);
        for link in ["in/folder", "in/file.edr"] {
            assert!(shown.contains(&format!("{link}: warning: this link leads")), "{shown}");
        }
    }
}
