//! What the journal remembers of each output folder. The `folders` module has the rules.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::origins::Id;
use crate::disk::Stat;
use crate::seal::Seal;
use crate::settings::{OutputFolder, Role};
use crate::stored_path::StoredPath;

/// Past this, the oldest claim is forgotten. It is twice the folders that can be configured.
const MAX_CLAIMS: usize = 520;
/// A label can fall back to any run whose write of it was never synced. So many are kept.
const MAX_UNSYNCED_RUNS: usize = 64;

/// Tells a folder from another at the same path. The device is left out, since its number can
/// change when the machine restarts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Fingerprint {
    inode: u64,
    created_ns: Option<u64>,
}

impl Fingerprint {
    pub fn of(stat: &Stat) -> Self {
        Self { inode: stat.id.inode, created_ns: stat.created_ns }
    }

    /// Without its time of creation it proves nothing, since inode numbers are used again.
    pub fn is_proof(&self) -> bool {
        self.created_ns.is_some()
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}/{}", self.inode, self.created_ns.unwrap_or(0))
    }
}

/// Whose label may be taken over without asking a person.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Leniency {
    /// Nobody's.
    #[default]
    None,
    /// That of a run of this data folder which the journal does not know. The journal was damaged,
    /// or the folder was copied along with it.
    UnknownRun,
    /// Anyone's. The journal was lost, and with it the knowledge of who we are.
    Anyone,
}

/// One folder that this data folder has written to.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Claim {
    /// The folder's label has it too.
    pub id: Id,
    pub role: Role,
    /// More than one where links lead to it, and none once another folder has taken its place.
    pub paths: Vec<StoredPath>,
    pub fingerprint: Option<Fingerprint>,
    /// It is on another file system than the data folder.
    pub is_mounted: bool,
    /// A label of ours is known to be durable there, so a folder without one is another folder.
    pub is_labelled: bool,
    pub leniency: Leniency,
    /// The name that we last had there.
    pub hostname: String,
    /// For each host name that we write under: the runs that its label may show.
    pub runs: BTreeMap<String, Vec<Id>>,
    /// Rises with each file that is sealed there, and is never below a file's number.
    pub files: u64,
    /// No record at or after this position has been sealed there.
    pub through: u64,
    /// File numbers up to this one may have been used there by someone else.
    pub used_numbers: u64,
    /// How often one copy of the data folder has taken the folder over from another.
    pub takeovers: u64,
}

impl Claim {
    pub fn new(id: Id, folder: &OutputFolder, hostname: &str) -> Self {
        Self {
            id,
            role: folder.role,
            paths: vec![StoredPath(folder.path.clone())],
            fingerprint: None,
            is_mounted: false,
            is_labelled: false,
            leniency: Leniency::None,
            hostname: hostname.to_owned(),
            runs: BTreeMap::new(),
            files: 0,
            through: 0,
            used_numbers: 0,
            takeovers: 0,
        }
    }

    pub fn is_at(&self, role: Role, path: &Path) -> bool {
        self.role == role && self.paths.iter().any(|known| known.0 == path)
    }

    /// The host's label may show this run from now on.
    pub fn add_run(&mut self, host: &str, run: Id) {
        let runs = self.runs.entry(host.to_owned()).or_default();
        if !runs.contains(&run) {
            runs.push(run);
        }
        // The first is the one that is known to be durable.
        if runs.len() > MAX_UNSYNCED_RUNS {
            runs.remove(1);
        }
    }

    pub fn has_run(&self, host: &str, run: Id) -> bool {
        self.runs.get(host).is_some_and(|runs| runs.contains(&run))
    }
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Claims {
    /// The one that was noted last is last.
    all: Vec<Claim>,
}

impl Claims {
    pub fn with_id(&self, id: Id) -> Option<&Claim> {
        self.all.iter().find(|claim| claim.id == id)
    }

    pub fn at(&self, role: Role, path: &Path) -> Option<&Claim> {
        self.all.iter().find(|claim| claim.is_at(role, path))
    }

    pub fn at_mut(&mut self, role: Role, path: &Path) -> Option<&mut Claim> {
        self.all.iter_mut().find(|claim| claim.is_at(role, path))
    }

    pub fn of_same_folder(&self, role: Role, fingerprint: Fingerprint) -> Option<&Claim> {
        if !fingerprint.is_proof() {
            return None;
        }
        self.all.iter().find(|claim| claim.role == role && claim.fingerprint == Some(fingerprint))
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = &mut Claim> {
        self.all.iter_mut()
    }

    /// Adds or replaces a claim, which takes its paths from any other.
    pub(super) fn put(&mut self, claim: Claim) {
        self.all.retain(|other| other.id != claim.id);
        for other in &mut self.all {
            if other.role == claim.role {
                other.paths.retain(|path| !claim.paths.contains(path));
            }
        }
        // One that never had a label cannot be recognised again.
        self.all.retain(|other| other.fingerprint.is_some() || !other.paths.is_empty());
        self.all.push(claim);
        if self.all.len() > MAX_CLAIMS {
            let pathless = self.all.iter().position(|claim| claim.paths.is_empty());
            self.all.remove(pathless.unwrap_or(0));
        }
    }

    /// Returns the folder's count with this file.
    pub(super) fn count_file(&mut self, seal: &Seal) -> u64 {
        let Some(claim) = self.at_mut(Role::Edr, seal.folder()) else { return u64::MAX };
        claim.files = seal.number.max(claim.files + 1);
        claim.through = seal.through.max(claim.through);
        claim.files
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn id(number: usize) -> Id {
        Id((number as u64).to_be_bytes())
    }

    fn claim(number: usize, path: &str, created_ns: Option<u64>) -> Claim {
        let folder = OutputFolder { role: Role::Edr, path: path.into() };
        let fingerprint = Some(Fingerprint { inode: number as u64, created_ns });
        Claim { fingerprint, ..Claim::new(id(number), &folder, "host") }
    }

    #[test]
    fn a_folder_is_known_without_its_label_only_by_its_time_of_creation() {
        let mut claims = Claims::default();
        claims.put(claim(1, "/one", Some(5)));
        claims.put(claim(2, "/two", None));
        let find = |role, inode, created_ns| {
            claims.of_same_folder(role, Fingerprint { inode, created_ns }).map(|claim| claim.id)
        };
        assert_eq!(find(Role::Edr, 1, Some(5)), Some(id(1)));
        assert_eq!(find(Role::Edr, 1, Some(6)), None);
        assert_eq!(find(Role::Trace, 1, Some(5)), None);
        assert_eq!(find(Role::Edr, 2, None), None);
    }

    #[test]
    fn many_runs_push_out_neither_the_durable_one_nor_the_latest() {
        let mut claim = claim(0, "/out", None);
        for run in 0..100 {
            claim.add_run("host", id(run));
        }
        assert!(claim.has_run("host", id(0)) && claim.has_run("host", id(99)));
        assert!(!claim.has_run("host", id(1)) && !claim.has_run("other", id(0)));
    }

    #[test]
    fn a_folder_that_is_replaced_many_times_pushes_out_no_claim_that_is_in_use() {
        let mut claims = Claims::default();
        claims.put(claim(0, "/steady", Some(5)));
        for number in 1..2 * MAX_CLAIMS {
            claims.put(claim(number, "/replaced", Some(5)));
        }
        assert_eq!(claims.all.len(), MAX_CLAIMS);
        assert!(claims.at(Role::Edr, Path::new("/steady")).is_some());
    }
}
