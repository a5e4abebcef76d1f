//! Salvages a damaged file: the good records into a well-formed file, the rest into one beside it.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use callbook_format::edr::{Edr, Footer, Header, push_escaped};
use callbook_format::layout::{self, Item, Kind};
use callbook_format::{Fault, text, time};

use crate::export::Destination;
use crate::problem::{Error, Problem, Result, Severity};
use crate::scan::Block;
use crate::source::habit::CUT_SHORT;
use crate::{Found, Reader, Record};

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

#[derive(Default)]
struct Salvage {
    good: Vec<u8>,
    rest: Vec<u8>,
    records: u64,
    escaped_anew: u64,
    causes: Vec<(u64, String)>,
    header: Option<Header>,
    footer: Option<Footer>,
}

/// Repairs the reader's one file into `output`. `now_secs` stands in for times that it has lost.
pub fn repair(reader: &Reader, output: &Path, now_secs: u64) -> Result<Repaired> {
    let mut rest_path = output.as_os_str().to_owned();
    rest_path.push(".rejected");
    let mut repaired = Repaired { rest_path: rest_path.into(), ..Repaired::default() };
    let (mut good, mut rest) =
        (Destination::create(output, reader)?, Destination::create(&repaired.rest_path, reader)?);
    if output.metadata().is_ok_and(|existing| existing.is_file() && existing.len() > 0) {
        let name = output.display();
        return Err(Error::Refused(format!(
            "{name} exists, and may be a sound file; remove it, or name another output"
        )));
    }
    let absolute = std::path::absolute(output).map_err(Error::writing(output.display()))?;
    let (mut is_edr_file, mut bytes, mut time_finish) = (false, 0, now_secs);
    reader.scan(salvage, |block, mut salvage| {
        if block.cut.offset == 0 && !block.source.sniff.is_json && is_edrs(block.source) {
            let mut header = Vec::new();
            let (start, host) = salvage
                .header
                .as_ref()
                .map_or((now_secs, "unknown"), |header| (header.time_start, &header.hostname));
            Header::write(&mut header, absolute.as_os_str().as_bytes(), start, host);
            salvage.good.splice(..0, header);
            is_edr_file = true;
        }
        bytes += salvage.good.len() as u64;
        time_finish = salvage.footer.map_or(time_finish, |footer| footer.time_finish);
        repaired.records += salvage.records;
        repaired.escaped_anew += salvage.escaped_anew;
        repaired.set_aside += salvage.causes.len() as u64;
        for (lines, cause) in salvage.causes {
            reader.report(Problem::new(
                Severity::Fault,
                &block.source.input.name,
                Some(block.first_line + lines),
                cause,
            ));
        }
        good.write(&salvage.good).and_then(|()| rest.write(&salvage.rest))
    })?;
    if is_edr_file {
        let mut footer = Vec::new();
        Footer::write(&mut footer, time_finish, repaired.records, bytes);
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

fn is_edrs(source: &crate::scan::Source) -> bool {
    source.sniff.starts_with_edrs
        || (source.sniff.first_record.is_none() && source.input.is_named_like_edrs())
}

fn salvage(block: &Block<'_>) -> Salvage {
    let mut salvage = Salvage::default();
    if let Some(bytes) = block.cut.too_long {
        salvage.rest = [block.bytes, b"\n"].concat();
        salvage
            .causes
            .push((0, format!("this line has {bytes} bytes; only its first MiB is set aside")));
        return salvage;
    }
    let mut clock = block.clock.clone();
    for (offset, item) in layout::items(block.bytes) {
        let decoded = text::decode(item.bytes);
        let kept = match item.kind {
            Kind::Padding => continue,
            Kind::Header if let Ok(header) = Header::parse(item.bytes) => {
                salvage.header.get_or_insert(header);
                continue;
            }
            Kind::Footer if let Ok(footer) = Footer::parse(item.bytes) => {
                salvage.footer = Some(footer);
                continue;
            }
            Kind::Banner => {
                salvage.good.extend(decoded.replace("\r\n", "\n").bytes().chain(*b"\n"));
                continue;
            }
            _ if item.unfinished && item.kind != Kind::Json => Err(CUT_SHORT.to_owned()),
            Kind::Edr if is_edrs(block.source) => {
                salvage.add_edr(item).map_err(|fault| fault.to_string())
            }
            Kind::Trace | Kind::Json if !is_edrs(block.source) => {
                match Record::parse(item.kind, decoded.as_bytes(), item.crlf, &mut clock) {
                    Ok(record) => {
                        Found { record: &record, item, block, offset }
                            .write_lines(&mut salvage.good);
                        salvage.records += 1;
                        Ok(())
                    }
                    Err(fault) => Err(fault.to_string()),
                }
            }
            _ => Err(Fault::value(
                if is_edrs(block.source) { "an EDR" } else { "a trace" },
                item.bytes,
            )
            .to_string()),
        };
        if let Err(cause) = kept {
            salvage.rest.extend(item.bytes.iter().chain(b"\n"));
            salvage.causes.push((block.lines_before(offset), cause));
        }
    }
    salvage
}

impl Salvage {
    fn add_edr(&mut self, item: Item<'_>) -> Result<(), Fault> {
        if Edr::check(item.bytes).is_ok() {
            self.good.extend_from_slice(item.bytes);
        } else {
            let line = escape_anew(&Edr::parse(item.bytes)?);
            Edr::check(&line)?;
            self.good.extend_from_slice(&line);
            self.escaped_anew += 1;
        }
        self.good.push(b'\n');
        self.records += 1;
        Ok(())
    }
}

fn escape_anew(edr: &Edr<'_>) -> Vec<u8> {
    let mut line = time::dashed(edr.time_ms()).to_vec();
    line.extend_from_slice(
        format!("<{}>{}", edr.keys().collect::<Vec<_>>().join(","), edr.event()).as_bytes(),
    );
    for (name, value) in edr.fields() {
        line.extend_from_slice(format!("|{name}").as_bytes());
        for (index, item) in value.items().enumerate() {
            line.push(if index == 0 { b'=' } else { b',' });
            push_escaped(&mut line, item.as_bytes());
        }
    }
    line
}
