//! A user's connections and what apps may do with them, put together for showing.

use std::sync::Arc;

use serde::Serialize;

use super::Broker;
use super::connectors::{self, Connector};
use super::credentials::{self, Connection, Status};
use super::grants::{self, Grant};
use crate::clock::Timestamp;
use crate::db::Tx;
use crate::db::paging::{Paged, Paging};
use crate::error::{Error, Result};
use crate::events::usage;
use crate::ids::{AppId, CredentialId, UserId};
use crate::oauth::apps::{self, App};
use crate::oauth::consents::{self, Consent};
use crate::providers::Provider;
use crate::scopes::Scopes;

/// A connector with the user's connections on it, those of apps' own connectors included.
pub struct Service {
    pub connector: Connector,
    pub provider: Arc<Provider>,
    /// False if the user has connections here but may no longer use them.
    pub is_open: bool,
    pub connections: Vec<Connection>,
}

impl Service {
    pub fn labelled(&self, label: &str) -> Option<&Connection> {
        self.connections.iter().find(|own| own.credential.label.as_deref() == Some(label))
    }
}

/// An app that the user has agreed to, and what it can use.
pub struct AppAccess {
    pub app: App,
    pub consent: Consent,
    pub uses: Vec<Use>,
}

pub struct Use {
    pub grant: Grant,
    pub connection: Connection,
    pub connector: Connector,
    pub provider: Arc<Provider>,
    pub last_used_at: Option<Timestamp>,
}

impl Use {
    /// The grant's scopes, and the wider ones that its calls can use.
    pub fn reach(&self) -> Scopes {
        let wider = self.provider.wider_access(&self.grant.scopes, &self.connection.token.scopes);
        self.grant.scopes.union(&wider.intersection(&self.grant.disclosed))
    }
}

/// An entry of UserInfo's `integrations`.
#[derive(Serialize)]
pub struct Linked {
    provider: String,
    credential_id: CredentialId,
    label: Option<String>,
    status: Status,
    scopes: Scopes,
    /// What this app may use.
    granted_scopes: Scopes,
    connected_at: Timestamp,
}

impl Broker {
    /// The connectors that the user may use, and any others on which they still have a connection.
    pub fn services(&self, tx: &mut Tx, user: &UserId) -> Result<Vec<Service>> {
        let (mut services, all) = (Vec::new(), credentials::of_user(tx, user)?);
        for connector in connectors::list(tx)? {
            let connections: Vec<_> =
                all.iter().filter(|own| own.credential.connector_id == connector.id).cloned().collect();
            let is_open = connectors::access::is_open_to(tx, &connector, user)?;
            if is_open || !connections.is_empty() {
                services.push(Service {
                    provider: self.provider_or_blank(&connector),
                    connector,
                    is_open,
                    connections,
                });
            }
        }
        Ok(services)
    }

    pub fn app_access(&self, tx: &mut Tx, user: &UserId, paging: &Paging) -> Result<Paged<AppAccess>> {
        consents::of_user(tx, user, paging)?.try_map(|consent| {
            let uses = grants::of_consent(tx, user, &consent.app_id)?
                .into_iter()
                .map(|grant| self.use_of(tx, grant))
                .collect::<Result<_>>()?;
            Ok(AppAccess { app: apps::find(tx, &consent.app_id)?.ok_or(Error::NotFound("app"))?, consent, uses })
        })
    }

    fn use_of(&self, tx: &mut Tx, grant: Grant) -> Result<Use> {
        let connection = credentials::owned(tx, &grant.user_id, &grant.credential_id)?;
        let connector = connectors::get(tx, connection.credential.connector_id)?;
        let last_used_at = usage::last_call(tx, &grant.app_id, &grant.credential_id)?;
        Ok(Use { provider: self.provider_or_blank(&connector), grant, connection, connector, last_used_at })
    }

    pub fn linked(&self, tx: &mut Tx, user: &UserId, app: &AppId) -> Result<Vec<Linked>> {
        let (mut linked, grants) = (Vec::new(), grants::of_consent(tx, user, app)?);
        for Service { connector, provider, connections, .. } in
            self.services(tx, user)?.into_iter().filter(|service| service.is_open)
        {
            for own in connections.into_iter().filter(|own| own.credential.label.is_some() && own.credential.is_enabled)
            {
                let granted = grants.iter().find(|grant| grant.credential_id == own.credential.id);
                linked.push(Linked {
                    provider: connector.key.clone(),
                    status: own.status(tx.now),
                    scopes: own.held(&provider),
                    granted_scopes: granted.map(|grant| grant.scopes.clone()).unwrap_or_default(),
                    credential_id: own.credential.id,
                    label: own.credential.label,
                    connected_at: own.credential.connected_at,
                });
            }
        }
        Ok(linked)
    }
}
