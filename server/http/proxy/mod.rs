//! The proxy route. It works on the raw request target, and no body parser or compression ever sees its traffic.

mod record;

use std::sync::Arc;

use actix_web::dev::{Payload, RequestHead};
use actix_web::http::header::{
    AUTHORIZATION, CACHE_CONTROL, CONTENT_LENGTH, CONTENT_SECURITY_POLICY, HOST, HeaderName, HeaderValue,
    TRANSFER_ENCODING, VARY, X_CONTENT_TYPE_OPTIONS,
};
use actix_web::http::{StatusCode, Version};
use actix_web::{HttpRequest, HttpResponse};
use itoa::Buffer as Digits;
use procura_proxy::{Call, Destination, Download, Refusal, Upload};

use self::record::Record;
use super::extract::{bearer_token, header_text};
use super::problem::{Problem, Result};
use super::{State, cors};
use crate::broker::Denial;
use crate::config::Rate;
use crate::error::whole_seconds;
use crate::limits::{Allowance, Exceeded};
use crate::oauth::{Caller, scope};
use crate::outbound::ProxyClient;

const PREFIX: &str = "/api/v1/proxy/";

/// For SDKs that drop a base path: with this header, any path is a proxy call.
pub const CREDENTIAL_HEADER: &str = "procura-credential";

const CREDENTIAL: HeaderName = HeaderName::from_static(CREDENTIAL_HEADER);
const RATE_LIMIT: HeaderName = HeaderName::from_static("ratelimit");
const RATE_LIMIT_POLICY: HeaderName = HeaderName::from_static("ratelimit-policy");

pub fn is_call(head: &RequestHead, base: &str) -> bool {
    head.uri.path().strip_prefix(base).is_some_and(|path| path.starts_with(PREFIX))
        || head.headers.contains_key(CREDENTIAL)
}

/// One worker's proxy, with its own pool of connections.
pub struct Proxy {
    services: State,
    upstream: ProxyClient,
}

/// What the caller calls the credential, and the path for the provider.
struct Target<'a> {
    name: &'a str,
    path: &'a str,
}

impl Proxy {
    pub fn new(services: &State) -> Self {
        Self { upstream: services.cx.outbound.proxy_client(), services: Arc::clone(services) }
    }

    pub async fn answer(&self, request: &HttpRequest, payload: Payload) -> HttpResponse {
        self.serve(request, payload).await.unwrap_or_else(|refused| {
            self.services.cx.metrics.refusal(refused.problem.code);
            refused.into_response()
        })
    }

    async fn serve(&self, request: &HttpRequest, payload: Payload) -> Result<HttpResponse, Refused> {
        let token = bearer_token(request)?;
        let caller = self.services.oauth.caller(token).await?;
        cors::note_app(request, &caller.app);
        self.services.cx.recorder.room().await?;

        let target = self.target(request);
        let mut record = Record::start(
            &self.services,
            &caller,
            request.method(),
            if target.path.contains(token) { "" } else { target.path },
        );
        match self.call(request, payload, &caller, token, &target, &mut record).await {
            Ok((reply, allowance)) => Ok(respond(request, reply, allowance, record)),
            Err(refused) => {
                record.refused(&refused.problem);
                Err(refused)
            }
        }
    }

    async fn call(
        &self,
        request: &HttpRequest,
        payload: Payload,
        caller: &Caller,
        token: &str,
        target: &Target<'_>,
        record: &mut Record,
    ) -> Result<(http::Response<Download>, Allowance), Refused> {
        let (broker, cx) = (&self.services.broker, &self.services.cx);
        caller.require(scope::INTEGRATIONS_USE)?;
        let access = broker.access(caller, target.name).await?;
        record.uses(&access);

        let query = request.uri().query();
        if target.path.contains(token) || query.is_some_and(|query| query.contains(token)) {
            return Err(Denial::Rule(Refusal::SecondCredential("that holds your own token".to_owned())).into());
        }
        let method = request.method().as_str().parse().unwrap_or(http::Method::TRACE);
        let call = Call::new(method, target.path, query, outgoing_headers(request)).map_err(Denial::from)?;
        let (permit, allowance) = broker.permit(caller, &access, call).await?;

        let body = match body_length(request) {
            Some(0) => Upload::empty(),
            length => {
                Box::pin(Upload::receive(payload, length, cx.config.outbound.idle_timeout, record.upload_counter()))
                    .await
                    .map_err(Denial::from)?
            }
        };
        let destination = Destination {
            mask_responses: access.provider.mask_responses,
            rejected: &access.provider.rejected,
            callers_token: token,
            proxy_url: &|| cx.url.join(&[PREFIX, target.name].concat()),
        };
        Ok((
            self.upstream.forward(permit, body, &destination, &broker.supply(caller, target.name, &access)).await?,
            allowance,
        ))
    }

    /// A rewritten link has the prefix, and an SDK that follows it still sends the header, so the prefix wins.
    fn target<'a>(&self, request: &'a HttpRequest) -> Target<'a> {
        let raw = request.uri().path();
        let path = raw.strip_prefix(self.services.cx.url.path()).filter(|path| path.starts_with('/')).unwrap_or(raw);
        match path.strip_prefix(PREFIX).map(|rest| rest.split_at(rest.find('/').unwrap_or(rest.len()))) {
            Some((name, path)) => Target { name, path: if path.is_empty() { "/" } else { path } },
            None => Target { name: header_text(request, CREDENTIAL).unwrap_or_default(), path },
        }
    }
}

/// None if it is not known ahead.
fn body_length(request: &HttpRequest) -> Option<u64> {
    match header_text(request, CONTENT_LENGTH) {
        _ if request.headers().contains_key(TRANSFER_ENCODING) => None,
        Some(length) => length.trim().parse().ok(),
        None if request.version() == Version::HTTP_2 && !request.method().is_safe() && request.method() != "DELETE" => {
            None
        }
        None => Some(0),
    }
}

/// actix and hyper use different versions of the `http` crate, so headers are copied each way.
fn outgoing_headers(request: &HttpRequest) -> http::HeaderMap {
    let mut headers = http::HeaderMap::new();
    for (name, value) in request.headers().iter().filter(|(name, _)| *name != AUTHORIZATION && *name != HOST) {
        if let (Ok(name), Ok(value)) =
            (http::HeaderName::from_bytes(name.as_ref()), http::HeaderValue::from_bytes(value.as_bytes()))
        {
            headers.append(name, value);
        }
    }
    headers
}

fn respond(
    request: &HttpRequest,
    reply: http::Response<Download>,
    allowance: Allowance,
    record: Record,
) -> HttpResponse {
    let (head, body) = reply.into_parts();
    let length = head.headers.get(http::header::CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse().ok());
    let status = StatusCode::from_u16(head.status.as_u16()).unwrap_or(StatusCode::BAD_GATEWAY);
    let mut response = HttpResponse::with_body(status, record.follow(status, body, length)).map_into_boxed_body();
    let headers = response.headers_mut();
    // actix states the length of a body itself.
    let is_copied =
        |name: &http::HeaderName| name != http::header::CONTENT_LENGTH || status == StatusCode::NOT_MODIFIED;
    for (name, value) in head.headers.iter().filter(|(name, _)| is_copied(name)) {
        if let (Ok(name), Ok(value)) =
            (HeaderName::from_bytes(name.as_ref()), HeaderValue::from_bytes(value.as_bytes()))
        {
            headers.append(name, value);
        }
    }
    // A provider's content must never run as Procura's origin.
    headers.insert(CONTENT_SECURITY_POLICY, const { HeaderValue::from_static("sandbox; default-src 'none'") });
    headers.insert(X_CONTENT_TYPE_OPTIONS, const { HeaderValue::from_static("nosniff") });
    if request.headers().contains_key(CREDENTIAL) {
        headers.append(VARY, HeaderValue::from_static("Procura-Credential"));
    }
    state_limit(&mut response, allowance.rate, allowance.remaining, None);
    response
}

/// The `RateLimit` fields are lists, so a provider's own entries stand beside ours.
fn state_limit(response: &mut HttpResponse, rate: Rate, remaining: u32, wait: Option<u64>) {
    let Rate::Per(count, period) = rate else { return };
    let until_whole = || whole_seconds(period * count.get().saturating_sub(remaining) / count.get());
    let mut state = |field, [(first, calls), (second, seconds)]: [(&str, u64); 2]| {
        let entry = ["\"procura\"", first, Digits::new().format(calls), second, Digits::new().format(seconds)].concat();
        if let Ok(entry) = HeaderValue::try_from(entry) {
            response.headers_mut().append(field, entry);
        }
    };
    state(RATE_LIMIT_POLICY, [(";q=", count.get().into()), (";w=", period.as_secs())]);
    state(RATE_LIMIT, [(";r=", remaining.into()), (";t=", wait.unwrap_or_else(until_whole))]);
}

/// A problem, with the limit behind it if that is what it was.
struct Refused {
    problem: Problem,
    limit: Option<(Rate, u64)>,
}

impl Refused {
    fn into_response(self) -> HttpResponse {
        let mut response = self.problem.as_document();
        response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
        if let Some((rate, wait)) = self.limit {
            state_limit(&mut response, rate, 0, Some(wait));
        }
        response
    }
}

impl From<Denial> for Refused {
    fn from(denial: Denial) -> Self {
        let limit = if let Denial::Limited(Exceeded { rate, retry_after }) = &denial {
            Some((*rate, whole_seconds(*retry_after)))
        } else {
            None
        };
        Self { problem: denial.into(), limit }
    }
}

impl From<crate::oauth::BearerError> for Refused {
    fn from(error: crate::oauth::BearerError) -> Self {
        Self { problem: error.into(), limit: None }
    }
}

impl From<crate::error::Fault> for Refused {
    fn from(fault: crate::error::Fault) -> Self {
        Denial::Fault(fault).into()
    }
}
