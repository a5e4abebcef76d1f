//! A report's rows as cells and as Parquet columns. Both have the members of its JSON.

use callbook_calls::Outcome;
use callbook_format::time;

use super::columns::Columns;
use super::leaf::Column;
use super::rows::Rows;
use crate::report::Row;

pub(super) const REPORT_COLUMNS: [&str; 14] = [
    "kind",
    "from",
    "group",
    "calls",
    "connected",
    "answered",
    "abandoned",
    "released",
    "failed",
    "unknown",
    "asr",
    "acd_ms",
    "talk_ms",
    "peak",
];
/// The place of `calls`, from which every column holds numbers.
pub(super) const FIRST_FIGURE: usize = 3;

pub(super) const REPORT_SCHEMA: &str = "message report {
    required binary kind (STRING);
    optional int64 from (TIMESTAMP(MILLIS,true));
    optional binary group (STRING);
    required int64 calls;
    required int64 connected;
    required int64 answered;
    required int64 abandoned;
    required int64 released;
    required int64 failed;
    required int64 unknown;
    optional double asr;
    optional int64 acd_ms;
    required int64 talk_ms;
    required int64 peak;
}";

enum Figure {
    Whole(Option<u64>),
    Fraction(Option<f64>),
}

/// In the order of the columns.
fn figures(row: &Row) -> Vec<Figure> {
    let counts = &row.counts;
    let mut figures =
        vec![Figure::Whole(Some(counts.calls())), Figure::Whole(Some(counts.connected))];
    for outcome in Outcome::ALL {
        figures.push(Figure::Whole(Some(counts.with(outcome))));
    }
    figures.push(Figure::Fraction(counts.asr()));
    figures.push(Figure::Whole(counts.acd_ms()));
    figures.push(Figure::Whole(Some(counts.talk_ms)));
    figures.push(Figure::Whole(Some(row.peak)));
    figures
}

pub(super) fn add_cells(row: &Row, rows: &mut Rows) {
    rows.add_cell("kind", "report");
    rows.add_optional("from", row.bucket.map(|bucket| time::rfc3339_string(bucket.start_ms)));
    rows.add_optional("group", row.group.as_ref());
    for (name, figure) in REPORT_COLUMNS[FIRST_FIGURE..].iter().zip(figures(row)) {
        match figure {
            Figure::Whole(number) => rows.add_optional(name, number),
            Figure::Fraction(fraction) => rows.add_optional(name, fraction),
        }
    }
    rows.end_row();
}

pub(super) fn add_to_columns(row: &Row, group: &mut Columns) {
    group.rows += 1;
    group.columns.resize_with(REPORT_COLUMNS.len(), Column::default);
    group.columns[0].text(Some("report"));
    group.columns[1].number(row.bucket.map(|bucket| bucket.start_ms));
    group.columns[2].text(row.group.as_deref());
    for (column, figure) in group.columns[FIRST_FIGURE..].iter_mut().zip(figures(row)) {
        match figure {
            Figure::Whole(number) => column.number(number.map(u64::cast_signed)),
            Figure::Fraction(fraction) => column.fraction(fraction),
        }
    }
}
