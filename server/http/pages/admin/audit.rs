//! The audit log: security events and proxied calls, filtered, paged and exported.

use actix_web::HttpResponse;
use actix_web::http::header::CONTENT_DISPOSITION;
use askama::Template;
use bytes::Bytes;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::accounts::users;
use crate::db::Tx;
use crate::db::paging::{Paged, Paging};
use crate::error::{Error, Fault};
use crate::events::audit::{self, Event, Filter};
use crate::events::calls::{self, Call};
use crate::http::api::audit::{CallView, EventView};
use crate::http::extract::{Path, Query};
use crate::http::pages::components as ui;
use crate::http::pages::names::Names;
use crate::http::pages::page::{Admin, Page};
use crate::http::problem::Result;
use crate::params::Params;

#[derive(Clone, Copy, Deserialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Log {
    Events,
    Calls,
}

enum Rows {
    /// With every kind that the log holds.
    Events(Vec<Event>, Vec<String>),
    Calls(Vec<(i64, Call)>),
}

#[derive(Template)]
#[template(path = "admin/audit.html")]
struct Audit<'a> {
    page: &'a Page,
    log: Log,
    list: Listing,
}

struct Listing {
    rows: Rows,
    names: Names,
    next: Option<String>,
}

pub async fn show(
    _: Admin,
    mut page: Page,
    Path(log): Path<Log>,
    Query(paging): Query<Paging>,
) -> Result<HttpResponse> {
    page.form = page.query.clone();
    let query = page.query.clone();
    let list = match page
        .services
        .read(move |_, tx| filter(tx, &query).and_then(|filter| listing(tx, log, &filter, &paging)))
        .await
    {
        Ok(list) => list,
        Err(error) => {
            page = page.again(error)?;
            Listing {
                rows: if let Log::Calls = log { Rows::Calls(Vec::new()) } else { Rows::Events(Vec::new(), Vec::new()) },
                names: Names::default(),
                next: None,
            }
        }
    };
    page.render(&Audit { page: &page, log, list })
}

fn filter(tx: &mut Tx, query: &Params) -> Result<Filter, Error> {
    // A user who has been deleted can still be found by id.
    let user = |name: &str| {
        name.trim().parse().or_else(|_| {
            users::by_email(tx, name)?
                .map(|user| user.id)
                .ok_or_else(|| Error::invalid("user", "No user has that address."))
        })
    };
    Ok(Filter {
        kind: query.owned("kind"),
        user_id: query.get("user").map(user).transpose()?,
        app_id: query.parsed("app_id")?,
        from: query.parsed("from")?,
        until: query.parsed("until")?,
    })
}

fn listing(tx: &mut Tx, log: Log, filter: &Filter, paging: &Paging) -> Result<Listing, Error> {
    Ok(match log {
        Log::Events => {
            let Paged { items, next } = audit::list(tx, filter, paging)?;
            let names = Names::look_up(tx, items.iter().map(|event| (event.user_id.as_ref(), event.app_id.as_ref())))?;
            Listing { rows: Rows::Events(items, audit::kinds(tx)?), names, next }
        }
        Log::Calls => {
            let Paged { items, next } = calls::list(tx, filter, paging)?;
            let names = Names::look_up(tx, items.iter().map(|(_, call)| (call.user_id.as_ref(), Some(&call.app_id))))?;
            Listing { rows: Rows::Calls(items), names, next }
        }
    })
}

/// Streams every row that the filter picks, a page at a time.
pub async fn export(Admin(who): Admin, page: Page, Path(log): Path<Log>) -> Result<HttpResponse> {
    let (services, query) = (page.services, page.query);
    let filter = services
        .write(move |_, tx| {
            filter(tx, &query).and_then(|filter| Ok(who.actor.did("audit.exported", log).write(tx).map(|()| filter)?))
        })
        .await?;
    let pages = futures_util::stream::try_unfold(Some(None), move |after: Option<Option<String>>| {
        let (services, filter) = (services.clone(), filter.clone());
        async move {
            let Some(after) = after else { return Ok(None) };
            let (csv, next) = services.read(move |_, tx| csv_page(tx, log, &filter, after)).await?;
            Ok::<_, Error>(Some((csv, next.map(Some))))
        }
    });
    let name = format!("attachment; filename=\"procura-{log}.csv\"");
    Ok(HttpResponse::Ok()
        .content_type("text/csv; charset=utf-8")
        .insert_header((CONTENT_DISPOSITION, name))
        .streaming(pages))
}

fn csv_page(tx: &mut Tx, log: Log, filter: &Filter, after: Option<String>) -> Result<(Bytes, Option<String>), Error> {
    let (is_first, paging) = (after.is_none(), Paging::largest(after));
    let (columns, rows): (&[&str], Paged<Value>) = match log {
        Log::Events => (
            &["id", "at", "kind", "user_id", "app_id", "subject", "address", "detail"],
            audit::list(tx, filter, &paging)?.try_map(|event| Ok::<_, Error>(json!(EventView::from(event))))?,
        ),
        Log::Calls => (
            &[
                "id",
                "at",
                "app_id",
                "user_id",
                "credential_id",
                "method",
                "path",
                "status",
                "error",
                "duration_ms",
                "request_bytes",
                "response_bytes",
            ],
            calls::list(tx, filter, &paging)?.try_map(|call| Ok::<_, Error>(json!(CallView::from(call))))?,
        ),
    };
    let mut writer = csv::Writer::from_writer(Vec::new());
    if is_first {
        writer.write_record(columns).map_err(Fault::internal)?;
    }
    for row in &rows.items {
        writer.write_record(columns.iter().map(|column| cell(row.get(column)))).map_err(Fault::internal)?;
    }
    Ok((writer.into_inner().map_err(Fault::internal)?.into(), rows.next))
}

/// Text that a spreadsheet would run as a formula is marked as text.
fn cell(value: Option<&Value>) -> String {
    match value {
        Some(Value::String(text)) if text.trim_start().starts_with(['=', '+', '-', '@']) => format!("'{text}"),
        Some(Value::String(text)) => text.clone(),
        None | Some(Value::Null) => String::new(),
        Some(other) => other.to_string(),
    }
}
