//! A user's own connections, and the apps that have access to them.

use actix_web::{HttpRequest, HttpResponse};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::auth::{ManageConnections, May};
use crate::broker::connectors::{self, Connector, ConnectorStatus};
use crate::broker::credentials::{self, Connection, PRIMARY, Status};
use crate::broker::flows::Step;
use crate::broker::overview::{AppAccess, Service};
use crate::broker::{grants, removal};
use crate::clock::Timestamp;
use crate::db::Tx;
use crate::db::paging::{Paged, Paging};
use crate::error::Error;
use crate::http::State;
use crate::http::extract::{Body, Path, Query};
use crate::http::problem::Result;
use crate::http::reply::{Json, redirect};
use crate::ids::{AppId, ConnectorId, CredentialId, UserId};
use crate::scopes::Scopes;

type User = May<ManageConnections>;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Which {
    /// Left out, `primary`.
    label: Option<String>,
}

impl Which {
    fn label(&self) -> &str {
        self.label.as_deref().unwrap_or(PRIMARY)
    }

    fn find(&self, tx: &mut Tx, user: &UserId, connector: ConnectorId) -> Result<Connection, Error> {
        credentials::labelled(tx, user, connector, self.label())?.ok_or(Error::NotFound("connection"))
    }
}

#[derive(Serialize, ToSchema)]
pub struct UsableConnector {
    id: ConnectorId,
    key: String,
    name: String,
    description: String,
    logo_url: Option<String>,
    oauth2_scopes: String,
    status: ConnectorStatus,
    /// Whether the user has it connected and switched on.
    user_enabled: bool,
    token_cached: bool,
    token_expires_at: Option<Timestamp>,
    connection_status: Option<Status>,
}

pub async fn usable(services: State, may: User, Query(which): Query<Which>) -> Result<Json<Vec<UsableConnector>>> {
    let (all, now) = (services.read(move |s, tx| s.broker.services(tx, &may.user)).await?, services.cx.clock.now());
    let view = |service: &Service| {
        let (connector, own) = (&service.connector, service.labelled(which.label()));
        UsableConnector {
            id: connector.id,
            key: connector.key.clone(),
            name: connector.name.clone(),
            description: connector.description(&service.provider).to_owned(),
            logo_url: connector.settings.logo_url.clone(),
            oauth2_scopes: connector.scopes.to_string(),
            status: ConnectorStatus::Active,
            user_enabled: own.is_some_and(|own| own.credential.is_enabled),
            token_cached: own.is_some(),
            token_expires_at: own.and_then(|own| own.token.expires_at),
            connection_status: own.map(|own| own.status(now)),
        }
    };
    Ok(Json(all.iter().filter(|service| service.is_open).map(view).collect()))
}

#[derive(Serialize, ToSchema)]
pub struct OAuthConnector {
    id: ConnectorId,
    key: String,
    name: String,
    /// The scopes to choose from.
    scopes: Scopes,
}

pub async fn oauth_connectors(services: State, may: User) -> Result<Json<Vec<OAuthConnector>>> {
    let all = services.read(move |s, tx| s.broker.services(tx, &may.user)).await?;
    let view =
        |Service { connector: Connector { id, key, name, scopes, .. }, .. }| OAuthConnector { id, key, name, scopes };
    Ok(Json(all.into_iter().filter(|service| service.is_open && service.provider.oauth.is_some()).map(view).collect()))
}

#[derive(Serialize, ToSchema)]
pub struct Authorization {
    authorization_url: String,
}

pub async fn authorize(
    services: State,
    may: User,
    Path(id): Path<ConnectorId>,
    Query(which): Query<Which>,
) -> Result<Json<Authorization>> {
    let authorization_url = start(&services, may, which, None, move |tx| connectors::get(tx, id)).await?;
    Ok(Json(Authorization { authorization_url }))
}

pub async fn connect(
    services: State,
    may: User,
    Path(key): Path<String>,
    Query(which): Query<Which>,
    request: HttpRequest,
) -> Result<HttpResponse> {
    // Here an empty parameter is an empty choice, not an absent one.
    let typed: Vec<_> = url::form_urlencoded::parse(request.query_string().as_bytes())
        .filter(|(name, _)| name == "scopes")
        .map(|(_, value)| value)
        .collect();
    let scopes = (!typed.is_empty()).then(|| Scopes::typed("scopes", &typed)).transpose()?;
    Ok(redirect(start(&services, may, which, scopes, move |tx| connectors::named(tx, &key)).await?))
}

/// Starts a flow, and gives the URL that the browser must go to.
async fn start(
    services: &State,
    may: User,
    which: Which,
    scopes: Option<Scopes>,
    find: impl FnOnce(&mut Tx) -> Result<Connector, Error> + Send + 'static,
) -> Result<String, Error> {
    services
        .write(move |s, tx| {
            let connector = find(tx)?;
            match s.broker.connect_own(tx, &may.user, &connector, which.label(), scopes, may.present.as_ref())? {
                Step::Leave(url) => Ok(url),
                Step::Return(flow) => Ok(s.broker.flow_url(&flow)),
                _ => Err(Error::conflict("This connector is not set up to be connected. An admin must look at it.")),
            }
        })
        .await
}

#[derive(Deserialize, ToSchema)]
pub struct Disable {
    /// Deletes the credential. Otherwise its tokens are kept.
    #[serde(default)]
    clear_tokens: bool,
    label: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Switched {
    user_enabled: bool,
    token_cached: bool,
}

pub async fn disable(
    services: State,
    may: User,
    Path(id): Path<ConnectorId>,
    Query(which): Query<Which>,
    Body(how): Body<Disable>,
) -> Result<Json<Switched>> {
    let which = Which { label: how.label.or(which.label) };
    if how.clear_tokens {
        services
            .broker
            .remove_credential(may.actor, move |tx, _| Ok(which.find(tx, &may.user, id)?.credential))
            .await?;
    } else {
        switch(&services, may, id, which, false).await?;
    }
    Ok(Json(Switched { user_enabled: false, token_cached: !how.clear_tokens }))
}

pub async fn enable(
    services: State,
    may: User,
    Path(id): Path<ConnectorId>,
    Query(which): Query<Which>,
) -> Result<Json<Switched>> {
    switch(&services, may, id, which, true).await?;
    Ok(Json(Switched { user_enabled: true, token_cached: true }))
}

async fn switch(services: &State, may: User, id: ConnectorId, which: Which, is_on: bool) -> Result<(), Error> {
    services
        .write(move |_, tx| {
            which
                .find(tx, &may.user, id)
                .and_then(|own| credentials::set_enabled(tx, &may.actor, &own.credential, is_on))
        })
        .await
}

#[derive(Serialize, ToSchema)]
pub struct Refreshed {
    token_expires_at: Option<Timestamp>,
}

pub async fn refresh(
    services: State,
    may: User,
    Path(id): Path<ConnectorId>,
    Query(which): Query<Which>,
) -> Result<Json<Refreshed>> {
    let user = may.user.clone();
    let own = services.read(move |_, tx| {
        let connector = connectors::get(tx, id)?;
        connectors::access::require_open_to(tx, &connector, &user)?;
        which.find(tx, &user, id)
    });
    let own = own.await?;
    services.broker.refresh_connection(&own).await?;
    let own = services.read(move |_, tx| credentials::owned(tx, &may.user, &own.credential.id)).await?;
    Ok(Json(Refreshed { token_expires_at: own.token.expires_at }))
}

#[derive(Serialize, ToSchema)]
#[schema(as = Connection)]
pub struct ConnectionView {
    id: CredentialId,
    connector_id: ConnectorId,
    /// The connector's key.
    provider: String,
    label: Option<String>,
    /// Set on an app's own connector.
    app_id: Option<AppId>,
    account: Option<String>,
    status: Status,
    #[serde(rename = "requestedScopes")]
    requested_scopes: Scopes,
    /// Only if the provider said.
    #[serde(rename = "grantedScopes", skip_serializing_if = "Option::is_none")]
    granted_scopes: Option<Scopes>,
    connected_at: Timestamp,
    token_expires_at: Option<Timestamp>,
}

pub async fn list(services: State, may: User) -> Result<Json<Vec<ConnectionView>>> {
    let (all, now) = (services.read(move |s, tx| s.broker.services(tx, &may.user)).await?, services.cx.clock.now());
    let view = |service: &Service, own: &Connection| ConnectionView {
        id: own.credential.id.clone(),
        connector_id: service.connector.id,
        provider: service.connector.key.clone(),
        label: own.credential.label.clone(),
        app_id: own.credential.app_id.clone(),
        account: own.token.account().map(str::to_owned),
        status: own.status(now),
        requested_scopes: own.credential.requested_scopes.clone(),
        granted_scopes: own
            .token
            .scopes_reported
            .then(|| service.provider.respell(&own.token.scopes, &own.credential.requested_scopes)),
        connected_at: own.credential.connected_at,
        token_expires_at: own.token.expires_at,
    };
    Ok(Json(all.iter().flat_map(|service| service.connections.iter().map(|own| view(service, own))).collect()))
}

#[derive(Deserialize, ToSchema)]
pub struct Rename {
    label: String,
}

pub async fn rename(services: State, may: User, Path(id): Path<CredentialId>, Body(new): Body<Rename>) -> Result<()> {
    Ok(services
        .write(move |_, tx| {
            credentials::owned(tx, &may.user, &id)
                .and_then(|own| credentials::rename(tx, &may.actor, &own.credential, &new.label))
        })
        .await?)
}

pub async fn remove(services: State, may: User, Path(id): Path<CredentialId>) -> Result<()> {
    Ok(services
        .broker
        .remove_credential(may.actor, move |tx, _| Ok(credentials::owned(tx, &may.user, &id)?.credential))
        .await?)
}

pub async fn revoke_grant(services: State, may: User, Path((id, app)): Path<(CredentialId, AppId)>) -> Result<()> {
    Ok(services.write(move |_, tx| grants::revoke_own(tx, &may.actor, &may.user, &id, &app)).await?)
}

#[derive(Serialize, ToSchema)]
#[schema(as = Consent)]
pub struct ConsentView {
    app_id: AppId,
    app_name: String,
    scopes: Scopes,
    created_at: Timestamp,
    grants: Vec<GrantView>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Grant)]
pub struct GrantView {
    credential_id: CredentialId,
    provider: String,
    scopes: Scopes,
    expires_at: Option<Timestamp>,
    last_used_at: Option<Timestamp>,
}

pub async fn consents(services: State, may: User, Query(paging): Query<Paging>) -> Result<Json<Paged<ConsentView>>> {
    let view = |AppAccess { app, consent, uses }| {
        let grants = uses.into_iter().map(|used| GrantView {
            credential_id: used.grant.credential_id,
            provider: used.connector.key,
            scopes: used.grant.scopes,
            expires_at: used.grant.expires_at,
            last_used_at: used.last_used_at,
        });
        Ok(ConsentView {
            app_id: app.id,
            app_name: app.name,
            scopes: consent.scopes,
            created_at: consent.created_at,
            grants: grants.collect(),
        })
    };
    Ok(Json(services.read(move |s, tx| s.broker.app_access(tx, &may.user, &paging)?.try_map(view)).await?))
}

pub async fn withdraw(services: State, may: User, Path(app): Path<AppId>) -> Result<()> {
    Ok(services.write(move |_, tx| removal::remove_consent(tx, &may.actor, &may.user, &app)).await?)
}
