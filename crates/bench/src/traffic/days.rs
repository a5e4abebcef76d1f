//! Ten days of the same traffic, in small files of one folder, and what is true of it.
//!
//! A second folder has what real ones have besides: traces, and a file that lacks its footer.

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
/// One call in so many goes through a voice menu, which logs traces.
const TRACED_EVERY: u32 = 10;
/// The step at which it does.
const MENU_STEP: usize = 1;
const TRACES_PER_CALL: usize = 5;
const TRACE_FILE_BYTES: usize = 10 << 20;

/// Counted while the files are written, not by the code under test.
#[derive(Default, Serialize, Deserialize)]
pub struct Facts {
    pub files: usize,
    pub calls: u64,
    /// The second key of a finished call in the middle, which has traces.
    pub key: String,
    pub called: String,
    /// The EDRs with `CAUSE=16`.
    pub normal_clearings: usize,
    pub calls_with_called: usize,
    pub calls_with_prefix: usize,
    pub started_on_the_day: u64,
    /// Those that have a record on it.
    pub failed_on_the_day: usize,
}

struct LiveCall {
    call: Call,
    is_on_the_day: bool,
    /// Its call index, if it has traces.
    index: Option<String>,
}

/// The files of one rotating trace log, the oldest first.
#[derive(Default)]
struct TraceLog(Vec<String>);

impl TraceLog {
    fn add_call(&mut self, index: &str, called: &str, ms: i64) {
        if self.0.last().is_none_or(|file| file.len() >= TRACE_FILE_BYTES) {
            self.0.push(String::new());
        }
        let Some(file) = self.0.last_mut() else { return };
        let stamp = time::slashed(ms, time::DateOrder::YearFirst);
        let stamp = String::from_utf8_lossy(&stamp);
        *file += &format!(
            "{stamp} {index} CALL [Call dispatcher 1 - 239] [T003319] CALL - Inbound Ringing - From <sip:anonymous@edge-1.example> | To <sip:{called}@media-1.example>\n"
        );
        for page in 1..TRACES_PER_CALL {
            *file += &format!(
                "{stamp} {index} VXML [VXML2 1 - 196] [T000939] Fetched http://menus.example/customer-service/{page}.vxml?language=English from the origin (cache miss)\n"
            );
        }
    }

    fn write(self, folder: &Path) -> Result<()> {
        fs::create_dir_all(folder)?;
        for (age, file) in self.0.iter().rev().enumerate() {
            fs::write(folder.join(format!("trace_{age}.out")), file)?;
        }
        let stamp = time::dashed(START_MS);
        let edr = [&stamp[..], b"<monitor~Probe~1772300000~00000001>HEARTBEAT\n"].concat();
        let mut file = edr_file("cut-short.edr", &edr);
        file.pop();
        file.truncate(file.iter().rposition(|&byte| byte == b'\n').map_or(0, |at| at + 1));
        Ok(fs::write(folder.join("cut-short.edr"), file)?)
    }
}

pub fn write(
    folder: &Path,
    second_folder: &Path,
    records: usize,
    file_edrs: usize,
) -> Result<Facts> {
    fs::create_dir_all(folder)?;
    let mut facts = Facts::default();
    let mut rng = Rng::with_seed(2027);
    let mut live = Vec::new();
    let mut all_called = Vec::new();
    let mut idx = 0x1000_0000;
    let mut lines = Vec::new();
    let mut traces = TraceLog::default();
    for number in 0..records {
        while live.len() < LIVE_CALLS {
            idx += 1;
            let is_traced = idx % TRACED_EVERY == 0;
            let index = if is_traced { Some(format!("VC0A000001{idx:08X}")) } else { None };
            live.push(LiveCall { call: Call::new(idx, &mut rng), is_on_the_day: false, index });
        }
        let ms = START_MS + number as i64 * DAYS * DAY_MS / records as i64;
        let place = rng.usize(..live.len());
        let LiveCall { call, is_on_the_day, index } = &mut live[place];
        let event = Event::generate(call.step, &call.called, &mut rng);
        let keys = format!("<{},{}>", call.gateway_key, call.logic_key);
        lines.extend_from_slice(&time::dashed(ms));
        let mut fields = event.fields_as_line();
        if let Some(index) = index
            && call.step == MENU_STEP
        {
            fields += &format!("|CALL_INDEX={index}");
            traces.add_call(index, &call.called, ms);
        }
        for piece in [&keys, event.name, &fields, "\n"] {
            lines.extend_from_slice(piece.as_bytes());
        }
        facts.normal_clearings += usize::from(fields.contains("|CAUSE=16|"));
        *is_on_the_day |= DAY.contains(&ms);
        if call.step == 0 {
            facts.started_on_the_day += u64::from(DAY.contains(&ms));
            all_called.push(call.called.clone());
        }
        facts.failed_on_the_day += usize::from(*is_on_the_day && event.name == "SHUTDOWN");
        call.step += 1;
        if call.step == EDRS_PER_CALL {
            let finished = live.swap_remove(place);
            if number < records / 2 && finished.index.is_some() {
                let finished = finished.call;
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
    traces.write(second_folder)?;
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
