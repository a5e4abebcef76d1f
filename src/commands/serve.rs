//! `callbook serve`

use anyhow::{Result, bail};
use callbook_network::access::{Access, Records};

use crate::cli::write::Serve;
use crate::config::Config;
use crate::daemon;
use crate::terminal::{self, Exit, Output};

pub fn run(args: &Serve, out: &mut Output) -> Result<Exit> {
    let flags = args.config_flags();
    let mut config = Config::load_for_writing(&flags)?;
    config.load_rules()?;
    let access = Access::new(&config.listen, &config.recorder.hostname, records(&config))?;
    if args.check {
        check_folders(&config)?;
        out.write(config.to_toml()?.as_bytes())?;
        return Ok(Exit::Done);
    }
    terminal::start_log(true);
    let load_again = || Config::load_for_writing(&flags);
    daemon::serve(&config, access, args.index.folder(), &load_again)?;
    Ok(Exit::Done)
}

/// The folders whose permissions decide which local users may read records.
fn records(config: &Config) -> Records {
    let mut paths = config.record_folders();
    // The status and the Health page quote refused messages.
    paths.push(config.recorder.rejected_dir());
    Records {
        paths,
        group_access: config.group_access,
        setting_for_anyone: "`[listen] local_access = \"any\"`",
    }
}

/// The daemon itself starts all the same, since such a fault stalls only one output.
fn check_folders(config: &Config) -> Result<()> {
    let mut folders = config.record_folders();
    folders.push(config.recorder.data_dir.clone());
    for folder in folders {
        if let Some(file) = folder.ancestors().find(|path| path.is_file()) {
            bail!("{} is a file, where a folder is needed", file.display());
        }
    }
    Ok(())
}
