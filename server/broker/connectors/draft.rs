//! A connector as an admin describes it, and the checks on that.

use serde::{Deserialize, Serialize};
use strum::IntoEnumIterator;

use super::{Callback, Connector, ConnectorSettings};
use crate::broker::Broker;
use crate::config::Rate;
use crate::crypto::{ExposeSecret, Secret};
use crate::error::{Error, Result};
use crate::input::{self, MAX_DESCRIPTION_CHARS, MAX_NAME_CHARS};
use crate::providers::{Endpoints, Provider, Source, Values, oidc};
use crate::scopes::Scopes;

const MAX_CLIENT_CHARS: usize = 4096;

#[derive(Debug, Clone, Default, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(default)]
pub struct ConnectorDraft {
    /// Left out, the provider's key, or for a custom connector one made from the name. It cannot change.
    pub key: Option<String>,
    /// A provider file's key. Without one this is a custom connector.
    pub provider: Option<String>,
    pub name: Option<String>,
    pub description: Option<String>,
    pub logo_url: Option<String>,
    /// It follows from the provider.
    pub auth_type: Option<AuthType>,
    pub oauth2_well_known_url: Option<String>,
    pub oauth2_authorization_endpoint: Option<String>,
    pub oauth2_token_endpoint: Option<String>,
    pub oauth2_client_id: Option<String>,
    /// Left out, the stored one is kept.
    #[serde(skip_serializing)]
    #[schema(value_type = Option<String>, format = Password, write_only)]
    pub oauth2_client_secret: Option<Secret>,
    /// Split by spaces. Left out, all that the provider's file lists.
    pub oauth2_scopes: Option<String>,
    /// One of the three callback URLs.
    pub oauth2_redirect_uri: Option<String>,
    pub status: ConnectorStatus,
    /// Enables the proxy for a custom connector.
    pub api_base_url: Option<String>,
    /// What the provider's file asks of an admin, such as a tenant.
    #[schema(value_type = std::collections::BTreeMap<String, String>)]
    pub values: Values,
    /// Holds apps' own connectors to `oauth2_scopes` too.
    pub restrict_scopes: bool,
    /// In place of `limits.proxy`.
    #[schema(value_type = Option<String>, example = "100/min")]
    pub proxy_limit: Option<Rate>,
    /// When creating: the groups that may use it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub groups: Vec<String>,
    /// Agrees to expire the connector's credentials, where a change needs that.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub confirm: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum AuthType {
    Oauth2,
    ApiKey,
}

impl AuthType {
    pub fn of(provider: &Provider) -> Self {
        if provider.api_key.is_some() { Self::ApiKey } else { Self::Oauth2 }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum ConnectorStatus {
    #[default]
    Active,
    Inactive,
}

impl ConnectorStatus {
    pub fn of(is_active: bool) -> Self {
        if is_active { Self::Active } else { Self::Inactive }
    }
}

/// A draft that passed every check that needs no database.
pub(super) struct Checked {
    pub key: String,
    pub provider: Option<String>,
    pub name: String,
    pub client_id: String,
    pub client_secret: Option<Secret>,
    pub scopes: Scopes,
    pub settings: ConnectorSettings,
    pub is_active: bool,
}

impl Broker {
    /// A stored connector as the draft that would make it.
    pub fn draft_of(&self, connector: &Connector) -> ConnectorDraft {
        let (settings, provider) = (connector.settings.0.clone(), self.provider_or_blank(connector));
        let oauth = provider.oauth.as_ref();
        ConnectorDraft {
            key: Some(connector.key.clone()),
            provider: connector.provider.clone(),
            name: Some(connector.name.clone()),
            description: settings.description,
            logo_url: settings.logo_url,
            auth_type: Some(AuthType::of(&provider)),
            oauth2_well_known_url: settings.well_known_url,
            oauth2_authorization_endpoint: oauth.map(|oauth| oauth.authorize_url.as_str().to_owned()),
            oauth2_token_endpoint: oauth.map(|oauth| oauth.token_url.as_str().to_owned()),
            oauth2_client_id: oauth.map(|_| connector.client_id.clone()),
            oauth2_scopes: Some(connector.scopes.to_string()),
            oauth2_redirect_uri: oauth.map(|_| connector.redirect_uri(&self.cx.url)),
            status: ConnectorStatus::of(connector.is_active),
            api_base_url: settings.api_base_url,
            values: settings.values,
            restrict_scopes: settings.restrict_scopes,
            proxy_limit: settings.proxy_limit,
            ..ConnectorDraft::default()
        }
    }

    pub(super) async fn check(&self, draft: &ConnectorDraft, before: Option<&Connector>) -> Result<Checked> {
        let provider_key =
            input::optional("provider", draft.provider.as_deref(), MAX_NAME_CHARS)?.map(|key| key.to_lowercase());
        let unknown = |key: &str| {
            Error::invalid("provider", format!("There is no provider {key}. `procura providers list` shows them."))
        };
        let provider =
            provider_key.as_deref().map(|key| self.catalog.get(key).ok_or_else(|| unknown(key))).transpose()?;
        let name = draft
            .name
            .as_deref()
            .filter(|name| !name.trim().is_empty())
            .or(provider.map(|provider| provider.name.as_str()));
        let name = input::required("name", name.unwrap_or_default(), MAX_NAME_CHARS)?;
        let key = key(draft, before, provider_key.as_deref().unwrap_or(&name))?;
        let auth_type = provider.map_or(AuthType::Oauth2, |provider| AuthType::of(provider));
        if before.is_none() && draft.auth_type.is_some_and(|named| named != auth_type) {
            return Err(Error::invalid(
                "auth_type",
                "The auth type follows from the provider. An API-key connector needs a provider file.",
            ));
        }
        let mut settings = ConnectorSettings {
            description: input::optional("description", draft.description.as_deref(), MAX_DESCRIPTION_CHARS)?,
            logo_url: input::https_url("logo_url", draft.logo_url.as_deref())?,
            values: provider.map(|provider| values(provider, &draft.values)).transpose()?.unwrap_or_default(),
            callback: self.callback_named(draft.oauth2_redirect_uri.as_deref(), &key)?,
            restrict_scopes: draft.restrict_scopes,
            proxy_limit: draft.proxy_limit,
            ..ConnectorSettings::default()
        };
        let client_id = match auth_type {
            AuthType::Oauth2 => input::required(
                "oauth2_client_id",
                draft.oauth2_client_id.as_deref().unwrap_or_default(),
                MAX_CLIENT_CHARS,
            )?,
            AuthType::ApiKey => String::new(),
        };
        let client_secret = input::optional(
            "oauth2_client_secret",
            draft.oauth2_client_secret.as_ref().map(ExposeSecret::expose_secret),
            MAX_CLIENT_CHARS,
        )?;
        if provider.is_none() {
            settings.well_known_url = input::web_url("oauth2_well_known_url", draft.oauth2_well_known_url.as_deref())?;
            settings.api_base_url = api_base_url(draft.api_base_url.as_deref())?;
            settings.endpoints = Some(self.endpoints(draft, settings.well_known_url.as_deref(), before).await?);
        }
        let scopes = match (&draft.oauth2_scopes, provider) {
            (Some(typed), _) => Scopes::typed("oauth2_scopes", [typed])?,
            (None, Some(provider)) => provider.listed_scopes(),
            (None, None) => settings.endpoints.as_ref().map(Endpoints::usual_scopes).unwrap_or_default(),
        };
        let is_active = draft.status == ConnectorStatus::Active;
        Ok(Checked {
            key,
            provider: provider_key,
            name,
            client_id,
            client_secret: client_secret.map(Secret::from),
            scopes,
            settings,
            is_active,
        })
    }

    fn callback_named(&self, uri: Option<&str>, key: &str) -> Result<Callback> {
        let Some(uri) = uri.map(str::trim).filter(|uri| !uri.is_empty()) else { return Ok(Callback::default()) };
        let is_meant = |url: String| url == uri || url.strip_prefix(self.cx.url.as_str()) == Some(uri);
        Callback::iter().find(|callback| is_meant(callback.url(&self.cx.url, key))).ok_or_else(|| {
            let choices: Vec<_> = Callback::iter().map(|callback| callback.url(&self.cx.url, key)).collect();
            Error::invalid("oauth2_redirect_uri", format!("The redirect URI must be one of: {}.", choices.join(", ")))
        })
    }

    /// Typed endpoints win over discovered ones, unless they are only what an earlier URL left in the form.
    async fn endpoints(
        &self,
        draft: &ConnectorDraft,
        well_known_url: Option<&str>,
        before: Option<&Connector>,
    ) -> Result<Endpoints> {
        let mut authorize =
            input::web_url("oauth2_authorization_endpoint", draft.oauth2_authorization_endpoint.as_deref())?;
        let mut token = input::web_url("oauth2_token_endpoint", draft.oauth2_token_endpoint.as_deref())?;
        let stored = before
            .and_then(|before| Some((before.settings.well_known_url.as_deref(), before.settings.endpoints.as_ref()?)));
        let base = match (well_known_url, stored) {
            (None, _) => Endpoints::default(),
            (Some(url), Some((Some(same), endpoints))) if url == same => endpoints.clone(),
            (Some(url), _) => {
                if let Some((Some(_), old)) = stored {
                    authorize = authorize.filter(|typed| *typed != old.authorization_endpoint);
                    token = token.filter(|typed| *typed != old.token_endpoint);
                }
                oidc::discover(&self.cx.outbound, url)
                    .await
                    .map_err(|cause| Error::invalid("oauth2_well_known_url", cause))?
            }
        };
        let pick = |field, typed: Option<String>, found: &str| {
            input::required(field, typed.as_deref().unwrap_or(found), input::MAX_URL_CHARS)
        };
        Ok(Endpoints {
            authorization_endpoint: pick("oauth2_authorization_endpoint", authorize, &base.authorization_endpoint)?,
            token_endpoint: pick("oauth2_token_endpoint", token, &base.token_endpoint)?,
            ..base
        })
    }
}

fn key(draft: &ConnectorDraft, before: Option<&Connector>, name: &str) -> Result<String> {
    let words: Vec<_> =
        name.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').filter(|word| !word.is_empty()).collect();
    let from_name = if words.is_empty() { "custom".to_owned() } else { input::clip(&words.join("-"), 64) };
    let given = draft.key.as_deref().filter(|key| !key.trim().is_empty());
    let key = input::slug("key", given.or(before.map(|before| before.key.as_str())).unwrap_or(&from_name))?;
    if before.is_some_and(|before| before.key != key) {
        return Err(Error::invalid("key", "The key cannot change: apps and references use it."));
    }
    Ok(key)
}

fn values(provider: &Provider, given: &Values) -> Result<Values> {
    if let Some(name) = given.keys().find(|name| !provider.values_from(Source::Connector).any(|(own, _)| own == *name))
    {
        return Err(Error::invalid("values", format!("{} takes no value {}.", provider.name, input::clip(name, 64))));
    }
    provider.accept_values(Source::Connector, |name| given.get(name).map(String::as_str))
}

fn api_base_url(url: Option<&str>) -> Result<Option<String>> {
    match input::web_url("api_base_url", url)? {
        Some(url) if url.contains('?') => Err(Error::invalid("api_base_url", "The API base URL cannot have a query.")),
        url => Ok(url),
    }
}
