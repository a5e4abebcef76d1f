//! `callbook export`. That DuckDB and openpyxl read the files is checked in `peers`.

use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::file::statistics::Statistics;

use crate::harness::*;

fn awkward() -> String {
    format!("{STAMP}<7,8>A|F=%3D1%2B1|P=%2B6421|X=011|time=t\n{STAMP}<0>B|LATE=%40x|X=1,a%2Cb\n")
}

#[test]
fn csv_has_every_field_and_runs_no_formula() {
    let scratch = Scratch::new();
    scratch.write("in", awkward());
    scratch.run("export -o out.csv in").exits(0).says("wrote 2 records");
    let expected = "kind,time,call,keys,event,F,LATE,P,X,fields.time\n\
        edr,2026-03-01T09:15:02.118Z,7,\"7,8\",A,'=1+1,,+6421,011,t\n\
        edr,2026-03-01T09:15:02.118Z,,0,B,,'@x,,\"[\"\"1\"\",\"\"a,b\"\"]\",\n";
    assert_eq!(scratch.read("out.csv"), expected);
    assert_eq!(scratch.run("export --exact --format csv -o - in").out, expected.replace('\'', ""));
}

#[test]
fn csv_runs_no_formula_in_a_spreadsheet_that_splits_at_semicolons() {
    let scratch = Scratch::new();
    let values = ["a;%3D1%2B1", "a; %22@x", "a%0A-1", "a;b;c"];
    scratch.write("in", values.map(|value| format!("{STAMP}<0>E|X={value}\n")).concat());
    let csv = scratch.run("export --format csv -o - in").exits(0).out;
    for guarded in ["a;'=1+1\n", "a;' \"\"@x", "a\n'-1", "a;b;c\n"] {
        assert!(csv.contains(guarded), "{guarded} is not in {csv}");
    }
    assert_eq!(scratch.run("export --exact --format csv -o - in").out, csv.replace('\'', ""));
}

#[test]
fn an_ending_of_gz_or_zst_compresses() {
    let scratch = Scratch::with_example();
    for format in ["csv", "jsonl", "parquet"] {
        scratch.run(&format!("export -o x.{format} data")).exits(0);
        scratch.run(&format!("export -o x.{format}.gz data")).exits(0);
        scratch.run(&format!("export --format {format} -o y.zst data")).exits(0);
        let bytes = |name: &str| std::fs::read(scratch.path(name)).unwrap();
        scratch.shell(&format!("gzip -dc x.{format}.gz | cmp - x.{format}")).exits(0);
        assert_eq!(zstd::decode_all(&bytes("y.zst")[..]).unwrap(), bytes(&format!("x.{format}")));
    }
    assert_eq!(scratch.run("search --format jsonl x.jsonl.gz").out, scratch.read("x.jsonl"));
    scratch.run("export --format csv -o x.csv.xz data").exits(2).says(".gz or .zst");
}

#[test]
fn json_lines_are_what_search_and_calls_print() {
    let scratch = Scratch::with_example();
    for (export, command) in
        [("", "search"), ("--calls --outcome failed", "calls --outcome failed")]
    {
        scratch.run(&format!("export {export} -o out.jsonl data")).exits(0);
        assert_eq!(
            scratch.read("out.jsonl"),
            scratch.run(&format!("{command} --format jsonl data")).out
        );
    }
}

#[test]
fn parquet_has_one_schema_whatever_the_records() {
    let scratch = Scratch::new();
    scratch.write("edrs", awkward());
    scratch.write("traces", trace_line("2026/03/01 09:15:02.118", true, "x"));
    let read = |args: &str, code: i32| {
        scratch.run(&format!("export -o out.parquet {args}")).exits(code);
        let reader =
            SerializedFileReader::new(std::fs::File::open(scratch.path("out.parquet")).unwrap())
                .unwrap();
        (
            reader.metadata().file_metadata().schema().clone(),
            reader.into_iter().map(|row| row.unwrap().to_string()).collect::<Vec<_>>(),
        )
    };
    let [(schema, edrs), (of_traces, traces), (of_nothing, nothing)] =
        [read("edrs", 0), read("traces", 0), read("--event NONE edrs", 1)];
    assert!(schema == of_traces && schema == of_nothing && nothing.is_empty());
    assert!(edrs[0].contains(r#"keys: ["7", "8"], event: "A", fields: {"F" -> "=1+1", "P" -> "+6421", "X" -> "011", "time" -> "t"}, lists: {}"#), "{edrs:?}");
    assert!(
        edrs[1].contains(r#"lists: {"X" -> ["1", "a,b"]}"#) && traces[0].contains("thread_id: 196"),
        "{edrs:?} {traces:?}"
    );
    assert!(read("--columns X,time edrs", 0).1[0].ends_with(r#"X: "011", fields_time: "t"}"#));
}

#[test]
fn a_refused_export_leaves_the_earlier_file_and_nothing_else() {
    let scratch = Scratch::new();
    scratch.write("out/old.xlsx", "earlier");
    scratch.write("many", format!("{STAMP}<0>E\n").repeat(1 << 20));
    scratch.write("long", format!("{STAMP}<0>E|BIG={}\n", "x".repeat(32_768)));
    scratch.run("export -o out/old.xlsx many").exits(2).says("1,048,576");
    scratch
        .run("export -o out/old.xlsx long")
        .exits(2)
        .says("32,767 characters that a cell holds, in BIG");
    scratch.run("export -o out/old.xlsx absent").exits(2);
    scratch.run("export -o out/new.txt long").exits(2).says("--format");
    scratch.run("export --format csv -o long long").exits(2).says("being read");
    assert_eq!(
        (scratch.files("out", "").len(), scratch.read("out/old.xlsx")),
        (1, "earlier".to_owned())
    );
}

#[test]
fn parquet_reads_back_through_many_pages_and_row_groups() {
    let (scratch, mut rng) = (Scratch::new(), fastrand::Rng::with_seed(8));
    // Dense and sparse stretches, so that a filter gives both full and gathered pages.
    let line = |n: u32| {
        let (lists, is_wanted) = (
            ["", "|L=1,2", "|L=,|M=a,b,c"][rng.usize(..3)],
            n / 20_000 != 1 || n.is_multiple_of(900),
        );
        format!(
            "{STAMP}<{}>{}{lists}{}\n",
            ["0", "7,8"][rng.usize(..2)],
            if is_wanted { "E" } else { "X" },
            if rng.bool() { String::new() } else { format!("|N={n}|O=") }
        )
    };
    scratch.write("in", (0..150_000).map(line).collect::<String>());
    scratch.run("export --event E -o out.parquet in").exits(0);
    let reader =
        SerializedFileReader::new(std::fs::File::open(scratch.path("out.parquet")).unwrap())
            .unwrap();
    let records = scratch.run("search --event E --format jsonl in").json();
    assert_eq!(
        (reader.metadata().file_metadata().num_rows() as usize, reader.num_row_groups()),
        (records.len(), 2)
    );
    for (row, record) in reader.into_iter().zip(&records) {
        let map = |of_lists: bool| {
            let fields = record["fields"]
                .as_object()
                .unwrap()
                .iter()
                .filter(|(_, value)| value.is_array() == of_lists);
            fields.map(|(name, value)| format!("{name:?}->{value}")).collect::<Vec<_>>().join(",")
        };
        let expected = format!(
            "keys:{},event:\"E\",fields:{{{}}},lists:{{{}}},",
            record["keys"],
            map(false),
            map(true)
        );
        let row = row.unwrap().to_string().replace(' ', "");
        assert!(row.contains(&expected), "{row} lacks {expected}");
    }
}

#[test]
fn parquet_gives_each_row_group_its_ranges_null_counts_and_dictionaries() {
    const ROWS: i64 = 150_000;
    const START_MS: i64 = 1_772_356_502_118;
    let scratch = Scratch::new();
    let mut lines = String::new();
    for row in 0..ROWS {
        let stamp = callbook_format::time::dashed(START_MS + row);
        let key = if row % 3 == 0 { "0" } else { "7" };
        lines += &format!("{}<{key}>E|N={row:06}\n", str::from_utf8(&stamp).unwrap());
    }
    scratch.write("in", lines);
    scratch.run("export --columns N -o out.parquet in").exits(0);
    let file = std::fs::File::open(scratch.path("out.parquet")).unwrap();
    let reader = SerializedFileReader::new(file).unwrap();
    assert_eq!(reader.num_row_groups(), 2);

    let mut first = 0;
    for group in reader.metadata().row_groups() {
        let last = first + group.num_rows() - 1;
        let column = |name: &str| {
            group.columns().iter().find(|column| column.column_path().string() == name).unwrap()
        };
        let statistics = |name: &str| column(name).statistics().unwrap();

        let Statistics::Int64(times) = statistics("time") else { panic!("times are numbers") };
        assert_eq!(times.min_opt(), Some(&(START_MS + first)));
        assert_eq!(times.max_opt(), Some(&(START_MS + last)));
        assert_eq!(statistics("N").min_bytes_opt(), Some(format!("{first:06}").as_bytes()));
        assert_eq!(statistics("N").max_bytes_opt(), Some(format!("{last:06}").as_bytes()));

        let without_call = (first..=last).filter(|row| row % 3 == 0).count();
        assert_eq!(statistics("call").null_count_opt(), Some(without_call as u64));
        assert_eq!(statistics("time").null_count_opt(), Some(0));
        assert_eq!(statistics("thread_id").null_count_opt(), Some(group.num_rows() as u64));
        assert!(column("event").dictionary_page_offset().is_some());
        first = last + 1;
    }
    assert_eq!(first, ROWS);
}

/// The limit decides which of the export's temporary files is the one that does not fit.
#[test]
fn xlsx_names_the_cause_when_a_temporary_file_cannot_be_written() {
    let scratch = Scratch::new();
    scratch.write("in", format!("{STAMP}<0>E|N=1\n").repeat(3000));
    for limit_kib in [1, 300, 500] {
        let run = scratch.shell(&format!("ulimit -f {limit_kib}; callbook export -o out.xlsx in"));
        let run = run.exits(2).says("cannot write a temporary file in").says("File too large");
        assert_eq!(run.err.matches('\n').count(), 1, "{}", run.err);
        assert!(scratch.files("", ".xlsx").is_empty() && scratch.files("", ".part").is_empty());
    }
    // With one row, only the zip file is large enough to fail.
    scratch.write("in", format!("{STAMP}<0>E|N=1\n"));
    let run = scratch.shell("ulimit -f 2; callbook export -o out.xlsx in");
    run.exits(2).says("cannot write a temporary file in").says("File too large");
}
