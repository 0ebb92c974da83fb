//! Rate limits. One process counts in memory; nodes that share PostgreSQL also lease permits from it, in batches.

use std::hash::{BuildHasher, Hash, RandomState};
use std::net::IpAddr;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use diesel::prelude::*;
use governor::clock::Clock as _;
use governor::middleware::StateInformationMiddleware;
use governor::nanos::Nanos;
use governor::state::{InMemoryState, NotKeyed};
use governor::{Quota, RateLimiter};

use crate::clock::{Clock, Timestamp};
use crate::config::Rate;
use crate::db::schema::budgets;
use crate::db::{Db, Tx};
use crate::error::Fault;

const MAX_BUCKETS: usize = 50_000;

/// A node leases this fraction of a limit at a time, so ten nodes together strand at most a fifth of it.
const LEASES_PER_LIMIT: u32 = 50;

/// How long a node goes by its own count after the database failed to answer.
const COUNT_ALONE_FOR: Duration = Duration::from_secs(5);

/// What is counted. Its text is the setting that raises it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, strum::Display)]
pub enum Limit {
    #[strum(to_string = "limits.authorize")]
    Authorize,
    #[strum(to_string = "limits.token")]
    Token,
    #[strum(to_string = "limits.proxy")]
    Proxy,
    #[strum(to_string = "limits.proxy_per_app")]
    ProxyPerApp,
    #[strum(to_string = "limits.refresh")]
    Refresh,
    #[strum(to_string = "limits.sign_in")]
    SignIn,
}

/// A call that was let through, and how many more would be.
#[derive(Debug, Clone, Copy)]
pub struct Allowance {
    pub rate: Rate,
    pub remaining: u32,
}

#[derive(Debug, Clone, thiserror::Error)]
#[error("over the limit of {rate}")]
pub struct Exceeded {
    pub rate: Rate,
    pub retry_after: Duration,
}

impl From<Exceeded> for crate::error::Error {
    fn from(exceeded: Exceeded) -> Self {
        Self::Throttled(exceeded.retry_after)
    }
}

pub struct Limiter {
    buckets: quick_cache::sync::Cache<u64, Arc<Bucket>>,
    hasher: RandomState,
    clock: GovernorClock,
    /// Set when other nodes may be counting too.
    cluster: Option<Db>,
}

struct Bucket {
    local: RateLimiter<NotKeyed, InMemoryState, GovernorClock, StateInformationMiddleware>,
    lease: tokio::sync::Mutex<Lease>,
    /// Keeps a flood of refusals from flooding the log.
    logged_at: std::sync::Mutex<Timestamp>,
}

#[derive(Default)]
struct Lease {
    permits: u32,
    unleased: u32,
    /// When the permits lapse or, with none, when it is worth asking again.
    until: Option<Timestamp>,
}

impl Limiter {
    pub fn new(db: &Db, clock: Clock) -> Self {
        let cluster = db.location().sqlite_path().is_none().then(|| db.clone());
        Self {
            buckets: quick_cache::sync::Cache::new(MAX_BUCKETS),
            hasher: RandomState::new(),
            clock: GovernorClock(clock),
            cluster,
        }
    }

    /// Counts one call against `key`.
    pub async fn admit(&self, limit: Limit, rate: Rate, key: &[&str]) -> Result<Allowance, Exceeded> {
        let Rate::Per(count, period) = rate else { return Ok(Allowance { rate, remaining: u32::MAX }) };
        let bucket = self.bucket(self.hasher.hash_one((limit, rate, key)), count, period);
        let verdict = match (bucket.local.check(), &self.cluster) {
            (Err(wait), _) => Err(wait.wait_time_from(self.clock.now())),
            (Ok(state), None) => Ok(state.remaining_burst_capacity()),
            (Ok(_), Some(db)) => {
                let budget =
                    || Budget { name: format!("{limit} {rate} {}", key.join(" ")), capacity: count.get(), period };
                Box::pin(self.take_leased(db, &bucket, budget)).await
            }
        };
        verdict.map(|remaining| Allowance { rate, remaining }).map_err(|retry_after| {
            let now = self.clock.0.now();
            if let Ok(mut logged_at) = bucket.logged_at.try_lock()
                && now.since(*logged_at) >= Duration::from_secs(10)
            {
                *logged_at = now;
                tracing::warn!(key = key.join(" "), "over the limit of {rate}; the setting {limit} raises it");
            }
            Exceeded { rate, retry_after }
        })
    }

    fn bucket(&self, key: u64, count: NonZeroU32, period: Duration) -> Arc<Bucket> {
        let make = || {
            let quota = Quota::with_period(period / count.get()).unwrap_or(Quota::per_second(count)).allow_burst(count);
            let local = RateLimiter::direct_with_clock(quota, self.clock.clone()).with_middleware();
            Ok::<_, std::convert::Infallible>(Arc::new(Bucket {
                local,
                lease: tokio::sync::Mutex::default(),
                logged_at: Timestamp::EPOCH.into(),
            }))
        };
        let Ok(bucket) = self.buckets.get_or_insert_with(&key, make);
        bucket
    }

    async fn take_leased(&self, db: &Db, bucket: &Bucket, budget: impl Fn() -> Budget) -> Result<u32, Duration> {
        let mut lease = bucket.lease.lock().await;
        let now = self.clock.0.now();
        if lease.until.is_none_or(|until| until <= now) {
            let budget = budget();
            let (batch, capacity, period) =
                ((budget.capacity / LEASES_PER_LIMIT).max(1), budget.capacity, budget.period);
            *lease = match db.write(move |tx| budget.draw(tx, batch)).await {
                Ok(Ok(unleased)) => Lease { permits: batch, unleased, until: Some(now + period) },
                Ok(Err(wait)) => Lease { until: Some(now + wait), ..Lease::default() },
                Err(fault) => {
                    tracing::warn!(%fault, "cannot lease permits; for now each node counts alone");
                    Lease { permits: capacity, unleased: 0, until: Some(self.clock.0.now() + COUNT_ALONE_FOR) }
                }
            };
        }
        let Some(permits) = lease.permits.checked_sub(1) else { return Err(lease.until.unwrap_or(now).since(now)) };
        lease.permits = permits;
        lease.until = lease.until.filter(|_| permits > 0);
        Ok(permits + lease.unleased)
    }
}

/// A count in the database that refills evenly, from empty to `capacity` in `period`.
pub struct Budget {
    pub name: String,
    pub capacity: u32,
    pub period: Duration,
}

impl Budget {
    /// Gives what is left after taking `permits`, or how long to wait for them.
    pub fn draw(&self, tx: &mut Tx, permits: u32) -> Result<Result<u32, Duration>, Fault> {
        tx.lock(&self.name)?;
        let row = budgets::table.find(&self.name);
        let stored: Option<Timestamp> = row.select(budgets::expires_at).first(tx.conn).optional()?;
        let debt =
            stored.map_or(Duration::ZERO, |whole_at| whole_at.since(tx.now)) + self.period * permits / self.capacity;
        let Some(spare) = self.period.checked_sub(debt) else { return Ok(Err(debt.saturating_sub(self.period))) };
        let whole_at = budgets::expires_at.eq(tx.now + debt);
        if diesel::update(row).set(whole_at).execute(tx.conn)? == 0 {
            diesel::insert_into(budgets::table).values((budgets::id.eq(&self.name), whole_at)).execute(tx.conn)?;
        }
        Ok(Ok((spare.as_millis() * u128::from(self.capacity) / self.period.as_millis()).try_into().unwrap_or(u32::MAX)))
    }

    /// Puts one permit back.
    pub fn refund(&self, tx: &mut Tx) -> QueryResult<()> {
        tx.lock(&self.name)?;
        let earlier = budgets::expires_at.eq(budgets::expires_at - crate::clock::millis(self.period / self.capacity));
        diesel::update(budgets::table.find(&self.name)).set(earlier).execute(tx.conn).map(drop)
    }
}

/// What counts as one address. With IPv6 a single customer has a whole /64.
pub fn network(address: IpAddr) -> String {
    match address {
        IpAddr::V4(address) => address.to_string(),
        IpAddr::V6(address) => ipnet::Ipv6Net::new_assert(address, 64).trunc().to_string(),
    }
}

#[derive(Clone)]
struct GovernorClock(Clock);

impl governor::clock::Clock for GovernorClock {
    type Instant = Nanos;

    fn now(&self) -> Nanos {
        self.0.now().since(Timestamp::EPOCH).into()
    }
}
