//! `procura serve`.

use super::{Outcome, environment, output};
use crate::app::Server;
use crate::clock::Clock;
use crate::config::Config;
use crate::log;

pub async fn run(config: Config) -> Outcome {
    log::start(&config.log);
    for (variable, meant) in Config::near_misses(environment().map(|(name, _)| name)) {
        tracing::warn!("{variable} is not a setting; did you mean {meant}?");
    }
    let stop = stop_signal()?;
    let server = Server::start(config, Clock::default()).await?;
    output::print(format_args!("Procura is running at {}", server.url()));
    if let Some(link) = server.setup_link() {
        output::print(format_args!("\nCreate the first admin at this link, which works once:\n\n  {link}\n"));
    }
    Ok(server.run(stop).await?)
}

#[cfg(unix)]
fn stop_signal() -> std::io::Result<impl Future<Output = ()> + Send> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        tracing::info!("stopping");
    })
}

#[cfg(not(unix))]
fn stop_signal() -> std::io::Result<impl Future<Output = ()> + Send> {
    Ok(async { tokio::signal::ctrl_c().await.unwrap_or_default() })
}
