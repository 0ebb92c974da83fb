//! The OAuth client: one registration at one provider.

use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE};
use http::request::Builder;
use http::{Request, Response};
use serde::{Deserialize, Serialize};
use url::Url;

use super::file::{ClientAuth, Encoding, OAuth, Provider, Source};
use super::reply::{self, Issued, TokenError, Tokens};
use super::template::{Template, Values};
use crate::config::with_query;
use crate::crypto::{Digest, ExposeSecret, Random, Secret, exposed};
use crate::outbound::Outbound;
use crate::params::Params;
use crate::scopes::Scopes;

pub struct Client {
    pub provider: Arc<Provider>,
    pub id: String,
    pub secret: Option<Secret>,
    /// The connector's values.
    pub values: Values,
}

/// What one trip to the provider was started with, and must be finished with.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Authorization {
    pub redirect_uri: String,
    /// Without those that Procura adds.
    pub scopes: Scopes,
    /// The values that the user typed.
    pub values: Values,
    #[serde(serialize_with = "exposed")]
    verifier: Secret,
    pub(super) nonce: String,
}

impl Authorization {
    pub fn new(random: &Random, redirect_uri: String, scopes: Scopes, values: Values) -> Self {
        Self { redirect_uri, scopes, values, verifier: random.secret(""), nonce: random.id() }
    }
}

impl Client {
    pub fn authorize_url(&self, trip: &Authorization, state: &Secret) -> Result<String, TokenError> {
        let oauth = self.oauth()?;
        let scopes =
            self.provider.on_the_wire(&trip.scopes.union(&self.provider.added_scopes())).join(&oauth.scope_separator);
        let mut query = Params::default()
            .with("response_type", "code")
            .with(&oauth.client_id_param, &self.id)
            .with("redirect_uri", &trip.redirect_uri)
            .with(&oauth.scope_param, scopes)
            .with("state", state.expose_secret())
            .with_all("nonce", self.provider.openid.as_ref().map(|_| &trip.nonce));
        if oauth.pkce {
            query =
                query.with("code_challenge", Digest::of(&trip.verifier).as_str()).with("code_challenge_method", "S256");
        }
        let fixed = oauth.authorize_params.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        Ok(with_query(self.url(&oauth.authorize_url, &trip.values)?.as_str(), query.pairs().chain(fixed)))
    }

    /// Trades the code that came to the callback for tokens.
    pub async fn exchange(
        &self,
        outbound: &Outbound,
        trip: &Authorization,
        callback: &Params,
    ) -> Result<Issued, TokenError> {
        let oauth = self.oauth()?;
        // RFC 9207 §2.4: a code that another issuer sent must not go to this one.
        if callback.get("iss").zip(oauth.issuer.as_deref()).is_some_and(|(given, expected)| given != expected) {
            return Err(TokenError::Dead("the reply came from another issuer".to_owned()));
        }
        let mut values = trip.values.clone();
        self.capture(&mut values, Source::Callback, |at| callback.owned(at))?;
        let mut form = Params::default().with("grant_type", "authorization_code").with("code", callback.text("code"));
        form = form
            .with("redirect_uri", &trip.redirect_uri)
            .with_all("code_verifier", oauth.pkce.then(|| trip.verifier.expose_secret()));
        form = oauth.token_params.iter().fold(form, |form, (name, value)| form.with(name, value));

        let reply = self.call_token_endpoint(outbound, self.url(&oauth.token_url, &values)?, form).await?;
        let mut issued = reply::read(&self.provider, oauth, &reply, None)?;
        self.capture(&mut values, Source::Token, |at| reply::text_at(&issued.reply, at))?;
        issued.tokens.values = values;
        Ok(issued)
    }

    pub async fn refresh(&self, outbound: &Outbound, tokens: &Tokens) -> Result<Issued, TokenError> {
        let oauth = self.oauth()?;
        let refresh_token =
            tokens.refresh.as_ref().ok_or_else(|| TokenError::Dead("the provider gave no refresh token".to_owned()))?;
        let form =
            Params::default().with("grant_type", "refresh_token").with("refresh_token", refresh_token.expose_secret());
        let url = self.url(oauth.refresh_url.as_ref().unwrap_or(&oauth.token_url), &tokens.values)?;

        let mut issued =
            reply::read(&self.provider, oauth, &self.call_token_endpoint(outbound, url, form).await?, Some(tokens))?;
        if let Err(cause) =
            self.capture(&mut issued.tokens.values, Source::Token, |at| reply::text_at(&issued.reply, at))
        {
            tracing::warn!(%cause, "keeping the earlier value");
        }
        Ok(issued)
    }

    /// Takes the values that the provider sends as data. One that is not sent keeps what it was.
    fn capture(
        &self,
        values: &mut Values,
        source: Source,
        find: impl Fn(&str) -> Option<String>,
    ) -> Result<(), TokenError> {
        for (name, spec) in self.provider.values_from(source) {
            let given = spec.at.as_deref().and_then(&find).or_else(|| values.get(name).cloned());
            let value = spec
                .accept(given.as_deref())
                .ok_or_else(|| TokenError::Transient(format!("the provider sent no acceptable {name}")))?;
            values.insert(name.clone(), value);
        }
        Ok(())
    }

    async fn call_token_endpoint(
        &self,
        outbound: &Outbound,
        url: Url,
        mut form: Params,
    ) -> Result<Response<Vec<u8>>, TokenError> {
        let (oauth, mut request) = (self.oauth()?, Request::post(url.as_str()));
        if oauth.client_auth == ClientAuth::Basic && self.secret.is_some() {
            request = request.header(AUTHORIZATION, self.basic_auth());
        } else {
            form = form
                .with(&oauth.client_id_param, &self.id)
                .with_all("client_secret", self.secret.as_ref().map(ExposeSecret::expose_secret));
        }
        send(outbound, request, oauth.encoding, &form).await
    }

    /// RFC 6749 §2.3.1 form-encodes both halves. Many providers do not decode them, so a file's go as they are.
    pub(super) fn basic_auth(&self) -> String {
        let encode = |text: &str| {
            if self.provider.is_custom {
                url::form_urlencoded::byte_serialize(text.as_bytes()).collect()
            } else {
                text.to_owned()
            }
        };
        basic(&format!("{}:{}", encode(&self.id), encode(self.secret.as_ref().map_or("", ExposeSecret::expose_secret))))
    }

    fn oauth(&self) -> Result<&OAuth, TokenError> {
        self.provider.oauth.as_ref().ok_or_else(|| TokenError::Dead("an API key cannot be renewed".to_owned()))
    }

    pub(super) fn value<'a>(&'a self, name: &str, own: &'a Values) -> Option<&'a str> {
        let declared = || {
            own.get(name).or_else(|| self.values.get(name)).or_else(|| self.provider.values.get(name)?.default.as_ref())
        };
        if name == "client_id" { Some(&self.id) } else { declared().map(String::as_str) }
    }

    pub(super) fn url(&self, template: &Template, own: &Values) -> Result<Url, TokenError> {
        let text = template.fill(|name| self.value(name, own)).map_err(missing)?;
        Url::parse(&text).map_err(|_| TokenError::Misconfigured("an endpoint of the provider is not a URL".to_owned()))
    }
}

pub(super) fn missing(name: &str) -> TokenError {
    TokenError::Misconfigured(format!("the value {name} is missing"))
}

pub(super) fn basic(login: &str) -> String {
    format!("Basic {}", STANDARD.encode(login))
}

pub(super) async fn send(
    outbound: &Outbound,
    request: Builder,
    encoding: Encoding,
    params: &Params,
) -> Result<Response<Vec<u8>>, TokenError> {
    let request = request.header(ACCEPT, "application/json");
    let request = match encoding {
        _ if params.pairs().next().is_none() => request.body(Vec::new()),
        Encoding::Form => {
            request.header(CONTENT_TYPE, "application/x-www-form-urlencoded").body(params.to_form().into_bytes())
        }
        Encoding::Json => {
            let body = params.pairs().collect::<serde_json::Value>().to_string();
            request.header(CONTENT_TYPE, "application/json").body(body.into_bytes())
        }
    };
    Ok(outbound
        .send(request.map_err(|_| TokenError::Misconfigured("a value does not fit in a header or URL".to_owned()))?)
        .await?)
}
