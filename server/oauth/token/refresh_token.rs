//! RFC 6749 §6, with rotation and reuse detection (RFC 9700 §4.14.2).

use std::net::IpAddr;
use std::time::Duration;

use diesel::prelude::*;

use super::Redeemed;
use super::issue::Earned;
use crate::config::PublicUrl;
use crate::crypto::Digest;
use crate::db::Tx;
use crate::db::schema::refresh_tokens;
use crate::events::Actor;
use crate::oauth::apps::App;
use crate::oauth::{TokenError, families};
use crate::params::Params;

/// A repeat this soon is two tabs or a retry, not a thief. Both callers get tokens that work.
const GRACE: Duration = Duration::from_secs(10);

pub(super) fn redeem(tx: &mut Tx, app: &App, params: &Params, address: IpAddr, issuer: &PublicUrl) -> Redeemed {
    let hash = Digest::of_text(params.get("refresh_token").ok_or(TokenError::Missing("refresh_token"))?);
    let found = families::by_refresh_token(tx, &hash)?.filter(|(_, family)| family.app_id == app.id);
    let (token, family) = found.ok_or(TokenError::Unknown("refresh token"))?;
    tx.lock(&family.user_id)?;
    if token.spent_at.is_some_and(|spent_at| tx.now.since(spent_at) > GRACE) {
        families::revoke(
            tx,
            &Actor::app(&app.id, Some(&family.user_id), address),
            &family.id,
            "a refresh token was used twice",
        )?;
        return Ok(Err(TokenError::Reused("refresh token")));
    }
    let earned = Earned::by_user(tx, app, family, params, None, issuer)?;
    let unspent = refresh_tokens::table.find(&token.hash).filter(refresh_tokens::spent_at.is_null());
    if app.settings.rotate_refresh_tokens {
        diesel::update(unspent).set(refresh_tokens::spent_at.eq(tx.now)).execute(tx.conn)?;
    } else {
        diesel::update(unspent)
            .set(refresh_tokens::expires_at.eq(tx.now + app.refresh_token_lifetime()))
            .execute(tx.conn)?;
    }
    Ok(Ok(earned))
}
