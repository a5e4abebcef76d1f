//! The `[kafka]` table.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

#[derive(Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Kafka {
    brokers: Option<String>,
    publish: Option<Vec<String>>,
    /// `"2018"`, which people also write without the quotes.
    json_shape: Option<toml::Value>,
    max_backlog_bytes: Option<u64>,
    when_full: Option<String>,
    pub wait_secs: Option<u64>,
    topics: Topics,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    properties: BTreeMap<String, toml::Value>,
    collect: Option<Collect>,
}

#[derive(Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
struct Topics {
    edr: Option<String>,
    error: Option<String>,
    trace: Option<String>,
    application: Option<String>,
}

#[derive(Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
struct Collect {
    topics: Option<Vec<String>>,
    group: Option<String>,
}

#[cfg(not(feature = "kafka"))]
pub fn resolve(kafka: &mut Kafka) -> anyhow::Result<()> {
    anyhow::ensure!(
        kafka.brokers.is_none(),
        "kafka.brokers is set, but this Callbook was built without its `kafka` feature"
    );
    kafka.properties.clear();
    Ok(())
}

#[cfg(feature = "kafka")]
pub use enabled::{KafkaSettings, published, resolve};

#[cfg(feature = "kafka")]
mod enabled {
    use std::collections::BTreeMap;
    use std::path::Path;

    use anyhow::{Context, Result, bail, ensure};
    use callbook_kafka::Property;
    pub use callbook_kafka::Settings as KafkaSettings;
    use toml::Value;

    use super::{Collect, Kafka};
    use crate::config::outputs::Kind;
    use crate::config::values::{positive, within};

    const KINDS: [&str; 4] = ["edr", "error", "trace", "application"];
    const SECRET_WORDS: [&str; 7] =
        ["password", "secret", "passphrase", "key.pem", "jaas", "token", "oauthbearer.config"];

    /// Also fills in the defaults of `kafka` and replaces each secret, so that it can be printed.
    pub fn resolve(
        kafka: &mut Kafka,
        folder: &Path,
        recorder: &mut callbook_recorder::Settings,
    ) -> Result<Option<KafkaSettings>> {
        let mut settings = KafkaSettings::default();
        let properties = std::mem::take(&mut kafka.properties);
        add_properties(properties, "", folder, &mut settings.properties)?;
        for (name, property) in &settings.properties {
            let shown = if property.is_secret { "(secret)" } else { &property.value };
            kafka.properties.insert(name.clone(), Value::from(shown));
        }

        let all_topics = resolve_topics(kafka, &mut settings)?;
        let shape = kafka.json_shape.as_ref().map_or("2018".to_owned(), plain);
        settings.shape = shape.parse().context("kafka.json_shape")?;
        kafka.json_shape = Some(shape.into());

        let limit = positive(&mut kafka.max_backlog_bytes, 10 << 30, "kafka.max_backlog_bytes")?;
        let has_files = recorder.writes_edr_files && recorder.writes_trace_files;
        let default = if has_files { "skip" } else { "refuse" };
        let refuses = match kafka.when_full.get_or_insert_with(|| default.to_owned()).as_str() {
            "skip" => false,
            "refuse" => true,
            other => bail!("kafka.when_full: expected `skip` or `refuse`, found `{other}`"),
        };
        if !refuses {
            settings.skip_at_bytes = Some(limit);
        }
        if let Some(collect) = &mut kafka.collect {
            settings.collect = Some(resolve_collect(collect, all_topics)?);
            ensure!(kafka.brokers.is_some(), "kafka.collect needs kafka.brokers");
        }

        let Some(brokers) = &kafka.brokers else { return Ok(None) };
        ensure!(
            !brokers.trim().is_empty(),
            "kafka.brokers is empty; leave it out to turn Kafka off"
        );
        ensure!(!brokers.contains('\0'), "kafka.brokers has a NUL character");
        settings.brokers = brokers.clone();

        recorder.collects = settings.collect.is_some();
        if settings.publishes() {
            ensure!(
                refuses || has_files,
                "kafka.when_full: `skip` would lose records, since local files are turned off; \
                 leave it out, or set it to `refuse`"
            );
            recorder.other_outputs.push(callbook_recorder::OutputSettings {
                output: callbook_kafka::OUTPUT,
                max_backlog_bytes: refuses.then_some(limit),
            });
        }
        Ok(Some(settings))
    }

    /// The kinds of record that are published.
    pub fn published(settings: &KafkaSettings) -> Vec<Kind> {
        let topics = &settings.publish;
        let mut kinds = Vec::new();
        for (kind, topic) in [
            (Kind::Edr, &topics.edr),
            (Kind::Error, &topics.error),
            (Kind::Trace, &topics.trace),
            (Kind::Application, &topics.application),
        ] {
            if topic.is_some() {
                kinds.push(kind);
            }
        }
        kinds
    }

    /// Sets where each kind is published, and returns the topics of all kinds.
    fn resolve_topics(kafka: &mut Kafka, settings: &mut KafkaSettings) -> Result<Vec<String>> {
        let edr = resolve_topic(&mut kafka.topics.edr, "callbook.edr")?;
        let error = resolve_topic(&mut kafka.topics.error, "blueworx.error")?;
        let trace = resolve_topic(&mut kafka.topics.trace, "blueworx.trace")?;
        let application = resolve_topic(&mut kafka.topics.application, "blueworx.application")?;

        for kind in kafka.publish.get_or_insert_with(|| KINDS.map(str::to_owned).to_vec()) {
            match kind.as_str() {
                "edr" => settings.publish.edr = Some(edr.clone()),
                "error" => settings.publish.error = Some(error.clone()),
                "trace" => settings.publish.trace = Some(trace.clone()),
                "application" => settings.publish.application = Some(application.clone()),
                _ => bail!("kafka.publish: expected some of {}, found `{kind}`", KINDS.join(", ")),
            }
        }
        settings.application_topic = application.clone();
        Ok(vec![edr, error, trace, application])
    }

    fn resolve_topic(topic: &mut Option<String>, default: &str) -> Result<String> {
        let topic = topic.get_or_insert_with(|| default.to_owned());
        check_topic(topic).context("kafka.topics")?;
        Ok(topic.clone())
    }

    fn resolve_collect(
        collect: &mut Collect,
        default_topics: Vec<String>,
    ) -> Result<callbook_kafka::Collect> {
        let named = collect.topics.get_or_insert(default_topics);
        let group = collect.group.get_or_insert_with(|| "callbook".to_owned()).clone();
        ensure!(
            !named.is_empty() && !group.is_empty(),
            "kafka.collect needs at least one topic, and a group"
        );
        let mut topics = Vec::new();
        for topic in named.iter() {
            let is_pattern = topic.starts_with('^') && !topic.contains('\0');
            if !is_pattern {
                check_topic(topic).context("kafka.collect.topics")?;
            }
            // Two kinds may share a topic, and librdkafka refuses a list that has one twice.
            if !topics.contains(topic) {
                topics.push(topic.clone());
            }
        }
        Ok(callbook_kafka::Collect { topics, group })
    }

    fn check_topic(topic: &str) -> Result<()> {
        let is_valid = (1..=249).contains(&topic.len())
            && topic.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
        ensure!(is_valid, "expected a topic (letters, digits, `.`, `_` and `-`), found `{topic}`");
        Ok(())
    }

    fn plain(value: &Value) -> String {
        value.as_str().map_or_else(|| value.to_string(), str::to_owned)
    }

    /// A dotted name without quotes is a nest of tables to TOML, so the nest is flattened again.
    fn add_properties(
        table: impl IntoIterator<Item = (String, Value)>,
        prefix: &str,
        folder: &Path,
        properties: &mut BTreeMap<String, Property>,
    ) -> Result<()> {
        for (key, value) in table {
            let name = format!("{prefix}{key}");
            let property = match value {
                Value::Table(ref table)
                    if let (1, Some(Value::String(path))) = (table.len(), table.get("file")) =>
                {
                    let path = within(folder, Path::new(path))?;
                    let secret = callbook_source::read_text(&path).with_context(|| {
                        format!("kafka.properties.{name}: cannot read {}", path.display())
                    })?;
                    Property { value: secret.trim_end_matches('\n').to_owned(), is_secret: true }
                }
                Value::Table(table) => {
                    add_properties(table, &format!("{name}."), folder, properties)?;
                    continue;
                }
                Value::Array(_) => {
                    bail!("kafka.properties.{name}: expected one value; join a list with commas")
                }
                Value::String(path)
                    if name.starts_with("ssl.")
                        && name.ends_with(".location")
                        && path != "probe" =>
                {
                    Property {
                        value: within(folder, Path::new(&path))?.to_string_lossy().into_owned(),
                        is_secret: false,
                    }
                }
                value => Property {
                    value: plain(&value),
                    is_secret: SECRET_WORDS.iter().any(|word| name.contains(word)),
                },
            };
            properties.insert(name, property);
        }
        Ok(())
    }
}
