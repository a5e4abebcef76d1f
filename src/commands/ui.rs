//! `callbook ui`

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use tokio::signal::unix::{SignalKind, signal};

use crate::cli::read::Ui;
use crate::config::Listen;
use crate::http::access::Access;
use crate::http::{self, listener::Listeners};
use crate::terminal::{self, Exit};
use crate::web::Site;

pub fn run(args: &Ui) -> Result<Exit> {
    for path in &args.files.paths {
        let kind = std::fs::metadata(path).with_context(|| path.display().to_string())?;
        ensure!(
            kind.is_file() || kind.is_dir(),
            "{} is neither a file nor a folder",
            path.display()
        );
    }
    let listen = Listen {
        http: Some(args.http.clone()),
        token_file: args.token_file.clone(),
        tls_cert: args.tls_cert.clone(),
        tls_key: args.tls_key.clone(),
        insecure: args.insecure,
        ..Listen::default()
    };
    let access = Arc::new(Access::new(&listen, &callbook_client::delivery::machine_name())?);
    let zone = args.files.tz.clone().unwrap_or_else(crate::platform::machine_zone);
    let site = Site::start(
        args.files.paths.clone(),
        zone,
        &args.files.link_field,
        args.files.index.folder(),
        None,
    )?;
    terminal::start_log(true);
    http::runtime()?.block_on(async {
        let (mut interrupt, mut terminate) =
            (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        let (listeners, listener) = (Listeners::new(), http::listener::bind(&args.http)?);
        terminal::say(format_args!(
            "the page is at {}://{}/",
            access.scheme(),
            listener.local_addr()?
        ));
        http::serve(&listeners, listener, site.routes(), access);
        tokio::select! {
            _ = interrupt.recv() => Ok(Exit::Done),
            _ = terminate.recv() => Ok(Exit::Done),
        }
    })
}
