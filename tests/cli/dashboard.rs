//! The dashboard, over HTTP. `peers` drives it in a real browser.

use crate::harness::*;
use crate::web::{link_after, page, start_ui};

/// The path and the inner markup of each link in a page.
fn links(page: &str) -> Vec<(String, &str)> {
    let mut links = Vec::new();
    for link in page.split("<a ").skip(1) {
        let link = link.split("</a>").next().unwrap();
        links.push((link_after(link, ""), link.split_once('>').unwrap().1));
    }
    links
}

fn between<'a>(text: &'a str, before: &str, after: &str) -> Option<&'a str> {
    Some(text.split_once(before)?.1.split_once(after)?.0)
}

/// How many calls a link to a list of them says that there are.
fn promised(inner: &str) -> Option<usize> {
    let number = if inner.contains("Busy hour") {
        between(inner, "<small>", " call")
    } else if inner.contains("<span>ASR") {
        between(inner, "<small>", " of")
    } else if inner.contains("<title>") {
        between(inner, ": ", " call")
    } else {
        between(inner, "<b>", "</b>").or(Some(inner).filter(|text| !text.starts_with('0')))
    };
    number?.parse().ok()
}

#[test]
fn every_figure_leads_to_just_its_calls() {
    let scratch = Scratch::with_example();
    let (_ui, address) = start_ui(&scratch, "data");
    for (query, least_figures) in [
        ("by=FLOW_NAME", 60),
        ("by=service", 60),
        ("by=called:4&since=2026-03-01+09:19:30&until=2026-03-01+09:45:07&zone=UTC", 50),
        ("view=dashboard&by=cause&q=--outcome+answered,failed", 40),
        ("service=sms", 7),
    ] {
        let dashboard = page(&address, &format!("/?{query}"), 200);
        let mut figures = 0;
        for (path, inner) in links(&dashboard) {
            let Some(calls) = promised(inner) else { continue };
            let listed = page(&address, &path, 200).matches("href=\"./call/").count();
            assert_eq!(listed, calls, "{query}: {path} from {inner}");
            figures += 1;
        }
        assert!(figures >= least_figures, "{query}: {figures}");
    }
}

#[test]
fn its_figures_and_its_download_are_those_of_the_report() {
    let scratch = Scratch::with_example();
    let (_ui, address) = start_ui(&scratch, "data");
    let dashboard = page(&address, "/?by=FLOW_NAME", 200);
    let table = scratch.run("report data").out;
    let row: Vec<&str> = table.lines().nth(1).unwrap().split_whitespace().collect();
    for (name, value) in [("Calls", row[0]), ("ASR", row[6]), ("ACD", row[7]), ("Peak", row[9])] {
        assert!(dashboard.contains(&format!("<span>{name}</span><b>{value}</b>")), "{name}");
    }
    assert!(dashboard.contains("Only voice is counted") && dashboard.contains("17 User busy"));
    let download = page(&address, &link_after(&dashboard, "Download every row"), 200);
    let printed = scratch.run("report --by FLOW_NAME --format csv data").out;
    assert_eq!(download.split_once("\r\n\r\n").unwrap().1, printed);
    assert!(page(&address, "/?by=called:0", 400).contains("Split by: expected a length"));
    assert!(page(&address, "/?by=NOTHING", 200).contains("No call has a value of"));
}

#[test]
fn the_first_page_of_a_large_folder_is_its_last_day() {
    let scratch = Scratch::new();
    let padded = format!("2026-02-01 09:00:00.000<1>INITIALDP|PAD={}\n", "x".repeat(100_000));
    scratch.write("in/a.edr", edr_file(&padded.repeat(260)));
    let recent = "2026-02-28 09:59:59.999<2>INITIALDP\n2026-02-28 10:00:00.000<3>INITIALDP\n\
                  2026-03-01 09:15:00.000<4>INITIALDP\n";
    scratch.write("in/b.edr", edr_file(recent));
    let (_ui, address) = start_ui(&scratch, "in");
    let first = page(&address, "/", 200);
    assert!(first.contains("last day of records, from 2026-02-28 10:00:00"), "{first}");
    assert!(first.contains("<span>Calls</span><b>2</b>"));
    let all = page(&address, &link_after(&first, "last day of records"), 200);
    assert!(all.contains("<span>Calls</span><b>4</b>"));
}
