//! Credentials: one user's connected account on one connector.

use diesel::prelude::*;
use serde::Serialize;

use super::connectors::{self, Connector};
use super::grants;
use super::tokens::{self, Afterwards, StoredToken};
use crate::clock::Timestamp;
use crate::db::Tx;
use crate::db::schema::{credentials, provider_tokens};
use crate::error::{Error, Fault, Result};
use crate::events::Actor;
use crate::events::deliveries::{self, Notice};
use crate::ids::{AppId, ConnectorId, CredentialId, ProviderTokenId, UserId};
use crate::input;
use crate::providers::Provider;
use crate::scopes::Scopes;

pub const PRIMARY: &str = "primary";

#[derive(Debug, Clone, Queryable, Selectable, Insertable, AsChangeset)]
#[diesel(table_name = credentials)]
pub struct Credential {
    pub id: CredentialId,
    pub user_id: UserId,
    pub connector_id: ConnectorId,
    pub token_id: ProviderTokenId,
    /// None on an app's own connector, which has the next two instead.
    pub label: Option<String>,
    pub app_id: Option<AppId>,
    pub integration_type: Option<String>,
    /// As they were spelt.
    pub requested_scopes: Scopes,
    /// The token's, when the user last connected it.
    pub accepted_scopes: Scopes,
    pub is_enabled: bool,
    pub connected_at: Timestamp,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, utoipa::ToSchema, strum::Display)]
#[serde(rename_all = "UPPERCASE")]
#[strum(serialize_all = "lowercase")]
#[schema(as = CredentialStatus)]
pub enum Status {
    Active,
    Expired,
    Disconnected,
}

/// A credential with its token.
#[derive(Debug, Clone, Queryable, Selectable)]
pub struct Connection {
    #[diesel(embed)]
    pub credential: Credential,
    #[diesel(embed)]
    pub token: StoredToken,
}

impl Connection {
    pub fn status(&self, now: Timestamp) -> Status {
        match (self.credential.is_enabled, self.token.is_expired(now)) {
            (false, _) => Status::Disconnected,
            (true, true) => Status::Expired,
            (true, false) => Status::Active,
        }
    }

    /// The canonical scopes that were both asked for and given.
    pub fn held(&self, provider: &Provider) -> Scopes {
        provider.cut(&provider.canonical(&self.credential.requested_scopes), &self.token.scopes)
    }

    /// Whether an app's own connector could now reach more than when its user authorized it.
    pub fn has_outgrown_its_consent(&self, provider: &Provider) -> bool {
        let gained = || provider.wider_access(&self.held(provider), &self.token.scopes);
        self.credential.app_id.is_some() && !provider.expand(&self.credential.accepted_scopes).covers(&gained())
    }
}

/// The connections that a condition on `credentials` picks.
macro_rules! connections {
    ($condition:expr) => {
        credentials::table.inner_join(provider_tokens::table).filter($condition).select(Connection::as_select())
    };
}

pub fn find(tx: &mut Tx, id: &CredentialId) -> QueryResult<Option<Connection>> {
    connections!(credentials::id.eq(id)).first(tx.conn).optional()
}

/// One of the user's own. Anyone else's does not exist.
pub fn owned(tx: &mut Tx, user: &UserId, id: &CredentialId) -> Result<Connection> {
    find(tx, id)?.filter(|own| own.credential.user_id == *user).ok_or(Error::NotFound("connection"))
}

/// With those of apps' own connectors. `primary` comes first.
pub fn of_user(tx: &mut Tx, user: &UserId) -> QueryResult<Vec<Connection>> {
    let mut all: Vec<Connection> = connections!(credentials::user_id.eq(user)).load(tx.conn)?;
    all.sort_by_cached_key(|own| {
        (own.credential.connector_id, own.credential.label.as_deref() != Some(PRIMARY), own.credential.label.clone())
    });
    Ok(all)
}

/// The user's labelled connections on one connector.
pub fn on_connector(tx: &mut Tx, user: &UserId, connector: ConnectorId) -> QueryResult<Vec<Connection>> {
    Ok(of_user(tx, user)?
        .into_iter()
        .filter(|own| own.credential.connector_id == connector && own.credential.label.is_some())
        .collect())
}

pub fn labelled(tx: &mut Tx, user: &UserId, connector: ConnectorId, label: &str) -> QueryResult<Option<Connection>> {
    let is_it =
        credentials::user_id.eq(user).and(credentials::connector_id.eq(connector)).and(credentials::label.eq(label));
    connections!(is_it).first(tx.conn).optional()
}

/// An app's own connectors, by type.
pub fn of_app(tx: &mut Tx, app: &AppId) -> QueryResult<Vec<Connection>> {
    connections!(credentials::app_id.eq(app)).order(credentials::integration_type).load(tx.conn)
}

pub fn of_type(tx: &mut Tx, app: &AppId, integration_type: &str) -> QueryResult<Option<Connection>> {
    Ok(of_app(tx, app)?.into_iter().find(|own| own.credential.integration_type.as_deref() == Some(integration_type)))
}

pub(super) fn of_token(tx: &mut Tx, token: &ProviderTokenId) -> QueryResult<Vec<Credential>> {
    credentials::table.filter(credentials::token_id.eq(token)).select(Credential::as_select()).load(tx.conn)
}

/// The canonical scopes of a shared token that its credentials, `besides` one, asked for.
pub(super) fn needed_by_others(
    tx: &mut Tx,
    provider: &Provider,
    token: &ProviderTokenId,
    besides: Option<&CredentialId>,
) -> QueryResult<Scopes> {
    let others = of_token(tx, token)?.into_iter().filter(|own| Some(&own.id) != besides);
    Ok(others.fold(Scopes::default(), |all, own| all.union(&provider.canonical(&own.requested_scopes))))
}

pub(super) fn of_connector(tx: &mut Tx, connector: ConnectorId) -> QueryResult<Vec<Credential>> {
    credentials::table.filter(credentials::connector_id.eq(connector)).select(Credential::as_select()).load(tx.conn)
}

pub fn count_on(tx: &mut Tx, connector: ConnectorId) -> QueryResult<i64> {
    credentials::table.filter(credentials::connector_id.eq(connector)).count().get_result(tx.conn)
}

pub(super) fn insert(tx: &mut Tx, actor: &Actor, credential: &Credential) -> Result<(), Fault> {
    diesel::insert_into(credentials::table).values(credential).execute(tx.conn)?;
    announce(tx, actor, "credential.created", credential, credential.requested_scopes.as_str())
}

pub(super) fn write(tx: &mut Tx, credential: &Credential) -> QueryResult<()> {
    tx.touch(&credential.id);
    diesel::update(credentials::table.find(&credential.id)).set(credential).execute(tx.conn).map(drop)
}

/// Switches a credential off or on. Its tokens and grants are kept.
pub fn set_enabled(tx: &mut Tx, actor: &Actor, credential: &Credential, is_enabled: bool) -> Result<()> {
    if is_enabled {
        let connector = connectors::get(tx, credential.connector_id)?;
        connectors::access::require_open_to(tx, &connector, &credential.user_id)?;
    }
    let other_way = credentials::table.find(&credential.id).filter(credentials::is_enabled.ne(is_enabled));
    if diesel::update(other_way).set(credentials::is_enabled.eq(is_enabled)).execute(tx.conn)? == 1 {
        tx.touch(&credential.id);
        let (kind, detail) =
            if is_enabled { ("credential.recovered", "switched on") } else { ("credential.revoked", "switched off") };
        announce(tx, actor, kind, credential, detail)?;
    }
    Ok(())
}

pub fn rename(tx: &mut Tx, actor: &Actor, credential: &Credential, label: &str) -> Result<()> {
    let label = input::slug("label", label)?;
    let old = credential.label.as_ref().ok_or_else(|| Error::conflict("An app's own connector has no label."))?;
    tx.lock(&credential.user_id)?;
    if label != *old {
        require_free(tx, &credential.user_id, credential.connector_id, &label)?;
    }
    diesel::update(credentials::table.find(&credential.id)).set(credentials::label.eq(&label)).execute(tx.conn)?;
    tx.touch(&credential.id);
    Ok(actor.did("credential.renamed", &credential.id).detail(format_args!("{old} to {label}")).write(tx)?)
}

pub fn require_free(tx: &mut Tx, user: &UserId, connector: ConnectorId, label: &str) -> Result<()> {
    match labelled(tx, user, connector, label)? {
        Some(_) => Err(Error::invalid("label", format!("Another of your accounts has the label {label}."))),
        None => Ok(()),
    }
}

/// Only a first connection becomes `primary` unasked, so that a reference never drifts to another account.
pub(super) fn next_label(tx: &mut Tx, user: &UserId, connector: ConnectorId) -> QueryResult<String> {
    let taken: Vec<_> = on_connector(tx, user, connector)?.into_iter().filter_map(|own| own.credential.label).collect();
    let numbered = (2..=taken.len() + 2).map(|number| format!("account-{number}")).find(|label| !taken.contains(label));
    Ok(numbered.filter(|_| !taken.is_empty()).unwrap_or_else(|| PRIMARY.to_owned()))
}

pub(super) fn delete(tx: &mut Tx, actor: &Actor, credential: &Credential, afterwards: Afterwards) -> Result<(), Fault> {
    // The token first, as a refresh has it, so that the two cannot wait for each other.
    tokens::hold(tx, &credential.token_id)?;
    announce(tx, actor, "credential.revoked", credential, "deleted")?;
    grants::on_credential(tx, &credential.id)?.iter().try_for_each(|grant| grants::revoke(tx, actor, grant))?;
    diesel::delete(credentials::table.find(&credential.id)).execute(tx.conn)?;
    tx.touch(&credential.id);
    Ok(tokens::release(tx, &credential.token_id, afterwards)?)
}

/// Acts on a credential's token having changed: grants are cut to what it still holds, and apps are told.
pub(super) fn follow_token(
    tx: &mut Tx,
    actor: &Actor,
    provider: &Provider,
    credential: &Credential,
    before: &StoredToken,
    after: &StoredToken,
) -> Result<(), Fault> {
    if before.is_dead || (before.id != after.id && before.is_expired(tx.now)) {
        announce(tx, actor, "credential.recovered", credential, "")?;
    }
    if after.scopes != before.scopes {
        grants::cut_all(tx, actor, provider, &credential.id, &after.scopes)?;
        // Apps with a grant hear only of a change to that grant.
        record(tx, actor, "credential.scopes_changed", credential, after.scopes.as_str())?;
        if let Some(app) = &credential.app_id {
            notify(tx, app, "credential.scopes_changed", credential, &credential.requested_scopes)?;
        }
    }
    Ok(())
}

/// Audits a change, and tells each app that can use the credential. An app hears only of its own scopes.
pub(super) fn announce(
    tx: &mut Tx,
    actor: &Actor,
    kind: &'static str,
    credential: &Credential,
    detail: &str,
) -> Result<(), Fault> {
    record(tx, actor, kind, credential, detail)?;
    let granted = grants::on_credential(tx, &credential.id)?.into_iter().map(|grant| (grant.app_id, grant.scopes));
    for (app, scopes) in granted.chain(credential.app_id.clone().map(|app| (app, credential.requested_scopes.clone())))
    {
        notify(tx, &app, kind, credential, &scopes)?;
    }
    Ok(())
}

/// What Procura or the command line does is filed under the credential's owner.
fn record(tx: &mut Tx, actor: &Actor, kind: &'static str, credential: &Credential, detail: &str) -> Result<(), Fault> {
    let user = actor.user.clone().or_else(|| Some(credential.user_id.clone()));
    Ok(Actor { user, ..actor.clone() }.did(kind, &credential.id).detail(describe(tx, credential, detail)?).write(tx)?)
}

/// An event's detail, after the connector and label, since an id alone says nothing once the credential is gone.
pub(super) fn describe(tx: &mut Tx, credential: &Credential, detail: &str) -> Result<String, Fault> {
    let key = connectors::get(tx, credential.connector_id).map_err(Error::into_fault)?.key;
    let name = credential.label.as_deref().or(credential.integration_type.as_deref()).unwrap_or_default();
    Ok(format!("{key}/{name} {detail}").trim_end().to_owned())
}

pub(super) fn notify(
    tx: &mut Tx,
    app: &AppId,
    kind: &str,
    credential: &Credential,
    scopes: &Scopes,
) -> Result<(), Fault> {
    let connector: Connector = connectors::get(tx, credential.connector_id).map_err(Error::into_fault)?;
    let notice = Notice {
        user_id: &credential.user_id,
        credential_id: Some(&credential.id),
        provider: Some(&connector.key),
        integration_type: credential.integration_type.as_deref(),
        scopes,
    };
    deliveries::webhook(tx, app, kind, &notice)
}
