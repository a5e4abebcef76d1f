//! Old code pages.

use encoding_rs::{EUC_KR, Encoding, GBK, SHIFT_JIS, WINDOWS_1251};

use super::*;

static SAMPLES: [(&Encoding, &str, &str, &str); 4] = [
    (WINDOWS_1251, "1251", "Сбой", "Не удалось открыть файл приветствия, вызов будет завершён"),
    (SHIFT_JIS, "cp932", "表示", "音声ファイルを開けませんでした。通話を終了します"),
    (GBK, "CP936", "目录", "无法打开欢迎语音文件，本次通话将被系统结束"),
    (EUC_KR, "windows-949", "오류", "안내 음성 파일을 열 수 없어 통화를 종료합니다"),
];

#[test]
fn a_code_page_is_detected_where_that_is_sure() {
    for (encoding, _, word, sentence) in SAMPLES {
        let clean = trace_line(TRACE_STAMP, true, sentence) + &trace_line(TRACE_STAMP, true, word);
        assert_reads_as(encoding.encode(&clean).0, &clean);
        let scratch = Scratch::new();
        scratch.write("x", encoding.encode(&clean).0);
        scratch.run(&format!("search --text {word} x")).exits(0).says(encoding.name());
    }
    let western =
        trace_line(TRACE_STAMP, true, &"Échec à l'été, ça dépasse; größer für Ärzte ".repeat(9));
    let run = Scratch::new().pipe("search -", western.chars().map(|c| c as u8).collect::<Vec<_>>());
    assert_eq!(run.says("Windows-1252").out, western);
}

#[test]
fn the_flag_decides_for_short_text_and_leaves_utf_8_alone() {
    for (encoding, name, word, sentence) in SAMPLES {
        let scratch = Scratch::new();
        let trace = trace_line(TRACE_STAMP, true, word);
        let escaped =
            |bytes: &[u8]| bytes.iter().map(|byte| format!("%{byte:02X}")).collect::<String>();
        let edr = |value: &[u8]| format!("{STAMP}<0>E|A={}|B=1%2C2\n", escaped(value));
        let value = format!("{word} {sentence}");
        scratch.write("in/1", encoding.encode(&trace).0);
        scratch.write("in/2", edr(&encoding.encode(&value).0));
        scratch.write("in/3", trace.replace("VXML2", "other"));
        scratch.run("index in").exits(0);
        let run = scratch.run(&format!("search --format jsonl --encoding {name} --text {word} in"));
        let records = run.exits(0).json();
        assert_eq!([&records[0]["text"], &records[2]["text"]], [word, word], "{name}");
        assert_eq!(records[1]["fields"], serde_json::json!({"A": value, "B": "1,2"}));
        scratch.run(&format!("record --data-dir data --encoding {name} in/1")).exits(0);
        assert_eq!(scratch.run("search data").out, trace);
    }
    let scratch = Scratch::new();
    let short = WINDOWS_1251.encode(&trace_line(TRACE_STAMP, true, "Сбой")).0.into_owned();
    scratch.pipe("search -", &short).exits(0).says("--encoding names another code page");
    scratch.pipe("search --encoding klingon -", &short).exits(2).says("such as windows-1251");
}
