//! An app's own connectors, for its owners.

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::auth::{May, ReadApps, WriteApps};
use crate::broker::connectors;
use crate::broker::own_connectors::{self, Integration, Progress, Stored, Synced};
use crate::http::State;
use crate::http::extract::{Body, Path, Query};
use crate::http::problem::Result;
use crate::http::reply::Json;
use crate::ids::{AppId, FlowId};
use crate::oauth::apps;
use crate::providers::{Capability, Provider, Source};
use crate::scopes::Scopes;

/// A misspelt `scopes` would replace the scopes with none, so other fields are refused.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Wanted {
    integration_type: String,
    scopes: Option<Scopes>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct WantedScopes {
    scopes: Option<Scopes>,
}

pub async fn sync(
    services: State,
    may: May<WriteApps>,
    Path(app): Path<AppId>,
    Body(wanted): Body<Wanted>,
) -> Result<Json<Synced>> {
    start(&services, may, app, wanted, Stored::Replace).await
}

pub async fn initiate(
    services: State,
    may: May<WriteApps>,
    Path(app): Path<AppId>,
    Body(wanted): Body<Wanted>,
) -> Result<Json<Synced>> {
    start(&services, may, app, wanted, Stored::Merge).await
}

pub async fn put(
    services: State,
    may: May<WriteApps>,
    Path((app, integration_type)): Path<(AppId, String)>,
    Body(wanted): Body<WantedScopes>,
) -> Result<Json<Synced>> {
    start(&services, may, app, Wanted { integration_type, scopes: wanted.scopes }, Stored::Replace).await
}

async fn start(
    services: &State,
    may: May<WriteApps>,
    app: AppId,
    wanted: Wanted,
    stored: Stored,
) -> Result<Json<Synced>> {
    Ok(Json(
        services
            .write(move |s, tx| {
                s.broker.sync(
                    tx,
                    &may.actor,
                    &app,
                    &wanted.integration_type,
                    &wanted.scopes.unwrap_or_default(),
                    stored,
                )
            })
            .await?,
    ))
}

#[derive(Serialize, ToSchema)]
pub struct Integrations {
    integrations: Vec<Integration>,
}

pub async fn list(services: State, may: May<ReadApps>, Path(app): Path<AppId>) -> Result<Json<Integrations>> {
    Ok(Json(Integrations {
        integrations: services.read(move |s, tx| s.broker.integrations(tx, &may.actor, &app)).await?,
    }))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Attempt {
    integration_type: String,
    connection_id: FlowId,
}

#[derive(Serialize, ToSchema)]
pub struct AttemptStatus {
    status: Progress,
}

pub async fn status(
    services: State,
    may: May<ReadApps>,
    Path(app): Path<AppId>,
    Query(attempt): Query<Attempt>,
) -> Result<Json<AttemptStatus>> {
    let status = services.read(move |_, tx| {
        own_connectors::progress(tx, &may.actor, &app, &attempt.integration_type, &attempt.connection_id)
    });
    Ok(Json(AttemptStatus { status: status.await? }))
}

#[derive(Serialize, ToSchema)]
pub struct Removed {
    status: &'static str,
    integration_type: String,
}

pub async fn remove(
    services: State,
    may: May<WriteApps>,
    Path((app, integration_type)): Path<(AppId, String)>,
) -> Result<Json<Removed>> {
    let kind = integration_type.clone();
    services.broker.remove_credential(may.actor, move |tx, actor| own_connectors::get(tx, actor, &app, &kind)).await?;
    Ok(Json(Removed { status: "removed", integration_type }))
}

#[derive(Serialize, ToSchema)]
pub struct IntegrationTypes {
    integrations: Vec<IntegrationType>,
}

#[derive(Serialize, ToSchema)]
pub struct IntegrationType {
    #[serde(rename = "integration_type")]
    key: String,
    display_name: String,
    description: String,
    /// What the user is asked for in the connect window.
    connection_config_fields: Vec<ConfigField>,
    /// Why the caller has no connector on which to authorize it. Null if they have one.
    unavailable_because: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct ConfigField {
    name: String,
    display_name: String,
    required: bool,
}

pub async fn available(services: State, may: May<ReadApps>, Path(app): Path<AppId>) -> Result<Json<IntegrationTypes>> {
    let integrations = services.read(move |services, tx| {
        apps::owned(tx, &may.actor, &app)?;
        let all = connectors::list(tx)?;
        let describe = |(key, provider, capability): (&str, &std::sync::Arc<Provider>, &Capability)| {
            let fields = provider.values_from(Source::User).map(|(name, spec)| ConfigField {
                name: name.clone(),
                display_name: spec.label.clone().unwrap_or_else(|| name.clone()),
                required: spec.default.is_none(),
            });
            Ok(IntegrationType {
                key: key.to_owned(),
                display_name: capability.name.clone(),
                description: capability.description.clone(),
                connection_config_fields: fields.collect(),
                unavailable_because: services.broker.obstacle(tx, &may.actor, &all, key)?,
            })
        };
        services.broker.catalog.integration_types().map(describe).collect()
    });
    Ok(Json(IntegrationTypes { integrations: integrations.await? }))
}
