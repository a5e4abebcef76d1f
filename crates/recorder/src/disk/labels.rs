//! Labels on the machine's folders.
//!
//! Collectors take files, so a label is never one. It is an extended attribute of the folder. Where
//! the file system has none (NFS before 4.2) or no room for more, it is the name of an empty
//! folder: `.callbook/<key>/<text>`.

use std::fs::{self, DirBuilder};
use std::io::{self, ErrorKind};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use rustix::fs::XattrFlags;
use rustix::io::Errno;

use super::interface::LabelWrite;

const HIDDEN_FOLDER: &str = ".callbook";
const MAX_LABEL_BYTES: usize = 255;

fn attribute_name(key: &str) -> String {
    format!("user.callbook.{key}")
}

pub(super) fn read(folder: &Path, key: &str) -> io::Result<Option<String>> {
    // The hidden folder goes first, since `write` keeps to it once it is there.
    if let Some(text) = read_hidden(folder, key)? {
        return Ok(Some(text));
    }
    let mut buffer = [0; MAX_LABEL_BYTES];
    match rustix::fs::getxattr(folder, attribute_name(key), &mut buffer[..]) {
        Ok(length) => Ok(Some(String::from_utf8_lossy(&buffer[..length]).into_owned())),
        Err(Errno::NODATA | Errno::NOTSUP) => Ok(None),
        Err(error) => Err(error.into()),
    }
}

pub(super) fn write(folder: &Path, key: &str, text: &str, how: LabelWrite) -> io::Result<()> {
    assert!(text.len() <= MAX_LABEL_BYTES && !text.contains('/'), "a label must fit in a name");
    if let Some(earlier) = read_hidden(folder, key)? {
        if how == LabelWrite::CreateNew {
            return Err(ErrorKind::AlreadyExists.into());
        }
        let holder = folder.join(HIDDEN_FOLDER).join(key);
        fs::rename(holder.join(earlier), holder.join(text))?;
        return sync(&holder);
    }
    let flags = match how {
        LabelWrite::CreateNew => XattrFlags::CREATE,
        LabelWrite::Replace => XattrFlags::empty(),
    };
    match rustix::fs::setxattr(folder, attribute_name(key), text.as_bytes(), flags) {
        Ok(()) => Ok(()),
        // In a sticky folder such as /tmp, only the owner may set attributes.
        Err(Errno::NOTSUP | Errno::NOSPC | Errno::TOOBIG | Errno::PERM) => {
            create_hidden(folder, key, text)
        }
        Err(error) => Err(error.into()),
    }
}

fn read_hidden(folder: &Path, key: &str) -> io::Result<Option<String>> {
    let mut entries = match fs::read_dir(folder.join(HIDDEN_FOLDER).join(key)) {
        Ok(entries) => entries,
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        Err(error) => return Err(error),
    };
    match entries.next() {
        Some(entry) => Ok(Some(entry?.file_name().to_string_lossy().into_owned())),
        None => Ok(None),
    }
}

/// The label is made under another name and then renamed, which fails if a rival was first.
fn create_hidden(folder: &Path, key: &str, text: &str) -> io::Result<()> {
    let hidden = folder.join(HIDDEN_FOLDER);
    match fs::create_dir(&hidden) {
        // Every user who may write in the folder needs labels there, whatever our umask.
        Ok(()) => fs::set_permissions(&hidden, fs::metadata(folder)?.permissions())?,
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
        Err(error) => return Err(error),
    }
    let draft = hidden.join(format!("new-{:016x}", getrandom::u64().map_err(io::Error::other)?));
    DirBuilder::new().recursive(true).mode(0o700).create(draft.join(text))?;
    fs::set_permissions(&draft, fs::metadata(folder)?.permissions())?;
    sync(&draft)?;
    if let Err(error) = fs::rename(&draft, hidden.join(key)) {
        fs::remove_dir_all(&draft)?;
        if error.kind() == ErrorKind::DirectoryNotEmpty {
            return Err(ErrorKind::AlreadyExists.into());
        }
        return Err(error);
    }
    sync(&hidden)
}

fn sync(folder: &Path) -> io::Result<()> {
    fs::File::open(folder)?.sync_all()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn labels_past_the_room_for_attributes_read_back_and_are_no_files() {
        let folder = tempfile::tempdir().unwrap();
        let folder = folder.path();
        let padding = "x".repeat(200);
        for host in 0..60 {
            let key = format!("edr.host-{host}");
            assert_eq!(read(folder, &key).unwrap(), None);
            write(folder, &key, &format!("first-{padding}"), LabelWrite::CreateNew).unwrap();
            let rival = write(folder, &key, "rival", LabelWrite::CreateNew).unwrap_err();
            assert_eq!(rival.kind(), ErrorKind::AlreadyExists);
            write(folder, &key, &format!("{host}-{padding}"), LabelWrite::Replace).unwrap();
        }
        for host in 0..60 {
            let text = read(folder, &format!("edr.host-{host}")).unwrap();
            assert_eq!(text, Some(format!("{host}-{padding}")));
        }
        for entry in fs::read_dir(folder).unwrap() {
            assert_eq!(entry.unwrap().file_name(), HIDDEN_FOLDER);
        }
    }

    #[test]
    fn of_two_hidden_labels_the_first_wins() {
        let folder = tempfile::tempdir().unwrap();
        let folder = folder.path();
        create_hidden(folder, "edr.h", "first").unwrap();
        let rival = create_hidden(folder, "edr.h", "second").unwrap_err();
        assert_eq!(rival.kind(), ErrorKind::AlreadyExists);
        assert_eq!(read(folder, "edr.h").unwrap().as_deref(), Some("first"));
        write(folder, "edr.h", "third", LabelWrite::Replace).unwrap();
        assert_eq!(read(folder, "edr.h").unwrap().as_deref(), Some("third"));
        assert_eq!(fs::read_dir(folder.join(HIDDEN_FOLDER)).unwrap().count(), 1);
    }
}
