//! Which app is calling, and the rate limit on its calls.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_PAD_INDIFFERENT;
use jsonwebtoken::DecodingKey;
use jsonwebtoken::jwk::JwkSet;
use percent_encoding::percent_decode_str;
use serde::Deserialize;

use super::apps::Client;
use super::jwt::{Audience, MAX_TOKEN_BYTES, signature_only};
use super::{OAuth, TokenError, spent};
use crate::clock::Timestamp;
use crate::crypto::Digest;
use crate::error::Fault;
use crate::limits::{Limit, network};
use crate::params::Params;

pub(super) const ASSERTION_ALGORITHMS: [&str; 7] = ["RS256", "RS384", "RS512", "PS256", "ES256", "ES384", "EdDSA"];

const ASSERTION_TYPE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
const LEEWAY: Duration = Duration::from_mins(1);
const LONGEST_ASSERTION: Duration = Duration::from_hours(2);

/// A request to the token, device, revocation or introspection endpoint.
pub struct ClientRequest<'a> {
    pub params: Params,
    pub authorization: Option<&'a str>,
    pub address: IpAddr,
}

impl ClientRequest<'_> {
    pub(super) fn required(&self, name: &'static str) -> Result<&str, TokenError> {
        self.params.get(name).ok_or(TokenError::Missing(name))
    }
}

enum Proof<'a> {
    None,
    /// The spellings to try.
    Secret(Vec<Digest>),
    Assertion(&'a str),
}

#[derive(Deserialize)]
struct Assertion {
    iss: String,
    sub: String,
    aud: Audience,
    exp: f64,
    nbf: Option<f64>,
    jti: String,
}

impl OAuth {
    /// Failures are counted by app and address, so a stranger cannot use up an app's budget.
    pub(super) async fn authenticate(&self, request: &ClientRequest<'_>) -> Result<Arc<Client>, TokenError> {
        if request.params.has_repeats() {
            return Err(TokenError::Repeated);
        }
        let (id, proof) = claimed(request)?;
        let client = self.client(&id).await?;
        let verdict = match (&client, proof) {
            (Some(client), Proof::None) if client.app.is_public => Ok(Arc::clone(client)),
            (Some(client), Proof::Secret(tried)) if tried.iter().any(|hash| client.secrets.contains(hash)) => {
                Ok(Arc::clone(client))
            }
            (Some(client), Proof::Assertion(jwt)) => {
                Box::pin(self.check_assertion(client, jwt)).await.map(|()| Arc::clone(client))
            }
            _ => Err(TokenError::UnknownClient),
        };
        if verdict.is_err() {
            let app = client.as_ref().map_or("unknown", |client| client.app.id.as_ref());
            self.cx
                .limiter
                .admit(Limit::Token, self.cx.config.limits.token, &["failed", app, &network(request.address)])
                .await?;
        }
        verdict
    }

    /// Counts a request for tokens. Anyone can speak as a public app, so its requests are counted by address too.
    pub(super) async fn admit(&self, Client { app, .. }: &Client, address: IpAddr) -> Result<(), TokenError> {
        let rate = app.settings.token_limit.unwrap_or(self.cx.config.limits.token);
        let from = if app.is_public { network(address) } else { String::new() };
        self.cx.limiter.admit(Limit::Token, rate, &[app.id.as_ref(), &from]).await?;
        Ok(())
    }

    /// RFC 7523 §3, with the single use that OpenID Connect Core §9 asks for.
    async fn check_assertion(&self, Client { app, .. }: &Client, jwt: &str) -> Result<(), TokenError> {
        let refuse = TokenError::BadAssertion;
        let claims = app
            .settings
            .jwks
            .as_ref()
            .and_then(|jwks| verify(jwks, jwt))
            .ok_or(refuse("no key of this app signed it"))?;
        if claims.iss != app.id.as_ref() || claims.sub != app.id.as_ref() {
            return Err(refuse("iss and sub must be the client id"));
        }
        let endpoints = ["", "/oauth/token", "/oauth/revoke", "/oauth/introspect", "/oauth/device/code"];
        if !endpoints.iter().any(|path| claims.aud.contains(&self.cx.url.join(path))) {
            return Err(refuse("aud must be the issuer"));
        }
        let time = |seconds: f64| Timestamp::EPOCH + Duration::try_from_secs_f64(seconds).unwrap_or_default();
        let (now, expiry) = (self.cx.clock.now(), time(claims.exp) + LEEWAY);
        if expiry <= now
            || expiry > now + LONGEST_ASSERTION
            || claims.nbf.is_some_and(|start| time(start) > now + LEEWAY)
        {
            return Err(refuse("it has expired, is not valid yet, or lasts over 2 hours"));
        }
        let id = format!("assertion {} {}", app.id, claims.jti);
        let is_first_use = self.cx.db.write(move |tx| Ok::<_, Fault>(spent::spend(tx, &id, expiry)?)).await?;
        if is_first_use { Ok(()) } else { Err(refuse("its jti was used before")) }
    }
}

/// Who the request says it is from, and how it means to prove that.
fn claimed<'a>(request: &'a ClientRequest) -> Result<(String, Proof<'a>), TokenError> {
    let params = &request.params;
    let basic = request
        .authorization
        .and_then(|header| header.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("basic"));
    let (id, proof) = match (basic, params.get("client_secret"), params.get("client_assertion")) {
        (None, None, None) => (params.text("client_id").to_owned(), Proof::None),
        (None, Some(secret), None) => {
            (params.text("client_id").to_owned(), Proof::Secret(vec![Digest::of_text(secret)]))
        }
        (Some((_, login)), None, None) => from_basic(login).unwrap_or((String::new(), Proof::None)),
        (None, None, Some(jwt))
            if params.get("client_assertion_type") == Some(ASSERTION_TYPE) && jwt.len() <= MAX_TOKEN_BYTES =>
        {
            let claims = jsonwebtoken::dangerous::insecure_decode_claims::<Assertion>(jwt);
            (claims.map(|claims| claims.sub).unwrap_or_default(), Proof::Assertion(jwt))
        }
        (None, None, Some(_)) => (String::new(), Proof::None),
        _ => return Err(TokenError::TwoMethods),
    };
    Ok(if params.get("client_id").is_some_and(|named| named != id) {
        (String::new(), Proof::None)
    } else {
        (id, proof)
    })
}

/// RFC 6749 §2.3.1 form-encodes both halves. Not every client does, so the secret is tried as it came too.
fn from_basic(login: &str) -> Option<(String, Proof<'static>)> {
    let login = String::from_utf8(STANDARD_PAD_INDIFFERENT.decode(login.trim()).ok()?).ok()?;
    let (id, secret) = login.split_once(':')?;
    let decode = |text: &str| percent_decode_str(&text.replace('+', " ")).decode_utf8_lossy().into_owned();
    let decoded = secret.contains(['%', '+']).then(|| Digest::of_text(&decode(secret)));
    let proof = if secret.is_empty() {
        Proof::None
    } else {
        Proof::Secret(decoded.into_iter().chain([Digest::of_text(secret)]).collect())
    };
    Some((decode(id), proof))
}

fn verify(jwks: &serde_json::Value, jwt: &str) -> Option<Assertion> {
    let header = jsonwebtoken::decode_header(jwt).ok()?;
    ASSERTION_ALGORITHMS.iter().find(|name| name.parse().ok() == Some(header.alg))?;
    let keys = JwkSet::deserialize(jwks).ok()?.keys;
    let mut candidates = keys
        .iter()
        .filter(|key| header.kid.is_none() || key.common.key_id.is_none() || key.common.key_id == header.kid);
    candidates
        .find_map(|key| jsonwebtoken::decode(jwt, &DecodingKey::from_jwk(key).ok()?, &signature_only(header.alg)).ok())
        .map(|token| token.claims)
}
