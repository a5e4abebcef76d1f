//! The part of a name's history that some new records can change.

use callbook_calls::Call;
use postgres::Transaction;

use super::spans::{self, Kind, Span};
use super::times::{Named, Times, WANTED, Wanted, place_of};
use crate::error::Result;

/// The nearest may change. The one before it cannot, and shows which links are not the nearest's.
const SPANS_BEFORE: usize = 2;
/// A start that comes in can move the next boundary too.
const SPANS_AFTER: usize = 3;

pub(super) struct Window<'a> {
    pub name: &'a str,
    /// Where the new records are.
    pub changed: Times,
    /// The records to read.
    pub times: Times,
    /// In order of time.
    spans: Vec<Span>,
    /// The first span is there only to be looked at, since more may come before it.
    has_edge_before: bool,
    has_edge_after: bool,
}

/// A span as it is now.
pub(super) struct Made {
    pub span: Span,
    pub call: Call,
    /// Its traces belong to the call of some key, so it has no row.
    pub is_part_of_another: bool,
}

/// Some spans, and those that take their place.
#[derive(Default)]
pub(super) struct Remade {
    pub old: Vec<Span>,
    pub new: Vec<Made>,
}

pub(super) fn around<'a>(
    transaction: &mut Transaction<'_>,
    kind: Kind,
    names: &'a [Named],
) -> Result<Vec<Window<'a>>> {
    let of_name = format!(
        "SELECT {} FROM callbook_span WHERE name = wanted.name AND kind = {}",
        spans::COLUMNS,
        kind as i16
    );
    // Most names are new, and one look shows that.
    let sql = format!(
        "SELECT place, span.* FROM {WANTED}, LATERAL (
             SELECT * FROM (
                 ({of_name} AND first_ms <= wanted.first_ms ORDER BY first_ms DESC LIMIT {SPANS_BEFORE})
                 UNION ALL ({of_name} AND first_ms > wanted.first_ms AND first_ms <= wanted.last_ms)
                 UNION ALL ({of_name} AND first_ms > wanted.last_ms ORDER BY first_ms LIMIT {SPANS_AFTER})
             ) AS near WHERE EXISTS ({of_name} OFFSET 0) OFFSET 0
         ) AS span"
    );
    let mut wanted = Wanted::default();
    let mut windows = Vec::new();
    for Named { name, times } in names {
        wanted.add(name, *times);
        windows.push(Window {
            name,
            changed: *times,
            times: *times,
            spans: Vec::new(),
            has_edge_before: false,
            has_edge_after: false,
        });
    }
    for row in transaction.query(&sql, &wanted.parameters())? {
        let window = &mut windows[place_of(&row)?];
        let span = Span::read(window.name, &row)?;
        window.times.cover(span.times);
        window.spans.push(span);
    }
    for window in &mut windows {
        window.spans.sort_by_key(|span| span.times.first_ms);
        let before =
            window.spans.partition_point(|it| it.times.first_ms <= window.changed.first_ms);
        let not_after =
            window.spans.partition_point(|it| it.times.first_ms <= window.changed.last_ms);
        window.has_edge_before = before == SPANS_BEFORE;
        window.has_edge_after = window.spans.len() - not_after == SPANS_AFTER;
    }
    Ok(windows)
}

impl Window<'_> {
    /// The times in which no span but those of this window can be the nearest.
    pub fn reach(&self) -> Times {
        let mut reach = Times::ALL;
        if self.has_edge_before {
            reach.first_ms = self.times.first_ms;
        }
        if self.has_edge_after {
            reach.last_ms = self.times.last_ms;
        }
        reach
    }

    /// The first times of the spans that are replaced. An edge stays only if it has come out as it
    /// was, which records that are still pending may have prevented.
    pub fn replaced(&self, new: &[Times]) -> Times {
        let mut replaced = Times::ALL;
        if let Some(edge) = self.spans.first()
            && self.has_edge_before
            && new.first() == Some(&edge.times)
        {
            replaced.first_ms = edge.times.first_ms + 1;
        }
        if let Some(edge) = self.spans.last()
            && self.has_edge_after
            && new.last() == Some(&edge.times)
        {
            replaced.last_ms = edge.times.first_ms - 1;
        }
        replaced
    }

    /// Adds this window's spans and the new ones, as far as they are replaced.
    pub fn replace(self, new: Vec<Made>, remade: &mut Remade) {
        let all_times: Vec<Times> = new.iter().map(|made| made.span.times).collect();
        let replaced = self.replaced(&all_times);
        let is_replaced = |span: &Span| replaced.overlaps(Times::at(span.times.first_ms));
        remade.old.extend(self.spans.into_iter().filter(is_replaced));
        remade.new.extend(new.into_iter().filter(|made| is_replaced(&made.span)));
    }
}
