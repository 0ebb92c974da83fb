//! The developer portal: an app's overview, its own connectors and its webhooks.

pub mod settings;

use actix_web::HttpResponse;
use askama::Template;

use super::chart::Chart;
use super::components as ui;
use super::message::Reveal;
use super::page::Page;
use crate::accounts::logins::SignedIn;
use crate::broker::own_connectors::{self, Integration, Stored};
use crate::broker::{connectors, removal};
use crate::db::paging::{Paged, Paging};
use crate::error::Error;
use crate::events::deliveries::{self, Delivery};
use crate::events::usage;
use crate::http::extract::{Path, Query};
use crate::http::problem::Result;
use crate::http::reply::redirect;
use crate::ids::AppId;
use crate::oauth::apps::secrets::{self, AppSecret};
use crate::oauth::apps::{self, App, GrantType};

#[derive(Template)]
#[template(path = "apps/list.html")]
struct List<'a> {
    page: &'a Page,
    list: Paged<App>,
    may_register: bool,
}

#[derive(Template)]
#[template(path = "apps/overview.html")]
struct Overview<'a> {
    page: &'a Page,
    app: App,
    secrets: Vec<AppSecret>,
    chart: Chart,
    /// A connector's key, for the snippets.
    connector: String,
}

#[derive(Template)]
#[template(path = "apps/connectors.html")]
struct Connectors<'a> {
    page: &'a Page,
    app: App,
    integrations: Vec<Integration>,
}

#[derive(Template)]
#[template(path = "apps/webhooks.html")]
struct Webhooks<'a> {
    page: &'a Page,
    app: App,
    list: Paged<Delivery>,
}

impl Overview<'_> {
    fn issuer(&self) -> &str {
        self.page.services.cx.url.as_str()
    }

    fn redirect_uri(&self) -> &str {
        self.app.settings.redirect_uris.first().map_or("https://app.example.com/callback", String::as_str)
    }

    fn launcher_url(&self) -> String {
        let origins = self.app.origins();
        let origin = origins.iter().find(|origin| !origin.contains('*')).unwrap_or("https://app.example.com");
        let query =
            [("provider", self.connector.as_str()), ("client_id", self.app.id.as_ref()), ("callback_origin", origin)];
        self.page.services.cx.url.link("/integrations/oauth-connect", &query)
    }
}

pub async fn list(who: SignedIn, page: Page, Query(paging): Query<Paging>) -> Result<HttpResponse> {
    let found = page.services.read(move |s, tx| {
        Ok((apps::list(tx, &who.actor, &paging)?, apps::may_register(tx, &who.actor, &s.cx.config.apps)?))
    });
    let (list, may_register) = found.await?;
    page.render(&List { page: &page, list, may_register })
}

pub async fn overview(who: SignedIn, page: Page, Path(id): Path<AppId>) -> Result<HttpResponse> {
    let found = page.services.read(move |_, tx| {
        let app = apps::owned(tx, &who.actor, &id)?;
        let connector = connectors::access::open_to(tx, &who.user.id)?
            .into_iter()
            .next()
            .map_or_else(|| "CONNECTOR".to_owned(), |connector| connector.key);
        Ok((app, secrets::of_app(tx, &id)?, usage::by_day(tx, Some(&id), usage::Span::default())?, connector))
    });
    let (app, secrets, days, connector) = found.await?;
    page.render(&Overview { page: &page, app, secrets, chart: Chart::new(days), connector })
}

pub async fn connectors(who: SignedIn, page: Page, Path(id): Path<AppId>) -> Result<HttpResponse> {
    let found = page
        .services
        .read(move |s, tx| Ok((apps::owned(tx, &who.actor, &id)?, s.broker.integrations(tx, &who.actor, &id)?)));
    let (app, integrations) = found.await?;
    page.render(&Connectors { page: &page, app, integrations })
}

pub async fn webhooks(
    who: SignedIn,
    page: Page,
    Path(id): Path<AppId>,
    Query(paging): Query<Paging>,
) -> Result<HttpResponse> {
    let (app, list) = page
        .services
        .read(move |_, tx| Ok((apps::owned(tx, &who.actor, &id)?, deliveries::list(tx, &id, &paging)?)))
        .await?;
    page.render(&Webhooks { page: &page, app, list })
}

/// The buttons on an app's pages.
pub async fn act(who: SignedIn, page: Page, Path(id): Path<AppId>) -> Result<HttpResponse> {
    let (services, actor, app, target) =
        (&page.services, who.actor.clone(), id.clone(), page.form.text("target").to_owned());
    let tab = |name: &str| format!("/apps/{id}{name}");
    let reveal = |name, secret, then| {
        page.render(&Reveal {
            page: &page,
            title: "Your new secret",
            text: settings::SHOWN_ONCE,
            values: vec![(name, secret)],
            then,
        })
    };
    let unknown = |_| Error::NotFound("item");
    let outcome = match page.form.text("action") {
        "add-secret" => services
            .write(move |_, tx| secrets::add(tx, &actor, &app))
            .await
            .map(|(_, secret)| reveal("Client secret", secret, tab(""))),
        "remove-secret" => services
            .write(move |_, tx| secrets::remove(tx, &actor, &app, &target.parse().map_err(unknown)?))
            .await
            .map(|()| Ok(page.done(&tab(""), "deleted"))),
        "webhook-secret" => services
            .write(move |_, tx| secrets::replace_for_webhooks(tx, &actor, &app))
            .await
            .map(|secret| reveal("Webhook secret", secret, tab("/webhooks"))),
        "resend" => {
            let resent = services.write(move |_, tx| {
                apps::owned(tx, &actor, &app)
                    .and_then(|_| deliveries::resend(tx, &actor, &app, &target.parse().map_err(unknown)?))
            });
            resent.await.map(|()| Ok(page.done(&tab("/webhooks"), "resent")))
        }
        "reconnect" => {
            let synced = services
                .write(move |s, tx| {
                    s.broker.sync(tx, &actor, &app, &target, &crate::scopes::Scopes::default(), Stored::Merge)
                })
                .await;
            synced.and_then(|synced| match synced.error_message {
                Some(message) => Err(Error::conflict(message)),
                None => Ok(Ok(synced.redirect_url.map_or_else(|| page.go_to(&tab("/connectors")), redirect))),
            })
        }
        "remove-connector" => {
            let removed = services
                .broker
                .remove_credential(actor, move |tx, actor| own_connectors::get(tx, actor, &app, &target));
            removed.await.map(|()| Ok(page.done(&tab("/connectors"), "deleted")))
        }
        "delete" => services
            .write(move |_, tx| removal::remove_app(tx, &actor, &app))
            .await
            .map(|()| Ok(page.done("/apps", "deleted"))),
        _ => Err(Error::NotFound("action")),
    };
    match outcome {
        Ok(response) => response,
        Err(error) => overview(who, page.again(error)?, Path(id)).await,
    }
}
