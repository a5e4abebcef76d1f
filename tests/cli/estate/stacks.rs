//! Random records, in random stacks of every form, read back as the clean records.

use fastrand::Rng;

use super::pack::{bz2, gz, tar, xz, zip, zst};
use super::wrap::{OF_LINES, OF_MESSAGES, each_line, kcat};
use super::*;

/// Among them is what the forms themselves are made of.
const WORDS: [&str; 16] = [
    "fetch",
    "021555",
    "café",
    "a:1:b",
    "x.edr:2:",
    "bvr-1  | ",
    "Mar  1 09:15:07 h a[1]: ",
    "#0123",
    "{\"log\":1}",
    "\"",
    "\\",
    "<b>",
    "%",
    "12-",
    "stdout F ",
    "ERROR",
];

fn words(rng: &mut Rng) -> String {
    let words: Vec<&str> = (0..rng.usize(..5)).map(|_| WORDS[rng.usize(..WORDS.len())]).collect();
    words.join(" ") + "."
}

fn random_records(rng: &mut Rng, file: usize) -> String {
    let mut text = String::new();
    for index in 0..rng.usize(1..8) {
        let id = file * 100 + index;
        if rng.bool() {
            let value: String = words(rng).bytes().map(|byte| format!("%{byte:02X}")).collect();
            text += &format!("{STAMP}<h~A~1~{id:08x}>PLAY|A={value}|L=1,,2\n");
            continue;
        }
        let level = ["ERROR ", "WARNING ", "INFO ", "said "][rng.usize(..4)];
        let mut message = format!("{level}{id} {}", words(rng));
        for _ in 0..rng.usize(..3) {
            message += ["\n\tat ", "\n\n  more ", "\nVia: "][rng.usize(..3)];
            message += &words(rng);
        }
        text += &trace_line(TRACE_STAMP, rng.bool(), &message);
    }
    text
}

fn wrapped(rng: &mut Rng, clean: &str, as_json: &str) -> String {
    let first = rng.usize(..9);
    let mut text = match first {
        0 => as_json.to_owned(),
        1 => kcat(as_json),
        2 => each_line(clean, |_, line| format!("\x1b[32m{line}\x1b[0m")),
        3 => clean.replace(' ', "\u{A0}"),
        4 | 5 => OF_MESSAGES[rng.usize(..OF_MESSAGES.len())](clean),
        _ => clean.to_owned(),
    };
    let mut has_grep = first == 4 || first == 5;
    for _ in 0..rng.usize(..3) {
        let form = rng.usize(..OF_LINES.len());
        // The path of a grep of a grep is ambiguous: its numbers may be either's.
        let is_grep = (8..=10).contains(&form);
        if !(is_grep && has_grep) {
            text = OF_LINES[form](&text);
            has_grep |= is_grep;
        }
    }
    if rng.usize(..5) == 0 {
        text = text.replace('\n', "\r\n");
    }
    text
}

fn saved(rng: &mut Rng, text: &str) -> Vec<u8> {
    let mut bytes = match rng.usize(..6) {
        0 => utf16(text),
        1 => format!("\u{FEFF}{text}").into_bytes(),
        _ => text.as_bytes().to_vec(),
    };
    if rng.usize(..5) == 0 {
        bytes = [vec![0; rng.usize(4..300_000)], bytes].concat();
    }
    for _ in 0..rng.usize(..3) {
        bytes = match rng.usize(..3) {
            0 => bytes,
            1 => tar(&[("a/x", &bytes)]),
            _ => zip(&[("note", b"hello"), ("x", &bytes)]),
        };
        bytes = [gz, zst, xz, bz2, <[u8]>::to_vec][rng.usize(..5)](&bytes);
    }
    bytes
}

#[test]
fn any_stack_of_forms_gives_the_clean_records() {
    let seeds = std::env::var("CALLBOOK_SEEDS").map_or(8, |seeds| seeds.parse().unwrap());
    for seed in 0..seeds {
        let mut rng = Rng::with_seed(seed);
        let scratch = Scratch::new();
        let cleans: Vec<String> = (0..50).map(|file| random_records(&mut rng, file)).collect();
        for (file, clean) in cleans.iter().enumerate() {
            scratch.write(&format!("clean/{file}"), clean);
        }
        let expected =
            scratch.run("search --tz UTC --format jsonl --with-source clean").exits(0).out;
        let of_file = |out: &str, folder: &str, file: usize| -> String {
            let mut lines = String::new();
            for line in out.lines() {
                let (record, place) = line.rsplit_once(",\"file\":").unwrap();
                let name = place.split(['"', '!']).nth(1).unwrap();
                if name == format!("{folder}/{file}") {
                    lines += &format!("{record}}}\n");
                }
            }
            lines
        };
        let mut stories = vec![String::new(); cleans.len()];
        for (file, clean) in cleans.iter().enumerate() {
            let text = wrapped(&mut rng, clean, &of_file(&expected, "clean", file));
            stories[file] = text.clone();
            scratch.write(&format!("in/{file}"), saved(&mut rng, &text));
            scratch.write(&format!("in/{file}.copy"), saved(&mut rng, &text));
        }
        // JSON records beside other files are read only when named, and so each is named.
        let names: Vec<String> =
            (0..cleans.len()).map(|file| format!("in/{file} in/{file}.copy")).collect();
        let run = scratch
            .run(&format!("search --tz UTC --format jsonl --with-source {}", names.join(" ")));
        let read = run.out.replace(".copy", "");
        for (file, story) in stories.iter().enumerate() {
            let found = of_file(&read, "in", file);
            let wanted = of_file(&expected, "clean", file);
            assert!(found == wanted, "seed {seed}, file {file}:\n{story}\n{found}\n{wanted}");
        }
        run.exits(0);
    }
}
