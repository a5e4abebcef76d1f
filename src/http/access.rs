//! Who may connect and ask: the token, TLS, and the checks that keep other web sites out.

use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use axum::extract::{FromRequest, Request, State};
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Redirect, Response};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use tokio_rustls::TlsAcceptor;

use crate::config::Listen;

const POLICY: &str = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

pub struct Access {
    /// Digests are compared, so that not even the token's length shows in the time taken.
    token: Option<[u8; 32]>,
    pub tls: Option<TlsAcceptor>,
    hosts: Vec<String>,
    /// What a browser keeps once it has given the token. It lets it read, never write.
    cookie: String,
}

pub fn read_token(path: &Path) -> Result<String> {
    let token = callbook_query::source::read_text(path)
        .with_context(|| format!("cannot read the token in {}", path.display()))?;
    let is_usable = (1..=1024).contains(&token.trim().len())
        && token.trim().bytes().all(|byte| matches!(byte, b' '..=b'~'));
    ensure!(
        is_usable,
        "{} must hold the token as one line of up to 1,024 ASCII characters",
        path.display()
    );
    Ok(token.trim().to_owned())
}

pub fn resolve(address: &str) -> Result<SocketAddr> {
    address
        .to_socket_addrs()
        .with_context(|| format!("`{address}` is not an address such as 127.0.0.1:7460"))?
        .min()
        .context("the name has no address")
}

/// Why a token was not accepted. `place` is where this protocol carries it.
pub fn refusal(given: Option<&str>, place: &str) -> String {
    match given {
        Some(_) => "that token is not the daemon's".to_owned(),
        None => format!(
            "the daemon needs its token: give --token-file or CALLBOOK_TOKEN to a command, or send {place}"
        ),
    }
}

fn acceptor(certificate: &Path, key: &Path) -> Result<TlsAcceptor> {
    let chain = CertificateDer::pem_file_iter(certificate)
        .and_then(Iterator::collect)
        .with_context(|| format!("cannot read the certificate in {}", certificate.display()))?;
    let secret = PrivateKeyDer::from_pem_file(key)
        .with_context(|| format!("cannot read the key in {}", key.display()))?;
    let builder =
        rustls::ServerConfig::builder_with_provider(callbook_client::delivery::crypto_provider())
            .with_safe_default_protocol_versions()?;
    let config = builder
        .with_no_client_auth()
        .with_single_cert(chain, secret)
        .with_context(|| format!("cannot use {} with {}", certificate.display(), key.display()))?;
    Ok(Arc::new(config).into())
}

impl Access {
    /// Fails if the listeners would be open to the network without protection.
    pub fn new(listen: &Listen, hostname: &str) -> Result<Self> {
        let token = listen.token_file.as_deref().map(read_token).transpose()?;
        let tls = listen
            .tls_cert
            .as_deref()
            .zip(listen.tls_key.as_deref())
            .map(|(certificate, key)| acceptor(certificate, key))
            .transpose()?;
        let mut hosts = [&listen.allowed_hosts[..], &["localhost".to_owned()]].concat();
        let mut taken = None;
        for (kind, address) in [("tcp", listen.tcp()), ("http", listen.http())] {
            let Some(address) = address else { continue };
            let resolved = resolve(address).with_context(|| format!("the {kind} listener"))?;
            ensure!(
                taken.replace(resolved) != Some(resolved) || resolved.port() == 0,
                "tcp and http are both {address}; each needs a port of its own"
            );
            if !resolved.ip().is_loopback() {
                let is_allowed = listen.insecure || (token.is_some() && tls.is_some());
                ensure!(
                    is_allowed,
                    "{address} is not a loopback address, so it needs a token and TLS (token_file, tls_cert and tls_key), or `insecure`"
                );
                hosts.push(hostname.to_owned());
            }
            hosts.extend(address.rsplit_once(':').map(|(host, _)| host.to_owned()));
        }
        // Cookies are shared by all the ports of a host, so the name is this server's own.
        let cookie = format!(
            "callbook-{}={}",
            listen.http().and_then(|address| address.rsplit(':').next()).unwrap_or("0"),
            crate::platform::random_hex()?
        );
        Ok(Self { token: token.map(|token| Sha256::digest(token).into()), tls, hosts, cookie })
    }

    pub fn scheme(&self) -> &'static str {
        if self.tls.is_some() { "https" } else { "http" }
    }

    pub fn needs_token(&self) -> bool {
        self.token.is_some()
    }

    pub fn accepts(&self, given: Option<&str>) -> bool {
        self.token.is_none_or(|token| {
            given.is_some_and(|given| token.ct_eq(&Sha256::digest(given)).into())
        })
    }

    /// Another site can point a name of its own at our address, and then the browser trusts it with
    /// our pages. It cannot do that with our names or with an address, nor get past a token.
    fn knows_host(&self, host: &str) -> bool {
        let name = host
            .rsplit_once(':')
            .filter(|(_, port)| !port.ends_with(']'))
            .map_or(host, |(name, _)| name);
        self.needs_token()
            || name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            || self.hosts.iter().any(|known| known.eq_ignore_ascii_case(name))
    }

    fn has_cookie(&self, headers: &HeaderMap) -> bool {
        let mut cookies = headers
            .get_all(header::COOKIE)
            .iter()
            .flat_map(|line| line.as_bytes().split(|&byte| byte == b';'));
        cookies.any(|cookie| cookie.trim_ascii().ct_eq(self.cookie.as_bytes()).into())
    }
}

pub async fn guard(State(access): State<Arc<Access>>, request: Request, next: Next) -> Response {
    let mut response = admit(&access, request, next).await;
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "same-origin"),
        (header::CACHE_CONTROL, "no-store"),
        (header::HeaderName::from_static("cross-origin-resource-policy"), "same-origin"),
    ] {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}

async fn admit(access: &Access, request: Request, next: Next) -> Response {
    let (headers, path) = (request.headers(), request.uri().path());
    let text = |name: &str| headers.get(name).map(|value| value.to_str().unwrap_or("?"));
    let only_reads = matches!(*request.method(), Method::GET | Method::HEAD);
    if text("host").is_some_and(|host| !access.knows_host(host)) {
        return super::error(
            StatusCode::FORBIDDEN,
            "forbidden",
            "this server does not go by that Host; add the name to listen.allowed_hosts",
        );
    }
    // A link from a ticket may open a page. Nothing else may come from another site.
    let follows_link = only_reads
        && text("sec-fetch-mode") == Some("navigate")
        && text("sec-fetch-dest").is_none_or(|place| place == "document");
    let is_foreign = text("origin")
        .is_some_and(|origin| origin.split_once("://").map(|(_, host)| host) != text("host"))
        || (matches!(text("sec-fetch-site"), Some("cross-site" | "same-site")) && !follows_link);
    if is_foreign {
        return super::error(
            StatusCode::FORBIDDEN,
            "forbidden",
            "requests from other web sites are refused",
        );
    }
    let bearer = text("authorization")
        .and_then(|value| value.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    if path == "/healthz"
        || access.accepts(bearer.map(|(_, token)| token.trim()))
        || (only_reads && access.has_cookie(headers))
    {
        return next.run(request).await;
    }
    let mut refusal = match text("accept").is_some_and(|kinds| kinds.contains("text/html"))
        && !path.starts_with("/v1/")
    {
        true if only_reads => crate::web::token_page(false),
        true => return log_in(access, request).await,
        false => super::error(
            StatusCode::UNAUTHORIZED,
            "unauthorized",
            self::refusal(bearer.map(|(_, token)| token), "`Authorization: Bearer …`"),
        ),
    };
    refusal.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    refusal
}

/// The form posts the token to the page that was asked for, which is then shown.
async fn log_in(access: &Access, request: Request) -> Response {
    #[derive(serde::Deserialize)]
    struct Login {
        token: String,
    }
    // With two slashes in front, the path would name another site.
    let page = format!(
        "/{}",
        request
            .uri()
            .path_and_query()
            .map_or("", |page| page.as_str())
            .trim_start_matches(['/', '\\'])
    );
    let request =
        request.map(|body| axum::body::Body::new(http_body_util::Limited::new(body, 4096)));
    match axum::Form::<Login>::from_request(request, &()).await {
        Ok(login) if access.accepts(Some(login.token.trim())) => {
            let cookie = format!(
                "{}; Path=/; HttpOnly; SameSite=Lax{}",
                access.cookie,
                if access.tls.is_some() { "; Secure" } else { "" }
            );
            ([(header::SET_COOKIE, cookie)], Redirect::to(&page)).into_response()
        }
        _ => crate::web::token_page(true),
    }
}
