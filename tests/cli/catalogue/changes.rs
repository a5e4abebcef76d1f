//! Changes a folder at random, and holds every kind of question to its answer with no catalogue.
//!
//! `CALLBOOK_SEEDS=100` runs more seeds.

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;

use fastrand::Rng;

use super::traffic::{Mix, Traffic, typed_time};
use super::{same_answer, sealed};
use crate::harness::*;
use crate::index::cost_of;
use crate::web::start_ui;

const RULES: &str = "[[rule]]\nevent = 'RELEASE'\nwhere = ['CAUSE=17']\nmeans = 'fail'\n\
                     service = 'voice'\ncause = 'CAUSE'\n";
const FLAGS: [&str; 4] =
    ["--rules rules.toml", "--tz Asia/Tokyo", "--link-field OTHER_INDEX", "--keep-copies"];

#[derive(Debug, Clone, Copy)]
enum Change {
    Add,
    Grow,
    EditInPlace,
    Compress,
    Delete,
    Copy,
    Move,
    Damage,
    Flags,
}

struct Folder {
    scratch: Scratch,
    rng: Rng,
    traffic: Traffic,
    files_made: usize,
    flags: &'static str,
}

impl Folder {
    fn new_name(&mut self, ending: &str) -> String {
        self.files_made += 1;
        format!("in/{}/{}{ending}", ["a", "b"][self.rng.usize(..2)], self.files_made)
    }

    fn any_file(&mut self, ending: &str) -> Option<PathBuf> {
        self.rng.choice(self.scratch.files("in", ending))
    }

    fn add(&mut self, calls: usize) {
        let edrs = self.traffic.edrs(calls, &mut self.rng);
        let ending = [".edr", ".edr", ".edr", ".log"][self.rng.usize(..4)];
        let name = self.new_name(ending);
        let text = if ending == ".edr" { sealed(self.files_made, &edrs) } else { edrs };
        self.scratch.write(&name, text);
        let traces = self.traffic.take_traces();
        if !traces.is_empty() {
            let name = ["in/trace_0.out", "in/a/trace_0.out"][self.rng.usize(..2)];
            self.scratch.append(name, &traces);
        }
    }

    /// Writes other bytes of the same length, and puts the file's time back.
    fn edit_in_place(&mut self, old: &str, new: &str) {
        let Some(path) = self.any_file(".edr") else { return };
        let modified = path.metadata().unwrap().modified().unwrap();
        let count = self.rng.usize(1..30);
        fs::write(&path, self.scratch.read(&path).replacen(old, new, count)).unwrap();
        fs::File::open(&path).unwrap().set_modified(modified).unwrap();
    }

    fn apply(&mut self, change: Change) {
        match change {
            Change::Add => self.add(150),
            Change::Grow => {
                let edrs = self.traffic.edrs(40, &mut self.rng);
                let name = ["in/a/growing.log", "in/b/growing.edr.open"][self.rng.usize(..2)];
                self.scratch.append(name, &edrs);
            }
            Change::EditInPlace if self.rng.bool() => self.edit_in_place("CAUSE=17", "CAUSE=21"),
            Change::EditInPlace => self.edit_in_place("=0800111222", "=0800111333"),
            Change::Damage => self.edit_in_place("|CALLED=0800111", "|CALLED 0800111"),
            Change::Compress => {
                let Some(path) = self.any_file(".edr") else { return };
                fs::write(path.with_extension("edr.gz"), gzip(&self.scratch.read(&path))).unwrap();
                if self.rng.bool() {
                    fs::remove_file(path).unwrap();
                }
            }
            Change::Delete => fs::remove_file(self.any_file("").unwrap()).unwrap(),
            Change::Copy | Change::Move => {
                let Some(path) = self.any_file(".edr") else { return };
                let name = self.new_name(".edr");
                if matches!(change, Change::Copy) {
                    fs::copy(path, self.scratch.path(&name)).unwrap();
                } else {
                    fs::rename(path, self.scratch.path(&name)).unwrap();
                }
            }
            Change::Flags if self.flags.is_empty() => self.flags = self.rng.choice(FLAGS).unwrap(),
            Change::Flags => self.flags = "",
        }
    }

    /// A range whose ends often fall on the very time of a record.
    fn range(&mut self) -> String {
        let call = self.rng.choice(&self.traffic.started).unwrap();
        let since_ms = call.start_ms + [0, 0, 1, 500][self.rng.usize(..4)];
        let until_ms = since_ms + [1, 1000, 60_000, 3_000_000][self.rng.usize(..4)];
        match self.rng.u8(..6) {
            0 => format!("--since {}", typed_time(since_ms)),
            1 => format!("--until {}", typed_time(until_ms)),
            _ => format!("--since {} --until {}", typed_time(since_ms), typed_time(until_ms)),
        }
    }

    /// One question of each kind, always in the same order.
    fn questions(&mut self) -> Vec<String> {
        let call = self.rng.choice(&self.traffic.started).unwrap().clone();
        let numbers = ["021555001", "+6421555001", "0800111222", "0800111333", "095550123"];
        let number = self.rng.choice(numbers).unwrap();
        let prefix = self.rng.choice(["0800*", "+6421555*", "0215*", "+64*", "095*"]).unwrap();
        let outcome = self.rng.choice(["failed", "released", "answered,unknown"]).unwrap();
        let window = self.rng.choice(["record", "started", "active"]).unwrap();
        let by = self.rng.choice(["outcome", "service", "cause", "calling", "called:4"]).unwrap();
        vec![
            format!("show --with-source {}", call.key),
            format!("show {}", call.index),
            format!("search --with-source --number {number}"),
            format!("search --where CAUSE=21 {}", self.range()),
            "calls".to_owned(),
            format!("calls --number {number}"),
            format!("calls --number {prefix}"),
            format!("calls --number {prefix} --window {window} {}", self.range()),
            format!("calls {}", self.range()),
            format!("calls --window started {}", self.range()),
            format!("calls --window active {}", self.range()),
            format!("calls --outcome {outcome} --window {window} {}", self.range()),
            "calls --service sms".to_owned(),
            "calls --cause 17".to_owned(),
            format!("report --by {by} --every 10m"),
            format!("report --by MENU {}", self.range()),
            format!("report {}", self.range()),
        ]
    }

    /// Equal answers prove nothing if the catalogue is never used. So once it is current, files are
    /// added until they are most of the folder, and a question about all calls must not read them.
    fn check_rows_are_used(&mut self) {
        let mut questions = vec!["calls", "report --by cause"];
        // With a bad line, a question by number is a search.
        if self.traffic.mix != Mix::TracesAndBareKeys {
            questions.push("calls --number 0800*");
        }
        self.traffic.mix = Mix::Plain;
        for _ in 0..4 {
            self.add(4000);
        }
        self.scratch.run(&format!("index {} in", self.flags)).prints("Indexed");
        for question in questions {
            let args = format!("{question} {} in", self.flags);
            let with = cost_of(&self.scratch, &args);
            let without = cost_of(&self.scratch, &format!("{args} --no-index"));
            assert!(!with.printed.is_empty() && with.printed == without.printed, "{args}");
            // Traces that seem to be of another zone make it a search too.
            if question.contains("--number") && self.scratch.run(&args).err.contains("with --tz") {
                continue;
            }
            assert!(with.bytes_read < without.bytes_read / 2, "{args}: {}", with.bytes_read);
        }
    }

    /// Asks the server what some of the commands print.
    fn check_routes(&mut self, address: &str) {
        let key = self.rng.choice(&self.traffic.started).unwrap().key.clone();
        let range = self.range();
        let parameters = range.replace(" --", "&").replace("--", "").replace(' ', "=");
        for (path, command) in [
            (format!("calls/{key}"), format!("show {key}")),
            ("calls?number=0800111*".to_owned(), "calls --number 0800111*".to_owned()),
            ("search?number=021555001".to_owned(), "search --number 021555001".to_owned()),
            (format!("report?by=cause&{parameters}"), format!("report --by cause {range}")),
        ] {
            let printed = self.scratch.run(&format!("{command} --format jsonl --no-index in")).out;
            let (status, answer) = http(address, &format!("GET /v1/{path}"), "", b"");
            if status == 404 && printed.is_empty() {
                continue;
            }
            assert!(answer.split_once("\r\n\r\n").unwrap().1 == printed, "{path}");
        }
    }
}

fn run(seed: u64) {
    let mix = [Mix::Plain, Mix::Traces, Mix::TracesAndBareKeys][seed as usize % 3];
    let mut folder = Folder {
        scratch: Scratch::new(),
        rng: Rng::with_seed(seed),
        traffic: Traffic::new(mix),
        files_made: 0,
        flags: "",
    };
    folder.scratch.write("rules.toml", RULES);
    folder.scratch.write("in/a/README", "");
    folder.scratch.write("in/b/README", "");
    // One file has several blocks, and several chunks of calls.
    for calls in [1300, 100, 100, 100, 100] {
        folder.add(calls);
    }
    // It has a catalogue of its own, since it updates that whenever it likes.
    let (_ui, address) = start_ui(&folder.scratch, "--index-dir .ui-index in");

    use Change::*;
    let mut changes = vec![Add, Add, Grow, Grow, EditInPlace, Compress, Delete, Copy, Move];
    changes.extend([Flags, Flags, if mix == Mix::TracesAndBareKeys { Damage } else { Add }]);
    folder.rng.shuffle(&mut changes);
    let mut answered = BTreeSet::new();
    let mut kinds = 0;
    for (step, pair) in changes.chunks(2).enumerate() {
        for &change in pair {
            folder.scratch.run(&format!("index {} in", folder.flags)).prints("Indexed");
            folder.scratch.run("index --index-dir .ui-index in").prints("Indexed");
            folder.apply(change);
        }
        // Otherwise the catalogue is one change behind.
        if folder.rng.u8(..3) == 0 {
            folder.scratch.run(&format!("index {} in", folder.flags)).prints("Indexed");
        }
        println!("seed {seed}, step {step}: {pair:?}");
        let questions = folder.questions();
        kinds = questions.len();
        for (kind, question) in questions.iter().enumerate() {
            let args = format!("{question} {} --format jsonl in", folder.flags);
            if !same_answer(&folder.scratch, &args).is_empty() {
                answered.insert(kind);
            }
        }
        folder.check_routes(&address);
    }
    folder.check_rows_are_used();
    // Equal answers prove nothing if they are empty.
    assert!(answered.len() + 2 >= kinds, "seed {seed}: only {answered:?} had an answer");
}

#[test]
fn every_answer_is_that_of_no_catalogue_however_the_folder_changes() {
    let seeds = std::env::var("CALLBOOK_SEEDS").map_or(3, |seeds| seeds.parse().unwrap());
    for seed in 0..seeds {
        run(seed);
    }
}
