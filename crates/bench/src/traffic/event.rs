//! The EDRs of one call, and how their fields are spelled in a message and in a line.

use fastrand::Rng;

pub struct Event {
    pub name: &'static str,
    fields: Vec<Field>,
}

struct Field {
    name: &'static str,
    /// Where there are several, they are numbers.
    items: Vec<String>,
}

fn field(name: &'static str, value: impl ToString) -> Field {
    Field { name, items: vec![value.to_string()] }
}

impl Event {
    /// The EDR at this step of a call, counted from 0.
    pub fn generate(step: usize, called: &str, rng: &mut Rng) -> Self {
        let calling = format!("021{:07}", rng.u32(..10_000_000));
        let transaction = format!("{:08x}", rng.u32(..));
        match step {
            0 => Self {
                name: "INITIALDP",
                fields: vec![
                    field("CALLING", &calling),
                    field("CALLED", called),
                    field("CLG", format!("{calling}:3:0:1:0:3")),
                    field("CLD", format!("{called}:3:0:1")),
                    field("SK", rng.u32(..200)),
                    field("CPC", "0a"),
                    field("BC", "8090a3"),
                    field("INAP", "camel2"),
                    field("TRIGGER", "ORIG"),
                    field("RTID", transaction),
                    field("RSSN", "146"),
                ],
            },
            1 => Self::play(rng),
            2 => Self {
                name: "TERMINATION",
                fields: vec![
                    field("DRA", format!("09555{:04}:3", rng.u32(..10_000))),
                    field("NOANSWER", "30"),
                    field("ARMED", "1"),
                    field("CUST_ID", rng.u32(..5000)),
                    field("NODES", "AT-2;DW-7;TM-11"),
                ],
            },
            3 => Self {
                name: "ANSWER",
                fields: vec![
                    field("EDP", "oAnswer_leg2"),
                    field("ONGOING", "1"),
                    field("RING_DSM", rng.u32(..200)),
                    field("LTID", transaction),
                ],
            },
            _ => Self::end_of_call(&transaction, rng),
        }
    }

    fn play(rng: &mut Rng) -> Self {
        const NOTES: [&str; 4] = ["Opening hours", "Main menu", "50% off, today", "After hours"];
        let note = NOTES[rng.usize(..NOTES.len())];
        let mut prompts = Vec::new();
        for _ in 0..rng.usize(1..4) {
            prompts.push(rng.u32(100..999).to_string());
        }
        let fields = vec![
            Field { name: "PID", items: prompts },
            field("NOTE", note),
            field("SRP", "ivr-pool-a"),
            field("LANGUAGE", "English"),
            field("FLOW_NAME", "Customer service"),
            field("FLOW_VERSION", rng.u32(..40)),
        ];
        Self { name: "PLAY", fields }
    }

    /// One call in 50 fails.
    fn end_of_call(transaction: &str, rng: &mut Rng) -> Self {
        if rng.u32(..50) == 0 {
            let exception = field("EXCEPTION", "No answer from the charging server [timeout]");
            return Self { name: "SHUTDOWN", fields: vec![exception] };
        }
        let fields = vec![
            field("EDP", "oDisconnect_leg1"),
            field("CAUSE", "16"),
            field("TALK_DSM", rng.u32(..9000)),
            field("FINAL", "1"),
            field("LTID", transaction),
        ];
        Self { name: "TEARDOWN", fields }
    }

    /// The members of a message's `fields`, without the braces.
    pub fn fields_as_json(&self) -> String {
        let mut members = Vec::new();
        for Field { name, items } in &self.fields {
            match items.as_slice() {
                [one] => members.push(format!(r#""{name}":"{one}""#)),
                several => members.push(format!(r#""{name}":[{}]"#, several.join(","))),
            }
        }
        members.join(",")
    }

    /// The end of a line: `|NAME=value` for each field, in the order of their names.
    pub fn fields_as_line(&self) -> String {
        let mut sorted: Vec<&Field> = self.fields.iter().collect();
        sorted.sort_by_key(|field| field.name);
        let mut line = String::new();
        for Field { name, items } in sorted {
            let escaped: Vec<String> = items.iter().map(|item| escape(item)).collect();
            line += &format!("|{name}={}", escaped.join(","));
        }
        line
    }
}

fn escape(value: &str) -> String {
    let mut escaped = String::with_capacity(value.len());
    for byte in value.bytes() {
        if byte.is_ascii_alphanumeric() || b"-._~:;/@ ".contains(&byte) {
            escaped.push(char::from(byte));
        } else {
            escaped += &format!("%{byte:02X}");
        }
    }
    escaped
}
