//! Daily counts for each app and credential. They outlive the record of the calls.

use std::collections::BTreeMap;

use diesel::prelude::*;
use diesel::upsert::excluded;
use serde::Serialize;

use super::calls::Call;
use crate::clock::{DAY, Timestamp};
use crate::db::schema::daily_usage;
use crate::db::{Conn, Tx};
use crate::ids::{AppId, CredentialId};

/// Stands for every credential, or every app, in a row of totals.
const ALL: &str = "*";

const ROWS_PER_STATEMENT: usize = 200;

#[derive(Debug, Clone, Copy, Serialize, utoipa::ToSchema)]
pub struct DayUsage {
    /// Its start, in UTC.
    pub day: Timestamp,
    pub calls: i64,
    pub errors: i64,
}

#[derive(Insertable)]
#[diesel(table_name = daily_usage, treat_none_as_default_value = false)]
struct Tally<'a> {
    day: Timestamp,
    app_id: &'a str,
    credential_id: &'a str,
    calls: i64,
    errors: i64,
    last_call_at: Timestamp,
}

pub(super) fn add(tx: &mut Tx, calls: &[Call]) -> QueryResult<()> {
    // In key order, so that two nodes lock rows in the same order.
    let mut tallies = BTreeMap::new();
    for run in calls.chunk_by(|one, next| {
        (&one.app_id, &one.credential_id, one.at.day()) == (&next.app_id, &next.credential_id, next.at.day())
    }) {
        let Some(last) = run.last() else { continue };
        let (app, credential, day) =
            (last.app_id.as_ref(), last.credential_id.as_ref().map_or("", AsRef::as_ref), last.at.day());
        let (count, errors) =
            run.iter().fold((0, 0), |(count, errors), call| (count + 1, errors + i64::from(call.failed())));
        for (app_id, credential_id) in [(app, credential), (app, ALL), (ALL, ALL)] {
            let empty = Tally { day, app_id, credential_id, calls: 0, errors: 0, last_call_at: last.at };
            let tally = tallies.entry((app_id, credential_id, day)).or_insert(empty);
            tally.calls += count;
            tally.errors += errors;
            tally.last_call_at = tally.last_call_at.max(last.at);
        }
    }
    let key = (daily_usage::app_id, daily_usage::credential_id, daily_usage::day);
    let sums = || {
        (
            daily_usage::calls.eq(daily_usage::calls + excluded(daily_usage::calls)),
            daily_usage::errors.eq(daily_usage::errors + excluded(daily_usage::errors)),
            daily_usage::last_call_at.eq(excluded(daily_usage::last_call_at)),
        )
    };
    let (insert, tallies) = (diesel::insert_into(daily_usage::table), tallies.into_values().collect::<Vec<_>>());
    for rows in tallies.chunks(ROWS_PER_STATEMENT) {
        let upsert = insert.values(rows).on_conflict(key).do_update().set(sums());
        match tx.conn {
            Conn::Postgres(conn) => upsert.execute(conn)?,
            Conn::Sqlite(conn) => upsert.execute(conn)?,
        };
    }
    Ok(())
}

#[derive(Debug, Clone, Copy, Default, serde::Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Span {
    /// How many days up to today: 30 unless set, and at most 1000.
    days: Option<u32>,
}

/// For one app or all, with quiet days included.
pub fn by_day(tx: &mut Tx, app: Option<&AppId>, span: Span) -> QueryResult<Vec<DayUsage>> {
    let days = span.days.unwrap_or(30).clamp(1, 1000);
    let first = tx.now.day() - DAY * days.saturating_sub(1);
    let totals = daily_usage::table
        .filter(daily_usage::app_id.eq(app.map_or(ALL, AsRef::as_ref)))
        .filter(daily_usage::credential_id.eq(ALL));
    let counts = (daily_usage::day, daily_usage::calls, daily_usage::errors);
    let busy: Vec<(Timestamp, i64, i64)> = totals.filter(daily_usage::day.ge(first)).select(counts).load(tx.conn)?;
    let usage = |day| {
        let (_, calls, errors) = busy.iter().find(|row| row.0 == day).copied().unwrap_or((day, 0, 0));
        DayUsage { day, calls, errors }
    };
    Ok((0..days).map(|offset| usage(first + DAY * offset)).collect())
}

pub fn last_call(tx: &mut Tx, app: &AppId, credential: &CredentialId) -> QueryResult<Option<Timestamp>> {
    let rows = daily_usage::table.filter(daily_usage::app_id.eq(app)).filter(daily_usage::credential_id.eq(credential));
    rows.select(daily_usage::last_call_at).order(daily_usage::day.desc()).first(tx.conn).optional()
}
