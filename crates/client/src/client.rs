//! The client and its settings.

use std::sync::Arc;
use std::time::Duration;

use callbook_format::{names, protocol};

use crate::delivery::{Delivery, Endpoint, Options};
use crate::sender::Sender;
use crate::{Application, Error, Rejection};

/// A connection to a daemon that looks after itself. Clones share it.
///
/// Dropping the last clone does not wait for anything: call [`Client::close`] before exiting.
///
/// In a forked child, each call that can fail gives [`Error::Forked`], and the parent is not
/// disturbed. The child starts its own client, and its own applications, so that its keys differ.
#[derive(Clone)]
pub struct Client {
    sender: Sender,
}

/// The settings of a [`Client`].
#[must_use]
pub struct Builder {
    options: Options,
    hostname: Option<String>,
    #[cfg(feature = "tls")]
    trusted: Option<std::path::PathBuf>,
}

impl Client {
    /// Starts on the settings. `address` is `host:port`, or the path of the daemon's socket.
    pub fn builder(address: &str) -> Builder {
        Builder {
            options: Options::new(Endpoint::new(address)),
            hostname: None,
            #[cfg(feature = "tls")]
            trusted: None,
        }
    }

    /// An application that starts now. Its name is letters, digits, spaces, `_` and `-`, and may
    /// end in `:N` to tell its copies apart.
    pub fn application(&self, name: &str) -> Result<Application, Error> {
        self.sender.delivery.check_process()?;
        Application::new(&self.sender, name)
    }

    /// Logs a message that is already JSON: an EDR-LOG message or a trace, on one line.
    pub fn log_json(&self, message: &str) -> Result<(), Error> {
        let is_object = message.starts_with('{') && !message.contains('\n');
        if !is_object || protocol::is_done(message.as_bytes()) {
            return Err(Error::Invalid("a message is a JSON object on one line".to_owned()));
        }
        self.sender.delivery.try_push(message.as_bytes())
    }

    /// Waits until everything logged so far is on the daemon's disk, or says what is not.
    ///
    /// In async code, call it through the runtime's way of running blocking work.
    pub fn flush(&self, timeout: Duration) -> Result<(), Error> {
        self.sender.delivery.flush(timeout)
    }

    /// Flushes, and then ends the connection for every clone.
    pub fn close(&self, timeout: Duration) -> Result<(), Error> {
        self.sender.delivery.close(timeout)
    }

    /// A `tracing` layer that logs events as traces.
    #[cfg(feature = "tracing")]
    pub fn layer(&self) -> crate::Layer {
        crate::Layer::new(self.sender.clone())
    }
}

impl std::fmt::Debug for Client {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.sender.fmt(out)
    }
}

impl Builder {
    /// The stream of the EDRs that name none. The default is `n2svcd`.
    pub fn stream(mut self, stream: &str) -> Self {
        self.options.stream = Some(stream.to_owned());
        self
    }

    /// The host in this client's keys. The default is the machine's name.
    pub fn hostname(mut self, hostname: &str) -> Self {
        self.hostname = Some(hostname.to_owned());
        self
    }

    /// The daemon's token.
    pub fn token(mut self, token: &str) -> Self {
        self.options.endpoint.token = Some(token.to_owned());
        self
    }

    /// Uses TLS, and trusts the certificates in this PEM file.
    #[cfg(feature = "tls")]
    pub fn tls(mut self, trusted: impl Into<std::path::PathBuf>) -> Self {
        self.trusted = Some(trusted.into());
        self
    }

    /// How much may wait for the daemon. The default is 64 MiB. Traces may fill only half of it, so
    /// that they cannot crowd out EDRs.
    pub fn buffer_bytes(mut self, bytes: usize) -> Self {
        self.options.buffer_bytes = bytes;
        self
    }

    /// Called on the client's thread for each message that the daemon refuses. It must not flush.
    /// If it panics, the client is closed.
    pub fn on_rejection(mut self, handler: impl Fn(&Rejection) + Send + Sync + 'static) -> Self {
        self.options.on_rejection = Some(Box::new(handler));
        self
    }

    /// Starts the client's thread. The daemon need not be up yet.
    pub fn start(self) -> Result<Client, Error> {
        let mut options = self.options;
        let hostname = self.hostname.unwrap_or_else(crate::delivery::machine_name);
        names::check_host(hostname.as_bytes())?;
        if let Some(stream) = &options.stream {
            names::check_stream(stream.as_bytes())?;
        }
        options.outlives_a_lost_journal = true;
        #[cfg(feature = "tls")]
        if let Some(trusted) = &self.trusted {
            options.endpoint.use_tls(trusted)?;
        }
        let delivery = Arc::new(Delivery::start(options)?);
        Ok(Client { sender: Sender { delivery, hostname: hostname.into() } })
    }
}
