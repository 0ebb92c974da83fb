//! When a provider token is refreshed. [`lease`] is how, so that it happens once and its result is never lost.

mod lease;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use procura_proxy::Injection;

use super::access::Access;
use super::credentials::{Connection, Status};
use super::tokens::{self, REFRESH_AHEAD, StoredToken};
use super::{Broker, Denial};
use crate::error::Fault;
use crate::ids::{CredentialId, ProviderTokenId};
use crate::limits::Limit;
use crate::oauth::Caller;

/// For how long after a refresh began a call whose token is still good waits for it.
const PATIENCE: Duration = Duration::from_secs(3);

/// After a fresh token was rejected too, rejections cause no refresh for this long.
const PAUSE: Duration = Duration::from_mins(1);

#[derive(Debug, Clone, thiserror::Error)]
pub enum RefreshError {
    #[error("the provider could not refresh the token; the connection is intact, so try again later")]
    Later(Duration),
    #[error("the provider refuses the connector's client id or secret; an admin must mend that")]
    Misconfigured(Duration),
    #[error("the provider no longer accepts the connection")]
    Dead,
    #[error("a new token would not help")]
    Paused,
    #[error(transparent)]
    Fault(#[from] Fault),
}
crate::error::database_errors_are_faults!(RefreshError);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Why {
    /// By the clock, or because someone asked.
    Wanted,
    Rejected,
}

type Outcome = Shared<BoxFuture<'static, Result<(), RefreshError>>>;

/// The refreshes under way in this process, by token and the version being replaced.
#[derive(Default)]
pub(super) struct InFlight(Mutex<HashMap<(ProviderTokenId, i64), (Instant, Outcome)>>);

impl InFlight {
    fn age(&self, id: &ProviderTokenId, version: i64) -> Duration {
        self.lock().get(&(id.clone(), version)).map(|(started, _)| started.elapsed()).unwrap_or_default()
    }

    fn lock(&self) -> std::sync::MutexGuard<'_, HashMap<(ProviderTokenId, i64), (Instant, Outcome)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Broker {
    /// Replaces this version of a token. Callers share one task, which goes on if they all hang up.
    pub(super) async fn refresh(&self, id: &ProviderTokenId, version: i64, why: Why) -> Result<(), RefreshError> {
        let start = || {
            let (broker, id) = (self.clone(), id.clone());
            let task = self.cx.detach(async move {
                let outcome =
                    std::panic::AssertUnwindSafe(broker.refresh_under_lease(&id, version, why)).catch_unwind().await;
                broker.refreshes.lock().remove(&(id, version));
                outcome.unwrap_or_else(|_| Err(Fault::internal("a refresh panicked").into()))
            });
            (Instant::now(), task.map(|joined| joined.map_err(Fault::internal)?).boxed().shared())
        };
        let (_, outcome) = self.refreshes.lock().entry((id.clone(), version)).or_insert_with(start).clone();
        let longest_wait = self.cx.config.outbound.request_timeout * 2 + PATIENCE * 2;
        tokio::time::timeout(longest_wait, outcome).await.unwrap_or(Err(RefreshError::Later(PATIENCE)))
    }

    /// Refreshes at an app's request, and gives the access as it is afterwards.
    pub async fn force_refresh(&self, caller: &Caller, name: &str) -> Result<Arc<Access>, Denial> {
        // A cache that lags behind another node's refresh would make this one look done already.
        let access = self.read_access(caller, name).await?;
        self.require_usable(&access)?;
        self.admit_forced(&access.credential_id, access.token.is_refreshable).await?;
        Supply { broker: self, caller, name, access: &access }.renew(&access, Why::Wanted).await
    }

    /// Refreshes at its owner's request.
    pub async fn refresh_connection(&self, Connection { credential, token }: &Connection) -> Result<(), Denial> {
        if token.is_expired(self.cx.clock.now()) {
            return Err(RefreshError::Dead.into());
        }
        self.admit_forced(&credential.id, token.is_refreshable).await?;
        Ok(self.refresh(&token.id, token.version, Why::Wanted).await?)
    }

    async fn admit_forced(&self, credential: &CredentialId, is_refreshable: bool) -> Result<(), Denial> {
        if !is_refreshable {
            return Err(Denial::NotRefreshable);
        }
        self.cx.limiter.admit(Limit::Refresh, self.cx.config.limits.refresh, &[credential.as_ref()]).await?;
        Ok(())
    }

    /// Refreshes those that are about to expire, so that a page shows how they really stand.
    pub async fn freshen(&self, connections: &[Connection]) {
        let now = self.cx.clock.now();
        let is_near_end = |token: &StoredToken| {
            token.is_refreshable && token.expires_at.is_some_and(|end| end <= now + REFRESH_AHEAD)
        };
        let due = connections.iter().filter(|own| own.status(now) == Status::Active && is_near_end(&own.token));
        let all =
            futures_util::future::join_all(due.map(|own| self.refresh(&own.token.id, own.token.version, Why::Wanted)));
        tokio::time::timeout(PATIENCE, all).await.ok();
    }

    /// The provider token for one proxied call.
    pub fn supply<'a>(
        &'a self,
        caller: &'a Caller,
        name: &'a str,
        access: &'a Access,
    ) -> impl procura_proxy::Tokens<Error = Denial> {
        Supply { broker: self, caller, name, access }
    }
}

struct Supply<'a> {
    broker: &'a Broker,
    caller: &'a Caller,
    name: &'a str,
    access: &'a Access,
}

impl Supply<'_> {
    /// The access as it is now. Every check is made again, since a refresh takes time.
    async fn reload(&self) -> Result<Arc<Access>, Denial> {
        let access = self.broker.access(self.caller, self.name).await?;
        self.broker.require_usable(&access)?;
        if access.credential_id == self.access.credential_id { Ok(access) } else { Err(Denial::NotFound) }
    }

    async fn renew(&self, from: &Access, why: Why) -> Result<Arc<Access>, Denial> {
        match self.broker.refresh(&from.token.id, from.token.version, why).await {
            Ok(()) | Err(RefreshError::Dead) => self.reload().await,
            Err(error) => Err(error.into()),
        }
    }
}

impl procura_proxy::Tokens for Supply<'_> {
    type Error = Denial;

    async fn current(&self) -> Result<Arc<Injection>, Denial> {
        let (token, clock) = (&self.access.token, &self.broker.cx.clock);
        let (now, is_good) = (clock.now(), || token.expires_at.is_none_or(|end| clock.now() < end));
        if token.due_at.is_none_or(|due| now < due) || (token.retry_at.is_some_and(|retry| now < retry) && is_good()) {
            return Ok(token.injection.clone()?);
        }
        let mut renewal = Box::pin(self.renew(self.access, Why::Wanted));
        let patience = PATIENCE.saturating_sub(self.broker.refreshes.age(&token.id, token.version));
        let renewed = match tokio::time::timeout(patience, &mut renewal).await {
            Err(_) | Ok(Err(Denial::Refresh(_))) if is_good() => return Ok(token.injection.clone()?),
            Err(_) => renewal.await?,
            Ok(renewed) => renewed?,
        };
        Ok(renewed.token.injection.clone()?)
    }

    async fn replace(&self, rejected: &Injection) -> Result<Option<Arc<Injection>>, Denial> {
        let is_rejected =
            |access: &Access| access.token.id == self.access.token.id && access.token.version == rejected.version;
        let mut access = Box::pin(self.reload()).await?;
        if is_rejected(&access) {
            access = match Box::pin(self.renew(&access, Why::Rejected)).await {
                Err(Denial::Refresh(RefreshError::Paused)) => return Ok(None),
                renewed => renewed?,
            };
        }
        Ok(Some(access.token.injection.clone()?))
    }

    async fn still_rejected(&self) {
        let id = self.access.token.id.clone();
        let pause = self.broker.write(move |_, tx| match tokens::hold(tx, &id)? {
            Some(token) if token.failures == 0 => {
                Ok(tokens::write(tx, &StoredToken { retry_at: Some(tx.now + PAUSE), ..token })?)
            }
            _ => Ok(()),
        });
        Box::pin(pause).await.ok();
    }
}
