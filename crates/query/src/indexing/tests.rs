//! What a command does not show of an update.

use std::fs;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::time::SystemTime;

use super::*;
use crate::catalogue::shelf::segment_names;
use crate::scope::Scope;
use crate::settings::Settings;

fn folder_with_files() -> tempfile::TempDir {
    let scratch = tempfile::tempdir().unwrap();
    fs::create_dir(scratch.path().join("in")).unwrap();
    let edr = "2026-03-01 09:15:02.118<h~A~1~00000001>INITIALDP|CALLED=0800111\n";
    fs::write(scratch.path().join("in/a.log"), edr).unwrap();
    let trace = "2026/03/01 09:15:03.000 VC0A00000100000007 VXML [VXML2 1 - 196] [T000939] Hi\n";
    fs::write(scratch.path().join("in/trace_0.out"), trace).unwrap();
    scratch
}

fn scope_of(scratch: &Path, settings: &Settings) -> Scope {
    let settings = Settings { index_dir: Some(scratch.join("index")), ..settings.clone() };
    Scope::of_paths(&[scratch.join("in")], settings, |problem| panic!("{problem}"))
}

#[test]
fn two_running_processes_with_other_settings_each_keep_their_segments() {
    let by_link = Settings { link_field: Some("OTHER".to_owned()), ..Settings::default() };
    let zone = jiff::tz::TimeZone::fixed(jiff::tz::offset(9));
    for other in [by_link, Settings { zone, ..Settings::default() }] {
        let scratch = folder_with_files();
        let both = [Settings::default(), other];
        let running =
            Restraint { running_since: Some(SystemTime::UNIX_EPOCH), ..Default::default() };
        for expected in [2, 0] {
            for settings in &both {
                let scope = scope_of(scratch.path(), settings);
                assert_eq!(build(&scope, running).unwrap().indexed, expected);
                assert_eq!(scope.coverage().unwrap().segments_with_sums().count(), 1);
            }
        }
        assert_eq!(segment_names(&scratch.path().join("index")).len(), 2);

        // One that starts later clears away what the earlier settings left.
        let later = Restraint { running_since: Some(SystemTime::now()), ..Default::default() };
        assert_eq!(build(&scope_of(scratch.path(), &both[0]), later).unwrap().current, 2);
        assert_eq!(segment_names(&scratch.path().join("index")).len(), 1);
    }
}

#[test]
fn progress_comes_to_the_size_of_the_files() {
    let scratch = folder_with_files();
    for name in ["in/b.log", "in/c.log"] {
        let edr = format!("2026-03-01 09:15:02.118<{name}>E\n");
        fs::write(scratch.path().join(name), edr.repeat(30_000)).unwrap();
        let scope = scope_of(scratch.path(), &Settings::default());
        build(&scope, Restraint::default()).unwrap();
        assert_eq!(scope.progress.load(Relaxed), scope.total_bytes());
    }
}
