//! Finds a daemon: its address, its token, and whom to trust for TLS.

use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use callbook_client::delivery::Endpoint;
use callbook_network::access;

use crate::cli::write::{Control, Daemon};
use crate::config::{self, Config, Listen};

const SYSTEM_AUTHORITIES: [&str; 3] =
    ["/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/cert.pem"];

/// Where to look when no flag says where the daemon is.
#[derive(Clone, Copy)]
enum Fallback {
    DefaultPort,
    /// The socket of the default data folder if a daemon answers there, or else the default port.
    SocketHere,
}

/// The daemon that `send` gives its messages to.
pub fn for_sending(daemon: &Daemon) -> Result<Endpoint> {
    endpoint(daemon, daemon.to.as_deref(), Fallback::DefaultPort)
}

/// The daemon that `status`, `level`, `rotate` and `adopt` ask.
pub fn for_control(control: &Control) -> Result<Endpoint> {
    let typed_address = control.http.as_deref().or(control.daemon.to.as_deref());
    endpoint(&control.daemon, typed_address, Fallback::SocketHere)
}

fn endpoint(daemon: &Daemon, typed_address: Option<&str>, fallback: Fallback) -> Result<Endpoint> {
    let listen = match daemon.config_flags() {
        Some(flags) => Some(Config::load(&flags)?.listen),
        None => None,
    };
    let address = if let Some(typed) = typed_address {
        typed.trim_start_matches("http://").trim_end_matches('/').to_owned()
    } else if let Some(listen) = &listen {
        configured_address(daemon, listen)?
    } else {
        fallback_address(fallback)
    };
    let mut endpoint = Endpoint::new(&address);
    endpoint.check()?;

    let listen = listen.unwrap_or_default();
    endpoint.token = token(daemon, &listen)?;
    if let Some(file) = trusted_certificates(daemon, &listen)? {
        endpoint.use_tls(&file)?;
    }
    Ok(endpoint)
}

fn configured_address(daemon: &Daemon, listen: &Listen) -> Result<String> {
    // A data folder alone says nothing of ports, so only its socket can be meant.
    let knows_ports = daemon.config.is_some();
    if knows_ports
        && let Some(tcp) = listen.tcp()
        && !listen.socket().is_some_and(answers)
    {
        // A daemon that listens on every address is reached on this machine's own.
        return Ok(tcp.replace("0.0.0.0:", "127.0.0.1:").replace("[::]:", "[::1]:"));
    }
    match listen.socket() {
        Some(socket) => Ok(socket.display().to_string()),
        None => bail!("that configuration listens on neither TCP nor a socket"),
    }
}

fn fallback_address(fallback: Fallback) -> String {
    let socket = Path::new(config::DEFAULT_DATA_DIR).join(config::SOCKET_NAME);
    match fallback {
        Fallback::SocketHere if answers(&socket) => socket.display().to_string(),
        Fallback::SocketHere | Fallback::DefaultPort => config::DEFAULT_TCP.to_owned(),
    }
}

fn answers(socket: &Path) -> bool {
    UnixStream::connect(socket).is_ok()
}

/// The flag goes before the variable, and the variable before the configuration.
fn token(daemon: &Daemon, listen: &Listen) -> Result<Option<String>> {
    if let Some(file) = &daemon.token_file {
        return Ok(Some(access::read_token(file)?));
    }
    if let Ok(token) = std::env::var("CALLBOOK_TOKEN")
        && !token.is_empty()
    {
        return Ok(Some(token));
    }
    match &listen.token_file {
        Some(file) => Ok(Some(access::read_token(file)?)),
        None => Ok(None),
    }
}

/// A PEM file, or `None` for no TLS. `--tls-ca` goes before `--tls`, and that before the configuration.
fn trusted_certificates(daemon: &Daemon, listen: &Listen) -> Result<Option<PathBuf>> {
    if let Some(file) = &daemon.tls_ca {
        return Ok(Some(file.clone()));
    }
    if daemon.tls {
        return Ok(Some(system_authorities()?));
    }
    Ok(listen.tls_cert.clone())
}

fn system_authorities() -> Result<PathBuf> {
    if let Some(file) = std::env::var_os("SSL_CERT_FILE") {
        return Ok(PathBuf::from(file));
    }
    for file in SYSTEM_AUTHORITIES {
        if Path::new(file).exists() {
            return Ok(PathBuf::from(file));
        }
    }
    bail!("found no file of the system's authorities; give --tls-ca")
}
