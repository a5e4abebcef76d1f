//! The EDRs of one call, and how their fields are spelled in a message and in a line.

use fastrand::Rng;

/// What a prompt is called. A third are not ASCII, and so is one EDR in fifteen.
const NOTES: [&str; 12] = [
    "Opening hours",
    "Main menu",
    "50% off, today",
    "After hours",
    "Welcome",
    "Please hold",
    "Say \"operator\" for help",
    "prompts\\en\\goodbye.wav\n",
    "Kia ora, ngā mihi ki a koe",
    "Öffnungszeiten für Zürich",
    "営業時間のご案内",
    "Gracias por su llamada 📞",
];

pub struct Event {
    pub name: &'static str,
    fields: Vec<Field>,
    /// Its producer writes all but ASCII as `\uXXXX`, as Python does.
    is_ascii_json: bool,
}

struct Field {
    name: &'static str,
    value: Value,
}

enum Value {
    Text(String),
    Number(u32),
    Bool(bool),
    List(Vec<Value>),
}

fn text(name: &'static str, value: impl ToString) -> Field {
    Field { name, value: Value::Text(value.to_string()) }
}

fn number(name: &'static str, value: u32) -> Field {
    Field { name, value: Value::Number(value) }
}

fn flag(name: &'static str, value: bool) -> Field {
    Field { name, value: Value::Bool(value) }
}

impl Event {
    fn new(name: &'static str, fields: Vec<Field>) -> Self {
        Self { name, fields, is_ascii_json: false }
    }

    /// The EDR at this step of a call, counted from 0.
    pub fn generate(step: usize, called: &str, rng: &mut Rng) -> Self {
        let calling = format!("021{:07}", rng.u32(..10_000_000));
        let transaction = format!("{:08x}", rng.u32(..));
        match step {
            0 => {
                let fields = vec![
                    text("CALLING", &calling),
                    text("CALLED", called),
                    text("CLG", format!("{calling}:3:0:1:0:3")),
                    text("CLD", format!("{called}:3:0:1")),
                    number("SK", rng.u32(..200)),
                    text("CPC", "0a"),
                    text("BC", "8090a3"),
                    text("INAP", "camel2"),
                    text("TRIGGER", "ORIG"),
                    text("RTID", transaction),
                    text("RSSN", "146"),
                ];
                Self::new("INITIALDP", fields)
            }
            1 => Self::play(rng),
            2 => {
                let nodes = ["AT-2", "DW-7", "TM-11"].map(|node| Value::Text(node.to_owned()));
                let fields = vec![
                    text("DRA", format!("09555{:04}:3", rng.u32(..10_000))),
                    number("NOANSWER", 30),
                    flag("ARMED", true),
                    text("CUST_ID", rng.u32(..5000)),
                    Field { name: "NODES", value: Value::List(nodes.into()) },
                ];
                Self::new("TERMINATION", fields)
            }
            3 => {
                let fields = vec![
                    text("EDP", "oAnswer_leg2"),
                    flag("ONGOING", true),
                    number("RING_DSM", rng.u32(..200)),
                    text("LTID", transaction),
                ];
                Self::new("ANSWER", fields)
            }
            _ => Self::end_of_call(&transaction, rng),
        }
    }

    fn play(rng: &mut Rng) -> Self {
        let note = NOTES[rng.usize(..NOTES.len())];
        let mut prompts = Vec::new();
        for _ in 0..rng.usize(1..4) {
            prompts.push(Value::Number(rng.u32(100..999)));
        }
        let fields = vec![
            Field { name: "PID", value: Value::List(prompts) },
            text("NOTE", note),
            text("SRP", "ivr-pool-a"),
            text("LANGUAGE", "English"),
            text("FLOW_NAME", "Customer service"),
            text("FLOW_VERSION", rng.u32(..40)),
        ];
        Self { name: "PLAY", fields, is_ascii_json: rng.bool() }
    }

    /// One call in 50 fails. Of the rest, one in ten ends with another cause than 16.
    fn end_of_call(transaction: &str, rng: &mut Rng) -> Self {
        if rng.u32(..50) == 0 {
            let exception = text("EXCEPTION", "No answer from the charging server [timeout]");
            return Self::new("SHUTDOWN", vec![exception]);
        }
        let fields = vec![
            text("EDP", "oDisconnect_leg1"),
            text("CAUSE", if rng.u32(..10) == 0 { "31" } else { "16" }),
            number("TALK_DSM", rng.u32(..9000)),
            flag("FINAL", true),
            text("LTID", transaction),
        ];
        Self::new("TEARDOWN", fields)
    }

    /// The members of a message's `fields`, without the braces.
    pub fn fields_as_json(&self) -> String {
        let mut members = Vec::new();
        for Field { name, value } in &self.fields {
            members.push(format!(r#""{name}":{}"#, value.as_json()));
        }
        let members = members.join(",");
        if self.is_ascii_json { escape_non_ascii(&members) } else { members }
    }

    /// The end of a line: `|NAME=value` for each field, in the order of their names.
    pub fn fields_as_line(&self) -> String {
        let mut sorted: Vec<&Field> = self.fields.iter().collect();
        sorted.sort_by_key(|field| field.name);
        let mut line = String::new();
        for Field { name, value } in sorted {
            line += &format!("|{name}={}", value.as_in_line());
        }
        line
    }
}

impl Value {
    fn as_json(&self) -> String {
        match self {
            Self::Text(text) => serde_json::Value::from(text.as_str()).to_string(),
            Self::Number(number) => number.to_string(),
            Self::Bool(is_true) => is_true.to_string(),
            Self::List(items) => {
                let items: Vec<String> = items.iter().map(Self::as_json).collect();
                format!("[{}]", items.join(","))
            }
        }
    }

    fn as_in_line(&self) -> String {
        match self {
            Self::Text(text) => escape(text),
            Self::Number(number) => number.to_string(),
            Self::Bool(is_true) => u8::from(*is_true).to_string(),
            Self::List(items) => {
                let items: Vec<String> = items.iter().map(Self::as_in_line).collect();
                items.join(",")
            }
        }
    }
}

fn escape_non_ascii(json: &str) -> String {
    let mut escaped = String::with_capacity(json.len());
    for unit in json.encode_utf16() {
        match u8::try_from(unit) {
            Ok(byte) if byte.is_ascii() => escaped.push(char::from(byte)),
            _ => escaped += &format!("\\u{unit:04x}"),
        }
    }
    escaped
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
