//! Which servers to trust, by libpq's `sslmode`.

use std::path::Path;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};

use crate::address::{Address, SslMode};
use crate::error::{Error, Result};

#[derive(Debug)]
struct Trust {
    /// With none, any server is trusted, as by `sslmode=require`.
    certificates: Vec<CertificateDer<'static>>,
    authorities: RootCertStore,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

pub(crate) fn config(address: &Address) -> Result<ClientConfig> {
    #[allow(deprecated, reason = "ring builds in seconds with only a C compiler")]
    let provider = Arc::new(crypto::ring::default_provider());
    let certificates = trusted_certificates(address)?;
    let mut authorities = RootCertStore::empty();
    authorities.add_parsable_certificates(certificates.iter().cloned());
    let checks_name = address.ssl_mode == SslMode::VerifyFull;
    let algorithms = provider.signature_verification_algorithms;
    let trust = Trust { certificates, authorities, checks_name, algorithms };
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|cause| Error::other(cause.to_string()))?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(trust));

    let own_certificate = address.file("sslcert", ".postgresql/postgresql.crt");
    let Some(own_certificate) = own_certificate else { return Ok(builder.with_no_client_auth()) };
    let key_file = address.file("sslkey", ".postgresql/postgresql.key");
    let key_file = key_file.ok_or_else(|| Error::other("sslcert needs sslkey"))?;
    let key =
        PrivateKeyDer::from_pem_file(&key_file).map_err(|cause| unusable(&key_file, &cause))?;
    let built = builder.with_client_auth_cert(certificates_in(&own_certificate)?, key);
    built.map_err(|cause| unusable(&key_file, &cause))
}

fn trusted_certificates(address: &Address) -> Result<Vec<CertificateDer<'static>>> {
    let must_verify = matches!(address.ssl_mode, SslMode::VerifyCa | SslMode::VerifyFull);
    let certificates = match address.file("sslrootcert", ".postgresql/root.crt") {
        _ if address.ssl_mode == SslMode::Disable => return Ok(Vec::new()),
        Some(path) if path == Path::new("system") => rustls_native_certs::load_native_certs().certs,
        Some(path) => certificates_in(&path)?,
        None if must_verify => Vec::new(),
        None => return Ok(Vec::new()),
    };
    if certificates.is_empty() {
        return Err(Error::other(
            "there is no authority to trust; give sslrootcert a PEM file, or the word `system`",
        ));
    }
    Ok(certificates)
}

fn certificates_in(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let mut certificates = Vec::new();
    for certificate in
        CertificateDer::pem_file_iter(path).map_err(|cause| unusable(path, &cause))?
    {
        certificates.push(certificate.map_err(|cause| unusable(path, &cause))?);
    }
    Ok(certificates)
}

fn unusable(path: &Path, cause: &dyn std::fmt::Display) -> Error {
    Error::other(format!("cannot use {}: {cause}", path.display()))
}

impl ServerCertVerifier for Trust {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> std::result::Result<ServerCertVerified, rustls::Error> {
        // A server's own certificate in the trusted file says more than any chain or name.
        if self.certificates.is_empty() || self.certificates.iter().any(|it| it == certificate) {
            return Ok(ServerCertVerified::assertion());
        }
        let parsed = ParsedCertificate::try_from(certificate)?;
        let roots = &self.authorities;
        let algorithms = self.algorithms.all;
        verify_server_cert_signed_by_trust_anchor(&parsed, roots, intermediates, now, algorithms)?;
        if self.checks_name {
            verify_server_name(&parsed, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        by: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> std::result::Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls12_signature(message, by, signed, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        by: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> std::result::Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls13_signature(message, by, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
