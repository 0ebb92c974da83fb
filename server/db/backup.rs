//! Backs up and restores SQLite, while servers run or not.

use std::path::Path;

use diesel::connection::SimpleConnection;
use diesel::prelude::*;
use diesel::r2d2::ManageConnection;
use diesel::sql_types::Text;

use super::open::open_private;
use super::{Conn, Db, EVERYTHING, Location, OpenError, Tx, copy, feed, migrate};
use crate::error::Fault;

/// Writes a consistent copy to a new file that only its owner can read.
pub(super) fn write(conn: &mut SqliteConnection, to: &Path) -> Result<(), OpenError> {
    if to.exists() {
        return Err(OpenError::at(to)(std::io::ErrorKind::AlreadyExists.into()));
    }
    let file = open_private(to, true).map_err(OpenError::at(to))?;
    if let Err(error) = diesel::sql_query("VACUUM INTO ?").bind::<Text, _>(to.to_string_lossy().as_ref()).execute(conn)
    {
        std::fs::remove_file(to).ok();
        return Err(error.into());
    }
    file.sync_all().map_err(OpenError::at(to))
}

/// It needs no key and migrates nothing, so a newer binary can back up before an upgrade.
pub fn save(database: &Path, to: &Path) -> Result<(), OpenError> {
    write(sqlite(&mut Location::Sqlite(database.to_owned()).connect()?)?, to)
}

/// Refuses a file that is not a whole Procura database that this binary can open.
pub fn inspect(path: &Path) -> Result<(), OpenError> {
    let refuse =
        |cause: &str| OpenError::at(path)(std::io::Error::other(format!("it is not a usable backup: {cause}")));
    std::fs::metadata(path).map_err(OpenError::at(path))?;
    let mut conn = SqliteConnection::establish(&path.to_string_lossy()).map_err(|error| refuse(&error.to_string()))?;
    conn.batch_execute("SELECT 1 FROM vault_keys").map_err(|error| refuse(&error.to_string()))?;
    match damage(&mut conn)? {
        Some(damage) => Err(refuse(&damage)),
        None => migrate::check_age(&mut conn),
    }
}

/// What the database's own check finds wrong, if it has one.
pub fn check(tx: &mut Tx) -> QueryResult<Option<String>> {
    if let Conn::Sqlite(conn) = tx.conn { damage(conn) } else { Ok(None) }
}

fn damage(conn: &mut SqliteConnection) -> QueryResult<Option<String>> {
    let verdict: String =
        diesel::select(diesel::dsl::sql::<Text>("(SELECT * FROM pragma_quick_check)")).get_result(conn)?;
    Ok(Some(verdict).filter(|verdict| verdict != "ok"))
}

/// Replaces every row with those of `backup`, in one transaction, so that running servers carry on.
pub fn restore(tx: &mut Tx, backup: &Db) -> Result<(), OpenError> {
    let path = backup.location().sqlite_path().unwrap_or(Path::new("")).to_string_lossy();
    diesel::sql_query("ATTACH ? AS backup").bind::<Text, _>(path.as_ref()).execute(sqlite(tx.conn)?)?;
    tx.conn.batch_execute("PRAGMA foreign_keys = OFF; BEGIN IMMEDIATE")?;
    // The feed is kept, so that its positions never run backwards under a follower.
    for table in copy::tables(sqlite(tx.conn)?)? {
        tx.conn.batch_execute(&format!(
            "DELETE FROM main.{table}; INSERT INTO main.{table} SELECT * FROM backup.{table}"
        ))?;
    }
    tx.touch(EVERYTHING);
    feed::publish(tx)?;
    Ok(tx.conn.batch_execute("COMMIT; DETACH backup; PRAGMA foreign_keys = ON")?)
}

pub(super) fn sqlite(conn: &mut Conn) -> Result<&mut SqliteConnection, Fault> {
    match conn {
        Conn::Sqlite(conn) => Ok(conn),
        Conn::Postgres(_) => {
            Err(Fault::internal("this command is for SQLite; use pg_dump and pg_restore with PostgreSQL"))
        }
    }
}
