//! The configuration: read from TOML or an n2svcd.xml, overridden by flags, and checked as a whole.

mod file;
mod kafka;
mod xml;

use std::path::{Component, Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use callbook_format::names;
use callbook_format::trace::Level;
use callbook_recorder::{Retention, Settings, StreamSettings};

pub use file::{Listen, LocalAccess};
#[cfg(feature = "kafka")]
pub use kafka::KafkaSettings;

use crate::cli::write::Setup;
use crate::platform;
use file::{File, Stream};

pub const DEFAULT_TCP: &str = "127.0.0.1:7460";
const DEFAULT_HTTP: &str = "127.0.0.1:7461";
pub const DEFAULT_DATA_DIR: &str = "callbook-data";
pub const SOCKET_NAME: &str = "callbook.sock";
const MAX_STREAMS: usize = 256;
const DAY_SECS: u64 = 86_400;

pub struct Config {
    pub recorder: Settings,
    pub listen: Listen,
    /// The socket was not asked for, so the daemon can do without it.
    pub socket_is_default: bool,
    pub group_access: bool,
    #[cfg(feature = "kafka")]
    pub kafka: Option<KafkaSettings>,
    /// How long `record` waits for Kafka.
    pub kafka_wait: Duration,
    /// The file with every default filled in.
    resolved: File,
}

impl Config {
    pub fn load(setup: &Setup) -> Result<Self> {
        let Some(path) = &setup.config else {
            return Self::resolve(File::default(), &absolute(Path::new("."))?, setup);
        };
        let name = path.display();
        let text = callbook_query::source::read_text(path)
            .with_context(|| format!("cannot read {name}"))?;
        let file = if text.trim_start().starts_with('<') {
            xml::parse(&text, path)
        } else {
            file::parse(&text, path)
        }?;
        let folder = absolute(
            path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new(".")),
        )?;
        Self::resolve(file, &folder, setup).with_context(|| name.to_string())
    }

    /// For a command that writes. The others need not be able to read Kafka's keys.
    pub fn load_for_writing(setup: &Setup) -> Result<Self> {
        let config = Self::load(setup)?;
        #[cfg(feature = "kafka")]
        if let (Some(kafka), Some(path)) = (&config.kafka, &setup.config) {
            kafka.check().with_context(|| path.display().to_string())?;
        }
        Ok(config)
    }

    pub fn override_addresses(&mut self, tcp: Option<&String>, http: Option<&String>) {
        if let Some(tcp) = tcp {
            self.listen.tcp = Some(tcp.clone());
        }
        if let Some(http) = http {
            self.listen.http = Some(http.clone());
        }
        self.resolved.listen = self.listen.clone();
    }

    /// Where the EDR and trace files go.
    pub fn record_folders(&self) -> Vec<PathBuf> {
        let mut folders = Vec::from_iter(self.recorder.edr_dirs());
        folders.push(self.recorder.trace.directory.clone());
        folders
    }

    /// As TOML that gives the same configuration, except for its secrets.
    pub fn to_toml(&self) -> Result<String> {
        Ok(toml::to_string(&self.resolved)?)
    }

    fn resolve(mut file: File, folder: &Path, setup: &Setup) -> Result<Self> {
        let data_dir = match &setup.data_dir {
            Some(flag) => absolute(flag)?,
            None => {
                within(folder, file.data_dir.as_deref().unwrap_or(Path::new(DEFAULT_DATA_DIR)))?
            }
        };
        let hostname = setup
            .hostname
            .clone()
            .or(file.hostname.take())
            .unwrap_or_else(callbook_client::delivery::machine_name);
        names::check_host(hostname.as_bytes()).context("hostname")?;
        let mut recorder = Settings::new(&data_dir, &hostname);
        recorder.config_file = setup.config.as_deref().map(absolute).transpose()?;
        recorder.group_access = file.group_access;
        resolve_edr(&mut file, folder, &mut recorder)?;
        resolve_trace(&mut file.trace, folder, &mut recorder)?;
        let journal = recorder.journal_dir();
        for directory in recorder.edr_dirs().iter().chain([&recorder.trace.directory]) {
            ensure!(
                !directory.starts_with(&journal),
                "the directory {} is the journal's own",
                directory.display()
            );
        }
        recorder.max_backlog_bytes = positive(
            &mut file.journal.max_backlog_bytes,
            recorder.max_backlog_bytes,
            "journal.max_backlog_bytes",
        )?;
        recorder.segment_bytes = positive(
            &mut file.journal.segment_bytes,
            recorder.segment_bytes,
            "journal.segment_bytes",
        )?;
        recorder.max_rejected_bytes = positive(
            &mut file.rejected.max_bytes,
            recorder.max_rejected_bytes,
            "rejected.max_bytes",
        )?;

        let socket_is_default = file.listen.socket.is_none();
        resolve_listen(&mut file.listen, folder, &data_dir)?;
        file.data_dir = Some(data_dir);
        file.hostname = Some(hostname);
        let kafka_wait = Duration::from_secs(*file.kafka.wait_secs.get_or_insert(10));
        #[cfg(not(feature = "kafka"))]
        kafka::resolve(&mut file.kafka)?;
        Ok(Self {
            #[cfg(feature = "kafka")]
            kafka: kafka::resolve(&mut file.kafka, folder, &mut recorder)?,
            recorder,
            listen: file.listen.clone(),
            socket_is_default,
            group_access: file.group_access,
            kafka_wait,
            resolved: file,
        })
    }
}

fn absolute(path: &Path) -> Result<PathBuf> {
    std::path::absolute(path).with_context(|| format!("cannot use the path `{}`", path.display()))
}

fn within(folder: &Path, path: &Path) -> Result<PathBuf> {
    let text = path.to_string_lossy();
    ensure!(!text.trim().is_empty(), "a path is empty");
    if text.contains("${") || path.components().next() == Some(Component::Normal("~".as_ref())) {
        bail!("the path `{text}` is taken as it is, with no variables or `~`; write it out");
    }
    absolute(&folder.join(path))
}

/// The setting, which is filled in with its default if the file lacks it.
fn positive(setting: &mut Option<u64>, default: u64, name: &str) -> Result<u64> {
    let value = *setting.get_or_insert(default);
    ensure!(value > 0, "{name} must be at least 1");
    Ok(value)
}

fn seconds(setting: &mut Option<u64>, default: Duration, name: &str) -> Result<Duration> {
    // A century is as good as never, and cannot overflow a clock.
    Ok(Duration::from_secs(positive(setting, default.as_secs(), name)?.min(36_500 * DAY_SECS)))
}

fn retention(
    days: Option<f64>,
    bytes: Option<u64>,
    mut retention: Retention,
    table: &str,
) -> Result<Retention> {
    if let Some(days) = days {
        let age =
            Duration::try_from_secs_f64(days * DAY_SECS as f64).ok().filter(|age| !age.is_zero());
        retention.max_age =
            Some(age.ok_or_else(|| anyhow!("{table}.retain_days must be more than 0"))?);
    }
    ensure!(bytes != Some(0), "{table}.retain_bytes must be at least 1");
    retention.max_bytes = bytes.or(retention.max_bytes);
    Ok(retention)
}

fn resolve_listen(listen: &mut Listen, folder: &Path, data_dir: &Path) -> Result<()> {
    listen.tcp.get_or_insert_with(|| DEFAULT_TCP.to_owned());
    listen.http.get_or_insert_with(|| DEFAULT_HTTP.to_owned());
    listen.socket.get_or_insert_with(|| data_dir.join(SOCKET_NAME));
    let paths =
        [&mut listen.socket, &mut listen.token_file, &mut listen.tls_cert, &mut listen.tls_key];
    for path in paths {
        if let Some(path) = path
            && !file::is_off(&path.to_string_lossy())
        {
            *path = within(folder, path)?;
        }
    }
    ensure!(
        listen.tls_cert.is_some() == listen.tls_key.is_some(),
        "listen: tls_cert and tls_key go together"
    );
    Ok(())
}

fn resolve_edr(file: &mut File, folder: &Path, recorder: &mut Settings) -> Result<()> {
    recorder.edr = resolve_stream(&mut file.edr, recorder.edr.clone(), folder, "edr")?;
    ensure!(file.edr.streams.len() <= MAX_STREAMS, "there are more than {MAX_STREAMS} streams");
    for (name, stream) in &mut file.edr.streams {
        names::check_stream(name.as_bytes()).context("edr.streams")?;
        ensure!(stream.streams.is_empty(), "edr.streams.{name} cannot have streams of its own");
        recorder.streams.insert(
            name.clone(),
            resolve_stream(stream, recorder.edr.clone(), folder, &format!("edr.streams.{name}"))?,
        );
    }
    Ok(())
}

fn resolve_stream(
    stream: &mut Stream,
    mut settings: StreamSettings,
    folder: &Path,
    table: &str,
) -> Result<StreamSettings> {
    let name = |key: &str| format!("{table}.{key}");
    settings.directory = within(folder, stream.directory.as_ref().unwrap_or(&settings.directory))
        .context(name("directory"))?;
    stream.directory = Some(settings.directory.clone());
    settings.max_file_edrs =
        positive(&mut stream.max_file_edrs, settings.max_file_edrs, &name("max_file_edrs"))?;
    settings.max_file_age =
        seconds(&mut stream.max_file_secs, settings.max_file_age, &name("max_file_secs"))?;
    settings.max_file_bytes =
        positive(&mut stream.max_file_bytes, settings.max_file_bytes, &name("max_file_bytes"))?;
    // Zero means "at once" for both of these.
    settings.max_flush_edrs = *stream.max_flush_edrs.get_or_insert(settings.max_flush_edrs);
    settings.max_flush_age =
        Duration::from_secs(*stream.max_flush_secs.get_or_insert(settings.max_flush_age.as_secs()));
    settings.retry_interval = seconds(
        &mut stream.retry_interval_secs,
        settings.retry_interval,
        &name("retry_interval_secs"),
    )?;
    settings.retention =
        retention(stream.retain_days, stream.retain_bytes, settings.retention, table)?;
    Ok(settings)
}

fn resolve_trace(trace: &mut file::Trace, folder: &Path, recorder: &mut Settings) -> Result<()> {
    let settings = &mut recorder.trace;
    settings.directory = within(folder, trace.directory.as_ref().unwrap_or(&settings.directory))
        .context("trace.directory")?;
    trace.directory = Some(settings.directory.clone());
    settings.zone = trace
        .timezone
        .as_deref()
        .map_or_else(|| Ok(platform::machine_zone()), platform::zone)
        .map_err(|cause| anyhow!("trace.timezone: {cause}"))?;
    trace.timezone = trace.timezone.take().or(settings.zone.iana_name().map(str::to_owned));
    settings.date_order = trace
        .date_order
        .get_or_insert_with(|| "ymd".to_owned())
        .parse()
        .context("trace.date_order")?;
    settings.max_file_bytes =
        positive(&mut trace.max_file_bytes, settings.max_file_bytes, "trace.max_file_bytes")?;
    settings.file_count =
        positive(&mut trace.file_count, settings.file_count.into(), "trace.file_count")?
            .try_into()
            .unwrap_or(u32::MAX);
    settings.keep_logs = *trace.keep_logs.get_or_insert(settings.keep_logs);
    settings.call_idle =
        seconds(&mut trace.call_idle_secs, settings.call_idle, "trace.call_idle_secs")?;
    settings.retention =
        retention(trace.retain_days, trace.retain_bytes, settings.retention, "trace")?;
    recorder.levels.default = trace
        .level
        .get_or_insert_with(|| Level::Trace.to_string())
        .parse()
        .context("trace.level")?;
    for (component, level) in &trace.levels {
        recorder
            .levels
            .set(component, level.parse().with_context(|| format!("trace.levels.{component}"))?);
    }
    Ok(())
}
