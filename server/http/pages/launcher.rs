//! The launcher: a cookieless page with one button, and the only page that can be framed.

use actix_web::HttpResponse;
use askama::Template;
use serde_json::json;

use super::components as ui;
use super::page::Page;
use crate::broker::connectors::Connector;
use crate::broker::flows::{Failure, Launch, Outcome, Poll, Recipient};
use crate::config::with_query;
use crate::crypto::{Digest, ExposeSecret, Secret};
use crate::error::Error;
use crate::http::extract::{Extract, Request};
use crate::http::problem::Result;
use crate::http::reply::redirect;
use crate::oauth::apps::App;
use crate::params::Params;

/// A visit that reads no cookie and sets none, since a cross-site frame has none.
pub struct Cookieless(Page);

impl Extract for Cookieless {
    async fn extract(request: &mut Request) -> Result<Self> {
        let mut page = Page::blank(request);
        (page.query, page.form) = (request.query()?, Params::from_form(&request.body().await?)?);
        Ok(Self(page))
    }
}

#[derive(Template)]
#[template(path = "launcher.html")]
struct Launcher<'a> {
    page: &'a Page,
    app: &'a App,
    connector: Result<&'a Connector, &'a Failure>,
    /// What the window is opened with.
    window: Params,
    /// None when the result goes by redirect, and so no script is needed.
    messenger: Option<Messenger<'a>>,
}

struct Messenger<'a> {
    origin: &'a str,
    /// Only this page ever holds it. The window is given its hash.
    secret: Secret,
    /// What to post if the request was wrong from the start.
    failure: Option<String>,
}

/// Everything is checked before the button is shown, so that no click can lead nowhere.
pub async fn show(Cookieless(page): Cookieless) -> Result<HttpResponse> {
    let (services, query) = (&page.services, &page.query);
    let Launch { app, report, plan } =
        services.broker.read_launch(&services.oauth, query.text("provider"), query).await?;
    let failure = plan.as_ref().err().map(|failure| Outcome::Failed(failure.clone()));
    let (kind, state) = (&services.cx.config.connect.message_type, report.state.as_deref());
    let messenger = match (&report.to, failure) {
        (Recipient::Nobody, _) => {
            return Err(Error::invalid("callback_origin", "The callback_origin is missing.").into());
        }
        (Recipient::RedirectUri(uri), Some(failure)) => {
            return Ok(redirect(with_query(uri, failure.query(state).pairs())));
        }
        (Recipient::RedirectUri(_), None) => None,
        (Recipient::Origin(origin), failure) => Some(Messenger {
            origin,
            secret: services.cx.random.secret("pca_lp_"),
            failure: failure.map(|failure| failure.message(kind, state).to_string()),
        }),
    };
    let passed_on = ["client_id", "callback_origin", "redirect_uri", "scopes", "state", "id_token_hint", "label"];
    let window = passed_on.iter().fold(Params::default(), |window, name| window.with(name, query.text(name)));
    let window = window
        .with_all("launcher", messenger.as_ref().map(|messenger| Digest::of(&messenger.secret).as_str().to_owned()));
    // `frame-ancestors` checks every ancestor, so all of the app's origins are listed.
    let ancestors = Some(app.origins().iter().collect::<Vec<_>>().join(" ")).filter(|origins| !origins.is_empty());
    page.render_in_frames(
        &Launcher { page: &page, app: &app, connector: plan.as_ref().map(|plan| &plan.connector), window, messenger },
        ancestors,
    )
}

pub async fn poll(Cookieless(page): Cookieless) -> Result<HttpResponse> {
    let (broker, secret) = (&page.services.broker, page.form.secret("secret").unwrap_or_default());
    let poll = match page.form.get("event") {
        Some("closed") => broker.window_closed(secret).await,
        Some("cancel") => broker.cancel_launch(secret).await,
        _ => broker.poll(secret).await,
    };
    Ok(HttpResponse::Ok().json(match poll? {
        Poll::NotStarted => json!({ "stage": "not_started" }),
        Poll::Here => json!({ "stage": "here" }),
        Poll::Away => json!({ "stage": "away" }),
        Poll::Ended(outcome) => json!({
            "stage": "ended",
            "message": outcome.message(&page.services.cx.config.connect.message_type, page.form.get("state")),
        }),
    }))
}
