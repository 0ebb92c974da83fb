//! Logout: an app's request for one (RP-Initiated Logout), and telling apps of one (Back-Channel Logout).

use std::time::Duration;

use diesel::prelude::*;
use serde::Serialize;
use serde_json::{Value, json};

use super::authorize::MAX_STATE_BYTES;
use super::jwt::Claims;
use super::keys::KeySet;
use super::{OAuth, apps, families, scope};
use crate::accounts::logins::Login;
use crate::config::{PublicUrl, with_query};
use crate::crypto::ExposeSecret;
use crate::db::Tx;
use crate::db::schema::{families as table, login_apps};
use crate::error::{Error, Fault, Result};
use crate::events::{Actor, deliveries};
use crate::ids::{AppId, FamilyId, LoginId, UserId};
use crate::params::Params;
use crate::scopes::Scopes;

const TOKEN_LIFETIME: Duration = Duration::from_mins(2);

/// A request to log out that passed its checks.
pub struct LogoutRequest {
    /// The login that its ID token came from. Any other is ended only after asking the user.
    pub login: Option<LoginId>,
    /// A verified URI to return to, with its `state`.
    pub return_to: Option<String>,
}

impl OAuth {
    pub async fn read_logout(&self, params: &Params) -> Result<LogoutRequest> {
        if params.has_repeats() || params.text("state").len() > MAX_STATE_BYTES {
            return Err(Error::invalid("state", "The request to sign out has a repeated or oversized parameter."));
        }
        let mut hint = None;
        if let Some(token) = params.get("id_token_hint") {
            let claims = self
                .read_hint(token)
                .await?
                .filter(|hint| params.get("client_id").is_none_or(|named| named == hint.aud.as_ref()));
            hint =
                Some(claims.ok_or_else(|| {
                    Error::invalid("id_token_hint", "The id_token_hint is not an ID token of this app.")
                })?);
        }
        let app = hint.as_ref().map(|hint| hint.aud.as_ref()).or(params.get("client_id"));
        let mut return_to = None;
        if let Some((uri, app)) = params.get("post_logout_redirect_uri").zip(app) {
            if !self.client(app).await?.is_some_and(|client| client.app.has_post_logout_uri(uri)) {
                return Err(Error::invalid(
                    "post_logout_redirect_uri",
                    "The post_logout_redirect_uri is not one that the app has registered.",
                ));
            }
            return_to = Some(with_query(uri, params.get("state").map(|state| ("state", state))));
        }
        Ok(LogoutRequest { login: hint.map(|hint| hint.sid), return_to })
    }
}

/// Back-Channel Logout §2.4.
#[derive(Serialize)]
struct LogoutClaims<'a> {
    iss: &'a str,
    sub: &'a UserId,
    aud: &'a AppId,
    iat: i64,
    exp: i64,
    jti: String,
    sid: &'a LoginId,
    events: Value,
}

impl Claims for LogoutClaims<'_> {
    const TYP: &'static str = "logout+jwt";
}

/// Notes that an app must be told when this login ends.
pub(super) fn note_app(tx: &mut Tx, login: &Login, app: &AppId) -> QueryResult<()> {
    if login_apps::table.find((&login.id, app)).count().get_result::<i64>(tx.conn)? == 0 {
        let row = (login_apps::login_id.eq(&login.id), login_apps::app_id.eq(app));
        diesel::insert_into(login_apps::table).values(row).execute(tx.conn)?;
    }
    Ok(())
}

/// Revokes a login's tokens, but for those issued with `offline_access` (§2.7), and tells its apps.
pub fn on_logout(tx: &mut Tx, issuer: &PublicUrl, login: &Login) -> Result<(), Fault> {
    let own = table::table.filter(table::user_id.eq(&login.user_id)).filter(table::login_id.eq(&login.id));
    for (family, app, scopes) in
        own.select((table::id, table::app_id, table::scopes)).load::<(FamilyId, AppId, Scopes)>(tx.conn)?
    {
        if !scopes.contains(scope::OFFLINE_ACCESS) {
            let actor = Actor { user: Some(login.user_id.clone()), via: crate::events::Via::App(app), ..Actor::SYSTEM };
            families::revoke(tx, &actor, &family, "the login ended")?;
        }
    }
    for id in login_apps::table
        .filter(login_apps::login_id.eq(&login.id))
        .select(login_apps::app_id)
        .load::<AppId>(tx.conn)?
    {
        let Some(app) = apps::active(tx, &id)? else { continue };
        let Some(url) = &app.settings.backchannel_logout_uri else { continue };
        let claims = LogoutClaims {
            iss: issuer.as_str(),
            sub: &login.user_id,
            aud: &app.id,
            iat: tx.now.seconds(),
            exp: (tx.now + TOKEN_LIFETIME).seconds(),
            jti: tx.random.id(),
            sid: &login.id,
            events: json!({ "http://schemas.openid.net/event/backchannel-logout": {} }),
        };
        let token = KeySet::load(tx)?.sign(app.settings.id_token_algorithm, tx.now, &claims)?;
        deliveries::form(
            tx,
            &app.id,
            "logout",
            url,
            &format!("logout_token={}", token.expose_secret()),
            TOKEN_LIFETIME,
        )?;
    }
    Ok(())
}
