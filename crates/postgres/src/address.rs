//! A server and an account, as libpq takes them: from a URL or `key=value` pairs, and then from the
//! `PG*` variables.

mod password;
mod syntax;

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

use callbook_format::text::printable;

pub use syntax::without_password;

use crate::error::{Error, Result};

const DEFAULT_PORT: u16 = 5432;
/// Where Debian and Red Hat have the server's socket, and where PostgreSQL's own build has.
const SOCKET_FOLDERS: [&str; 2] = ["/var/run/postgresql", "/tmp"];
/// Each key, with the variable that stands in for it.
const KEYS: [(&str, &str); 17] = [
    ("host", "PGHOST"),
    ("hostaddr", "PGHOSTADDR"),
    ("port", "PGPORT"),
    ("dbname", "PGDATABASE"),
    ("user", "PGUSER"),
    ("password", "PGPASSWORD"),
    ("passfile", "PGPASSFILE"),
    ("options", "PGOPTIONS"),
    ("application_name", "PGAPPNAME"),
    ("connect_timeout", "PGCONNECT_TIMEOUT"),
    ("sslmode", "PGSSLMODE"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("sslcert", "PGSSLCERT"),
    ("sslkey", "PGSSLKEY"),
    ("channel_binding", "PGCHANNELBINDING"),
    ("target_session_attrs", "PGTARGETSESSIONATTRS"),
    ("service", "PGSERVICE"),
];
const FILE_KEYS: [&str; 4] = ["passfile", "sslrootcert", "sslcert", "sslkey"];

/// It shows without its password.
#[derive(Clone, PartialEq)]
pub struct Address {
    values: BTreeMap<String, String>,
    pub(crate) servers: Vec<Server>,
    pub(crate) ssl_mode: SslMode,
}

#[derive(Clone, PartialEq)]
pub(crate) struct Server {
    /// A name, an address, or the folder of a socket.
    pub host: String,
    pub port: u16,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum SslMode {
    Disable,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

impl Address {
    /// Relative paths of files start from `folder`. No error quotes a value.
    pub fn parse(text: &str, folder: &Path) -> Result<Self> {
        let mut values = syntax::parse(text).map_err(Error::other)?;
        if values.keys().any(|key| KEYS.iter().all(|(known, _)| known != key)) {
            let known: Vec<&str> = KEYS.iter().map(|(key, _)| *key).collect();
            let known = known[..known.len() - 1].join(", ");
            return Err(Error::other(format!(
                "it has an unknown parameter; these are known: {known}"
            )));
        }
        for key in FILE_KEYS {
            if let Some(path) = values.get_mut(key).filter(|path| *path != "system") {
                *path = folder.join(&*path).display().to_string();
            }
        }
        for (key, variable) in KEYS {
            if let Ok(value) = std::env::var(variable) {
                values.entry(key.to_owned()).or_insert(value);
            }
        }
        values.retain(|_, value| !value.is_empty());
        if values.contains_key("service") {
            return Err(Error::other(
                "Callbook reads no service file; leave out `service` and PGSERVICE, and write the parameters out",
            ));
        }
        if !values.contains_key("user") {
            values.insert("user".to_owned(), own_user_name()?);
        }
        Ok(Self { servers: servers_of(&values)?, ssl_mode: ssl_mode_of(&values)?, values })
    }

    pub(crate) fn get(&self, key: &str) -> Option<&str> {
        self.values.get(key).map(String::as_str)
    }

    pub(crate) fn user(&self) -> &str {
        self.get("user").unwrap_or_default()
    }

    pub(crate) fn database(&self) -> &str {
        self.get("dbname").unwrap_or(self.user())
    }

    /// The file that a key names, or else the one in the home folder that libpq would take.
    pub(crate) fn file(&self, key: &str, in_home: &str) -> Option<PathBuf> {
        if let Some(path) = self.get(key) {
            return Some(PathBuf::from(path));
        }
        let path = std::env::home_dir()?.join(in_home);
        if path.is_file() { Some(path) } else { None }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut servers = Vec::new();
        for Server { host, port } in &self.servers {
            servers.push(format!("{host}:{port}"));
        }
        out.write_str(&printable(&format!("{}/{}", servers.join(","), self.database())))
    }
}

fn own_user_name() -> Result<String> {
    let uid = rustix::process::geteuid().as_raw().to_string();
    for line in std::fs::read_to_string("/etc/passwd").unwrap_or_default().lines() {
        let columns: Vec<&str> = line.split(':').collect();
        if columns.get(2) == Some(&uid.as_str()) {
            return Ok(columns[0].to_owned());
        }
    }
    std::env::var("USER").map_err(|_| Error::other("it names no user"))
}

fn servers_of(values: &BTreeMap<String, String>) -> Result<Vec<Server>> {
    let hosts = values.get("host").or(values.get("hostaddr")).map_or("", String::as_str);
    let ports: Vec<&str> = values.get("port").map_or("", String::as_str).split(',').collect();
    let mut servers = Vec::new();
    for (place, host) in hosts.split(',').enumerate() {
        let port = match *ports.get(place).unwrap_or(&ports[0]) {
            "" => DEFAULT_PORT,
            digits => digits.parse().map_err(|_| Error::other("its port is not a number"))?,
        };
        let mut host = host;
        if host.is_empty() {
            let has_socket =
                |folder: &&str| Path::new(&format!("{folder}/.s.PGSQL.{port}")).exists();
            host = SOCKET_FOLDERS.into_iter().find(has_socket).unwrap_or(SOCKET_FOLDERS[0]);
        }
        servers.push(Server { host: host.to_owned(), port });
    }
    Ok(servers)
}

fn ssl_mode_of(values: &BTreeMap<String, String>) -> Result<SslMode> {
    let trusts_system = values.get("sslrootcert").is_some_and(|file| file == "system");
    let default = if trusts_system { "verify-full" } else { "prefer" };
    match values.get("sslmode").map_or(default, String::as_str) {
        "disable" => Ok(SslMode::Disable),
        "allow" | "prefer" => Ok(SslMode::Prefer),
        "require" => Ok(SslMode::Require),
        "verify-ca" => Ok(SslMode::VerifyCa),
        "verify-full" => Ok(SslMode::VerifyFull),
        _ => Err(Error::other(
            "sslmode must be disable, allow, prefer, require, verify-ca or verify-full",
        )),
    }
}
