//! What handlers take. Arguments are read in order, so the check of who is calling comes before any parsing.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use actix_web::http::header::{self, AsHeaderName};
use actix_web::{FromRequest, HttpRequest, web};
use bytes::{Bytes, BytesMut};
use futures_util::StreamExt;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use utoipa::{IntoParams, ToSchema};

use super::State;
use super::cookies::Jar;
use super::openapi::Operation;
use super::problem::{Problem, Result};
use crate::accounts::logins::{Browser, SignedIn};
use crate::crypto::{Digest, ExposeSecret, Secret, same};
use crate::error::Error;
use crate::oauth::{BearerError, Caller};
use crate::params::Params;

const MAX_BODY_BYTES: usize = 256 * 1024;
const BODY_DEADLINE: Duration = Duration::from_secs(10);

pub trait Extract: Sized {
    async fn extract(request: &mut Request) -> Result<Self>;

    /// Adds what it reads to the API reference.
    fn describe(_: &mut Operation) {}
}

macro_rules! extract_in_order {
    ($(($($part:ident),+)),+) => {$(
        impl<$($part: Extract),+> Extract for ($($part,)+) {
            async fn extract(request: &mut Request) -> Result<Self> {
                Ok(($($part::extract(request).await?,)+))
            }

            fn describe(operation: &mut Operation) {
                $($part::describe(operation);)+
            }
        }
    )+};
}
extract_in_order!((A), (A, B), (A, B, C), (A, B, C, D), (A, B, C, D, E));

pub struct Request {
    pub services: State,
    pub http: HttpRequest,
    payload: web::Payload,
    /// A browser cookie that the reply must set.
    pub new_browser: Option<Secret>,
    who: Option<SignedIn>,
}

impl Request {
    pub fn new(services: State, http: HttpRequest, payload: web::Payload) -> Self {
        Self { services, http, payload, new_browser: None, who: None }
    }

    pub fn query(&self) -> Result<Params> {
        Ok(Params::from_form(self.http.query_string().as_bytes())?)
    }

    pub async fn body(&mut self) -> Result<Bytes> {
        let read = async {
            let mut body = BytesMut::new();
            while let Some(chunk) = self.payload.next().await {
                body.extend_from_slice(&chunk.map_err(|_| Problem::invalid("The body broke off."))?);
                if body.len() > MAX_BODY_BYTES {
                    return Err(Problem::new(
                        413,
                        "BODY_TOO_LARGE",
                        format_args!("The body is larger than {MAX_BODY_BYTES} bytes."),
                    ));
                }
            }
            Ok(body.freeze())
        };
        tokio::time::timeout(BODY_DEADLINE, read)
            .await
            .map_err(|_| Problem::new(408, "BODY_TOO_SLOW", "The body did not arrive within 10 seconds."))?
    }

    /// The caller's address: the peer, or behind trusted proxies the last hop before them.
    pub fn address(&self) -> IpAddr {
        let trusted = &self.services.cx.config.trusted_proxies;
        let mut address = self.http.peer_addr().map_or(Ipv4Addr::UNSPECIFIED.into(), |peer| peer.ip().to_canonical());
        let lines = self.http.headers().get_all("x-forwarded-for").as_slice().iter();
        let mut hops = lines.flat_map(|line| line.as_bytes().split(|byte| *byte == b',')).rev();
        while trusted.iter().any(|network| network.contains(&address))
            && let Some(hop) = hops.next().and_then(|hop| std::str::from_utf8(hop.trim_ascii()).ok())
            && let Ok(hop) = hop.parse::<IpAddr>().or_else(|_| hop.parse::<SocketAddr>().map(|hop| hop.ip()))
        {
            address = hop.to_canonical();
        }
        address
    }

    fn browser_cookie(&mut self) -> Secret {
        let cx = &self.services.cx;
        Jar::Browser
            .read(cx, &self.http)
            .unwrap_or_else(|| self.new_browser.get_or_insert_with(|| cx.random.secret("pca_br_")).clone())
    }

    pub fn browser(&mut self) -> Browser {
        Browser {
            id: Digest::of(&self.browser_cookie()),
            address: self.address(),
            user_agent: header_text(&self.http, header::USER_AGENT).unwrap_or_default().to_owned(),
            login: Jar::Login.read(&self.services.cx, &self.http),
        }
    }

    pub async fn who(&mut self) -> Result<Option<SignedIn>> {
        if self.who.is_none() && Jar::Login.read(&self.services.cx, &self.http).is_some() {
            let browser = self.browser();
            self.who = self.services.accounts.signed_in(&browser).await?;
        }
        Ok(self.who.clone())
    }

    /// The token that our forms carry. Only this browser's pages can know it.
    pub fn form_token(&mut self) -> String {
        Digest::of_text(&format!("form {}", self.browser_cookie().expose_secret())).as_str().to_owned()
    }

    /// Whether the browser says that another site caused this request.
    pub fn is_cross_site(&self) -> bool {
        match (header_text(&self.http, "sec-fetch-site"), header_text(&self.http, header::ORIGIN)) {
            (Some(site), _) => !matches!(site, "same-origin" | "none"),
            (None, origin) => origin.is_some_and(|origin| origin != self.services.cx.url.origin()),
        }
    }

    pub fn require_form_token(&mut self, given: Option<&str>) -> Result<()> {
        if !self.is_cross_site() && given.is_some_and(|given| same(given, &self.form_token())) {
            return Ok(());
        }
        Err(Problem::new(
            403,
            "CSRF_CHECK_FAILED",
            "This did not come from one of our pages, or cookies are blocked. Reload the page and try again.",
        ))
    }
}

pub fn header_text(request: &HttpRequest, name: impl AsHeaderName) -> Option<&str> {
    request.headers().get(name).and_then(ascii)
}

/// `to_str` gives the same, but goes byte by byte, which shows on a token of 700.
fn ascii(value: &header::HeaderValue) -> Option<&str> {
    str::from_utf8(value.as_bytes()).ok().filter(|text| text.is_ascii())
}

/// The access token in `Authorization`. GitHub's SDK calls the scheme `token`.
pub fn bearer_token(request: &HttpRequest) -> Result<&str, BearerError> {
    let value = match request.headers().get_all(header::AUTHORIZATION).as_slice() {
        [] => return Err(BearerError::Missing),
        [value] => value,
        _ => return Err(BearerError::SentTwice),
    };
    let (scheme, token) = ascii(value).and_then(|value| value.split_once(' ')).ok_or(BearerError::Missing)?;
    if scheme.eq_ignore_ascii_case("bearer") || scheme.eq_ignore_ascii_case("token") {
        Ok(token.trim())
    } else {
        Err(BearerError::Missing)
    }
}

impl Extract for State {
    async fn extract(request: &mut Request) -> Result<Self> {
        Ok(Arc::clone(&request.services))
    }
}

impl Extract for HttpRequest {
    async fn extract(request: &mut Request) -> Result<Self> {
        Ok(request.http.clone())
    }
}

impl Extract for Arc<Caller> {
    async fn extract(request: &mut Request) -> Result<Self> {
        let caller = request.services.oauth.caller(bearer_token(&request.http)?).await?;
        super::cors::note_app(&request.http, &caller.app);
        Ok(caller)
    }

    fn describe(operation: &mut Operation) {
        operation.needs_token(None);
    }
}

/// The variable parts of the path. One that cannot be what it names is simply not found.
pub struct Path<T>(pub T);

impl<T: DeserializeOwned> Extract for Path<T> {
    async fn extract(request: &mut Request) -> Result<Self> {
        let path = web::Path::<T>::extract(&request.http).await.ok().filter(|_| !request.http.path().contains("%00"));
        path.map(|path| Self(path.into_inner())).ok_or_else(Problem::not_found)
    }
}

pub struct Query<T>(pub T);

impl<T: DeserializeOwned + IntoParams> Extract for Query<T> {
    async fn extract(request: &mut Request) -> Result<Self> {
        web::Query::from_query(&request.query()?.to_form())
            .map(|query| Self(query.0))
            .map_err(|cause| Problem::invalid(format_args!("{cause}.")))
    }

    fn describe(operation: &mut Operation) {
        operation.takes_query::<T>();
    }
}

/// A JSON body. None at all counts as `{}`.
pub struct Body<T>(pub T);

impl<T: DeserializeOwned + ToSchema> Extract for Body<T> {
    async fn extract(request: &mut Request) -> Result<Self> {
        Ok(Self(typed(json_body(request).await?)?))
    }

    fn describe(operation: &mut Operation) {
        operation.takes_body::<T>();
    }
}

/// A JSON body with the fields to change. Those that it leaves out stay as they are.
pub struct Changes<T>(serde_json::Map<String, Value>, std::marker::PhantomData<fn() -> T>);

impl<T: DeserializeOwned + Serialize> Changes<T> {
    pub fn apply_to(self, current: &T) -> Result<T, Error> {
        let Ok(Value::Object(mut fields)) = serde_json::to_value(current) else { return typed(self.0.into()) };
        fields.extend(self.0);
        typed(fields.into())
    }
}

impl<T: ToSchema> Extract for Changes<T> {
    async fn extract(request: &mut Request) -> Result<Self> {
        Ok(Self(typed(json_body(request).await?)?, std::marker::PhantomData))
    }

    fn describe(operation: &mut Operation) {
        operation.takes_body::<T>();
    }
}

async fn json_body(request: &mut Request) -> Result<Value> {
    fn has_nul(value: &Value) -> bool {
        match value {
            Value::String(text) => text.contains('\0'),
            Value::Array(items) => items.iter().any(has_nul),
            Value::Object(fields) => fields.iter().any(|(name, value)| name.contains('\0') || has_nul(value)),
            _ => false,
        }
    }
    let text = crate::config::text::read_from(&*request.body().await?)
        .map_err(|_| Problem::invalid("The body is not text in UTF-8."))?;
    let json = serde_json::from_str(if text.trim().is_empty() { "{}" } else { &text });
    let json = json.map_err(|cause| Problem::invalid(format_args!("The body is not JSON: {cause}.")))?;
    if has_nul(&json) { Err(Problem::invalid("The body holds a NUL character.")) } else { Ok(json) }
}

fn typed<T: DeserializeOwned>(json: Value) -> Result<T, Error> {
    serde_path_to_error::deserialize(json).map_err(|error| {
        let field = Some(error.path().to_string()).filter(|path| path != ".").unwrap_or_else(|| "body".to_owned());
        Error::invalid(
            &field,
            format!("{field} is not valid: {}.", crate::input::clip(&error.inner().to_string(), 300)),
        )
    })
}
