//! Wraps the lines of a log as other programs do.

use serde_json::json;

const TIME: &str = "2026-03-01T09:15:07.123456789Z";

pub type Wrapper = fn(&str) -> String;

pub fn each_line(text: &str, wrap: impl Fn(usize, &str) -> String) -> String {
    let lines = text.split_terminator('\n').enumerate();
    lines.map(|(index, line)| wrap(index + 1, line) + "\n").collect()
}

pub fn behind(text: &str, prefix: &str) -> String {
    each_line(text, |_, line| format!("{prefix}{line}"))
}

/// Each record as one message, however many lines it has.
pub fn each_message(text: &str, wrap: impl Fn(&str) -> String) -> String {
    let mut messages: Vec<String> = Vec::new();
    for line in text.split_terminator('\n') {
        let starts_record = line.starts_with("2026") || line.starts_with('#');
        match messages.last_mut() {
            Some(message) if !starts_record => *message += &format!("\n{line}"),
            _ => messages.push(line.to_owned()),
        }
    }
    messages.iter().map(|message| wrap(message) + "\n").collect()
}

/// A line in parts, as container runtimes split a long one. Each comes with whether it is the last.
fn parts(line: &str) -> Vec<(&str, bool)> {
    if line.len() < 100 {
        return vec![(line, true)];
    }
    let (first, second) = line.split_at(line.floor_char_boundary(line.len() - 9));
    vec![(first, false), (second, true)]
}

pub fn docker(text: &str) -> String {
    each_line(text, |_, line| {
        let objects = parts(line).into_iter().map(|(part, is_last)| {
            let log = if is_last { format!("{part}\n") } else { part.to_owned() };
            // Go's encoder escapes angle brackets.
            let object = json!({"log": log, "stream": "stdout", "time": TIME}).to_string();
            object.replace('<', "\\u003c").replace('>', "\\u003e")
        });
        objects.collect::<Vec<_>>().join("\n")
    })
}

pub fn cri(text: &str) -> String {
    each_line(text, |_, line| {
        let lines = parts(line).into_iter().map(|(part, is_last)| {
            format!("{TIME} stdout {} {part}", if is_last { "F" } else { "P" })
        });
        lines.collect::<Vec<_>>().join("\n")
    })
}

pub fn kcat(text: &str) -> String {
    each_line(text, |offset, line| {
        json!({"topic": "t", "partition": 0, "offset": offset, "key": null, "payload": line})
            .to_string()
    })
}

/// The forms that put something around every line, and so can be stacked.
pub const OF_LINES: [Wrapper; 13] = [
    |text| behind(text, "Mar  1 09:15:07 edge-1 n2svcd[812]: "),
    |text| behind(text, "<134>Mar 11 09:15:07 n2svcd: "),
    |text| behind(text, "2026-03-01T09:15:07.123456+13:00 edge-1 n2svcd[812]: "),
    |text| behind(text, &format!("<134>1 {TIME} edge-1 bvr 812 - [a@1 b=\"] \\\"\"] \u{FEFF}")),
    |text| behind(text, "Sun 2026-03-01 09:15:07 UTC edge-1 bvr[812]: "),
    |text| behind(text, "bvr-1   | "),
    |text| behind(text, "\x1b[36mbvr_1  |\x1b[0m "),
    |text| behind(text, &format!("[pod/bvr-0/main] {TIME} ")),
    |text| behind(text, "/var/log/edr-2026-03-01/a.out:"),
    |text| each_line(text, |number, line| format!("logs/a.out:{number}:{line}")),
    |text| each_line(text, |number, line| format!("{number}:{line}")),
    docker,
    cri,
];

/// The forms that keep a record of several lines as one message.
pub const OF_MESSAGES: [Wrapper; 5] = [
    |text| {
        each_message(text, |message| {
            let escaped = message.replace('\n', "#012").replace('\t', "#011");
            format!("Mar  1 09:15:07 edge-1 bvr[812]: {escaped}")
        })
    },
    |text| {
        let prefix = "Mär 01 09:15:07 edge-1 bvr[812]: ";
        let indent = format!("\n{}", " ".repeat(prefix.chars().count()));
        let lines =
            each_message(text, |message| format!("{prefix}{}", message.replace('\n', &indent)));
        format!("-- Boot 3f0c --\n{lines}-- Boot 77aa --\n")
    },
    |text| each_message(text, |message| format!("<134>1 {TIME} edge-1 bvr - - -  {message}")),
    |text| each_message(text, |message| format!("a.tar.gz!/logs/a.out:7:{message}")),
    |text| each_message(text, |message| json!({"__CURSOR": "s=1", "MESSAGE": message}).to_string()),
];
