//! `procura backup`, `procura restore` and `procura db`.

use std::path::{Path, PathBuf};

use clap::Subcommand;
use serde_json::json;

use super::output::{confirm, table};
use super::{Invocation, Outcome};
use crate::clock::Clock;
use crate::config::{Config, Hidden};
use crate::crypto::Random;
use crate::db::{Db, Location, backup, copy};
use crate::events::Actor;

#[derive(Subcommand)]
pub enum DbCommand {
    /// Copy everything from SQLite to an empty PostgreSQL database, and verify each row; stop the server first
    Copy {
        /// postgres://…
        #[arg(long, env = "PROCURA_COPY_TO", hide_env_values = true, value_name = "URL")]
        to: String,
    },
}

impl DbCommand {
    pub(super) async fn run(self, cli: &Invocation) -> Outcome {
        let Self::Copy { to } = self;
        existing_sqlite(&cli.config()?)?;
        let target = Location::of(&Config { database_url: Some(Hidden(to.into())), ..Config::default() })
            .ok()
            .filter(|target| target.sqlite_path().is_none());
        let target = target.ok_or("--to must be a postgres:// URL")?;
        let copied = cli.open()?.cx.db.read(move |tx| copy::to_postgres(tx, &target)).await?;
        let rows = table(["TABLE", "ROWS"], copied.iter().map(|own| [own.table.clone(), own.rows.to_string()]));
        cli.out.result(
            &copied,
            format_args!(
                "{rows}\n\nEvery row was read back and matches. Now set database_url, \
                 and master_key to the same key as before.\n\
                 Whatever a server writes to SQLite from now on is not in the copy."
            ),
        )
    }
}

pub fn backup(cli: &Invocation, file: &Path) -> Outcome {
    backup::save(&existing_sqlite(&cli.config()?)?, file)?;
    cli.out.result(
        &json!({ "file": file }),
        format_args!("Backed up to {}. It opens only with the master key, which it does not hold.", file.display()),
    )
}

pub async fn restore(cli: &Invocation, file: &Path, is_confirmed: bool) -> Outcome {
    let config = cli.config()?;
    let live = sqlite(&config)?;
    backup::inspect(file)?;
    // A copy is opened, which migrates it and checks the key, while the backup stays as it is.
    let staging = Staging(live.with_extension("restoring"));
    let staged = staging.0.join("procura.db");
    crate::db::copy_private(file, &staged)?;
    let source = Db::open(
        &Config { database_url: Some(Hidden(format!("sqlite://{}", staged.display()).into())), ..config },
        Clock::default(),
        Random::default(),
    )?;
    if !is_confirmed && !confirm(format_args!("Replace all data in {} with {}?", live.display(), file.display())) {
        return Err("nothing was restored; give --yes to restore without being asked".into());
    }

    let services = cli.open().map_err(|cause| {
        format!(
            "{cause}\nIf the database is damaged, stop the server, move {}* away, and restore again",
            live.display()
        )
    })?;
    let kept = live.with_extension(services.cx.clock.now().format("before-restore-%Y%m%d-%H%M%S%.3f.db"));
    backup::save(&live, &kept)?;
    let name = file.display().to_string();
    services.cx.db.read(move |tx| backup::restore(tx, &source)).await?;
    services.write(move |_, tx| Ok(Actor::CLI.did("database.restored", name).write(tx)?)).await?;
    cli.out.result(
        &json!({ "file": file, "previous": kept }),
        format_args!("Restored {}. The data that it replaced is in {}.", file.display(), kept.display()),
    )
}

/// A folder that goes when its work is done, however that ends.
struct Staging(PathBuf);

impl Drop for Staging {
    fn drop(&mut self) {
        std::fs::remove_dir_all(&self.0).ok();
    }
}

fn sqlite(config: &Config) -> Outcome<PathBuf> {
    Ok(Location::of(config)?
        .sqlite_path()
        .ok_or("this command is for SQLite; with PostgreSQL use pg_dump and pg_restore")?
        .to_owned())
}

fn existing_sqlite(config: &Config) -> Outcome<PathBuf> {
    let path = sqlite(config)?;
    if path.exists() {
        Ok(path)
    } else {
        Err(format!("there is no database at {}; check data_dir", path.display()).into())
    }
}
