//! Refuses a configuration in which some records would reach no output.

use anyhow::{Result, bail};
use callbook_recorder::{Contents, Kinds, Settings};

/// The kinds of record that an output can choose among.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Edr,
    Error,
    Trace,
    Application,
}

impl Kind {
    const ALL: [Self; 4] = [Self::Edr, Self::Error, Self::Trace, Self::Application];

    fn contents(self) -> Contents {
        if self == Self::Edr { Contents::EDRS } else { Contents::TRACES }
    }

    fn as_kinds(self) -> Kinds {
        match self {
            Self::Edr => Kinds::EDRS,
            Self::Error => Kinds::ERROR_LOGS,
            Self::Trace => Kinds::TRACE_LOGS,
            Self::Application => Kinds::APPLICATION_LOGS,
        }
    }

    /// The table that turns its files off.
    fn table(self) -> &'static str {
        if self == Self::Edr { "edr" } else { "trace" }
    }

    /// As `kafka.publish` has it.
    fn name(self) -> &'static str {
        match self {
            Self::Edr => "edr",
            Self::Error => "error",
            Self::Trace => "trace",
            Self::Application => "application",
        }
    }

    fn in_words(self) -> &'static str {
        match self {
            Self::Edr => "EDRs",
            Self::Error => "traces of the error logs",
            Self::Trace => "traces of level TRACE",
            Self::Application => "traces of application logs",
        }
    }
}

/// As the recorder takes them.
pub fn kinds_of(published: &[Kind]) -> Kinds {
    let mut kinds = Kinds::default();
    for kind in published {
        kinds = kinds.and(kind.as_kinds());
    }
    kinds
}

/// An output that takes all EDRs or all traces counts by being among the recorder's. `published`
/// is what goes to Kafka, which leaves out whatever was collected from there.
pub fn check(recorder: &Settings, published: &[Kind]) -> Result<()> {
    for kind in Kind::ALL {
        if recorder.has_output_for(kind.contents()) {
            continue;
        }
        let table = kind.table();
        if !published.contains(&kind) {
            bail!(
                "{} would reach no output, since {table}.enabled is false; set forward.to or \
                 postgres.url, or publish `{}` to Kafka",
                kind.in_words(),
                kind.name()
            );
        }
        if recorder.collects {
            bail!(
                "{} that are collected from Kafka would reach no output, since {table}.enabled is \
                 false and they are not published again; set forward.to, or leave out kafka.collect",
                kind.in_words()
            );
        }
    }
    Ok(())
}
