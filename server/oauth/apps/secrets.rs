//! An app's secrets. Two client secrets can be live at once, so that one can be rotated with no gap.

use diesel::prelude::*;
use serde::Serialize;

use super::edit::guard_if_powerful;
use super::{App, owned};
use crate::clock::Timestamp;
use crate::crypto::{Digest, ExposeSecret, Secret};
use crate::db::schema::{app_secrets, apps};
use crate::db::{SealedField, Tx};
use crate::error::{Error, Result};
use crate::events::{Actor, sender};
use crate::ids::{AppId, AppSecretId};

pub const MAX_LIVE: usize = 2;

#[derive(Debug, Clone, Queryable, Selectable, Serialize, utoipa::ToSchema)]
#[diesel(table_name = app_secrets)]
pub struct AppSecret {
    pub id: AppSecretId,
    #[serde(skip)]
    pub(in crate::oauth) hash: Digest,
    /// Its last four characters.
    pub hint: String,
    pub created_at: Timestamp,
}

/// Oldest first.
pub fn of_app(tx: &mut Tx, app: &AppId) -> QueryResult<Vec<AppSecret>> {
    app_secrets::table
        .filter(app_secrets::app_id.eq(app))
        .select(AppSecret::as_select())
        .order(app_secrets::created_at)
        .load(tx.conn)
}

pub fn add(tx: &mut Tx, actor: &Actor, id: &AppId) -> Result<(AppSecretId, Secret)> {
    tx.lock(id)?;
    let app = owned(tx, actor, id)?;
    guard_if_powerful(tx, actor, &app)?;
    if app.is_public {
        return Err(Error::conflict("A public app has no secret."));
    }
    if of_app(tx, id)?.len() >= MAX_LIVE {
        return Err(Error::conflict("An app can have two secrets at once. Remove the one that is no longer used."));
    }
    actor.did("app.secret_added", &app.name).app(id).write(tx)?;
    issue(tx, &app)
}

pub fn remove(tx: &mut Tx, actor: &Actor, id: &AppId, secret: &AppSecretId) -> Result<()> {
    let app = owned(tx, actor, id)?;
    guard_if_powerful(tx, actor, &app)?;
    if diesel::delete(app_secrets::table.find(secret).filter(app_secrets::app_id.eq(id))).execute(tx.conn)? == 0 {
        return Err(Error::NotFound("secret"));
    }
    tx.touch(id);
    Ok(actor.did("app.secret_removed", &app.name).app(id).write(tx)?)
}

pub fn replace_for_webhooks(tx: &mut Tx, actor: &Actor, id: &AppId) -> Result<Secret> {
    let app = owned(tx, actor, id)?;
    guard_if_powerful(tx, actor, &app)?;
    actor.did("app.webhook_secret_replaced", &app.name).app(id).write(tx)?;
    issue_for_webhooks(tx, &app)
}

pub(super) fn issue(tx: &mut Tx, app: &App) -> Result<(AppSecretId, Secret)> {
    let (id, secret) = (AppSecretId::generate(tx.random), tx.random.secret("pca_cs_"));
    let text = secret.expose_secret();
    let row = (
        app_secrets::id.eq(&id),
        app_secrets::app_id.eq(&app.id),
        app_secrets::hash.eq(Digest::of(&secret)),
        app_secrets::hint.eq(text.get(text.len() - 4..).unwrap_or_default()),
        app_secrets::created_at.eq(tx.now),
    );
    diesel::insert_into(app_secrets::table).values(row).execute(tx.conn)?;
    tx.touch(&app.id);
    Ok((id, secret))
}

pub(super) fn issue_for_webhooks(tx: &mut Tx, app: &App) -> Result<Secret> {
    let secret = sender::new_secret(tx.random);
    let sealed = tx.seal(SealedField::WebhookSecret, &app.id, &secret.expose_secret())?;
    diesel::update(apps::table.find(&app.id)).set(apps::webhook_secret.eq(sealed)).execute(tx.conn)?;
    Ok(secret)
}
