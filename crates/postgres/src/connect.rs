//! Opens a connection that is fit for our work, with the tables in place.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use postgres::config::{self, ChannelBinding, TargetSessionAttrs};
use postgres::{Client, Config};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::address::{Server, SslMode};
use crate::error::{Error, Result};
use crate::settings::Database;
use crate::{schema, tls};

const CONNECT_SECS: u64 = 10;
/// A server that has gone from the network is given up after about this long.
const NETWORK_PATIENCE: Duration = Duration::from_secs(30);
/// The first two end what a dead connection would hold up. The rest keep the planner from reading
/// whole partitions, which it would do while it has no statistics for them.
const SESSION: &str = "
    SET lock_timeout = '20s';
    SET idle_in_transaction_session_timeout = '60s';
    SET statement_timeout = 0;
    SET default_transaction_isolation = 'read committed';
    SET jit = off;
    SET enable_seqscan = off;
    SET enable_bitmapscan = off;
    SET enable_hashjoin = off;
    SET enable_mergejoin = off;
    SET max_parallel_workers_per_gather = 0;
    SELECT set_config('synchronous_commit', 'on', false)
        WHERE current_setting('synchronous_commit') = 'off'";

const MAX_ATTEMPTS_UNDER_WAY: usize = 16;

static ATTEMPTS_UNDER_WAY: AtomicUsize = AtomicUsize::new(0);

/// The client's own time limit ends once the socket is open, and a server may then say nothing. An
/// attempt that is given up keeps its thread until the server speaks or goes.
fn connect_in_time(config: Config, tls: MakeRustlsConnect) -> Result<Client> {
    let limit = config.get_connect_timeout().copied();
    let Some(limit) = limit.filter(|_| ATTEMPTS_UNDER_WAY.load(Relaxed) < MAX_ATTEMPTS_UNDER_WAY)
    else {
        return Ok(config.connect(tls)?);
    };
    let (answer, answered) = std::sync::mpsc::sync_channel(1);
    std::thread::Builder::new().name("postgres-connect".to_owned()).spawn(move || {
        ATTEMPTS_UNDER_WAY.fetch_add(1, Relaxed);
        // Nobody may be waiting any more.
        answer.send(config.connect(tls)).ok();
        ATTEMPTS_UNDER_WAY.fetch_sub(1, Relaxed);
    })?;
    match answered.recv_timeout(limit) {
        Ok(connected) => Ok(connected?),
        Err(_) => Err(Error::other(format!("no answer within {} s", limit.as_secs()))),
    }
}

impl Database {
    /// Reads every file that a connection needs, and connects to nothing.
    pub fn check(&self) -> Result<()> {
        tls::config(&self.address)?;
        for place in 0..self.address.servers.len() {
            self.config_for(place)?;
        }
        Ok(())
    }

    /// Tries each server in turn. The error is the last one's.
    pub(crate) fn connect(&self) -> Result<Client> {
        let tls = MakeRustlsConnect::new(tls::config(&self.address)?);
        let mut failure = Error::other("it names no server");
        for place in 0..self.address.servers.len() {
            match connect_in_time(self.config_for(place)?, tls.clone()) {
                Ok(client) => return self.prepare(client),
                Err(error) => failure = Error::other(error.to_string()),
            }
        }
        if failure.to_string().ends_with("password missing") {
            return Err(Error::other(
                "the server wants a password; give it in password_file, PGPASSWORD or ~/.pgpass",
            ));
        }
        Err(failure)
    }

    fn config_for(&self, place: usize) -> Result<Config> {
        let address = &self.address;
        let server: &Server = &address.servers[place];
        let mut config = Config::new();
        config.host(&server.host).port(server.port).user(address.user()).dbname(address.database());
        if let Some(number) = address.get("hostaddr").and_then(|all| all.split(',').nth(place)) {
            config.hostaddr(number.parse().map_err(|_| Error::other("hostaddr is no IP address"))?);
        }
        if let Some(password) = address.password(server, self.password_file.as_deref())? {
            config.password(password);
        }
        if let Some(options) = address.get("options") {
            config.options(options);
        }
        config.application_name(address.get("application_name").unwrap_or("callbook"));
        let secs = address.get("connect_timeout").map_or(Ok(CONNECT_SECS), str::parse);
        let secs = secs.map_err(|_| Error::other("connect_timeout is not a number"))?;
        if secs > 0 {
            config.connect_timeout(Duration::from_secs(secs));
        }
        config.ssl_mode(match address.ssl_mode {
            _ if server.host.starts_with('/') => config::SslMode::Disable,
            SslMode::Disable => config::SslMode::Disable,
            SslMode::Prefer => config::SslMode::Prefer,
            _ => config::SslMode::Require,
        });
        config.channel_binding(match address.get("channel_binding") {
            Some("disable") => ChannelBinding::Disable,
            Some("prefer") | None => ChannelBinding::Prefer,
            Some("require") => ChannelBinding::Require,
            Some(_) => {
                return Err(Error::other("channel_binding must be disable, prefer or require"));
            }
        });
        // Whatever was asked for, a standby is of no use.
        config.target_session_attrs(TargetSessionAttrs::ReadWrite);
        config.keepalives_idle(NETWORK_PATIENCE / 3).keepalives_interval(NETWORK_PATIENCE / 6);
        config.tcp_user_timeout(NETWORK_PATIENCE);
        Ok(config)
    }

    fn prepare(&self, mut client: Client) -> Result<Client> {
        client.batch_execute(SESSION)?;
        let encoding: String = client.query_one("SHOW server_encoding", &[])?.try_get(0)?;
        if encoding != "UTF8" && encoding != "SQL_ASCII" {
            return Err(Error::other(format!(
                "the database's encoding is {encoding}, which cannot hold every record; make one with ENCODING UTF8"
            )));
        }
        client.execute("SELECT set_config('search_path', $1, false)", &[&self.quoted_schema()])?;
        schema::migrate(&mut client, self)?;
        Ok(client)
    }
}
