//! Grants: one app's right to use one credential with some of its scopes. Only a consent page makes or widens one.

use diesel::prelude::*;

use super::credentials::{self, Connection};
use crate::clock::Timestamp;
use crate::db::Tx;
use crate::db::schema::grants;
use crate::error::{Error, Fault, Result};
use crate::events::Actor;
use crate::ids::{AppId, CredentialId, UserId};
use crate::providers::Provider;
use crate::scopes::Scopes;

#[derive(Debug, Clone, Queryable, Selectable, Insertable, AsChangeset)]
#[diesel(table_name = grants, primary_key(credential_id, app_id), treat_none_as_null = true)]
pub struct Grant {
    pub credential_id: CredentialId,
    pub app_id: AppId,
    pub user_id: UserId,
    /// Canonical.
    pub scopes: Scopes,
    /// Wider scopes of the token that the user was told this grant's calls can use.
    pub disclosed: Scopes,
    pub created_at: Timestamp,
    pub expires_at: Option<Timestamp>,
}

impl Grant {
    pub fn is_live(&self, now: Timestamp) -> bool {
        self.expires_at.is_none_or(|end| now < end)
    }

    /// What a token that holds `held` would let this grant reach, and the user has not been shown.
    pub fn undisclosed(&self, provider: &Provider, held: &Scopes) -> Scopes {
        provider.wider_access(&self.scopes, held).without(&self.disclosed)
    }
}

pub fn live(tx: &mut Tx, credential: &CredentialId, app: &AppId) -> QueryResult<Option<Grant>> {
    Ok(on_credential(tx, credential)?.into_iter().find(|grant| grant.app_id == *app))
}

/// The live ones.
pub fn on_credential(tx: &mut Tx, credential: &CredentialId) -> QueryResult<Vec<Grant>> {
    let all: Vec<Grant> =
        grants::table.filter(grants::credential_id.eq(credential)).select(Grant::as_select()).load(tx.conn)?;
    Ok(all.into_iter().filter(|grant| grant.is_live(tx.now)).collect())
}

/// The live ones.
pub fn of_consent(tx: &mut Tx, user: &UserId, app: &AppId) -> QueryResult<Vec<Grant>> {
    let all = grants::table.filter(grants::user_id.eq(user)).filter(grants::app_id.eq(app)).select(Grant::as_select());
    Ok(all.order(grants::created_at).load(tx.conn)?.into_iter().filter(|grant| grant.is_live(tx.now)).collect())
}

/// Makes a grant, in place of any that the app had on the credential.
pub(super) fn put(tx: &mut Tx, actor: &Actor, grant: &Grant) -> Result<(), Fault> {
    let is_changed = live(tx, &grant.credential_id, &grant.app_id)?.is_some_and(|old| old.scopes != grant.scopes);
    let kind = if is_changed { "grant.scopes_changed" } else { "grant.created" };
    diesel::delete(grants::table.find((&grant.credential_id, &grant.app_id))).execute(tx.conn)?;
    diesel::insert_into(grants::table).values(grant).execute(tx.conn)?;
    announce(tx, actor, kind, grant)
}

/// One of the user's own grants. The provider is not told: the credential lives on.
pub fn revoke_own(tx: &mut Tx, actor: &Actor, user: &UserId, credential: &CredentialId, app: &AppId) -> Result<()> {
    let grant = live(tx, credential, app)?.filter(|grant| grant.user_id == *user).ok_or(Error::NotFound("grant"))?;
    Ok(revoke(tx, actor, &grant)?)
}

pub(super) fn revoke(tx: &mut Tx, actor: &Actor, grant: &Grant) -> Result<(), Fault> {
    let deleted = diesel::delete(grants::table.find((&grant.credential_id, &grant.app_id))).execute(tx.conn)?;
    if deleted == 1 { announce(tx, actor, "grant.revoked", grant) } else { Ok(()) }
}

/// Cuts every grant on a credential to what `held` covers. One that is left with nothing ends.
pub(super) fn cut_all(
    tx: &mut Tx,
    actor: &Actor,
    provider: &Provider,
    credential: &CredentialId,
    held: &Scopes,
) -> Result<(), Fault> {
    for grant in on_credential(tx, credential)? {
        match provider.cut(&grant.scopes, held) {
            scopes if scopes == grant.scopes => {}
            scopes if scopes.is_empty() => revoke(tx, actor, &grant)?,
            scopes => {
                // The user had agreed to what the grant loses, so it is no surprise if the token still holds that.
                let grant = Grant {
                    disclosed: grant
                        .disclosed
                        .union(&provider.expand(&grant.scopes).intersection(&provider.expand(held))),
                    scopes,
                    ..grant
                };
                write(tx, &grant)?;
                announce(tx, actor, "grant.scopes_changed", &grant)?;
            }
        }
    }
    Ok(())
}

/// Notes that the user was shown what each grant on a credential gains from a token that holds `foreseen`.
pub(super) fn disclose(
    tx: &mut Tx,
    provider: &Provider,
    credential: &CredentialId,
    foreseen: &Scopes,
) -> QueryResult<()> {
    for grant in on_credential(tx, credential)? {
        write(tx, &Grant { disclosed: grant.disclosed.union(&grant.undisclosed(provider, foreseen)), ..grant })?;
    }
    Ok(())
}

pub(super) fn any_expired(tx: &mut Tx) -> QueryResult<Vec<Grant>> {
    grants::table.filter(grants::expires_at.le(tx.now)).select(Grant::as_select()).limit(100).load(tx.conn)
}

/// Removes a grant whose time is up. It stopped working at that moment; this tells its app.
pub(super) fn end_expired(tx: &mut Tx, grant: &Grant) -> Result<(), Fault> {
    let expired = grants::table.find((&grant.credential_id, &grant.app_id)).filter(grants::expires_at.le(tx.now));
    let actor = Actor { user: Some(grant.user_id.clone()), ..Actor::SYSTEM };
    if diesel::delete(expired).execute(tx.conn)? == 1 { announce(tx, &actor, "grant.expired", grant) } else { Ok(()) }
}

fn write(tx: &mut Tx, grant: &Grant) -> QueryResult<()> {
    tx.touch(&grant.credential_id);
    diesel::update(grants::table.find((&grant.credential_id, &grant.app_id))).set(grant).execute(tx.conn).map(drop)
}

fn announce(tx: &mut Tx, actor: &Actor, kind: &'static str, grant: &Grant) -> Result<(), Fault> {
    tx.touch(&grant.credential_id);
    let Some(Connection { credential, .. }) = credentials::find(tx, &grant.credential_id)? else { return Ok(()) };
    let detail = credentials::describe(tx, &credential, grant.scopes.as_str())?;
    actor.did(kind, &grant.credential_id).app(&grant.app_id).detail(detail).write(tx)?;
    credentials::notify(tx, &grant.app_id, kind, &credential, &grant.scopes)
}
