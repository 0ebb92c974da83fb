//! Transactions. On SQLite one thread makes them all, and those that wait together share a commit.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use diesel::connection::SimpleConnection;
use diesel::prelude::*;
use diesel::r2d2::ManageConnection;
use tokio::sync::{mpsc, oneshot};

use super::{Conn, POOL_WAIT, Shared, Tx};
use crate::error::Fault;
use crate::log::{self, RequestId};

const MAX_GROUP: usize = 64;
const MAX_WAITING: usize = 1024;

/// Work whose result is held back until its transaction's fate is known. It is given a fault if it cannot run.
pub(super) type Job = Box<dyn FnOnce(Result<&mut Tx, Fault>) -> Done + Send>;

pub(super) struct Done {
    succeeded: bool,
    reply: Box<dyn FnOnce(Result<(), Fault>)>,
}

impl Done {
    pub fn finish(self, committed: Result<(), Fault>) {
        (self.reply)(committed);
    }
}

pub(super) fn job<T, E>(
    work: impl FnOnce(&mut Tx) -> Result<T, E> + Send + 'static,
) -> (Job, oneshot::Receiver<Result<T, E>>)
where
    T: Send + 'static,
    E: From<Fault> + Send + 'static,
{
    let (sender, receiver) = oneshot::channel();
    let request = RequestId::current();
    let job = move |tx: Result<&mut Tx, Fault>| {
        let result = tx.map_err(E::from).and_then(|tx| log::blocking_under(request, || work(tx)));
        let succeeded = result.is_ok();
        let reply = move |committed: Result<(), Fault>| {
            sender.send(result.and_then(|value| committed.map(|()| value).map_err(E::from))).ok();
        };
        Done { succeeded, reply: Box::new(reply) }
    };
    (Box::new(job), receiver)
}

/// Runs one job in a transaction of its own.
pub(super) fn alone(conn: &mut Conn, shared: &Shared, job: Job) {
    let (mut job, mut done) = (Some(job), None);
    let committed = conn.transaction(|conn| {
        let mut tx = Tx::new(conn, shared);
        done = job.take().map(|job| job(Ok(&mut tx)));
        if done.as_ref().is_some_and(|done| done.succeeded) {
            super::feed::publish(&mut tx).map(|()| tx.touched)
        } else {
            Err(diesel::result::Error::RollbackTransaction)
        }
    });
    let committed = committed.map(|touched| shared.feed.apply(&touched)).map_err(Fault::from);
    answer(done, job, &committed);
}

/// Runs jobs in one SQLite transaction, so that a failure undoes only its own work. That takes a savepoint, under which
/// every page is copied to a journal before it changes. The first job has no work before it to keep, so it needs none.
fn together(conn: &mut Conn, shared: &Shared, jobs: Vec<Job>) -> Result<(), Fault> {
    let (mut jobs, mut done) = (jobs.into_iter(), Vec::new());
    let mut perform = |job: Job, tx: &mut Tx| done.push_mut(job(Ok(tx))).succeeded;
    let mut run = || {
        conn.batch_execute("BEGIN IMMEDIATE")?;
        let mut tx = Tx::new(conn, shared);
        if let Some(first) = jobs.next()
            && !perform(first, &mut tx)
        {
            tx.conn.batch_execute("ROLLBACK; BEGIN IMMEDIATE")?;
        }
        while !jobs.as_slice().is_empty() {
            tx.conn.batch_execute("SAVEPOINT job")?;
            let succeeded = jobs.next().is_some_and(|job| perform(job, &mut tx));
            tx.conn.batch_execute(if succeeded { "RELEASE job" } else { "ROLLBACK TO job; RELEASE job" })?;
        }
        super::feed::publish(&mut tx)?;
        tx.conn.batch_execute("COMMIT")?;
        shared.feed.apply(&tx.touched);
        Ok(())
    };
    let committed = run();
    answer(done, jobs, &committed);
    committed
}

fn answer(done: impl IntoIterator<Item = Done>, not_run: impl IntoIterator<Item = Job>, committed: &Result<(), Fault>) {
    let fault = || committed.clone().err().unwrap_or(Fault::Busy("the work did not run"));
    for done in done.into_iter().chain(not_run.into_iter().map(|job| job(Err(fault())))) {
        done.finish(committed.clone());
    }
}

/// Readers lean on the system's cache. The writer needs room for a batch's pages, or it writes some twice.
fn connect_writer(shared: &Shared) -> Result<Conn, Fault> {
    let mut conn = shared.location.connect()?;
    conn.batch_execute("PRAGMA cache_size = -4096")?;
    Ok(conn)
}

#[derive(Clone)]
pub(super) struct Writer(mpsc::Sender<Job>);

impl Writer {
    pub fn start(shared: Arc<Shared>) -> std::io::Result<Self> {
        let (sender, mut queue) = mpsc::channel(MAX_WAITING);
        let work = move || {
            let (mut open, mut jobs) = (None, Vec::new());
            while queue.blocking_recv_many(&mut jobs, MAX_GROUP) > 0 {
                let jobs = std::mem::take(&mut jobs);
                match open.take().map_or_else(|| connect_writer(&shared), Ok) {
                    // After any failure the connection is dropped, which rolls back whatever it had begun.
                    Ok(mut conn) => {
                        let outcome = catch_unwind(AssertUnwindSafe(|| together(&mut conn, &shared, jobs)));
                        open = matches!(outcome, Ok(Ok(()))).then_some(conn);
                    }
                    Err(fault) => answer(None, jobs, &Err(fault)),
                }
            }
        };
        std::thread::Builder::new().name("sqlite-writer".to_owned()).spawn(work)?;
        Ok(Self(sender))
    }

    pub async fn submit(&self, job: Job) -> Result<(), Fault> {
        self.0.send_timeout(job, POOL_WAIT).await.map_err(|_| Fault::Busy("too many writes are waiting"))
    }
}
