//! Believable traffic from a seed: overlapping calls of five EDRs, as messages and as the lines that
//! they must become. The lines are spelled here, not by the code under test.

use std::fmt::Write;
use std::hash::{DefaultHasher, Hasher};
use std::path::Path;

use anyhow::Result;
use callbook_format::time;
use fastrand::Rng;

const START_MS: i64 = 1_772_323_200_000;
const LIVE_CALLS: usize = 400;
const RECORDS_PER_FILE: usize = 100_000;

pub struct Workload {
    pub messages: Vec<u8>,
    pub lines: Vec<u8>,
    /// A call from the middle: its second key and its called number.
    pub sample: (String, String),
}

struct Call {
    keys: [String; 2],
    called: String,
    step: usize,
}

type Fields = Vec<(&'static str, Vec<String>)>;

fn event(call: &Call, rng: &mut Rng) -> (&'static str, Fields) {
    let one = |value: &str| vec![value.to_owned()];
    let number = |rng: &mut Rng, below: u32| vec![rng.u32(..below).to_string()];
    let (calling, transaction) =
        (format!("021{:07}", rng.u32(..10_000_000)), vec![format!("{:08x}", rng.u32(..))]);
    match call.step {
        0 => {
            let parties = [
                ("CALLING", one(&calling)),
                ("CALLED", one(&call.called)),
                ("CLG", one(&format!("{calling}:3:0:1:0:3"))),
                ("CLD", one(&format!("{}:3:0:1", call.called))),
            ];
            let rest = [
                ("SK", number(rng, 200)),
                ("CPC", one("0a")),
                ("BC", one("8090a3")),
                ("INAP", one("camel2")),
                ("TRIGGER", one("ORIG")),
                ("RTID", transaction),
                ("RSSN", one("146")),
            ];
            ("INITIALDP", parties.into_iter().chain(rest).collect())
        }
        1 => {
            let note =
                ["Opening hours", "Main menu", "50% off, today", "After hours"][rng.usize(..4)];
            let prompts = (0..rng.usize(1..4)).map(|_| rng.u32(100..999).to_string()).collect();
            (
                "PLAY",
                vec![
                    ("PID", prompts),
                    ("NOTE", one(note)),
                    ("SRP", one("ivr-pool-a")),
                    ("LANGUAGE", one("English")),
                    ("FLOW_NAME", one("Customer service")),
                    ("FLOW_VERSION", number(rng, 40)),
                ],
            )
        }
        2 => (
            "TERMINATION",
            vec![
                ("DRA", one(&format!("09555{:04}:3", rng.u32(..10_000)))),
                ("NOANSWER", one("30")),
                ("ARMED", one("1")),
                ("CUST_ID", number(rng, 5000)),
                ("NODES", one("AT-2;DW-7;TM-11")),
            ],
        ),
        3 => (
            "ANSWER",
            vec![
                ("EDP", one("oAnswer_leg2")),
                ("ONGOING", one("1")),
                ("RING_DSM", number(rng, 200)),
                ("LTID", transaction),
            ],
        ),
        _ if rng.u32(..50) == 0 => {
            ("SHUTDOWN", vec![("EXCEPTION", one("No answer from the charging server [timeout]"))])
        }
        _ => (
            "TEARDOWN",
            vec![
                ("EDP", one("oDisconnect_leg1")),
                ("CAUSE", one("16")),
                ("TALK_DSM", number(rng, 9000)),
                ("FINAL", one("1")),
                ("LTID", transaction),
            ],
        ),
    }
}

fn escape(value: &str) -> String {
    let is_safe = |byte: u8| byte.is_ascii_alphanumeric() || b"-._~:;/@ ".contains(&byte);
    match value.bytes().all(is_safe) {
        true => value.to_owned(),
        false => {
            value
                .bytes()
                .map(|byte| {
                    if is_safe(byte) {
                        char::from(byte).to_string()
                    } else {
                        format!("%{byte:02X}")
                    }
                })
                .collect()
        }
    }
}

impl Workload {
    /// Workloads of different `part` have different calls, and follow each other in time.
    pub fn generate(records: usize, part: u32, streams: usize) -> Self {
        let (mut rng, mut messages, mut lines) =
            (Rng::with_seed(2026 + u64::from(part)), String::new(), String::new());
        let (mut live, mut idx, mut sample) =
            (Vec::<Call>::new(), 0x1000_0000 + part * 0x0100_0000, Default::default());
        for number in 0..records {
            while live.len() < LIVE_CALLS {
                idx += 1;
                let keys = [
                    format!("sigtran-gw-{}~SIGTRAN~1772300000~{idx:08x}", rng.u8(1..4)),
                    format!(
                        "logic-akl-01~Logic:{}~1772300004~{:08x}",
                        rng.u8(1..3),
                        idx + 0x7000_0000
                    ),
                ];
                live.push(Call {
                    keys,
                    called: format!("08{:08}", rng.u32(..100_000_000)),
                    step: 0,
                });
            }
            let (place, ms) =
                (rng.usize(..live.len()), START_MS + (part as usize * records + number) as i64 * 5);
            let call = &mut live[place];
            let ((name, mut fields), [first, second]) = (event(call, &mut rng), &call.keys);
            if number < records / 2 && call.step == 4 {
                sample = (second.clone(), call.called.clone());
            }
            let json = |(name, items): &(&str, Vec<String>)| {
                if let [one] = &items[..] {
                    format!(r#""{name}":"{one}""#)
                } else {
                    format!(r#""{name}":[{}]"#, items.join(","))
                }
            };
            let (members, stream) =
                (fields.iter().map(json).collect::<Vec<_>>().join(","), rng.usize(..streams));
            let (secs, micros) = (ms / 1000, ms % 1000 * 1000 + rng.i64(..1000).rem_euclid(1000));
            writeln!(messages, r#"{{"stream":"s{stream}","at":[{secs},{micros}],"event":"{name}","instance_gids":["{first}","{second}"],"fields":{{{members}}}}}"#).ok();
            fields.sort_by_key(|(name, _)| *name);
            let spelled = fields.iter().map(|(name, items)| {
                format!(
                    "|{name}={}",
                    items.iter().map(|item| escape(item)).collect::<Vec<_>>().join(",")
                )
            });
            writeln!(
                lines,
                "{}<{first},{second}>{name}{}",
                String::from_utf8_lossy(&time::dashed(ms)),
                spelled.collect::<String>()
            )
            .ok();
            call.step += 1;
            if call.step == 5 {
                live.swap_remove(place);
            }
        }
        Self { messages: messages.into_bytes(), lines: lines.into_bytes(), sample }
    }

    /// Writes the lines as one EDR file.
    pub fn write_file(&self, path: &Path) -> Result<()> {
        write_edr_file(path, &self.lines)
    }

    /// Writes the lines as the files that the daemon would seal.
    pub fn write_files(&self, folder: &Path, part: u32) -> Result<()> {
        std::fs::create_dir_all(folder)?;
        let lines: Vec<&[u8]> = self.lines.split_inclusive(|&byte| byte == b'\n').collect();
        lines.chunks(RECORDS_PER_FILE).enumerate().try_for_each(|(number, lines)| {
            write_edr_file(&folder.join(format!("calls_{part}_{number}.edr")), &lines.concat())
        })
    }
}

fn write_edr_file(path: &Path, lines: &[u8]) -> Result<()> {
    let header = "#HEADER|FILENAME=/bench.edr|TIME_START=1772323200|HOSTNAME=bench\n";
    let footer = format!(
        "#FOOTER|TIME_FINISH=1772323500|NUM_EDRS={}|NUM_BYTES={}\n",
        count_lines(lines),
        header.len() + lines.len()
    );
    std::fs::write(path, [header.as_bytes(), lines, footer.as_bytes()].concat())?;
    // So that writing it out does not fall into a measurement.
    Ok(std::fs::File::open(path)?.sync_all()?)
}

/// Trace messages of about the size of the EDR messages.
pub fn traces(records: usize) -> Vec<u8> {
    let (mut rng, mut messages) = (Rng::with_seed(7), String::new());
    for number in 0..records {
        let stamp = time::slashed(START_MS + number as i64 * 5, Default::default());
        let (stamp, level) =
            (String::from_utf8_lossy(&stamp), if rng.u32(..20) == 0 { "INFO" } else { "TRACE" });
        let (call, thread, id) = (number / 20, rng.u32(100..300), rng.u32(..3000));
        writeln!(
            messages,
            r#"{{"accountID":"0x0","applicationID":"0x10000000","callIndex":"VC0A000001{call:08X}","content":"Fetched http://menus.example/main.vxml in {} ms (cache miss)","thread":"VXML2 1 - {thread}","timestamp":"{stamp}","traceComponent":"VXML","traceID":"[T{id:06}]","traceLevel":"{level}"}}"#,
            rng.u32(..900),
        )
        .ok();
    }
    messages.into_bytes()
}

/// A trace log of about the size of the EDR file. Each call has twenty traces in a row.
pub fn trace_log(records: usize) -> String {
    let (mut rng, mut log) = (Rng::with_seed(8), String::new());
    for number in 0..records {
        let stamp = time::slashed(START_MS + number as i64 * 5, Default::default());
        writeln!(
            log,
            "{} VC0A000001{:08X} VXML [VXML2 1 - {}] [T{:06}] Fetched http://menus.example/customer-service/main.vxml?caller=021{:07}&language=English from the origin in {} ms (cache miss)",
            String::from_utf8_lossy(&stamp),
            number / 20,
            rng.u32(100..300),
            rng.u32(..3000),
            rng.u32(..10_000_000),
            rng.u32(..900),
        )
        .ok();
    }
    log
}

pub fn count_lines(bytes: &[u8]) -> usize {
    bytes.iter().filter(|&&byte| byte == b'\n').count()
}

/// The same for the same records in any order. Headers and footers do not count.
pub fn fingerprint(bytes: &[u8]) -> u64 {
    let hash = |line: &[u8]| {
        let mut hasher = DefaultHasher::new();
        hasher.write(line);
        hasher.finish()
    };
    bytes
        .split_inclusive(|&byte| byte == b'\n')
        .filter(|line| !line.starts_with(b"#"))
        .map(hash)
        .fold(0, u64::wrapping_add)
}
