//! The daemon: the recorder, its listeners, and the order in which they start and stop.

mod core;
mod page;
mod systemd;

use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use callbook_daemon::{Daemon, stop};
use callbook_network::access::Access;
use callbook_network::listener::{self, Listener, Listeners};
use callbook_network::seats::MAX_CONNECTIONS;
use tokio::net::UnixListener;
use tokio::signal::unix::{SignalKind, signal};

pub use self::core::{Core, Patience};

use crate::config::{Config, ForwardSettings, Listen};
use crate::holder::Holder;
use crate::platform;

const WAIT: Duration = Duration::from_secs(3);
const PATIENCE: Patience =
    Patience { kafka: WAIT, forward: WAIT, postgres: WAIT, follows_progress: false };
const MAX_SOCKET_PATH_BYTES: usize = 107;

pub fn serve(
    config: &Config,
    access: Access,
    index_dir: Option<PathBuf>,
    load_config: &dyn Fn() -> Result<Config>,
) -> Result<()> {
    let runtime = callbook_network::runtime()?;
    let entered = runtime.enter();
    // From here on a signal waits its turn, instead of ending the process in the middle of a step.
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hang_up = signal(SignalKind::hangup())?;
    let core = Arc::new(Core::start(config, Holder::Serve)?);
    let access = Arc::new(access);
    let daemon = Daemon::new(Arc::<Core>::clone(&core), Arc::clone(&access))?;
    let listeners = Listeners::default();
    let socket = listen(config, &daemon, &listeners, index_dir);
    if socket.is_ok() {
        runtime.spawn(Arc::clone(&daemon).measure_rate());
        systemd::notify(systemd::READY);
        runtime.block_on(async {
            loop {
                tokio::select! {
                    _ = terminate.recv() => break,
                    _ = interrupt.recv() => break,
                    _ = hang_up.recv() => {}
                }
                if let Err(error) = reload(config, load_config, &core, &access) {
                    tracing::error!("not reloaded, and nothing has changed: {error:#}");
                }
            }
        });
        systemd::notify(systemd::STOPPING);
    }

    let unread_connections = runtime.block_on(stop::end_connections(&daemon, &listeners));
    let stopped = core.stop(PATIENCE);
    drop(entered);
    runtime.shutdown_background();
    if let Some(path) = socket?
        && let Err(error) = std::fs::remove_file(&path)
    {
        tracing::debug!("{}: {error}", path.display());
    }
    if let Err(loss) = stop::report(&daemon, unread_connections) {
        if let Err(error) = stopped {
            tracing::error!("{error:#}");
        }
        return Err(loss);
    }
    stopped?;
    if config.recorder.writes_edr_files && config.recorder.writes_trace_files {
        tracing::info!("stopped; everything received is in its files");
    } else {
        tracing::info!("stopped; everything received is delivered, or in the journal");
    }
    Ok(())
}

/// Returns the path of the socket, if there is one.
fn listen(
    config: &Config,
    daemon: &Arc<Daemon>,
    listeners: &Listeners,
    index_dir: Option<PathBuf>,
) -> Result<Option<PathBuf>> {
    let settings = &config.recorder;
    let tcp = config.listen.tcp().map(listener::bind).transpose()?;
    let http = config.listen.http().map(listener::bind).transpose()?;
    let mut socket = None;
    if let Some(path) = config.listen.socket() {
        match bind_socket(path) {
            Ok(listener) => socket = Some((listener, path)),
            Err(error) if config.socket_is_default => tracing::warn!(
                "starting without the default socket: {error:#}; listen.socket can name another path"
            ),
            Err(error) => return Err(error),
        }
    }

    let zone = settings.trace.zone.clone();
    let rules = Arc::clone(&config.rules);
    let folders = page::folders(daemon, config.record_folders(), zone, index_dir, rules)?;
    let mut places = Vec::new();
    if let Some(listener) = tcp {
        places.push(format!("tcp={}", listener.local_addr()?));
        daemon.take_lines(listeners, Listener::Tcp(listener));
    }
    if let Some(listener) = http {
        places.push(format!("http={}", listener.local_addr()?));
        let page = page::routes(daemon, folders);
        daemon.take_requests(listeners, listener, page);
    }
    let mut socket_path = None;
    if let Some((listener, path)) = socket {
        places.push(format!("socket={}", path.display()));
        daemon.take_lines(listeners, listener);
        socket_path = Some(path.to_owned());
    }
    let open_files = platform::raise_open_file_limit();
    if open_files < 3 * MAX_CONNECTIONS as u64 {
        tracing::warn!(
            "the limit of {open_files} open files may be too low for {MAX_CONNECTIONS} connections; raise it with `ulimit -n`"
        );
    }
    tracing::info!("ready: {} data_dir={}", places.join(" "), settings.data_dir.display());
    Ok(socket_path)
}

fn bind_socket(path: &Path) -> Result<Listener> {
    let failed = || format!("cannot listen on {}", path.display());
    if path.as_os_str().len() > MAX_SOCKET_PATH_BYTES {
        bail!("{} is too long for a socket's path ({MAX_SOCKET_PATH_BYTES} bytes)", path.display());
    }
    // A socket that nobody answers on is what a crash leaves.
    if std::fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket())
        && std::os::unix::net::UnixStream::connect(path).is_err()
    {
        std::fs::remove_file(path).with_context(failed)?;
    }
    let listener = UnixListener::bind(path).with_context(failed)?;
    Listener::unix(listener, path.to_owned()).with_context(failed)
}

/// If it fails, nothing has changed.
fn reload(
    running: &Config,
    load_config: &dyn Fn() -> Result<Config>,
    core: &Core,
    access: &Access,
) -> Result<()> {
    let newer = load_config()?;
    let endpoint = newer.forward.as_ref().map(ForwardSettings::endpoint).transpose()?;
    access.reload(&newer.listen)?;
    if let (Some(forwarder), Some(endpoint)) = (&core.forwarder, endpoint) {
        forwarder.reload(endpoint);
    }
    core.recorder.reload(&newer.recorder);
    let old = &running.recorder;
    let new = &newer.recorder;
    let fixed = [
        ("data_dir", old.data_dir != new.data_dir),
        ("hostname", old.hostname != new.hostname),
        ("[listen]", fixed_part(&running.listen) != fixed_part(&newer.listen)),
        ("edr.enabled", old.writes_edr_files != new.writes_edr_files),
        ("trace.enabled", old.writes_trace_files != new.writes_trace_files),
        ("forward.to", centre_of(running) != centre_of(&newer)),
        ("[[watch]]", running.watch.watches != newer.watch.watches),
        ("edr.directory", old.edr_dirs() != new.edr_dirs()),
        ("trace.directory", old.trace.directory != new.trace.directory),
        ("trace.date_order", old.trace.date_order != new.trace.date_order),
        ("trace.timezone", old.trace.zone != new.trace.zone),
        ("rules", running.rules_file() != newer.rules_file()),
        ("group_access", running.group_access != newer.group_access),
        #[cfg(feature = "kafka")]
        ("[kafka]", running.kafka != newer.kafka),
        #[cfg(feature = "postgres")]
        (
            "[postgres]",
            running.postgres.as_ref().map(|it| &it.output)
                != newer.postgres.as_ref().map(|it| &it.output),
        ),
    ];
    let mut changed = Vec::new();
    for (key, has_changed) in fixed {
        if has_changed {
            changed.push(key);
        }
    }
    let mut reloaded = "reloaded the limits and levels".to_owned();
    if running.listen.token_file.is_some() && newer.listen.token_file.is_some() {
        reloaded.push_str(", and the token");
    }
    if running.listen.tls_cert.is_some() && newer.listen.tls_cert.is_some() {
        reloaded.push_str(", and the certificate");
    }
    if changed.is_empty() {
        tracing::info!("{reloaded}");
    } else {
        tracing::warn!("{reloaded}; changes to {} need a restart", changed.join(", "));
    }
    Ok(())
}

fn centre_of(config: &Config) -> Option<&str> {
    Some(&config.forward.as_ref()?.to)
}

/// What a reload cannot change. The token and the certificate may move, but not come or go.
fn fixed_part(listen: &Listen) -> Listen {
    let mut fixed = listen.clone();
    for path in [&mut fixed.token_file, &mut fixed.tls_cert, &mut fixed.tls_key] {
        if path.is_some() {
            *path = Some(PathBuf::new());
        }
    }
    fixed
}
