//! Apps with access: what each may do with which account, what it has done, and taking that away.

use actix_web::HttpResponse;
use askama::Template;

use super::components as ui;
use super::page::Page;
use crate::accounts::logins::SignedIn;
use crate::broker::overview::AppAccess;
use crate::broker::{grants, removal};
use crate::db::paging::{Paged, Paging};
use crate::error::Error;
use crate::events::audit::Filter;
use crate::events::calls::{self, Call};
use crate::http::extract::{Path, Query};
use crate::http::problem::Result;
use crate::ids::AppId;
use crate::oauth::apps::{self, App};
use crate::oauth::{consents, scope};

#[derive(Template)]
#[template(path = "console/access.html")]
struct Access<'a> {
    page: &'a Page,
    list: Paged<AppAccess>,
}

#[derive(Template)]
#[template(path = "console/access_calls.html")]
struct Calls<'a> {
    page: &'a Page,
    app: App,
    list: Paged<(i64, Call)>,
}

pub async fn show(who: SignedIn, page: Page, Query(paging): Query<Paging>) -> Result<HttpResponse> {
    let list = page.services.read(move |s, tx| s.broker.app_access(tx, &who.user.id, &paging)).await?;
    page.render(&Access { page: &page, list })
}

pub async fn calls(
    who: SignedIn,
    page: Page,
    Path(id): Path<AppId>,
    Query(paging): Query<Paging>,
) -> Result<HttpResponse> {
    let found = page.services.read(move |_, tx| {
        let app = consents::scopes(tx, &who.user.id, &id)?.and(apps::find(tx, &id)?).ok_or(Error::NotFound("app"))?;
        Ok((
            app,
            calls::list(tx, &Filter { user_id: Some(who.user.id), app_id: Some(id), ..Filter::default() }, &paging)?,
        ))
    });
    let (app, list) = found.await?;
    page.render(&Calls { page: &page, app, list })
}

/// One grant if the form names a credential, else the whole app.
pub async fn revoke(who: SignedIn, page: Page, Path(app): Path<AppId>) -> Result<HttpResponse> {
    let credential = page.form.parsed("credential_id")?;
    let revoked = page.services.write(move |_, tx| match credential {
        Some(credential) => grants::revoke_own(tx, &who.actor, &who.user.id, &credential, &app),
        None => removal::remove_consent(tx, &who.actor, &who.user.id, &app),
    });
    revoked.await?;
    Ok(page.done("/access", "revoked"))
}
