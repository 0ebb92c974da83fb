//! The database: SQLite or PostgreSQL behind one interface, with all work done off the async workers.

pub mod backup;
mod cache;
mod commit;
mod connection;
pub mod copy;
mod feed;
pub mod master_keys;
pub mod migrate;
mod open;
pub mod paging;
pub mod schema;
pub mod sweep;
pub mod tickets;
mod tx;
mod types;

use std::sync::Arc;
use std::time::Duration;

use diesel::r2d2::Pool;
use tokio::sync::Semaphore;

pub use self::cache::Cache;
pub use self::connection::{Conn, Location};
pub use self::feed::EVERYTHING;
pub use self::open::{OpenError, copy_private, write_private};
pub use self::tx::{SealedField, Tx};
pub use self::types::Json;
pub(crate) use self::types::{stored_as, stored_as_text};
use crate::clock::Clock;
use crate::crypto::{Random, Vault};
use crate::error::Fault;

/// How long work waits for a connection before the caller is told to come back.
const POOL_WAIT: Duration = Duration::from_secs(5);

/// Boxed, so that the plumbing is compiled once and not for every query.
type Work = Box<dyn FnOnce(&mut Conn, &Shared) + Send>;

#[derive(Clone)]
pub struct Db {
    shared: Arc<Shared>,
    /// SQLite's one writer. PostgreSQL writes on any connection.
    writer: Option<commit::Writer>,
}

struct Shared {
    location: Location,
    pool: Pool<Location>,
    /// One for each connection, so that work waits here and not in a blocked thread.
    turns: Arc<Semaphore>,
    feed: feed::Feed,
    clock: Clock,
    random: Random,
    vault: Vault,
}

impl Db {
    pub fn location(&self) -> &Location {
        &self.shared.location
    }

    /// Runs `work` outside any transaction.
    pub async fn read<T, E>(&self, work: impl FnOnce(&mut Tx) -> Result<T, E> + Send + 'static) -> Result<T, E>
    where
        T: Send + 'static,
        E: From<Fault> + Send + 'static,
    {
        let (job, result) = commit::job(work);
        self.with_connection(Box::new(|conn, shared| job(Ok(&mut Tx::new(conn, shared))).finish(Ok(())))).await?;
        result.await.map_err(Fault::internal)?
    }

    /// Runs `work` in a transaction, which an error rolls back. It returns once the commit is durable, and the work
    /// is done even if the caller stops waiting.
    pub async fn write<T, E>(&self, work: impl FnOnce(&mut Tx) -> Result<T, E> + Send + 'static) -> Result<T, E>
    where
        T: Send + 'static,
        E: From<Fault> + Send + 'static,
    {
        let (job, result) = commit::job(work);
        self.submit(job).await?;
        result.await.map_err(Fault::internal)?
    }

    async fn submit(&self, job: commit::Job) -> Result<(), Fault> {
        match &self.writer {
            Some(writer) => writer.submit(job).await,
            None => self.with_connection(Box::new(|conn, shared| commit::alone(conn, shared, job))).await,
        }
    }

    async fn with_connection(&self, work: Work) -> Result<(), Fault> {
        let shared = Arc::clone(&self.shared);
        let turn = tokio::time::timeout(POOL_WAIT, Arc::clone(&shared.turns).acquire_owned()).await;
        let turn = turn.map_err(|_| Fault::Busy("every database connection is in use; see database_pool"))?;
        let run = move || {
            let _turn = turn;
            let mut conn = shared.pool.get().map_err(|error| Fault::Database(error.to_string()))?;
            work(&mut conn, &shared);
            Ok(())
        };
        tokio::task::spawn_blocking(run).await.map_err(Fault::internal)?
    }
}
