//! Set scenes with what senders ask of the journal, and what they are told.

use std::path::Path;
use std::sync::mpsc::{Receiver, sync_channel};
use std::time::Duration;

use super::process::Process;
use super::scene::{Scene, store};
use super::senders::{Sent, batch_of};
use crate::board::WatchedThread;
use crate::error::{Error, Result};
use crate::journal::{Completion, Greeting, InputPosition, MAX_STREAMS};
use crate::worker::Worker;
use crate::{Batch, Intake};

type Answer = Receiver<Result<u64>>;

/// Gives `submit` a completion, and returns where its answer will be.
fn ask(submit: impl FnOnce(Completion)) -> Answer {
    let (answer, answered) = sync_channel(1);
    submit(Box::new(move |stored| answer.send(stored).unwrap()));
    answered
}

fn greet(process: &Process, id: &str, acked: Option<u64>) -> Result<Greeting> {
    let (answer, answered) = sync_channel(1);
    process.journal.greet(id, None, acked, move |greeting| answer.send(greeting).unwrap());
    process.journal.commit_next().unwrap();
    answered.try_recv().unwrap()
}

fn edr(process: &Process, id: u64) -> Batch {
    batch_of(&process.journal, &[Sent::edr("a", &id.to_string())])
}

fn junk() -> Sent {
    Sent::Bad { text: "junk".to_owned() }
}

#[test]
fn a_producer_hears_again_of_the_refusals_that_it_may_have_missed() {
    let scene = Scene::new();
    let process = scene.start();
    let mut session = greet(&process, "p", None).unwrap().session;
    for id in ["0", "2"] {
        let batch = batch_of(&process.journal, &[Sent::edr("a", id), junk()]);
        assert_eq!(batch.rejections(), [(1, "it is bad".to_owned())]);
        process.journal.submit_as(&mut session, batch, Box::new(drop));
    }
    process.journal.commit_next().unwrap();
    assert_eq!(process.journal.messages().rejected, 2);
    drop(process);

    let process = scene.start();
    let unheard = |acked| -> Vec<u64> {
        let greeting = greet(&process, "p", acked).unwrap();
        greeting.rejections.iter().map(|(number, _)| *number).collect()
    };
    assert_eq!(unheard(Some(1)), [1, 3]);
    assert_eq!(unheard(Some(2)), [3]);
    assert_eq!(unheard(Some(4)), [0; 0]);
}

#[test]
fn a_producer_that_is_done_starts_from_zero_even_after_a_crash() {
    let scene = Scene::new();
    let process = scene.start();
    let mut session = greet(&process, "p", None).unwrap().session;
    process.journal.submit_as(&mut session, edr(&process, 0), Box::new(drop));
    let answer = ask(|done| process.journal.finish_session(session, done));
    process.journal.commit_next().unwrap();
    assert_eq!(answer.try_recv().unwrap().unwrap(), 1);
    drop(process);
    assert_eq!(greet(&scene.start(), "p", None).unwrap().session.next(), 0);
}

#[test]
fn a_connection_is_superseded_however_many_others_have_come_between() {
    let scene = Scene::new();
    let process = scene.start();
    let mut old = greet(&process, "p", None).unwrap().session;
    for other in 0..5000 {
        greet(&process, &format!("other-{other}"), None).unwrap();
    }
    let _new = greet(&process, "p", None).unwrap();
    let answer = ask(|done| process.journal.submit_as(&mut old, edr(&process, 0), done));
    process.journal.commit_next().unwrap();
    assert!(matches!(answer.try_recv(), Ok(Err(Error::Superseded))));
}

#[test]
fn a_table_full_of_ids_that_sent_only_junk_makes_room_and_keeps_the_others() {
    let scene = Scene::new();
    let process = scene.start();
    let journal = &process.journal;
    let mut sessions = Vec::new();
    for id in 1..journal.producer_usage().limit {
        sessions.push(greet(&process, &id.to_string(), None).unwrap().session);
    }
    let mut good = greet(&process, "good", None).unwrap().session;
    for session in &mut sessions {
        let mut batch = Batch::default();
        batch.tally.rejected = 1;
        journal.submit_as(session, batch, Box::new(drop));
    }
    let batch = batch_of(journal, &[Sent::edr("a", "0"), junk()]);
    let answer = ask(|done| journal.submit_as(&mut good, batch, done));
    while answer.try_recv().is_err() {
        journal.commit_next().unwrap();
    }
    greet(&process, "new", None).unwrap();
    assert_eq!(greet(&process, "good", Some(2)).unwrap().session.next(), 2);
}

#[test]
fn running_time_outlasts_a_crash_and_each_command_adds_to_it() {
    let mut scene = Scene::new();
    let process = scene.start();
    let mut session = greet(&process, "p", None).unwrap().session;
    scene.clock.advance(500_000);
    process.journal.submit_as(&mut session, edr(&process, 0), Box::new(drop));
    process.journal.commit_next().unwrap();
    drop(process);
    assert_eq!(scene.start().journal.running_secs(), 500);
    scene.settings.is_daemon = false;
    assert_eq!(scene.start().journal.running_secs(), 510);
    assert_eq!(scene.start().journal.running_secs(), 520);
}

#[test]
fn an_idempotency_key_gets_its_first_answer_and_takes_no_other_body() {
    let scene = Scene::new();
    let post = |body: &str| {
        let process = scene.start();
        let key_and_body = Some(("key".as_bytes(), body.as_bytes()));
        let answer =
            ask(|done| process.journal.submit_request(edr(&process, 0), key_and_body, done));
        process.journal.commit_next().unwrap();
        answer.try_recv().unwrap()
    };
    assert_eq!(post("first").unwrap(), 1);
    assert_eq!(post("first").unwrap(), 1);
    assert!(matches!(post("second"), Err(Error::OtherBody)));
    assert_eq!(scene.recover(), [0, 100]);
}

#[test]
fn a_request_hears_of_a_failing_disk_at_once_and_a_plain_sender_waits() {
    let scene = Scene::new();
    let process = scene.start();
    scene.disk.machine().broken = Some("write");
    let plain = ask(|done| process.journal.submit(edr(&process, 0), done));
    let request = ask(|done| process.journal.submit_request(edr(&process, 1), None, done));
    process.journal.commit_next().unwrap_err();
    assert!(matches!(request.try_recv(), Ok(Err(Error::Disk { .. }))));
    assert!(plain.try_recv().is_err());

    scene.disk.machine().broken = None;
    process.journal.commit_next().unwrap();
    assert_eq!(plain.try_recv().unwrap().unwrap(), 1);
    drop(process);
    assert_eq!(scene.recover(), [0, 100]);
}

#[test]
fn a_stop_tells_every_sender_whose_batch_it_could_not_store() {
    let scene = Scene::new();
    let process = scene.start();
    scene.disk.machine().broken = Some("write");
    let early = ask(|done| process.journal.submit(edr(&process, 0), done));
    process.journal.close();
    let late = ask(|done| process.journal.submit(edr(&process, 1), done));
    process.journal.commit_until_closed().unwrap_err();
    assert!(matches!(early.try_recv(), Ok(Err(Error::Disk { .. }))));
    assert!(matches!(late.try_recv(), Ok(Err(Error::Stopped))));
}

#[test]
fn a_stop_stores_a_queue_that_takes_several_groups() {
    let scene = Scene::new();
    let process = scene.start();
    process.journal.submit(edr(&process, 0), Box::new(drop));
    // A greeting ends a group.
    process.journal.greet("p", None, None, drop);
    process.journal.submit(edr(&process, 1), Box::new(drop));
    process.journal.close();
    process.journal.commit_until_closed().unwrap();
    drop(process);
    assert_eq!(scene.recover(), [0, 1, 100]);
}

#[test]
fn a_disk_with_room_for_only_some_of_the_queue_stores_those() {
    let scene = Scene::new();
    let process = scene.start();
    let used: usize = scene.disk.machine().files("/").iter().map(|(_, bytes)| bytes.len()).sum();
    scene.disk.machine().capacity_bytes = Some(used + 2000);
    let first = ask(|done| process.journal.submit(edr(&process, 0), done));
    for id in 1..100 {
        process.journal.submit(edr(&process, id), Box::new(drop));
    }
    process.journal.commit_next().unwrap_err();
    process.journal.commit_next().unwrap();
    assert_eq!(first.try_recv().unwrap().unwrap(), 1);
}

#[test]
fn a_nearly_full_disk_holds_nobody_back_while_there_is_no_backlog() {
    let mut scene = Scene::new();
    scene.settings.segment_bytes = 8000;
    let mut process = scene.start();
    store(&process, "a", 0..200);
    process.finish().unwrap();
    let used: usize = scene.disk.machine().files("/").iter().map(|(_, bytes)| bytes.len()).sum();
    scene.disk.machine().capacity_bytes = Some(used + 4000);
    store(&process, "a", 200..201);
    assert!(process.journal.status().journal_bytes < 200);
}

#[test]
fn of_two_requests_for_the_last_free_stream_only_the_first_is_stored() {
    let scene = Scene::new();
    let process = scene.start();
    let journal = &process.journal;
    let add = |intake: &mut Intake, stream: &str| {
        intake.add(
            format!(r#"{{"stream":"{stream}","line":"2026-03-01 09:15:02.118<0>E"}}"#).as_bytes(),
        )
    };
    let post = |stream: &str| {
        let mut intake = Intake::for_request(journal);
        add(&mut intake, stream).unwrap();
        ask(|done| journal.submit_request(intake.take(), None, done))
    };
    let mut plain = Intake::new(journal);
    for number in 1..MAX_STREAMS {
        add(&mut plain, &format!("s{number}")).unwrap();
    }
    let first = post("first");
    let second = post("second");
    journal.commit_next().unwrap();
    journal.commit_next().unwrap();
    assert!(matches!(first.try_recv(), Ok(Ok(1))));
    assert!(matches!(second.try_recv(), Ok(Err(Error::TooManyStreams(_)))));
    assert_eq!(journal.stream_usage().used, MAX_STREAMS);
    add(&mut plain, "first").unwrap();
    add(&mut plain, "second").unwrap_err();
    add(&mut Intake::for_request(journal), "second").unwrap_err();
}

#[test]
fn an_inputs_position_comes_back_after_a_crash() {
    let scene = Scene::new();
    let process = scene.start();
    let lifetime = Duration::from_secs(60);
    let position = InputPosition { key: "k".to_owned(), value: vec![4, 2], lifetime };
    process.journal.submit_from_input("in", vec![position], edr(&process, 0), Box::new(drop));
    assert_eq!(process.journal.input_position("in", "k"), None);
    process.journal.commit_next().unwrap();
    drop(process);
    assert_eq!(scene.start().journal.input_position("in", "k"), Some(vec![4, 2]));
    assert_eq!(scene.recover(), [0, 100]);
}

/// The daemon's bound on memory goes by this size.
#[test]
fn a_batch_knows_about_how_large_it_is() {
    let scene = Scene::new();
    let process = scene.start();
    let edrs = batch_of(&process.journal, &vec![Sent::edr("a", "0"); 100]);
    assert!((3200..6000).contains(&edrs.bytes()), "{}", edrs.bytes());
    let refusals = batch_of(&process.journal, &vec![junk(); 100]);
    assert!((15_000..30_000).contains(&refusals.bytes()), "{}", refusals.bytes());
    assert_eq!(refusals.tally().rejected, 100);
}

#[test]
fn nothing_is_acknowledged_from_a_segment_that_the_next_start_would_not_read() {
    let replace_segment = |scene: &Scene| {
        let (path, bytes) = scene.file(".journal");
        scene.disk.machine().put_file(&path, &bytes);
    };
    let delete_segment = |scene: &Scene| scene.delete(".journal");
    let delete_folder =
        |scene: &Scene| scene.disk.machine().remove_tree(Path::new("/data/journal"));
    for mischief in [replace_segment, delete_segment, delete_folder] {
        let scene = Scene::new();
        let process = scene.start();
        mischief(&scene);
        let answer = ask(|done| process.journal.submit(edr(&process, 0), done));
        process.journal.commit_next().unwrap_err();
        assert!(answer.try_recv().is_err());
        process.journal.commit_next().unwrap();
        assert_eq!(answer.try_recv().unwrap().unwrap(), 1);
        drop(process);
        assert_eq!(scene.recover(), [0, 100]);
    }
}

#[test]
fn an_idle_journal_whose_segment_is_emptied_keeps_its_counts_in_a_new_one() {
    let scene = Scene::new();
    let mut process = scene.start();
    let mut session = greet(&process, "p", None).unwrap().session;
    process.journal.submit_as(&mut session, edr(&process, 0), Box::new(drop));
    process.finish().unwrap();
    let path = scene.file(".journal").0;
    scene.disk.machine().tamper(&path, Some(Vec::new()));
    process.journal.commit_next().unwrap_err();
    process.journal.commit_next().unwrap();
    drop(process);
    assert_eq!(greet(&scene.start(), "p", Some(1)).unwrap().session.next(), 1);
}

#[test]
fn a_call_that_hangs_is_the_journals_failure_only_if_it_is_to_its_own_files() {
    for (path, is_ours) in [("/data/journal/synced", true), ("/data/lock", true), ("/mnt", false)] {
        let scene = Scene::new();
        let journal = scene.start().journal;
        // Every call to the disk waits while this is held.
        let machine = scene.disk.machine();
        let pulse = Default::default();
        let watched = WatchedThread { pulse, output: None, edr_folders: Vec::new() };
        let look = move |journal: &crate::Journal| journal.store.stat(Path::new(path)).map(drop);
        let worker = Worker::spawn("test", &journal, watched, look).unwrap();
        while journal.board.lock().stuck_calls(Duration::ZERO).is_empty() {
            std::thread::sleep(Duration::from_millis(1));
        }
        let is_stuck = journal.stuck_disk(Duration::ZERO).is_some();
        drop(machine);
        worker.join().unwrap();
        assert_eq!(is_stuck, is_ours, "{path}");
    }
}

#[test]
fn a_request_that_fails_as_the_data_folder_goes_out_of_reach_leaves_no_record_and_no_damage() {
    let scene = Scene::new();
    let process = Process::start(&scene.disk, &scene.clock, &scene.settings).unwrap();
    let answer = ask(|done| process.journal.submit_request(edr(&process, 0), None, done));
    scene.disk.machine().before_rename = Some(|machine| machine.broken = Some("/data/lock"));
    process.journal.commit_next().unwrap_err();
    answer.try_recv().unwrap().unwrap_err();
    drop(process);
    scene.disk.machine().broken = None;
    assert_eq!(scene.recover(), [100]);
    assert_eq!(scene.set_aside(), "");
}
