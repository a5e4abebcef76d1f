//! Archives, read as folders.

use super::pack::{bz2, gz, tar, xz, zip, zip_with, zst};
use super::*;
use crate::web::{page, start_ui};

fn file(number: u64) -> Vec<u8> {
    sealed(&format!("{number}.edr"), number..number + 1).into_bytes()
}

#[test]
fn a_nested_bundle_reads_as_its_unpacked_folder_and_names_its_places() {
    let scratch = Scratch::new();
    let inner =
        zip(&[("b/10.edr.bz2", &bz2(&file(3))), ("b/9.edr", &file(2)), ("a.txt", b"notes")]);
    let newer = trace_line(TRACE_STAMP, true, "|N=5");
    let older = trace_line(TRACE_STAMP, true, "|N=4");
    let bundle = tar(&[
        ("log/trace_0.out", newer.as_bytes()),
        ("log/trace_1.out.zst", &zst(older.as_bytes())),
        ("edr/node.zip", &inner),
        ("./edr/1.edr.xz", &xz(&file(1))),
        ("edr/._1.edr.xz", b"\0\x05\x16\x07\0\x02\0\0Mac OS X"),
    ]);
    for packed in [bundle.clone(), gz(&bundle), xz(&bundle), bz2(&bundle), zst(&bundle)] {
        scratch.write("in/bundle", &packed);
        let run = scratch.run("search --format jsonl --with-source in").exits(0);
        let files = [
            "edr/1.edr.xz",
            "edr/node.zip!/b/9.edr",
            "edr/node.zip!/b/10.edr.bz2",
            "log/trace_1.out.zst",
            "log/trace_0.out",
        ];
        assert_eq!(run.each("/file"), files.map(|name| format!("in/bundle!/{name}")));
        assert_eq!(run.err, "");
        assert_eq!(numbers_in(&scratch.pipe("search -", &packed).exits(0).out), range(1..6));
    }
    scratch
        .run("verify in/bundle")
        .exits(0)
        .prints("5 files")
        .says("node.zip!/a.txt: note: passed over");
    scratch.run("record --data-dir data in").exits(0).prints("3 EDRs and 2 traces");
    let daemon = Daemon::start_in(&scratch, "sent", "");
    scratch.run(&format!("send --to {} in/bundle", daemon.tcp)).exits(0).prints("5 messages");
    let (_ui, address) = start_ui(&scratch, "in");
    assert!(page(&address, "/health", 200).contains("All 5 files verify"));
    assert_eq!(scratch.files("in", "").len(), 1);
}

#[test]
fn what_gnu_tar_makes_is_read() {
    let scratch = Scratch::new();
    let deep = "folder-with-a-long-name/".repeat(8);
    scratch.write(&format!("e/{deep}1.edr"), file(1));
    scratch.write("e/trace_0.out", trace_line(TRACE_STAMP, true, "|N=2"));
    scratch.write("more", trace_line(TRACE_STAMP, true, "|N=3"));
    let holes =
        "for n in 1 2 3 4 5 6; do truncate -s +1G e/trace_0.out; cat more >>e/trace_0.out; done";
    scratch
        .shell(&format!("{holes}; ln -s trace_0.out e/trace_9.out; ln e/trace_0.out e/z"))
        .exits(0);
    for format in ["gnu", "posix"] {
        scratch.shell(&format!("tar --format={format} --sparse --sort=name -czf x.tgz e")).exits(0);
        let run =
            scratch.run("search --with-source x.tgz").exits(0).prints("x.tgz!/e/trace_0.out:1:");
        assert_eq!(numbers_in(&run.out), [1, 2, 3, 3, 3, 3, 3, 3], "{format}");
    }
    scratch.write("4.edr", file(4));
    scratch.write("5.edr", file(5));
    scratch.shell("tar --format=v7 -cf - 4.edr >joined; tar -cf - 5.edr >>joined").exits(0);
    assert_eq!(numbers_in(&scratch.run("search joined").exits(0).out), [4, 5]);
    scratch.shell("ln -s /elsewhere/6.edr 6.edr; tar -cf links.tar 5.edr 6.edr").exits(0);
    scratch.run("search links.tar").exits(2).says("links.tar!/6.edr: this is a link");
}

#[test]
fn large_inner_archives_are_read_in_flat_memory_with_no_temporary_file() {
    let scratch = Scratch::new();
    let filler = vec![1; 40 << 20];
    let stored = |number| {
        zip_with(&[("filler", &filler), ("x.edr", &file(number))], zip::CompressionMethod::STORE)
    };
    let bundle = tar(&[
        ("c.zip", &stored(1)),
        ("b.zip", &stored(2)),
        ("a.zip", &stored(3)),
        ("d.edr", &file(1)),
    ]);
    scratch.write("bundle.tar.zst", zst(&bundle));
    // The limit would otherwise count room that the allocator reserves and does not use.
    let limited = "ulimit -d 110000; MIMALLOC_ARENA_EAGER_COMMIT=0 TMPDIR=/absent";
    let run = scratch.shell(&format!("{limited} callbook search bundle.tar.zst")).exits(0);
    // So large a stream is read in its own order.
    assert_eq!(numbers_in(&run.says("is a copy of").out), [2, 3, 1]);
}

#[test]
fn an_archive_that_cannot_be_read_whole_is_exit_2_and_the_rest_is_read() {
    let files: [(&str, &[u8]); 2] = [("1.edr", &file(1)), ("2.edr", &file(2))];
    let plain_tar = tar(&files);
    let plain_zip = zip_with(&files, zip::CompressionMethod::STORE);
    let compressed = gz(&plain_tar);
    let changed = |bytes: &[u8], from: &[u8], to: &[u8]| {
        let at = bytes.windows(from.len()).rposition(|window| window == from).unwrap();
        [&bytes[..at], to, &bytes[at + to.len()..]].concat()
    };
    let mut encrypted = plain_zip.clone();
    let directory = encrypted.windows(4).rposition(|window| window == b"PK\x01\x02").unwrap();
    encrypted[directory + 8] |= 1;
    let cases: [(&[u8], &str, &[u64]); 9] = [
        (&plain_tar[..1024], "tar archive is cut short", &[0, 1]),
        (&plain_tar[..1100], "tar archive is cut short", &[0, 1]),
        (&plain_tar[..1560], "archive is cut short", &[0, 1]),
        (&changed(&plain_tar, b"2.edr\0", b"3"), "tar archive is damaged", &[0, 1]),
        (&compressed[..compressed.len() - 3], "gzip data is cut short", &[0, 1, 2]),
        (&plain_zip[..plain_zip.len() - 30], "zip archive is cut short", &[0]),
        (&changed(&plain_zip, b"N=2", b"N=3"), "checksum", &[0, 1, 3]),
        (&encrypted, "x!/2.edr: it is encrypted", &[0, 1]),
        (b"7z\xBC\xAF\x27\x1C\0\x04", "7z archive", &[0]),
    ];
    for (bytes, cause, numbers) in cases {
        let scratch = Scratch::new();
        scratch.write("in/0.edr", file(0));
        scratch.write("in/x", bytes);
        assert_eq!(
            numbers_in(&scratch.run("search in").exits(2).says(cause).out),
            numbers,
            "{cause}"
        );
        assert_ne!(scratch.run("verify in").code, 0, "{cause}");
        scratch.run("record --data-dir data in").exits(2).says(cause);
    }
}

#[test]
fn a_download_that_failed_is_not_passed_over() {
    let scratch = Scratch::new();
    scratch.write("in/1.edr", file(1));
    scratch.write("in/b.tar.gz.sha256", "0f3a  b.tar.gz\n");
    scratch.run("search in").exits(0);
    for content in ["", "<html>403</html>", "\0\0\0\0\0\0", "Salted__\x01\x02"] {
        scratch.write("in/b.tar.gz", content);
        scratch.run("search in").exits(2).says("b.tar.gz: this is named like an archive");
    }
    let mut following = crate::follow::follow(&scratch, "in");
    following.wait_for("N=1");
    scratch.write("in/c", &tar(&[("2.edr", &file(2))])[..1024]);
    following.wait_for("in/c: the tar archive is cut short");
}

#[test]
fn depth_and_expansion_are_limited() {
    let scratch = Scratch::new();
    let mut nested = file(1);
    for depth in 1..=5 {
        nested = if depth % 2 == 0 { zip(&[("z", &nested)]) } else { gz(&tar(&[("t", &nested)])) };
        scratch.write("nested", &nested);
        if depth < 5 {
            scratch.run("search nested").exits(0).prints("N=1");
        }
    }
    scratch.run("search nested").exits(2).says("nested!/t!/z!/t!/z: archives may lie 4 deep");

    let mut header = tar::Header::new_gnu();
    header.set_path("huge.edr").unwrap();
    header.set_size(1 << 40);
    header.set_cksum();
    scratch.write("bomb", [zst(header.as_bytes()), zst(&vec![0; 16 << 20]).repeat(500)].concat());
    scratch.run("search bomb").exits(2).says("decompression bomb");
    for _ in 0..5 {
        let names: Vec<String> = (0..16).map(|n| n.to_string()).collect();
        nested = zip(&names.iter().map(|name| (name.as_str(), &nested[..])).collect::<Vec<_>>());
    }
    scratch.write("bomb", nested);
    scratch.run("search bomb").exits(2).says("decompression bomb");
}
