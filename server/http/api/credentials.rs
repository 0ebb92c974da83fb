//! What an app can ask about the credentials that it uses.

use std::sync::Arc;

use serde::Serialize;
use utoipa::ToSchema;

use super::auth::Using;
use crate::broker::access::Access;
use crate::broker::connectors::AuthType;
use crate::broker::credentials::Status;
use crate::broker::references::{Resolution, ResolveRequest};
use crate::clock::Timestamp;
use crate::http::State;
use crate::http::extract::{Body, Path};
use crate::http::problem::Result;
use crate::http::reply::Json;
use crate::ids::CredentialId;
use crate::oauth::Caller;
use crate::providers::{Capability, Provider};
use crate::scopes::Scopes;

#[derive(Serialize, ToSchema)]
pub struct Standing {
    credential_id: CredentialId,
    status: Status,
    /// The connector's key.
    provider: String,
    /// Only those that this app may use.
    scopes: Scopes,
    /// Of the provider's token.
    expires_at: Option<Timestamp>,
    /// False means that the user must reconnect once it expires.
    refreshable: bool,
    grant_expires_at: Option<Timestamp>,
    /// Set unless it is active.
    connect_url: Option<String>,
}

fn standing(services: &State, access: &Access) -> Json<Standing> {
    let status = access.status(&services.cx.clock);
    Json(Standing {
        credential_id: access.credential_id.clone(),
        provider: access.connector_key.clone(),
        scopes: access.scopes.clone(),
        expires_at: access.token.expires_at,
        refreshable: access.token.is_refreshable,
        grant_expires_at: access.grant_expires_at,
        connect_url: (status != Status::Active).then(|| services.broker.connect_url(access)),
        status,
    })
}

pub async fn status(services: State, Using(caller): Using, Path(name): Path<String>) -> Result<Json<Standing>> {
    let access = services.broker.access(&caller, &name).await?;
    access.require_available()?;
    Ok(standing(&services, &access))
}

pub async fn refresh(services: State, Using(caller): Using, Path(name): Path<String>) -> Result<Json<Standing>> {
    Ok(standing(&services, &*services.broker.force_refresh(&caller, &name).await?))
}

#[derive(Serialize, ToSchema)]
pub struct Resolved {
    results: Vec<Resolution>,
}

pub async fn resolve(
    services: State,
    Using(caller): Using,
    Body(request): Body<ResolveRequest>,
) -> Result<Json<Resolved>> {
    Ok(Json(Resolved { results: services.broker.resolve(&caller, request).await? }))
}

#[derive(Serialize, ToSchema)]
pub struct Providers {
    providers: Vec<ProviderView>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Provider)]
pub struct ProviderView {
    key: String,
    name: String,
    description: String,
    auth_type: AuthType,
    default_scopes: Scopes,
    /// Each scope, with what it allows in plain words.
    scopes: std::collections::BTreeMap<String, String>,
    capabilities: Vec<CapabilityView>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Capability)]
pub struct CapabilityView {
    key: String,
    name: String,
    description: String,
    scopes: Scopes,
    operations: Vec<String>,
    integration_type: Option<String>,
}

impl ProviderView {
    pub fn of(provider: &Provider) -> Self {
        let capability = |(key, own): (&String, &Capability)| CapabilityView {
            key: key.clone(),
            name: own.name.clone(),
            description: own.description.clone(),
            scopes: own.scopes.clone(),
            operations: own.operations.clone(),
            integration_type: own.integration_type.clone(),
        };
        Self {
            key: provider.key.clone(),
            name: provider.name.clone(),
            description: provider.description.clone(),
            auth_type: AuthType::of(provider),
            default_scopes: provider.default_scopes.clone(),
            scopes: provider.scopes.iter().map(|(name, scope)| (name.clone(), scope.description.clone())).collect(),
            capabilities: provider.capabilities.iter().map(capability).collect(),
        }
    }
}

pub async fn providers(services: State, _: Arc<Caller>) -> Result<Json<Providers>> {
    Ok(Json(Providers {
        providers: services.broker.catalog.all().map(|provider| ProviderView::of(provider)).collect(),
    }))
}
