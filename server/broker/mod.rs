//! The credential broker: connectors, credentials, grants, and the flows that make them.

pub mod access;
pub mod connectors;
pub mod credentials;
mod denial;
pub mod flows;
pub mod grants;
pub mod overview;
pub mod own_connectors;
pub mod references;
mod refresh;
pub mod removal;
mod tokens;
mod upkeep;

use std::sync::Arc;

pub use self::denial::Denial;
pub use self::refresh::RefreshError;
use crate::context::Context;
use crate::db::{Cache, Tx};
use crate::error::Result;
use crate::providers::Catalog;

#[derive(Clone)]
pub struct Broker {
    cx: Arc<Context>,
    pub catalog: Arc<Catalog>,
    accesses: Arc<Cache<access::Key, access::Access>>,
    refreshes: Arc<refresh::InFlight>,
}

impl Broker {
    pub fn new(cx: Arc<Context>, catalog: Catalog) -> Self {
        Self {
            accesses: Arc::new(Cache::new(&cx.db, 20_000)),
            catalog: Arc::new(catalog),
            refreshes: Arc::default(),
            cx,
        }
    }

    /// A read that has the broker at hand.
    pub async fn read<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self, &mut Tx) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let broker = self.clone();
        self.cx.db.read(move |tx| work(&broker, tx)).await
    }

    /// A transaction that has the broker at hand.
    pub async fn write<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self, &mut Tx) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let broker = self.clone();
        self.cx.db.write(move |tx| work(&broker, tx)).await
    }
}
