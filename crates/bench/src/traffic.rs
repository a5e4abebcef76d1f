//! Believable traffic from a seed: overlapping calls of five EDRs, as messages and as the lines that
//! they must become. The lines are spelled here, not by the code under test.

pub mod days;
mod event;

use std::hash::{DefaultHasher, Hasher};
use std::path::Path;

use anyhow::Result;
use callbook_format::time;
use fastrand::Rng;

use event::Event;

pub const EDRS_PER_CALL: usize = 5;
const START_MS: i64 = 1_772_323_200_000;
const LIVE_CALLS: usize = 400;
const RECORDS_PER_FILE: usize = 100_000;

pub struct Workload {
    pub messages: Vec<u8>,
    pub lines: Vec<u8>,
    pub sample: Sample,
}

/// A finished call from the middle of a workload, to search for.
#[derive(Default)]
pub struct Sample {
    /// Its second key.
    pub key: String,
    pub called: String,
}

struct Call {
    gateway_key: String,
    logic_key: String,
    called: String,
    /// How many EDRs it has logged.
    step: usize,
}

impl Call {
    fn new(idx: u32, rng: &mut Rng) -> Self {
        let logic_idx = idx + 0x7000_0000;
        Self {
            gateway_key: format!("sigtran-gw-{}~SIGTRAN~1772300000~{idx:08x}", rng.u8(1..4)),
            logic_key: format!("logic-akl-01~Logic:{}~1772300004~{logic_idx:08x}", rng.u8(1..3)),
            called: format!("08{:08}", rng.u32(..100_000_000)),
            step: 0,
        }
    }
}

/// Records are 5 ms apart.
fn time_of_record(number: usize) -> i64 {
    START_MS + number as i64 * 5
}

impl Workload {
    /// Workloads of different `part` have different calls, and follow each other in time.
    pub fn generate(records: usize, part: u32, streams: usize) -> Self {
        let mut workload =
            Self { messages: Vec::new(), lines: Vec::new(), sample: Sample::default() };
        let mut rng = Rng::with_seed(2026 + u64::from(part));
        let mut live = Vec::new();
        let mut idx = 0x1000_0000 + part * 0x0100_0000;
        for number in 0..records {
            while live.len() < LIVE_CALLS {
                idx += 1;
                live.push(Call::new(idx, &mut rng));
            }
            let place = rng.usize(..live.len());
            let call = &mut live[place];
            workload.add_edr(
                call,
                time_of_record(part as usize * records + number),
                streams,
                &mut rng,
            );
            call.step += 1;
            if call.step == EDRS_PER_CALL {
                let finished = live.swap_remove(place);
                if number < records / 2 {
                    workload.sample = Sample { key: finished.logic_key, called: finished.called };
                }
            }
        }
        workload
    }

    /// Adds the call's next EDR, as a message and as a line.
    fn add_edr(&mut self, call: &Call, ms: i64, streams: usize, rng: &mut Rng) {
        let Call { gateway_key, logic_key, called, step } = call;
        let event = Event::generate(*step, called, rng);
        let name = event.name;
        let stream = rng.usize(..streams);
        let secs = ms / 1000;
        let micros = ms % 1000 * 1000 + rng.i64(..1000).rem_euclid(1000);
        let members = event.fields_as_json();
        let message = format!(
            r#"{{"stream":"s{stream}","at":[{secs},{micros}],"event":"{name}","instance_gids":["{gateway_key}","{logic_key}"],"fields":{{{members}}}}}"#
        );
        self.messages.extend_from_slice(message.as_bytes());
        self.messages.push(b'\n');

        let after_stamp = format!("<{gateway_key},{logic_key}>{name}{}\n", event.fields_as_line());
        self.lines.extend_from_slice(&time::dashed(ms));
        self.lines.extend_from_slice(after_stamp.as_bytes());
    }

    /// Writes the lines as one EDR file.
    pub fn write_file(&self, path: &Path) -> Result<()> {
        write_edr_file(path, &self.lines)
    }

    /// Writes the lines as the files that the daemon would seal.
    pub fn write_files(&self, folder: &Path, part: u32) -> Result<()> {
        std::fs::create_dir_all(folder)?;
        let lines: Vec<&[u8]> = self.lines.split_inclusive(|&byte| byte == b'\n').collect();
        for (number, lines) in lines.chunks(RECORDS_PER_FILE).enumerate() {
            write_edr_file(&folder.join(format!("calls_{part}_{number}.edr")), &lines.concat())?;
        }
        Ok(())
    }
}

/// Some lines between a header and a footer.
pub fn edr_file(name: &str, lines: &[u8]) -> Vec<u8> {
    let header = format!("#HEADER|FILENAME=/{name}|TIME_START=1772323200|HOSTNAME=bench\n");
    let footer = format!(
        "#FOOTER|TIME_FINISH=1772323500|NUM_EDRS={}|NUM_BYTES={}\n",
        count_lines(lines),
        header.len() + lines.len()
    );
    [header.as_bytes(), lines, footer.as_bytes()].concat()
}

fn write_edr_file(path: &Path, lines: &[u8]) -> Result<()> {
    std::fs::write(path, edr_file("bench.edr", lines))?;
    // So that writing it out does not fall into a measurement.
    std::fs::File::open(path)?.sync_all()?;
    Ok(())
}

fn trace_stamp(number: usize) -> String {
    let stamp = time::slashed(time_of_record(number), time::DateOrder::YearFirst);
    String::from_utf8_lossy(&stamp).into_owned()
}

/// Trace messages of about the size of the EDR messages.
pub fn traces(records: usize) -> Vec<u8> {
    let mut rng = Rng::with_seed(7);
    let mut messages = String::new();
    for number in 0..records {
        let stamp = trace_stamp(number);
        let call = number / 20;
        let level = if rng.u32(..20) == 0 { "INFO" } else { "TRACE" };
        let thread = rng.u32(100..300);
        let id = rng.u32(..3000);
        let fetch_ms = rng.u32(..900);
        messages += &format!(
            r#"{{"accountID":"0x0","applicationID":"0x10000000","callIndex":"VC0A000001{call:08X}","content":"Fetched http://menus.example/main.vxml in {fetch_ms} ms (cache miss)","thread":"VXML2 1 - {thread}","timestamp":"{stamp}","traceComponent":"VXML","traceID":"[T{id:06}]","traceLevel":"{level}"}}"#
        );
        messages.push('\n');
    }
    messages.into_bytes()
}

/// A trace log of about the size of the EDR file. Each call has twenty traces in a row.
pub fn trace_log(records: usize) -> String {
    let mut rng = Rng::with_seed(8);
    let mut log = String::new();
    for number in 0..records {
        let stamp = trace_stamp(number);
        let call = number / 20;
        let thread = rng.u32(100..300);
        let id = rng.u32(..3000);
        let caller = rng.u32(..10_000_000);
        let fetch_ms = rng.u32(..900);
        log += &format!(
            "{stamp} VC0A000001{call:08X} VXML [VXML2 1 - {thread}] [T{id:06}] Fetched http://menus.example/customer-service/main.vxml?caller=021{caller:07}&language=English from the origin in {fetch_ms} ms (cache miss)\n"
        );
    }
    log
}

pub fn count_lines(bytes: &[u8]) -> usize {
    bytecount::count(bytes, b'\n')
}

/// The same for the same records in any order. Headers and footers do not count.
pub fn fingerprint(bytes: &[u8]) -> u64 {
    let mut sum: u64 = 0;
    for line in bytes.split_inclusive(|&byte| byte == b'\n') {
        if !line.starts_with(b"#") {
            let mut hasher = DefaultHasher::new();
            hasher.write(line);
            sum = sum.wrapping_add(hasher.finish());
        }
    }
    sum
}
