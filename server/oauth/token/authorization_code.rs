//! RFC 6749 §4.1.3, with PKCE.

use std::net::IpAddr;

use super::Redeemed;
use super::issue::Earned;
use crate::config::PublicUrl;
use crate::crypto::Digest;
use crate::db::Tx;
use crate::events::Actor;
use crate::oauth::apps::App;
use crate::oauth::codes::{self, Code};
use crate::oauth::{TokenError, families};
use crate::params::Params;

pub(super) fn redeem(tx: &mut Tx, app: &App, params: &Params, address: IpAddr, issuer: &PublicUrl) -> Redeemed {
    let hash = Digest::of_text(params.get("code").ok_or(TokenError::Missing("code"))?);
    let found = codes::find(tx, &hash)?.filter(|(code, family)| {
        family.app_id == app.id && (code.is_spent || tx.now < code.created_at + codes::LIFETIME)
    });
    let (code, family) = found.ok_or(TokenError::Unknown("code"))?;
    check_redirect_uri(&code, params.get("redirect_uri"))?;
    check_verifier(&code, params.get("code_verifier"))?;
    // RFC 6749 §4.1.2. It comes after the checks, so that someone who has only seen a code cannot end the sign-in.
    tx.lock(&family.user_id)?;
    if !codes::spend(tx, &code)? {
        families::revoke(
            tx,
            &Actor::app(&app.id, Some(&family.user_id), address),
            &family.id,
            "a code was used twice",
        )?;
        return Ok(Err(TokenError::Reused("code")));
    }
    Earned::by_user(tx, app, family, params, code.nonce, issuer).map(Ok)
}

fn check_redirect_uri(code: &Code, given: Option<&str>) -> Result<(), TokenError> {
    if given.map_or(!code.names_redirect, |uri| uri == code.redirect_uri) {
        Ok(())
    } else {
        Err(TokenError::RedirectMismatch)
    }
}

/// RFC 7636 §4.6. A verifier for a code that had no challenge is a downgrade (RFC 9700 §4.8.2).
fn check_verifier(code: &Code, verifier: Option<&str>) -> Result<(), TokenError> {
    let is_well_formed = |verifier: &str| {
        (43..=128).contains(&verifier.len())
            && verifier.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte))
    };
    if verifier.is_none_or(is_well_formed) && verifier.map(Digest::of_text) == code.challenge {
        Ok(())
    } else {
        Err(TokenError::PkceMismatch)
    }
}
