//! The flags that make a question. They come from the list of filters in `callbook_query`.

use std::marker::PhantomData;

use callbook_format::Fault;
use callbook_query::Question;
use callbook_query::filters::{self, Filter, Form};
use clap::error::ErrorKind;
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches};

use crate::platform;

/// A question, from the flags that the choice `C` offers.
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
        if filter.is_for_calls() { Some(flag_of(filter)) } else { OfRecords::flag(filter) }
    }
}

impl Choice for OfExport {
    fn flag(filter: &'static Filter) -> Option<Arg> {
        if !filter.is_for_calls() {
            return OfRecords::flag(filter);
        }
        let help = format!("With --calls, only those of this {}", filter.name);
        Some(flag_of(filter).requires("calls").help(help))
    }
}

impl Choice for OfPeriod {
    fn flag(filter: &'static Filter) -> Option<Arg> {
        let is_time = filter.name == filters::SINCE.name || filter.name == filters::UNTIL.name;
        if is_time { Some(flag_of(filter)) } else { None }
    }
}

fn flag_of(filter: &'static Filter) -> Arg {
    // A value is tried as it is met, so that clap names its flag in the error.
    let check = move |value: &str| -> Result<String, Fault> {
        (filter.parse)(&mut Question::default(), value, platform::now_ms())?;
        Ok(value.to_owned())
    };
    let flag = Arg::new(filter.name)
        .long(filter.name)
        .value_name(filter.value_name)
        .help(filter.help)
        .value_parser(check);
    match filter.form {
        Form::Once | Form::BareWord => flag.action(ArgAction::Set),
        Form::Repeated => flag.action(ArgAction::Append),
        Form::List => flag.action(ArgAction::Append).value_delimiter(','),
        Form::FreeText => flag.action(ArgAction::Append).allow_hyphen_values(true),
    }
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
        let now_ms = platform::now_ms();
        for filter in filters::flags() {
            if C::flag(filter).is_none() {
                continue;
            }
            for value in matches.get_many::<String>(filter.name).unwrap_or_default() {
                let parsed = (filter.parse)(&mut self.question, value, now_ms);
                parsed.map_err(|fault| clap::Error::raw(ErrorKind::ValueValidation, fault))?;
            }
        }
        Ok(())
    }
}
