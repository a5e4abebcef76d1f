//! `callbook rules`

use anyhow::Result;
use callbook_calls::Rules;
use callbook_calls::rules::{BUILT_IN, Rule};
use callbook_format::json::Object;
use callbook_query::meanings::{self, EventCount};
use callbook_query::render::{count, grouped};

use super::reading::Reading;
use crate::cli::read::{self, Format};
use crate::terminal::{self, Colour, Exit, Output};

/// A longer cell pushes its own row out of line, not the whole column.
const MAX_WIDTH: usize = 40;

pub fn run(args: &read::Rules, out: &mut Output) -> Result<Exit> {
    if args.files.paths.is_empty() {
        if let Some(rules) = &args.files.rules {
            let own = count(rules.users_rule_count() as u64, "rule");
            terminal::say(format_args!("your file is valid, and puts {own} before these"));
        }
        out.write(BUILT_IN.as_bytes())?;
        return Ok(Exit::Done);
    }
    let reading = Reading::start(&args.files);
    let rules = &reading.scope.settings.rules;
    let events = meanings::count(&reading.scope)?;
    let has_events = !events.is_empty();
    if !has_events {
        terminal::say("there are no EDRs there");
    } else if args.format == Format::Jsonl {
        print_json(&events, rules, out)?;
    } else {
        print_table(&events, rules, out)?;
    }
    Ok(reading.finish(has_events))
}

fn origin_of(rule: &Rule) -> &'static str {
    if rule.is_built_in() { "built-in" } else { "yours" }
}

fn print_json(events: &[EventCount<'_>], rules: &Rules, out: &mut Output) -> Result<()> {
    for counted in events {
        let mut line = Vec::new();
        let mut object = Object::new(&mut line);
        object.string("kind", "event");
        object.string("event", &counted.event);
        object.number("count", counted.count);
        if let Some(rule) = counted.rule {
            object.strings("means", rule.meaning_words());
            object.optional("service", rules.service_of(rule));
            object.string("rule", origin_of(rule));
            object.number("line", rule.line() as u64);
        }
        object.finish();
        line.push(b'\n');
        out.write(&line)?;
    }
    Ok(())
}

fn cells_of(counted: &EventCount<'_>, rules: &Rules) -> [String; 5] {
    let event = counted.event.clone();
    let records = grouped(counted.count);
    let Some(rule) = counted.rule else {
        return [event, records, "-".to_owned(), "-".to_owned(), "no rule".to_owned()];
    };
    let means = rule.meaning_words().join(", ");
    let service = rules.service_of(rule).unwrap_or("-").to_owned();
    [event, records, means, service, format!("{}, line {}", origin_of(rule), rule.line())]
}

fn print_table(events: &[EventCount<'_>], rules: &Rules, out: &mut Output) -> Result<()> {
    let mut rows = vec![["EVENT", "RECORDS", "MEANS", "SERVICE", "RULE"].map(str::to_owned)];
    for counted in events {
        rows.push(cells_of(counted, rules));
    }
    let width = |column: usize| {
        let longest = rows.iter().map(|row| row[column].len()).max();
        longest.unwrap_or(0).min(MAX_WIDTH)
    };
    let [event_width, records_width, means_width, service_width] = [0, 1, 2, 3].map(width);
    for (index, [event, records, means, service, rule]) in rows.iter().enumerate() {
        let mut line = format!(
            "{event:event_width$}  {records:>records_width$}  {means:means_width$}  \
             {service:service_width$}  {rule}"
        );
        if index == 0 {
            line = out.palette.paint(Colour::Bold, line);
        }
        out.line(line)?;
    }
    Ok(())
}
