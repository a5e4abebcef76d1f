//! Ten days of the same traffic, in small files of one folder, and what is true of it.

use std::fs;
use std::ops::Range;
use std::path::Path;

use anyhow::Result;
use callbook_format::time;
use fastrand::Rng;
use serde::{Deserialize, Serialize};

use super::event::Event;
use super::{Call, EDRS_PER_CALL, LIVE_CALLS, START_MS, edr_file};

const DAY_MS: i64 = 86_400_000;
const DAYS: i64 = 10;
/// The day that is asked about.
pub const SINCE: &str = "2026-03-06";
pub const UNTIL: &str = "2026-03-07";
const DAY: Range<i64> = START_MS + 5 * DAY_MS..START_MS + 6 * DAY_MS;
/// One called number in 10,000 starts so.
pub const PREFIX: &str = "081234";

/// Counted while the files are written, not by the code under test.
#[derive(Default, Serialize, Deserialize)]
pub struct Facts {
    pub files: usize,
    pub calls: u64,
    /// The second key of a finished call in the middle.
    pub key: String,
    pub called: String,
    pub calls_with_called: usize,
    pub calls_with_prefix: usize,
    pub started_on_the_day: u64,
    /// Those that have a record on it.
    pub failed_on_the_day: usize,
}

struct LiveCall {
    call: Call,
    is_on_the_day: bool,
}

pub fn write(folder: &Path, records: usize, file_edrs: usize) -> Result<Facts> {
    fs::create_dir_all(folder)?;
    let mut facts = Facts::default();
    let mut rng = Rng::with_seed(2027);
    let mut live = Vec::new();
    let mut all_called = Vec::new();
    let mut idx = 0x1000_0000;
    let mut lines = Vec::new();
    for number in 0..records {
        while live.len() < LIVE_CALLS {
            idx += 1;
            live.push(LiveCall { call: Call::new(idx, &mut rng), is_on_the_day: false });
        }
        let ms = START_MS + number as i64 * DAYS * DAY_MS / records as i64;
        let place = rng.usize(..live.len());
        let LiveCall { call, is_on_the_day } = &mut live[place];
        let event = Event::generate(call.step, &call.called, &mut rng);
        let keys = format!("<{},{}>", call.gateway_key, call.logic_key);
        lines.extend_from_slice(&time::dashed(ms));
        for piece in [&keys, event.name, &event.fields_as_line(), "\n"] {
            lines.extend_from_slice(piece.as_bytes());
        }
        *is_on_the_day |= DAY.contains(&ms);
        if call.step == 0 {
            facts.started_on_the_day += u64::from(DAY.contains(&ms));
            all_called.push(call.called.clone());
        }
        facts.failed_on_the_day += usize::from(*is_on_the_day && event.name == "SHUTDOWN");
        call.step += 1;
        if call.step == EDRS_PER_CALL {
            let finished = live.swap_remove(place).call;
            if number < records / 2 {
                facts.key = finished.logic_key;
                facts.called = finished.called;
            }
        }
        if (number + 1).is_multiple_of(file_edrs) || number + 1 == records {
            facts.files += 1;
            write_file(folder, facts.files, ms, &lines)?;
            lines.clear();
        }
    }
    facts.calls = all_called.len() as u64;
    facts.calls_with_called = all_called.iter().filter(|called| **called == facts.called).count();
    facts.calls_with_prefix = all_called.iter().filter(|called| called.starts_with(PREFIX)).count();
    Ok(facts)
}

/// Names it as the daemon would.
fn write_file(folder: &Path, number: usize, ms: i64, lines: &[u8]) -> Result<()> {
    let mut digits = time::dashed(ms).to_vec();
    digits.retain(u8::is_ascii_digit);
    let name = format!("calls_bench_{}000_{number}.edr", String::from_utf8(digits)?);
    Ok(fs::write(folder.join(&name), edr_file(&name, lines))?)
}
