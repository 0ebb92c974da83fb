//! The way to a host: straight to a checked address, or through the operator's outbound proxy.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use base64::Engine;
use futures_util::future::BoxFuture;
use http::{HeaderValue, Uri};
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::connect::proxy::Tunnel;
use hyper_util::rt::TokioIo;
use percent_encoding::percent_decode_str;
use tokio::net::TcpStream;
use tower_service::Service;
use url::Url;

use super::guard::{Guard, Transport};

pub struct Router {
    pub guard: Guard,
    pub proxy: Option<Url>,
    /// Names are left to the proxy, which must then keep private addresses out itself.
    pub proxy_resolves: bool,
    pub connect_timeout: Duration,
}

impl Router {
    /// The proxy carries https to names. Addresses, `localhost` and plain http, which is only for listed
    /// addresses, go direct.
    pub fn proxy_for(&self, host: &str, transport: Transport) -> Option<&Url> {
        let is_name = literal(host).is_none() && host != "localhost";
        self.proxy.as_ref().filter(|_| is_name && transport == Transport::Tls)
    }

    /// Checks a host that the connection itself will not resolve through the guard.
    pub async fn check_ahead(&self, host: &str, transport: Transport) -> io::Result<()> {
        if let Some(address) = literal(host) {
            self.guard.check(address, transport).map_err(io::Error::other)?;
        } else if self.proxy_for(host, transport).is_some() && !self.proxy_resolves {
            self.guard.resolve(host, 0, transport).await?;
        }
        Ok(())
    }

    async fn connect(&self, uri: Uri) -> io::Result<TokioIo<TcpStream>> {
        let (transport, port) =
            if uri.scheme_str() == Some("https") { (Transport::Tls, 443) } else { (Transport::Plain, 80) };
        let host = uri.host().unwrap_or_default();
        let stream = match self.proxy_for(host, transport) {
            Some(proxy) => {
                self.check_ahead(host, transport).await?;
                tunnel(proxy, uri).await?
            }
            None => {
                self.first_to_answer(self.guard.resolve(host, uri.port_u16().unwrap_or(port), transport).await?).await?
            }
        };
        stream.set_nodelay(true)?;
        Ok(TokioIo::new(stream))
    }

    /// Starts on each address a little after the one before (RFC 8305), so that a dead one costs no timeout.
    async fn first_to_answer(&self, addresses: Vec<SocketAddr>) -> io::Result<TcpStream> {
        if addresses.is_empty() {
            return Err(io::Error::other("the name has no address"));
        }
        let attempts = addresses.into_iter().zip(0..).map(|(address, turn)| {
            Box::pin(async move {
                if turn > 0 {
                    tokio::time::sleep(Duration::from_millis(250) * turn).await;
                }
                TcpStream::connect(address).await
            })
        });
        futures_util::future::select_ok(attempts).await.map(|(stream, _)| stream)
    }
}

fn literal(host: &str) -> Option<IpAddr> {
    host.trim_matches(['[', ']']).parse().ok()
}

async fn tunnel(proxy: &Url, to: Uri) -> io::Result<TcpStream> {
    let address = proxy.origin().ascii_serialization().parse().map_err(io::Error::other)?;
    let mut tunnel = Tunnel::new(address, HttpConnector::new());
    if let Some(password) = proxy.password() {
        let login: Vec<u8> = percent_decode_str(&format!("{}:{password}", proxy.username())).collect();
        let header = format!("Basic {}", base64::engine::general_purpose::STANDARD.encode(login));
        tunnel = tunnel.with_auth(HeaderValue::try_from(header).map_err(io::Error::other)?);
    }
    tunnel.call(to).await.map(TokioIo::into_inner).map_err(|error| io::Error::other(error.to_string()))
}

/// Opens the TCP connections of the proxy's hyper client.
#[derive(Clone)]
pub struct Dialer(pub(super) Arc<Router>);

impl Service<Uri> for Dialer {
    type Response = TokioIo<TcpStream>;
    type Error = io::Error;
    type Future = BoxFuture<'static, io::Result<Self::Response>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, uri: Uri) -> Self::Future {
        let router = Arc::clone(&self.0);
        Box::pin(async move { tokio::time::timeout(router.connect_timeout, router.connect(uri)).await? })
    }
}

/// Resolves names for reqwest.
pub struct Resolver(pub Arc<Router>, pub Transport);

impl reqwest::dns::Resolve for Resolver {
    fn resolve(&self, name: reqwest::dns::Name) -> reqwest::dns::Resolving {
        let (router, transport) = (Arc::clone(&self.0), self.1);
        Box::pin(async move {
            Ok(Box::new(router.guard.resolve(name.as_str(), 0, transport).await?.into_iter()) as reqwest::dns::Addrs)
        })
    }
}
