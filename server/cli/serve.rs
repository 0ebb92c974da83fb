//! `procura serve`.

use std::io::IsTerminal;

use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use super::{Outcome, environment, output};
use crate::app::Server;
use crate::clock::Clock;
use crate::config::{Config, Log, LogFormat, LogLevel};

pub async fn run(config: Config) -> Outcome {
    start_logging(&config.log);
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

/// Only Procura's own events are logged, since libraries' can hold URLs and headers.
pub fn start_logging(log: &Log) {
    let level = match log.level {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
    };
    let lines = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false);
    let lines = match log.format {
        LogFormat::Json => lines.json().flatten_event(true).with_span_list(false).boxed(),
        LogFormat::Text => lines.with_ansi(std::io::stderr().is_terminal() && console::colors_enabled_stderr()).boxed(),
    };
    tracing_subscriber::registry().with(lines).with(Targets::new().with_target("procura", level)).try_init().ok();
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
