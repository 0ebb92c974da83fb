//! Stored provider tokens. Each credential has one; where a provider keeps one token for an account, they share it.

use std::time::Duration;

use diesel::prelude::*;

use super::credentials;
use crate::clock::{Timestamp, days};
use crate::crypto::Sealed;
use crate::db::schema::provider_tokens;
use crate::db::{SealedField, Tx};
use crate::error::Fault;
use crate::events::Actor;
use crate::ids::{ConnectorId, ProviderTokenId};
use crate::providers::{Account, Issued, Provider, Tokens};
use crate::scopes::Scopes;

pub const REFRESH_AHEAD: Duration = Duration::from_mins(5);

#[derive(Debug, Clone, Queryable, Selectable, Insertable, AsChangeset)]
#[diesel(table_name = provider_tokens, treat_none_as_null = true)]
pub struct StoredToken {
    pub id: ProviderTokenId,
    pub connector_id: ConnectorId,
    pub account_id: Option<String>,
    pub account_email: Option<String>,
    pub account_name: Option<String>,
    pub(super) secrets: Sealed,
    /// Canonical. What the provider granted or, if it did not say, what was asked for.
    pub scopes: Scopes,
    pub scopes_reported: bool,
    pub is_refreshable: bool,
    pub is_dead: bool,
    /// Grows with each new token, so that a late result cannot replace a newer one.
    pub version: i64,
    pub issued_at: Timestamp,
    pub expires_at: Option<Timestamp>,
    /// When to refresh it if nothing else has, or to notice that it has run out.
    pub keep_alive_at: Option<Timestamp>,
    pub leased_until: Option<Timestamp>,
    pub retry_at: Option<Timestamp>,
    pub failures: i64,
    pub revoke_at: Option<Timestamp>,
}

impl StoredToken {
    pub fn open(&self, tx: &mut Tx) -> Result<Tokens, Fault> {
        tx.open(SealedField::ProviderSecrets, &self.id, &self.secrets)
    }

    /// Whether only a new consent helps.
    pub fn is_expired(&self, now: Timestamp) -> bool {
        self.is_dead || (!self.is_refreshable && self.expires_at.is_some_and(|end| end <= now))
    }

    /// Five minutes before it expires, or a quarter of its life if that is less.
    pub fn due_at(&self) -> Option<Timestamp> {
        self.expires_at
            .filter(|_| self.is_refreshable)
            .map(|end| end - REFRESH_AHEAD.min(end.since(self.issued_at) / 4))
    }

    /// The account, in the best words that the provider gave.
    pub fn account(&self) -> Option<&str> {
        self.account_email.as_deref().or(self.account_name.as_deref())
    }

    /// This row with a new token in it, and no trace of past trouble.
    fn renewed(self, tx: &Tx, provider: &Provider, issued: &Issued) -> Result<Self, Fault> {
        let (is_refreshable, expires_at) =
            (issued.tokens.refresh.is_some(), issued.lifetime.map(|lifetime| tx.now + lifetime));
        let idle_limit =
            provider.oauth.as_ref().filter(|_| is_refreshable).map(|oauth| tx.now + days(oauth.keep_alive_days.into()));
        Ok(Self {
            secrets: tx.seal(SealedField::ProviderSecrets, &self.id, &issued.tokens)?,
            scopes_reported: issued.scopes.is_some() || self.scopes_reported,
            scopes: issued.scopes.clone().unwrap_or(self.scopes),
            is_refreshable,
            is_dead: false,
            version: self.version + 1,
            issued_at: tx.now,
            expires_at,
            keep_alive_at: idle_limit.or(expires_at),
            leased_until: None,
            retry_at: None,
            failures: 0,
            ..self
        })
    }
}

pub fn find(tx: &mut Tx, id: &ProviderTokenId) -> QueryResult<Option<StoredToken>> {
    provider_tokens::table.find(id).select(StoredToken::as_select()).first(tx.conn).optional()
}

/// A token that no other transaction will change until this one ends.
pub fn hold(tx: &mut Tx, id: &ProviderTokenId) -> QueryResult<Option<StoredToken>> {
    diesel::update(provider_tokens::table.find(id))
        .set(provider_tokens::version.eq(provider_tokens::version))
        .execute(tx.conn)?;
    find(tx, id)
}

/// The tokens of one provider account that credentials still use.
pub fn of_account(tx: &mut Tx, connector: ConnectorId, account: &str) -> QueryResult<Vec<StoredToken>> {
    let own = provider_tokens::table
        .filter(provider_tokens::connector_id.eq(connector))
        .filter(provider_tokens::account_id.eq(account));
    own.filter(provider_tokens::revoke_at.is_null()).select(StoredToken::as_select()).load(tx.conn)
}

/// Stores what a consent gave, in a new row or in the `shared` one of its account.
pub fn store(
    tx: &mut Tx,
    provider: &Provider,
    connector_id: ConnectorId,
    shared: Option<&StoredToken>,
    fresh: &Fresh,
) -> Result<StoredToken, Fault> {
    let id = shared.map_or_else(|| ProviderTokenId::generate(tx.random), |shared| shared.id.clone());
    let blank = StoredToken {
        secrets: tx.seal(SealedField::ProviderSecrets, &id, &())?,
        id,
        connector_id,
        account_id: fresh.account.id.clone(),
        account_email: fresh.account.email.clone(),
        account_name: fresh.account.name.clone(),
        scopes: fresh.asked.union(&provider.identity.scopes),
        scopes_reported: false,
        is_refreshable: false,
        is_dead: false,
        version: shared.map_or(0, |shared| shared.version),
        issued_at: tx.now,
        expires_at: None,
        keep_alive_at: None,
        leased_until: None,
        retry_at: None,
        failures: 0,
        revoke_at: None,
    };
    let token = blank.renewed(tx, provider, &fresh.issued)?;
    if shared.is_some() {
        write(tx, &token)?;
    } else {
        diesel::insert_into(provider_tokens::table).values(&token).execute(tx.conn)?;
    }
    Ok(token)
}

/// What came back from a consent at the provider, or from a pasted key.
pub struct Fresh {
    pub issued: Issued,
    pub account: Account,
    /// Canonical.
    pub asked: Scopes,
}

/// Puts a refreshed token in a row that is held.
pub fn save_refreshed(tx: &mut Tx, provider: &Provider, before: &StoredToken, issued: &Issued) -> Result<(), Fault> {
    let token = before.clone().renewed(tx, provider, issued)?;
    write(tx, &token)?;
    credentials::of_token(tx, &token.id)?
        .iter()
        .try_for_each(|credential| credentials::follow_token(tx, &Actor::SYSTEM, provider, credential, before, &token))
}

pub fn write(tx: &mut Tx, token: &StoredToken) -> QueryResult<()> {
    tx.touch(&token.id);
    diesel::update(provider_tokens::table.find(&token.id)).set(token).execute(tx.conn).map(drop)
}

/// Marks a held token dead, and tells of it once.
pub fn expire(tx: &mut Tx, actor: &Actor, token: StoredToken, cause: &str) -> Result<(), Fault> {
    if !token.is_dead {
        credentials::of_token(tx, &token.id)?
            .iter()
            .try_for_each(|credential| credentials::announce(tx, actor, "credential.expired", credential, cause))?;
    }
    Ok(write(tx, &StoredToken { is_dead: true, leased_until: None, keep_alive_at: None, ..token })?)
}

/// For a connector that now points elsewhere. Its accounts' ids mean nothing there, so they are forgotten.
pub fn expire_all(tx: &mut Tx, actor: &Actor, connector: ConnectorId) -> Result<(), Fault> {
    let ids: Vec<ProviderTokenId> = provider_tokens::table
        .filter(provider_tokens::connector_id.eq(connector))
        .select(provider_tokens::id)
        .load(tx.conn)?;
    for id in ids {
        if let Some(token) = hold(tx, &id)? {
            expire(
                tx,
                actor,
                StoredToken { account_id: None, version: token.version + 1, ..token },
                "the connector was changed",
            )?;
        }
    }
    Ok(())
}

/// An admin has mended the connector, so its tokens need not wait.
pub fn end_backoffs(tx: &mut Tx, connector: ConnectorId) -> QueryResult<()> {
    let waiting = provider_tokens::table
        .filter(provider_tokens::connector_id.eq(connector))
        .filter(provider_tokens::retry_at.is_not_null());
    diesel::update(waiting)
        .set((provider_tokens::retry_at.eq(None::<Timestamp>), provider_tokens::failures.eq(0)))
        .execute(tx.conn)
        .map(drop)
}

/// What becomes of a token that its last credential has left.
#[derive(Clone, Copy)]
pub enum Afterwards {
    /// It waits for [`super::upkeep`] to revoke it at the provider.
    Revoke,
    Forget,
    /// Another credential is about to take it.
    Keep,
}

pub fn release(tx: &mut Tx, id: &ProviderTokenId, afterwards: Afterwards) -> QueryResult<()> {
    let Some(token) = hold(tx, id)? else { return Ok(()) };
    match afterwards {
        _ if !credentials::of_token(tx, id)?.is_empty() => Ok(()),
        Afterwards::Keep => Ok(()),
        Afterwards::Revoke if !token.is_dead => {
            write(tx, &StoredToken { revoke_at: Some(tx.now), keep_alive_at: None, failures: 0, ..token })
        }
        _ => forget(tx, id),
    }
}

pub fn forget(tx: &mut Tx, id: &ProviderTokenId) -> QueryResult<()> {
    diesel::delete(provider_tokens::table.find(id)).execute(tx.conn).map(drop)
}
