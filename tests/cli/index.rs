//! The index and the prefilter may only make a read faster: each is held to the plain path.

use fastrand::Rng;

use crate::harness::*;

/// Spells a value as some writer might, escaping even what needs no escape.
fn spell(value: &str, rng: &mut Rng) -> String {
    let spell_byte = |byte: u8| match rng.u8(..40) {
        0 => format!("%{byte:02x}"),
        choice if choice == 1 || byte == b'+' => format!("%{byte:02X}"),
        _ => char::from(byte).to_string(),
    };
    value.bytes().map(spell_byte).collect()
}

fn number(n: u32) -> String {
    format!("+64;{n:06}")
}

/// Calls with links and traces, out of time order, in plain and compressed files of several blocks.
fn corpus(scratch: &Scratch, rng: &mut Rng) {
    let (mut edrs, mut traces) = (String::new(), String::new());
    for n in 0..24_000 {
        let (call, minute) = (n / 3, (n / 500 + rng.u32(..2) * rng.u32(..2)) % 60);
        let (called, index) =
            (spell(&number(call), rng), spell(&format!("VC0A00000{call:09X}"), rng));
        edrs += &format!(
            "2026-03-01 09:{minute:02}:00.000<h~SIP~1~{call:08x},GW-2-{n:08x}>E{}|CALLED={called},x|CALL_INDEX={index}|N={n}\n",
            n % 3
        );
        traces += &trace_line(
            &format!("2026/03/01 09:{minute:02}:01.000"),
            true,
            &format!("a\nline {n}"),
        )
        .replace("VC0A00000100000007", &format!("RC0a00000{call:09x}"));
    }
    let (first, second) = edrs.split_at(edrs.find("|N=12000\n").unwrap() + 9);
    scratch.write("in/a.edr", edr_file(first).replace("|N=700\n", "|N 700\n"));
    scratch.write("in/b.edr.gz", gzip(&edr_file(second)));
    scratch.write("in/trace_0.out", traces);
}

fn answer(scratch: &Scratch, args: &str) -> (i32, String, String) {
    let run = scratch.run(&format!("{args} in"));
    (run.code, run.out, run.err)
}

#[test]
fn the_prefilter_misses_no_spelling() {
    let (scratch, mut rng) = (Scratch::new(), Rng::with_seed(11));
    corpus(&scratch, &mut rng);
    for _ in 0..25 {
        let call = rng.u32(300..8000);
        let found = |filter: String| {
            numbers_in(&answer(&scratch, &format!("search --no-index {filter}")).1)
        };
        let expected = range(u64::from(call) * 3..u64::from(call) * 3 + 3);
        assert_eq!(
            [
                found(format!("--where CALLED={}", number(call))),
                found(format!("--text {}", &number(call)[2..]))
            ],
            [expected.clone(), expected]
        );
        assert_eq!(
            answer(&scratch, &format!("show --no-index --format jsonl VC0A00000{call:09X}"))
                .1
                .matches('\n')
                .count(),
            6
        );
    }
}

#[test]
fn the_index_gives_the_same_answers_as_no_index() {
    let (scratch, mut rng) = (Scratch::new(), Rng::with_seed(12));
    corpus(&scratch, &mut rng);
    scratch.run("index in").exits(0).prints("Indexed 3 files");
    let size = |folder: &str| {
        scratch.files(folder, "").iter().map(|path| path.metadata().unwrap().len()).sum::<u64>()
    };
    assert!(size(".index") * 100 < size("in") * 15 && scratch.files("in", "").len() == 3);
    // Equal answers prove nothing if both are empty, so each is also held to what the corpus has.
    let same_answer = |query: String| {
        let indexed = answer(&scratch, &query);
        assert_eq!(indexed, answer(&scratch, &format!("{query} --no-index")), "{query}");
        let (_, out, _) = indexed;
        out
    };
    let lines = |query: String| same_answer(query).matches('\n').count();
    let count = |query: String| same_answer(query).trim().parse::<u32>().unwrap();
    for call in [233, 0, 7999, 9000, rng.u32(..4000), rng.u32(4000..8000)] {
        // Each call has three EDRs and three traces. The E1 of call 233 is the damaged line.
        let (edrs, of_e1, traces) = match call {
            233 => (2, 0, 3),
            9000 => (0, 0, 0),
            _ => (3, 1, 3),
        };
        assert_eq!(lines(format!("search --with-source --where CALLED={}", number(call))), edrs);
        // The same idx also ends the second key of the EDR with that number.
        let of_e1 = of_e1 + usize::from(call % 3 == 1);
        assert_eq!(lines(format!("search --with-source --key {call:08x} --event E1")), of_e1);
        let shown = same_answer(format!("show --with-source GW-2-{:08x}", call * 3));
        assert_eq!(shown.matches("  (in/").count(), edrs + traces);
        let heading_and_row = if edrs > 0 { 2 } else { 0 };
        assert_eq!(lines(format!("calls --key TC0A00000{call:09X}")), heading_and_row);

        // Each of the first 48 minutes has about 500 EDRs and 500 traces.
        let minute = rng.u32(1..47);
        let since = format!("2026-03-01T09:{minute:02}");
        let until = format!("2026-03-01T09:{:02}", minute + 1);
        assert!(count(format!("search --count --since {since} --until {until}")) > 800);
        // Only the traces move with the zone, which the index must not hide.
        let in_tokyo = format!("search --count --tz Asia/Tokyo --until 2026-03-01T00:{minute:02}");
        assert!(count(in_tokyo) > 300 * minute);
    }
}

/// What a command printed, and how many bytes it read for that.
pub struct Cost {
    pub printed: String,
    pub bytes_read: u64,
}

pub fn cost_of(scratch: &Scratch, args: &str) -> Cost {
    // A shell's counters take in those of the children that it has waited for.
    // They leave out what is mapped, and nothing is mapped while SIGBUS is blocked.
    let script = format!("env --block-signal=BUS callbook {args} >printed; cat /proc/$$/io; true");
    let counters = scratch.shell(&script).out;
    Cost {
        printed: std::fs::read_to_string(scratch.path("printed")).unwrap(),
        bytes_read: counters.split_whitespace().nth(1).unwrap().parse().unwrap(),
    }
}

#[test]
fn the_index_spares_most_of_the_reading() {
    let scratch = Scratch::new();
    corpus(&scratch, &mut Rng::with_seed(13));
    let files = scratch.files("in", "");
    let corpus_bytes: u64 = files.iter().map(|path| path.metadata().unwrap().len()).sum();
    scratch.run("index in").exits(0);
    for query in [
        "search --key 00000500 in",
        "search --where N=3000 in",
        "search --until 2026-03-01T09:01 in",
    ] {
        let plain = cost_of(&scratch, &format!("{query} --no-index"));
        let indexed = cost_of(&scratch, query);
        // A run that fails reads little too.
        assert!(!plain.printed.is_empty(), "{query}");
        assert_eq!(indexed.printed, plain.printed, "{query}");
        assert!(plain.bytes_read >= corpus_bytes, "{query}");
        assert!(indexed.bytes_read < plain.bytes_read / 3, "{query}");
    }
}

#[test]
fn a_changed_file_or_a_damaged_index_changes_no_answer() {
    let (scratch, mut rng) = (Scratch::new(), Rng::with_seed(14));
    scratch.write("in/x", (0..20_000).map(|n| format!("{STAMP}<0>E|N={n}\n")).collect::<String>());
    let finds = |n: u64| {
        assert_eq!(numbers_in(&scratch.run(&format!("search --where N={n} in")).exits(0).out), [n])
    };
    for (change, number) in [
        (
            "cp -p in/x was; printf 77777 | dd of=in/x bs=1 seek=$(($(stat -c %s in/x) - 6)) conv=notrunc; touch -r was in/x",
            77_777,
        ),
        (&format!("echo '{STAMP}<0>E|N=88888' >> in/x"), 88_888),
        (&format!("echo '{STAMP}<0>E|N=99999' > in/new"), 99_999),
    ] {
        scratch.run("index in").exits(0);
        scratch.shell(change).exits(0);
        finds(number);
    }
    let path = scratch.files(".index", ".index").remove(0);
    let whole = std::fs::read(&path).unwrap();
    for round in 0..30 {
        let (mut damaged, at) = (whole.clone(), rng.usize(12..whole.len()));
        if round % 3 == 0 {
            damaged.truncate(at)
        } else {
            damaged[at..whole.len().min(at + 9000)].fill(0)
        }
        std::fs::write(&path, damaged).unwrap();
        finds(rng.u64(..19_000));
    }
    std::fs::write(&path, &whole[..whole.len() / 2]).unwrap();
    scratch.run("index in").exits(0).prints("Indexed 2 files");
    let path = scratch.files(".index", ".index").remove(0);
    let newer = [&whole[..8], &[99], &whole[9..]].concat();
    std::fs::write(&path, &newer).unwrap();
    finds(5);
    scratch.run("index in").exits(2).says("format version 99");
    assert_eq!(std::fs::read(&path).unwrap(), newer);
}
