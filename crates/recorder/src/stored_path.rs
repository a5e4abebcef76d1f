//! Stores a path as its bytes, since it need not be UTF-8. For `#[serde(with)]`.

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub(crate) fn serialize<S: Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
    path.as_os_str().as_bytes().serialize(serializer)
}

pub(crate) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<PathBuf, D::Error> {
    let bytes = Vec::<u8>::deserialize(deserializer)?;
    Ok(OsString::from_vec(bytes).into())
}

/// A path that is stored in this way, for use inside a list or an option.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct StoredPath(#[serde(with = "self")] pub PathBuf);

/// Moves a path that is inside `from` to the same place inside `to`.
pub(crate) fn rebase(path: &mut PathBuf, from: &Path, to: &Path) {
    if let Ok(inside) = path.strip_prefix(from) {
        *path = to.components().chain(inside.components()).collect();
    }
}
