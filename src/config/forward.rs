//! The `[forward]` table.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use callbook_client::delivery::Endpoint;
use callbook_network::access::read_token;
use callbook_recorder::{OutputSettings, Settings};
use serde::{Deserialize, Serialize};

use super::values::{DEFAULT_BACKLOG_BYTES, positive, wait_time, within};

#[derive(Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Forward {
    to: Option<String>,
    token_file: Option<PathBuf>,
    tls_ca: Option<PathBuf>,
    max_backlog_bytes: Option<u64>,
    wait_secs: Option<u64>,
}

pub struct ForwardSettings {
    pub to: String,
    token_file: Option<PathBuf>,
    tls_ca: Option<PathBuf>,
    /// How long `record` waits for the centre.
    pub wait: Duration,
}

impl ForwardSettings {
    /// Reads the token and the certificates, which only a command that writes needs.
    pub fn endpoint(&self) -> Result<Endpoint> {
        let mut endpoint = Endpoint::new(&self.to);
        if let Some(path) = &self.token_file {
            endpoint.token = Some(read_token(path).context("forward.token_file")?);
        }
        if let Some(path) = &self.tls_ca {
            endpoint.use_tls(path).context("forward.tls_ca")?;
        }
        Ok(endpoint)
    }
}

pub fn resolve(
    table: &mut Option<Forward>,
    folder: &Path,
    recorder: &mut Settings,
) -> Result<Option<ForwardSettings>> {
    let Some(table) = table else { return Ok(None) };
    let Some(to) = &mut table.to else {
        bail!("[forward] needs `to`, the other daemon's address, such as \"central:7460\"");
    };
    let endpoint = Endpoint::new(to);
    endpoint.check().context("forward.to")?;
    if endpoint.is_socket() {
        *to = within(folder, Path::new(to)).context("forward.to")?.display().to_string();
    }
    let to = to.clone();
    if let Some(path) = &mut table.token_file {
        *path = within(folder, path).context("forward.token_file")?;
    }
    if let Some(path) = &mut table.tls_ca {
        *path = within(folder, path).context("forward.tls_ca")?;
    }
    let limit_bytes =
        positive(&mut table.max_backlog_bytes, DEFAULT_BACKLOG_BYTES, "forward.max_backlog_bytes")?;
    recorder.other_outputs.push(OutputSettings {
        output: callbook_forward::OUTPUT,
        max_backlog_bytes: Some(limit_bytes),
    });
    Ok(Some(ForwardSettings {
        to,
        token_file: table.token_file.clone(),
        tls_ca: table.tls_ca.clone(),
        wait: wait_time(&mut table.wait_secs),
    }))
}
