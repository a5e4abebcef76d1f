//! The applications and the operators of a platform, who know nothing of the watcher.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use callbook_format::edr::{Footer, Header};
use fastrand::Rng;

pub struct Platform {
    folder: PathBuf,
    rng: Rng,
    /// Every EDR, and every line of every trace's text.
    pub written: Vec<String>,
    edr_file: Option<Writing>,
    edr_files: u64,
    sealed: Vec<PathBuf>,
    log: Writing,
    rotations: u64,
    /// The log's writer keeps its offset when the log is emptied, which leaves a hole.
    leaves_holes: bool,
    copies: Vec<Writing>,
    /// Goes into the files' times, which must differ however fast this runs.
    writes: u64,
}

/// A file that gets its bytes in pieces.
struct Writing {
    path: PathBuf,
    file: File,
    offset: u64,
    pending: Vec<u8>,
    edrs: u64,
    /// The file that this is the compressed form of.
    replaces: Option<PathBuf>,
}

impl Writing {
    fn new(path: PathBuf, pending: Vec<u8>) -> Self {
        let file = File::create(&path).unwrap();
        Self { path, file, offset: 0, pending, edrs: 0, replaces: None }
    }

    fn write(&mut self, bytes: usize, writes: &mut u64) {
        self.file.write_all_at(&self.pending[..bytes], self.offset).unwrap();
        self.pending.drain(..bytes);
        self.offset += bytes as u64;
        *writes += 1;
        self.file.set_modified(UNIX_EPOCH + Duration::from_secs(1_700_000_000 + *writes)).unwrap();
    }

    fn write_some(&mut self, rng: &mut Rng, writes: &mut u64) {
        let all = self.pending.len();
        self.write(if rng.bool() { all } else { rng.usize(..=all) }, writes);
    }

    fn flush(&mut self, writes: &mut u64) {
        self.write(self.pending.len(), writes);
    }
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

impl Platform {
    pub fn new(folder: &Path, mut rng: Rng) -> Self {
        fs::create_dir_all(folder.join("log/edge")).unwrap();
        Self {
            folder: folder.to_owned(),
            log: Writing::new(folder.join("log/edge/trace_0.out"), Vec::new()),
            leaves_holes: rng.bool(),
            rng,
            written: Vec::new(),
            edr_file: None,
            edr_files: 0,
            sealed: Vec::new(),
            rotations: 0,
            copies: Vec::new(),
            writes: 0,
        }
    }

    pub fn act(&mut self) {
        match self.rng.u32(..20) {
            0..5 => self.write_edrs(),
            5..7 => self.seal(),
            7..12 => self.write_traces(),
            12 => self.rotate_by_rename(),
            13 => self.copy_and_truncate(),
            14 => self.start_copy(),
            15 => self.start_compressing(),
            16 => self.rename_one(),
            _ => self.go_on_copying(),
        }
    }

    pub fn finish(&mut self) {
        self.seal();
        self.log.flush(&mut self.writes);
        while !self.copies.is_empty() {
            self.go_on_copying();
        }
    }

    fn stamp(&self) -> String {
        let count = self.written.len();
        format!("09:15:{:02}.{:03}", count / 1000 % 60, count % 1000)
    }

    fn write_edrs(&mut self) {
        let mut open = self.edr_file.take().unwrap_or_else(|| {
            self.edr_files += 1;
            let name = format!("ivr_edge_{:020}_77.edr", self.edr_files);
            let mut header = Vec::new();
            Header::write(&mut header, name.as_bytes(), 1_772_356_502, "edge");
            let ending = if self.rng.bool() { ".open" } else { "" };
            Writing::new(self.folder.join(name + ending), header)
        });
        // Now and then a file has more than a block.
        let padding = if self.rng.u32(..30) == 0 { "x".repeat(100_000) } else { String::new() };
        for _ in 0..self.rng.u32(1..8) {
            let line =
                format!("2026-03-01 {}<0>E|ID={}{padding}", self.stamp(), self.written.len());
            writeln!(open.pending, "{line}").unwrap();
            open.edrs += 1;
            self.written.push(line);
        }
        open.write_some(&mut self.rng, &mut self.writes);
        self.edr_file = Some(open);
    }

    fn seal(&mut self) {
        let Some(mut open) = self.edr_file.take() else { return };
        let bytes = open.offset + open.pending.len() as u64;
        Footer::write(&mut open.pending, 1_772_356_503, open.edrs, bytes);
        open.flush(&mut self.writes);
        if open.path.extension().is_some_and(|ending| ending == "open") {
            fs::rename(&open.path, open.path.with_extension("")).unwrap();
            open.path.set_extension("");
        }
        self.sealed.push(open.path);
    }

    fn write_traces(&mut self) {
        let padding = if self.rng.u32(..30) == 0 { "x".repeat(60_000) } else { String::new() };
        for _ in 0..self.rng.u32(1..5) {
            let start = format!("2026/03/01 {} ### X [t - 1] [T000001] ", self.stamp());
            self.log.pending.extend(start.bytes());
            for _ in 0..self.rng.u32(1..4) {
                let line = format!("line {} я{padding}", self.written.len());
                let end = if self.rng.u32(..8) == 0 { "\n\n" } else { "\n" };
                write!(self.log.pending, "{line}{end}").unwrap();
                self.written.push(line);
            }
        }
        self.log.write_some(&mut self.rng, &mut self.writes);
    }

    fn next_rotated_path(&mut self) -> PathBuf {
        self.log.flush(&mut self.writes);
        self.rotations += 1;
        self.log.path.with_file_name(format!("trace_{}.out", self.rotations))
    }

    fn rotate_by_rename(&mut self) {
        let rotated = self.next_rotated_path();
        fs::rename(&self.log.path, &rotated).unwrap();
        self.log = Writing::new(self.log.path.clone(), Vec::new());
        self.sealed.push(rotated);
    }

    fn copy_and_truncate(&mut self) {
        let rotated = self.next_rotated_path();
        let mut copy = Writing::new(rotated.clone(), fs::read(&self.log.path).unwrap());
        copy.flush(&mut self.writes);
        self.log.file.set_len(0).unwrap();
        if !self.leaves_holes {
            self.log.offset = 0;
        }
        self.sealed.push(rotated);
    }

    /// The watcher may have deleted it.
    fn any_file(&mut self, may_be_live: bool) -> Option<(PathBuf, Vec<u8>)> {
        let mut paths = self.sealed.clone();
        if may_be_live {
            paths.push(self.log.path.clone());
            paths.extend(self.edr_file.as_ref().map(|open| open.path.clone()));
        }
        let path = self.rng.choice(paths)?;
        let bytes = fs::read(&path).ok()?;
        Some((path, bytes))
    }

    fn start_copy(&mut self) {
        let Some((path, bytes)) = self.any_file(true) else { return };
        let folder = self.folder.join(format!("backup{}/edge", self.writes));
        fs::create_dir_all(&folder).unwrap();
        self.writes += 1;
        self.copies.push(Writing::new(folder.join(path.file_name().unwrap()), bytes));
    }

    fn start_compressing(&mut self) {
        let Some((path, bytes)) = self.any_file(false) else { return };
        self.sealed.retain(|other| *other != path);
        let mut copy = Writing::new(path.with_added_extension("gz"), gzip(&bytes));
        copy.replaces = Some(path);
        self.copies.push(copy);
    }

    fn rename_one(&mut self) {
        let Some((path, _)) = self.any_file(false) else { return };
        let renamed = path.with_added_extension("done");
        fs::rename(&path, &renamed).unwrap();
        self.sealed.retain(|other| *other != path);
        self.sealed.push(renamed);
    }

    fn go_on_copying(&mut self) {
        let Some(place) = self.rng.choice(0..self.copies.len()) else { return };
        self.copies[place].write_some(&mut self.rng, &mut self.writes);
        if self.copies[place].pending.is_empty()
            && let Some(original) = self.copies.remove(place).replaces
        {
            // The watcher may have been first.
            fs::remove_file(original).ok();
        }
    }
}
