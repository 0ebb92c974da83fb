//! What every part of the server is given: the settings, the clock, randomness, the database and the way out.

use tokio::runtime::Handle;
use tokio::task::JoinHandle;
use tokio_util::task::TaskTracker;

use crate::clock::Clock;
use crate::config::{Config, PublicUrl};
use crate::crypto::Random;
use crate::db::{Db, OpenError};
use crate::events::Recorder;
use crate::limits::Limiter;
use crate::log::{self, RequestId};
use crate::metrics::Metrics;
use crate::outbound::Outbound;

pub struct Context {
    pub config: Config,
    pub url: PublicUrl,
    pub clock: Clock,
    pub random: Random,
    pub db: Db,
    pub outbound: Outbound,
    pub limiter: Limiter,
    pub recorder: Recorder,
    pub metrics: Metrics,
    tasks: TaskTracker,
    runtime: Handle,
}

impl Context {
    /// Opens the database. Detached work will run on the runtime that this is called on.
    pub fn open(config: Config, clock: Clock, random: Random) -> Result<Self, OpenError> {
        let (url, outbound) = (config.public_url()?, Outbound::new(&config.outbound)?);
        let db = Db::open(&config, clock.clone(), random.clone())?;
        let limiter = Limiter::new(&db, clock.clone());
        let (recorder, metrics) = (Recorder::default(), Metrics::default());
        Ok(Self {
            config,
            url,
            clock,
            random,
            db,
            outbound,
            limiter,
            recorder,
            metrics,
            tasks: TaskTracker::new(),
            runtime: Handle::current(),
        })
    }

    /// Runs work that must finish even if the request that began it does not. Shutdown waits for it.
    pub fn detach<T: Send + 'static>(&self, work: impl Future<Output = T> + Send + 'static) -> JoinHandle<T> {
        self.tasks.spawn_on(log::under(RequestId::current(), work), &self.runtime)
    }

    pub async fn finish_detached(&self) {
        self.tasks.close();
        let patience = self.config.shutdown_timeout + self.config.outbound.request_timeout;
        if tokio::time::timeout(patience, self.tasks.wait()).await.is_err() {
            tracing::error!(
                tasks = self.tasks.len(),
                "stopping with work unfinished; a refreshed token may be unsaved"
            );
        }
    }
}
