//! The record of proxied calls. It holds no query, header or body.

use diesel::dsl::{AsSelect, max, min, sql};
use diesel::prelude::*;
use diesel::sql_types::{BigInt, Bool};

use super::audit::Filter;
use crate::clock::Timestamp;
use crate::db::paging::{Paged, Paging};
use crate::db::schema::proxy_calls;
use crate::db::{Conn, Tx};
use crate::error::Result;
use crate::ids::{AppId, CredentialId, UserId};

/// How many calls make a volume, as the index `proxy_calls_user` has it.
const VOLUME: i64 = 65_536;
const VOLUMES_PER_QUERY: usize = 100;

type Backend = <Conn as Connection>::Backend;

#[derive(Debug, Queryable, Selectable, Insertable)]
#[diesel(table_name = proxy_calls, treat_none_as_default_value = false)]
pub struct Call {
    pub at: Timestamp,
    pub app_id: AppId,
    pub user_id: Option<UserId>,
    pub credential_id: Option<CredentialId>,
    pub method: String,
    pub path: String,
    pub status: i64,
    /// Set when Procura refused the call, or it broke off.
    pub error: Option<String>,
    pub duration_ms: i64,
    pub request_bytes: i64,
    pub response_bytes: i64,
}

impl Call {
    pub fn failed(&self) -> bool {
        self.status >= 400 || self.error.is_some()
    }
}

/// Newest first, each with its id.
pub fn list(tx: &mut Tx, filter: &Filter, paging: &Paging) -> Result<Paged<(i64, Call)>> {
    let (below, wanted) = (paging.below()?, paging.rows_to_load());
    let rows = match &filter.user_id {
        Some(user) => of_user(tx, user, filter, below, wanted)?,
        None => matching(filter, below).order(proxy_calls::id.desc()).limit(wanted).select(row()).load(tx.conn)?,
    };
    Ok(paging.page(rows, |(id, _)| id.to_string()))
}

/// The index of users starts anew with each volume, so the volumes are searched from the newest back.
fn of_user(tx: &mut Tx, user: &UserId, filter: &Filter, below: i64, wanted: i64) -> QueryResult<Vec<(i64, Call)>> {
    let first: Option<i64> = proxy_calls::table.select(min(proxy_calls::id)).first(tx.conn)?;
    let last: Option<i64> = proxy_calls::table.select(max(proxy_calls::id)).first(tx.conn)?;
    let (Some(first), Some(last)) = (first, last) else { return Ok(Vec::new()) };
    let volumes: Vec<_> = (first / VOLUME..=last.min(below) / VOLUME).collect();
    let volume = || sql::<BigInt>(&format!("(id / {VOLUME})"));

    let (mut rows, mut missing) = (Vec::new(), wanted);
    for some in volumes.rchunks(VOLUMES_PER_QUERY) {
        let query = matching(filter, below).filter(volume().eq_any(some)).filter(proxy_calls::user_id.eq(user));
        let found =
            query.order((volume().desc(), proxy_calls::id.desc())).limit(missing).select(row()).load(tx.conn)?;
        missing -= i64::try_from(found.len()).unwrap_or(missing);
        rows.extend(found);
        if missing == 0 {
            break;
        }
    }
    Ok(rows)
}

/// The calls that all of `filter` but its user picks.
fn matching(filter: &Filter, below: i64) -> proxy_calls::BoxedQuery<'_, Backend> {
    let mut query = proxy_calls::table.filter(proxy_calls::id.lt(below)).into_boxed();
    if filter.kind.as_deref() == Some("error") {
        // Spelt as the index of failed calls is: a bound 400 would not match it.
        query = query.filter(sql::<Bool>("(status >= 400 OR error IS NOT NULL)"));
    }
    match (&filter.app_id, filter.user_id.is_some() || filter.kind.is_some()) {
        // The concatenation keeps the planner on the other index, which is far the narrower.
        (Some(app), true) => query = query.filter(proxy_calls::app_id.concat("").eq(app)),
        (Some(app), false) => query = query.filter(proxy_calls::app_id.eq(app)),
        (None, _) => {}
    }
    if let Some(from) = filter.from {
        query = query.filter(proxy_calls::at.ge(from));
    }
    if let Some(until) = filter.until {
        query = query.filter(proxy_calls::at.lt(until));
    }
    query
}

fn row() -> (proxy_calls::id, AsSelect<Call, Backend>) {
    (proxy_calls::id, Call::as_select())
}
