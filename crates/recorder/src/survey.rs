//! The first look at the output folders, before anything is written.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::sync_channel;
use std::time::{Duration, Instant};

use crate::error::{Error, Result};
use crate::folders::{self, Vacated};
use crate::journal::Journal;
use crate::settings::{OutputFolder, Role};

/// A folder that has not answered by then is left to its output, which stalls.
const PATIENCE: Duration = Duration::from_secs(3);
/// Each lane reads the whole journal. With more folders than this, those of one file system share.
const MAX_SINGLE_LANES: usize = 8;

pub(crate) struct Survey {
    /// Those that answered in time.
    answers: Vec<Answer>,
    pub vacated: Vec<Vacated>,
    edr_folders: Vec<PathBuf>,
}

struct Answer {
    folder: OutputFolder,
    verdict: Result<()>,
    /// The file system that it is on, or will be made on.
    device: Option<u64>,
}

impl Survey {
    pub fn take(journal: &Arc<Journal>) -> Result<Self> {
        let settings = journal.settings();
        let mut answers = look_at_each(journal, settings.output_folders(), look_at)?;
        answers.sort_by_key(|answer| (answer.folder.role != Role::Edr, answer.folder.path.clone()));
        let mut vacated = Vec::new();
        for looked in look_at_each(journal, folders::vacated_folders(journal), Vacated::look)? {
            match looked {
                Ok(found) => vacated.extend(found),
                Err(error) => tracing::warn!("{error}; going on without that earlier folder"),
            }
        }
        Ok(Self { answers, vacated, edr_folders: settings.edr_dirs() })
    }

    /// A folder that is someone else's. A command is also refused one that is out of reach, since
    /// it would take its input and then not be there to write it out.
    pub fn refusal(&self, is_daemon: bool) -> Option<Error> {
        for answer in &self.answers {
            if let Err(error @ Error::Folder { problem, .. }) = &answer.verdict
                && (problem.is_taken() || !is_daemon)
            {
                return Some(error.clone());
            }
        }
        None
    }

    /// The EDR folders of each lane.
    pub fn lanes(&self) -> Vec<Vec<PathBuf>> {
        let must_share = self.edr_folders.len() > MAX_SINGLE_LANES;
        let mut lanes = Vec::new();
        let mut by_device: BTreeMap<u64, Vec<PathBuf>> = BTreeMap::new();
        for path in &self.edr_folders {
            let answer = self.answers.iter().find(|answer| answer.folder.path == *path);
            match answer.and_then(|answer| answer.device) {
                Some(device) if must_share => {
                    by_device.entry(device).or_default().push(path.clone())
                }
                _ => lanes.push(vec![path.clone()]),
            }
        }
        lanes.extend(by_device.into_values());
        lanes
    }
}

/// Each folder is looked at by a thread of its own, since its file system may hang. Returns the
/// answers that came in time.
fn look_at_each<T: Send + 'static>(
    journal: &Arc<Journal>,
    folders: Vec<OutputFolder>,
    look: fn(&Journal, OutputFolder) -> T,
) -> Result<Vec<T>> {
    let (answer, answered) = sync_channel(folders.len());
    for folder in folders {
        let journal = Arc::clone(journal);
        let answer = answer.clone();
        let spawned = std::thread::Builder::new().name("survey".to_owned()).spawn(move || {
            // The start may have gone on without us.
            answer.send(look(&journal, folder)).ok();
        });
        spawned.map_err(|cause| Error::Stalled(format!("cannot start a thread: {cause}")))?;
    }
    drop(answer);
    let deadline = Instant::now() + PATIENCE;
    let mut answers = Vec::new();
    while let Ok(answer) = answered.recv_timeout(deadline.saturating_duration_since(Instant::now()))
    {
        answers.push(answer);
    }
    Ok(answers)
}

fn look_at(journal: &Journal, folder: OutputFolder) -> Answer {
    let verdict = folders::inspect(journal, &folder);
    let mut device = None;
    // One that is not mounted would pass for being on the file system above it.
    if verdict.is_ok() {
        let nearest = folder.path.ancestors().find_map(|path| journal.store.stat(path).ok()?);
        device = nearest.map(|stat| stat.id.device);
    }
    Answer { folder, verdict, device }
}
