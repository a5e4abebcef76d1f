//! Three sorts, each of which may spill to disk: traces and links by call index, then everything by
//! call, then the calls by their start.

use std::collections::BTreeMap;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::summary::{REUSE_GAP_MS, Summary};
use super::zone::ZoneCheck;
use super::{Call, Member, Names, linked_indexes};
use crate::problem::{Error, Problem, Result, Severity};
use crate::sorter::{Sorter, time_key};
use crate::{Filter, Found, Reader, Record};

/// The records of the calls that are shown whole may take this much memory.
const MAX_MEMBER_BYTES: usize = 48 << 20;
/// A link is written a moment before the first trace, or after the last.
const LINK_SLACK_MS: i64 = 5000;

/// What is known under one call index.
#[derive(Serialize, Deserialize)]
enum Indexed {
    Trace(Box<Summary>),
    /// An EDR of this call names the index.
    Link(String),
}

#[derive(Default)]
pub(super) struct Assembly {
    by_index: Sorter,
    by_call: Sorter,
    by_start: Sorter,
}

/// What one block adds.
#[derive(Default)]
struct Parts {
    /// A key that is unique for all time needs only one summary for the block.
    unique: BTreeMap<String, Summary>,
    reusable: Vec<(String, Summary)>,
    indexed: Vec<(String, i64, Indexed)>,
    names: Names,
    member_bytes: usize,
}

fn is_reusable(key: &str) -> bool {
    key.bytes().all(|byte| byte.is_ascii_digit())
}

fn push(sorter: &mut Sorter, name: &str, time_ms: i64, value: &impl Serialize) -> Result<()> {
    let value = postcard::to_stdvec(value)
        .map_err(|cause| Error::spilling(std::io::Error::other(cause.to_string())))?;
    sorter.push(&[name.as_bytes(), &[0], &time_key(time_ms)].concat(), &value)
}

/// Hands over each value with its name and time, sorted by those.
fn drain<T: DeserializeOwned>(
    sorter: Sorter,
    mut take: impl FnMut(&str, i64, T) -> Result<()>,
) -> Result<()> {
    sorter.drain(|key, value| {
        let damaged =
            || Error::spilling(std::io::Error::other("it did not read back as it was written"));
        let (name, time) = key.split_last_chunk::<8>().ok_or_else(damaged)?;
        let time_ms = (u64::from_be_bytes(*time) ^ 1 << 63).cast_signed();
        take(
            &String::from_utf8_lossy(&name[..name.len() - 1]),
            time_ms,
            postcard::from_bytes(value).map_err(|_| damaged())?,
        )
    })
}

impl Parts {
    fn add(
        &mut self,
        found: &Found<'_>,
        mut summary: Summary,
        link_field: &str,
        keep_members: bool,
    ) {
        if keep_members {
            summary.members.push(Member::of(found));
            self.member_bytes += found.item.bytes.len() + 256;
        }
        let time_ms = summary.first_ms;
        match found.record {
            Record::Trace { trace, .. } => {
                self.indexed.extend(
                    trace.call().map(|index| {
                        (index.into_owned(), time_ms, Indexed::Trace(Box::new(summary)))
                    }),
                );
            }
            Record::Edr(edr) => {
                let Some(call) = edr.call() else { return };
                let links = linked_indexes(found.record, link_field).into_iter();
                self.indexed
                    .extend(links.map(|index| (index, time_ms, Indexed::Link(call.to_owned()))));
                match self.unique.get_mut(call) {
                    Some(earlier) => earlier.merge(summary),
                    None if is_reusable(call) => self.reusable.push((call.to_owned(), summary)),
                    None => drop(self.unique.insert(call.to_owned(), summary)),
                }
            }
        }
    }
}

impl Assembly {
    /// Reads the records that pass `gather`. Also returns their names, if it gathers by name.
    pub fn gather(
        reader: &Reader,
        gather: &Filter,
        wanted: &Filter,
        keep_members: bool,
    ) -> Result<(Self, Names)> {
        let (mut assembly, mut names, mut member_bytes) = (Self::default(), Names::default(), 0);
        let visit = |parts: &mut Parts, found: &Found<'_>| {
            if gather.keys.is_some() {
                parts.names.add(found.record, &reader.link_field);
            }
            parts.add(
                found,
                Summary::of(found.record, wanted.matches(found.record)),
                &reader.link_field,
                keep_members,
            );
        };
        reader.records(gather, visit, |parts| {
            member_bytes += parts.member_bytes;
            if member_bytes > MAX_MEMBER_BYTES {
                return Err(Error::Refused(
                    "that has too many records to show; `callbook search --key` prints them"
                        .to_owned(),
                ));
            }
            names.merge(parts.names);
            for (call, summary) in parts.unique.into_iter().chain(parts.reusable) {
                push(&mut assembly.by_call, &call, summary.first_ms, &summary)?;
            }
            parts.indexed.iter().try_for_each(|(index, time_ms, indexed)| {
                push(&mut assembly.by_index, index, *time_ms, indexed)
            })
        })?;
        Ok((assembly, names))
    }

    pub fn finish(
        mut self,
        reader: &Reader,
        mut take: impl FnMut(Call) -> Result<()>,
    ) -> Result<()> {
        if let Some((index, minutes)) = self.give_traces_to_their_calls()?.finish() {
            let cause = format!(
                "its traces are {}:{:02} hours {} the EDR that names it; if they were not written in {}, give their zone with --tz",
                minutes.abs() / 60,
                minutes.abs() % 60,
                if minutes < 0 { "before" } else { "after" },
                reader.zone.iana_name().unwrap_or("this zone")
            );
            reader.report(Problem::new(
                Severity::Warning,
                &format!("call index {index}"),
                None,
                cause,
            ));
        }
        let (mut id, mut call) = (String::new(), Summary::default());
        drain(std::mem::take(&mut self.by_call), |name, time_ms, part: Summary| {
            if name != id || (is_reusable(name) && call.is_followed_by_reuse(&part, time_ms, 0)) {
                self.add_call(
                    std::mem::replace(&mut id, name.to_owned()),
                    std::mem::take(&mut call),
                )?;
            }
            call.merge(part);
            Ok(())
        })?;
        self.add_call(id, call)?;
        drain(self.by_start, |_, _, call| take(call))
    }

    fn add_call(&mut self, id: String, summary: Summary) -> Result<()> {
        if summary.matched {
            push(&mut self.by_start, "", summary.first_ms, &summary.into_call(id))
        } else {
            Ok(())
        }
    }

    fn give_traces_to_their_calls(&mut self) -> Result<ZoneCheck> {
        let (mut group, mut zone) = (IndexUses::default(), ZoneCheck::default());
        drain(std::mem::take(&mut self.by_index), |index, time_ms, indexed| {
            zone.add(index, time_ms, matches!(indexed, Indexed::Link(_)));
            if index != group.index || time_ms - group.last_ms > REUSE_GAP_MS {
                self.settle(std::mem::replace(
                    &mut group,
                    IndexUses { index: index.to_owned(), ..IndexUses::default() },
                ))?;
            }
            group.last_ms = time_ms;
            match (indexed, group.uses.last_mut()) {
                (Indexed::Link(call), _) => group.links.push((call, time_ms)),
                (Indexed::Trace(trace), Some(current))
                    if !current.is_followed_by_reuse(&trace, time_ms, 1) =>
                {
                    current.merge(*trace)
                }
                (Indexed::Trace(trace), _) => group.uses.push(*trace),
            }
            Ok(())
        })?;
        self.settle(group).map(|()| zone)
    }

    /// Gives each use of an index to the calls whose links are nearest to it, or makes it a call.
    fn settle(&mut self, group: IndexUses) -> Result<()> {
        let mut owners: Vec<BTreeMap<String, i64>> = vec![BTreeMap::new(); group.uses.len()];
        for (call, link_ms) in group.links {
            let later = group.uses.partition_point(|traces| traces.first_ms <= link_ms);
            let distance = |&index: &usize| match &group.uses[index] {
                traces if link_ms < traces.first_ms => traces.first_ms - link_ms - LINK_SLACK_MS,
                traces => (link_ms - traces.last_ms).max(-LINK_SLACK_MS),
            };
            if let Some(nearest) =
                (later.saturating_sub(1)..group.uses.len().min(later + 1)).min_by_key(distance)
            {
                owners[nearest].entry(call).or_insert(link_ms);
            }
        }
        for (traces, owners) in group.uses.into_iter().zip(owners) {
            // Under the link's time, so that they fall to the right use of a reused key.
            owners
                .iter()
                .try_for_each(|(call, link_ms)| push(&mut self.by_call, call, *link_ms, &traces))?;
            if owners.is_empty() {
                self.add_call(group.index.clone(), traces)?;
            }
        }
        Ok(())
    }
}

/// One call index over a stretch of time with no long silence in it.
#[derive(Default)]
struct IndexUses {
    index: String,
    last_ms: i64,
    uses: Vec<Summary>,
    links: Vec<(String, i64)>,
}
