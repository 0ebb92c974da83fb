//! The way in over HTTP, and the only part that knows actix. A handler parses, calls the layers below, and presents.

mod api;
mod assets;
mod cookies;
mod cors;
mod extract;
mod health;
mod layer;
mod openapi;
mod pages;
mod problem;
mod protocol;
mod proxy;
mod reply;
mod router;
mod table;

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use actix_web::middleware::from_fn;
use actix_web::{App, HttpResponse, HttpServer, web};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_util::sync::CancellationToken;

pub use self::api::views;
use crate::config::{ConfigError, Tls, text};
use crate::services::Services;

/// What every handler can have.
type State = Arc<Services>;

/// Every route as its method and path, for checks that none is forgotten.
pub fn routes() -> Vec<(String, &'static str)> {
    table::all().iter().map(|route| (route.method.to_string(), route.path)).collect()
}

pub fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { tokio::net::TcpSocket::new_v4() } else { tokio::net::TcpSocket::new_v6() }?;
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    socket.listen(4096)?.into_std()
}

pub fn serve(
    services: State,
    listener: TcpListener,
    tls: Option<rustls::ServerConfig>,
    stop: impl Future<Output = ()> + Send + 'static,
) -> io::Result<actix_web::dev::Server> {
    let (workers, patience) = (services.cx.config.workers, services.cx.config.shutdown_timeout);
    let mut server = HttpServer::new(move || {
        let worker = layer::Worker::new(&services);
        App::new()
            .wrap(from_fn(move |request, router| layer::around(Rc::clone(&worker), request, router)))
            .configure(|app| router::mount(app, &services))
    })
    .tcp_nodelay(true)
    // So that a caller who hangs up frees its connection to the provider at once.
    .h1_allow_half_closed(false)
    // Longer than load balancers keep an idle connection, so that they are the ones to close it.
    .keep_alive(Duration::from_secs(75))
    .shutdown_signal(stop)
    .shutdown_timeout(patience.as_secs());
    if let Some(workers) = workers {
        server = server.workers(workers.get());
    }
    Ok(if let Some(tls) = tls { server.listen_rustls_0_23(listener, tls) } else { server.listen(listener) }?.run())
}

pub fn serve_metrics(
    services: State,
    listener: TcpListener,
    stop: CancellationToken,
) -> io::Result<impl Future<Output = ()> + use<>> {
    let app = move || {
        let cx = Arc::clone(&services.cx);
        let scrape = move || {
            cx.metrics.audit_backlog.set(cx.recorder.backlog().try_into().unwrap_or(i64::MAX));
            std::future::ready(
                HttpResponse::Ok()
                    .content_type("application/openmetrics-text; version=1.0.0; charset=utf-8")
                    .body(cx.metrics.render()),
            )
        };
        App::new().route("/metrics", web::get().to(scrape))
    };
    let server = HttpServer::new(app)
        .workers(1)
        .shutdown_timeout(0)
        .shutdown_signal(stop.cancelled_owned())
        .listen(listener)?
        .run();
    Ok(async move { server.await.unwrap_or_else(|cause| tracing::error!(%cause, "the metrics listener failed")) })
}

pub fn tls_config(tls: &Tls) -> Result<Option<rustls::ServerConfig>, ConfigError> {
    let (Some(certificate), Some(key)) = (&tls.certificate, &tls.key) else { return Ok(None) };
    let chain: Vec<_> = CertificateDer::pem_slice_iter(text::read(certificate)?.as_bytes()).flatten().collect();
    let key = PrivateKeyDer::from_pem_slice(text::read(key)?.as_bytes())
        .map_err(|_| ConfigError::setting("tls.key", "the file holds no PEM private key"))?;
    let builder = rustls::ServerConfig::builder_with_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()));
    let config = builder
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key));
    config.map(Some).map_err(|cause| ConfigError::setting("tls.certificate", cause))
}
