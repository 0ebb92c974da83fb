//! `procura keys`.

use std::sync::Arc;
use std::time::Duration;

use clap::Subcommand;
use serde_json::json;
use strum::IntoEnumIterator;

use super::output::{note, table};
use super::{Invocation, Outcome};
use crate::crypto::{ExposeSecret, MasterKey, Random};
use crate::db::SealedField;
use crate::db::master_keys::{self, KeySource, KeyUse};
use crate::events::Actor;
use crate::oauth::keys::{self, KeySet};
use crate::services::Services;

/// Running servers take up a new key within a second.
const SETTLING_TIME: Duration = Duration::from_millis(1500);

#[derive(Subcommand)]
pub enum KeysCommand {
    /// Show the master keys with the rows that each seals, and the signing keys
    Status,
    /// Print a new master key
    Generate,
    /// Move all data to a new master key; servers keep running, and it can be interrupted and run again
    Rotate,
    /// Forget the old master keys, once they seal nothing
    Retire,
    /// Publish new signing keys, which sign from an hour on
    RotateSigning {
        /// For a leak: drop the old keys at once, so that every token they signed stops working
        #[arg(long)]
        now: bool,
    },
}

impl KeysCommand {
    pub(super) async fn run(self, cli: &Invocation) -> Outcome {
        if let Self::Generate = self {
            let key = MasterKey::generate(&Random::default()).to_text();
            return cli.out.result(&json!({ "master_key": key.expose_secret() }), key.expose_secret());
        }
        let services = cli.open()?;
        let source = KeySource::of(&services.cx.config, services.cx.db.location())?;
        match self {
            Self::Rotate => rotate(&services, &source).await?,
            Self::Retire => retire(&services, &source).await?,
            Self::RotateSigning { now } => services.write(move |_, tx| Ok(keys::rotate(tx, &Actor::CLI, now)?)).await?,
            Self::Status | Self::Generate => {}
        }
        status(cli, &services).await
    }
}

async fn usage(services: &Arc<Services>) -> Outcome<Vec<KeyUse>> {
    Ok(services.read(|_, tx| Ok(master_keys::usage(tx)?)).await?)
}

/// The new key is safe in the operator's file or setting before anything is sealed with it.
async fn rotate(services: &Arc<Services>, source: &KeySource) -> Outcome {
    let (registered, mut held) = (usage(services).await?, source.read()?);
    let is_new = |key: &MasterKey| !registered.iter().any(|own| own.id == key.id());
    if registered.len() == 1 && !held.first().is_some_and(is_new) {
        if let KeySource::Setting(_) = source {
            return Err("set master_key to a new key, a comma, and the old key, then run this again; `procura keys \
                generate` makes a key"
                .into());
        }
        held.retain(|key| !is_new(key));
        held.insert(0, MasterKey::generate(&services.cx.random));
        source.write(&held)?;
    }
    if let Some(key) = held.into_iter().next().filter(is_new) {
        services
            .write(move |_, tx| {
                Ok(master_keys::register(tx, &key)
                    .and_then(|()| Ok(Actor::CLI.did("master_key.added", key.id()).write(tx)?))?)
            })
            .await?;
    }
    tokio::time::sleep(SETTLING_TIME).await;
    for field in SealedField::iter() {
        let mut after = Some(String::new());
        while let Some(row) = after {
            after = services.write(move |_, tx| Ok(master_keys::reseal(tx, field, &row)?)).await?;
        }
    }
    Ok(())
}

async fn retire(services: &Arc<Services>, source: &KeySource) -> Outcome {
    let registered = usage(services).await?;
    let (current, old) = registered.split_first().ok_or("there is no master key")?;
    if let Some(key) = old.iter().find(|key| key.rows > 0) {
        return Err(format!(
            "master key {} still seals {} rows; run `procura keys rotate` to finish",
            key.id, key.rows
        )
        .into());
    }
    let key = source.read()?.into_iter().find(|key| key.id() == current.id);
    let (key, id) = (
        key.ok_or_else(|| format!("put the new master key, {}, in master_key first", current.id))?,
        current.id.clone(),
    );
    services
        .write(move |_, tx| {
            Ok(master_keys::retire_all_but(tx, &id)
                .and_then(|()| Actor::CLI.did("master_key.retired", "all but the newest").write(tx))?)
        })
        .await?;
    source.write(&[key])?;
    if let KeySource::Setting(_) = source {
        note(
            "Every node's master_key must hold the new key before that node next starts. The old key can be taken out.",
        );
    }
    Ok(())
}

async fn status(cli: &Invocation, services: &Arc<Services>) -> Outcome {
    let (master, signing, now) =
        (usage(services).await?, services.read(|_, tx| Ok(KeySet::load(tx)?)).await?.0, services.cx.clock.now());
    let old_rows: Option<i64> =
        master.iter().filter(|key| !key.is_current).map(|key| key.rows).reduce(|sum, rows| sum + rows);
    let advice = match old_rows {
        None => "",
        Some(0) => {
            "\nThe old key seals nothing and can go: run `procura keys retire`. Keep a copy for as long as you keep \
             older backups."
        }
        Some(_) => "\nThe old key is still needed: run `procura keys rotate` to finish.",
    };
    let master_rows = master
        .iter()
        .map(|key| [key.id.clone(), if key.is_current { "current" } else { "old" }.to_owned(), key.rows.to_string()]);
    let signing_rows = signing
        .iter()
        .map(|key| [key.id.clone(), key.algorithm.to_string(), key.state(now).to_owned(), key.signs_from.to_string()]);
    let signing_json: Vec<_> = signing
        .iter()
        .map(|key| {
            let state = key.state(now);
            json!({ "kid": key.id, "algorithm": key.algorithm, "state": state, "signs_from": key.signs_from })
        })
        .collect();
    cli.out.result(
        &json!({ "master_keys": master, "old_key_can_go": old_rows == Some(0), "signing_keys": signing_json }),
        format_args!(
            "{}{advice}\n\n{}",
            table(["MASTER KEY", "STATE", "ROWS"], master_rows),
            table(["SIGNING KEY", "ALGORITHM", "STATE", "SIGNS FROM"], signing_rows)
        ),
    )
}
