//! `callbook serve`

use anyhow::{Result, ensure};

use crate::cli::write::Serve;
use crate::config::Config;
use crate::http::access::Access;
use crate::terminal::{self, Exit, Output};

pub fn run(args: &Serve, out: &mut Output) -> Result<Exit> {
    let load = || {
        let mut config = Config::load(&args.setup)?;
        config.override_addresses(args.tcp.as_ref(), args.http.as_ref());
        Ok(config)
    };
    let config: Config = load()?;
    let access = Access::new(&config.listen, &config.recorder.hostname)?;
    if args.check {
        // The daemon itself starts all the same, since such a fault stalls only one output.
        let settings = &config.recorder;
        for folder in
            settings.edr_dirs().iter().chain([&settings.trace.directory, &settings.data_dir])
        {
            let file = folder.ancestors().find(|path| path.is_file());
            ensure!(
                file.is_none(),
                "{} is a file, where a folder is needed",
                file.unwrap_or(folder).display()
            );
        }
        out.write(config.to_toml()?.as_bytes())?;
        return Ok(Exit::Done);
    }
    terminal::start_log(true);
    crate::daemon::serve(&config, access, args.index.folder(), &load)?;
    Ok(Exit::Done)
}
