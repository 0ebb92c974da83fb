//! Consents: a user's agreement that an app may sign them in.

use diesel::prelude::*;

use crate::clock::Timestamp;
use crate::db::Tx;
use crate::db::paging::{Paged, Paging};
use crate::db::schema::consents;
use crate::error::{Error, Fault, Result};
use crate::events::Actor;
use crate::events::deliveries::{self, Notice};
use crate::ids::{AppId, UserId};
use crate::scopes::Scopes;

#[derive(Debug, Queryable, Selectable, Insertable)]
#[diesel(table_name = consents)]
pub struct Consent {
    pub user_id: UserId,
    pub app_id: AppId,
    pub scopes: Scopes,
    pub created_at: Timestamp,
}

pub fn scopes(tx: &mut Tx, user: &UserId, app: &AppId) -> QueryResult<Option<Scopes>> {
    consents::table.find((user, app)).select(consents::scopes).first(tx.conn).optional()
}

pub fn of_user(tx: &mut Tx, user: &UserId, paging: &Paging) -> QueryResult<Paged<Consent>> {
    let own = consents::table.filter(consents::user_id.eq(user)).filter(consents::app_id.gt(paging.after()));
    let rows = own.select(Consent::as_select()).order(consents::app_id).limit(paging.rows_to_load()).load(tx.conn)?;
    Ok(paging.page(rows, |consent| consent.app_id.to_string()))
}

/// Adds `agreed` to what the user has agreed to before.
pub fn give(tx: &mut Tx, actor: &Actor, user: &UserId, app: &AppId, agreed: &Scopes) -> Result<(), Fault> {
    tx.lock(user)?;
    let (kind, scopes) = match scopes(tx, user, app)? {
        Some(before) if before.covers(agreed) => return Ok(()),
        Some(before) => {
            let scopes = before.union(agreed);
            diesel::update(consents::table.find((user, app))).set(consents::scopes.eq(&scopes)).execute(tx.conn)?;
            ("consent.scopes_changed", scopes)
        }
        None => {
            let consent =
                Consent { user_id: user.clone(), app_id: app.clone(), scopes: agreed.clone(), created_at: tx.now };
            diesel::insert_into(consents::table).values(&consent).execute(tx.conn)?;
            ("consent.created", consent.scopes)
        }
    };
    announce(tx, actor, kind, user, app, &scopes)
}

/// Ends the app's tokens for this user. [`crate::broker::removal`] sees to its grants first.
pub fn withdraw(tx: &mut Tx, actor: &Actor, user: &UserId, app: &AppId) -> Result<()> {
    let scopes = scopes(tx, user, app)?.ok_or(Error::NotFound("consent"))?;
    diesel::delete(consents::table.find((user, app))).execute(tx.conn)?;
    tx.touch(user);
    Ok(announce(tx, actor, "consent.revoked", user, app, &scopes)?)
}

fn announce(
    tx: &mut Tx,
    actor: &Actor,
    kind: &'static str,
    user: &UserId,
    app: &AppId,
    scopes: &Scopes,
) -> Result<(), Fault> {
    actor.did(kind, app).app(app).detail(scopes).write(tx)?;
    deliveries::webhook(
        tx,
        app,
        kind,
        &Notice { user_id: user, credential_id: None, provider: None, integration_type: None, scopes },
    )
}
