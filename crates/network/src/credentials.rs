//! The token and the certificate, as read from their files.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use tokio_rustls::TlsAcceptor;

use crate::settings::Settings;

const MAX_TOKEN_BYTES: usize = 1024;

pub struct Credentials {
    pub token: Option<Token>,
    pub tls: Option<TlsAcceptor>,
}

pub struct Token {
    /// Digests are compared, so that not even the token's length shows in the time taken.
    digest: [u8; 32],
    /// What a browser keeps once it has given this token. It lets it read, never write.
    pub cookie_value: String,
}

impl Credentials {
    pub fn load(settings: &Settings) -> Result<Self> {
        let mut credentials = Self { token: None, tls: None };
        if let Some(path) = &settings.token_file {
            credentials.token = Some(Token {
                digest: Sha256::digest(read_token(path)?).into(),
                cookie_value: random_hex()?,
            });
        }
        if let Some(certificate) = &settings.tls_cert
            && let Some(key) = &settings.tls_key
        {
            credentials.tls = Some(acceptor(certificate, key)?);
        }
        Ok(credentials)
    }
}

impl Token {
    pub fn matches(&self, given: &str) -> bool {
        self.digest.ct_eq(&Sha256::digest(given)).into()
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        self.digest == other.digest
    }
}

pub fn read_token(path: &Path) -> Result<String> {
    let text = callbook_source::read_text(path)
        .with_context(|| format!("cannot read the token in {}", path.display()))?;
    let token = text.trim();
    let is_printable = token.bytes().all(|byte| matches!(byte, b' '..=b'~'));
    ensure!(
        is_printable && (1..=MAX_TOKEN_BYTES).contains(&token.len()),
        "{} must hold the token as one line of up to 1,024 ASCII characters",
        path.display()
    );
    Ok(token.to_owned())
}

/// 128 random bits, fit for a secret.
fn random_hex() -> Result<String> {
    let mut bytes = [0; 16];
    if let Err(cause) = getrandom::fill(&mut bytes) {
        bail!("the system has no random numbers: {cause}");
    }
    Ok(base16ct::lower::encode_string(&bytes))
}

fn acceptor(certificate: &Path, key: &Path) -> Result<TlsAcceptor> {
    let chain = CertificateDer::pem_file_iter(certificate)
        .and_then(Iterator::collect)
        .with_context(|| format!("cannot read the certificate in {}", certificate.display()))?;
    let secret = PrivateKeyDer::from_pem_file(key)
        .with_context(|| format!("cannot read the key in {}", key.display()))?;
    let provider = callbook_client::delivery::crypto_provider();
    let config = rustls::ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, secret)
        .with_context(|| format!("cannot use {} with {}", certificate.display(), key.display()))?;
    Ok(Arc::new(config).into())
}
