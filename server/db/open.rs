//! Start-up: finds or makes the database and the master key, migrates, and checks that the two belong together.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use diesel::connection::SimpleConnection;
use diesel::r2d2::{ManageConnection, NopErrorHandler, Pool};
use tokio::sync::Semaphore;

use super::master_keys::KeySource;
use super::{Db, Location, POOL_WAIT, Shared, Tx, commit, feed, migrate};
use crate::clock::Clock;
use crate::config::{Config, ConfigError};
use crate::crypto::{Random, Vault};
use crate::error::Fault;

#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error(transparent)]
    Config(#[from] ConfigError),
    #[error(transparent)]
    Fault(#[from] Fault),
    #[error("{path}: {cause}")]
    File { path: String, cause: io::Error },
    #[error(
        "the database was written by a newer Procura (it has migration {0}); upgrade this binary, or restore a backup"
    )]
    Newer(String),
    #[error("a migration failed and was rolled back: {0}")]
    Migration(String),
    #[error("{0}")]
    Key(String),
}
crate::error::database_errors_are_faults!(OpenError);

impl OpenError {
    pub(super) fn at(path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::File { path: path.display().to_string(), cause }
    }
}

impl Db {
    pub fn open(config: &Config, clock: Clock, random: Random) -> Result<Self, OpenError> {
        let location = Location::of(config)?;
        let keys = KeySource::of(config, &location)?;
        // Both locks end with this function. Processes that start together take turns.
        let _file_lock = location.sqlite_path().map(prepare_file).transpose()?;
        let mut conn = location.connect()?;
        conn.batch_execute(match location {
            Location::Postgres(_) => {
                "SET statement_timeout = 0; SELECT pg_advisory_lock(hashtextextended('start-up', 0))"
            }
            Location::Sqlite(_) => "PRAGMA journal_mode = WAL",
        })?;
        migrate::run(&mut conn, &location, clock.now())?;

        let is_sqlite = location.sqlite_path().is_some();
        let size = config.database_pool.map_or(if is_sqlite { 4 } else { 16 }, u32::from);
        let pool = Pool::builder()
            .max_size(size)
            .min_idle(Some(1))
            .connection_timeout(POOL_WAIT)
            .idle_timeout(Some(Duration::from_mins(5)))
            .test_on_check_out(!is_sqlite)
            .error_handler(Box::new(NopErrorHandler))
            .build_unchecked(location.clone());
        let turns = Arc::new(Semaphore::new(size as usize));
        let shared =
            Arc::new(Shared { location, pool, turns, feed: feed::Feed::new(), clock, random, vault: Vault::default() });
        keys.unlock(&mut Tx::new(&mut conn, &shared))?;

        let writer =
            is_sqlite.then(|| commit::Writer::start(Arc::clone(&shared))).transpose().map_err(Fault::internal)?;
        Ok(Self { shared, writer })
    }
}

/// Makes the database file private before SQLite opens it, and takes the start-up lock beside it.
fn prepare_file(path: &Path) -> Result<File, OpenError> {
    let lock_path = path.with_extension("lock");
    let lock = open_private(&lock_path, false)
        .and_then(|file| file.lock().map(|()| file))
        .map_err(OpenError::at(&lock_path))?;
    // Closing any handle on a database drops this process's SQLite locks on it, so an existing file is left alone.
    if !path.exists() {
        open_private(path, false).map_err(OpenError::at(path))?;
    }
    Ok(lock)
}

/// Replaces a file, whole or not at all, with one that only its owner can read.
pub fn write_private(path: &Path, content: &[u8]) -> io::Result<()> {
    let draft = path.with_extension("new");
    let mut file = open_private(&draft, true)?;
    // Run by root on a service's file, it must leave that file the service's.
    #[cfg(unix)]
    if let Ok(old) = path.metadata() {
        use std::os::unix::fs::{MetadataExt, fchown};
        fchown(&file, Some(old.uid()), Some(old.gid())).ok();
    }
    file.write_all(content)?;
    file.sync_all()?;
    fs::rename(&draft, path)?;
    #[cfg(unix)]
    if let Some(folder) = path.parent().filter(|folder| folder.is_dir()) {
        File::open(folder)?.sync_all()?;
    }
    Ok(())
}

/// Copies a file to one that only its owner can read.
pub fn copy_private(from: &Path, to: &Path) -> io::Result<()> {
    io::copy(&mut File::open(from)?, &mut open_private(to, true)?).map(drop)
}

pub(super) fn open_private(path: &Path, truncate: bool) -> io::Result<File> {
    let (mut folder, mut file) = (fs::DirBuilder::new(), File::options());
    #[cfg(unix)]
    {
        std::os::unix::fs::DirBuilderExt::mode(&mut folder, 0o700);
        std::os::unix::fs::OpenOptionsExt::mode(&mut file, 0o600);
    }
    path.parent().map_or(Ok(()), |parent| folder.recursive(true).create(parent))?;
    file.write(true).create(true).truncate(truncate).open(path)
}
