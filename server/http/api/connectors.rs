//! Connector administration.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::auth::{May, ReadConnectors, WriteConnectors};
use super::views::ConnectorView;
use crate::broker::connectors::{self, ConnectorDraft};
use crate::broker::removal;
use crate::error::Error;
use crate::http::State;
use crate::http::extract::{Body, Changes, Path};
use crate::http::problem::Result;
use crate::http::reply::{Created, Json};
use crate::ids::ConnectorId;
use crate::input;
use crate::providers::{Endpoints, oidc};

pub async fn list(services: State, _: May<ReadConnectors>) -> Result<Json<Vec<ConnectorView>>> {
    Ok(Json(
        services
            .read(|s, tx| {
                Ok(connectors::list(tx)?.iter().map(|connector| ConnectorView::of(&s.broker, connector)).collect())
            })
            .await?,
    ))
}

pub async fn get(services: State, _: May<ReadConnectors>, Path(id): Path<ConnectorId>) -> Result<Json<ConnectorView>> {
    Ok(Json(services.read(move |s, tx| Ok(ConnectorView::of(&s.broker, &connectors::get(tx, id)?))).await?))
}

pub async fn create(
    services: State,
    may: May<WriteConnectors>,
    Body(draft): Body<ConnectorDraft>,
) -> Result<Created<ConnectorView>> {
    Ok(Created(ConnectorView::of(&services.broker, &services.broker.create_connector(may.actor, draft).await?)))
}

pub async fn update(
    services: State,
    may: May<WriteConnectors>,
    Path(id): Path<ConnectorId>,
    changes: Changes<ConnectorDraft>,
) -> Result<Json<ConnectorView>> {
    let (broker, before) = (&services.broker, services.read(move |_, tx| connectors::get(tx, id)).await?);
    let draft = changes.apply_to(&broker.draft_of(&before))?;
    Ok(Json(ConnectorView::of(broker, &broker.update_connector(may.actor, before, draft).await?)))
}

pub async fn remove(services: State, may: May<WriteConnectors>, Path(id): Path<ConnectorId>) -> Result<()> {
    Ok(services.write(move |_, tx| removal::remove_connector(tx, &may.actor, id)).await?)
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct AccessRule {
    /// A group's name.
    persona_id: String,
}

fn rules(groups: Vec<String>) -> Json<Vec<AccessRule>> {
    Json(groups.into_iter().map(|persona_id| AccessRule { persona_id }).collect())
}

pub async fn access(
    services: State,
    _: May<ReadConnectors>,
    Path(id): Path<ConnectorId>,
) -> Result<Json<Vec<AccessRule>>> {
    Ok(rules(
        services
            .read(move |_, tx| connectors::get(tx, id).and_then(|_| Ok(connectors::access::groups(tx, id)?)))
            .await?,
    ))
}

pub async fn set_access(
    services: State,
    may: May<WriteConnectors>,
    Path(id): Path<ConnectorId>,
    Body(new): Body<Vec<AccessRule>>,
) -> Result<Json<Vec<AccessRule>>> {
    let groups: Vec<_> = new.into_iter().map(|rule| rule.persona_id).collect();
    Ok(rules(services.write(move |_, tx| connectors::access::replace(tx, &may.actor, id, &groups)).await?))
}

#[derive(Deserialize, ToSchema)]
pub struct Discover {
    well_known_url: String,
}

pub async fn discover(
    services: State,
    _: May<WriteConnectors>,
    Body(asked): Body<Discover>,
) -> Result<Json<Endpoints>> {
    let url = input::required("well_known_url", &asked.well_known_url, input::MAX_URL_CHARS)?;
    input::web_url("well_known_url", Some(&url))?;
    Ok(Json(
        oidc::discover(&services.cx.outbound, &url).await.map_err(|cause| Error::invalid("well_known_url", cause))?,
    ))
}
