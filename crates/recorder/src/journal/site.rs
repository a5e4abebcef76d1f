//! Where the last run was and what it wrote to, so that the next can tell what has changed.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::claims::Fingerprint;
use crate::settings::OutputFolder;
use crate::stored_path::StoredPath;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Site {
    #[serde(with = "crate::stored_path")]
    pub data_dir: PathBuf,
    /// Of the data folder. It stays when the folder is moved, and differs in a copy.
    pub fingerprint: Fingerprint,
    pub config_file: Option<StoredPath>,
    pub folders: Vec<OutputFolder>,
}
