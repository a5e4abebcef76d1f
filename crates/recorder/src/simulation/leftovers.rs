//! Set scenes with the open files that a start finds: which are ours, and which may be removed.

use std::path::{Path, PathBuf};

use super::scene::{FAR, Scene, catch_up, store};
use crate::settings::Settings;

const LINE: &str = "2026-03-01 09:15:02.118<0>E|ID=";

/// What becomes of a file's text.
type Change = fn(&str) -> String;

/// A node that writes to the shared folder.
fn node(host: &str) -> Scene {
    let mut scene = Scene::new();
    scene.settings = Settings::new(&Path::new("/nodes").join(host), host);
    scene.settings.edr.directory = FAR.into();
    scene
}

fn neighbour_of(scene: &Scene, host: &str) -> Scene {
    Scene { disk: scene.disk.clone(), ..node(host) }
}

/// The node dies with records 0 and 1 in a file in progress.
fn leave_open_file(scene: &Scene, stream: &'static str) -> PathBuf {
    let mut process = scene.start();
    store(&process, stream, 0..2);
    catch_up(&mut process);
    let name = process.journal.status().streams[stream].open_file.clone().unwrap();
    Path::new(FAR).join(name)
}

fn rewrite(scene: &Scene, path: &Path, change: impl Fn(&str) -> String) {
    let text = scene.text(path.to_str().unwrap());
    scene.disk.machine().tamper(path, Some(change(&text).into_bytes()));
}

fn header_only(text: &str) -> String {
    format!("{}\n", text.lines().next().unwrap())
}

/// A power cut can leave a hole in place of the first line.
fn hole_for_header(text: &str) -> String {
    text.replace(&header_only(text), &"\0".repeat(100))
}

fn empty_journal(scene: &Scene) {
    scene.delete("/nodes/host/journal/0");
}

fn is_there(scene: &Scene, path: &Path) -> bool {
    scene.disk.machine().exists(path)
}

#[test]
fn a_neighbours_file_is_left_alone_even_with_our_lines_or_a_name_that_could_be_ours() {
    let changes: [Change; 3] = [str::to_owned, header_only, |_| String::new()];
    for change in changes {
        // Stream `a` of host `b_host` has the same names as stream `a_b` of `host`.
        for (their_host, our_stream) in [("other", "a"), ("b_host", "c")] {
            let scene = node("host");
            let theirs = leave_open_file(&neighbour_of(&scene, their_host), "a");
            rewrite(&scene, &theirs, change);
            leave_open_file(&scene, our_stream);
            scene.start().finish().unwrap();
            assert!(is_there(&scene, &theirs), "{}", theirs.display());
            assert_eq!(scene.set_aside(), "");
        }
    }
}

#[test]
fn a_file_of_a_host_with_no_label_goes_only_if_it_has_records_and_we_have_them_all() {
    let other_records = |text: &str| text.replace("ID=1", "ID=9");
    let cases: [(Change, bool); 3] =
        [(str::to_owned, false), (header_only, true), (other_records, true)];
    for (change, stays) in cases {
        let elsewhere = node("other");
        let path = leave_open_file(&elsewhere, "a");
        let scene = node("host");
        leave_open_file(&scene, "a");
        scene.disk.machine().put_file(&path, change(&elsewhere.text(".open")).as_bytes());
        scene.start().finish().unwrap();
        assert_eq!(is_there(&scene, &path), stays);
        assert_eq!(scene.set_aside(), "");
    }
}

#[test]
fn a_file_of_ours_with_no_records_is_removed_even_after_a_renaming_or_a_lost_journal() {
    for mischief in ["none", "rename", "lose the journal"] {
        let mut scene = node("host");
        let path = leave_open_file(&scene, "a");
        rewrite(&scene, &path, header_only);
        match mischief {
            "rename" => scene.settings.hostname = "renamed".to_owned(),
            "lose the journal" => empty_journal(&scene),
            _ => {}
        }
        scene.start().finish().unwrap();
        assert_eq!(scene.disk.machine().files(".open"), [], "{mischief}");
    }
}

#[test]
fn records_that_the_journal_has_lost_are_kept_wherever_they_stand_in_our_file() {
    let only_after_a_hole = |_: &str| format!("\0\0\0{LINE}1\n");
    let one_endless_line = |text: &str| header_only(text) + LINE + &"1".repeat(3 << 20);
    let changes: [Change; 4] =
        [str::to_owned, hole_for_header, only_after_a_hole, one_endless_line];
    for (case, change) in changes.into_iter().enumerate() {
        let scene = node("host");
        let path = leave_open_file(&scene, "a_b");
        rewrite(&scene, &path, change);
        empty_journal(&scene);
        scene.start().finish().unwrap();
        assert!(scene.text(".edr.orphan").contains("|ID=1"), "case {case}");
    }
}

#[test]
fn a_name_that_a_neighbour_could_have_is_settled_by_the_header_or_the_journal() {
    let scene = node("host");
    neighbour_of(&scene, "b_host").start().finish().unwrap();
    leave_open_file(&scene, "a_b");
    empty_journal(&scene);
    scene.start().finish().unwrap();
    assert!(scene.text(".edr.orphan").contains("|ID=1"));

    let scene = node("host");
    neighbour_of(&scene, "b_host").start().finish().unwrap();
    let path = leave_open_file(&scene, "a_b");
    rewrite(&scene, &path, |text| hole_for_header(text).replace("ID=1", "ID=9"));
    scene.start().finish().unwrap();
    assert!(scene.text(".edr.orphan").contains("|ID=9"));
}

#[test]
fn each_orphan_is_kept_under_its_own_name_and_shows_until_it_is_removed() {
    let scene = node("host");
    let path = leave_open_file(&scene, "a");
    let text = scene.text(".open");
    scene.delete(".open");
    for copies in 1..=3 {
        let changed = text.replace("ID=1", &format!("ID=9{copies}"));
        scene.disk.machine().put_file(&path, changed.as_bytes());
        let mut process = scene.start();
        process.prepare().unwrap();
        let status = process.journal.status();
        assert_eq!((status.orphans, status.new_orphans), (copies, 1));
        assert!(status.warnings[0].contains("lacks its line 3"), "{:?}", status.warnings);
        assert!(status.warnings[1].contains("may be in no sealed file"), "{:?}", status.warnings);
    }
    assert!(scene.text("_1.3.edr.orphan").contains("ID=93"));

    scene.delete(".orphan");
    let journal = scene.start().journal;
    journal.count_orphans();
    assert_eq!(journal.status().warnings, [""; 0]);
}

#[test]
fn another_users_file_stalls_nothing_but_one_that_fails_to_open_is_waited_for() {
    let scene = node("host");
    leave_open_file(&neighbour_of(&scene, "other"), "a");
    scene.disk.machine().forbidden = Some("_other_");
    assert_eq!(scene.recover(), [100]);

    let scene = node("host");
    leave_open_file(&scene, "a");
    scene.clock.advance(1000);
    let name = scene.file(".open").0.to_str().unwrap().to_owned();
    scene.disk.machine().broken = Some(name.leak());
    scene.start().finish().unwrap_err();
    scene.disk.machine().broken = None;
    assert_eq!(scene.recover(), [0, 1, 100]);
    assert_eq!(scene.disk.machine().files(".open"), []);
}

#[test]
fn an_open_copy_of_a_sealed_file_is_not_published_again() {
    let scene = Scene::new();
    scene.recover();
    let (path, bytes) = scene.disk.machine().collected[0].clone();
    scene.disk.machine().put_file(&path.with_extension("edr.open"), &bytes);
    scene.start().finish().unwrap();
    scene.disk.machine().collect();
    assert_eq!(scene.disk.machine().collected.len(), 1);
}
