//! Turns the `[listen]` table into what `callbook-network` needs to protect the listeners.

use callbook_network::settings::Settings;

use crate::config::{Listen, LocalAccess};

impl From<&Listen> for Settings {
    fn from(listen: &Listen) -> Self {
        Self {
            tcp: listen.tcp().map(str::to_owned),
            http: listen.http().map(str::to_owned),
            token_file: listen.token_file.clone(),
            tls_cert: listen.tls_cert.clone(),
            tls_key: listen.tls_key.clone(),
            insecure: listen.insecure,
            allowed_hosts: listen.allowed_hosts.clone(),
            trusts_local_users: listen.local_access == LocalAccess::Any,
        }
    }
}
