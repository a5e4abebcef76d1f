//! A user of this machine, and which files are open to them.
//!
//! Only owners, groups and modes are judged. Where an access control list could change the answer,
//! the answer is no.

use std::fs::Metadata;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use tokio::net::unix::UCred;

const READ: u32 = 0o4;
const WRITE: u32 = 0o2;
const SEARCH: u32 = 0o1;

#[derive(Clone)]
pub struct User {
    pub id: u32,
    groups: Vec<u32>,
}

impl User {
    /// With the groups that the system's user database gives them.
    pub fn with_id(id: u32) -> Self {
        let mut groups = Vec::new();
        if let Some(entry) = uzers::get_user_by_uid(id) {
            groups.push(entry.primary_group_id());
            for group in entry.groups().unwrap_or_default() {
                groups.push(group.gid());
            }
        }
        Self { id, groups }
    }

    /// The peer of the Unix socket at `path`. A service may have groups that the user database does
    /// not list. Having got through a socket that is closed to others proves one of them.
    pub fn of_socket(credentials: &UCred, path: &Path, connected_at: SystemTime) -> Self {
        let mut user = Self::with_id(credentials.uid());
        user.groups.push(credentials.gid());
        if let Ok(socket) = std::fs::metadata(path)
            && socket.mode() & WRITE == 0
            && socket.uid() != user.id
            && !has_access_list(path)
            && changed_at(&socket) <= connected_at
        {
            user.groups.push(socket.gid());
        }
        user
    }

    pub fn is_in_group(&self, group: u32) -> bool {
        self.groups.contains(&group)
    }

    /// Whether there are files under `paths`, and the user could read every one of them.
    pub fn can_read_all(&self, paths: &[PathBuf]) -> bool {
        match self.count_files(paths) {
            Ok(files) => files > 0,
            Err(error) => {
                tracing::debug!("the files are not all open to user {}: {error}", self.id);
                false
            }
        }
    }

    /// Fails at the first file or folder that is closed to the user.
    fn count_files(&self, paths: &[PathBuf]) -> io::Result<u64> {
        let mut pending = Vec::new();
        for path in paths {
            let Some(path) = if_found(path.canonicalize())? else { continue };
            for folder in path.ancestors().skip(1) {
                self.check(folder, &std::fs::metadata(folder)?, SEARCH)?;
            }
            pending.push(path);
        }
        let mut files = 0;
        while let Some(path) = pending.pop() {
            // Links are passed over, as the page passes over them.
            let Some(metadata) = if_found(std::fs::symlink_metadata(&path))? else { continue };
            if metadata.is_file() {
                self.check(&path, &metadata, READ)?;
                files += 1;
            } else if metadata.is_dir() {
                self.check(&path, &metadata, READ | SEARCH)?;
                for entry in std::fs::read_dir(&path)? {
                    pending.push(entry?.path());
                }
            }
        }
        Ok(files)
    }

    fn check(&self, path: &Path, metadata: &Metadata, needed: u32) -> io::Result<()> {
        let granted = if metadata.uid() == self.id {
            metadata.mode() >> 6
        } else if has_access_list(path) {
            0
        } else if self.is_in_group(metadata.gid()) {
            metadata.mode() >> 3
        } else {
            metadata.mode()
        };
        if granted & needed != needed {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        Ok(())
    }
}

fn has_access_list(path: &Path) -> bool {
    // With no room for the list, the kernel gives its length.
    let mut no_room = [0_u8; 0];
    rustix::fs::getxattr(path, "system.posix_acl_access", &mut no_room).is_ok()
}

/// When the file's mode or owner last changed, at the latest.
fn changed_at(file: &Metadata) -> SystemTime {
    let since_1970 = Duration::new(file.ctime().max(0) as u64, file.ctime_nsec() as u32);
    SystemTime::UNIX_EPOCH + since_1970
}

fn if_found<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Ok(value) => Ok(Some(value)),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error),
    }
}
