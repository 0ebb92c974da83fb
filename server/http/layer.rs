//! What happens around every request: its id, its log line and metrics, CORS, and the headers that all replies get.

use std::pin::pin;
use std::rc::Rc;
use std::time::Instant;

use actix_web::body::BoxBody;
use actix_web::dev::{ServiceRequest, ServiceResponse};
use actix_web::http::header::{HeaderName, HeaderValue, STRICT_TRANSPORT_SECURITY};
use actix_web::middleware::Next;

use super::proxy::{self, Proxy};
use super::{State, cors};
use crate::clock::millis;
use crate::log::{self, RequestId};
use crate::metrics::Area;

const REQUEST_ID: HeaderName = HeaderName::from_static("procura-request-id");

/// What one worker keeps for itself.
pub struct Worker {
    services: State,
    proxy: Proxy,
}

impl Worker {
    pub fn new(services: &State) -> Rc<Self> {
        Rc::new(Self { services: State::clone(services), proxy: Proxy::new(services) })
    }
}

pub async fn around(
    worker: Rc<Worker>,
    request: ServiceRequest,
    router: Next<BoxBody>,
) -> actix_web::Result<ServiceResponse<BoxBody>> {
    let (services, started, id) = (&worker.services, Instant::now(), RequestId::next());
    let area = area(&request, services.cx.url.path());

    let mut response = log::under(Some(id), pin!(answer(&worker, area, request, router))).await?;
    if let Ok(id) = HeaderValue::from_bytes(&id.hex()) {
        response.headers_mut().insert(REQUEST_ID, id);
    }
    if services.cx.url.is_https() {
        response.headers_mut().insert(STRICT_TRANSPORT_SECURITY, HeaderValue::from_static("max-age=31536000"));
    }

    let (status, took, request) = (response.status().as_u16(), started.elapsed(), response.request());
    services.cx.metrics.request(area, status, took);
    // The query is never logged, nor a proxied path: either can hold a secret. Busy areas have the audit log instead.
    let (method, ms) = (request.method().as_str(), millis(took));
    let path = if area == Area::Proxy { "" } else { request.path() };
    let (is_busy, area) = (!matches!(area, Area::Page | Area::Api), <&str>::from(area));
    if status == 429 || (status < 400 && is_busy) || path.ends_with("/integrations/poll") {
        tracing::debug!(method, path, status, ms, area, request_id = %id);
    } else {
        tracing::info!(method, path, status, ms, area, request_id = %id);
    }
    Ok(response)
}

/// A proxy call can have any path, so it goes straight to the proxy, and only the rest to the router.
async fn answer(
    Worker { services, proxy }: &Worker,
    area: Area,
    request: ServiceRequest,
    router: Next<BoxBody>,
) -> actix_web::Result<ServiceResponse<BoxBody>> {
    let mut response = if cors::is_preflight(request.request()) {
        let answer = Box::pin(cors::preflight(services, request.request())).await;
        request.into_response(answer)
    } else if area == Area::Proxy {
        let (request, payload) = request.into_parts();
        let answer = proxy.answer(&request, payload).await;
        ServiceResponse::new(request, answer)
    } else {
        router.call(request).await?
    };
    if cors::applies(response.request()) {
        Box::pin(cors::allow(services, &mut response)).await;
    }
    Ok(response)
}

fn area(request: &ServiceRequest, base: &str) -> Area {
    let path = request.path().strip_prefix(base).unwrap_or(request.path());
    match path {
        _ if proxy::is_call(request.head(), base) => Area::Proxy,
        "/oauth/token" | "/oauth/introspect" | "/oauth/revoke" | "/oauth/userinfo" | "/oauth/device/code" => {
            Area::OAuth
        }
        "/healthz" | "/readyz" => Area::Health,
        _ if path.starts_with("/api/") => Area::Api,
        _ if ["/static/", "/sdk/", "/.well-known/"].iter().any(|start| path.starts_with(start)) => Area::Static,
        _ => Area::Page,
    }
}
