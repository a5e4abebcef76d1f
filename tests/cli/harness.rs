//! Runs the binary, and makes the records and files that the tests share.

mod daemon;
mod wire;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

pub use daemon::{Daemon, Running};
pub use wire::{Wire, http};

pub const BINARY: &str = env!("CARGO_BIN_EXE_callbook");
pub const EXAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/calls.jsonl");
pub const STAMP: &str = "2026-03-01 09:15:02.118";
pub const PATIENCE: Duration = Duration::from_secs(60);

pub struct Scratch(tempfile::TempDir);

#[derive(Debug)]
pub struct Run {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Run {
    pub fn of(command: &mut Command, input: &[u8]) -> Self {
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut stdin = child.stdin.take().unwrap();
        std::thread::scope(|scope| {
            // The command may rightly stop reading.
            scope.spawn(move || stdin.write_all(input).ok());
            Self::ending(child)
        })
    }

    /// Waits for a command whose output is piped.
    pub fn ending(child: Child) -> Self {
        let output = child.wait_with_output().unwrap();
        let [out, err] = [output.stdout, output.stderr]
            .map(|bytes| callbook_format::text::decode(&bytes).into_owned());
        Self { code: output.status.code().unwrap_or(-1), out, err }
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "{:.2000}\n{:.2000}", self.out, self.err);
        self
    }

    #[track_caller]
    pub fn prints(self, text: &str) -> Self {
        assert!(self.out.contains(text), "{text:?} is not in:\n{:.3000}", self.out);
        self
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(self.err.contains(text), "{text:?} is not in:\n{:.3000}", self.err);
        self
    }

    pub fn json(&self) -> Vec<Value> {
        serde_json::Deserializer::from_str(&self.out).into_iter().map(Result::unwrap).collect()
    }

    /// One member of each JSON line, by its pointer.
    pub fn each(&self, pointer: &str) -> Vec<String> {
        let plain = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        self.json()
            .iter()
            .map(|record| record.pointer(pointer).map_or(String::new(), plain))
            .collect()
    }
}

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::Builder::new().prefix("callbook-").tempdir().unwrap())
    }

    /// With the example recorded in `data`.
    pub fn with_example() -> Self {
        let scratch = Self::new();
        scratch.run(&format!("record --data-dir data --hostname h {EXAMPLE}")).exits(0);
        scratch
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn append(&self, name: &str, content: &str) {
        std::fs::File::options()
            .create(true)
            .append(true)
            .open(self.path(name))
            .unwrap()
            .write_all(content.as_bytes())
            .unwrap();
    }

    /// Fails if the file is missing, or else two missing files would compare as equal.
    #[track_caller]
    pub fn read(&self, name: impl AsRef<Path>) -> String {
        let path = self.0.path().join(name);
        match std::fs::read(&path) {
            Ok(bytes) => String::from_utf8_lossy(&bytes).into_owned(),
            Err(error) => panic!("cannot read {}: {error}", path.display()),
        }
    }

    /// For a file that may rightly be missing, such as one that a test is waiting for.
    pub fn read_or_empty(&self, name: impl AsRef<Path>) -> String {
        let bytes = std::fs::read(self.0.path().join(name)).unwrap_or_default();
        String::from_utf8_lossy(&bytes).into_owned()
    }

    /// The files under a folder whose names end so, in the order of their names.
    pub fn files(&self, folder: &str, ending: &str) -> Vec<PathBuf> {
        let (mut found, mut folders) = (Vec::new(), vec![self.path(folder)]);
        while let Some(folder) = folders.pop() {
            for path in
                std::fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path())
            {
                if path.is_dir() { folders.push(path) } else { found.push(path) }
            }
        }
        found.retain(|path| path.to_string_lossy().ends_with(ending));
        found.sort();
        found
    }

    pub fn program(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command
            .current_dir(&self.0)
            .env("TZ", "UTC")
            .env("CALLBOOK_INDEX_DIR", self.path(".index"))
            .env_remove("CALLBOOK_RULES")
            .env_remove("CALLBOOK_ZONE")
            .env_remove("CALLBOOK_TOKEN");
        command
    }

    /// The arguments are split at spaces, and `␣` is a space within one.
    pub fn command(&self, args: &str) -> Command {
        let mut command = self.program(BINARY);
        command.args(args.split_whitespace().map(|arg| arg.replace('␣', " ")));
        command
    }

    pub fn run(&self, args: &str) -> Run {
        self.pipe(args, "")
    }

    pub fn pipe(&self, args: &str, input: impl AsRef<[u8]>) -> Run {
        Run::of(&mut self.command(args), input.as_ref())
    }

    /// Runs a line of bash, in which `callbook` is the binary.
    pub fn shell(&self, line: &str) -> Run {
        let path = format!(
            "{}:{}",
            Path::new(BINARY).parent().unwrap().display(),
            std::env::var("PATH").unwrap()
        );
        Run::of(self.program("bash").env("PATH", path).args(["-c", line]), b"")
    }

    /// The `N` of every record in the sealed files under a folder, in order. The files must verify.
    pub fn sealed(&self, folder: &str) -> Vec<u64> {
        if self.files(folder, ".edr").is_empty() {
            return Vec::new();
        }
        self.run(&format!("verify {folder}")).exits(0);
        let mut files = self.files(folder, ".edr");
        files.sort_by_key(|path| {
            path.file_stem()
                .unwrap()
                .to_string_lossy()
                .rsplit('_')
                .next()
                .unwrap()
                .parse::<u64>()
                .unwrap()
        });
        files.iter().flat_map(|path| numbers_in(&self.read(path))).collect()
    }
}

pub fn numbers_in(text: &str) -> Vec<u64> {
    text.split("|N=")
        .skip(1)
        .map(|rest| rest.split(['|', '\n']).next().unwrap().parse().unwrap())
        .collect()
}

/// An EDR-LOG message with the field `N`, and these members.
pub fn message_with(number: u64, members: &str) -> String {
    format!(
        "{{\"at\":[1772356502,118000],\"event\":\"E\",\"fields\":{{\"N\":{number}}}{members}}}\n"
    )
}

pub fn message(number: u64) -> String {
    message_with(number, "")
}

pub fn messages(numbers: std::ops::Range<u64>) -> String {
    numbers.map(message).collect()
}

pub fn range(numbers: std::ops::Range<u64>) -> Vec<u64> {
    numbers.collect()
}

/// A well-formed file around some lines.
pub fn edr_file(lines: &str) -> String {
    let body = format!("#HEADER|FILENAME=/x.edr|TIME_START=1|HOSTNAME=h\n{lines}");
    format!(
        "{body}#FOOTER|TIME_FINISH=2|NUM_EDRS={}|NUM_BYTES={}\n",
        lines.matches('\n').count(),
        body.len()
    )
}

/// A line of a trace file, of the call `VC…07` if `call` is set.
pub fn trace_line(stamp: &str, call: bool, text: &str) -> String {
    format!(
        "{stamp} {} VXML [VXML2 1 - 196] [T000939] {text}\n",
        if call { "VC0A00000100000007" } else { "###########" }
    )
}

pub fn gzip(content: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(content.as_bytes()).and_then(|()| encoder.finish()).unwrap()
}

pub fn utf16(content: &str) -> Vec<u8> {
    format!("\u{FEFF}{content}").encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}
