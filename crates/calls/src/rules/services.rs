//! The services that the rules name, in the order in which they claim a call.

use super::document::{BadRule, Word};
use super::file::File;
use super::rule::ServiceId;

/// Names shorter than this differ by one letter on purpose, as `sms` and `mms` do.
const MIN_MISTYPED_CHARS: usize = 4;

#[derive(Debug, Default)]
pub(super) struct Services {
    names: Vec<String>,
    with_talk: Vec<ServiceId>,
}

impl Services {
    /// A service that only a rule names comes after the listed ones, and before the steps.
    pub fn of(files: &[File]) -> Result<Self, BadRule> {
        let mut listed = Vec::new();
        for file in files {
            for word in file.services.order.iter().chain(&file.services.steps) {
                listed.push(word.text.as_str());
            }
        }
        let mut services = Self::default();
        for word in files.iter().flat_map(|file| &file.services.order) {
            if !is_step(files, word) {
                services.add(word);
            }
        }
        for draft in files.iter().flat_map(|file| &file.rules) {
            if let Some(word) = &draft.service
                && !listed.contains(&word.text.as_str())
            {
                check_is_new(word, &listed)?;
                services.add(word);
            }
        }
        for word in files.iter().flat_map(|file| &file.services.steps) {
            services.add(word);
        }
        for word in files.iter().flat_map(|file| &file.services.talk) {
            let id = services.id_of(word)?;
            services.with_talk.push(id);
        }
        Ok(services)
    }

    fn add(&mut self, word: &Word) {
        if !self.names.contains(&word.text) {
            self.names.push(word.text.clone());
        }
    }

    pub fn id_of(&self, word: &Word) -> Result<ServiceId, BadRule> {
        match self.names.iter().position(|name| *name == word.text) {
            Some(place) => Ok(ServiceId(place)),
            None => Err(word.unknown("service", &self.names())),
        }
    }

    pub fn names(&self) -> Vec<&str> {
        self.names.iter().map(String::as_str).collect()
    }

    pub fn name(&self, id: ServiceId) -> &str {
        &self.names[id.0]
    }

    pub fn has_talk(&self, id: ServiceId) -> bool {
        self.with_talk.contains(&id)
    }
}

/// The first file that lists a service says whether it is a step.
fn is_step(files: &[File], service: &Word) -> bool {
    for file in files {
        if file.services.order.iter().any(|word| word.text == service.text) {
            return false;
        }
        if file.services.steps.iter().any(|word| word.text == service.text) {
            return true;
        }
    }
    false
}

/// A mistyped service would pass for a new one, and its records would be steps in every call.
fn check_is_new(word: &Word, listed: &[&str]) -> Result<(), BadRule> {
    let typed = word.text.to_lowercase();
    for known in listed {
        let is_long = typed.len().max(known.len()) >= MIN_MISTYPED_CHARS;
        let slips = strsim::damerau_levenshtein(&typed, &known.to_lowercase());
        if slips == 0 || (slips == 1 && is_long) {
            return Err(word.fault(format_args!(
                "unknown service `{}`; did you mean `{known}`? \
                 If it is a new one, list it in `order` under `[services]`",
                word.text
            )));
        }
    }
    Ok(())
}
