//! The members of a trace that a filter or `--by` can name, as it names an EDR's fields.

use std::borrow::Cow;

use callbook_format::trace::Trace;

/// Their names, in the order of an export's columns.
pub const TRACE_FIELDS: [&str; 11] = [
    "call_index",
    "level",
    "component",
    "thread",
    "thread_id",
    "trace_id",
    "text",
    "account_id",
    "application_id",
    "source",
    "source_name",
];

/// The value of one of [`TRACE_FIELDS`], if the trace has it.
pub fn trace_field<'a>(trace: &'a Trace<'_>, name: &str) -> Option<Cow<'a, str>> {
    let text = match name {
        "call_index" => trace.call_index.as_deref()?,
        "level" => trace.level.as_str(),
        "component" => trace.component.as_deref()?,
        "thread" => {
            let (name, _) = trace.thread_parts()?;
            name
        }
        "thread_id" => {
            let (_, id) = trace.thread_parts()?;
            return Some(Cow::Owned(id?.to_string()));
        }
        "trace_id" => return Some(Cow::Owned(trace.trace_id?.to_string())),
        "text" => &trace.text,
        "account_id" => trace.account_id.as_deref()?,
        "application_id" => trace.application_id.as_deref()?,
        "source" => trace.source.as_deref()?,
        "source_name" => trace.source_name.as_deref()?,
        _ => return None,
    };
    Some(Cow::Borrowed(text))
}
