//! Set scenes with a stream's file in progress: its limits, its status, and people who meddle.

use callbook_format::edr::Footer;

use super::clock::START_SECS;
use super::scene::{FAR, Scene, catch_up, store};
use crate::file_output::FileOutput;
use crate::seal::Reason;
use crate::settings::StreamSettings;

fn range(end: u64) -> Vec<u64> {
    (0..end).collect()
}

#[test]
fn a_sealed_file_comes_close_to_its_limit_of_bytes_and_never_passes_it() {
    for max_flush_edrs in [1, 3, 1000] {
        for limit in (500..540).step_by(3) {
            let mut scene = Scene::new();
            scene.settings.edr.max_file_edrs = 1000;
            scene.settings.edr.max_file_bytes = limit as u64;
            scene.settings.edr.max_flush_edrs = max_flush_edrs;
            let mut process = scene.start();
            store(&process, "a", 0..40);
            catch_up(&mut process);
            scene.disk.machine().collect();
            let files = scene.disk.machine().collected.clone();
            assert!(files.len() >= 3);
            for (_, bytes) in files {
                assert!((limit - 70..=limit).contains(&bytes.len()), "{} of {limit}", bytes.len());
            }
        }
    }
}

#[test]
fn the_footer_has_the_time_of_the_sealing() {
    let scene = Scene::new();
    let mut process = scene.start();
    store(&process, "a", 0..1);
    catch_up(&mut process);
    scene.clock.advance(7500);
    process.finish().unwrap();
    let text = scene.text("_1.edr");
    let footer = Footer::parse(text.lines().last().unwrap().as_bytes()).unwrap();
    assert_eq!(footer.time_finish, START_SECS + 7);
}

#[test]
fn a_busy_stream_shows_its_lines_by_their_count_or_by_the_memory_that_they_take() {
    let lines_shown = |max_flush_edrs, steps| {
        let mut scene = Scene::new();
        scene.settings.edr.max_file_edrs = 1000;
        scene.settings.edr.max_flush_edrs = max_flush_edrs;
        let mut process = scene.start();
        for id in 0..100 {
            store(&process, "a", id..id + 1);
            store(&process, "b", id..id + 1);
        }
        for _ in 0..steps {
            assert!(process.lanes[0].step().unwrap());
        }
        scene.text("/a_host").matches("|ID=").count()
    };
    assert_eq!(lines_shown(1000, 1), 0);
    assert_eq!(lines_shown(5, 1), 5);
    assert!(lines_shown(1000, 4) > 0);
}

#[test]
fn a_quiet_stream_beside_a_busy_one_shows_its_lines_by_their_age() {
    let mut scene = Scene::new();
    // Its records are sealed as they come, so they keep the output busy and take no memory.
    let busy = StreamSettings { max_file_edrs: 1, ..scene.settings.edr.clone() };
    scene.settings.streams.insert("b".to_owned(), busy);
    let mut process = scene.start();
    scene.clock.advance(5000);
    store(&process, "a", 0..1);
    store(&process, "b", 0..100);
    process.step_edrs().unwrap();
    assert_eq!(scene.text("/a_host"), "");
    scene.clock.advance(1000);
    assert!(process.step_edrs().unwrap());
    assert!(scene.text("/a_host").contains("|ID=0"));
}

#[test]
fn a_new_limit_applies_to_the_file_in_progress() {
    let scene = Scene::new();
    let mut process = scene.start();
    store(&process, "a", 0..2);
    catch_up(&mut process);
    process.journal.change_settings(|old| {
        let mut new = old.clone();
        new.edr.max_file_edrs = 2;
        new
    });
    catch_up(&mut process);
    assert_eq!(scene.sealed("a"), [0, 1]);
}

#[test]
fn what_a_crash_left_unsealed_is_sealed_at_the_next_start_without_waiting() {
    let mut scene = Scene::killed_mid_file();
    scene.settings.edr.max_file_edrs = 1000;
    catch_up(&mut scene.start());
    assert_eq!(scene.sealed("a"), range(8));
}

#[test]
fn a_quiet_stream_is_sealed_before_it_can_hold_the_senders_back() {
    let mut scene = Scene::new();
    scene.settings.max_backlog_bytes = 4000;
    let mut process = scene.start();
    store(&process, "b", 0..1);
    for id in 0..100 {
        store(&process, "a", id..id + 1);
        catch_up(&mut process);
    }
    assert_eq!(scene.sealed("b"), [0]);
}

#[test]
fn a_rotation_seals_only_its_stream_and_a_failed_one_names_the_stream_at_fault() {
    let scene = Scene::new();
    let mut process = scene.start();
    store(&process, "a", 0..1);
    store(&process, "b", 0..1);
    process.lanes[0].seal_now(Some("b"), Reason::Rotate).unwrap();
    assert_eq!((scene.sealed("a"), scene.sealed("b")), (vec![], vec![0]));

    store(&process, "b", 1..2);
    scene.disk.machine().broken = Some("/b_host");
    let error = process.lanes[0].finish().unwrap_err().to_string();
    assert!(error.starts_with("stream b: "), "{error}");
}

#[test]
fn the_status_follows_a_stream_through_a_fault() {
    let scene = Scene::new();
    let mut process = scene.start();
    let journal = process.journal.clone();
    let status = || journal.status().streams["a"].clone();
    for id in 0..10 {
        store(&process, "a", id..id + 1);
        catch_up(&mut process);
        assert_eq!(status().open_records, (id + 1) % 4);
    }
    assert_eq!((status().sealed_files, status().sealed_records), (2, 8));
    store(&process, "a", 10..12);
    catch_up(&mut process);
    // Only the counts of sealed files change here.
    store(&process, "a", 12..16);
    catch_up(&mut process);
    assert_eq!((status().sealed_files, status().sealed_records), (4, 16));

    scene.disk.machine().broken = Some(".edr.open");
    store(&process, "a", 16..17);
    catch_up(&mut process);
    assert!(status().error.unwrap().contains("cannot create"));
    assert!(process.lanes[0].fault().unwrap().contains("cannot create"));

    scene.disk.machine().broken = None;
    scene.clock.advance(15_000);
    catch_up(&mut process);
    assert_eq!(status().error, None);
    assert_eq!(process.lanes[0].fault(), None);
    assert!(status().open_file.unwrap().ends_with("_5.edr.open"));
}

#[test]
fn a_stream_that_fails_leaves_the_disk_alone_until_its_next_try() {
    for broken in [".edr.open", "rename", "a.jsonl"] {
        let scene = Scene::new();
        let mut process = scene.start();
        store(&process, "a", 0..4);
        scene.disk.machine().broken = Some(broken);
        catch_up(&mut process);
        let failed_calls = scene.disk.machine().failed_calls;
        scene.clock.advance(14_000);
        catch_up(&mut process);
        assert_eq!(scene.disk.machine().failed_calls, failed_calls, "{broken}");

        scene.disk.machine().broken = None;
        scene.clock.advance(1000);
        catch_up(&mut process);
        assert_eq!(scene.sealed("a"), range(4), "{broken}");
    }
}

#[test]
fn a_file_that_cannot_be_written_gives_its_room_back_at_once() {
    let scene = Scene::new();
    let mut process = scene.start();
    store(&process, "a", 0..1);
    catch_up(&mut process);
    store(&process, "a", 1..2);
    scene.disk.machine().broken = Some("write");
    catch_up(&mut process);
    assert_eq!(scene.disk.machine().files(".edr.open"), []);
}

#[test]
fn a_quiet_file_that_someone_meddles_with_is_written_again_and_their_lines_are_kept() {
    const THEIRS: &str = "2026-03-01 09:15:02.118<0>E|ID=9\n";
    for mischief in ["delete", "empty", "replace", "append"] {
        let scene = Scene::new();
        let mut process = scene.start();
        store(&process, "a", 0..2);
        catch_up(&mut process);
        let path = scene.file(".edr.open").0;
        let ours = scene.text(".edr.open");
        let mut machine = scene.disk.machine();
        match mischief {
            "delete" => machine.tamper(&path, None),
            "empty" => machine.tamper(&path, Some(Vec::new())),
            "replace" => machine.put_file(&path, ours.replace("ID=1", "ID=9").as_bytes()),
            _ => machine.tamper(&path, Some((ours + THEIRS).into_bytes())),
        }
        drop(machine);
        scene.clock.advance(500);
        catch_up(&mut process);
        assert!(scene.text(".edr.open").ends_with("|ID=1\n"), "{mischief}");
        let has_theirs = matches!(mischief, "replace" | "append");
        assert_eq!(scene.set_aside().contains(THEIRS), has_theirs, "{mischief}");
    }
}

#[test]
fn a_file_that_keeps_vanishing_shows_as_a_fault_and_one_that_did_so_long_ago_does_not() {
    for (pause_ms, is_fault) in [(0, true), (500, false)] {
        let scene = Scene::new();
        scene.clock.advance(10_000);
        let mut process = scene.start();
        store(&process, "a", 0..1);
        catch_up(&mut process);
        for id in 1..3 {
            scene.clock.advance(pause_ms);
            scene.delete(".edr.open");
            store(&process, "a", id..id + 1);
            catch_up(&mut process);
        }
        assert_eq!(process.lanes[0].fault().is_some(), is_fault);
    }
}

#[test]
fn a_name_that_is_taken_is_passed_over() {
    let first = Scene::killed_mid_file();
    let name = first.disk.machine().collected[0].0.with_extension("edr.open");
    let scene = Scene::new();
    let mut process = scene.start();
    catch_up(&mut process);
    scene.disk.machine().put_file(&name, b"theirs");
    store(&process, "a", 0..4);
    catch_up(&mut process);
    assert_eq!(scene.sealed("a"), range(4));
    assert_eq!(scene.text(".edr.open"), "theirs");
}

#[test]
fn a_failed_sync_among_files_that_are_synced_together_costs_no_record() {
    for (failing, sealed_before) in [("_1.edr", 0), ("_2.edr", 2), ("_3.edr", 4), ("_4.edr", 6)] {
        let mut scene = Scene::new();
        scene.settings.edr.max_file_edrs = 2;
        let mut process = scene.start();
        store(&process, "a", 0..9);
        scene.disk.machine().forgetful_file = Some(failing);
        catch_up(&mut process);
        assert_eq!(scene.disk.machine().files(".edr").len() as u64, sealed_before / 2);
        scene.clock.advance(15_000);
        process.finish().unwrap();
        scene.disk.machine().cut_power();
        assert_eq!(scene.sealed("a"), range(9), "{failing}");
        assert_eq!(scene.set_aside(), "");
    }
}

#[test]
fn files_do_not_pile_up_while_the_journal_takes_no_notes() {
    let mut scene = Scene::new();
    scene.settings.segment_bytes = 1;
    let far = StreamSettings { directory: FAR.into(), ..scene.settings.edr.clone() };
    scene.settings.streams.insert("far".to_owned(), far);
    let mut process = scene.start();
    catch_up(&mut process);
    store(&process, "far", 0..100);
    scene.disk.machine().capacity_bytes = Some(0);
    process.step_edrs().unwrap_err();
    let files = scene.disk.machine().files(FAR).len();
    for _ in 0..10 {
        process.step_edrs().unwrap_err();
    }
    assert_eq!(scene.disk.machine().files(FAR).len(), files);

    scene.disk.machine().capacity_bytes = None;
    process.finish().unwrap();
    assert_eq!(scene.sealed("far"), range(100));
}

#[test]
fn a_finished_file_that_is_deleted_while_its_stream_is_stalled_is_written_again() {
    for calls in 1..60 {
        let scene = Scene::new();
        let mut process = scene.start();
        process.lanes[0].prepare();
        store(&process, "a", 0..5);
        // The first file is finished, and the second cannot be started.
        scene.disk.machine().broken = Some("_2.edr");
        process.step_edrs().unwrap();
        assert!(scene.text("_1.edr.open").contains("#FOOTER"));
        scene.disk.machine().broken = None;
        scene.disk.machine().delete_open_files(true);

        scene.clock.advance(60_000);
        scene.disk.machine().calls_left = Some(calls);
        process.step_edrs().ok();
        drop(process);
        scene.disk.machine().calls_left = None;
        assert_eq!(scene.recover(), [0, 1, 2, 3, 4, 100], "killed at call {calls}");
    }
}
