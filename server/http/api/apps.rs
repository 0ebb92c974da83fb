//! Apps, for their owners.

use serde::Serialize;
use utoipa::ToSchema;

use super::auth::{May, ReadApps, WriteApps};
use super::views::AppView;
use crate::broker::removal;
use crate::clock::Timestamp;
use crate::crypto::{Secret, exposed};
use crate::db::paging::{Paged, Paging};
use crate::events::deliveries::{self, Delivery};
use crate::events::usage::{self, DayUsage};
use crate::http::State;
use crate::http::extract::{Body, Changes, Path, Query};
use crate::http::problem::Result;
use crate::http::reply::{Created, Json};
use crate::ids::{AppId, AppSecretId, DeliveryId};
use crate::oauth::apps::{self, AppDraft, secrets};

pub async fn list(services: State, may: May<ReadApps>, Query(paging): Query<Paging>) -> Result<Json<Paged<AppView>>> {
    Ok(Json(
        services
            .read(move |_, tx| Ok(apps::list(tx, &may.actor, &paging)?.try_map(|app| AppView::of(tx, &app))?))
            .await?,
    ))
}

pub async fn get(services: State, may: May<ReadApps>, Path(id): Path<AppId>) -> Result<Json<AppView>> {
    Ok(Json(
        services.read(move |_, tx| apps::owned(tx, &may.actor, &id).and_then(|app| Ok(AppView::of(tx, &app)?))).await?,
    ))
}

pub async fn create(services: State, may: May<WriteApps>, Body(draft): Body<AppDraft>) -> Result<Created<AppView>> {
    let created = services.write(move |s, tx| {
        apps::create(tx, &may.actor, &s.cx.config.apps, draft).and_then(|saved| Ok(AppView::of_saved(tx, saved)?))
    });
    Ok(Created(created.await?))
}

pub async fn update(
    services: State,
    may: May<WriteApps>,
    Path(id): Path<AppId>,
    changes: Changes<AppDraft>,
) -> Result<Json<AppView>> {
    let updated = services.write(move |_, tx| {
        apps::update(tx, &may.actor, &id, |draft| changes.apply_to(&draft))
            .and_then(|saved| Ok(AppView::of_saved(tx, saved)?))
    });
    Ok(Json(updated.await?))
}

pub async fn remove(services: State, may: May<WriteApps>, Path(id): Path<AppId>) -> Result<()> {
    Ok(services.write(move |_, tx| removal::remove_app(tx, &may.actor, &id)).await?)
}

/// It is shown only this once.
#[derive(Serialize, ToSchema)]
pub struct NewSecret {
    pub id: AppSecretId,
    #[serde(serialize_with = "exposed")]
    #[schema(value_type = String)]
    pub client_secret: Secret,
}

pub async fn add_secret(services: State, may: May<WriteApps>, Path(app): Path<AppId>) -> Result<Created<NewSecret>> {
    let (id, client_secret) = services.write(move |_, tx| secrets::add(tx, &may.actor, &app)).await?;
    Ok(Created(NewSecret { id, client_secret }))
}

pub async fn remove_secret(
    services: State,
    may: May<WriteApps>,
    Path((app, secret)): Path<(AppId, AppSecretId)>,
) -> Result<()> {
    Ok(services.write(move |_, tx| secrets::remove(tx, &may.actor, &app, &secret)).await?)
}

/// It is shown only this once.
#[derive(Serialize, ToSchema)]
pub struct NewWebhookSecret {
    #[serde(serialize_with = "exposed")]
    #[schema(value_type = String)]
    webhook_secret: Secret,
}

pub async fn replace_webhook_secret(
    services: State,
    may: May<WriteApps>,
    Path(app): Path<AppId>,
) -> Result<Created<NewWebhookSecret>> {
    Ok(Created(NewWebhookSecret {
        webhook_secret: services.write(move |_, tx| secrets::replace_for_webhooks(tx, &may.actor, &app)).await?,
    }))
}

#[derive(Serialize, ToSchema)]
#[schema(as = Delivery)]
pub struct DeliveryView {
    id: DeliveryId,
    #[serde(rename = "type")]
    kind: String,
    /// `pending`, `delivered` or `failed`.
    status: &'static str,
    attempts: i64,
    last_result: Option<String>,
    next_attempt_at: Option<Timestamp>,
    created_at: Timestamp,
}

pub async fn deliveries(
    services: State,
    may: May<ReadApps>,
    Path(app): Path<AppId>,
    Query(paging): Query<Paging>,
) -> Result<Json<Paged<DeliveryView>>> {
    let view = |delivery: Delivery| {
        let (status, Delivery { id, kind, attempts, last_result, next_attempt_at, created_at, .. }) =
            (delivery.status(), delivery);
        Ok(DeliveryView { id, kind, status, attempts, last_result, next_attempt_at, created_at })
    };
    Ok(Json(
        services
            .read(move |_, tx| {
                apps::owned(tx, &may.actor, &app).and_then(|_| deliveries::list(tx, &app, &paging)?.try_map(view))
            })
            .await?,
    ))
}

pub async fn resend(services: State, may: May<WriteApps>, Path((app, id)): Path<(AppId, DeliveryId)>) -> Result<()> {
    Ok(services
        .write(move |_, tx| {
            apps::owned(tx, &may.actor, &app).and_then(|_| deliveries::resend(tx, &may.actor, &app, &id))
        })
        .await?)
}

pub async fn usage(
    services: State,
    may: May<ReadApps>,
    Path(app): Path<AppId>,
    Query(span): Query<usage::Span>,
) -> Result<Json<Vec<DayUsage>>> {
    Ok(Json(
        services
            .read(move |_, tx| apps::owned(tx, &may.actor, &app).and_then(|_| Ok(usage::by_day(tx, Some(&app), span)?)))
            .await?,
    ))
}
