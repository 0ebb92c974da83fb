//! The record of proxied calls. It holds no query, header or body.

use diesel::prelude::*;

use super::audit::Filter;
use crate::clock::Timestamp;
use crate::db::Tx;
use crate::db::paging::{Paged, Paging};
use crate::db::schema::proxy_calls;
use crate::error::Result;
use crate::ids::{AppId, CredentialId, UserId};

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
    let mut query = proxy_calls::table.filter(proxy_calls::id.lt(paging.below()?)).into_boxed();
    if filter.kind.as_deref() == Some("error") {
        // Spelt as the index of failed calls is: a bound 400 would not match it.
        query = query.filter(diesel::dsl::sql::<diesel::sql_types::Bool>("(status >= 400 OR error IS NOT NULL)"));
    }
    if let Some(user) = &filter.user_id {
        query = query.filter(proxy_calls::user_id.eq(user));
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
    let query = query.select((proxy_calls::id, Call::as_select())).order(proxy_calls::id.desc());
    let rows: Vec<(i64, Call)> = query.limit(paging.rows_to_load()).load(tx.conn)?;
    Ok(paging.page(rows, |(id, _)| id.to_string()))
}
