//! Takes calls from the catalogue, instead of from their records.
//!
//! The blocks that the catalogue has not summed up are read as ever. A call that lies wholly in one
//! part is taken from its row. Any other is *shared*: its summaries join what was read, and it is
//! assembled in the usual way. The two streams are merged in order of start.

mod choice;
mod in_range;
mod merge;
mod shared;

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use callbook_calls::Call;

use super::assemble::assemble;
use super::gather::{Gathered, Indexed, gather_rest};
use crate::catalogue::calls::{CHUNK_ROWS, name_key};
use crate::catalogue::coverage::Coverage;
use crate::catalogue::rows::Batch;
use crate::catalogue::selection::Selection;
use crate::error::Error;
use crate::matcher::Matcher;
use crate::question::Question;
use crate::scope::Scope;
use choice::PartChoice;
use in_range::InRange;

/// A look-up reads this much that is not summed up, or a share of the files. With more, a search
/// for the number or the times is sooner done.
const REST_BYTES: u64 = 1 << 20;
const REST_SHARE: u64 = 200;
/// The filters know no prefixes, so a search for one reads everything.
const REST_SHARE_FOR_PREFIX: u64 = 8;

/// Why the calls were not all handed over.
pub(super) enum Stop {
    /// The catalogue cannot say, and the records must be read. What it did hand over is right.
    CannotSay,
    Failed(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

pub(super) type Take<'a> = dyn FnMut(Cow<'_, Call>) -> Result<(), Error> + 'a;

pub(super) struct Stored<'a> {
    scope: &'a Scope,
    coverage: &'a Coverage,
    /// One record of a call must pass this, which has at most a range of times.
    of_records: &'a Question,
}

impl<'a> Stored<'a> {
    /// `None` if the catalogue has no calls, or if only records can show which calls match.
    pub fn of(scope: &'a Scope, of_records: &'a Question) -> Option<Self> {
        let timeless = Question { since_ms: None, until_ms: None, ..of_records.clone() };
        let matcher = Matcher::new(&timeless, &scope.settings.rules);
        if !matcher.wants_every_record() || !matcher.first_values_of().is_empty() {
            return None;
        }
        let coverage = scope.coverage()?;
        coverage.segments_with_sums().next()?;
        Some(Self { scope, coverage, of_records })
    }

    /// Hands over at least the calls with one of the question's numbers, and reports nothing.
    pub fn with_numbers(&self, question: &Question, take: &mut Take<'_>) -> Result<(), Stop> {
        let has_prefix = question.numbers.iter().any(|number| number.is_prefix());
        let share = if has_prefix { REST_SHARE_FOR_PREFIX } else { REST_SHARE };
        let rest = self.read_small_clean_rest(share)?;
        let parts = choice::by_numbers(self.coverage, &question.numbers).ok_or(Stop::CannotSay)?;
        self.hand_over(rest, parts, take)
    }

    /// Hands over at least the calls in the question's range of times, and reports nothing.
    pub fn quietly_in_range_of(
        &self,
        question: &Question,
        take: &mut Take<'_>,
    ) -> Result<(), Stop> {
        let rest = self.read_small_clean_rest(REST_SHARE)?;
        let parts = choice::by_time(self.coverage, question).ok_or(Stop::CannotSay)?;
        self.hand_over(rest, parts, take)
    }

    /// Reads what is not summed up, unless that is more than one in `share` of the bytes.
    ///
    /// Which problems a search reports depends on the lines that it looks at. So the catalogue
    /// stands in for one only where there is none to report. With traces there may be one about
    /// their zone.
    fn read_small_clean_rest(&self, share: u64) -> Result<Gathered, Stop> {
        let rest_bytes = Selection::not_summed_up(self.coverage).bytes(&self.scope.inputs);
        if rest_bytes > REST_BYTES.max(self.scope.total_bytes() / share) {
            return Err(Stop::CannotSay);
        }
        if rest_bytes == 0 && self.scope.inputs.iter().all(|input| input.bytes() > 0) {
            return Ok(Gathered::default());
        }
        let has_problems = Arc::new(AtomicBool::new(false));
        let noted = Arc::clone(&has_problems);
        let quiet = self.scope.with_handler(move |_| noted.store(true, Relaxed));
        let rest = self.read_rest(&quiet)?;
        if has_problems.load(Relaxed) || rest.has_traces {
            return Err(Stop::CannotSay);
        }
        Ok(rest)
    }

    /// Hands over at least the calls in the question's range of times. It reports what a read of
    /// every record would.
    pub fn in_range_of(&self, question: &Question, take: &mut Take<'_>) -> Result<(), Stop> {
        let parts = choice::by_time(self.coverage, question).ok_or(Stop::CannotSay)?;
        self.hand_over(self.read_rest(self.scope)?, parts, take)
    }

    fn read_rest(&self, scope: &Scope) -> Result<Gathered, Error> {
        gather_rest(scope, self.coverage, &Matcher::new(self.of_records, &scope.settings.rules))
    }

    fn hand_over(
        &self,
        mut gathered: Gathered,
        mut parts: Vec<PartChoice<'_>>,
        take: &mut Take<'_>,
    ) -> Result<(), Stop> {
        // With no traces, a link leads nowhere.
        if gathered.has_traces {
            add_links(&parts, &mut gathered)?;
        }
        let names = std::mem::take(&mut gathered.name_keys);
        shared::mark(&mut parts, names).ok_or(Stop::CannotSay)?;
        let in_range = InRange::of(self.scope, self.of_records, &parts)?;
        for part in &parts {
            add_shared(part, &in_range, &mut gathered)?;
        }
        merge::with_rows(&parts, &in_range, |rows| {
            let mut stop = None;
            let assembled = assemble(self.scope, gathered, |call, origin| {
                if let Err(cause) = rows.hand_over_before(Some((&call, origin)), take) {
                    stop = Some(cause);
                    return Err(Error::Stopped);
                }
                take(Cow::Owned(call))
            });
            if let Some(stop) = stop {
                return Err(stop);
            }
            assembled?;
            rows.hand_over_before(None, take)
        })
    }
}

fn add_links(parts: &[PartChoice<'_>], gathered: &mut Gathered) -> Result<(), Stop> {
    for part in parts {
        for link in part.segment.read(|file| part.table.links(file)).ok_or(Stop::CannotSay)? {
            gathered.name_keys.push(name_key(&link.call));
            gathered.by_index.push(&link.index, link.time_ms, &Indexed::Link(link.call))?;
        }
    }
    Ok(())
}

fn add_shared(
    part: &PartChoice<'_>,
    in_range: &InRange<'_>,
    gathered: &mut Gathered,
) -> Result<(), Stop> {
    let mut batch = Batch::default();
    for rows in part.shared.chunk_by(|one, other| one / CHUNK_ROWS == other / CHUNK_ROWS) {
        let chunk = part.table.chunks.get(rows[0] / CHUNK_ROWS).ok_or(Stop::CannotSay)?;
        let mut is_shared = [false; CHUNK_ROWS];
        for row in rows {
            is_shared[row % CHUNK_ROWS] = true;
        }
        let summaries = part.segment.read(|file| {
            chunk.rows.read(file, CHUNK_ROWS, &mut batch, |place, _| is_shared[place])?;
            chunk.summaries(file, |place| is_shared.get(place) == Some(&true))
        });
        for (call, mut summary) in batch.calls().iter().zip(summaries.ok_or(Stop::CannotSay)?) {
            summary.matched = in_range.has_record_of(call);
            gathered.by_call.push(&call.id, summary.first_ms, &summary)?;
        }
    }
    Ok(())
}
