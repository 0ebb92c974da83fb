//! `procura doctor`: what is wrong with an installation, and how to mend it. It calls no other server.

use std::sync::Arc;

use console::style;
use serde::Serialize;

use super::output::plain;
use super::{Invocation, Outcome, environment};
use crate::accounts::users;
use crate::broker::connectors::{self, Connector};
use crate::clock::Clock;
use crate::config::Config;
use crate::db::master_keys::{self, KeySource};
use crate::db::{Location, OpenError, Tx, backup, migrate};
use crate::error::Error;
use crate::services::Services;

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Level {
    Ok,
    Warning,
    Error,
}

#[derive(Serialize)]
struct Finding {
    level: Level,
    area: &'static str,
    message: String,
    remedy: Option<String>,
}

#[derive(Default)]
struct Findings(Vec<Finding>);

impl Findings {
    fn add(&mut self, level: Level, area: &'static str, message: impl ToString, remedy: impl ToString) {
        self.0.push(Finding { level, area, message: message.to_string(), remedy: Some(remedy.to_string()) });
    }

    /// Says that an area is sound, unless something was found in it.
    fn close(&mut self, area: &'static str, message: impl ToString) {
        if !self.0.iter().any(|finding| finding.area == area) {
            self.0.push(Finding { level: Level::Ok, area, message: message.to_string(), remedy: None });
        }
    }
}

pub async fn run(cli: &Invocation) -> Outcome {
    let mut found = Findings::default();
    match cli.config() {
        Ok(config) => {
            check_settings(&config, &mut found);
            if let Some(services) = open(config, &mut found) {
                found = services.read(move |s, tx| check_data(s, tx, &mut found).map(|()| found)).await?;
            }
        }
        Err(cause) => found.add(
            Level::Error,
            "settings",
            cause,
            "Correct it in the file or the environment; docs/configuration.md lists every setting.",
        ),
    }
    let line = |finding: &Finding| {
        let mark = match finding.level {
            Level::Ok => style("ok     ").green(),
            Level::Warning => style("warning").yellow(),
            Level::Error => style("error  ").red(),
        };
        format!(
            "{mark} {}: {}{}",
            finding.area,
            plain(&finding.message),
            finding.remedy.as_ref().map(|remedy| format!("\n        {remedy}")).unwrap_or_default()
        )
    };
    cli.out.result(&found.0, found.0.iter().map(line).collect::<Vec<_>>().join("\n"))?;
    if found.0.iter().any(|finding| finding.level == Level::Error) {
        Err("something needs mending".into())
    } else {
        Ok(())
    }
}

fn check_settings(config: &Config, found: &mut Findings) {
    for (variable, meant) in Config::near_misses(environment().map(|(name, _)| name)) {
        found.add(
            Level::Warning,
            "settings",
            format_args!("{variable} is not a setting"),
            format_args!("Rename it to {meant}."),
        );
    }
    if config.public_url.is_none() && !config.listen.ip().is_loopback() {
        found.add(
            Level::Warning,
            "settings",
            "it listens beyond this machine, but its links lead to localhost",
            "Set public_url to the https address that users open.",
        );
    }
    if config.public_url.as_ref().is_some_and(crate::config::PublicUrl::is_https)
        && config.tls.key.is_none()
        && config.trusted_proxies.is_empty()
    {
        found.add(
            Level::Warning,
            "settings",
            "behind a TLS proxy, all visitors share the proxy's address and so its rate limits",
            "List the proxy in trusted_proxies.",
        );
    }
    if let Err(cause) = crate::http::tls_config(&config.tls) {
        found.add(
            Level::Error,
            "settings",
            cause,
            "Point tls.certificate and tls.key at a PEM chain and its private key.",
        );
    }
}

fn open(config: Config, found: &mut Findings) -> Option<Arc<Services>> {
    let is_pending = Location::of(&config).map_err(OpenError::from).and_then(|location| migrate::is_pending(&location));
    let opened =
        is_pending.and_then(|is_pending| (!is_pending).then(|| Services::open(config, Clock::default())).transpose());
    let (area, remedy, cause) = match opened {
        Ok(Some(services)) => return Some(services),
        Ok(None) => {
            found.close("settings", "they are valid");
            let remedy =
                "`procura serve` sets it up or migrates it. If you expected neither, check data_dir and database_url.";
            found.add(Level::Warning, "database", "there is none yet, or it is an older version's", remedy);
            return None;
        }
        Err(cause @ OpenError::Config(_)) => ("settings", "Correct that setting or file.", cause),
        Err(cause @ OpenError::Key(_)) => {
            ("keys", "Restore the key from where you keep it. Without it the stored tokens cannot be read.", cause)
        }
        Err(cause) => (
            "database",
            "Check database_url, that the database is up, and that this user may write to data_dir.",
            cause,
        ),
    };
    found.add(Level::Error, area, cause, remedy);
    None
}

fn check_data(services: &Services, tx: &mut Tx, found: &mut Findings) -> Result<(), Error> {
    found.close("settings", format_args!("they are valid, and the issuer is {}", services.cx.url.as_str()));
    if let Some(damage) = backup::check(tx)? {
        found.add(Level::Error, "database", damage, "Restore the latest backup with `procura restore`.");
    }
    if !users::has_admin(tx, None)? {
        found.add(
            Level::Warning,
            "database",
            "there is no admin",
            "Open the link that `procura serve` prints, or run `procura user add EMAIL --admin`.",
        );
    }
    found.close("database", "it answers, and its schema is current");
    check_keys(services, tx, found)?;
    let all = connectors::list(tx)?;
    all.iter().try_for_each(|connector| check_connector(services, tx, connector, found))?;
    found.close("connectors", format_args!("{} checked", all.len()));
    Ok(())
}

fn check_keys(services: &Services, tx: &mut Tx, found: &mut Findings) -> Result<(), Error> {
    #[cfg(unix)]
    if let Ok(KeySource::File(path)) = KeySource::of(&services.cx.config, services.cx.db.location())
        && path.metadata().is_ok_and(|file| std::os::unix::fs::MetadataExt::mode(&file) & 0o077 != 0)
    {
        found.add(
            Level::Error,
            "keys",
            format_args!("others can read {}", path.display()),
            format_args!("Run `chmod 600 {}`.", path.display()),
        );
    }
    if master_keys::usage(tx)?.len() > 1 {
        found.add(
            Level::Warning,
            "keys",
            "a rotation of the master key is not finished",
            "Run `procura keys rotate`, then `procura keys retire`.",
        );
    }
    for (_, place) in master_keys::damaged(tx)? {
        let remedy = match place.split('.').next() {
            Some("signing_keys") => "Run `procura keys rotate-signing --now`. Apps will have to refresh their tokens.",
            Some("provider_tokens") => "Restore a backup, or have its user delete the connection and connect again.",
            _ => "Restore a backup, or set that secret again. Nothing else is affected.",
        };
        found.add(Level::Error, "keys", format_args!("{place} is damaged"), remedy);
    }
    found.close("keys", "the master key fits, and everything that it seals opens");
    Ok(())
}

fn check_connector(services: &Services, tx: &mut Tx, connector: &Connector, found: &mut Findings) -> Result<(), Error> {
    let (key, area) = (&connector.key, "connectors");
    let new_secret = format!("Give it the right secret with `procura connector set {key} --client-secret-stdin`.");
    if let Err(cause) = services.broker.provider(connector) {
        found.add(
            Level::Error,
            area,
            cause,
            format_args!("Put the file back in providers_dir, or run `procura connector remove {key}`."),
        );
    } else if let Some(trouble) = services
        .broker
        .trouble(connector)
        .or_else(|| services.broker.client(tx, connector).err().map(|cause| cause.to_string()))
    {
        found.add(Level::Error, area, format_args!("{key}: {trouble}"), new_secret);
    } else if !connector.has_secret() && !connector.client_id.is_empty() {
        found.add(
            Level::Warning,
            area,
            format_args!("{key} has no client secret, which most providers need"),
            new_secret,
        );
    }
    if connector.is_active && connectors::access::groups(tx, connector.id)?.is_empty() {
        found.add(
            Level::Warning,
            area,
            format_args!("no group may use {key}"),
            format_args!("Run `procura connector set {key} --group everyone`."),
        );
    }
    Ok(())
}
