//! The daemon: the recorder, its listeners, and the order in which they start and stop.

mod api;
mod connection;
pub mod control;
mod core;
mod lines;
mod metrics;
mod outbox;

use std::collections::HashMap;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use callbook_format::protocol::{Reply, code};
use callbook_recorder::Journal;
use parking_lot::Mutex;
use sd_notify::NotifyState;
use tokio::net::UnixListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::Semaphore;

pub use self::core::Core;

use crate::config::Config;
use crate::http::access::Access;
use crate::http::listener::{self, Listener, Listeners, MAX_CONNECTIONS, Table};
use crate::web::Site;
use crate::{http, platform};

/// Batches that wait for the journal may take this much memory, over all connections.
const QUEUE_BYTES: usize = 12 << 20;
/// HTTP bodies that are being received or stored may take this much.
const BODY_BYTES: usize = 48 << 20;
const CONNECTION_PATIENCE: Duration = Duration::from_secs(6);
const KAFKA_PATIENCE: Duration = Duration::from_secs(3);

/// What every connection and route shares.
pub struct Daemon {
    core: Core,
    access: Arc<Access>,
    connections: Arc<Table>,
    queue: Arc<Semaphore>,
    bodies: Arc<Semaphore>,
    large_buffers: Arc<lines::Pool>,
    /// The connection that has each producer id.
    producers: Mutex<HashMap<String, Arc<outbox::Outbox>>>,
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
    reload: &dyn Fn() -> Result<Config>,
) -> Result<()> {
    let runtime = http::runtime()?;
    let entered = runtime.enter();
    // From here on a signal waits its turn, instead of ending the process in the middle of a step.
    let [mut terminate, mut interrupt, mut hang_up] = [
        signal(SignalKind::terminate())?,
        signal(SignalKind::interrupt())?,
        signal(SignalKind::hangup())?,
    ];
    crate::signals::survive_file_size_limit()?;
    let daemon = Arc::new(Daemon {
        core: Core::start(config, "serve", true)?,
        access: Arc::new(access),
        connections: Table::new(),
        queue: Arc::new(Semaphore::new(QUEUE_BYTES)),
        bodies: Arc::new(Semaphore::new(BODY_BYTES)),
        large_buffers: lines::Pool::new(),
        producers: Mutex::default(),
        latencies: metrics::Latencies::new()?,
        messages_per_sec: AtomicU64::new(0),
        started: Instant::now(),
    });
    daemon.latencies.observe_syncs_of(daemon.journal());
    let listeners = Listeners::new();
    let socket = listen(config, &daemon, &listeners, index_dir);
    if socket.is_ok() {
        runtime.spawn(measure_rate(Arc::clone(&daemon)));
        notify_systemd(NotifyState::Ready);
        runtime.block_on(async {
            loop {
                tokio::select! {
                    _ = terminate.recv() => break,
                    _ = interrupt.recv() => break,
                    _ = hang_up.recv() => apply_reload(config, reload(), &daemon),
                }
            }
        });
        notify_systemd(NotifyState::Stopping);
    }
    runtime.block_on(listeners.stop(CONNECTION_PATIENCE));
    let cut_off = daemon.connections.connections();
    let stopped = daemon.core.stop(KAFKA_PATIENCE);
    drop(entered);
    runtime.shutdown_background();
    if let Some(path) = socket? {
        std::fs::remove_file(&path)
            .unwrap_or_else(|error| tracing::debug!("{}: {error}", path.display()));
    }
    stopped?;
    if cut_off > 0 {
        bail!(
            "{cut_off} senders were still waiting for the disk; what they had not had acknowledged may be lost"
        );
    }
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
    let (settings, mut places) = (&config.recorder, Vec::new());
    let (tcp, http) = (
        config.listen.tcp().map(listener::bind).transpose()?,
        config.listen.http().map(listener::bind).transpose()?,
    );
    let socket = match config
        .listen
        .socket()
        .map(|path| bind_socket(path).map(|socket| (path, socket)))
        .transpose()
    {
        Err(error) if config.socket_is_default => {
            tracing::warn!(
                "starting without the default socket: {error:#}; listen.socket can name another path"
            );
            None
        }
        other => other?,
    };
    let mut refusal = Vec::new();
    Reply::Error {
        code: code::LIMIT.to_owned(),
        error: format!("the limit of {MAX_CONNECTIONS} connections is reached"),
    }
    .write(&mut refusal);
    let take_lines = |listener: Listener, tls| {
        let shared = Arc::clone(daemon);
        let handle = move |connection| connection::serve(Arc::clone(&shared), connection);
        listeners.accept(
            listener,
            tls,
            Arc::clone(&daemon.connections),
            String::from_utf8_lossy(&refusal).into(),
            handle,
        );
    };
    if let Some(tcp) = tcp {
        places.push(format!("tcp={}", tcp.local_addr()?));
        take_lines(tcp.into(), daemon.access.tls.clone());
    }
    if let Some(listener) = http {
        places.push(format!("http={}", listener.local_addr()?));
        let folders =
            settings.edr_dirs().into_iter().chain([settings.trace.directory.clone()]).collect();
        let site = Site::start(
            folders,
            settings.trace.zone.clone(),
            "CALL_INDEX",
            index_dir,
            Some(Arc::clone(daemon)),
        )?;
        http::serve(
            listeners,
            listener,
            api::routes(daemon).merge(site.routes()),
            Arc::clone(&daemon.access),
        );
    }
    let path = socket.map(|(path, socket)| {
        places.push(format!("socket={}", path.display()));
        take_lines(Listener::Unix(socket), None);
        path.to_owned()
    });
    let open_files = platform::raise_open_file_limit();
    if open_files < 3 * MAX_CONNECTIONS as u64 {
        tracing::warn!(
            "the limit of {open_files} open files may be too low for {MAX_CONNECTIONS} connections; raise it with `ulimit -n`"
        );
    }
    tracing::info!("ready: {} data_dir={}", places.join(" "), settings.data_dir.display());
    Ok(path)
}

fn bind_socket(path: &Path) -> Result<UnixListener> {
    let failed = || format!("cannot listen on {}", path.display());
    if path.as_os_str().len() > 107 {
        bail!("{} is too long for a socket's path (107 bytes)", path.display());
    }
    // A socket that nobody answers on is what a crash leaves.
    if std::fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket())
        && std::os::unix::net::UnixStream::connect(path).is_err()
    {
        std::fs::remove_file(path).with_context(failed)?;
    }
    UnixListener::bind(path).with_context(failed)
}

fn apply_reload(running: &Config, loaded: Result<Config>, daemon: &Daemon) {
    let newer = match loaded {
        Ok(newer) => newer,
        Err(error) => return tracing::error!("not reloaded, and nothing has changed: {error:#}"),
    };
    daemon.core.recorder.reload(&newer.recorder);
    let (old, new) = (&running.recorder, &newer.recorder);
    let fixed = [
        ("data_dir", old.data_dir != new.data_dir),
        ("hostname", old.hostname != new.hostname),
        ("[listen]", running.listen != newer.listen),
        ("edr.directory", old.edr_dirs() != new.edr_dirs()),
        ("trace.directory", old.trace.directory != new.trace.directory),
        ("trace.date_order", old.trace.date_order != new.trace.date_order),
        ("trace.timezone", old.trace.zone != new.trace.zone),
        #[cfg(feature = "kafka")]
        ("[kafka]", running.kafka != newer.kafka),
    ];
    let changed: Vec<&str> =
        fixed.iter().filter_map(|&(key, changed)| changed.then_some(key)).collect();
    match changed.join(", ").as_str() {
        "" => tracing::info!("reloaded the limits and levels"),
        keys => tracing::warn!("reloaded the limits and levels; changes to {keys} need a restart"),
    }
}

async fn measure_rate(daemon: Arc<Daemon>) {
    let mut before = 0;
    loop {
        let began = Instant::now();
        tokio::time::sleep(Duration::from_secs(1)).await;
        let total = daemon.journal().messages().total();
        daemon.messages_per_sec.store(
            ((total - before) as f64 / began.elapsed().as_secs_f64()).round() as u64,
            Relaxed,
        );
        before = total;
    }
}

fn notify_systemd(state: NotifyState<'_>) {
    if let Err(error) = sd_notify::notify(false, &[state]) {
        tracing::warn!("cannot notify systemd: {error}");
    }
}
