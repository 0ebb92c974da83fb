//! One refresh: take the lease, call the provider, save. No transaction spans the call.
//!
//! Replaying a spent refresh token can end the whole grant. So the lease outlasts the call and the first retries of
//! the save, and whoever takes it reads the row afresh.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{PAUSE, RefreshError, Why};
use crate::broker::Broker;
use crate::broker::connectors::{self, Connector};
use crate::broker::tokens::{self, StoredToken};
use crate::db::Tx;
use crate::error::{Error, Fault};
use crate::events::Actor;
use crate::ids::ProviderTokenId;
use crate::providers::{Client, Issued, TokenError, Tokens};

const POLL_EVERY: Duration = Duration::from_millis(100);
const FIRST_BACKOFF: Duration = Duration::from_secs(2);
const LONGEST_BACKOFF: Duration = Duration::from_mins(5);

/// After a database outage, the holder of a lapsed lease may still have a token to save. It gets this long to.
const GRACE: Duration = Duration::from_secs(3);

struct Lease {
    token: StoredToken,
    secrets: Tokens,
    connector: Connector,
    client: Client,
}

enum Claim {
    Taken(Arc<Lease>),
    HeldElsewhere,
    Lapsed,
    /// It was refreshed, reconnected or deleted meanwhile.
    Overtaken,
}

impl Broker {
    pub(super) async fn refresh_under_lease(
        &self,
        id: &ProviderTokenId,
        version: i64,
        why: Why,
    ) -> Result<(), RefreshError> {
        let (call_time, started, mut lapsed_since) =
            (self.cx.config.outbound.request_timeout, Instant::now(), None::<Instant>);
        let lease = loop {
            let (broker, id) = (self.clone(), id.clone());
            let may_take_over = lapsed_since.is_some_and(|since| since.elapsed() > GRACE);
            match self.cx.db.write(move |tx| broker.claim(tx, &id, version, why, may_take_over)).await? {
                Claim::Taken(lease) => break lease,
                Claim::Overtaken => return Ok(()),
                Claim::HeldElsewhere if started.elapsed() > call_time + FIRST_BACKOFF => {
                    return Err(RefreshError::Later(FIRST_BACKOFF));
                }
                Claim::HeldElsewhere => lapsed_since = None,
                Claim::Lapsed => lapsed_since = lapsed_since.or_else(|| Some(Instant::now())),
            }
            tokio::time::sleep(POLL_EVERY).await;
        };
        let reply = Arc::new(self.call_provider(&lease).await);
        // This may be the only copy of the token, so it is worth saving for as long as the process lives.
        loop {
            let (lease, reply) = (Arc::clone(&lease), Arc::clone(&reply));
            match self.cx.db.write(move |tx| settle(tx, &lease, &reply)).await {
                Err(fault) if fault.is_passing() => {
                    tracing::warn!(%fault, token = %id, "cannot save the result of a refresh; trying again");
                    tokio::time::sleep(POLL_EVERY * 3).await;
                }
                saved => return saved?,
            }
        }
    }

    fn claim(
        &self,
        tx: &mut Tx,
        id: &ProviderTokenId,
        version: i64,
        why: Why,
        may_take_over: bool,
    ) -> Result<Claim, RefreshError> {
        let Some(token) = tokens::hold(tx, id)?
            .filter(|token| token.version == version && !token.is_dead && token.revoke_at.is_none())
        else {
            // The change may be another process's, and the feed may not have brought it yet.
            tx.touch(id);
            return Ok(Claim::Overtaken);
        };
        match token.leased_until {
            Some(end) if tx.now < end => return Ok(Claim::HeldElsewhere),
            Some(_) if !may_take_over => return Ok(Claim::Lapsed),
            _ => {}
        }
        let length = self.cx.config.outbound.request_timeout * 4;
        let connector = connectors::get(tx, token.connector_id).map_err(Error::into_fault)?;
        match token.retry_at.filter(|retry| tx.now < *retry).map(|retry| retry.since(tx.now)) {
            Some(wait) if token.failures > 0 && connector.fault.is_some() => {
                return Err(RefreshError::Misconfigured(wait));
            }
            Some(wait) if token.failures > 0 => return Err(RefreshError::Later(wait)),
            Some(_) if why == Why::Rejected => return Err(RefreshError::Paused),
            _ => {}
        }
        let (secrets, client) = (token.open(tx)?, self.client(tx, &connector)?);
        tokens::write(tx, &StoredToken { leased_until: Some(tx.now + length), ..token.clone() })?;
        Ok(Claim::Taken(Arc::new(Lease { token, secrets, connector, client })))
    }

    /// None for a token that cannot be refreshed and is not known to be dead.
    async fn call_provider(&self, lease: &Lease) -> Result<Option<Issued>, TokenError> {
        let reply = if lease.token.is_refreshable {
            lease.client.refresh(&self.cx.outbound, &lease.secrets).await.map(Some)
        } else if lease.token.is_expired(self.cx.clock.now()) {
            Err(TokenError::Dead("it ran out, and the provider gave no refresh token".to_owned()))
        } else {
            // An app can provoke a 401. Only the identity endpoint's word is taken for the token being dead.
            match lease.client.ask_identity(&self.cx.outbound, &lease.secrets).await {
                Err(dead @ TokenError::Dead(_)) => Err(dead),
                _ => Ok(None),
            }
        };
        let outcome = match &reply {
            Ok(Some(_)) => "refreshed",
            Ok(None) => "not_refreshable",
            Err(TokenError::Transient(_)) => "transient",
            Err(TokenError::Misconfigured(_)) => "misconfigured",
            Err(TokenError::Dead(_)) => "dead",
        };
        self.cx.metrics.refresh(outcome);
        let (connector, token) = (&lease.connector.key, &lease.token.id);
        reply.inspect_err(|cause| tracing::warn!(connector, %token, outcome, %cause, "a refresh failed"))
    }
}

/// Stores the outcome and ends the lease. The inner result is the callers'.
fn settle(
    tx: &mut Tx,
    lease: &Lease,
    reply: &Result<Option<Issued>, TokenError>,
) -> Result<Result<(), RefreshError>, Fault> {
    let Some(token) = tokens::hold(tx, &lease.token.id)?.filter(|token| token.version == lease.token.version) else {
        tx.touch(&lease.token.id);
        return Ok(Ok(()));
    };
    let backoff = (FIRST_BACKOFF * (1 << token.failures.clamp(0, 10))).min(LONGEST_BACKOFF);
    let (wait, failures, error) = match reply {
        Ok(Some(issued)) => {
            tokens::save_refreshed(tx, &lease.client.provider, &token, issued)?;
            return Ok(Ok(connectors::set_fault(tx, &lease.connector, None)?));
        }
        Err(TokenError::Dead(cause)) => {
            return tokens::expire(tx, &Actor::SYSTEM, token, cause).map(|()| Err(RefreshError::Dead));
        }
        Ok(None) => (PAUSE, 0, RefreshError::Paused),
        Err(TokenError::Transient(_)) => (backoff, token.failures + 1, RefreshError::Later(backoff)),
        Err(TokenError::Misconfigured(cause)) => {
            connectors::set_fault(tx, &lease.connector, Some(cause))?;
            (backoff, token.failures + 1, RefreshError::Misconfigured(backoff))
        }
    };
    tokens::write(tx, &StoredToken { leased_until: None, retry_at: Some(tx.now + wait), failures, ..token })?;
    Ok(Err(error))
}
