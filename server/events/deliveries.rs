//! The queue of notices to apps: webhooks and back-channel logouts. Each is queued in the transaction of its change.

use std::time::Duration;

use diesel::prelude::*;
use serde::Serialize;
use serde_json::json;

use super::Actor;
use crate::clock::{DAY, Timestamp, days};
use crate::crypto::Sealed;
use crate::db::paging::{Paged, Paging};
use crate::db::schema::{apps, deliveries};
use crate::db::{SealedField, Tx};
use crate::error::{Error, Fault, Result};
use crate::ids::{AppId, CredentialId, DeliveryId, UserId};
use crate::scopes::Scopes;

const RETRY_FOR: Duration = DAY;
const KEEP_FOR: Duration = days(14);

#[derive(Debug, Clone, Queryable, Selectable, Insertable)]
#[diesel(table_name = deliveries)]
pub struct Delivery {
    pub id: DeliveryId,
    pub app_id: AppId,
    pub kind: String,
    pub(super) url: Option<String>,
    pub(super) body: Sealed,
    pub attempts: i64,
    pub next_attempt_at: Option<Timestamp>,
    pub(super) give_up_at: Timestamp,
    pub delivered_at: Option<Timestamp>,
    pub last_result: Option<String>,
    pub created_at: Timestamp,
    expires_at: Timestamp,
}

impl Delivery {
    pub fn status(&self) -> &'static str {
        match (self.next_attempt_at, self.delivered_at) {
            (Some(_), _) => "pending",
            (None, Some(_)) => "delivered",
            (None, None) => "failed",
        }
    }
}

/// What a webhook is about. It has no field that could hold a token.
#[derive(Debug, Serialize)]
pub struct Notice<'a> {
    pub user_id: &'a UserId,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub credential_id: Option<&'a CredentialId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub provider: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub integration_type: Option<&'a str>,
    pub scopes: &'a Scopes,
}

/// Queues a webhook, if the app has a URL for them.
pub fn webhook(tx: &mut Tx, app: &AppId, kind: &str, notice: &Notice) -> Result<(), Fault> {
    let url: Option<Option<String>> = apps::table.find(app).select(apps::webhook_url).first(tx.conn).optional()?;
    if url.flatten().is_none() {
        return Ok(());
    }
    let body = json!({ "type": kind, "timestamp": tx.now, "data": notice }).to_string();
    queue(tx, app, kind, None, &body, RETRY_FOR)
}

/// Queues a form for `url`, to be tried for as long as `lifetime`.
pub fn form(tx: &mut Tx, app: &AppId, kind: &str, url: &str, form: &str, lifetime: Duration) -> Result<(), Fault> {
    queue(tx, app, kind, Some(url), form, lifetime)
}

fn queue(tx: &mut Tx, app: &AppId, kind: &str, url: Option<&str>, body: &str, lifetime: Duration) -> Result<(), Fault> {
    let id = DeliveryId::generate(tx.random);
    let delivery = Delivery {
        body: tx.seal(SealedField::DeliveryBody, &id, &body)?,
        id,
        app_id: app.clone(),
        kind: kind.to_owned(),
        url: url.map(str::to_owned),
        attempts: 0,
        next_attempt_at: Some(tx.now),
        give_up_at: tx.now + lifetime,
        delivered_at: None,
        last_result: None,
        created_at: tx.now,
        expires_at: tx.now + KEEP_FOR,
    };
    diesel::insert_into(deliveries::table).values(delivery).execute(tx.conn)?;
    Ok(())
}

/// An app's webhooks, newest first.
pub fn list(tx: &mut Tx, app: &AppId, paging: &Paging) -> Result<Paged<Delivery>> {
    let mut query = deliveries::table.filter(deliveries::app_id.eq(app)).filter(deliveries::url.is_null()).into_boxed();
    if let Some(after) = &paging.after {
        let last =
            deliveries::table.find(after).select(deliveries::created_at).first::<Timestamp>(tx.conn).optional()?;
        let last = last.unwrap_or(Timestamp::EPOCH);
        query = query
            .filter(deliveries::created_at.le(last))
            .filter(deliveries::created_at.lt(last).or(deliveries::id.lt(after)));
    }
    let query = query.select(Delivery::as_select()).order((deliveries::created_at.desc(), deliveries::id.desc()));
    Ok(paging.page(query.limit(paging.rows_to_load()).load(tx.conn)?, |delivery| delivery.id.to_string()))
}

/// Sends a webhook again, with the same id, and with a new day of retries.
pub fn resend(tx: &mut Tx, actor: &Actor, app: &AppId, id: &DeliveryId) -> Result<()> {
    let webhook = deliveries::table.find(id).filter(deliveries::app_id.eq(app)).filter(deliveries::url.is_null());
    let again = (
        deliveries::attempts.eq(0),
        deliveries::next_attempt_at.eq(tx.now),
        deliveries::give_up_at.eq(tx.now + RETRY_FOR),
        deliveries::delivered_at.eq(None::<Timestamp>),
        deliveries::expires_at.eq(tx.now + KEEP_FOR),
    );
    if diesel::update(webhook).set(again).execute(tx.conn)? == 0 {
        return Err(Error::NotFound("delivery"));
    }
    Ok(actor.did("webhook.resent", id).app(app).write(tx)?)
}
