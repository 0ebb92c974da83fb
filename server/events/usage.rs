//! Daily counts for each app and credential. They outlive the record of the calls.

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

impl<'a> Tally<'a> {
    fn of(call: &'a Call) -> Self {
        Self {
            day: call.at.day(),
            app_id: call.app_id.as_ref(),
            credential_id: call.credential_id.as_ref().map_or("", AsRef::as_ref),
            calls: 1,
            errors: call.failed().into(),
            last_call_at: call.at,
        }
    }

    fn key(&self) -> (&'a str, &'a str, Timestamp) {
        (self.app_id, self.credential_id, self.day)
    }

    /// Adds `other` to this one, if they have the same key.
    fn absorb(&mut self, other: &Self) -> bool {
        let is_same = self.key() == other.key();
        if is_same {
            self.calls += other.calls;
            self.errors += other.errors;
            self.last_call_at = self.last_call_at.max(other.last_call_at);
        }
        is_same
    }
}

/// One tally for each key, in the keys' order.
fn summed<'a>(tallies: impl Iterator<Item = Tally<'a>>) -> Vec<Tally<'a>> {
    let mut sums: Vec<Tally> = Vec::new();
    for tally in tallies {
        if !sums.last_mut().is_some_and(|last| last.absorb(&tally)) {
            sums.push(tally);
        }
    }
    sums.sort_unstable_by_key(Tally::key);
    sums.dedup_by(|next, first| first.absorb(next));
    sums
}

pub(super) fn add(tx: &mut Tx, calls: &[Call]) -> QueryResult<()> {
    let by_credential = summed(calls.iter().map(Tally::of));
    let by_app = summed(by_credential.iter().map(|tally| Tally { credential_id: ALL, ..*tally }));
    let by_day = summed(by_app.iter().map(|tally| Tally { app_id: ALL, ..*tally }));
    let key = (daily_usage::app_id, daily_usage::credential_id, daily_usage::day);
    let sums = || {
        (
            daily_usage::calls.eq(daily_usage::calls + excluded(daily_usage::calls)),
            daily_usage::errors.eq(daily_usage::errors + excluded(daily_usage::errors)),
            daily_usage::last_call_at.eq(excluded(daily_usage::last_call_at)),
        )
    };
    // Always in this order, so that two nodes cannot each hold a row that the other waits for.
    for rows in [&by_credential, &by_app, &by_day].into_iter().flat_map(|rows| rows.chunks(ROWS_PER_STATEMENT)) {
        let upsert = diesel::insert_into(daily_usage::table).values(rows).on_conflict(key).do_update().set(sums());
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
