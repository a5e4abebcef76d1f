//! Which calls a report counts. This is the one place where reports get their calls.

use std::collections::BTreeMap;

use callbook_calls::measures::MAIN_SERVICE;
use callbook_calls::{Call, Grouping, Subject};

use crate::calls;
use crate::error::Result;
use crate::question::{Question, Window};
use crate::render::{count, grouped};
use crate::scope::Scope;

/// Takes calls in the order in which they started.
pub(super) trait Counter {
    fn add(&mut self, call: &Call) -> Result<()>;
}

/// The calls that were not counted, because they were mixed with voice.
#[derive(Debug, Clone, Default)]
pub struct LeftOut {
    /// By their service, if they have one.
    pub by_service: BTreeMap<Option<String>, u64>,
}

impl LeftOut {
    /// Whether every call was counted.
    pub fn is_empty(&self) -> bool {
        self.by_service.is_empty()
    }

    /// What to tell whoever asked, if any call was left out.
    pub fn note(&self) -> Option<String> {
        if self.is_empty() {
            return None;
        }
        let mut parts = Vec::new();
        for (service, &calls) in &self.by_service {
            let service = service.as_deref().unwrap_or("of no service");
            parts.push(format!("{} {service}", grouped(calls)));
        }
        Some(format!(
            "only {MAIN_SERVICE} is counted, which leaves out {} ({}); \
             ask for others with --service or --by service",
            count(self.by_service.values().sum(), "call"),
            parts.join(", ")
        ))
    }
}

/// Gives a counter each call that the question wants and that started in its range.
///
/// Unless services were asked for, calls of other services count only if none is voice. That is
/// not known until one comes, so the counting then starts again with a new counter.
pub(super) fn count_calls<C: Counter>(
    scope: &Scope,
    question: &Question,
    by: Option<&Grouping>,
    new_counter: impl Fn() -> C,
) -> Result<(C, LeftOut)> {
    let mut question = question.clone();
    question.window = Window::Started;
    if let Some(by) = by {
        question.prepare_for(by);
    }
    let is_by_service = by.is_some_and(|by| by.subject == Subject::Service);
    let prefers_voice = question.services.is_empty() && !is_by_service;

    let mut counter = new_counter();
    let mut others = LeftOut::default();
    let mut has_voice = false;
    calls::visit(scope, &question, |call| {
        if !prefers_voice {
            return counter.add(call);
        }
        if call.service.as_deref() != Some(MAIN_SERVICE) {
            *others.by_service.entry(call.service.clone()).or_default() += 1;
            return if has_voice { Ok(()) } else { counter.add(call) };
        }
        if !has_voice {
            has_voice = true;
            counter = new_counter();
        }
        counter.add(call)
    })?;
    Ok((counter, if has_voice { others } else { LeftOut::default() }))
}
