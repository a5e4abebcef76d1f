//! Salvages a damaged file: the good records into a well-formed file, the rest into one beside it.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use callbook_format::edr::{Edr, Footer, Header, push_escaped};
use callbook_format::layout::{Item, Kind};
use callbook_format::{Fault, text, time};
use callbook_source::symptom::CUT_SHORT;
use callbook_source::{Block, OpenedFile, Problem, Severity};

use crate::error::{Error, Result};
use crate::export::Destination;
use crate::items::Items;
use crate::scan;
use crate::scope::Scope;

/// What a repair made.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Repaired {
    /// Records in the new file. If there are none, there is no new file.
    pub records: u64,
    /// Those of them whose values had to be escaped anew. They read the same as before.
    pub escaped_anew: u64,
    /// Lines or records that could not be salvaged.
    pub set_aside: u64,
    /// Where those are.
    pub rest_path: PathBuf,
}

/// What one block gave.
#[derive(Default)]
struct Salvage {
    good: Vec<u8>,
    rest: Vec<u8>,
    records: u64,
    escaped_anew: u64,
    set_aside: Vec<SetAside>,
    header: Option<Header>,
    footer: Option<Footer>,
}

struct SetAside {
    lines_before: u64,
    cause: String,
}

/// Repairs the scope's one file into `output`. `now_secs` stands in for times that it has lost.
pub fn repair(scope: &Scope, output: &Path, now_secs: u64) -> Result<Repaired> {
    let mut rest_path = output.as_os_str().to_owned();
    rest_path.push(".rejected");
    let mut repaired = Repaired { rest_path: rest_path.into(), ..Repaired::default() };
    let mut good = Destination::create(output, &scope.inputs)?;
    let mut rest = Destination::create(&repaired.rest_path, &scope.inputs)?;
    if output.metadata().is_ok_and(|existing| existing.is_file() && existing.len() > 0) {
        let name = output.display();
        return Err(Error::Refused(format!(
            "{name} exists, and may be a sound file; remove it, or name another output"
        )));
    }
    let absolute = std::path::absolute(output).map_err(Error::writing(output.display()))?;
    let mut is_edr_file = false;
    let mut good_bytes = 0;
    let mut finish_secs = now_secs;
    scan::all_blocks(scope, salvage, |block, salvage| {
        if block.cut.offset == 0 && holds_edrs(block.file) {
            let header = new_header(salvage.header.as_ref(), &absolute, now_secs);
            good.write(&header)?;
            good_bytes += header.len() as u64;
            is_edr_file = true;
        }
        if let Some(footer) = salvage.footer {
            finish_secs = footer.time_finish;
        }
        repaired.records += salvage.records;
        repaired.escaped_anew += salvage.escaped_anew;
        repaired.set_aside += salvage.set_aside.len() as u64;
        for SetAside { lines_before, cause } in salvage.set_aside {
            let line = block.first_line + lines_before;
            scope.report(Problem::new(Severity::Fault, &block.file.input.name, Some(line), cause));
        }
        good_bytes += salvage.good.len() as u64;
        good.write(&salvage.good)?;
        rest.write(&salvage.rest)
    })?;
    if is_edr_file {
        let mut footer = Vec::new();
        Footer::write(&mut footer, finish_secs, repaired.records, good_bytes);
        good.write(&footer)?;
    }
    if repaired.set_aside > 0 {
        rest.finish()?;
    }
    if repaired.records > 0 {
        good.finish()?;
    }
    Ok(repaired)
}

fn holds_edrs(file: &OpenedFile) -> bool {
    let is_undecided = file.sniff.first_record.is_none();
    file.sniff.starts_with_edrs || (is_undecided && file.input.is_named_like_edrs())
}

fn new_header(old: Option<&Header>, path: &Path, now_secs: u64) -> Vec<u8> {
    let path = path.as_os_str().as_bytes();
    let mut line = Vec::new();
    match old {
        Some(old) => Header::write(&mut line, path, old.time_start, &old.hostname),
        None => Header::write(&mut line, path, now_secs, "unknown"),
    }
    line
}

fn salvage(block: &Block<'_>) -> Salvage {
    let mut salvage = Salvage::default();
    if let Some(bytes) = block.cut.too_long {
        let cause = format!("this line has {bytes} bytes; only its first MiB is set aside");
        salvage.set_aside(block.bytes, 0, cause);
        return salvage;
    }
    let is_edr_file = holds_edrs(block.file);
    let mut items = Items::all(block);
    while let Some(item) = items.next_item() {
        if salvage.take_frame(item) {
            continue;
        }
        if item.unfinished && item.kind != Kind::Json {
            salvage.set_aside(item.bytes, items.lines_before(), CUT_SHORT.to_owned());
            continue;
        }
        let added = if item.kind == Kind::Json {
            salvage.add_json(item, &mut items, is_edr_file)
        } else if is_edr_file {
            salvage.add_edr(item)
        } else {
            salvage.add_trace(item, &mut items)
        };
        match added {
            Ok(()) => salvage.records += 1,
            Err(fault) => salvage.set_aside(item.bytes, items.lines_before(), fault.to_string()),
        }
    }
    salvage
}

impl Salvage {
    /// Deals with what stands around records, and returns whether the item was such a thing.
    fn take_frame(&mut self, item: Item<'_>) -> bool {
        match item.kind {
            Kind::Padding => {}
            Kind::Header => {
                let Ok(header) = Header::parse(item.bytes) else { return false };
                self.header.get_or_insert(header);
            }
            Kind::Footer => {
                let Ok(footer) = Footer::parse(item.bytes) else { return false };
                self.footer = Some(footer);
            }
            Kind::Banner => {
                let banner = text::decode(item.bytes).replace("\r\n", "\n");
                self.good.extend_from_slice(banner.as_bytes());
                self.good.push(b'\n');
            }
            _ => return false,
        }
        true
    }

    fn add_edr(&mut self, item: Item<'_>) -> Result<(), Fault> {
        if item.kind != Kind::Edr {
            return Err(Fault::value("an EDR", item.bytes));
        }
        if Edr::check(item.bytes).is_ok() {
            self.good.extend_from_slice(item.bytes);
        } else {
            let line = escape_anew(&Edr::parse(item.bytes)?);
            Edr::check(&line)?;
            self.good.extend_from_slice(&line);
            self.escaped_anew += 1;
        }
        self.good.push(b'\n');
        Ok(())
    }

    fn add_json(
        &mut self,
        item: Item<'_>,
        items: &mut Items<'_>,
        is_edr_file: bool,
    ) -> Result<(), Fault> {
        let mut added = Ok(());
        items.read_record(item, |found| {
            if is_edr_file {
                added = self.add_edr(found.item);
            } else if found.item.kind == Kind::Edr {
                added = Err(Fault::value("a trace", item.bytes));
            } else {
                found.write_lines(&mut self.good);
            }
        })?;
        added
    }

    fn add_trace(&mut self, item: Item<'_>, items: &mut Items<'_>) -> Result<(), Fault> {
        if item.kind != Kind::Trace {
            return Err(Fault::value("a trace", item.bytes));
        }
        items.read_record(item, |found| found.write_lines(&mut self.good))
    }

    fn set_aside(&mut self, bytes: &[u8], lines_before: u64, cause: String) {
        self.rest.extend_from_slice(bytes);
        self.rest.push(b'\n');
        self.set_aside.push(SetAside { lines_before, cause });
    }
}

fn escape_anew(edr: &Edr<'_>) -> Vec<u8> {
    let keys: Vec<&str> = edr.keys().collect();
    let mut line = time::dashed(edr.time_ms()).to_vec();
    line.extend_from_slice(format!("<{}>{}", keys.join(","), edr.event()).as_bytes());
    for (name, value) in edr.fields() {
        line.push(b'|');
        line.extend_from_slice(name.as_bytes());
        for (index, item) in value.items().enumerate() {
            line.push(if index == 0 { b'=' } else { b',' });
            push_escaped(&mut line, item.as_bytes());
        }
    }
    line
}
