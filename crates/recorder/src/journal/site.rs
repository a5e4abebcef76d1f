//! Where a run is and what it writes to, so that the next can tell what has changed.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::claims::Fingerprint;
use crate::settings::Settings;
use crate::stored_path::{StoredPath, rebase};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Site {
    #[serde(with = "crate::stored_path")]
    pub data_dir: PathBuf,
    /// Of the data folder. It stays when the folder is moved, and differs in a copy.
    pub fingerprint: Fingerprint,
    pub config_file: Option<StoredPath>,
    /// Of the streams that the configuration does not name.
    pub edr_folder: StoredPath,
    pub stream_folders: BTreeMap<String, StoredPath>,
    pub trace_folder: StoredPath,
}

impl Site {
    pub(super) fn new(settings: &Settings, fingerprint: Fingerprint) -> Self {
        let mut stream_folders = BTreeMap::new();
        for (name, stream) in &settings.streams {
            stream_folders.insert(name.clone(), StoredPath(stream.directory.clone()));
        }
        Self {
            data_dir: settings.data_dir.clone(),
            fingerprint,
            config_file: settings.config_file.clone().map(StoredPath),
            edr_folder: StoredPath(settings.edr.directory.clone()),
            stream_folders,
            trace_folder: StoredPath(settings.trace.directory.clone()),
        }
    }

    pub fn folder_of(&self, stream: &str) -> &Path {
        &self.stream_folders.get(stream).unwrap_or(&self.edr_folder).0
    }

    pub(super) fn output_folders(&self) -> Vec<&PathBuf> {
        let mut folders = vec![&self.edr_folder.0, &self.trace_folder.0];
        folders.extend(self.stream_folders.values().map(|folder| &folder.0));
        folders
    }

    pub(super) fn rebase_folders(&mut self, from: &Path, to: &Path) {
        rebase(&mut self.edr_folder.0, from, to);
        rebase(&mut self.trace_folder.0, from, to);
        for folder in self.stream_folders.values_mut() {
            rebase(&mut folder.0, from, to);
        }
    }
}
