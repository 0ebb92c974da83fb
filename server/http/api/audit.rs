//! The audit log, for admins.

use serde::Serialize;
use utoipa::ToSchema;

use super::auth::{Administer, May};
use crate::clock::Timestamp;
use crate::db::paging::{Paged, Paging};
use crate::events::audit::{self, Event, Filter};
use crate::events::calls::{self, Call};
use crate::events::usage::{self, DayUsage};
use crate::http::State;
use crate::http::extract::Query;
use crate::http::problem::Result;
use crate::http::reply::Json;
use crate::ids::{AppId, CredentialId, UserId};

#[derive(Serialize, ToSchema)]
#[schema(as = Event)]
pub struct EventView {
    id: i64,
    at: Timestamp,
    kind: String,
    /// Who did it, or for whom Procura did.
    user_id: Option<UserId>,
    app_id: Option<AppId>,
    /// What it was done to.
    subject: String,
    /// An IP address, or `cli`.
    address: Option<String>,
    detail: String,
}

impl From<Event> for EventView {
    fn from(Event { id, at, kind, user_id, app_id, subject, address, detail }: Event) -> Self {
        Self { id, at, kind, user_id, app_id, subject, address, detail }
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = Call)]
pub struct CallView {
    id: i64,
    at: Timestamp,
    app_id: AppId,
    user_id: Option<UserId>,
    credential_id: Option<CredentialId>,
    method: String,
    /// Without the query.
    path: String,
    /// 499 if the caller hung up first.
    status: i64,
    /// Procura's code, if it refused the call or the reply broke off.
    error: Option<String>,
    duration_ms: i64,
    request_bytes: i64,
    response_bytes: i64,
}

impl From<(i64, Call)> for CallView {
    fn from((id, call): (i64, Call)) -> Self {
        let Call {
            at,
            app_id,
            user_id,
            credential_id,
            method,
            path,
            status,
            error,
            duration_ms,
            request_bytes,
            response_bytes,
        } = call;
        Self {
            id,
            at,
            app_id,
            user_id,
            credential_id,
            method,
            path,
            status,
            error,
            duration_ms,
            request_bytes,
            response_bytes,
        }
    }
}

pub async fn events(
    services: State,
    _: May<Administer>,
    Query(filter): Query<Filter>,
    Query(paging): Query<Paging>,
) -> Result<Json<Paged<EventView>>> {
    Ok(Json(services.read(move |_, tx| audit::list(tx, &filter, &paging)?.try_map(|event| Ok(event.into()))).await?))
}

pub async fn calls(
    services: State,
    _: May<Administer>,
    Query(filter): Query<Filter>,
    Query(paging): Query<Paging>,
) -> Result<Json<Paged<CallView>>> {
    Ok(Json(services.read(move |_, tx| calls::list(tx, &filter, &paging)?.try_map(|call| Ok(call.into()))).await?))
}

pub async fn usage(
    services: State,
    _: May<Administer>,
    Query(span): Query<usage::Span>,
) -> Result<Json<Vec<DayUsage>>> {
    Ok(Json(services.read(move |_, tx| Ok(usage::by_day(tx, None, span)?)).await?))
}
