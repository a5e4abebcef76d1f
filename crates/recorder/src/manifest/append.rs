//! Adds lines to manifests, durably. Whatever an earlier try left of them is replaced.

use std::path::Path;

use super::{BLOCK_BYTES, line_of, parse_line, path_of};
use crate::disk::{GroupRights, Mode, OpenFile, Store};
use crate::error::Result;
use crate::seal::Seal;

/// Whether the manifest's own name is known to be durable.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum NameIs {
    Durable,
    MaybeNew,
}

/// Some files of one stream, in order.
pub(crate) struct Addition<'a> {
    pub seals: Vec<&'a Seal>,
    pub name: NameIs,
}

impl Addition<'_> {
    fn needs_name(&self) -> bool {
        !self.seals.is_empty() && self.name == NameIs::MaybeNew
    }
}

/// Says for each addition whether it is durable, and what is then known of its manifest's name.
/// They must be of different streams, and share the syncs of the folder.
pub(crate) fn append_all(
    store: &Store,
    folder: &Path,
    mut additions: Vec<Addition<'_>>,
) -> Vec<Result<NameIs>> {
    for addition in &mut additions {
        if let Some(first) = addition.seals.first()
            && !matches!(store.exists(&path_of(folder, &first.stream)), Ok(true))
        {
            addition.name = NameIs::MaybeNew;
        }
    }
    let has_new = additions.iter().any(Addition::needs_name);
    let made = if has_new { store.ensure_folder(folder, GroupRights::Read) } else { Ok(()) };
    let written = store.together(&additions, |addition| {
        if addition.needs_name() {
            made.clone()?;
        }
        append(store, folder, &addition.seals)
    });
    // One may have been moved away since the look above, and made again.
    let has_new = has_new || written.iter().any(|lines| matches!(lines, Ok(Lines::AreItsFirst)));
    let named = if has_new { store.sync_folder(folder) } else { Ok(()) };

    let mut results = Vec::new();
    for (addition, written) in additions.iter().zip(written) {
        results.push(match written {
            Err(error) => Err(error),
            Ok(Lines::FollowOthers) if !addition.needs_name() => Ok(addition.name),
            Ok(lines) => {
                // The failed sync may have dropped its name, whatever a later one says.
                if named.is_err() && lines == Lines::AreItsFirst {
                    store.tidy(&path_of(folder, &addition.seals[0].stream));
                }
                named.clone().map(|()| NameIs::Durable)
            }
        });
    }
    results
}

/// Where the lines that were added stand in their manifest.
#[derive(PartialEq)]
enum Lines {
    AreItsFirst,
    FollowOthers,
}

fn append(store: &Store, folder: &Path, seals: &[&Seal]) -> Result<Lines> {
    let Some(first) = seals.first() else { return Ok(Lines::FollowOthers) };
    let mut lines = Vec::new();
    for seal in seals {
        line_of(seal).write(&mut lines);
    }
    let file = store.open(&path_of(folder, &first.stream), Mode::Update)?;
    let end = cut_earlier_try(&file, first.number)?;
    file.append_whole(&lines, end)?;
    file.sync()?;
    Ok(if end == 0 { Lines::AreItsFirst } else { Lines::FollowOthers })
}

/// Removes the lines from `number` on, and any holes that a power cut put in them. Returns the
/// length that is left.
fn cut_earlier_try(file: &OpenFile, number: u64) -> Result<u64> {
    let length = file.cut_unfinished_line()?;
    let mut end = length;
    while end > 0 {
        let start = file.line_start_before(end - 1)?;
        let text = file.read_range(start, (end - start).min(BLOCK_BYTES))?;
        let is_of_earlier_try = match parse_line(&text, &file.path)? {
            Some(line) => line.number >= number,
            None => text.contains(&0),
        };
        if !is_of_earlier_try {
            break;
        }
        end = start;
    }
    if end < length {
        file.truncate(end)?;
    }
    Ok(end)
}
