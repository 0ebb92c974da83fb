//! Token families: everything issued from one sign-in to one app. Deleting a family revokes it all.

use std::time::Duration;

use diesel::prelude::*;

use super::apps::App;
use crate::accounts::logins::Login;
use crate::clock::Timestamp;
use crate::config::PublicUrl;
use crate::crypto::{Digest, Secret};
use crate::db::schema::{families, refresh_tokens};
use crate::db::{Json, Tx};
use crate::events::Actor;
use crate::ids::{AppId, FamilyId, LoginId, UserId};
use crate::params::Params;
use crate::scopes::Scopes;

pub const REFRESH_TOKEN_PREFIX: &str = "pca_rt_";

/// How long a family waits for its first tokens to be fetched.
const UNCLAIMED_LIFETIME: Duration = Duration::from_mins(20);

#[derive(Debug, Queryable, Selectable, Insertable)]
#[diesel(table_name = families)]
pub(super) struct Family {
    pub id: FamilyId,
    pub user_id: UserId,
    pub app_id: AppId,
    pub login_id: LoginId,
    pub scopes: Scopes,
    /// Empty means Procura itself.
    pub resources: Json<Vec<String>>,
    pub amr: String,
    pub auth_time: Timestamp,
    expires_at: Timestamp,
}

#[derive(Debug, Queryable, Selectable, Insertable)]
#[diesel(table_name = refresh_tokens, treat_none_as_default_value = false)]
pub(super) struct RefreshToken {
    pub hash: Digest,
    family_id: FamilyId,
    pub spent_at: Option<Timestamp>,
    pub created_at: Timestamp,
    pub expires_at: Timestamp,
}

/// The user must have consented to the app.
pub(super) fn start(
    tx: &mut Tx,
    login: &Login,
    app: &AppId,
    scopes: Scopes,
    resources: Vec<String>,
) -> QueryResult<FamilyId> {
    let family = Family {
        id: FamilyId::generate(tx.random),
        user_id: login.user_id.clone(),
        app_id: app.clone(),
        login_id: login.id.clone(),
        scopes,
        resources: Json(resources),
        amr: login.amr.clone(),
        auth_time: login.auth_time,
        expires_at: tx.now + UNCLAIMED_LIFETIME,
    };
    tx.lock(&login.user_id)?;
    diesel::insert_into(families::table).values(&family).execute(tx.conn)?;
    Ok(family.id)
}

pub(super) fn find(tx: &mut Tx, id: &FamilyId) -> QueryResult<Option<Family>> {
    families::table.find(id).select(Family::as_select()).first(tx.conn).optional()
}

/// Keeps a family for as long as tokens issued now will last. False if it was revoked meanwhile.
pub(super) fn prolong(tx: &mut Tx, family: &Family, app: &App) -> QueryResult<bool> {
    let until = family.expires_at.max(tx.now + app.access_token_lifetime().max(app.refresh_token_lifetime()));
    Ok(diesel::update(families::table.find(&family.id)).set(families::expires_at.eq(until)).execute(tx.conn)? == 1)
}

pub(super) fn revoke(tx: &mut Tx, actor: &Actor, family: &FamilyId, why: &str) -> QueryResult<()> {
    if diesel::delete(families::table.find(family)).execute(tx.conn)? == 1 {
        tx.touch(family);
        actor.did("tokens.revoked", family).detail(why).write(tx)?;
    }
    Ok(())
}

pub(super) fn add_refresh_token(tx: &mut Tx, family: &Family, app: &App) -> QueryResult<Secret> {
    let secret = tx.random.secret(REFRESH_TOKEN_PREFIX);
    let expires_at = tx.now + app.refresh_token_lifetime();
    let row = RefreshToken {
        hash: Digest::of(&secret),
        family_id: family.id.clone(),
        spent_at: None,
        created_at: tx.now,
        expires_at,
    };
    diesel::insert_into(refresh_tokens::table).values(row).execute(tx.conn).map(|_| secret)
}

/// A refresh token that has not expired, spent or not.
pub(super) fn by_refresh_token(tx: &mut Tx, hash: &Digest) -> QueryResult<Option<(RefreshToken, Family)>> {
    let live = refresh_tokens::table
        .inner_join(families::table)
        .filter(refresh_tokens::hash.eq(hash))
        .filter(refresh_tokens::expires_at.gt(tx.now));
    live.select((RefreshToken::as_select(), Family::as_select())).first(tx.conn).optional()
}

/// The resources that a request names (RFC 8707), spelt as in `allowed`. None if one of them is not there.
pub(super) fn pick_resources(params: &Params, allowed: &[String]) -> Option<Vec<String>> {
    let mut picked = Vec::new();
    for asked in params.all("resource") {
        let asked = url::Url::parse(asked).ok()?;
        let resource = allowed.iter().find(|own| url::Url::parse(own).is_ok_and(|own| own == asked))?;
        if !picked.contains(resource) {
            picked.push(resource.clone());
        }
    }
    Some(picked)
}

/// Those that the request names among the app's resources and Procura itself.
pub(super) fn resources_for(params: &Params, app: &App, issuer: &PublicUrl) -> Option<Vec<String>> {
    if !params.has("resource") {
        return Some(Vec::new());
    }
    pick_resources(params, &[app.settings.resources.as_slice(), &[issuer.as_str().to_owned()]].concat())
}
