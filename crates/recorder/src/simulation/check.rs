//! The promises, checked against what is on the disk and with the collector.

use std::collections::{BTreeMap, BTreeSet};

use callbook_format::edr::{Footer, Header};
use callbook_format::layout::{self, Kind};
use callbook_format::trace::Trace;
use sha2::{Digest, Sha256};

use super::disk::Machine;
use super::senders::{STREAMS, Sent};
use crate::journal::hex;

/// A stream's collected files by number, each with its name.
pub fn sealed_files<'a>(
    machine: &'a Machine,
    stream: &str,
) -> Result<BTreeMap<u64, (String, &'a [u8])>, String> {
    let mut files = BTreeMap::new();
    for (path, bytes) in &machine.collected {
        let name = path.file_name().unwrap().to_string_lossy().into_owned();
        let number = name.trim_end_matches(".edr").rsplit('_').next().unwrap().parse().unwrap();
        // A power cut can undo the collector's own removal. The same file twice is not a repeat.
        let file = (name.clone(), &bytes[..]);
        if name.starts_with(&format!("{stream}_"))
            && files.insert(number, file.clone()).is_some_and(|earlier| earlier != file)
        {
            return Err(format!("two different files have the number of {name}"));
        }
    }
    Ok(files)
}

/// The EDR lines of a file, if it is well-formed.
pub fn lines_of(name: &str, bytes: &[u8]) -> Result<Vec<String>, String> {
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

/// Every EDR is in one sealed file once, in its sender's order, and the manifests list those files.
pub fn edrs(machine: &Machine, senders: &[&[Sent]]) -> Result<(u64, u64), String> {
    let (mut edrs, mut file_count) = (0, 0);
    for stream in STREAMS {
        let files = sealed_files(machine, stream)?;
        let manifest =
            machine.files(&format!("/manifest/{stream}.jsonl")).pop().unwrap_or_default().1;
        let listed: Vec<_> = manifest
            .split_inclusive(|&byte| byte == b'\n')
            .map(serde_json::from_slice::<serde_json::Value>)
            .collect();
        if listed.len() != files.len() || files.keys().copied().ne(1..=files.len() as u64) {
            return Err(format!(
                "stream {stream} has files {:?} and {} lines in its manifest",
                files.keys(),
                listed.len()
            ));
        }
        let mut lines = Vec::new();
        for ((name, bytes), listed) in files.values().zip(listed) {
            lines.extend(lines_of(name, bytes)?);
            if !listed.is_ok_and(|line| {
                line["name"] == **name && line["sha256"] == hex(&Sha256::digest(bytes))
            }) {
                return Err(format!("the manifest does not match {name}"));
            }
        }
        let mut expected = 0;
        for messages in senders {
            let sent: Vec<&String> = messages
                .iter()
                .filter_map(|message| match message {
                    Sent::Edr { stream: its, line } if *its == stream => Some(line),
                    _ => None,
                })
                .collect();
            let set: BTreeSet<&String> = sent.iter().copied().collect();
            if lines.iter().filter(|line| set.contains(line)).ne(sent.iter().copied()) {
                return Err(format!("stream {stream} lost, repeated or reordered an EDR"));
            }
            expected += sent.len();
        }
        if expected != lines.len() {
            return Err(format!("stream {stream} has an EDR that nobody sent"));
        }
        (edrs, file_count) = (edrs + expected as u64, file_count + files.len() as u64);
    }
    Ok((edrs, file_count))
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

/// Kafka's follower got every record, each under one position.
pub fn published(published: &BTreeMap<u64, String>, senders: &[&[Sent]]) -> Result<(), String> {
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
