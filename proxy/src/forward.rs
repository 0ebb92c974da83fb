//! Sends a permitted call to the provider with the stored token, and cleans the reply.

use std::io::Read;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use http::header::{CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, TRANSFER_ENCODING};
use http::uri::PathAndQuery;
use http::{HeaderMap, HeaderName, HeaderValue, Request, Response, StatusCode};
use hyper::body::Body;
use serde_json::Value;

use crate::call::Call;
use crate::download::Download;
use crate::fault::Fault;
use crate::headers;
use crate::mask::{Masker, Secrets};
use crate::origins::Origins;
use crate::policy::Permit;
use crate::pool::{Connect, Pool};
use crate::signal::Signal;
use crate::upload::Upload;

/// How much of a reply is read to see whether it rejects the token. Such replies are short.
const PEEK_BYTES: usize = 4096;

/// The token, the host, and the two encodings.
const ADDED_HEADERS: usize = 4;

/// Where the proxy gets a provider's token.
pub trait Tokens {
    type Error: From<Fault>;

    /// A token that is fit to send, refreshed first if it is due.
    fn current(&self) -> impl Future<Output = Result<Arc<Injection>, Self::Error>>;

    /// The provider rejected `rejected`. Gives another to try, or none to let the provider's reply stand.
    fn replace(&self, rejected: &Injection) -> impl Future<Output = Result<Option<Arc<Injection>>, Self::Error>>;

    /// The call ends in a rejection although the token was replaced, so replacing it again soon would be futile.
    fn still_rejected(&self) -> impl Future<Output = ()>;
}

/// A token as the header that carries it, and where it may be sent.
pub struct Injection {
    /// Tells this token from the ones before and after it.
    pub version: i64,
    name: HeaderName,
    value: HeaderValue,
    secrets: Secrets,
    origins: Origins,
    /// Sent unless the caller set them. A map would take ten times the room, for every credential in use.
    default_headers: Box<[(HeaderName, HeaderValue)]>,
}

impl Injection {
    pub fn new(
        version: i64,
        token: &str,
        header: (HeaderName, HeaderValue),
        origins: Origins,
        default_headers: HeaderMap,
    ) -> Self {
        let (name, mut value) = header;
        value.set_sensitive(true);
        let encoded = value.to_str().ok().and_then(|value| value.strip_prefix("Basic "));
        let secrets = Secrets::new(encoded.into_iter().chain([token]));
        let default_headers = default_headers.into_iter().filter_map(|(name, value)| Some((name?, value))).collect();
        Self { version, name, value, secrets, origins, default_headers }
    }
}

/// How one provider's replies are treated.
pub struct Destination<'a> {
    pub mask_responses: bool,
    /// Replies besides 401 that reject the token.
    pub rejected: &'a [Signal],
    /// Kept from the provider, in whatever header it stands.
    pub callers_token: &'a str,
    /// The URL that stands for the provider's origins in rewritten links.
    pub proxy_url: &'a dyn Fn() -> String,
}

#[derive(Debug, Clone, Copy)]
pub struct Timeouts {
    /// From the last byte of the request to the head of the reply.
    pub first_byte: Duration,
    /// Between two pieces of a body.
    pub idle: Duration,
}

/// One thread's way to the providers. It follows no redirect and keeps no cookie.
pub struct Upstream<C> {
    pool: Pool<C>,
    timeouts: Timeouts,
}

impl<C: Connect> Upstream<C> {
    pub fn new(connector: C, timeouts: Timeouts) -> Self {
        Self { pool: Pool::new(connector), timeouts }
    }

    /// Makes the call, inside a `LocalSet`. It is sent a second time only if the provider rejected the token and the
    /// body is still held.
    pub async fn forward<T: Tokens>(
        &self,
        Permit(call): Permit<'_>,
        body: Upload,
        destination: &Destination<'_>,
        tokens: &T,
    ) -> Result<Response<Download>, T::Error> {
        let held = body.copy();
        let mut token = tokens.current().await?;
        let mut reply = self.send(&call, body, destination, &token).await?;
        if rejects_token(&mut reply, destination.rejected).await?
            && let Some(fresh) = tokens.replace(&token).await?
        {
            if let Some(body) = held {
                token = fresh;
                reply = self.send(&call, body, destination, &token).await?;
            }
            if rejects_token(&mut reply, destination.rejected).await? {
                tokens.still_rejected().await;
            }
        }
        if destination.mask_responses {
            require_plain(&reply)?;
            reply.body_mut().mask_with(Masker::new(token.secrets.clone()));
        }
        headers::clean_reply(reply.headers_mut(), &token.secrets);
        token.origins.rewrite_links(reply.headers_mut(), &call, destination.proxy_url);
        Ok(reply)
    }

    async fn send(
        &self,
        call: &Call<'_>,
        body: Upload,
        destination: &Destination<'_>,
        token: &Injection,
    ) -> Result<Response<Download>, Fault> {
        let (site, target) = token.origins.route(call).ok_or(Fault::NoOrigin)?;
        let progress = body.progress();
        let uploaded = || progress.as_ref().map(|sent| sent.load(Ordering::Relaxed));
        let mut reply = {
            let mut pending = pin!(self.pool.send(site, request(call, target, body, destination, token)));
            loop {
                let before = uploaded();
                match tokio::time::timeout(self.timeouts.first_byte, &mut pending).await {
                    Ok(reply) => break reply?,
                    Err(_) if uploaded() == before => return Err(Fault::FirstByteTimeout),
                    Err(_) => {}
                }
            }
        };
        if reply.status().is_informational() {
            return Err(Fault::Broken);
        }
        // RFC 9112 §6.3: a transfer coding overrides a length.
        if reply.headers().contains_key(TRANSFER_ENCODING) {
            reply.headers_mut().remove(CONTENT_LENGTH);
        }
        Ok(reply.map(|body| Download::new(body, self.timeouts.idle)))
    }
}

fn request(
    call: &Call,
    target: PathAndQuery,
    body: Upload,
    destination: &Destination,
    token: &Injection,
) -> Request<Upload> {
    let mut headers = HeaderMap::with_capacity(call.headers.len() + token.default_headers.len() + ADDED_HEADERS);
    for (name, value) in headers::for_provider(&call.headers, destination.callers_token) {
        headers.append(name, value.clone());
    }
    if destination.mask_responses {
        headers::ask_for_plain_reply(&mut headers);
    } else if destination.rejected.iter().any(Signal::reads_body) {
        headers::ask_for_readable_reply(&mut headers);
    }
    if body.size_hint().exact().is_none() {
        headers.remove(CONTENT_LENGTH);
        headers.insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
    }
    for (name, value) in &token.default_headers {
        headers.entry(name).or_insert_with(|| value.clone());
    }
    headers.insert(&token.name, token.value.clone());

    let mut request = Request::new(body);
    (*request.method_mut(), *request.uri_mut(), *request.headers_mut()) = (call.method.clone(), target.into(), headers);
    request
}

fn require_plain(reply: &Response<Download>) -> Result<(), Fault> {
    let mut encodings = reply.headers().get_all(CONTENT_ENCODING).into_iter();
    let is_encoded = encodings.any(|name| !name.as_bytes().eq_ignore_ascii_case(b"identity"));
    if is_encoded || reply.status() == StatusCode::PARTIAL_CONTENT { Err(Fault::Unmaskable) } else { Ok(()) }
}

async fn rejects_token(reply: &mut Response<Download>, signals: &[Signal]) -> Result<bool, Fault> {
    let status = reply.status();
    if status == StatusCode::UNAUTHORIZED {
        return Ok(true);
    }
    let needs_body = signals.iter().any(|signal| signal.fits(status) && signal.reads_body());
    let body = if needs_body { short_json(reply).await?.unwrap_or_default() } else { Value::Null };
    Ok(signals.iter().any(|signal| signal.matches(status, &body)))
}

async fn short_json(reply: &mut Response<Download>) -> Result<Option<Value>, Fault> {
    let has = |name, part| {
        reply.headers().get(name).and_then(|v: &HeaderValue| v.to_str().ok()).is_some_and(|v| v.contains(part))
    };
    let (is_json, is_gzip) = (has(CONTENT_TYPE, "/json"), has(CONTENT_ENCODING, "gzip"));
    if !is_json {
        return Ok(None);
    }
    Ok(reply.body_mut().peek(PEEK_BYTES).await?.and_then(|body| {
        if is_gzip {
            serde_json::from_reader(flate2::read::GzDecoder::new(body).take(PEEK_BYTES as u64)).ok()
        } else {
            serde_json::from_slice(body).ok()
        }
    }))
}
