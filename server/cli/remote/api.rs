//! The server's API, as the signed-in developer.

use std::collections::BTreeMap;

use reqwest::{Method, RequestBuilder, StatusCode};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Target;
use super::login::Saved;
use crate::broker::own_connectors::{Integration, Progress, Synced};
use crate::cli::output::plain;
use crate::cli::{Invocation, Outcome};
use crate::config::PublicUrl;
use crate::crypto::{ExposeSecret, Secret, exposed_if_any};
use crate::ids::{AppId, FlowId};
use crate::oauth::REFRESH_TOKEN_PREFIX;
use crate::oauth::apps::{AppSettings, CI_APP, CLI_APP, GrantType};
use crate::outbound::{Unreachable, unguarded_client};
use crate::scopes::Scopes;

/// What the server said, when it was not a success.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Refused {
    pub status: StatusCode,
    /// OAuth's `error`, if it was one.
    pub error: String,
    message: String,
}

#[derive(Debug, thiserror::Error)]
#[error("cannot reach {0}: {1}")]
struct NoAnswer(String, Unreachable);

/// Whether a poll that failed like this is worth repeating.
pub fn is_passing(error: &(dyn std::error::Error + 'static)) -> bool {
    let is_busy =
        |refused: &Refused| refused.status.is_server_error() || refused.status == StatusCode::TOO_MANY_REQUESTS;
    error.is::<NoAnswer>() || error.downcast_ref().is_some_and(is_busy)
}

#[derive(Default, Serialize, Deserialize)]
pub struct Tokens {
    #[serde(serialize_with = "exposed_if_any")]
    pub access_token: Option<Secret>,
    #[serde(serialize_with = "exposed_if_any")]
    pub refresh_token: Option<Secret>,
}

pub struct Api {
    http: reqwest::Client,
    pub server: PublicUrl,
    pub tokens: Tokens,
    /// Tokens from the environment are never written to the file.
    is_from_environment: bool,
}

impl Api {
    pub fn new(cli: &Invocation, server: PublicUrl, tokens: Tokens) -> Outcome<Self> {
        Ok(Self { http: unguarded_client(&cli.config()?.outbound)?, server, tokens, is_from_environment: false })
    }

    /// By `PROCURA_TOKEN` if it is set, else by the stored login. Stored tokens go only to the server that gave them.
    pub fn signed_in(cli: &Invocation, server: Option<PublicUrl>) -> Outcome<Self> {
        if let Some(token) = std::env::var("PROCURA_TOKEN").ok().filter(|token| !token.trim().is_empty()) {
            let (is_refresh, token) = (token.trim().starts_with(REFRESH_TOKEN_PREFIX), Some(token.trim().into()));
            let tokens = if is_refresh {
                Tokens { refresh_token: token, access_token: None }
            } else {
                Tokens { access_token: token, refresh_token: None }
            };
            return Ok(Self {
                is_from_environment: true,
                ..Self::new(cli, server.ok_or("PROCURA_TOKEN needs PROCURA_SERVER or --server")?, tokens)?
            });
        }
        let saved = Saved::read()?.filter(|saved| server.is_none_or(|server| server.as_str() == saved.server.as_str()));
        let saved = saved.ok_or("you are not signed in to that server; run `procura login --server URL`")?;
        Self::new(cli, saved.server, saved.tokens)
    }

    pub async fn get<T: DeserializeOwned>(&mut self, path: &str) -> Outcome<T> {
        self.call(Method::GET, path, None).await
    }

    async fn call<T: DeserializeOwned>(&mut self, method: Method, path: &str, body: Option<Value>) -> Outcome<T> {
        let attempt = async |api: &Self| {
            let token = api.tokens.access_token.as_ref().map_or("", ExposeSecret::expose_secret);
            let request = api.http.request(method.clone(), api.server.join(path)).bearer_auth(token);
            api.send(body.iter().fold(request, RequestBuilder::json)).await
        };
        match attempt(self).await {
            Err(error)
                if error.downcast_ref().is_some_and(|refused: &Refused| refused.status == StatusCode::UNAUTHORIZED) =>
            {
                self.renew().await?;
                attempt(self).await
            }
            reply => reply,
        }
    }

    async fn renew(&mut self) -> Outcome {
        let ended = if self.is_from_environment {
            "PROCURA_TOKEN no longer works; `procura login --ci` makes a new one"
        } else {
            "your login has ended; run `procura login`"
        };
        let token = self.tokens.refresh_token.clone().ok_or(ended)?;
        let form = [
            ("grant_type", "refresh_token"),
            ("refresh_token", token.expose_secret()),
            ("client_id", if self.is_from_environment { CI_APP } else { CLI_APP }),
        ];
        let is_dead = |error: &(dyn std::error::Error + 'static)| {
            error.downcast_ref().is_some_and(|refused: &Refused| refused.error == "invalid_grant")
        };
        let fresh: Tokens = self
            .post_form("/oauth/token", &form)
            .await
            .map_err(|error| if is_dead(&*error) { ended.into() } else { error })?;
        self.tokens = Tokens { refresh_token: fresh.refresh_token.or(Some(token)), ..fresh };
        if self.is_from_environment { Ok(()) } else { Saved::write(&self.server, &self.tokens) }
    }

    pub async fn post_form<T: DeserializeOwned>(&self, path: &str, form: &[(&str, &str)]) -> Outcome<T> {
        self.send(self.http.post(self.server.join(path)).form(form)).await
    }

    async fn send<T: DeserializeOwned>(&self, request: RequestBuilder) -> Outcome<T> {
        let unreachable = |error| NoAnswer(self.server.as_str().to_owned(), Unreachable::from(error));
        let reply = request.send().await.map_err(unreachable)?;
        let (status, body) = (reply.status(), reply.bytes().await.map_err(unreachable)?);
        let body: Value = serde_json::from_slice(&body).unwrap_or_default();
        if status.is_success() {
            return Ok(T::deserialize(body)
                .map_err(|_| format!("{} does not answer as Procura does", self.server.as_str()))?);
        }
        let text = |name: &str| body.get(name).and_then(Value::as_str).map(plain);
        let message = text("detail")
            .or(text("error_description"))
            .unwrap_or_else(|| format!("{} answered {status}", self.server.as_str()));
        Err(Refused { status, error: text("error").unwrap_or_default(), message }.into())
    }
}

/// One app's own connectors.
pub struct Connectors {
    pub api: Api,
    pub app: AppId,
}

impl Target {
    pub(super) async fn open(self, cli: &Invocation) -> Outcome<Connectors> {
        let mut api = Api::signed_in(cli, self.server.server)?;
        if let Some(app) = self.app {
            return Ok(Connectors { api, app });
        }
        let apps: Value = api.get("/api/apps?limit=2").await?;
        let only = apps
            .pointer("/items/0/client_id")
            .filter(|_| apps.pointer("/items/1").is_none())
            .and_then(|id| AppId::deserialize(id).ok());
        Ok(Connectors { api, app: only.ok_or("say which app with --app CLIENT_ID or PROCURA_APP")? })
    }
}

#[derive(Deserialize)]
struct Listed<T> {
    integrations: Vec<T>,
}

impl Connectors {
    async fn call<T: DeserializeOwned>(&mut self, method: Method, route: &str, body: Option<Value>) -> Outcome<T> {
        self.api.call(method, &format!("/api/apps/{}/external-auth/{route}", self.app), body).await
    }

    pub async fn list(&mut self) -> Outcome<Vec<Integration>> {
        Ok(self.call::<Listed<_>>(Method::GET, "list", None).await?.integrations)
    }

    /// Whether the app can get the token that its own connectors are used with.
    pub async fn has_own_token(&mut self) -> Outcome<bool> {
        let app: AppSettings = self.api.get(&format!("/api/apps/{}", self.app)).await?;
        Ok(app.grant_types.contains(&GrantType::ClientCredentials))
    }

    /// Each type that the server knows, and why it cannot be authorized, if it cannot.
    pub async fn types(&mut self) -> Outcome<BTreeMap<String, Option<String>>> {
        #[derive(Deserialize)]
        struct Type {
            integration_type: String,
            unavailable_because: Option<String>,
        }
        let all: Listed<Type> = self.call(Method::GET, "available-integrations", None).await?;
        Ok(all.integrations.into_iter().map(|own| (own.integration_type, own.unavailable_because)).collect())
    }

    pub async fn sync(&mut self, integration_type: &str, scopes: &Scopes) -> Outcome<Synced> {
        self.call(Method::POST, "sync", Some(json!({ "integration_type": integration_type, "scopes": scopes }))).await
    }

    pub async fn progress(&mut self, integration_type: &str, flow: &FlowId) -> Outcome<Progress> {
        let reply: Value = self
            .call(Method::GET, &format!("status?integration_type={integration_type}&connection_id={flow}"), None)
            .await?;
        Ok(Progress::deserialize(reply.get("status").unwrap_or(&Value::Null))?)
    }

    pub async fn remove(&mut self, integration_type: &str) -> Outcome {
        self.call::<Value>(Method::DELETE, &format!("integrations/{integration_type}/remove"), None).await.map(drop)
    }
}
