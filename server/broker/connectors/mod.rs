//! Connectors: an admin's registration at a provider.

pub mod access;
mod draft;
mod save;

use std::sync::Arc;

use diesel::prelude::*;
use serde::{Deserialize, Serialize};

pub use self::draft::{AuthType, ConnectorDraft, ConnectorStatus};
use super::Broker;
use crate::clock::Timestamp;
use crate::config::{PublicUrl, Rate};
use crate::crypto::{Digest, Sealed};
use crate::db::schema::connectors;
use crate::db::{Json, SealedField, Tx};
use crate::error::{Error, Fault, Result};
use crate::ids::ConnectorId;
use crate::providers::{Client, Endpoints, Provider, Values};
use crate::scopes::Scopes;

#[derive(Debug, Clone, Queryable, Selectable)]
#[diesel(table_name = connectors)]
pub struct Connector {
    pub id: ConnectorId,
    pub key: String,
    /// None for a custom connector.
    pub provider: Option<String>,
    pub name: String,
    pub client_id: String,
    client_secret: Option<Sealed>,
    /// As the admin spelt them.
    pub scopes: Scopes,
    pub settings: Json<ConnectorSettings>,
    pub is_active: bool,
    /// Set while the provider refuses the connector's client id or secret.
    pub fault: Option<String>,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ConnectorSettings {
    pub description: Option<String>,
    pub logo_url: Option<String>,
    pub well_known_url: Option<String>,
    pub endpoints: Option<Endpoints>,
    pub api_base_url: Option<String>,
    pub values: Values,
    pub callback: Callback,
    pub restrict_scopes: bool,
    pub proxy_limit: Option<Rate>,
}

/// Stands for all that decides where a connector's client secret and its users' tokens are sent.
fn whereabouts(provider: Option<&str>, client_id: &str, settings: &ConnectorSettings) -> Digest {
    let ConnectorSettings { endpoints, api_base_url, values, .. } = settings;
    Digest::of_text(&serde_json::json!([provider, client_id, endpoints, api_base_url, values]).to_string())
}

/// The three paths at which providers may return. One handler serves them all.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize, strum::EnumIter)]
#[serde(rename_all = "lowercase")]
pub enum Callback {
    #[default]
    Integrations,
    Connectors,
    Credentials,
}

impl Callback {
    pub fn url(self, base: &PublicUrl, key: &str) -> String {
        base.join(&match self {
            Self::Integrations => format!("/integrations/{key}/callback"),
            Self::Connectors => "/api/connectors/callback".to_owned(),
            Self::Credentials => format!("/api/credentials/oauth/{key}/callback"),
        })
    }
}

impl Connector {
    pub(super) fn whereabouts(&self) -> Digest {
        whereabouts(self.provider.as_deref(), &self.client_id, &self.settings)
    }

    pub fn has_secret(&self) -> bool {
        self.client_secret.is_some()
    }

    pub fn redirect_uri(&self, base: &PublicUrl) -> String {
        self.settings.callback.url(base, &self.key)
    }

    pub(super) fn client_without_secret(&self, provider: Arc<Provider>) -> Client {
        Client { provider, id: self.client_id.clone(), secret: None, values: self.settings.values.clone() }
    }

    /// The admin's words, or else the provider file's.
    pub fn description<'a>(&'a self, provider: &'a Provider) -> &'a str {
        self.settings.description.as_deref().unwrap_or(&provider.description)
    }

    /// Refuses scopes that lie outside the connector's.
    pub fn require_within(&self, provider: &Provider, asked: &Scopes) -> Result<()> {
        match provider.canonical(asked).without(&provider.canonical(&self.scopes)) {
            outside if outside.is_empty() => Ok(()),
            outside => Err(Error::invalid(
                "scopes",
                format!("{} does not offer these scopes: {}.", self.name, outside.join(", ")),
            )),
        }
    }
}

impl Broker {
    pub fn provider(&self, connector: &Connector) -> Result<Arc<Provider>, Fault> {
        let settings = &connector.settings;
        let provider = match (&connector.provider, &settings.endpoints) {
            (Some(key), _) => self.catalog.get(key).cloned(),
            (None, endpoints) => endpoints.as_ref().map(|at| {
                Arc::new(Provider::custom(&connector.name, at, settings.api_base_url.as_deref(), &connector.scopes))
            }),
        };
        provider
            .ok_or_else(|| Fault::internal(format!("the provider file of the connector {} is missing", connector.key)))
    }

    /// For lists, which must go on showing a connector whose provider file has gone.
    pub fn provider_or_blank(&self, connector: &Connector) -> Arc<Provider> {
        self.provider(connector).unwrap_or_default()
    }

    pub fn client(&self, tx: &mut Tx, connector: &Connector) -> Result<Client, Fault> {
        let secret = connector
            .client_secret
            .as_ref()
            .map(|sealed| tx.open(SealedField::ConnectorSecret, &connector.key, sealed))
            .transpose()?;
        Ok(Client { secret, ..connector.client_without_secret(self.provider(connector)?) })
    }

    /// What is wrong with a connector, in words for an admin.
    pub fn trouble(&self, connector: &Connector) -> Option<String> {
        match self.provider(connector) {
            Ok(_) => {
                connector.fault.as_ref().map(|fault| format!("The provider refuses its client id or secret ({fault})."))
            }
            Err(_) => Some("Its provider file is missing from providers_dir.".to_owned()),
        }
    }
}

/// A connector that no other transaction will change until this one ends.
pub(super) fn hold(tx: &mut Tx, id: ConnectorId) -> Result<Connector> {
    tx.lock(format_args!("connector {id}"))?;
    get(tx, id)
}

pub fn get(tx: &mut Tx, id: ConnectorId) -> Result<Connector> {
    connectors::table
        .find(id)
        .select(Connector::as_select())
        .first(tx.conn)
        .optional()?
        .ok_or(Error::NotFound("connector"))
}

pub fn by_key(tx: &mut Tx, key: &str) -> QueryResult<Option<Connector>> {
    connectors::table
        .filter(connectors::key.eq(key.trim().to_ascii_lowercase()))
        .select(Connector::as_select())
        .first(tx.conn)
        .optional()
}

pub fn named(tx: &mut Tx, key: &str) -> Result<Connector> {
    by_key(tx, key)?.ok_or(Error::NotFound("connector"))
}

/// By name.
pub fn list(tx: &mut Tx) -> QueryResult<Vec<Connector>> {
    let mut all: Vec<Connector> = connectors::table.select(Connector::as_select()).load(tx.conn)?;
    all.sort_by_cached_key(|connector| (connector.name.to_lowercase(), connector.id));
    Ok(all)
}

/// Notes that the provider refuses the connector's client, or with none that it accepts it again.
pub(super) fn set_fault(tx: &mut Tx, connector: &Connector, fault: Option<&str>) -> QueryResult<()> {
    let changes = connectors::table.find(connector.id).filter(connectors::fault.is_null().eq(fault.is_some()));
    if connector.fault.is_some() != fault.is_some()
        && diesel::update(changes).set(connectors::fault.eq(fault)).execute(tx.conn)? == 1
    {
        let kind = if fault.is_some() { "connector.refused" } else { "connector.recovered" };
        crate::events::Actor::SYSTEM.did(kind, &connector.key).detail(fault.unwrap_or_default()).write(tx)?;
    }
    Ok(())
}
