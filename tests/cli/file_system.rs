//! Full disks and power cuts on real file systems, which take root to make.

mod folders;
mod outputs;

use std::time::Duration;

use rustix::process::Signal;

use crate::crash::{Stubborn, distinct_traces, settle, trace, under_load};
use crate::harness::*;

/// A scratch file system on `mnt`.
struct Mount<'a>(&'a Scratch);

impl<'a> Mount<'a> {
    fn new(scratch: &'a Scratch, source: &str) -> Self {
        scratch.shell(&format!("mkdir -p mnt && mount {source} mnt")).exits(0);
        Self(scratch)
    }
}

impl Drop for Mount<'_> {
    fn drop(&mut self) {
        let unmounted = self.0.shell("umount mnt");
        assert!(unmounted.code == 0 || std::thread::panicking(), "{}", unmounted.err);
    }
}

fn fill(scratch: &Scratch, but_bytes: u64) {
    scratch
        .shell(&format!("cat /dev/zero > mnt/filler; truncate -s -{but_bytes} mnt/filler"))
        .exits(0);
}

#[test]
#[ignore = "needs root"]
fn a_full_disk_gives_no_false_ack_and_recording_resumes_unaided() {
    // The room that is left decides whether it fills at a file's creation, in a record or later.
    for room_bytes in [0, 4096, 20_000, 150_000] {
        let scratch = Scratch::new();
        let _mount = Mount::new(&scratch, "-t tmpfs -o size=16m tmpfs");
        let daemon = Daemon::start_in(
            &scratch,
            "mnt/data",
            "[edr]\nmax_file_edrs = 500\nretry_interval_secs = 1",
        );
        daemon.store(&messages(0..10));
        fill(&scratch, room_bytes);
        let mut wire = daemon.connect();
        wire.greet("p");
        let input = messages(10..20_000) + &(1..200).map(trace).collect::<String>();
        std::thread::scope(|scope| {
            let sending = scope.spawn(|| wire.exchange(&input));
            eventually("it says that it cannot store", || daemon.get("/healthz").0 == 503);
            eventually("a request is turned away", || {
                let (status, answer) =
                    daemon.post("", &" ".repeat(100).replace(' ', "{\"content\":\"x\"}\n"));
                status == 503 && answer.contains("retry-after")
            });
            std::thread::sleep(Duration::from_millis(1500));
            assert!(!sending.is_finished(), "everything was acknowledged on a full disk");
            std::fs::remove_file(scratch.path("mnt/filler")).unwrap();
            assert_eq!(sending.join().unwrap().last().unwrap()["ack"], 20_189);
        });
        assert_eq!(daemon.get("/healthz").0, 200);
        let log = daemon.stop();
        assert!(log.contains("No space left") && log.matches('\n').count() < 20, "{log}");
        assert!(
            scratch.sealed("mnt/data/edr") == range(0..20_000)
                && distinct_traces(&scratch, "mnt/data/log") == range(1..200)
        );
        scratch.run("verify --manifest mnt/data/manifest mnt/data").exits(0);
    }
}

#[test]
#[ignore = "needs root"]
fn a_footer_that_does_not_fit_leaves_no_sealed_file_and_no_loss() {
    let scratch = Scratch::new();
    let _mount = Mount::new(&scratch, "-t tmpfs -o size=1m tmpfs");
    let daemon = Daemon::start(&scratch, "[edr]\ndirectory = 'mnt/edr'\nretry_interval_secs = 1");
    let open_bytes = || {
        scratch
            .files("mnt/edr", ".open")
            .first()
            .map_or(0, |path| scratch.read_or_empty(path).len())
    };
    daemon.store(&message(0));
    eventually("the line shows", || open_bytes() > 0);
    // This leaves ten bytes of the file's page free.
    let line = format!("{STAMP}<0>E|N=1|P=\n");
    daemon
        .store(&line.replace("P=", &format!("P={}", "x".repeat(4086 - open_bytes() - line.len()))));
    eventually("the page is nearly full", || open_bytes() == 4086);
    fill(&scratch, 0);
    scratch.run("rotate --data-dir data").exits(2).says("No space left");
    assert!(scratch.files("mnt/edr", ".edr").is_empty());
    std::fs::remove_file(scratch.path("mnt/filler")).unwrap();
    daemon.stop();
    assert_eq!(scratch.sealed("mnt/edr"), [0, 1]);
}

#[test]
#[ignore = "needs root"]
fn record_and_export_fail_with_a_message_on_a_full_disk() {
    let scratch = Scratch::new();
    let _mount = Mount::new(&scratch, "-t tmpfs -o size=300k tmpfs");
    scratch.write("in", messages(0..30_000));
    scratch.run("record --data-dir mnt/data --producer p in").exits(2).says("No space left");
    scratch.shell("mount -o remount,size=16m mnt").exits(0);
    scratch.run("record --data-dir mnt/data --producer p in").exits(0);
    assert!(scratch.sealed("mnt/data/edr") == range(0..30_000));
    fill(&scratch, 8192);
    for format in ["csv", "xlsx", "jsonl", "parquet"] {
        scratch.run(&format!("export -o mnt/out.{format} mnt/data")).exits(2).says("No space left");
    }
    assert_eq!(std::fs::read_dir(scratch.path("mnt")).unwrap().count(), 2);
}

/// A copy of the image holds only what had reached the device, as after a power cut. The commit
/// interval is long so that nothing but our own syncs gets it there, and nothing moves during the copy.
#[test]
#[ignore = "needs root"]
fn twenty_power_cuts_lose_and_repeat_nothing() {
    let (scratch, mut rng) = (Scratch::new(), fastrand::Rng::with_seed(6));
    let config = "[edr]\nmax_file_edrs = 700\n[trace]\nmax_file_bytes = 200000\nfile_count = 10000\n[journal]\nsegment_bytes = 300000";
    let mut producers = [
        Stubborn { id: 1, acked: 0, line: message },
        Stubborn { id: 2, acked: 0, line: message },
        Stubborn { id: 3, acked: 0, line: trace },
    ];
    let mount = || Mount::new(&scratch, "-o loop,commit=600 disk");
    scratch
        .shell(
            "truncate -s 256M disk && mkfs.ext4 -q -E lazy_itable_init=0,lazy_journal_init=0 disk",
        )
        .exits(0);
    let mut unsynced_files_lost = 0;
    for _ in 0..20 {
        let mounted = mount();
        under_load(
            Daemon::start_in(&scratch, "mnt/data", config),
            &mut producers,
            &mut rng,
            |daemon| {
                daemon.process.signal(Signal::STOP);
                let threads = || {
                    std::fs::read_dir(format!("/proc/{}/task", daemon.process.child.id())).unwrap()
                };
                eventually("every thread has stopped", || {
                    threads().all(|thread| {
                        scratch.read_or_empty(thread.unwrap().path().join("stat")).contains(") T ")
                    })
                });
                scratch.write("mnt/unsynced", "this must not survive");
                scratch.shell("cp --sparse=always disk copy").exits(0);
            },
        );
        drop(mounted);
        scratch.shell("mv copy disk").exits(0);
        let _mounted = mount();
        unsynced_files_lost += u32::from(scratch.read_or_empty("mnt/unsynced").is_empty());
        // Whatever is named as sealed must be whole at once, before any recovery.
        scratch
            .files("mnt/data/edr", ".edr")
            .iter()
            .for_each(|path| assert!(scratch.read(path).contains("#FOOTER"), "{}", path.display()));
        scratch.shell("rm -f mnt/unsynced").exits(0);
    }
    assert_eq!(unsynced_files_lost, 20, "the copies held unsynced data, so they prove nothing");
    let _mounted = mount();
    settle(Daemon::start_in(&scratch, "mnt/data", config), &mut producers);
    let mut sealed = scratch.sealed("mnt/data/edr");
    sealed.sort_by_key(|number| number / Stubborn::STRIDE);
    assert!(sealed == [producers[0].numbers(), producers[1].numbers()].concat());
    assert!(
        distinct_traces(&scratch, "mnt/data/log") == producers[2].numbers()
            && !scratch.path("mnt/data/damaged").exists()
    );
    scratch.run("verify --manifest mnt/data/manifest mnt/data/edr").exits(0);
    println!(
        "20 power cuts: {} EDRs in {} files, and {} traces",
        sealed.len(),
        scratch.files("mnt/data/edr", ".edr").len(),
        producers[2].acked
    );
}

/// An overlay gives a file another inode when it is first written, and a small ext2 stores only whole seconds.
#[test]
#[ignore = "needs root"]
fn the_catalogue_sees_each_change_on_an_overlay_and_where_times_are_coarse() {
    for source in ["-t overlay -o lowerdir=low,upperdir=up,workdir=work overlay", "-o loop image"] {
        let scratch = Scratch::new();
        let edr = |cause: u32| edr_file(&format!("{STAMP}<h~A~1~00000001>RELEASE|CAUSE={cause}\n"));
        scratch.write("low/a.edr", edr(20));
        scratch.shell("mkdir up work && mke2fs -q -t ext2 -I 128 -d low image 2M").exits(0);
        let _mount = Mount::new(&scratch, source);
        let (_ui, address) = crate::web::start_ui(&scratch, "mnt");
        for cause in 21..24 {
            scratch.run("index mnt").exits(0);
            scratch.write("mnt/a.edr", edr(cause));
            let causes = scratch.run("calls --format jsonl mnt").exits(0).each("/cause");
            assert_eq!(causes, [cause.to_string()], "{source}");
            let answer = crate::web::page(&address, "/v1/calls", 200);
            assert!(answer.contains(&format!("\"cause\":\"{cause}\"")), "{source}: {answer}");
        }
    }
}
