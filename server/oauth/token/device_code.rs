//! RFC 8628 §3.4 and §3.5: a device asks whether its user has decided.

use std::sync::Arc;
use std::time::Duration;

use diesel::prelude::*;

use super::Redeemed;
use super::issue::Earned;
use crate::config::PublicUrl;
use crate::crypto::Digest;
use crate::db::Tx;
use crate::db::schema::device_codes;
use crate::oauth::apps::{App, Client};
use crate::oauth::device::{DeviceCode, LIFETIME};
use crate::oauth::{ClientRequest, OAuth, TokenError, families};
use crate::params::Params;

/// Timers and networks are not exact.
const SLACK: Duration = Duration::from_secs(1);

impl OAuth {
    /// A live code has its own pacing. Any other poll counts against the app's limit.
    pub(super) async fn poll(&self, client: Arc<Client>, request: ClientRequest<'_>) -> Result<Earned, TokenError> {
        let (asker, issuer, params) = (Arc::clone(&client), self.cx.url.clone(), request.params);
        let outcome = self.cx.db.write(move |tx| redeem(tx, &asker.app, &params, &issuer)).await;
        if outcome.is_err() {
            self.admit(&client, request.address).await?;
        }
        outcome?
    }
}

fn redeem(tx: &mut Tx, app: &App, params: &Params, issuer: &PublicUrl) -> Redeemed {
    let hash = Digest::of_text(params.get("device_code").ok_or(TokenError::Missing("device_code"))?);
    let row = device_codes::table.find(&hash).filter(device_codes::app_id.eq(&app.id));
    let code =
        row.select(DeviceCode::as_select()).first(tx.conn).optional()?.ok_or(TokenError::Unknown("device code"))?;
    if tx.now >= code.created_at + LIFETIME {
        return Err(TokenError::DeviceCodeExpired);
    }
    if !code.is_decided {
        let is_early = code
            .polled_at
            .is_some_and(|last| (tx.now.since(last) + SLACK).as_secs() < code.pace_seconds.unsigned_abs());
        let pace = code.pace_seconds + if is_early { 5 } else { 0 };
        diesel::update(row)
            .set((device_codes::polled_at.eq(tx.now), device_codes::pace_seconds.eq(pace)))
            .execute(tx.conn)?;
        return Ok(Err(if is_early { TokenError::SlowDown } else { TokenError::Pending }));
    }
    let family = families::find(tx, &code.family_id.ok_or(TokenError::Refused)?)?.ok_or(TokenError::Refused)?;
    tx.lock(&family.user_id)?;
    if diesel::delete(row).execute(tx.conn)? == 0 {
        return Err(TokenError::Unknown("device code"));
    }
    Earned::by_user(tx, app, family, params, None, issuer).map(Ok)
}
