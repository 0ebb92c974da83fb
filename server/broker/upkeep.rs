//! The broker's background work: keeping idle tokens alive, revoking deleted ones, and ending expired grants.

use std::time::Duration;

use diesel::prelude::*;
use futures_util::StreamExt;

use super::refresh::Why;
use super::tokens::{self, StoredToken};
use super::{Broker, connectors, grants};
use crate::db::Tx;
use crate::db::schema::provider_tokens;
use crate::error::Result;
use crate::events::Actor;
use crate::ids::ProviderTokenId;
use crate::providers::{Client, Tokens};

const BATCH: i64 = 50;
const AT_ONCE: usize = 8;
const RETRY_KEEP_ALIVE: Duration = Duration::from_hours(1);

/// Whoever deletes a credential waits for its revocation, so the first try is left to them.
const HEAD_START: Duration = Duration::from_secs(3);

/// After 1, 2, 4 … minutes, which comes to about four hours.
const REVOCATION_ATTEMPTS: i64 = 9;

impl Broker {
    pub async fn keep_tokens_alive(&self) -> Result<()> {
        let due = self.read(|_, tx| {
            Ok(provider_tokens::table
                .filter(provider_tokens::keep_alive_at.le(tx.now))
                .select(provider_tokens::id)
                .limit(BATCH)
                .load(tx.conn)?)
        });
        let keep = async |id: ProviderTokenId| {
            let claimed = self.write(move |_, tx| {
                let Some(token) =
                    tokens::hold(tx, &id)?.filter(|token| token.keep_alive_at.is_some_and(|due| due <= tx.now))
                else {
                    return Ok(None);
                };
                tokens::write(tx, &StoredToken { keep_alive_at: Some(tx.now + RETRY_KEEP_ALIVE), ..token.clone() })?;
                Ok(Some(token))
            });
            if let Ok(Some(token)) = claimed.await {
                self.refresh(&token.id, token.version, Why::Wanted).await.ok();
            }
        };
        futures_util::stream::iter::<Vec<ProviderTokenId>>(due.await?).for_each_concurrent(AT_ONCE, keep).await;
        Ok(())
    }

    /// Revokes at the provider the tokens that no credential uses any more.
    pub async fn revoke_released_tokens(&self) -> Result<()> {
        let due = self.read(|_, tx| {
            Ok(provider_tokens::table
                .filter(provider_tokens::revoke_at.le(tx.now - HEAD_START))
                .select(provider_tokens::id)
                .limit(BATCH)
                .load(tx.conn)?)
        });
        let revoke = async |id: ProviderTokenId| {
            if let Err(cause) = self.revoke_token(id).await {
                tracing::warn!(%cause, "cannot revoke a deleted token");
            }
        };
        futures_util::stream::iter::<Vec<ProviderTokenId>>(due.await?).for_each_concurrent(AT_ONCE, revoke).await;
        Ok(())
    }

    pub(super) async fn revoke_token(&self, id: ProviderTokenId) -> Result<()> {
        let token = id.clone();
        let Some((client, secrets, is_last_try)) =
            self.write(move |broker, tx| broker.claim_revocation(tx, &token)).await?
        else {
            return Ok(());
        };
        let outcome = client.revoke(&self.cx.outbound, &secrets).await;
        self.write(move |_, tx| {
            match outcome {
                Err(cause) if is_last_try => {
                    Actor::SYSTEM.did("credential.revocation_failed", &id).detail(cause).write(tx)?;
                }
                Err(cause) => {
                    tracing::warn!(%cause, token = %id, "a revocation failed, and will be tried again");
                    return Ok(());
                }
                Ok(()) => {}
            }
            Ok(tokens::forget(tx, &id)?)
        })
        .await
    }

    fn claim_revocation(&self, tx: &mut Tx, id: &ProviderTokenId) -> Result<Option<(Client, Tokens, bool)>> {
        // While a refresh is under way, the token worth revoking is the one that it will bring.
        let is_ready = |token: &StoredToken, now| {
            token.revoke_at.is_some_and(|due| due <= now) && token.leased_until.is_none_or(|end| end <= now)
        };
        let Some(token) = tokens::hold(tx, id)?.filter(|token| is_ready(token, tx.now)) else { return Ok(None) };
        let connector = connectors::get(tx, token.connector_id)?;
        let opened = self.client(tx, &connector).and_then(|client| Ok((client, token.open(tx)?)));
        let (Ok((client, secrets)), false) = (opened, token.is_dead || is_account_in_use(tx, &connector, &token)?)
        else {
            return Ok(tokens::forget(tx, id).map(|()| None)?);
        };
        let (failures, wait) =
            (token.failures + 1, Duration::from_mins(1 << token.failures.clamp(0, REVOCATION_ATTEMPTS)));
        tokens::write(tx, &StoredToken { revoke_at: Some(tx.now + wait), failures, ..token })?;
        Ok(Some((client, secrets, failures >= REVOCATION_ATTEMPTS)))
    }

    pub async fn end_expired_grants(&self) -> Result<()> {
        let expired = self.read(|_, tx| Ok(grants::any_expired(tx)?)).await?;
        if expired.is_empty() {
            return Ok(());
        }
        self.write(move |_, tx| Ok(expired.iter().try_for_each(|grant| grants::end_expired(tx, grant))?)).await
    }
}

/// Many providers end all of an account's tokens with one, and some do so across clients.
fn is_account_in_use(tx: &mut Tx, connector: &connectors::Connector, token: &StoredToken) -> QueryResult<bool> {
    let Some(account) = &token.account_id else { return Ok(false) };
    for other in connectors::list(tx)? {
        let is_same_provider =
            other.id == connector.id || (other.provider.is_some() && other.provider == connector.provider);
        if is_same_provider && tokens::of_account(tx, other.id, account)?.iter().any(|token| !token.is_dead) {
            return Ok(true);
        }
    }
    Ok(false)
}
