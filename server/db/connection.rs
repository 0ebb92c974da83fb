//! One connection type over SQLite and PostgreSQL, and how each is opened.

use std::path::{Path, PathBuf};

use diesel::connection::SimpleConnection;
use diesel::prelude::*;
use diesel::r2d2::{ManageConnection, R2D2Connection};

use crate::config::{Config, ConfigError, Hidden};
use crate::error::Fault;

#[derive(diesel::MultiConnection)]
pub enum Conn {
    Postgres(PgConnection),
    Sqlite(SqliteConnection),
}

/// Where the database is.
#[derive(Debug, Clone)]
pub enum Location {
    Postgres(Hidden),
    Sqlite(PathBuf),
}

impl Location {
    pub fn of(config: &Config) -> Result<Self, ConfigError> {
        let Some(url) = &config.database_url else { return Ok(Self::Sqlite(config.data_dir.join("procura.db"))) };
        match url.expose().split_once("://") {
            Some(("postgres" | "postgresql", _)) => Ok(Self::Postgres(url.clone())),
            Some(("sqlite", path)) => Ok(Self::Sqlite(path.into())),
            _ => Err(ConfigError::setting("database_url", "expected postgres://… or sqlite://PATH")),
        }
    }

    pub fn sqlite_path(&self) -> Option<&Path> {
        match self {
            Self::Sqlite(path) => Some(path),
            Self::Postgres(_) => None,
        }
    }
}

impl ManageConnection for Location {
    type Connection = Conn;
    type Error = Fault;

    fn connect(&self) -> Result<Conn, Fault> {
        match self {
            Self::Sqlite(path) => open_sqlite(path).map(Conn::Sqlite),
            Self::Postgres(url) => open_postgres(url.expose()).map(Conn::Postgres),
        }
    }

    fn is_valid(&self, conn: &mut Conn) -> Result<(), Fault> {
        Ok(conn.ping()?)
    }

    fn has_broken(&self, conn: &mut Conn) -> bool {
        std::thread::panicking() || conn.is_broken()
    }
}

fn open_sqlite(path: &Path) -> Result<SqliteConnection, Fault> {
    let mut conn = SqliteConnection::establish(&path.to_string_lossy())
        .map_err(|error| Fault::Database(format!("{}: {error}", path.display())))?;
    // The timeout comes first, so that the other pragmas wait for a lock rather than fail.
    conn.batch_execute(
        "PRAGMA busy_timeout = 5000; PRAGMA foreign_keys = ON; PRAGMA synchronous = FULL; \
         PRAGMA secure_delete = ON; PRAGMA journal_size_limit = 67108864; PRAGMA cache_size = -512;",
    )?;
    Ok(conn)
}

fn open_postgres(url: &str) -> Result<PgConnection, Fault> {
    let defaults = [
        ("connect_timeout", "5"),
        ("tcp_user_timeout", "15000"),
        ("keepalives_idle", "10"),
        ("application_name", "procura"),
    ];
    let unset = defaults.into_iter().filter(|(name, _)| !url.contains(&format!("{name}=")));
    let mut conn = PgConnection::establish(&crate::config::with_query(url, unset)).map_err(|error| {
        // libpq quotes the parts of a URL that it cannot read, and one of them may be the password.
        let message = error.to_string();
        let is_about_server =
            ["connection to server", "could not translate host"].iter().any(|start| message.starts_with(start));
        Fault::Database(if is_about_server {
            message.trim().to_owned()
        } else {
            "database_url is not a URL that libpq accepts".to_owned()
        })
    })?;
    conn.batch_execute(
        "SET statement_timeout = '30s'; SET idle_in_transaction_session_timeout = '30s'; \
         SET client_min_messages = error",
    )?;
    Ok(conn)
}
