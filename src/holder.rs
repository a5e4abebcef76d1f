//! The holder of a data folder: the one process that has locked it, and may write there.

use anyhow::Result;
use callbook_recorder::Error;

use crate::config::Config;
use crate::platform::{self, OpenTo};
use crate::signals;

/// The commands that lock a data folder.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Holder {
    Serve,
    Record,
    Adopt,
}

impl Holder {
    /// What this process writes in the lock file, for a second process to show.
    pub fn description(self) -> String {
        self.description_on(&callbook_client::delivery::machine_name())
    }

    fn description_on(self, machine: &str) -> String {
        format!("{}, process {} on {machine}", self.quoted_command(), std::process::id())
    }

    fn quoted_command(self) -> &'static str {
        match self {
            Self::Serve => "`callbook serve`",
            Self::Record => "`callbook record`",
            Self::Adopt => "`callbook adopt`",
        }
    }
}

/// Whether the recorder did not start because a daemon has its data folder.
pub fn is_locked_by_daemon(error: &Error) -> bool {
    match error {
        Error::Locked { holder, .. } => holder.starts_with(Holder::Serve.quoted_command()),
        _ => false,
    }
}

/// Gets this process ready to write files.
pub fn prepare_process(config: &Config) -> Result<()> {
    let open_to = if config.group_access { OpenTo::OwnerAndGroup } else { OpenTo::Owner };
    platform::restrict_new_files(open_to);
    platform::raise_open_file_limit();
    signals::survive_file_size_limit()?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn locked_by(holder: Holder, machine: &str) -> Error {
        Error::Locked { folder: "data".into(), holder: holder.description_on(machine) }
    }

    #[test]
    fn a_daemon_is_known_by_its_command_and_not_by_its_machine() {
        assert!(is_locked_by_daemon(&locked_by(Holder::Serve, "ivr1")));
        assert!(!is_locked_by_daemon(&locked_by(Holder::Record, "server1")));
        assert!(!is_locked_by_daemon(&locked_by(Holder::Adopt, "server1")));
    }
}
