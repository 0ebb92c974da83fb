//! Reads a token endpoint's reply. It judges by the body, and never loses a token over a side field.

use std::time::Duration;

use http::{Response, StatusCode};
use procura_proxy::Signal;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::file::{OAuth, Provider};
use super::template::Values;
use crate::clock::days;
use crate::crypto::{Secret, exposed, exposed_if_any};
use crate::outbound::Unreachable;
use crate::scopes::Scopes;

const LONGEST_LIFETIME: Duration = days(3650);

/// Everything secret that is kept for a connection. It is only ever stored sealed.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Tokens {
    /// Or an API key.
    #[serde(serialize_with = "exposed")]
    pub access: Secret,
    #[serde(serialize_with = "exposed_if_any")]
    pub refresh: Option<Secret>,
    #[serde(serialize_with = "exposed_if_any")]
    pub id_token: Option<Secret>,
    /// The values that belong to this connection, such as its API host.
    pub values: Values,
}

/// What a provider handed over.
pub struct Issued {
    pub tokens: Tokens,
    pub lifetime: Option<Duration>,
    /// None if the provider did not say.
    pub scopes: Option<Scopes>,
    pub(super) reply: Value,
}

impl Issued {
    pub fn api_key(key: Secret, values: Values) -> Self {
        Self {
            tokens: Tokens { access: key, refresh: None, id_token: None, values },
            lifetime: None,
            scopes: None,
            reply: Value::Null,
        }
    }
}

/// Why a provider gave no token. The text holds at most the provider's error code.
#[derive(Debug, Clone, thiserror::Error)]
pub enum TokenError {
    /// Trying again later may work.
    #[error("{0}")]
    Transient(String),
    /// The connector's client id or secret is wrong. The user's grant is intact.
    #[error("{0}")]
    Misconfigured(String),
    /// Only a new consent helps.
    #[error("{0}")]
    Dead(String),
}

impl From<Unreachable> for TokenError {
    fn from(cause: Unreachable) -> Self {
        Self::Transient(cause.to_string())
    }
}

/// JSON, or a form as some providers send when they ignore `Accept`.
pub(super) fn body_of(reply: &Response<Vec<u8>>) -> Value {
    let body = reply.body().strip_prefix(b"\xef\xbb\xbf").unwrap_or(reply.body());
    let as_form =
        |_| url::form_urlencoded::parse(body).map(|(name, value)| (name.into_owned(), value.into_owned())).collect();
    serde_json::from_slice(body).unwrap_or_else(as_form)
}

pub(super) fn text_at(body: &Value, pointer: &str) -> Option<String> {
    match body.pointer(pointer)? {
        Value::String(text) if !text.is_empty() => Some(text.clone()),
        Value::Number(number) => Some(number.to_string()),
        _ => None,
    }
}

/// Reads the reply to a code exchange or, given the tokens `before` it, to a refresh.
pub(super) fn read(
    provider: &Provider,
    oauth: &OAuth,
    reply: &Response<Vec<u8>>,
    before: Option<&Tokens>,
) -> Result<Issued, TokenError> {
    let body = body_of(reply);
    let roots = [Some(oauth.token_root.as_str()), before.map(|_| "")];
    let found = roots
        .into_iter()
        .flatten()
        .filter_map(|root| body.pointer(root))
        .find_map(|at| Some((at, text_at(at, "/access_token")?)));
    let Some((fields, access)) = found.filter(|_| reply.status().is_success()) else {
        return Err(judge(oauth, reply.status(), &body));
    };
    let tokens = Tokens {
        access: access.into(),
        refresh: text_at(fields, "/refresh_token").map(Secret::from).or_else(|| before?.refresh.clone()),
        id_token: text_at(fields, "/id_token").map(Secret::from).or_else(|| before?.id_token.clone()),
        values: before.map(|tokens| tokens.values.clone()).unwrap_or_default(),
    };
    let assumed =
        oauth.default_lifetime.filter(|_| tokens.refresh.is_some()).map(|seconds| Duration::from_secs(seconds.into()));
    let scopes = granted(fields).map(|scopes| provider.canonical(&scopes));
    Ok(Issued { lifetime: lifetime(fields).or(assumed), scopes, tokens, reply: body })
}

/// Zero and less say nothing: taken at their word, they would cause a refresh on every call.
fn lifetime(fields: &Value) -> Option<Duration> {
    let seconds = text_at(fields, "/expires_in")?.trim().parse::<f64>().ok().filter(|seconds| *seconds > 0.0)?;
    Some(
        Duration::try_from_secs_f64(seconds)
            .unwrap_or(LONGEST_LIFETIME)
            .clamp(Duration::from_secs(1), LONGEST_LIFETIME),
    )
}

fn granted(fields: &Value) -> Option<Scopes> {
    let text = match fields.get("scope").or_else(|| fields.get("scopes"))? {
        Value::Array(items) => items.iter().filter_map(Value::as_str).collect::<Vec<_>>().join(" "),
        other => other.as_str()?.to_owned(),
    };
    Scopes::parse(&text).ok().filter(|scopes| !scopes.is_empty())
}

/// Only a clear sign counts as a dead grant, since that is the one verdict that costs the user something.
fn judge(oauth: &OAuth, status: StatusCode, body: &Value) -> TokenError {
    let is_code =
        |code: &String| code.len() <= 64 && code.bytes().all(|byte| byte.is_ascii_alphabetic() || byte == b'_');
    let code = text_at(body, "/error").filter(is_code).unwrap_or_default();
    let cause = format!("HTTP {} {code}", status.as_u16()).trim_end().to_owned();
    let any = |signals: &[Signal]| signals.iter().any(|signal| signal.matches(status, body));
    if any(&oauth.transient) || status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS {
        TokenError::Transient(cause)
    } else if any(&oauth.misconfigured) {
        TokenError::Misconfigured(cause)
    } else if any(&oauth.dead) || code == "invalid_grant" {
        TokenError::Dead(cause)
    } else if code == "invalid_client" || code == "unauthorized_client" {
        TokenError::Misconfigured(cause)
    } else {
        TokenError::Transient(cause)
    }
}
