//! Brings the schema up to date, each migration whole or not at all.

use std::path::Path;

use diesel::backend::Backend;
use diesel::connection::SimpleConnection;
use diesel::migration::{Migration, MigrationSource};
use diesel::prelude::*;
use diesel::r2d2::ManageConnection;
use diesel::sqlite::Sqlite;
use diesel_migrations::{EmbeddedMigrations, MigrationHarness, embed_migrations};

use super::{Conn, Location, OpenError, backup};
use crate::clock::Timestamp;

const SQLITE: EmbeddedMigrations = embed_migrations!("migrations/sqlite");
const POSTGRES: EmbeddedMigrations = embed_migrations!("migrations/postgres");

pub(super) fn run(conn: &mut Conn, location: &Location, now: Timestamp) -> Result<(), OpenError> {
    match conn {
        Conn::Postgres(conn) => {
            let (_, pending) = plan(conn, POSTGRES)?;
            conn.run_migrations(&pending).map(drop).map_err(failed)
        }
        Conn::Sqlite(conn) => run_on_sqlite(conn, SQLITE, location.sqlite_path().unwrap_or(Path::new("")), now),
    }
}

/// Whether opening the database would set it up or migrate it. This changes no data.
pub fn is_pending(location: &Location) -> Result<bool, OpenError> {
    if location.sqlite_path().is_some_and(|path| !path.exists()) {
        return Ok(true);
    }
    Ok(match &mut location.connect()? {
        Conn::Postgres(conn) => !plan(conn, POSTGRES)?.1.is_empty(),
        Conn::Sqlite(conn) => !plan(conn, SQLITE)?.1.is_empty(),
    })
}

/// Refuses a SQLite database that this binary is too old for.
pub(super) fn check_age(conn: &mut SqliteConnection) -> Result<(), OpenError> {
    plan(conn, SQLITE).map(drop)
}

fn run_on_sqlite(
    conn: &mut SqliteConnection,
    source: impl MigrationSource<Sqlite>,
    path: &Path,
    now: Timestamp,
) -> Result<(), OpenError> {
    let (has_data, pending) = plan(conn, source)?;
    if has_data && !pending.is_empty() {
        let copy = path.with_extension(now.format("before-%Y%m%d-%H%M%S.db"));
        backup::write(conn, &copy)?;
        tracing::info!(copy = %copy.display(), "backed up the database before migrating it");
    }
    // With foreign keys on, rebuilding a table would delete every row that refers to it.
    conn.batch_execute("PRAGMA foreign_keys = OFF")?;
    for migration in pending {
        conn.immediate_transaction(|conn| {
            conn.run_migration(&migration).map_err(failed)?;
            let broken =
                diesel::dsl::sql::<diesel::sql_types::BigInt>("(SELECT count(*) FROM pragma_foreign_key_check)");
            match diesel::select(broken).get_result::<i64>(conn)? {
                0 => Ok(()),
                rows => Err(failed(format!("{rows} rows would refer to nothing"))),
            }
        })?;
    }
    Ok(conn.batch_execute("PRAGMA foreign_keys = ON")?)
}

type Pending<DB> = Vec<Box<dyn Migration<DB>>>;

/// Whether any migration has been applied, and those that have not.
fn plan<DB: Backend>(
    conn: &mut impl MigrationHarness<DB>,
    source: impl MigrationSource<DB>,
) -> Result<(bool, Pending<DB>), OpenError> {
    let applied = conn.applied_migrations().map_err(failed)?;
    let mut known = source.migrations().map_err(failed)?;
    if let Some(unknown) = applied.iter().find(|version| !known.iter().any(|own| own.name().version() == **version)) {
        return Err(OpenError::Newer(unknown.to_string()));
    }
    known.retain(|own| !applied.contains(&own.name().version()));
    known.sort_by_key(|own| own.name().version().as_owned());
    Ok((!applied.is_empty(), known))
}

fn failed(cause: impl ToString) -> OpenError {
    OpenError::Migration(cause.to_string())
}

#[cfg(test)]
mod tests {
    use diesel_migrations::FileBasedMigrations;

    use super::*;

    const FIRST: &str =
        "CREATE TABLE users (id TEXT PRIMARY KEY); CREATE TABLE notes (owner TEXT REFERENCES users ON DELETE CASCADE);
        INSERT INTO users VALUES ('a'); INSERT INTO notes VALUES ('a');";

    fn migrate(folder: &Path, name: &str, sql: &str) -> Result<(), OpenError> {
        let migration = folder.join("migrations").join(name);
        std::fs::create_dir_all(&migration).unwrap();
        std::fs::write(migration.join("up.sql"), sql).unwrap();
        let path = folder.join("test.db");
        let mut conn = SqliteConnection::establish(path.to_str().unwrap()).unwrap();
        conn.batch_execute("PRAGMA foreign_keys = ON").unwrap();
        run_on_sqlite(
            &mut conn,
            FileBasedMigrations::from_path(folder.join("migrations")).unwrap(),
            &path,
            Timestamp::EPOCH,
        )
    }

    fn rows(database: &Path, table: &str) -> i64 {
        let count = diesel::dsl::sql::<diesel::sql_types::BigInt>(&format!("(SELECT count(*) FROM {table})"));
        diesel::select(count).get_result(&mut SqliteConnection::establish(database.to_str().unwrap()).unwrap()).unwrap()
    }

    #[test]
    fn rebuilding_a_table_keeps_the_rows_that_refer_to_it_and_backs_up_first() {
        let folder = tempfile::tempdir().unwrap();
        migrate(folder.path(), "1_first", FIRST).unwrap();

        let rebuild = "CREATE TABLE new (id TEXT PRIMARY KEY, name TEXT); INSERT INTO new SELECT id, NULL FROM users;
            DROP TABLE users; ALTER TABLE new RENAME TO users;";
        migrate(folder.path(), "2_rebuild", rebuild).unwrap();

        assert_eq!(rows(&folder.path().join("test.db"), "notes"), 1);
        assert_eq!(rows(&folder.path().join("test.before-19700101-000000.db"), "users"), 1);
    }

    #[test]
    fn a_migration_that_orphans_rows_is_rolled_back() {
        let folder = tempfile::tempdir().unwrap();
        migrate(folder.path(), "1_first", FIRST).unwrap();

        let error = migrate(folder.path(), "2_careless", "DELETE FROM users;").unwrap_err();

        assert!(error.to_string().contains("1 rows would refer to nothing"));
        assert_eq!(rows(&folder.path().join("test.db"), "users"), 1);
    }
}
