//! From a call's row to its records.

use callbook_calls::Call;

use crate::calls;
use crate::error::Result;
use crate::question::Question;
use crate::scope::Scope;

/// The same call, read again with its records. Its name may be that of other calls too.
pub fn with_records(scope: &Scope, call: &Call) -> Result<Vec<Call>> {
    let question = Question {
        since_ms: Some(call.start_ms),
        until_ms: Some(call.end_ms + 1),
        ..Question::default()
    };
    let mut found = calls::find(scope, &call.id, &question)?;
    found.retain(|other| other.id == call.id && other.start_ms == call.start_ms);
    Ok(found)
}
