//! The change feed, by which every process learns what to drop from its caches.
//!
//! A transaction takes its position from a one-row counter as its last step. The row lock makes positions commit in
//! order and without gaps, which a PostgreSQL sequence would not.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant};

use diesel::prelude::*;
use diesel::r2d2::ManageConnection;
use tokio_util::sync::CancellationToken;

use super::schema::{changes, feed_head};
use super::{Conn, Db, Shared, Tx, master_keys};
use crate::error::Fault;

/// The subject that every cached value depends on.
pub const EVERYTHING: &str = "*";

const POLL_EVERY: Duration = Duration::from_millis(200);
const TRUST_FOR: Duration = Duration::from_secs(5);
const KEEP_FOR: Duration = Duration::from_mins(10);
const SLOTS: Slot = 1 << 14;

pub(super) type Slot = u16;

/// When each subject last changed, on a counter of this process. Subjects share a fixed number of slots, so memory is
/// bounded, and a collision costs only a needless reload.
pub(super) struct Feed {
    tick: AtomicU64,
    changed_at: Box<[AtomicU64]>,
    hasher: RandomState,
    born: Instant,
    trusted_until_ms: AtomicU64,
}

impl Feed {
    pub fn new() -> Self {
        Self {
            tick: AtomicU64::new(0),
            changed_at: (0..SLOTS).map(|_| AtomicU64::new(0)).collect(),
            hasher: RandomState::new(),
            born: Instant::now(),
            trusted_until_ms: AtomicU64::new(0),
        }
    }

    pub fn tick(&self) -> u64 {
        self.tick.load(SeqCst)
    }

    pub fn slot(&self, subject: &str) -> Slot {
        Slot::try_from(self.hasher.hash_one(subject) % u64::from(SLOTS)).unwrap_or(0)
    }

    pub fn is_trusted(&self) -> bool {
        self.born.elapsed() < Duration::from_millis(self.trusted_until_ms.load(SeqCst))
    }

    pub fn unchanged_since(&self, tick: u64, slots: &[Slot]) -> bool {
        slots
            .iter()
            .all(|slot| self.changed_at.get(usize::from(*slot)).is_some_and(|changed| changed.load(SeqCst) <= tick))
    }

    pub fn apply<S: AsRef<str>>(&self, subjects: impl IntoIterator<Item = S>) {
        let slots = subjects.into_iter().map(|subject| usize::from(self.slot(subject.as_ref())));
        for changed in slots.filter_map(|slot| self.changed_at.get(slot)) {
            changed.fetch_max(self.tick.fetch_add(1, SeqCst) + 1, SeqCst);
        }
    }
}

pub(super) fn publish(tx: &mut Tx) -> QueryResult<()> {
    if tx.touched.is_empty() {
        return Ok(());
    }
    tx.touched.sort_unstable();
    tx.touched.dedup();
    let next = feed_head::position.eq(feed_head::position + 1);
    let position: i64 =
        diesel::update(feed_head::table).set(next).returning(feed_head::position).get_result(tx.conn)?;
    let row = (
        changes::position.eq(position),
        changes::subjects.eq(tx.touched.join(" ")),
        changes::expires_at.eq(tx.now + KEEP_FOR),
    );
    diesel::insert_into(changes::table).values(row).execute(tx.conn).map(drop)
}

/// Reads the feed on a connection of its own, so that a busy pool cannot delay a revocation.
#[derive(Default)]
struct Follower {
    conn: Option<Conn>,
    position: Option<i64>,
}

impl Follower {
    fn catch_up(&mut self, shared: &Shared) -> Result<(), Fault> {
        let started = shared.feed.born.elapsed();
        // Both stay taken if this fails: the next connection may be to another server, after a failover.
        let Self { conn, position } = std::mem::take(self);
        let mut conn = conn.map_or_else(|| shared.location.connect(), Ok)?;
        let head: i64 = feed_head::table.select(feed_head::position).first(&mut conn)?;
        if position != Some(head) {
            let seen = position.unwrap_or(head);
            let unseen = changes::table.filter(changes::position.between(seen + 1, head));
            let mut rows: Vec<String> = unseen.select(changes::subjects).limit(10_000).load(&mut conn)?;
            // At the start, or after a gap, there is no telling what changed.
            if position.is_none() || i64::try_from(rows.len()) != Ok(head - seen) {
                rows = vec![EVERYTHING.to_owned()];
            }
            let subjects = || rows.iter().flat_map(|row| row.split(' '));
            shared.feed.apply(subjects());
            if subjects().any(|subject| subject == EVERYTHING) {
                master_keys::follow(&mut Tx::new(&mut conn, shared))?;
            }
        }
        shared.feed.trusted_until_ms.store((started + TRUST_FOR).as_millis().try_into().unwrap_or(0), SeqCst);
        *self = Self { conn: Some(conn), position: Some(head) };
        Ok(())
    }
}

impl Db {
    /// Whether the feed was read lately. While it was not, caches are not used.
    pub fn is_following(&self) -> bool {
        self.shared.feed.is_trusted()
    }

    pub async fn follow_changes(&self, stop: CancellationToken) {
        let (mut follower, mut was_following) = (Follower::default(), true);
        while !stop.is_cancelled() {
            let shared = Arc::clone(&self.shared);
            let step = tokio::task::spawn_blocking(move || (follower.catch_up(&shared), follower));
            let (result, next) = step.await.unwrap_or_else(|error| (Err(Fault::internal(error)), Follower::default()));
            match &result {
                Err(fault) if was_following => tracing::error!(%fault, "cannot read the change feed"),
                Ok(()) if !was_following => tracing::info!("reading the change feed again"),
                _ => {}
            }
            (follower, was_following) = (next, result.is_ok());
            stop.run_until_cancelled(tokio::time::sleep(POLL_EVERY)).await;
        }
    }
}
