//! The flags that make a question. They come from the list of filters in `callbook_query`.

use std::marker::PhantomData;
use std::sync::Arc;

use callbook_calls::Rules;
use callbook_format::Fault;
use callbook_query::Question;
use callbook_query::filters::{self, Context, Filter, Form};
use callbook_query::zone::Zone;
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches};

use crate::platform;

/// The ids of the flags that the meaning of a filter's value depends on.
pub const ZONE_FLAG: &str = "zone";
pub const RULES_FLAG: &str = "rules";

/// A question, from the flags that the choice `C` offers.
///
/// In a command it must stand before `Files`. clap takes each value out of its matches as it fills
/// a field, so the zone and the rules would otherwise be gone.
pub struct QuestionFlags<C> {
    pub question: Question,
    choice: PhantomData<C>,
}

/// Which filters a command has as flags.
pub trait Choice {
    fn flag(filter: &'static Filter) -> Option<Arg>;
}

/// The filters of records.
pub struct OfRecords;
/// Those, and the filters of whole calls.
pub struct OfCalls;
/// The same, but a filter of whole calls needs `--calls`.
pub struct OfExport;
/// The filters of calls, where a range takes those that started in it.
pub struct OfReport;
/// Only `--since` and `--until`.
pub struct OfPeriod;

impl Choice for OfRecords {
    fn flag(filter: &'static Filter) -> Option<Arg> {
        if filter.is_for_calls() {
            return None;
        }
        Some(flag_of(filter).help_heading("Filters (all must hold)"))
    }
}

impl Choice for OfCalls {
    fn flag(filter: &'static Filter) -> Option<Arg> {
        if filter.is_for_calls() {
            Some(flag_of(filter).help_heading("Filters of whole calls"))
        } else {
            OfRecords::flag(filter)
        }
    }
}

impl Choice for OfExport {
    fn flag(filter: &'static Filter) -> Option<Arg> {
        if !filter.is_for_calls() {
            return OfRecords::flag(filter);
        }
        Some(
            flag_of(filter).requires("calls").help_heading("Filters of whole calls (with --calls)"),
        )
    }
}

impl Choice for OfReport {
    fn flag(filter: &'static Filter) -> Option<Arg> {
        if filter.name == filters::WINDOW.name {
            return Some(flag_of(filter).value_parser(["started"]).hide(true));
        }
        OfCalls::flag(filter)
    }
}

impl Choice for OfPeriod {
    fn flag(filter: &'static Filter) -> Option<Arg> {
        let is_time = filter.name == filters::SINCE.name || filter.name == filters::UNTIL.name;
        if is_time { Some(flag_of(filter)) } else { None }
    }
}

fn flag_of(filter: &'static Filter) -> Arg {
    let flag =
        Arg::new(filter.name).long(filter.name).value_name(filter.value_name).help(filter.help);
    match filter.form {
        Form::Once | Form::BareWord => flag.action(ArgAction::Set),
        Form::Repeated => flag.action(ArgAction::Append),
        Form::List => flag.action(ArgAction::Append).value_delimiter(','),
        Form::FreeText => flag.action(ArgAction::Append).allow_hyphen_values(true),
    }
}

/// A value can be read only once the zone and the rules are known. So that its error reads as that
/// of any other flag, clap is given the flag again, with a parser that refuses it.
fn invalid_value(filter: &'static Filter, value: &str, fault: Fault) -> clap::Error {
    let refuse = move |_: &str| Err::<String, Fault>(fault.clone());
    let command = Command::new("callbook").arg(flag_of(filter).value_parser(refuse));
    let typed = format!("--{}={value}", filter.name);
    command.try_get_matches_from(["callbook", &typed]).expect_err("the parser refuses every value")
}

impl<C: Choice> Args for QuestionFlags<C> {
    fn augment_args(command: Command) -> Command {
        command.args(filters::flags().filter_map(C::flag))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<C: Choice> FromArgMatches for QuestionFlags<C> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut flags = Self { question: Question::default(), choice: PhantomData };
        flags.update_from_arg_matches(matches)?;
        Ok(flags)
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        let zone = matches.get_one::<Zone>(ZONE_FLAG).cloned().unwrap_or_default();
        let rules =
            matches.get_one::<Arc<Rules>>(RULES_FLAG).cloned().unwrap_or_else(Rules::built_in);
        let context = Context { now_ms: platform::now_ms(), zone: &zone, rules: &rules };
        for filter in filters::flags() {
            if C::flag(filter).is_none() {
                continue;
            }
            for value in matches.get_many::<String>(filter.name).unwrap_or_default() {
                if let Err(fault) = (filter.parse)(&mut self.question, value, context) {
                    return Err(invalid_value(filter, value, fault));
                }
            }
        }
        Ok(())
    }
}
