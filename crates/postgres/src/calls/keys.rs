//! Makes the calls of some first keys, from their EDRs and the traces that their links bring.

use callbook_calls::keys::is_reusable;
use callbook_calls::{Origin, Record, Rules, Summary, Uses};
use postgres::Transaction;

use super::records;
use super::spans::{Kind, Span};
use super::times::{Named, Times, WANTED, Wanted, place_of};
use super::window::{self, Made, Remade, Window};
use crate::error::Result;

/// What has been read under one key.
#[derive(Default)]
struct Gathered {
    /// A whole key has one. A reused key has one for each EDR and each link.
    parts: Vec<Part>,
    has_links: bool,
}

struct Part {
    /// Those of EDRs. Traces count at the time of their link.
    times: Times,
    summary: Summary,
}

/// The traces that one link brings.
struct Linked {
    key_place: usize,
    link_ms: i64,
    index: String,
    traces: Times,
}

pub(super) fn remake(
    transaction: &mut Transaction<'_>,
    names: &[Named],
    rules: &Rules,
) -> Result<Remade> {
    let windows = window::around(transaction, Kind::Key, names)?;
    let mut wanted = Wanted::default();
    let mut all_gathered = Vec::new();
    for window in &windows {
        wanted.add(window.name, window.times);
        all_gathered.push(Gathered::default());
    }
    records::each_edr(transaction, &wanted, |place, record| {
        let gathered = &mut all_gathered[place];
        gathered.has_links |= has_field(record, rules.link_field());
        gathered.part_at(windows[place].name, record.time_ms()).add(record, rules);
    })?;
    add_traces(transaction, &windows, &mut all_gathered, rules)?;

    let mut remade = Remade::default();
    for (window, gathered) in windows.into_iter().zip(all_gathered) {
        let mut new = Vec::new();
        for Part { times, summary } in split_into_calls(gathered.parts) {
            let call = summary.into_call(window.name.to_owned(), rules);
            new.push(Made {
                span: Span::new(window.name, Kind::Key, times),
                call,
                is_part_of_another: false,
            });
        }
        window.replace(new, &mut remade);
    }
    Ok(remade)
}

fn has_field(record: &Record<'_>, name: &str) -> bool {
    matches!(record, Record::Edr(edr) if edr.line().contains(name))
}

impl Gathered {
    fn part_at(&mut self, key: &str, time_ms: i64) -> &mut Summary {
        let times = Times::at(time_ms);
        if self.parts.is_empty() || is_reusable(key) {
            self.parts.push(Part { times, summary: Summary::default() });
        }
        let last = self.parts.len() - 1;
        self.parts[last].times.cover(times);
        &mut self.parts[last].summary
    }
}

fn add_traces(
    transaction: &mut Transaction<'_>,
    windows: &[Window<'_>],
    all_gathered: &mut [Gathered],
    rules: &Rules,
) -> Result<()> {
    let all_linked = read_links(transaction, windows, all_gathered)?;
    if all_linked.is_empty() {
        return Ok(());
    }
    let mut wanted = Wanted::default();
    for linked in &all_linked {
        wanted.add(&linked.index, linked.traces);
    }
    let mut summaries = vec![Summary::default(); all_linked.len()];
    records::each_trace(transaction, &wanted, |place, record| summaries[place].add(record, rules))?;
    for (linked, summary) in all_linked.iter().zip(summaries) {
        // Retention may have dropped them.
        if !summary.is_empty() {
            let key = windows[linked.key_place].name;
            all_gathered[linked.key_place].part_at(key, linked.link_ms).merge(summary);
        }
    }
    Ok(())
}

fn read_links(
    transaction: &mut Transaction<'_>,
    windows: &[Window<'_>],
    all_gathered: &[Gathered],
) -> Result<Vec<Linked>> {
    let sql = format!(
        "SELECT place, link.* FROM {WANTED}, LATERAL (
             SELECT DISTINCT time_ms, index, first_ms, last_ms FROM callbook_link
             WHERE call = wanted.name AND time_ms BETWEEN wanted.first_ms AND wanted.last_ms
                 AND first_ms IS NOT NULL
         ) AS link"
    );
    let mut wanted = Wanted::default();
    let mut key_places = Vec::new();
    for (place, window) in windows.iter().enumerate() {
        if all_gathered[place].has_links {
            wanted.add(window.name, window.times);
            key_places.push(place);
        }
    }
    let mut all_linked = Vec::new();
    for row in transaction.query(&sql, &wanted.parameters())? {
        all_linked.push(Linked {
            key_place: key_places[place_of(&row)?],
            link_ms: row.try_get(1)?,
            index: row.try_get(2)?,
            traces: Times { first_ms: row.try_get(3)?, last_ms: row.try_get(4)? },
        });
    }
    Ok(all_linked)
}

/// Gives one part for each call, in order of time.
fn split_into_calls(mut parts: Vec<Part>) -> Vec<Part> {
    if parts.len() <= 1 {
        return parts;
    }
    parts.sort_by_key(|part| part.times.first_ms);
    let mut moments: Vec<i64> = parts.iter().map(|part| part.times.first_ms).collect();
    moments.dedup();
    let mut calls = Vec::new();
    let mut uses = Uses::new(Origin::Edrs);
    let mut first = 0;
    let mut end_call = |summary: Summary, next_first: usize| {
        let times = Times { first_ms: moments[first], last_ms: moments[next_first - 1] };
        calls.push(Part { times, summary });
        first = next_first;
    };
    for part in parts {
        let time_ms = part.times.first_ms;
        // A call is known to have ended only when the moment after its successor's first comes.
        if let Some(ended) = uses.add(part.summary, time_ms) {
            end_call(ended, moments.partition_point(|&ms| ms < time_ms) - 1);
        }
    }
    let mut remaining = Vec::new();
    while let Some(ended) = uses.end_one() {
        remaining.push(ended);
    }
    // If there are two, the second has only the last moment.
    let after_first = moments.len() + 1 - remaining.len();
    for (place, ended) in remaining.into_iter().enumerate() {
        end_call(ended, after_first + place);
    }
    calls
}
