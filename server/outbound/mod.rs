//! Every HTTP call that Procura makes starts here, and passes the address guard.

mod guard;
mod route;

use std::sync::Arc;
use std::time::Duration;

use http::{Request, Response};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};

use self::guard::{Guard, Transport};
use self::route::{Dialer, Resolver, Router};
use crate::config::{self, ConfigError};

pub const USER_AGENT: &str = concat!("Procura/", env!("CARGO_PKG_VERSION"));

const MAX_REPLY_BYTES: usize = 1024 * 1024;

pub type ProxyClient = procura_proxy::Upstream<HttpsConnector<Dialer>>;

/// Why a call got no reply. It never holds the URL, whose path or query may be a secret.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{0}")]
pub struct Unreachable(String);

impl From<reqwest::Error> for Unreachable {
    fn from(error: reqwest::Error) -> Self {
        let error = error.without_url();
        let root = std::iter::successors(Some(&error as &dyn std::error::Error), |cause| (*cause).source()).last();
        Self(if error.is_timeout() {
            "no reply in time".to_owned()
        } else {
            root.map(ToString::to_string).unwrap_or_default()
        })
    }
}

#[derive(Clone)]
pub struct Outbound {
    router: Arc<Router>,
    tls: ClientConfig,
    timeouts: procura_proxy::Timeouts,
    request_timeout: Duration,
    https: reqwest::Client,
    http: reqwest::Client,
    proxied: Option<reqwest::Client>,
}

impl Outbound {
    pub fn new(config: &config::Outbound) -> Result<Self, ConfigError> {
        let proxy = config.proxy.as_ref().map(|proxy| proxy.as_url("outbound.proxy")).transpose()?;
        if proxy.as_ref().is_some_and(|proxy| proxy.scheme() != "http") {
            return Err(ConfigError::setting("outbound.proxy", "expected http://HOST:PORT"));
        }
        let guard = Guard::new(config.allow.clone());
        let router = Arc::new(Router {
            guard,
            proxy,
            proxy_resolves: config.proxy_resolves,
            connect_timeout: config.connect_timeout,
        });
        let tls = tls_config(config)?;
        let wrong = |error: reqwest::Error| ConfigError::setting("outbound", Unreachable::from(error));
        let direct = |transport| builder(config, &tls).dns_resolver(Resolver(Arc::clone(&router), transport)).build();
        let through = |proxy: &url::Url| builder(config, &tls).proxy(reqwest::Proxy::all(proxy.as_str())?).build();
        Ok(Self {
            https: direct(Transport::Tls).map_err(wrong)?,
            http: direct(Transport::Plain).map_err(wrong)?,
            proxied: router.proxy.as_ref().map(through).transpose().map_err(wrong)?,
            timeouts: procura_proxy::Timeouts { first_byte: config.first_byte_timeout, idle: config.idle_timeout },
            request_timeout: config.request_timeout,
            router,
            tls,
        })
    }

    /// Makes a call of our own, within `outbound.request_timeout` and a megabyte of reply. Redirects are not followed.
    pub async fn send(&self, request: Request<Vec<u8>>) -> Result<Response<Vec<u8>>, Unreachable> {
        let late = |_| Unreachable("no reply in time".to_owned());
        tokio::time::timeout(self.request_timeout, self.exchange(request.try_into()?)).await.map_err(late)?
    }

    pub async fn get(&self, url: &str) -> Result<Response<Vec<u8>>, Unreachable> {
        let request = Request::get(url).header(http::header::ACCEPT, "application/json").body(Vec::new());
        self.send(request.map_err(|error| Unreachable(error.to_string()))?).await
    }

    async fn exchange(&self, request: reqwest::Request) -> Result<Response<Vec<u8>>, Unreachable> {
        let (transport, direct) = match request.url().scheme() {
            "https" => (Transport::Tls, &self.https),
            _ => (Transport::Plain, &self.http),
        };
        let host = request.url().host_str().unwrap_or_default();
        self.router.check_ahead(host, transport).await.map_err(|error| Unreachable(error.to_string()))?;
        let client = self.router.proxy_for(host, transport).and(self.proxied.as_ref()).unwrap_or(direct);

        let mut incoming = client.execute(request).await?;
        let mut reply = Response::new(Vec::new());
        *reply.status_mut() = incoming.status();
        *reply.headers_mut() = incoming.headers().clone();
        while let Some(chunk) = incoming.chunk().await? {
            reply.body_mut().extend_from_slice(&chunk);
            if reply.body().len() > MAX_REPLY_BYTES {
                return Err(Unreachable(format!("the reply is larger than {MAX_REPLY_BYTES} bytes")));
            }
        }
        Ok(reply)
    }

    /// A connection pool for the proxy. Each worker makes its own.
    pub fn proxy_client(&self) -> ProxyClient {
        let connector =
            HttpsConnectorBuilder::new().with_tls_config(self.tls.clone()).https_or_http().enable_all_versions();
        ProxyClient::new(connector.wrap_connector(Dialer(Arc::clone(&self.router))), self.timeouts)
    }
}

impl<'c> openidconnect::AsyncHttpClient<'c> for Outbound {
    type Error = Unreachable;
    type Future = futures_util::future::BoxFuture<'c, Result<Response<Vec<u8>>, Unreachable>>;

    fn call(&'c self, request: Request<Vec<u8>>) -> Self::Future {
        Box::pin(self.send(request))
    }
}

/// The client for the command line's calls to a server that the user named. Those need no guard.
pub fn unguarded_client(config: &config::Outbound) -> Result<reqwest::Client, ConfigError> {
    let client = builder(config, &tls_config(config)?).timeout(Duration::from_secs(30)).build();
    client.map_err(|error| ConfigError::setting("outbound", Unreachable::from(error)))
}

#[expect(clippy::disallowed_methods, reason = "this is the one place that makes HTTP clients")]
fn builder(config: &config::Outbound, tls: &ClientConfig) -> reqwest::ClientBuilder {
    reqwest::Client::builder()
        .tls_backend_preconfigured(tls.clone())
        .redirect(reqwest::redirect::Policy::none())
        .no_proxy()
        .user_agent(USER_AGENT)
        .connect_timeout(config.connect_timeout)
        // A kept connection that the other side has just closed would fail a call that cannot be repeated.
        .pool_idle_timeout(Duration::from_secs(2))
}

fn tls_config(config: &config::Outbound) -> Result<ClientConfig, ConfigError> {
    let wrong = |cause: String| ConfigError::setting("outbound.ca_file", cause);
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    if let Some(path) = &config.ca_file {
        let pem = config::text::read(path)?;
        let (added, _) = roots.add_parsable_certificates(CertificateDer::pem_slice_iter(pem.as_bytes()).flatten());
        if added == 0 {
            return Err(wrong(format!("{} holds no PEM certificate", path.display())));
        }
    }
    let builder = ClientConfig::builder_with_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()));
    let builder = builder.with_safe_default_protocol_versions().map_err(|error| wrong(error.to_string()))?;
    Ok(builder.with_root_certificates(roots).with_no_client_auth())
}
