//! Deletes expired rows, a few at a time, so that no other write waits long.

use diesel::prelude::*;
use diesel::sql_types::BigInt;

use super::{Conn, Db};
use crate::clock::Timestamp;
use crate::config::Audit;
use crate::error::Fault;

const BATCH: usize = 500;

/// Every table whose rows end at `expires_at` with nothing more to do. Children come before their parents.
const TRANSIENT: [&str; 12] = [
    "budgets",
    "changes",
    "codes",
    "connect_flows",
    "deliveries",
    "device_codes",
    "known_browsers",
    "logins",
    "refresh_tokens",
    "families",
    "spent_ids",
    "tickets",
];

pub async fn run(db: &Db, now: Timestamp, retention: &Audit) -> Result<(), Fault> {
    for table in TRANSIENT {
        drain(db, table, "expires_at", "expires_at", now).await?;
    }
    drain(db, "audit_events", "at", "at", now - retention.event_retention).await?;
    // Calls are written in nearly the order of their times, so the oldest are found with no index on the time.
    drain(db, "proxy_calls", "at", "id", now - retention.call_retention).await
}

async fn drain(
    db: &Db,
    table: &'static str,
    time: &'static str,
    order: &'static str,
    before: Timestamp,
) -> Result<(), Fault> {
    loop {
        let deleted = db.write(move |tx| {
            let oldest = |row| format!("SELECT {row} FROM {table} ORDER BY {order} LIMIT {BATCH}");
            let rows = match tx.conn {
                Conn::Postgres(_) => format!("ctid = ANY (ARRAY({}))", oldest("ctid")),
                Conn::Sqlite(_) => format!("rowid IN ({})", oldest("rowid")),
            };
            let query = diesel::sql_query(format!("DELETE FROM {table} WHERE {rows} AND {time} <= $1"));
            Ok::<_, Fault>(query.bind::<BigInt, _>(before).execute(tx.conn)?)
        });
        if deleted.await? == 0 {
            return Ok(());
        }
    }
}
