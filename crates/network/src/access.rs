//! Who may do what: by the token where one is set, and otherwise by the peer's user.

use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use parking_lot::{Mutex, RwLock};
use subtle::ConstantTimeEq;
use tokio_rustls::TlsAcceptor;

pub use crate::credentials::read_token;

use crate::credentials::Credentials;
use crate::peer::{self, Identity, Peer};
use crate::settings::Settings;
use crate::users::User;

const LOG_INTERVAL: Duration = Duration::from_secs(60);

/// What is not open to everyone who can connect.
#[derive(Clone, Copy, PartialEq)]
pub enum Action {
    ReadRecords,
    /// Changing a level, or sealing files.
    Steer,
}

/// The records that a server stands in front of.
pub struct Records {
    pub paths: Vec<PathBuf>,
    /// They are open to the server's group.
    pub group_access: bool,
    /// What to write to open them to every local user, for the refusal.
    pub setting_for_anyone: &'static str,
}

pub struct Access {
    /// Whether there is a token, and whether there is TLS, never changes.
    credentials: RwLock<Credentials>,
    hosts: Vec<String>,
    cookie_name: String,
    trusts_local_users: bool,
    insecure: bool,
    records: Records,
    // Each kind has its own log, so that one cannot hide another.
    wrong_tokens: RefusalLog,
    missing_tokens: RefusalLog,
    refused_users: RefusalLog,
}

pub fn resolve(address: &str) -> Result<SocketAddr> {
    address
        .to_socket_addrs()
        .with_context(|| format!("`{address}` is not an address such as 127.0.0.1:7460"))?
        .min()
        .context("the name has no address")
}

impl Access {
    /// Fails if the listeners would be open to the network without protection.
    pub fn new(settings: impl Into<Settings>, hostname: &str, records: Records) -> Result<Self> {
        let settings = settings.into();
        let credentials = Credentials::load(&settings)?;
        let is_protected = credentials.token.is_some() && credentials.tls.is_some();
        let mut hosts = settings.allowed_hosts.clone();
        hosts.push("localhost".to_owned());
        let mut taken = None;
        for (kind, address) in [("tcp", &settings.tcp), ("http", &settings.http)] {
            let Some(address) = address else { continue };
            let resolved = resolve(address).with_context(|| format!("the {kind} listener"))?;
            ensure!(
                taken != Some(resolved) || resolved.port() == 0,
                "tcp and http are both {address}; each needs a port of its own"
            );
            taken = Some(resolved);
            if !resolved.ip().is_loopback() {
                ensure!(
                    is_protected || settings.insecure,
                    "{address} is not a loopback address, so it needs a token and TLS (token_file, tls_cert and tls_key), or `insecure`"
                );
                hosts.push(hostname.to_owned());
            }
            if let Some((host, _port)) = address.rsplit_once(':') {
                hosts.push(host.to_owned());
            }
        }
        // Cookies are shared by all the ports of a host, so the name is this server's own.
        let port =
            settings.http.as_deref().and_then(|address| address.rsplit(':').next()).unwrap_or("0");
        Ok(Self {
            credentials: RwLock::new(credentials),
            hosts,
            cookie_name: format!("callbook-{port}"),
            trusts_local_users: settings.trusts_local_users,
            insecure: settings.insecure,
            records,
            wrong_tokens: RefusalLog::default(),
            missing_tokens: RefusalLog::default(),
            refused_users: RefusalLog::default(),
        })
    }

    /// Reads the token and the certificate again. If either is bad, neither changes. Turning one on
    /// or off takes a restart, since the listeners were allowed on the strength of them.
    pub fn reload(&self, settings: impl Into<Settings>) -> Result<()> {
        let newer = Credentials::load(&settings.into())?;
        let mut credentials = self.credentials.write();
        if let Some(token) = &mut credentials.token
            && let Some(newer) = newer.token
            && !token.is_same_as(&newer)
        {
            *token = newer;
            tracing::info!("the token has changed");
        }
        if credentials.tls.is_some() && newer.tls.is_some() {
            credentials.tls = newer.tls;
        }
        Ok(())
    }

    pub fn tls(&self) -> Option<TlsAcceptor> {
        self.credentials.read().tls.clone()
    }

    pub fn scheme(&self) -> &'static str {
        if self.tls().is_some() { "https" } else { "http" }
    }

    pub fn needs_token(&self) -> bool {
        self.credentials.read().token.is_some()
    }

    pub fn accepts(&self, given: Option<&str>) -> bool {
        match &self.credentials.read().token {
            Some(token) => given.is_some_and(|given| token.matches(given)),
            None => true,
        }
    }

    /// Logs a token that was not accepted, and returns what to tell the peer. `place` is where this
    /// protocol carries the token.
    pub fn refuse_token(&self, peer: &Peer, given: Option<&str>, place: &str) -> String {
        if given.is_some() {
            self.wrong_tokens.note(peer, "a wrong token");
            return "that token is not the daemon's".to_owned();
        }
        self.missing_tokens.note(peer, "no token");
        format!(
            "the daemon needs its token: give --token-file or CALLBOOK_TOKEN to a command, or send {place}"
        )
    }

    /// For a peer that has shown the token, if there is one.
    pub async fn allows(&self, peer: &Peer, action: Action) -> bool {
        if self.needs_token() || self.trusts_local_users {
            return true;
        }
        let user = match peer.identity().await {
            Identity::Local(user) => user.clone(),
            Identity::Remote => return self.insecure,
            Identity::Unknown(_) => return false,
        };
        if self.is_operator(&user) {
            return true;
        }
        if action == Action::Steer {
            return false;
        }
        let paths = self.records.paths.clone();
        peer::run_lookup(move || user.can_read_all(&paths)).await.unwrap_or(false)
    }

    /// As [`Access::allows`], but a refusal is logged, and comes with what to tell the peer.
    pub async fn require(&self, peer: &Peer, action: Action) -> Result<(), String> {
        if self.allows(peer, action).await {
            return Ok(());
        }
        let verb = match action {
            Action::ReadRecords => "read the records",
            Action::Steer => "steer the daemon",
        };
        let cause = match peer.identity().await {
            Identity::Local(user) => format!("user {} may not {verb}", user.id),
            Identity::Remote => format!("another machine may not {verb}"),
            Identity::Unknown(why) => format!("an unknown user may not {verb} ({why})"),
        };
        self.refused_users.note(peer, &cause);
        Err(format!(
            "{cause}: that needs the access that the files need. To let every local user in, use {}. A proxy needs a token.",
            self.records.setting_for_anyone
        ))
    }

    fn is_operator(&self, user: &User) -> bool {
        let our_user = rustix::process::geteuid().as_raw();
        let our_group = rustix::process::getegid().as_raw();
        let is_in_open_group = self.records.group_access && user.is_in_group(our_group);
        user.id == 0 || user.id == our_user || is_in_open_group
    }

    /// Another site can point a name of its own at our address, and then the browser trusts it with
    /// our pages. It cannot do that with our names or with an address, nor get past a token.
    pub(crate) fn knows_host(&self, host: &str) -> bool {
        let name = match host.rsplit_once(':') {
            Some((name, port)) if !port.ends_with(']') => name,
            _ => host,
        };
        let is_address = name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
        let is_ours = self.hosts.iter().any(|known| known.eq_ignore_ascii_case(name));
        self.needs_token() || is_address || is_ours
    }

    /// The cookie, as `name=value`, that a browser earns with this token.
    pub(crate) fn cookie_for(&self, given: &str) -> Option<String> {
        let credentials = self.credentials.read();
        let token = credentials.token.as_ref()?;
        if !token.matches(given) {
            return None;
        }
        Some(format!("{}={}", self.cookie_name, token.cookie_value))
    }

    pub(crate) fn accepts_cookie(&self, given: &[u8]) -> bool {
        let Some(token) = &self.credentials.read().token else { return false };
        let cookie = format!("{}={}", self.cookie_name, token.cookie_value);
        given.ct_eq(cookie.as_bytes()).into()
    }
}

/// Logs one refusal a minute, and counts the rest.
#[derive(Default)]
struct RefusalLog(Mutex<Unlogged>);

#[derive(Default)]
struct Unlogged {
    since: Option<Instant>,
    count: u64,
}

impl RefusalLog {
    fn note(&self, peer: &Peer, cause: &str) {
        let mut unlogged = self.0.lock();
        if unlogged.since.is_some_and(|since| since.elapsed() < LOG_INTERVAL) {
            unlogged.count += 1;
            return;
        }
        let count = std::mem::take(&mut unlogged.count);
        unlogged.since = Some(Instant::now());
        drop(unlogged);
        if count == 0 {
            tracing::warn!("refused {}: {cause}", peer.name);
        } else {
            tracing::warn!("refused {}: {cause}; {count} more since the last such line", peer.name);
        }
    }
}
