//! Security events. Each is written in the transaction of its change.

use std::fmt::Display;

use diesel::prelude::*;
use serde::{Deserialize, Serialize};

use super::{Actor, Via};
use crate::clock::Timestamp;
use crate::db::Tx;
use crate::db::paging::{Paged, Paging};
use crate::db::schema::audit_events;
use crate::error::Result;
use crate::ids::{AppId, UserId};

#[derive(Debug, Queryable, Selectable)]
#[diesel(table_name = audit_events)]
pub struct Event {
    pub id: i64,
    pub at: Timestamp,
    pub kind: String,
    pub user_id: Option<UserId>,
    pub app_id: Option<AppId>,
    pub subject: String,
    pub address: Option<String>,
    pub detail: String,
}

#[derive(Debug, Insertable)]
#[diesel(table_name = audit_events, treat_none_as_default_value = false)]
#[must_use = "an event does nothing until it is written"]
pub struct NewEvent {
    at: Timestamp,
    kind: &'static str,
    user_id: Option<UserId>,
    app_id: Option<AppId>,
    subject: String,
    address: Option<String>,
    detail: String,
}

impl Actor {
    /// Starts the record of this actor doing `kind`, such as `user.created`, to `subject`.
    pub fn did(&self, kind: &'static str, subject: impl Display) -> NewEvent {
        let app_id = if let Via::App(app) = &self.via { Some(app.clone()) } else { None };
        let address = self
            .address
            .map(|address| address.to_string())
            .or_else(|| (self.via == Via::Cli).then(|| "cli".to_owned()));
        NewEvent {
            at: Timestamp::EPOCH,
            kind,
            user_id: self.user.clone(),
            app_id,
            subject: subject.to_string(),
            address,
            detail: String::new(),
        }
    }
}

impl NewEvent {
    /// The app that the event concerns, where the actor is not one.
    pub fn app(mut self, app: &AppId) -> Self {
        self.app_id.get_or_insert_with(|| app.clone());
        self
    }

    pub fn detail(self, detail: impl Display) -> Self {
        Self { detail: detail.to_string(), ..self }
    }

    pub(super) fn at(self, at: Timestamp) -> Self {
        Self { at, ..self }
    }

    pub fn write(self, tx: &mut Tx) -> QueryResult<()> {
        diesel::insert_into(audit_events::table).values(self.at(tx.now)).execute(tx.conn).map(drop)
    }
}

/// Which events or calls to list.
#[derive(Debug, Clone, Default, Serialize, Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Filter {
    /// For events: a kind such as `grant.created`. For calls: `error`, to list only those that failed.
    pub kind: Option<String>,
    pub user_id: Option<UserId>,
    pub app_id: Option<AppId>,
    pub from: Option<Timestamp>,
    /// Not included.
    pub until: Option<Timestamp>,
}

/// Newest first.
pub fn list(tx: &mut Tx, filter: &Filter, paging: &Paging) -> Result<Paged<Event>> {
    let mut query = audit_events::table.filter(audit_events::id.lt(paging.below()?)).into_boxed();
    if let Some(kind) = &filter.kind {
        query = query.filter(audit_events::kind.eq(kind));
    }
    if let Some(user) = &filter.user_id {
        query = query.filter(audit_events::user_id.eq(user));
    }
    match (&filter.app_id, filter.user_id.is_some() || filter.kind.is_some()) {
        // The concatenation keeps the planner on the other index, which is far the narrower.
        (Some(app), true) => query = query.filter(audit_events::app_id.concat("").eq(app)),
        (Some(app), false) => query = query.filter(audit_events::app_id.eq(app)),
        (None, _) => {}
    }
    if let Some(from) = filter.from {
        query = query.filter(audit_events::at.ge(from));
    }
    if let Some(until) = filter.until {
        query = query.filter(audit_events::at.lt(until));
    }
    let rows =
        query.select(Event::as_select()).order(audit_events::id.desc()).limit(paging.rows_to_load()).load(tx.conn)?;
    Ok(paging.page(rows, |event| event.id.to_string()))
}

/// Every kind that the log holds, found by stepping through its index.
pub fn kinds(tx: &mut Tx) -> QueryResult<Vec<String>> {
    let mut kinds = Vec::<String>::new();
    loop {
        let later = audit_events::table.filter(audit_events::kind.gt(kinds.last().map_or("", String::as_str)));
        match later.select(audit_events::kind).order(audit_events::kind).first(tx.conn).optional()? {
            Some(kind) => kinds.push(kind),
            None => return Ok(kinds),
        }
    }
}
