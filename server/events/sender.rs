//! Sends queued deliveries. Each endpoint has a lane of its own, so a dead endpoint delays no other.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use diesel::prelude::*;
use http::Request;
use http::header::CONTENT_TYPE;
use ring::hmac;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::deliveries::Delivery;
use crate::clock::Timestamp;
use crate::context::Context;
use crate::crypto::{ExposeSecret, Random, Sealed, Secret};
use crate::db::schema::{apps, deliveries};
use crate::db::{SealedField, Tx};
use crate::error::Fault;
use crate::ids::AppId;

const POLL_EVERY: Duration = Duration::from_millis(500);
const MAX_LANES: usize = 512;
const SECRET_PREFIX: &str = "whsec_";

/// An app, and whether it is the lane for its webhooks or for its other notices.
#[derive(Clone, PartialEq, Eq, Hash, Queryable)]
struct Lane {
    app: AppId,
    is_webhooks: bool,
}

/// A signing secret in the form that Standard Webhooks libraries take.
pub fn new_secret(random: &Random) -> Secret {
    format!("{SECRET_PREFIX}{}", STANDARD.encode(random.bytes::<32>())).into()
}

pub async fn run(cx: Arc<Context>, stop: CancellationToken) {
    let (mut lanes, mut busy) = (JoinSet::new(), HashSet::new());
    while stop.run_until_cancelled(tokio::time::sleep(POLL_EVERY)).await.is_some() {
        while let Some(finished) = lanes.try_join_next() {
            busy.retain(|lane| finished.as_ref().is_ok_and(|finished| finished != lane));
        }
        let waiting = cx.db.read(|tx| {
            let due = deliveries::table.filter(deliveries::next_attempt_at.le(tx.now));
            // In this order the query stays on the index of due deliveries, where DISTINCT would scan the table.
            let lanes = due.select((deliveries::app_id, deliveries::url.is_null())).order(deliveries::next_attempt_at);
            Ok::<_, Fault>(lanes.load_iter::<Lane, _>(tx.conn)?.collect::<QueryResult<HashSet<_>>>()?)
        });
        for lane in waiting.await.unwrap_or_default() {
            if busy.len() < MAX_LANES && busy.insert(lane.clone()) {
                lanes.spawn(drain(Arc::clone(&cx), lane, stop.clone()));
            }
        }
    }
    lanes.join_all().await;
}

async fn drain(cx: Arc<Context>, lane: Lane, stop: CancellationToken) -> Lane {
    while !stop.is_cancelled() {
        match send_next(&cx, lane.clone()).await {
            Ok(true) => {}
            Ok(false) => break,
            Err(fault) => {
                tracing::error!(%fault, app = %lane.app, "cannot send deliveries");
                break;
            }
        }
    }
    lane
}

/// Whether anything was due.
async fn send_next(cx: &Context, lane: Lane) -> Result<bool, Fault> {
    let lease = cx.config.outbound.request_timeout * 2 + Duration::from_secs(5);
    let Some((delivery, request)) = cx.db.write(move |tx| claim(tx, &lane, lease)).await? else { return Ok(false) };
    let reply = match request {
        Ok(request) => cx.outbound.send(request).await.map(|reply| reply.status()).map_err(|cause| cause.to_string()),
        Err(cause) => Err(cause.to_string()),
    };
    let is_delivered = reply.as_ref().is_ok_and(http::StatusCode::is_success);
    // Back-Channel Logout §2.5: a refusal is final.
    let is_refused =
        delivery.url.is_some() && reply.as_ref().is_ok_and(|status| status.is_client_error() && status.as_u16() != 429);
    cx.metrics.delivery(if is_delivered { "delivered" } else { "failed" });
    let result = reply.map_or_else(|cause| cause, |status| format!("HTTP {}", status.as_u16()));
    cx.db
        .write(move |tx| {
            let retry_at = (tx.now + backoff(delivery.attempts)).min(delivery.give_up_at);
            let retry_at = Some(retry_at).filter(|_| !is_delivered && !is_refused && tx.now < delivery.give_up_at);
            let outcome = (
                deliveries::next_attempt_at.eq(retry_at),
                deliveries::delivered_at.eq(is_delivered.then_some(tx.now)),
                deliveries::last_result.eq(result),
            );
            // A resend meanwhile has started the count again, and stands.
            let unchanged = deliveries::table.find(&delivery.id).filter(deliveries::attempts.eq(delivery.attempts + 1));
            diesel::update(unchanged).set(outcome).execute(tx.conn)?;
            Ok(true)
        })
        .await
}

/// 2 s, 8 s, 32 s and so on, up to two hours.
fn backoff(earlier_attempts: i64) -> Duration {
    Duration::from_secs(2 << (2 * earlier_attempts.clamp(0, 6))).min(Duration::from_hours(2))
}

type Claimed = (Delivery, Result<Request<Vec<u8>>, Fault>);

/// Takes the lane's oldest due delivery by putting off its next attempt, so that no other node sends it meanwhile.
fn claim(tx: &mut Tx, Lane { app, is_webhooks }: &Lane, lease: Duration) -> Result<Option<Claimed>, Fault> {
    tx.lock(format_args!("deliveries {app}"))?;
    let due = deliveries::table
        .filter(deliveries::app_id.eq(app))
        .filter(deliveries::url.is_null().eq(is_webhooks))
        .filter(deliveries::next_attempt_at.le(tx.now));
    let Some(delivery) =
        due.select(Delivery::as_select()).order(deliveries::next_attempt_at).first(tx.conn).optional()?
    else {
        return Ok(None);
    };
    let taken = (deliveries::next_attempt_at.eq(tx.now + lease), deliveries::attempts.eq(delivery.attempts + 1));
    diesel::update(deliveries::table.find(&delivery.id)).set(taken).execute(tx.conn)?;
    let request = request_for(tx, &delivery);
    Ok(Some((delivery, request)))
}

fn request_for(tx: &mut Tx, delivery: &Delivery) -> Result<Request<Vec<u8>>, Fault> {
    let body: String = tx.open(SealedField::DeliveryBody, &delivery.id, &delivery.body)?;
    let normal = |url: &str| url::Url::parse(url).map(String::from).map_err(Fault::internal);
    let request = if let Some(url) = &delivery.url {
        Request::post(normal(url)?).header(CONTENT_TYPE, "application/x-www-form-urlencoded")
    } else {
        let endpoint = apps::table.find(&delivery.app_id).select((apps::webhook_url, apps::webhook_secret));
        let (Some(url), Some(secret)) = endpoint.first::<(Option<String>, Option<Sealed>)>(tx.conn)? else {
            return Err(Fault::internal("the app has no webhook URL"));
        };
        let secret = tx.open(SealedField::WebhookSecret, &delivery.app_id, &secret)?;
        Request::post(normal(&url)?)
            .header(CONTENT_TYPE, "application/json")
            .header("webhook-id", delivery.id.as_ref())
            .header("webhook-timestamp", tx.now.seconds())
            .header("webhook-signature", signature(&secret, delivery.id.as_ref(), tx.now, &body)?)
    };
    request.body(body.into_bytes()).map_err(Fault::internal)
}

/// The symmetric scheme of Standard Webhooks.
fn signature(secret: &Secret, id: &str, now: Timestamp, body: &str) -> Result<String, Fault> {
    let key = STANDARD.decode(secret.expose_secret().trim_start_matches(SECRET_PREFIX)).map_err(Fault::internal)?;
    let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &key), format!("{id}.{}.{body}", now.seconds()).as_bytes());
    Ok(format!("v1,{}", STANDARD.encode(tag)))
}
