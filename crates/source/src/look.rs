//! Looks into each file that a walk found. An archive becomes the files in it.

use std::collections::HashSet;
use std::io;
use std::sync::Arc;

use crate::archive::{Archive, Entry, EntryKind, Format, MAX_DEPTH, Member, Origin, Shelf};
use crate::by_product;
use crate::compression::{Content, KIND_BYTES, decompress};
use crate::glance::{Glance, Holds, KnownStart};
use crate::input::Input;
use crate::order::sort_tree;
use crate::problem::{Problem, Severity};
use crate::sniff::{FREE_TEXT, NoRecords};
use crate::stream::invalid_data;

/// An archive may have so many entries, with those of the archives in it.
const MAX_ENTRIES: u64 = 1_000_000;
/// One archive that lies too deep is an accident. So many are not.
const MAX_TOO_DEEP: u64 = 10;
const DOCUMENT: &str = "this is a spreadsheet or another document";

/// A file that holds no other files.
#[derive(Clone)]
pub(crate) struct Seen {
    pub input: Input,
    pub glance: Arc<Glance>,
}

impl AsRef<Input> for Seen {
    fn as_ref(&self) -> &Input {
        &self.input
    }
}

/// A file that is not read, and is no loss.
#[derive(Debug, Clone)]
pub struct PassedOver {
    /// Its name.
    pub file: String,
    /// What it is.
    pub cause: &'static str,
}

#[derive(Clone)]
pub(crate) enum Look {
    File(Arc<Glance>),
    Archive(Arc<Contents>),
}

#[derive(Clone, Default)]
pub(crate) struct Contents {
    pub files: Vec<Seen>,
    pub problems: Vec<Problem>,
    pub passed_over: Vec<PassedOver>,
}

/// `is_alone` spares a named file the look that only matters beside others.
pub(crate) fn look(input: &Input, is_alone: bool) -> Look {
    match look_at_start(input, is_alone) {
        Start::File(glance) => Look::File(Arc::new(glance)),
        Start::Archive(packed) => Look::Archive(Arc::new(Unpacking::of_outermost(input, packed))),
    }
}

/// What every listing would find at the start of a file on the disk, whether or not it is named.
pub fn known_start(input: &Input) -> Option<KnownStart> {
    let mut unnamed = input.clone();
    unnamed.named = false;
    match look_at_start(&unnamed, false) {
        Start::File(glance) => KnownStart::of_glance(&glance),
        Start::Archive(_) => None,
    }
}

enum Start {
    File(Glance),
    Archive(Packed),
}

struct Packed {
    format: Format,
    origin: Origin,
    is_compressed: bool,
}

fn look_at_start(input: &Input, is_alone: bool) -> Start {
    let nothing = |no_records| Start::File(Glance::new(Holds::Nothing(no_records)));
    if !input.named {
        if let Some(cause) = by_product::by_name(input.file_name()) {
            return nothing(NoRecords::ByProduct(cause));
        }
        if input.is_free_text_log() {
            return nothing(NoRecords::ByProduct(FREE_TEXT));
        }
    }
    if input.is_pipe() {
        return Start::File(Glance::new(Holds::Unknown));
    }
    let content = input.stored_bytes().and_then(|stored| decompress(stored, KIND_BYTES));
    // Reading the file meets the same error, and reports it in its turn.
    let Ok(Content { peeked, was_compressed }) = content else {
        return Start::File(Glance::new(Holds::Unknown));
    };
    if let Some(format) = Format::of(&peeked.head)
        && let Some(origin) = input.origin()
    {
        return Start::Archive(Packed { format, origin, is_compressed: was_compressed });
    }
    if is_alone {
        return Start::File(Glance::new(Holds::Unknown));
    }
    Start::File(Glance::of(input, &peeked.head))
}

/// The listing of one archive on the disk, and of those in it.
#[derive(Default)]
struct Unpacking {
    shelf: Arc<Shelf>,
    problems: Vec<Problem>,
    passed_over: Vec<PassedOver>,
    entries: u64,
    unpacked_bytes: u64,
    too_deep: u64,
    /// A limit was passed, so nothing more of the outermost archive is listed.
    is_refused: bool,
}

/// An entry of one archive, with the files that it is or holds.
struct Listed {
    input: Input,
    files: Vec<Seen>,
}

impl AsRef<Input> for Listed {
    fn as_ref(&self) -> &Input {
        &self.input
    }
}

/// What has been found in one archive.
#[derive(Default)]
struct Level {
    listed: Vec<Listed>,
    links: Vec<Link>,
    /// The names of its entries.
    names: HashSet<String>,
    /// Where the last of its files ends.
    end: u64,
}

struct Link {
    input: Input,
    /// From the archive's top.
    target: Option<String>,
}

impl Unpacking {
    fn of_outermost(input: &Input, packed: Packed) -> Contents {
        let mut unpacking = Self::default();
        let mut files = Vec::new();
        match unpacking.list(input, packed) {
            Ok(found) => files = found,
            Err(refusal) => unpacking.report(input, refusal),
        }
        let stored_bytes: u128 = files.iter().map(|file| u128::from(file.input.bytes())).sum();
        let empty_shelf = Arc::default();
        for file in &mut files {
            let share = u128::from(file.input.bytes()) * u128::from(input.bytes());
            file.input.set_share_of_archive((share / stored_bytes.max(1)) as u64);
            file.input.set_shelf(&empty_shelf);
        }
        Contents { files, problems: unpacking.problems, passed_over: unpacking.passed_over }
    }

    fn report(&mut self, input: &Input, cause: impl std::fmt::Display) {
        self.problems.push(Problem::new(Severity::Unreadable, &input.name, None, cause));
    }

    /// Damage is reported, and the files before it are kept. Only a refusal is an error.
    fn list(&mut self, input: &Input, packed: Packed) -> io::Result<Vec<Seen>> {
        let archive = Archive::new(packed.origin, packed.is_compressed);
        let shelf = Arc::clone(&self.shelf);
        let mut level = Level::default();
        let mut take = |entry| self.add(input, &archive, entry, &mut level);
        match packed.format.list(&archive, &shelf, &mut take) {
            Ok(()) => {}
            Err(error) if self.is_refused => return Err(error),
            Err(_) if !input.named && input.name.ends_with(".xlsx") => {
                self.pass_over(input, DOCUMENT)
            }
            Err(error) => self.report(input, error),
        }
        for link in &level.links {
            self.judge_link(link, &level.names);
        }
        if archive.is_read_in_any_order(level.end) {
            sort_tree(&mut level.listed, input);
        }
        Ok(level.listed.into_iter().flat_map(|listed| listed.files).collect())
    }

    fn add(
        &mut self,
        outer: &Input,
        archive: &Arc<Archive>,
        entry: Entry,
        level: &mut Level,
    ) -> io::Result<()> {
        self.entries += 1;
        if self.entries > MAX_ENTRIES {
            return self.refuse(invalid_data("it has over 1,000,000 files; unpack it first"));
        }
        let name = entry.name.trim_start_matches("./").trim_start_matches('/');
        let mut input = outer.entry(name);
        level.names.insert(name.to_owned());
        match entry.kind {
            EntryKind::Document if outer.named => self.report(outer, DOCUMENT),
            EntryKind::Document => self.pass_over(outer, DOCUMENT),
            EntryKind::Locked(cause) => self.report(&input, cause),
            EntryKind::Link(target) => {
                let target = target.map(|target| resolve_link(name, &target));
                level.links.push(Link { input, target });
            }
            EntryKind::File(extent) => {
                self.unpacked_bytes = self.unpacked_bytes.saturating_add(extent.bytes);
                if self.unpacked_bytes > archive.allowed_bytes {
                    return self.refuse(archive.too_large());
                }
                level.end = level.end.max(extent.offset.saturating_add(extent.stored_bytes));
                let member = Member { archive: Arc::clone(archive), extent };
                input.set_member(member, self.entries, &self.shelf);
                let files = self.files_of(&input, archive.depth)?;
                level.listed.push(Listed { input, files });
            }
        }
        Ok(())
    }

    fn files_of(&mut self, input: &Input, outer_depth: usize) -> io::Result<Vec<Seen>> {
        let packed = match look_at_start(input, false) {
            Start::File(glance) => {
                return Ok(vec![Seen { input: input.clone(), glance: Arc::new(glance) }]);
            }
            Start::Archive(packed) => packed,
        };
        if outer_depth + 1 < MAX_DEPTH {
            return self.list(input, packed);
        }
        self.too_deep += 1;
        if self.too_deep > MAX_TOO_DEEP {
            let cause = format!(
                "its archives lie more than {MAX_DEPTH} deep, so it may be a decompression bomb"
            );
            self.refuse(invalid_data(cause))?;
        }
        self.report(input, format!("archives may lie {MAX_DEPTH} deep, and this one lies deeper"));
        Ok(Vec::new())
    }

    fn refuse(&mut self, refusal: io::Error) -> io::Result<()> {
        self.is_refused = true;
        Err(refusal)
    }

    fn pass_over(&mut self, input: &Input, cause: &'static str) {
        self.passed_over.push(PassedOver { file: input.name.clone(), cause });
    }

    /// A file that a link leads to is read under its own name.
    fn judge_link(&mut self, link: &Link, names: &HashSet<String>) {
        let leads_out = link.target.as_ref().is_some_and(|target| !names.contains(target));
        if leads_out && link.input.is_named_like_records() {
            self.report(&link.input, "this is a link to a file that is not in the archive");
        } else {
            self.pass_over(&link.input, "this is a symbolic link");
        }
    }
}

/// The target of a link, as a path from the archive's top.
fn resolve_link(link: &str, target: &str) -> String {
    let mut parts: Vec<&str> = link.split('/').collect();
    parts.pop();
    if target.starts_with('/') {
        parts.clear();
    }
    for part in target.split('/') {
        match part {
            "" | "." => {}
            ".." => drop(parts.pop()),
            name => parts.push(name),
        }
    }
    parts.join("/")
}
