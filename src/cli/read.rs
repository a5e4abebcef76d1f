//! The flags of the commands that read files.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use callbook_calls::Grouping;
use callbook_format::trace::Level;
use callbook_format::{Fault, names};
use callbook_query::report::Period;
use callbook_query::zone::{self, Zone};
use callbook_query::{Settings, export};
use callbook_source::{Choices, Encoding};
use clap::{Args, ValueEnum};
use jiff::tz::TimeZone;

use super::question::{
    OfCalls, OfExport, OfPeriod, OfRecords, OfReport, QuestionFlags, RULES_FLAG, ZONE_FLAG,
};
use crate::platform;

fn field_name(typed: &str) -> Result<String, Fault> {
    let name = typed.trim();
    names::check_name(name.as_bytes())?;
    Ok(name.to_owned())
}

fn host_name(typed: &str) -> Result<String, Fault> {
    if typed.is_empty() || typed.contains([':', '/', '*', ' ']) {
        let expected = "a host's name alone, such as edr.example, with no port, path or *";
        return Err(Fault::value(expected, typed.as_bytes()));
    }
    Ok(typed.to_owned())
}

/// An environment variable that is set and empty asks for the default.
fn shown_zone(name: &str) -> Result<Zone, String> {
    if name.is_empty() { Ok(Zone::default()) } else { Zone::named(name, platform::machine_zone) }
}

fn rules_in(path: &str) -> Result<Arc<callbook_calls::Rules>, String> {
    if path.is_empty() {
        return Ok(callbook_calls::Rules::built_in());
    }
    crate::config::read_rules(Path::new(path)).map_err(|error| format!("{error:#}"))
}

#[derive(ValueEnum, Clone, Copy, Default, PartialEq, Eq)]
pub enum Format {
    /// For people
    #[default]
    Text,
    /// One JSON object a line
    #[value(alias = "json")]
    Jsonl,
}

#[derive(ValueEnum, Clone, Copy, Default, PartialEq, Eq)]
pub enum SearchFormat {
    /// The lines as they are in the files
    #[default]
    Text,
    /// One JSON record a line
    Jsonl,
    /// Traces only, as the JSON that Blueworx servers of 2018 put on Kafka
    #[value(name = "blueworx-2018")]
    Blueworx2018,
    /// The same, in the shape of 2019
    #[value(name = "blueworx-2019")]
    Blueworx2019,
}

#[derive(ValueEnum, Clone, Copy, PartialEq, Eq)]
pub enum ReportFormat {
    Text,
    #[value(alias = "json")]
    Jsonl,
    Csv,
    Xlsx,
    Parquet,
}

#[derive(ValueEnum, Clone, Copy, Default, PartialEq, Eq)]
pub enum Sort {
    /// As the records stand in the files
    #[default]
    File,
    /// By time, and in file order where that is the same
    Time,
}

#[derive(Args, Clone)]
pub struct IndexPlace {
    /// Where the catalogue is kept [default: the user's cache folder]
    #[arg(long, value_name = "DIR", env = "CALLBOOK_INDEX_DIR")]
    pub index_dir: Option<PathBuf>,
    /// Neither use nor build the catalogue
    #[arg(long)]
    pub no_index: bool,
}

impl IndexPlace {
    pub fn folder(&self) -> Option<PathBuf> {
        if self.no_index {
            return None;
        }
        if let Some(folder) = &self.index_dir {
            return Some(folder.clone());
        }
        Some(platform::cache_dir()?.join("callbook"))
    }
}

/// The flags about how files were saved, which `record` and `send` have too.
#[derive(Args, Clone)]
pub struct FileChoices {
    /// Also read a file whose records are all in another
    #[arg(long)]
    pub keep_copies: bool,
    #[command(flatten)]
    pub encoding: EncodingChoice,
}

#[derive(Args, Clone)]
pub struct EncodingChoice {
    /// The code page of text that is not UTF-8, such as windows-1251, cp932, cp936 or cp949
    #[arg(long, value_name = "NAME")]
    pub encoding: Option<Encoding>,
}

impl FileChoices {
    pub fn choices(&self) -> Choices {
        Choices { keep_copies: self.keep_copies, encoding: self.encoding.encoding }
    }
}

/// What to read, and how.
#[derive(Args, Clone)]
pub struct Files {
    /// Files, folders or archives; `-` is standard input
    #[arg(value_name = "PATH", required = true)]
    pub paths: Vec<PathBuf>,
    /// The zone of the times in trace files [default: the machine's]
    #[arg(long, value_name = "ZONE", value_parser = zone::parse, allow_hyphen_values = true)]
    pub tz: Option<TimeZone>,
    /// The EDR field that holds the call index of a call's traces [default: as the rules say]
    #[arg(long, value_name = "FIELD", value_parser = field_name)]
    pub link_field: Option<String>,
    /// The zone of the times that you type and read; `local` is the machine's. JSON and exports stay in UTC [default: UTC]
    #[arg(id = ZONE_FLAG, long = ZONE_FLAG, value_name = "ZONE", env = "CALLBOOK_ZONE", value_parser = shown_zone, allow_hyphen_values = true)]
    pub shown_zone: Option<Zone>,
    /// Your own rules for what records mean, which come before the built-in ones
    #[arg(id = RULES_FLAG, long = RULES_FLAG, value_name = "FILE", env = crate::config::RULES_VARIABLE, value_parser = rules_in)]
    pub rules: Option<Arc<callbook_calls::Rules>>,
    #[command(flatten)]
    pub saving: FileChoices,
    #[command(flatten)]
    pub index: IndexPlace,
}

impl Files {
    pub fn settings(&self) -> Settings {
        Settings {
            zone: self.tz.clone().unwrap_or_else(platform::machine_zone),
            index_dir: self.index.folder(),
            link_field: self.link_field.clone(),
            shown_zone: self.shown_zone.clone().unwrap_or_default(),
            rules: self.rules.clone().unwrap_or_else(callbook_calls::Rules::built_in),
            choices: self.saving.choices(),
            ..Settings::default()
        }
    }
}

#[derive(Args)]
pub struct Verify {
    /// Also find altered, missing and extra files by this manifest, or folder of manifests
    #[arg(long, value_name = "FILE")]
    pub manifest: Vec<PathBuf>,
    /// How to print the faults
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
    #[command(flatten)]
    pub files: Files,
}

#[derive(Args)]
pub struct Repair {
    /// The damaged file, which is never changed
    pub file: PathBuf,
    /// The well-formed file. What cannot be salvaged goes to OUT.rejected
    #[arg(short, long, value_name = "OUT")]
    pub output: PathBuf,
    #[command(flatten)]
    pub encoding: EncodingChoice,
}

#[derive(Args)]
pub struct Search {
    /// How to print the records
    #[arg(long, value_enum, default_value_t)]
    pub format: SearchFormat,
    /// Their order
    #[arg(long, value_enum, default_value_t)]
    pub sort: Sort,
    /// Print only how many there are
    #[arg(long, conflicts_with = "follow")]
    pub count: bool,
    /// Keep printing records as they come, across rotation, sealing and new files
    #[arg(short, long, conflicts_with = "sort")]
    pub follow: bool,
    /// Add each record's file and line
    #[arg(long)]
    pub with_source: bool,
    #[command(flatten)]
    pub filters: QuestionFlags<OfRecords>,
    #[command(flatten)]
    pub files: Files,
}

#[derive(Args)]
pub struct Show {
    /// Any of the call's keys, an 8-digit idx, a call index, or a phone number
    pub key: String,
    /// How to print the call
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
    /// Leave out the traces that are less severe than this
    #[arg(long, value_name = "L")]
    pub level: Option<Level>,
    /// Add each record's file and line
    #[arg(long)]
    pub with_source: bool,
    #[command(flatten)]
    pub period: QuestionFlags<OfPeriod>,
    #[command(flatten)]
    pub files: Files,
}

#[derive(Args)]
pub struct Calls {
    #[command(flatten)]
    pub filters: QuestionFlags<OfCalls>,
    /// How to print the calls
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
    #[command(flatten)]
    pub files: Files,
}

#[derive(Args)]
pub struct Report {
    /// A row for each outcome, service, cause, calling or called number, prefix (called:4), or value of a field
    #[arg(long, value_name = "X")]
    pub by: Option<Grouping>,
    /// A row for each period, such as 15m, 1h, 1d, 1w or 1mo, by the clocks of --zone
    #[arg(long, value_name = "PERIOD")]
    pub every: Option<Period>,
    /// How to write the rows [default: text, or by the ending of OUT]
    #[arg(long, value_enum)]
    pub format: Option<ReportFormat>,
    /// The file to write: .csv, .xlsx, .jsonl or .parquet
    #[arg(short, long, value_name = "OUT")]
    pub output: Option<PathBuf>,
    /// In CSV, write every value as it is, even one that a spreadsheet would run
    #[arg(long)]
    pub exact: bool,
    #[command(flatten)]
    pub filters: QuestionFlags<OfReport>,
    #[command(flatten)]
    pub files: Files,
}

#[derive(Args)]
#[command(mut_arg("paths", |paths| paths.required(false)))]
pub struct Rules {
    /// How to list the events
    #[arg(long, value_enum, default_value_t, requires = "paths")]
    pub format: Format,
    #[command(flatten)]
    pub files: Files,
}

#[derive(Args)]
pub struct Stats {
    /// Also count by this field's values
    #[arg(long, value_name = "FIELD", value_parser = field_name)]
    pub by: Vec<String>,
    /// In text, the most values to list of each kind
    #[arg(long, value_name = "N", default_value_t = 40)]
    pub top: usize,
    /// How to print the counts
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
    #[command(flatten)]
    pub filters: QuestionFlags<OfRecords>,
    #[command(flatten)]
    pub files: Files,
}

#[derive(Args)]
pub struct Export {
    /// The file to write: .csv, .xlsx, .jsonl or .parquet, then .gz or .zst to compress it; `-` is standard output. With --calls, also a postgresql:// URL
    #[arg(short, long, value_name = "OUT")]
    pub output: PathBuf,
    /// The schema in PostgreSQL [default: callbook]
    #[arg(long, value_name = "NAME")]
    pub schema: Option<String>,
    /// csv, xlsx, jsonl or parquet [default: by the ending]
    #[arg(long)]
    pub format: Option<export::Format>,
    /// Write a row for each call, in place of one for each record
    #[arg(long)]
    pub calls: bool,
    #[command(flatten)]
    pub filters: QuestionFlags<OfExport>,
    /// Give these fields columns of their own in Parquet
    #[arg(long, value_name = "A,B", value_delimiter = ',', value_parser = field_name, conflicts_with = "calls")]
    pub columns: Vec<String>,
    /// In CSV, write every value as it is, even one that a spreadsheet would run
    #[arg(long)]
    pub exact: bool,
    #[command(flatten)]
    pub files: Files,
}

#[derive(Args)]
pub struct Index {
    #[command(flatten)]
    pub files: Files,
}

#[derive(Args)]
pub struct Ui {
    /// Where to serve the page
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:7462")]
    pub http: String,
    /// Ask for the token in this file
    #[arg(long, value_name = "FILE")]
    pub token_file: Option<PathBuf>,
    /// Serve TLS with this PEM certificate chain
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    pub tls_cert: Option<PathBuf>,
    /// The certificate's PEM key
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    pub tls_key: Option<PathBuf>,
    /// Serve beyond loopback even without a token and TLS
    #[arg(long)]
    pub insecure: bool,
    /// Also answer to this host name, as that of a proxy; repeat for several
    #[arg(long = "allowed-host", alias = "allowed-hosts", value_name = "NAME", value_delimiter = ',', value_parser = host_name)]
    pub allowed_hosts: Vec<String>,
    /// Which users of this machine may read the page, where there is no token
    #[arg(long, value_name = "WHO", value_enum, default_value = "files")]
    pub local_access: crate::config::LocalAccess,
    #[command(flatten)]
    pub files: Files,
}
