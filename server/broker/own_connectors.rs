//! An app's own connectors: one user authorizes each, and the app then uses it with its own token.

use serde::Serialize;

use super::Broker;
use super::connectors::{self, Connector};
use super::credentials::{self, Connection, Credential, Status};
use super::flows::{self, Outcome, Purpose};
use crate::accounts::users;
use crate::clock::Timestamp;
use crate::db::Tx;
use crate::error::{Error, Result};
use crate::events::Actor;
use crate::ids::{AppId, CredentialId, FlowId, UserId};
use crate::oauth::apps;
use crate::providers::Provider;
use crate::scopes::Scopes;

/// What to do with the scopes of a connector that is stored already.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stored {
    Replace,
    Merge,
}

/// All six fields are always there.
#[derive(Debug, Default, Serialize, serde::Deserialize, utoipa::ToSchema)]
pub struct Synced {
    /// Where the user must go to agree.
    pub redirect_url: Option<String>,
    /// For the status route.
    pub connection_id: Option<FlowId>,
    pub already_authorized: bool,
    /// `different_user`, or null.
    pub error: Option<String>,
    pub error_message: Option<String>,
    pub other_user_email: Option<String>,
}

#[derive(Debug, Serialize, serde::Deserialize, utoipa::ToSchema)]
pub struct Integration {
    pub integration_type: String,
    /// `active`, `expired` or `disconnected`.
    pub status: String,
    /// Those of the requested and added scopes that were approved.
    pub scopes: Scopes,
    pub requested_scopes: Scopes,
    /// Those of the requested scopes that were not approved.
    pub missing_scopes: Scopes,
    /// The address of the account at the provider.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user_email: Option<String>,
    /// The address of the user who authorized it.
    pub authorized_by: String,
    pub credential_id: CredentialId,
    pub connected_at: Timestamp,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, serde::Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "UPPERCASE")]
pub enum Progress {
    Pending,
    Active,
    Failed,
}

impl Broker {
    /// Starts a flow for `scopes`, unless they are authorized already or another user holds the connector.
    pub fn sync(
        &self,
        tx: &mut Tx,
        actor: &Actor,
        app: &AppId,
        integration_type: &str,
        scopes: &Scopes,
        stored: Stored,
    ) -> Result<Synced> {
        apps::owned(tx, actor, app)?;
        let all = connectors::list(tx)?;
        let (user, connector) = self.means(tx, actor, &all, integration_type)?;
        let (provider, existing) = (self.provider(connector)?, credentials::of_type(tx, app, integration_type)?);
        if connector.settings.restrict_scopes {
            connector.require_within(&provider, &provider.canonical(scopes).without(&provider.identity.scopes))?;
        }
        if let Some(holder) = other_holder(tx, &provider, existing.as_ref(), user)? {
            let error_message = Some(format!("{holder} has authorized this connector, and must disconnect it first."));
            return Ok(Synced {
                error: Some("different_user".to_owned()),
                error_message,
                other_user_email: Some(holder),
                ..Synced::default()
            });
        }
        let scopes = match &existing {
            Some(own) if stored == Stored::Merge => {
                let both = own.credential.requested_scopes.union(scopes);
                provider.respell(&provider.canonical(&both), &both)
            }
            _ => scopes.clone(),
        };
        if existing.is_some_and(|own| {
            own.credential.connector_id == connector.id
                && status(&own, &provider, tx.now) == Status::Active
                && is_exactly(&provider, &own, &scopes)
        }) {
            return Ok(Synced { already_authorized: true, ..Synced::default() });
        }
        let purpose = Purpose::OwnConnector { app: app.clone(), integration_type: integration_type.to_owned() };
        let flow = flows::create(tx, connector, purpose, scopes, Some(user.clone()), None)?;
        Ok(Synced { redirect_url: Some(self.flow_url(&flow.id)), connection_id: Some(flow.id), ..Synced::default() })
    }

    pub fn integrations(&self, tx: &mut Tx, actor: &Actor, app: &AppId) -> Result<Vec<Integration>> {
        apps::owned(tx, actor, app)?;
        let all = credentials::of_app(tx, app)?;
        let describe = |own: Connection| {
            let provider = self.provider_or_blank(&connectors::get(tx, own.credential.connector_id)?);
            let status = status(&own, &provider, tx.now);
            let requested = &own.credential.requested_scopes;
            let with_added = provider.canonical(requested).union(&provider.identity.scopes);
            let approved = with_added.intersection(&provider.cut(&with_added, &own.token.scopes));
            Ok(Integration {
                scopes: provider.respell(&approved, requested),
                missing_scopes: provider.respell(&provider.canonical(requested).without(&approved), requested),
                authorized_by: users::get(tx, &own.credential.user_id)?.email,
                integration_type: own.credential.integration_type.unwrap_or_default(),
                requested_scopes: own.credential.requested_scopes,
                user_email: own.token.account_email,
                credential_id: own.credential.id,
                connected_at: own.credential.connected_at,
                status: status.to_string(),
            })
        };
        all.into_iter().map(describe).collect()
    }

    /// Why, among `all`, `actor` has no connector on which to authorize this type.
    pub fn obstacle(
        &self,
        tx: &mut Tx,
        actor: &Actor,
        all: &[Connector],
        integration_type: &str,
    ) -> Result<Option<String>> {
        match self.means(tx, actor, all, integration_type) {
            Ok(_) => Ok(None),
            Err(Error::Fault(fault)) => Err(fault.into()),
            Err(refusal) => Ok(Some(refusal.to_string())),
        }
    }

    /// Who would authorize this type, and on which connector.
    fn means<'a>(
        &self,
        tx: &mut Tx,
        actor: &'a Actor,
        all: &'a [Connector],
        integration_type: &str,
    ) -> Result<(&'a UserId, &'a Connector)> {
        let user = actor.user.as_ref().ok_or_else(|| Error::forbidden("A user must authorize a connector."))?;
        let connector = self.connector_for(all, integration_type)?;
        connectors::access::require_open_to(tx, connector, user)?;
        Ok((user, connector))
    }

    /// The connector whose key is the type's provider's, else that provider's only one.
    fn connector_for<'a>(&self, all: &'a [Connector], integration_type: &str) -> Result<&'a Connector> {
        let found = self.catalog.integration_types().find(|(name, ..)| *name == integration_type);
        let (_, provider, _) = found.ok_or_else(|| {
            Error::invalid(
                "integration_type",
                format!("There is no integration type {}.", crate::input::clip(integration_type, 64)),
            )
        })?;
        let mut own: Vec<_> =
            all.iter().filter(|connector| connector.provider.as_ref() == Some(&provider.key)).collect();
        let key = &provider.key;
        match (own.iter().position(|connector| connector.key == *key), own.len()) {
            (Some(index), _) => Ok(own.swap_remove(index)),
            (None, 1) => Ok(own.swap_remove(0)),
            (None, 0) => Err(Error::conflict(format!(
                "{integration_type} needs a {} connector. An admin must add one, for the provider {key}.",
                provider.name
            ))),
            (None, _) => Err(Error::conflict(format!(
                "There are several {} connectors. An admin must add one with the key {key}.",
                provider.name
            ))),
        }
    }
}

pub fn progress(tx: &mut Tx, actor: &Actor, app: &AppId, integration_type: &str, flow: &FlowId) -> Result<Progress> {
    apps::owned(tx, actor, app)?;
    let is_it = |flow: &flows::Flow| match &flow.purpose.0 {
        Purpose::OwnConnector { app: own, integration_type: kind } => own == app && kind == integration_type,
        _ => false,
    };
    Ok(match flows::find(tx, flow)?.filter(is_it).ok_or(Error::NotFound("connection attempt"))?.outcome(tx.now) {
        None => Progress::Pending,
        Some(Outcome::Connected { .. }) => Progress::Active,
        Some(Outcome::Failed(_)) => Progress::Failed,
    })
}

pub fn get(tx: &mut Tx, actor: &Actor, app: &AppId, integration_type: &str) -> Result<Credential> {
    apps::owned(tx, actor, app)?;
    Ok(credentials::of_type(tx, app, integration_type)?.ok_or(Error::NotFound("integration"))?.credential)
}

/// The address of whoever has the connector active, if that is not `user`.
pub(super) fn other_holder(
    tx: &mut Tx,
    provider: &Provider,
    existing: Option<&Connection>,
    user: &UserId,
) -> Result<Option<String>> {
    let Some(held) =
        existing.filter(|own| own.credential.user_id != *user && status(own, provider, tx.now) == Status::Active)
    else {
        return Ok(None);
    };
    // A disabled user cannot disconnect, and the connector no longer works under them.
    Ok(users::active(tx, &held.credential.user_id)?.map(|holder| holder.email))
}

/// One that can reach more than its user agreed to must be authorized again, like one that has expired.
fn status(own: &Connection, provider: &Provider, now: Timestamp) -> Status {
    match own.status(now) {
        Status::Active if own.has_outgrown_its_consent(provider) => Status::Expired,
        status => status,
    }
}

/// Whether `scopes` are the stored ones, counting the added ones, and all of them were approved.
fn is_exactly(provider: &Provider, own: &Connection, scopes: &Scopes) -> bool {
    let with_added = |scopes: &Scopes| provider.canonical(scopes).union(&provider.identity.scopes);
    let asked = with_added(scopes);
    asked == with_added(&own.credential.requested_scopes) && provider.cut(&asked, &own.token.scopes).covers(&asked)
}
