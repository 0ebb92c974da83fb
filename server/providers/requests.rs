//! What a client does with a token: sends it, asks whose it is, and revokes it.

use http::header::{AUTHORIZATION, USER_AGENT};
use http::{HeaderMap, HeaderName, HeaderValue, Request, Response, StatusCode};
use procura_proxy::{Injection, Origins};
use serde_json::Value;

use super::client::{Authorization, Client, basic, missing, send};
use super::file::{RequestAuth, RequestSpec};
use super::reply::{Issued, TokenError, Tokens, body_of, text_at};
use super::template::Template;
use crate::clock::Timestamp;
use crate::crypto::ExposeSecret;
use crate::input::clip;
use crate::outbound::{self, Outbound};
use crate::params::Params;

/// Whose account at the provider a token belongs to, as far as the provider tells.
#[derive(Debug, Clone, Default)]
pub struct Account {
    pub id: Option<String>,
    pub email: Option<String>,
    pub name: Option<String>,
}

impl Client {
    /// The token as the proxy sends it.
    pub fn injection(&self, tokens: &Tokens, version: i64) -> Result<Injection, TokenError> {
        let bases = self.provider.api.iter().map(|api| Ok((api.prefix.as_str(), self.url(&api.url, &tokens.values)?)));
        let origins = Origins::new(bases.collect::<Result<Vec<_>, TokenError>>()?);
        Ok(Injection::new(
            version,
            tokens.access.expose_secret(),
            self.token_header(tokens)?,
            origins,
            self.required_headers(tokens)?,
        ))
    }

    pub async fn identify(
        &self,
        outbound: &Outbound,
        issued: &Issued,
        trip: &Authorization,
        now: Timestamp,
    ) -> Result<Account, TokenError> {
        let (identity, claims) = (&self.provider.identity, self.claims(outbound, issued, trip, now).await?);
        let found = |pointers: &[String]| -> Vec<_> {
            pointers.iter().filter_map(|at| text_at(&claims, at)).map(|text| clip(&text, 255)).collect()
        };
        if identity.id.first().is_some_and(|at| text_at(&claims, at).is_none()) {
            return Err(TokenError::Transient("the provider did not say whose account this is".to_owned()));
        }
        Ok(Account {
            id: Some(found(&identity.id).join(":")).filter(|id| !id.is_empty()),
            email: found(&identity.email).into_iter().next(),
            name: found(&identity.name).into_iter().next(),
        })
    }

    /// All that the provider says of the account.
    pub async fn claims(
        &self,
        outbound: &Outbound,
        issued: &Issued,
        trip: &Authorization,
        now: Timestamp,
    ) -> Result<Value, TokenError> {
        let Some(issuer) = &self.provider.openid else {
            return Ok(self.ask_identity(outbound, &issued.tokens).await?.unwrap_or_else(|| issued.reply.clone()));
        };
        let id_token = issued
            .tokens
            .id_token
            .as_ref()
            .ok_or_else(|| TokenError::Dead("the provider sent no ID token".to_owned()))?;
        let mut claims =
            issuer.verify(outbound, &self.id, id_token, &trip.nonce, now).await.map_err(TokenError::Dead)?;
        match (self.ask_identity(outbound, &issued.tokens).await, claims.as_object_mut()) {
            // OpenID Connect Core §5.3.2: UserInfo counts only if it is about the same subject.
            (Ok(Some(Value::Object(mut more))), Some(signed)) if more.get("sub") == signed.get("sub") => {
                more.append(signed);
                Ok(more.into())
            }
            (Err(cause @ TokenError::Transient(_)), _) => Err(cause),
            _ => Ok(claims),
        }
    }

    /// The identity endpoint's reply, if the file names one. A rejected token is [`TokenError::Dead`].
    pub async fn ask_identity(&self, outbound: &Outbound, tokens: &Tokens) -> Result<Option<Value>, TokenError> {
        let Some(spec) = self.provider.identity.request() else { return Ok(None) };
        let reply = self.request(outbound, &spec, tokens).await?;
        let (status, body) = (reply.status(), body_of(&reply));
        let cause = format!("the provider's identity endpoint answered HTTP {}", status.as_u16());
        if status == StatusCode::UNAUTHORIZED
            || self.provider.rejected.iter().any(|signal| signal.matches(status, &body))
        {
            Err(TokenError::Dead(cause))
        } else if status.is_success() {
            Ok(Some(body))
        } else {
            Err(TokenError::Transient(cause))
        }
    }

    /// Fails only if trying again could help: a provider that refuses has nothing left to revoke.
    pub async fn revoke(&self, outbound: &Outbound, tokens: &Tokens) -> Result<(), TokenError> {
        for spec in &self.provider.revoke {
            match self.request(outbound, spec, tokens).await.map(|reply| reply.status()) {
                Ok(status) if status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS => {
                    return Err(TokenError::Transient(format!("HTTP {}", status.as_u16())));
                }
                Err(cause @ TokenError::Transient(_)) => return Err(cause),
                _ => {}
            }
        }
        Ok(())
    }

    async fn request(
        &self,
        outbound: &Outbound,
        spec: &RequestSpec,
        tokens: &Tokens,
    ) -> Result<Response<Vec<u8>>, TokenError> {
        let url = self.url(&spec.url, &tokens.values)?;
        let mut request = Request::builder().method(spec.method.as_deref().unwrap_or("POST")).uri(url.as_str());
        for (name, value) in &self.required_headers(tokens)? {
            request = request.header(name, value);
        }
        request = match spec.auth {
            RequestAuth::Token => self.token_header(tokens).map(|(name, value)| request.header(name, value))?,
            RequestAuth::Basic => request.header(AUTHORIZATION, self.basic_auth()),
            RequestAuth::None => request,
        };
        let value = |name: &str| match name {
            "client_secret" => self.secret.as_ref().map(ExposeSecret::expose_secret),
            "access_token" => Some(tokens.access.expose_secret()),
            "refresh_token" => tokens.refresh.as_ref().map(ExposeSecret::expose_secret),
            "token" => Some(tokens.refresh.as_ref().unwrap_or(&tokens.access).expose_secret()),
            _ => self.value(name, &tokens.values),
        };
        let mut params = Params::default();
        for (name, template) in &spec.params {
            params = params.with(name, template.fill(value).map_err(missing)?);
        }
        send(outbound, request, spec.encoding, &params).await
    }

    fn token_header(&self, tokens: &Tokens) -> Result<(HeaderName, HeaderValue), TokenError> {
        let inject = &self.provider.inject;
        let value = |name: &str| {
            if name == "token" { Some(tokens.access.expose_secret()) } else { self.value(name, &tokens.values) }
        };
        let fill = |template: &Template| template.fill(value).map_err(missing);
        header(
            &inject.header,
            inject
                .basic
                .as_ref()
                .map_or_else(|| fill(&inject.value), |login| fill(login).map(|login| basic(&login)))?,
        )
    }

    fn required_headers(&self, tokens: &Tokens) -> Result<HeaderMap, TokenError> {
        let mut headers = HeaderMap::from_iter([(USER_AGENT, HeaderValue::from_static(outbound::USER_AGENT))]);
        for (name, template) in &self.provider.headers {
            let (name, value) = header(name, template.fill(|name| self.value(name, &tokens.values)).map_err(missing)?)?;
            headers.insert(name, value);
        }
        Ok(headers)
    }
}

fn header(name: &str, value: String) -> Result<(HeaderName, HeaderValue), TokenError> {
    name.parse()
        .ok()
        .zip(value.try_into().ok())
        .ok_or_else(|| TokenError::Misconfigured(format!("the value of {name} does not fit in a header")))
}
