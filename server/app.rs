//! The running server: its listeners, its background jobs, and the order in which they stop.

use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use crate::clock::{Clock, Timestamp};
use crate::config::{Config, ConfigError};
use crate::crypto::ExposeSecret;
use crate::db::{OpenError, sweep};
use crate::error::{Error, Fault};
use crate::events::sender;
use crate::http;
use crate::services::Services;

const TICK: Duration = Duration::from_secs(1);

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error("cannot listen on {address}: {cause}. The setting {setting} chooses another address")]
    Listen { setting: &'static str, address: SocketAddr, cause: std::io::Error },
    #[error("{0}")]
    Other(String),
}

macro_rules! stops_the_start {
    ($($error:ty),+) => {$(
        impl From<$error> for StartError {
            fn from(error: $error) -> Self {
                Self::Other(error.to_string())
            }
        }
    )+};
}
stops_the_start!(ConfigError, Error, Fault, OpenError, std::io::Error);

/// A server that is listening, and will serve once it is [run](Self::run).
pub struct Server {
    services: Arc<Services>,
    listener: TcpListener,
    metrics_listener: Option<TcpListener>,
    tls: Option<rustls::ServerConfig>,
    setup_link: Option<String>,
}

impl Server {
    /// Listens, opens the database and makes whatever keys are missing. With port 0 the system chooses one.
    pub async fn start(mut config: Config, clock: Clock) -> Result<Self, StartError> {
        let listen =
            |setting, address| http::listen(address).map_err(|cause| StartError::Listen { setting, address, cause });
        let listener = listen("listen", config.listen)?;
        let metrics_listener = config.metrics.listen.map(|address| listen("metrics.listen", address)).transpose()?;
        config.listen = listener.local_addr()?;
        let tls = http::tls_config(&config.tls)?;

        let services = Services::open(config, clock)?;
        services.oauth.tend_keys().await?;
        let setup_link = services.accounts.first_admin_link().await?.map(|link| link.expose_secret().to_owned());
        Ok(Self { services, listener, metrics_listener, tls, setup_link })
    }

    /// The issuer.
    pub fn url(&self) -> &str {
        self.services.cx.url.as_str()
    }

    pub fn address(&self) -> SocketAddr {
        self.services.cx.config.listen
    }

    /// The one-time link at which the first admin is created, while there is none.
    pub fn setup_link(&self) -> Option<&str> {
        self.setup_link.as_deref()
    }

    /// Serves until `stop`. Then it drains the calls, finishes the refreshes, and writes out the audit log.
    pub async fn run(self, stop: impl Future<Output = ()> + Send + 'static) -> Result<(), StartError> {
        let (services, cx) = (self.services.clone(), self.services.cx.clone());
        let (stop_jobs, stop_records) = (CancellationToken::new(), CancellationToken::new());
        let (mut jobs, mut records) = (start_jobs(&services, &stop_jobs), JoinSet::new());
        let (recording, following, until) = (cx.clone(), cx.clone(), stop_records.clone());
        records.spawn(async move { recording.recorder.run(&recording, until).await });
        let until = stop_records.clone();
        records.spawn(async move { following.db.follow_changes(until).await });
        if let Some(listener) = self.metrics_listener {
            jobs.spawn(http::serve_metrics(services.clone(), listener, stop_jobs.clone())?);
        }

        tracing::info!(url = cx.url.as_str(), listen = %cx.config.listen, version = env!("CARGO_PKG_VERSION"), "ready");
        let served = http::serve(services, self.listener, self.tls, stop)?.await;

        stop_jobs.cancel();
        jobs.join_all().await;
        cx.finish_detached().await;
        stop_records.cancel();
        records.join_all().await;
        tracing::info!("stopped");
        Ok(served?)
    }
}

fn start_jobs(services: &Arc<Services>, stop: &CancellationToken) -> JoinSet<()> {
    let minute = Duration::from_mins(1);
    let job = |name, period| Job { name, period, services: Arc::clone(services), stop: stop.clone() };
    let mut jobs = JoinSet::new();
    jobs.spawn(sender::run(Arc::clone(&services.cx), stop.clone()));
    jobs.spawn(job("keep tokens alive", TICK).run(|s| async move { s.broker.keep_tokens_alive().await }));
    jobs.spawn(job("revoke deleted tokens", TICK).run(|s| async move { s.broker.revoke_released_tokens().await }));
    jobs.spawn(job("end expired grants", TICK).run(|s| async move { s.broker.end_expired_grants().await }));
    jobs.spawn(job("tend the signing keys", minute).run(|s| async move { Ok(s.oauth.tend_keys().await?) }));
    jobs.spawn(
        job("sweep expired rows", minute)
            .run(|s| async move { Ok(sweep::run(&s.cx.db, s.cx.clock.now(), &s.cx.config.audit).await?) }),
    );
    jobs
}

/// Work that is done every `period` on the server's clock. Every node does it, so it must be safe to do twice.
struct Job {
    name: &'static str,
    period: Duration,
    services: Arc<Services>,
    stop: CancellationToken,
}

impl Job {
    async fn run<F: Future<Output = Result<(), Error>>>(self, work: impl Fn(Arc<Services>) -> F) {
        let mut due = Timestamp::EPOCH;
        let ticks = async move {
            loop {
                tokio::time::sleep(TICK).await;
                let now = self.services.cx.clock.now();
                if due <= now {
                    due = now + self.period;
                    if let Err(cause) = work(Arc::clone(&self.services)).await {
                        tracing::error!(%cause, "cannot {}", self.name);
                    }
                }
            }
        };
        self.stop.run_until_cancelled(ticks).await;
    }
}
