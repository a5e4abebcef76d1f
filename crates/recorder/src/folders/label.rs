//! What is written on an output folder about one host name.

use std::fmt;

use crate::disk::LabelWrite;
use crate::error::Result;
use crate::journal::{Claim, Id, Journal};
use crate::output::Output;
use crate::settings::{OutputFolder, Role};

const OWN_PREFIX: &str = "1-";
const COLLECTED_PREFIX: &str = "by-";

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Label {
    /// The node of that name writes here.
    Own(OwnLabel),
    /// The traces of that host are collected from Kafka, by the node of this name.
    CollectedBy(String),
    /// A later version wrote it.
    Unknown,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct OwnLabel {
    pub node: Id,
    pub claim: Id,
    pub run: Id,
    /// As in the claim.
    pub files: u64,
    pub through: u64,
    pub takeovers: u64,
    /// Every EDR before this position of the journal had been sealed.
    pub sealed_before: u64,
}

impl OwnLabel {
    pub fn of_this_run(journal: &Journal, claim: &Claim) -> Self {
        Self {
            node: journal.run.node,
            claim: claim.id,
            run: journal.run.id,
            files: claim.files,
            through: claim.through,
            takeovers: claim.takeovers,
            sealed_before: journal.progress(Output::EDR),
        }
    }

    /// Whether a claim accounts for all that the label shows.
    pub fn is_known_to(&self, claim: &Claim, host: &str) -> bool {
        self.claim == claim.id && claim.has_run(host, self.run) && self.files <= claim.files
    }

    fn parse(text: &str) -> Option<Self> {
        let mut parts = text.strip_prefix(OWN_PREFIX)?.split('-');
        Some(Self {
            node: Id::parse(parts.next()?)?,
            claim: Id::parse(parts.next()?)?,
            run: Id::parse(parts.next()?)?,
            files: parts.next()?.parse().ok()?,
            through: parts.next()?.parse().ok()?,
            takeovers: parts.next()?.parse().ok()?,
            sealed_before: parts.next()?.parse().ok()?,
        })
    }
}

impl fmt::Display for OwnLabel {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { node, claim, run, files, through, takeovers, sealed_before } = self;
        write!(out, "{OWN_PREFIX}{node}-{claim}-{run}")?;
        write!(out, "-{files}-{through}-{takeovers}-{sealed_before}")
    }
}

fn key(folder: &OutputFolder, host: &str) -> String {
    match folder.role {
        Role::Edr => format!("edr.{host}"),
        Role::Trace => format!("trace.{host}"),
    }
}

pub(super) fn read(journal: &Journal, folder: &OutputFolder, host: &str) -> Result<Option<Label>> {
    let Some(text) = journal.store.read_label(&folder.path, &key(folder, host))? else {
        return Ok(None);
    };
    if let Some(collector) = text.strip_prefix(COLLECTED_PREFIX) {
        return Ok(Some(Label::CollectedBy(collector.to_owned())));
    }
    Ok(Some(OwnLabel::parse(&text).map_or(Label::Unknown, Label::Own)))
}

pub(super) fn write_own(
    journal: &Journal,
    folder: &OutputFolder,
    host: &str,
    label: &OwnLabel,
    how: LabelWrite,
) -> Result<()> {
    journal.store.write_label(&folder.path, &key(folder, host), &label.to_string(), how)
}

pub(super) fn write_collected(
    journal: &Journal,
    folder: &OutputFolder,
    host: &str,
    how: LabelWrite,
) -> Result<()> {
    let text = format!("{COLLECTED_PREFIX}{}", journal.settings().hostname);
    journal.store.write_label(&folder.path, &key(folder, host), &text, how)
}
