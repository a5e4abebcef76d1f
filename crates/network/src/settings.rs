//! Where a server listens, and how it is protected.

use std::path::PathBuf;

pub struct Settings {
    /// The address of each listener that is turned on.
    pub tcp: Option<String>,
    pub http: Option<String>,
    pub token_file: Option<PathBuf>,
    pub tls_cert: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
    /// Other machines may connect even without a token and TLS.
    pub insecure: bool,
    /// More names that a request's `Host` may give.
    pub allowed_hosts: Vec<String>,
    /// With no token, every user of this machine may read records and steer.
    pub trusts_local_users: bool,
}
