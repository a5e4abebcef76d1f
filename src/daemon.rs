//! The daemon: the recorder, its listeners, and the order in which they start and stop.

mod api;
mod bodies;
mod connection;
pub mod control;
mod core;
mod input;
mod lines;
mod metrics;
mod opening;
mod outbox;
mod page;
mod stop;
mod systemd;

use std::collections::HashMap;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use callbook_format::protocol::code;
use callbook_recorder::Journal;
use parking_lot::Mutex;
use tokio::net::UnixListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::Semaphore;

pub use self::core::Core;

use crate::config::{Config, Listen};
use crate::holder::Holder;
use crate::http::access::Access;
use crate::http::listener::{self, Listener, Listeners, Protocol};
use crate::http::seats::{MAX_CONNECTIONS, Table};
use crate::{http, platform};

/// Batches that wait for the journal may take this much memory, over all connections.
const QUEUE_BYTES: usize = 12 << 20;
const KAFKA_PATIENCE: Duration = Duration::from_secs(3);
const MAX_SOCKET_PATH_BYTES: usize = 107;

/// What every connection and route shares.
pub struct Daemon {
    core: Core,
    access: Arc<Access>,
    connections: Arc<Table>,
    http_connections: Arc<Table>,
    queue: Arc<Semaphore>,
    bodies: Arc<bodies::Memory>,
    large_buffers: Arc<lines::Pool>,
    /// The connection that has each producer id.
    producers: Mutex<HashMap<String, Arc<outbox::Outbox>>>,
    losses: stop::Losses,
    latencies: metrics::Latencies,
    messages_per_sec: AtomicU64,
    started: Instant,
}

impl Daemon {
    fn journal(&self) -> &Arc<Journal> {
        self.core.recorder.journal()
    }
}

pub fn serve(
    config: &Config,
    access: Access,
    index_dir: Option<PathBuf>,
    load_config: &dyn Fn() -> Result<Config>,
) -> Result<()> {
    let runtime = http::runtime()?;
    let entered = runtime.enter();
    // From here on a signal waits its turn, instead of ending the process in the middle of a step.
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hang_up = signal(SignalKind::hangup())?;
    let daemon = Arc::new(Daemon {
        core: Core::start(config, Holder::Serve)?,
        access: Arc::new(access),
        connections: Table::new(),
        http_connections: Table::new(),
        queue: Arc::new(Semaphore::new(QUEUE_BYTES)),
        bodies: Arc::default(),
        large_buffers: lines::Pool::new(),
        producers: Mutex::default(),
        losses: stop::Losses::default(),
        latencies: metrics::Latencies::new()?,
        messages_per_sec: AtomicU64::new(0),
        started: Instant::now(),
    });
    daemon.latencies.observe_syncs_of(daemon.journal());
    let listeners = Listeners::default();
    let socket = listen(config, &daemon, &listeners, index_dir);
    if socket.is_ok() {
        runtime.spawn(measure_rate(Arc::clone(&daemon)));
        systemd::notify(systemd::READY);
        runtime.block_on(async {
            loop {
                tokio::select! {
                    _ = terminate.recv() => break,
                    _ = interrupt.recv() => break,
                    _ = hang_up.recv() => {}
                }
                if let Err(error) = reload(config, load_config, &daemon) {
                    tracing::error!("not reloaded, and nothing has changed: {error:#}");
                }
            }
        });
        systemd::notify(systemd::STOPPING);
    }

    let unread_connections = runtime.block_on(stop::end_connections(&daemon, &listeners));
    let stopped = daemon.core.stop(KAFKA_PATIENCE);
    drop(entered);
    runtime.shutdown_background();
    if let Some(path) = socket?
        && let Err(error) = std::fs::remove_file(&path)
    {
        tracing::debug!("{}: {error}", path.display());
    }
    if let Err(loss) = stop::report(&daemon.losses, unread_connections) {
        if let Err(error) = stopped {
            tracing::error!("{error:#}");
        }
        return Err(loss);
    }
    stopped?;
    tracing::info!("stopped; everything received is in its files");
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

    let mut places = Vec::new();
    if let Some(listener) = tcp {
        places.push(format!("tcp={}", listener.local_addr()?));
        take_lines(daemon, listeners, Listener::Tcp(listener));
    }
    if let Some(listener) = http {
        places.push(format!("http={}", listener.local_addr()?));
        let zone = settings.trace.zone.clone();
        let page = page::routes(daemon, config.record_folders(), zone, index_dir)?;
        http::serve(
            listeners,
            listener,
            api::routes(daemon).merge(page),
            Arc::clone(&daemon.access),
            Arc::clone(&daemon.http_connections),
        );
    }
    let mut socket_path = None;
    if let Some((listener, path)) = socket {
        places.push(format!("socket={}", path.display()));
        take_lines(daemon, listeners, listener);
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

fn take_lines(daemon: &Arc<Daemon>, listeners: &Listeners, listener: Listener) {
    let refusal = format!("the limit of {MAX_CONNECTIONS} connections is reached");
    let shared = Arc::clone(daemon);
    let protocol = Protocol {
        name: "tcp",
        access: Arc::clone(&daemon.access),
        table: Arc::clone(&daemon.connections),
        refusal: input::Ending::error(code::LIMIT, refusal).0,
        handle: move |connection| connection::serve(Arc::clone(&shared), connection),
    };
    listeners.accept(listener, protocol);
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
    daemon: &Daemon,
) -> Result<()> {
    let newer = load_config()?;
    daemon.access.reload(&newer.listen)?;
    daemon.core.recorder.reload(&newer.recorder);
    let old = &running.recorder;
    let new = &newer.recorder;
    let fixed = [
        ("data_dir", old.data_dir != new.data_dir),
        ("hostname", old.hostname != new.hostname),
        ("[listen]", fixed_part(&running.listen) != fixed_part(&newer.listen)),
        ("edr.directory", old.edr_dirs() != new.edr_dirs()),
        ("trace.directory", old.trace.directory != new.trace.directory),
        ("trace.date_order", old.trace.date_order != new.trace.date_order),
        ("trace.timezone", old.trace.zone != new.trace.zone),
        ("group_access", running.group_access != newer.group_access),
        #[cfg(feature = "kafka")]
        ("[kafka]", running.kafka != newer.kafka),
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

async fn measure_rate(daemon: Arc<Daemon>) {
    let mut before = 0;
    loop {
        let began = Instant::now();
        tokio::time::sleep(Duration::from_secs(1)).await;
        let total = daemon.journal().messages().total();
        let rate = (total - before) as f64 / began.elapsed().as_secs_f64();
        daemon.messages_per_sec.store(rate.round() as u64, Relaxed);
        before = total;
    }
}
