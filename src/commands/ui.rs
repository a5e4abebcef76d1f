//! `callbook ui`

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use callbook_network::access::{Access, Records};
use callbook_network::http;
use callbook_network::listener::{self, Listeners};
use callbook_network::seats::Table;
use callbook_query::{Folders, indexing};
use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::cli::read::Ui;
use crate::config::Listen;
use crate::terminal::{self, Exit};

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
        local_access: args.local_access,
        allowed_hosts: args.allowed_hosts.clone(),
        ..Listen::default()
    };
    let records = Records {
        paths: args.files.paths.clone(),
        group_access: false,
        setting_for_anyone: "`--local-access any` (for the daemon, `[listen] local_access = \"any\"`)",
    };
    let hostname = callbook_client::delivery::machine_name();
    let access = Arc::new(Access::new(&listen, &hostname, records)?);
    let folders = Folders {
        paths: args.files.paths.clone(),
        settings: args.files.settings(),
        ..Folders::default()
    };
    terminal::start_log(true);
    indexing::keep_current(&folders, || false)?;
    let routes = callbook_web::routes(folders, None);
    callbook_network::runtime()?.block_on(async {
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut terminate = signal(SignalKind::terminate())?;
        let mut hang_up = None;
        // With nothing to reload, closing the terminal ends the page as it ends any command.
        if listen.token_file.is_some() || listen.tls_cert.is_some() {
            hang_up = Some(signal(SignalKind::hangup())?);
        }
        let listener = listener::bind(&args.http)?;
        let address = listener.local_addr()?;
        terminal::say(format_args!("the page is at {}://{address}/", access.scheme()));
        let listeners = Listeners::default();
        http::serve(&listeners, listener, routes, Arc::clone(&access), Table::new());
        if let Some(hang_up) = hang_up {
            tokio::spawn(reload_on(hang_up, access, listen));
        }
        tokio::select! {
            _ = interrupt.recv() => Ok(Exit::Done),
            _ = terminate.recv() => Ok(Exit::Done),
        }
    })
}

async fn reload_on(mut signal: Signal, access: Arc<Access>, listen: Listen) {
    while signal.recv().await.is_some() {
        match access.reload(&listen) {
            Ok(()) => tracing::info!("reloaded the token and the certificate"),
            Err(error) => tracing::error!("not reloaded, and nothing has changed: {error:#}"),
        }
    }
}
