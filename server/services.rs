//! The layers, put together. Both ways in, HTTP and the command line, work through this.

use std::sync::Arc;

use crate::accounts::Accounts;
use crate::broker::Broker;
use crate::clock::Clock;
use crate::config::{Config, ConfigError};
use crate::context::Context;
use crate::crypto::Random;
use crate::db::{OpenError, Tx};
use crate::error::Result;
use crate::oauth::{self, OAuth};
use crate::providers::Catalog;

pub struct Services {
    pub cx: Arc<Context>,
    pub accounts: Accounts,
    pub oauth: OAuth,
    pub broker: Broker,
}

impl Services {
    pub fn open(config: Config, clock: Clock) -> Result<Arc<Self>, OpenError> {
        let catalog = Catalog::load(config.providers_dir.as_deref()).map_err(ConfigError::from)?;
        let cx = Arc::new(Context::open(config, clock, Random::default())?);
        let issuer = cx.url.clone();
        let accounts =
            Accounts::new(Arc::clone(&cx), Arc::new(move |tx, login| oauth::logout::on_logout(tx, &issuer, login)))?;
        Ok(Arc::new(Self {
            accounts,
            oauth: OAuth::new(Arc::clone(&cx)),
            broker: Broker::new(Arc::clone(&cx), catalog),
            cx,
        }))
    }

    /// A read that has every layer at hand.
    pub async fn read<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self, &mut Tx) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let services = Arc::clone(self);
        self.cx.db.read(move |tx| work(&services, tx)).await
    }

    /// A transaction that has every layer at hand.
    pub async fn write<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self, &mut Tx) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let services = Arc::clone(self);
        self.cx.db.write(move |tx| work(&services, tx)).await
    }
}
