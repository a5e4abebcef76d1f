//! Reads the EDR application's settings out of an n2svcd.xml, and passes over the rest.

use std::path::Path;

use anyhow::{Result, anyhow, bail};
use roxmltree::{Document, Node, ParsingOptions};

use super::file::{File, Stream};
use crate::terminal;

const SETTINGS: [&str; 5] = [
    "edr_directory",
    "edr_max_file_edrs",
    "edr_max_file_secs",
    "edr_max_flush_edrs",
    "edr_max_flush_secs",
];
const RETRY_INTERVAL: &str = "edr_retry_interval";

struct Xml<'a> {
    path: &'a Path,
    /// Blank lines that came before the XML declaration, where a parser allows none.
    lines_before: usize,
}

pub fn parse(text: &str, path: &Path) -> Result<File> {
    let xml = Xml {
        path,
        lines_before: text[..text.len() - text.trim_start().len()].matches('\n').count(),
    };
    let document = Document::parse_with_options(
        text.trim_start(),
        ParsingOptions { allow_dtd: true, ..ParsingOptions::default() },
    )
    .map_err(|error| {
        anyhow!(
            "{}:{}: this is not well-formed XML: {error}",
            path.display(),
            error.pos().row as usize + xml.lines_before
        )
    })?;
    let is_edr_app = |node: &Node<'_, '_>| {
        node.attribute("module")
            .is_some_and(|module| module.trim().rsplit("::").next() == Some("EdrApp"))
    };
    let mut file = File::default();
    let applications: Vec<_> =
        elements(document.root(), "application").filter(is_edr_app).collect();
    for (index, &application) in applications.iter().enumerate() {
        let defaults = xml.parameters(application)?;
        for node in elements(application, "stream") {
            let Some(key) = node.attribute("key").map(str::trim) else {
                bail!("{}: a <stream> needs a `key`", xml.place(node))
            };
            let mut stream = defaults.clone();
            for attribute in node.attributes().filter(|attribute| attribute.name() != "key") {
                xml.set(&mut stream, node, attribute.name(), attribute.value(), "")?;
            }
            if file
                .edr
                .streams
                .insert(key.to_owned(), stream.clone())
                .is_some_and(|earlier| earlier != stream)
            {
                bail!("{}: the stream {key} is set up twice, differently", xml.place(node));
            }
        }
        if index == 0 {
            file.edr = Stream { streams: std::mem::take(&mut file.edr.streams), ..defaults };
        } else {
            terminal::say(format_args!(
                "{}: warning: a second EdrApp; streams that none names get the first one's defaults",
                xml.place(application)
            ));
        }
    }
    if applications.is_empty() {
        bail!(
            "{}: there is no <application module=\"EdrApp\"> here; if it is in an included file, give that file",
            path.display()
        );
    }
    Ok(file)
}

fn elements<'a, 'input>(
    parent: Node<'a, 'input>,
    name: &'static str,
) -> impl Iterator<Item = Node<'a, 'input>> {
    parent.descendants().filter(move |node| node.tag_name().name() == name)
}

impl Xml<'_> {
    fn place(&self, node: Node<'_, '_>) -> String {
        format!(
            "{}:{}",
            self.path.display(),
            node.document().text_pos_at(node.range().start).row as usize + self.lines_before
        )
    }

    fn parameters(&self, application: Node<'_, '_>) -> Result<Stream> {
        let mut defaults = Stream::default();
        for node in elements(application, "parameter") {
            let Some((name, value)) =
                node.attribute("name").zip(node.attribute("value").or(node.text()))
            else {
                bail!("{}: a <parameter> needs a `name` and a `value`", self.place(node));
            };
            self.set(&mut defaults, node, name.trim(), value, "default_")?;
        }
        Ok(defaults)
    }

    fn set(
        &self,
        stream: &mut Stream,
        node: Node<'_, '_>,
        name: &str,
        value: &str,
        prefix: &str,
    ) -> Result<()> {
        let number = match name
            .strip_prefix(prefix)
            .and_then(|name| SETTINGS.iter().position(|setting| *setting == name))
        {
            _ if name == RETRY_INTERVAL => &mut stream.retry_interval_secs,
            Some(0) => {
                stream.directory = Some(value.trim().into());
                return Ok(());
            }
            Some(1) => &mut stream.max_file_edrs,
            Some(2) => &mut stream.max_file_secs,
            Some(3) => &mut stream.max_flush_edrs,
            Some(_) => &mut stream.max_flush_secs,
            // The file is n2svcd's too, so it may hold settings that only n2svcd knows.
            None => {
                let known: Vec<String> = SETTINGS
                    .iter()
                    .map(|setting| format!("{prefix}{setting}"))
                    .chain([RETRY_INTERVAL.to_owned()])
                    .collect();
                let near = callbook_query::nearest(name, known.iter().map(String::as_str))
                    .map_or(String::new(), |near| format!("; did you mean {near}?"));
                terminal::say(format_args!(
                    "{}: warning: {name} means nothing to Callbook{near}",
                    self.place(node)
                ));
                return Ok(());
            }
        };
        *number = Some(value.trim().parse().map_err(|_| {
            anyhow!("{}: {name}: expected a whole number, found `{value}`", self.place(node))
        })?);
        Ok(())
    }
}
