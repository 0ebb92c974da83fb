//! Writes the records of proxied calls and issued tokens in batches. A full queue slows callers and drops nothing.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use diesel::prelude::*;
use diesel::{insert_into, insert_or_ignore_into};
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use super::audit::NewEvent;
use super::calls::Call;
use super::usage;
use crate::clock::Timestamp;
use crate::context::Context;
use crate::db::schema::{audit_events, proxy_calls};
use crate::db::{Conn, Tx};
use crate::error::Fault;

const WRITE_EVERY: Duration = Duration::from_millis(500);
const CAPACITY: usize = 32_768;
/// So many records are written without waiting for the time to be up.
const WRITE_AT: usize = 12_000;
const LONGEST_WAIT: Duration = Duration::from_secs(10);

/// PostgreSQL takes at most 65,535 values in one statement.
const ROWS_PER_STATEMENT: usize = 2000;

/// A statement of a fixed size is prepared only once.
const ROWS_PER_SQLITE_STATEMENT: usize = 64;

#[derive(Default)]
pub struct Recorder {
    queue: Mutex<Batch>,
    filling: Notify,
    emptied: Notify,
}

#[derive(Default)]
struct Batch {
    calls: Vec<Call>,
    events: Vec<NewEvent>,
}

impl Batch {
    fn len(&self) -> usize {
        self.calls.len() + self.events.len()
    }

    /// Empty, but with the room that it had, short of what only an outage needs.
    fn cleared(mut self) -> Self {
        self.calls.clear();
        self.calls.shrink_to(CAPACITY / 2);
        self.events.clear();
        self.events.shrink_to(CAPACITY / 2);
        self
    }

    fn write(&self, tx: &mut Tx) -> Result<(), Fault> {
        match tx.conn {
            Conn::Postgres(conn) => {
                let (calls, events) = (insert_into(proxy_calls::table), insert_into(audit_events::table));
                self.calls
                    .chunks(ROWS_PER_STATEMENT)
                    .try_for_each(|rows| calls.values(rows).execute(conn).map(drop))?;
                self.events
                    .chunks(ROWS_PER_STATEMENT)
                    .try_for_each(|rows| events.values(rows).execute(conn).map(drop))?;
            }
            Conn::Sqlite(conn) => {
                // No row can break a constraint. Saying so spares SQLite a journal with which to undo each statement.
                let (calls, events) =
                    (insert_or_ignore_into(proxy_calls::table), insert_or_ignore_into(audit_events::table));
                let (whole, rest) = self.calls.as_chunks::<ROWS_PER_SQLITE_STATEMENT>();
                whole.iter().try_for_each(|rows| calls.values(rows).execute(conn).map(drop))?;
                rest.iter().try_for_each(|row| calls.values(row).execute(conn).map(drop))?;
                let (whole, rest) = self.events.as_chunks::<ROWS_PER_SQLITE_STATEMENT>();
                whole.iter().try_for_each(|rows| events.values(rows).execute(conn).map(drop))?;
                rest.iter().try_for_each(|row| events.values(row).execute(conn).map(drop))?;
            }
        }
        Ok(usage::add(tx, &self.calls)?)
    }
}

impl Recorder {
    /// Waits until there is room. Whoever will add a record calls this first, before doing what it records.
    pub async fn room(&self) -> Result<(), Fault> {
        if self.backlog() < CAPACITY {
            return Ok(());
        }
        let wait = async {
            loop {
                let emptied = self.emptied.notified();
                if self.backlog() < CAPACITY {
                    break;
                }
                emptied.await;
            }
        };
        tokio::time::timeout(LONGEST_WAIT, wait).await.map_err(|_| Fault::Busy("the audit log cannot be written"))
    }

    pub fn call(&self, call: Call) {
        self.add(|queue| queue.calls.push(call));
    }

    pub fn event(&self, event: NewEvent, at: Timestamp) {
        self.add(|queue| queue.events.push(event.at(at)));
    }

    pub fn backlog(&self) -> usize {
        self.queue().len()
    }

    fn add(&self, push: impl FnOnce(&mut Batch)) {
        let mut queue = self.queue();
        push(&mut queue);
        if queue.len() == WRITE_AT {
            self.filling.notify_one();
        }
    }

    fn queue(&self) -> MutexGuard<'_, Batch> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Writes until `stop`, and then whatever is left.
    pub async fn run(&self, cx: &Context, stop: CancellationToken) {
        // Two batches take turns. One that grew from nothing would be copied, and paged in, as callers wait.
        let mut spare = Batch::default();
        while !(stop.is_cancelled() && self.backlog() == 0) {
            stop.run_until_cancelled(tokio::time::timeout(WRITE_EVERY, self.filling.notified())).await;
            let batch = Arc::new(std::mem::replace(&mut *self.queue(), spare));
            self.emptied.notify_waiters();
            let mut tries_since_stop = 0;
            while batch.len() > 0 {
                let rows = Arc::clone(&batch);
                let Err(fault) = cx.db.write(move |tx| rows.write(tx)).await else { break };
                tries_since_stop += u32::from(stop.is_cancelled());
                if tries_since_stop > 5 {
                    let records = batch.len() + self.backlog();
                    tracing::error!(%fault, records, "stopping with audit records unwritten");
                    return;
                }
                tracing::error!(%fault, "cannot write the audit log; trying again");
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
            spare = Arc::into_inner(batch).map(Batch::cleared).unwrap_or_default();
        }
    }
}
