//! Moves everything from SQLite to an empty PostgreSQL database, and reads each row back to compare it.

use diesel::connection::SimpleConnection;
use diesel::prelude::*;
use diesel::r2d2::ManageConnection;
use diesel::sql_types::{BigInt, Text};
use serde_json::{Map, Value};

use super::{Conn, Location, OpenError, Tx, backup, migrate};
use crate::error::Fault;

const BATCH: usize = 2000;

type Row = Map<String, Value>;

#[derive(QueryableByName)]
struct Named {
    #[diesel(sql_type = BigInt)]
    position: i64,
    #[diesel(sql_type = Text)]
    text: String,
}

#[derive(Debug, serde::Serialize)]
pub struct Copied {
    pub table: String,
    pub rows: usize,
}

/// The tables that hold data, each after those that it refers to.
pub(super) fn tables(conn: &mut SqliteConnection) -> QueryResult<Vec<String>> {
    let mut waiting = names(
        conn,
        "SELECT rowid AS position, name AS text FROM main.sqlite_schema WHERE type = 'table' \
         AND name NOT IN ('changes', 'feed_head', 'sqlite_sequence', '__diesel_schema_migrations') \
         AND name NOT LIKE 'sqlite_stat%'",
    )?;
    let mut ordered = Vec::new();
    for _ in 0..waiting.len() {
        for table in std::mem::take(&mut waiting) {
            let parents = names(
                conn,
                &format!("SELECT id AS position, \"table\" AS text FROM pragma_foreign_key_list('{table}')"),
            )?;
            if parents.iter().all(|parent| ordered.contains(parent)) { &mut ordered } else { &mut waiting }.push(table);
        }
    }
    ordered.append(&mut waiting);
    Ok(ordered)
}

fn names(conn: &mut SqliteConnection, query: &str) -> QueryResult<Vec<String>> {
    Ok(diesel::sql_query(query).load::<Named>(conn)?.into_iter().map(|row| row.text).collect())
}

/// Copies one snapshot in one transaction: after any failure the target holds no data.
pub fn to_postgres(tx: &mut Tx, target: &Location) -> Result<Vec<Copied>, OpenError> {
    let source = backup::sqlite(tx.conn)?;
    let mut conn = target.connect()?;
    migrate::run(&mut conn, target, tx.now)?;
    let Conn::Postgres(target) = &mut conn else { return Err(Fault::internal("the target must be PostgreSQL").into()) };
    source.transaction(|source| {
        target.transaction(|target| {
            if super::schema::vault_keys::table.count().get_result::<i64>(target)? > 0 {
                return Err(Fault::internal("the target database is in use by a Procura; give an empty one").into());
            }
            target.batch_execute("SET LOCAL statement_timeout = 0; DELETE FROM user_groups; DELETE FROM apps")?;
            tables(source)?
                .into_iter()
                .map(|table| Ok(Copied { rows: copy_table(source, target, &table)?, table }))
                .collect()
        })
    })
}

fn copy_table(source: &mut SqliteConnection, target: &mut PgConnection, table: &str) -> Result<usize, Fault> {
    let columns = names(source, &format!("SELECT cid AS position, name AS text FROM pragma_table_info('{table}')"))?;
    let fields = columns.iter().map(|column| format!("'{column}', \"{column}\"")).collect::<Vec<_>>().join(", ");
    let read = format!(
        "SELECT rowid AS position, json_object({fields}) AS text FROM {table} WHERE rowid > ? \
         ORDER BY rowid LIMIT {BATCH}"
    );
    let write = format!(
        "INSERT INTO {table} SELECT * FROM json_populate_recordset(NULL::{table}, $1::json) \
         RETURNING 0::bigint AS position, row_to_json({table})::text AS text"
    );
    let (mut after, mut total) = (0, 0);
    loop {
        let batch: Vec<Named> = diesel::sql_query(&read).bind::<BigInt, _>(after).load(source)?;
        let Some(last) = batch.last() else { break };
        (after, total) = (last.position, total + batch.len());
        let json = format!("[{}]", batch.iter().map(|row| row.text.as_str()).collect::<Vec<_>>().join(","));
        let stored: Vec<Named> = diesel::sql_query(&write).bind::<Text, _>(json).load(target)?;
        if comparable(&batch)? != comparable(&stored)? {
            return Err(Fault::internal(format!("rows of {table} did not arrive as they were sent")));
        }
    }
    let counters = format!(
        "SELECT 0 AS position, CAST(seq AS TEXT) AS text FROM sqlite_sequence WHERE name = '{table}' AND seq > 0"
    );
    for last_id in names(source, &counters)? {
        target.batch_execute(&format!("SELECT setval(pg_get_serial_sequence('{table}', 'id'), {last_id})"))?;
    }
    Ok(total)
}

/// Rows with their booleans as SQLite has them.
fn comparable(rows: &[Named]) -> Result<Vec<Row>, Fault> {
    let plain = |(name, value): (String, Value)| (name, value.as_bool().map_or(value, |flag| i64::from(flag).into()));
    let parse = |row: &Named| serde_json::from_str::<Row>(&row.text).map(|row| row.into_iter().map(plain).collect());
    rows.iter().map(parse).collect::<Result<_, _>>().map_err(Fault::internal)
}
