//! The promises, checked against what is on the disk and with the collector.

use std::collections::{BTreeMap, BTreeSet};

use callbook_format::edr::{Footer, Header};
use callbook_format::layout::{self, Kind};
use callbook_format::trace::Trace;
use sha2::{Digest, Sha256};

use super::disk::Machine;
use super::node::Node;
use super::process::Published;
use super::senders::{STREAMS, Sent};
use crate::seal::FileName;

pub struct SealedFile {
    name: String,
    pub lines: Vec<String>,
    /// Of each time that the collector took it.
    hashes: Vec<String>,
}

/// A stream's collected files by number, of the hosts that `is_chosen` takes.
pub fn sealed_files(
    machine: &Machine,
    stream: &str,
    is_chosen: impl Fn(&str) -> bool,
) -> Result<BTreeMap<u64, SealedFile>, String> {
    let mut files = BTreeMap::new();
    for (path, bytes) in &machine.collected {
        let name = path.file_name().unwrap().to_str().unwrap();
        let parts = FileName::parse(name).unwrap();
        if !parts.host_if_stream_is(stream).is_some_and(&is_chosen) {
            continue;
        }
        let lines = lines_of(name, bytes)?;
        let new = SealedFile { name: name.to_owned(), lines: lines.clone(), hashes: Vec::new() };
        let file = files.entry(parts.number).or_insert(new);
        // A power cut can undo the collector's own removal. The same file twice is not a repeat.
        if file.name != name || file.lines != lines {
            return Err(format!("two different files have the number of {name}"));
        }
        file.hashes.push(base16ct::lower::encode_string(&Sha256::digest(bytes)));
    }
    Ok(files)
}

/// The EDR lines of a file, if it is well-formed.
fn lines_of(name: &str, bytes: &[u8]) -> Result<Vec<String>, String> {
    let text = String::from_utf8_lossy(bytes);
    let lines: Vec<&str> = text.split_terminator('\n').collect();
    match lines[..] {
        [header, ref edrs @ .., last]
            if Header::parse(header.as_bytes())
                .is_ok_and(|header| header.filename.ends_with(name)) =>
        {
            let counts = Footer::parse(last.as_bytes())
                .map(|footer| (footer.num_edrs as usize, footer.num_bytes as usize));
            if !edrs.is_empty() && counts == Ok((edrs.len(), bytes.len() - last.len() - 1)) {
                return Ok(edrs.iter().map(|line| line.to_string()).collect());
            }
        }
        _ => {}
    }
    Err(format!("{name} is not well-formed"))
}

#[derive(Default)]
pub struct Sealed {
    pub edrs: u64,
    pub files: u64,
}

/// Every EDR is in one sealed file once, in its sender's order, and the manifests list those files.
pub fn edrs(machine: &Machine, node: &Node) -> Result<Sealed, String> {
    let mut sealed = Sealed::default();
    let is_first = node.name == "first";
    for stream in STREAMS {
        let files = sealed_files(machine, stream, |host| host.starts_with("host") == is_first)?;
        let manifest = node.settings.manifest_dir().join(format!("{stream}.jsonl"));
        check_manifest(machine, &manifest.to_string_lossy(), &files)?;
        let lines: Vec<&String> = files.values().flat_map(|file| &file.lines).collect();
        let mut expected = 0;
        for messages in node.sent() {
            let mut sent = Vec::new();
            for message in messages {
                if let Sent::Edr { stream: its_stream, line } = message
                    && *its_stream == stream
                {
                    sent.push(line);
                }
            }
            let set: BTreeSet<&String> = sent.iter().copied().collect();
            if lines.iter().filter(|line| set.contains(*line)).ne(&sent) {
                return Err(format!("stream {stream} lost, repeated or reordered an EDR"));
            }
            expected += sent.len();
        }
        if expected != lines.len() {
            return Err(format!("stream {stream} has an EDR that nobody sent"));
        }
        sealed.edrs += expected as u64;
        sealed.files += files.len() as u64;
    }
    Ok(sealed)
}

fn check_manifest(
    machine: &Machine,
    path: &str,
    files: &BTreeMap<u64, SealedFile>,
) -> Result<(), String> {
    let (_, manifest) = machine.files(path).pop().unwrap_or_default();
    let listed: Vec<&[u8]> = manifest.split_inclusive(|&byte| byte == b'\n').collect();
    if listed.len() != files.len() || files.keys().copied().ne(1..=files.len() as u64) {
        return Err(format!("{path} has {} lines for the files {:?}", listed.len(), files.keys()));
    }
    for (file, line) in files.values().zip(listed) {
        let line: serde_json::Value = serde_json::from_slice(line).unwrap_or_default();
        if line["name"] != file.name || !file.hashes.iter().any(|hash| line["sha256"] == *hash) {
            return Err(format!("the manifest does not match {}", file.name));
        }
    }
    Ok(())
}

/// The whole EDR lines in the files whose paths hold `part`.
pub fn lines_in(machine: &Machine, part: &str) -> BTreeSet<String> {
    let mut lines = BTreeSet::new();
    for (_, bytes) in machine.files(part) {
        for line in String::from_utf8_lossy(&bytes).split_inclusive('\n') {
            if let Some(line) = line.strip_suffix('\n')
                && line.starts_with("2026")
                && !line.contains('\0')
            {
                lines.insert(line.to_owned());
            }
        }
    }
    lines
}

/// The lines of all collected files. None may be in two, and no host may use a number twice.
pub fn sealed_lines(machine: &Machine) -> Result<BTreeSet<String>, String> {
    let mut sealed = BTreeSet::new();
    for stream in STREAMS {
        for host in ["host", "clone"] {
            for file in sealed_files(machine, stream, |name| name == host)?.into_values() {
                for line in file.lines {
                    if let Some(line) = sealed.replace(line) {
                        return Err(format!("{line} was sealed twice, once in {}", file.name));
                    }
                }
            }
        }
    }
    Ok(sealed)
}

/// Returns how many of the lines that are `owed` are only in `damaged/`.
pub fn none_twice_and_all_kept(machine: &Machine, owed: &BTreeSet<String>) -> Result<u64, String> {
    let sealed = sealed_lines(machine)?;
    let kept = lines_in(machine, "/damaged/");
    let unsealed: Vec<&String> = owed.difference(&sealed).collect();
    match unsealed.iter().find(|line| !kept.contains(**line)) {
        Some(line) => Err(format!("{line} is neither sealed nor set aside")),
        None => Ok(unsealed.len() as u64),
    }
}

/// Every trace and every refused message is in its log, and the logs hold no other traces.
pub fn logs(machine: &Machine, senders: &[&[Sent]]) -> Result<u64, String> {
    let joined = |part: &str| {
        machine
            .files(part)
            .iter()
            .map(|(_, bytes)| String::from_utf8_lossy(bytes))
            .collect::<String>()
    };
    let (traces, rejected) = (joined("/log/"), joined("/rejected/"));
    let mut texts = Vec::new();
    for message in senders.iter().copied().flatten() {
        match message {
            Sent::Trace { text, .. } if !traces.contains(&format!("{text}\n")) => {
                return Err(format!("lost the trace {text:?}"));
            }
            Sent::Bad { text } if !rejected.contains(&format!("\n{text}\n")) => {
                return Err(format!("lost the rejected {text:?}"));
            }
            Sent::Trace { text, .. } => texts.push(text),
            _ => {}
        }
    }
    // A crash can leave the start of a trace, and a power cut a hole, before the whole one comes again.
    for (path, bytes) in machine.files("/log/").iter().filter(|(_, bytes)| !bytes.contains(&0)) {
        for (_, item) in
            layout::items(bytes).filter(|(_, item)| item.kind == Kind::Trace && !item.unfinished)
        {
            let first_line = Trace::parse(item.bytes, false)
                .map(|trace| trace.text.split('\n').next().unwrap().to_owned());
            if first_line.is_ok_and(|line| {
                line.starts_with('[')
                    && line.ends_with(']')
                    && !texts.iter().any(|text| text.starts_with(&line))
            }) {
                return Err(format!("{} has a trace that nobody sent", path.display()));
            }
        }
    }
    Ok(texts.len() as u64)
}

/// The broker got every record, each under one id.
pub fn published(published: &Published, senders: &[&[Sent]]) -> Result<(), String> {
    let mut sent: Vec<&String> = senders
        .iter()
        .copied()
        .flatten()
        .filter_map(|message| match message {
            Sent::Edr { line: text, .. } | Sent::Trace { text, .. } => Some(text),
            Sent::Bad { .. } => None,
        })
        .collect();
    let mut got: Vec<&String> = published.values().collect();
    sent.sort_unstable();
    got.sort_unstable();
    if sent == got {
        Ok(())
    } else {
        Err(format!("Kafka got {} records for the {} that were sent", got.len(), sent.len()))
    }
}
