//! Reads the EDR application's settings out of an n2svcd.xml, and passes over the rest.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Result, bail};
use roxmltree::{Document, Node, ParsingOptions};

use super::file::{File, Stream};
use crate::terminal;

/// What n2svcd lets one set for a stream.
#[derive(Clone, Copy)]
enum Setting {
    Directory,
    MaxFileEdrs,
    MaxFileSecs,
    MaxFlushEdrs,
    MaxFlushSecs,
    RetryInterval,
}

/// Where a setting is written, which decides its name.
#[derive(Clone, Copy)]
enum Scope {
    /// In a `<parameter>`, as the default of every stream.
    Application,
    /// As an attribute of one `<stream>`.
    Stream,
}

impl Setting {
    const ALL: [Self; 6] = [
        Self::Directory,
        Self::MaxFileEdrs,
        Self::MaxFileSecs,
        Self::MaxFlushEdrs,
        Self::MaxFlushSecs,
        Self::RetryInterval,
    ];

    fn find(name: &str, scope: Scope) -> Option<Self> {
        Self::ALL.into_iter().find(|setting| setting.name(scope) == name)
    }

    fn name(self, scope: Scope) -> String {
        let prefix = match scope {
            Scope::Application => "default_",
            Scope::Stream => "",
        };
        match self {
            Self::Directory => format!("{prefix}edr_directory"),
            Self::MaxFileEdrs => format!("{prefix}edr_max_file_edrs"),
            Self::MaxFileSecs => format!("{prefix}edr_max_file_secs"),
            Self::MaxFlushEdrs => format!("{prefix}edr_max_flush_edrs"),
            Self::MaxFlushSecs => format!("{prefix}edr_max_flush_secs"),
            Self::RetryInterval => "edr_retry_interval".to_owned(),
        }
    }
}

pub fn parse(text: &str, path: &Path) -> Result<File> {
    let trimmed = text.trim_start();
    let leading_space = &text[..text.len() - trimmed.len()];
    let xml = Xml { path, lines_before: leading_space.matches('\n').count() };
    let document = xml.document(trimmed)?;

    let applications: Vec<_> =
        elements(document.root(), "application").filter(is_edr_app).collect();
    if applications.is_empty() {
        bail!(
            "{}: there is no <application module=\"EdrApp\"> here; if it is in an included file, give that file",
            path.display()
        );
    }
    let mut file = File::default();
    let mut streams = BTreeMap::new();
    for (index, &application) in applications.iter().enumerate() {
        let defaults = xml.parameters(application)?;
        xml.add_streams(application, &defaults, &mut streams)?;
        if index == 0 {
            file.edr = defaults;
        } else {
            terminal::say(format_args!(
                "{}: warning: a second EdrApp; streams that none names get the first one's defaults",
                xml.place(application)
            ));
        }
    }
    file.edr.streams = streams;
    Ok(file)
}

/// The module may be named in full, as in `Some::Package::EdrApp`.
fn is_edr_app(application: &Node<'_, '_>) -> bool {
    let Some(module) = application.attribute("module") else { return false };
    module.trim().rsplit("::").next() == Some("EdrApp")
}

fn elements<'a, 'input>(
    parent: Node<'a, 'input>,
    name: &'static str,
) -> impl Iterator<Item = Node<'a, 'input>> {
    parent.descendants().filter(move |node| node.tag_name().name() == name)
}

/// The file that is being read, so that each message can name its line.
struct Xml<'a> {
    path: &'a Path,
    /// Blank lines that came before the XML declaration, where a parser allows none.
    lines_before: usize,
}

impl Xml<'_> {
    fn document<'text>(&self, text: &'text str) -> Result<Document<'text>> {
        let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
        match Document::parse_with_options(text, options) {
            Ok(document) => Ok(document),
            Err(error) => {
                let place = self.place_of_row(error.pos().row);
                bail!("{place}: this is not well-formed XML: {error}")
            }
        }
    }

    fn place(&self, node: Node<'_, '_>) -> String {
        let position = node.document().text_pos_at(node.range().start);
        self.place_of_row(position.row)
    }

    fn place_of_row(&self, row: u32) -> String {
        format!("{}:{}", self.path.display(), row as usize + self.lines_before)
    }

    fn parameters(&self, application: Node<'_, '_>) -> Result<Stream> {
        let mut defaults = Stream::default();
        for node in elements(application, "parameter") {
            let name = node.attribute("name");
            let value = node.attribute("value").or(node.text());
            let (Some(name), Some(value)) = (name, value) else {
                bail!("{}: a <parameter> needs a `name` and a `value`", self.place(node));
            };
            self.set(&mut defaults, node, Scope::Application, name.trim(), value)?;
        }
        Ok(defaults)
    }

    fn add_streams(
        &self,
        application: Node<'_, '_>,
        defaults: &Stream,
        streams: &mut BTreeMap<String, Stream>,
    ) -> Result<()> {
        for node in elements(application, "stream") {
            let Some(key) = node.attribute("key") else {
                bail!("{}: a <stream> needs a `key`", self.place(node));
            };
            let key = key.trim();
            let mut stream = defaults.clone();
            for attribute in node.attributes() {
                if attribute.name() != "key" {
                    self.set(
                        &mut stream,
                        node,
                        Scope::Stream,
                        attribute.name(),
                        attribute.value(),
                    )?;
                }
            }
            if let Some(earlier) = streams.get(key)
                && *earlier != stream
            {
                bail!("{}: the stream {key} is set up twice, differently", self.place(node));
            }
            streams.insert(key.to_owned(), stream);
        }
        Ok(())
    }

    fn set(
        &self,
        stream: &mut Stream,
        node: Node<'_, '_>,
        scope: Scope,
        name: &str,
        value: &str,
    ) -> Result<()> {
        let Some(setting) = Setting::find(name, scope) else {
            // The file is n2svcd's too, so it may hold settings that only n2svcd knows.
            self.warn_of_unknown(node, scope, name);
            return Ok(());
        };
        let number = || self.whole_number(node, name, value);
        match setting {
            Setting::Directory => stream.directory = Some(value.trim().into()),
            Setting::MaxFileEdrs => stream.max_file_edrs = Some(number()?),
            Setting::MaxFileSecs => stream.max_file_secs = Some(number()?),
            Setting::MaxFlushEdrs => stream.max_flush_edrs = Some(number()?),
            Setting::MaxFlushSecs => stream.max_flush_secs = Some(number()?),
            Setting::RetryInterval => stream.retry_interval_secs = Some(number()?),
        }
        Ok(())
    }

    fn whole_number(&self, node: Node<'_, '_>, name: &str, value: &str) -> Result<u64> {
        match value.trim().parse() {
            Ok(number) => Ok(number),
            Err(_) => {
                bail!("{}: {name}: expected a whole number, found `{value}`", self.place(node))
            }
        }
    }

    fn warn_of_unknown(&self, node: Node<'_, '_>, scope: Scope, name: &str) {
        let known = Setting::ALL.map(|setting| setting.name(scope));
        let mut warning = format!("{name} means nothing to Callbook");
        if let Some(near) = callbook_query::nearest(name, known.iter().map(String::as_str)) {
            warning += &format!("; did you mean {near}?");
        }
        terminal::say(format_args!("{}: warning: {warning}", self.place(node)));
    }
}
