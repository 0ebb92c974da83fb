//! The authorization endpoint and its consent page.

use actix_web::HttpResponse;
use askama::Template;

use super::components as ui;
use super::page::{Arrival, Page};
use crate::config::with_query;
use crate::crypto::{ExposeSecret, Secret};
use crate::http::problem::Result;
use crate::http::reply::redirect;
use crate::limits::{Limit, network};
use crate::oauth::apps::App;
use crate::oauth::authorize::{Response, Step};
use crate::oauth::scope;
use crate::scopes::Scopes;

/// What an app asks for at sign-in, from a browser or from a device.
#[derive(Template)]
#[template(path = "consent.html")]
pub struct Consent<'a> {
    pub page: &'a Page,
    pub app: &'a App,
    pub scopes: &'a Scopes,
    /// The path that shows this page, and that takes its form.
    pub here: String,
    pub asker: Asker<'a>,
}

pub enum Asker<'a> {
    /// Where the browser will go afterwards.
    Site(String),
    /// The code that it shows.
    Device(&'a str),
}

#[derive(Template)]
#[template(path = "form_post.html")]
struct FormPost<'a> {
    page: &'a Page,
    response: Response,
}

pub async fn start(Arrival(page): Arrival) -> Result<HttpResponse> {
    let cx = &page.services.cx;
    cx.limiter.admit(Limit::Authorize, cx.config.limits.authorize, &[&network(page.browser.address)]).await?;
    let step = page.services.oauth.authorize(page.params(), page.who.clone(), page.is_post).await?;
    present(&page, step)
}

pub async fn resume(page: Page) -> Result<HttpResponse> {
    let ticket = page.query.secret("request").unwrap_or_default();
    let step = page.services.oauth.resume(ticket, page.who.clone(), page.decision()).await?;
    present(&page, step)
}

fn present(page: &Page, step: Step) -> Result<HttpResponse> {
    let waiting_at = |ticket: &Secret| with_query("/consent", [("request", ticket.expose_secret())]);
    match step {
        Step::Respond(response) if response.to.by_post => page.render(&FormPost { page, response }),
        Step::Respond(response) => Ok(redirect(with_query(&response.to.redirect_uri, response.params.pairs()))),
        Step::Resume { ticket } => Ok(page.go_to(&waiting_at(&ticket))),
        Step::SignIn { ticket, login_hint } => {
            Ok(page
                .sign_in_first(&waiting_at(&ticket), login_hint.as_deref().map(|hint| ("login_hint", hint)).as_slice()))
        }
        Step::Consent { ticket, app, request } => {
            let asker = Asker::Site(site_of(&request.reply.redirect_uri));
            page.render(&Consent { page, app: &app, scopes: &request.scopes, here: waiting_at(&ticket), asker })
        }
    }
}

/// The part of a URI that tells a user where it leads.
pub fn site_of(uri: &str) -> String {
    match url::Url::parse(uri) {
        Ok(url) if matches!(url.scheme(), "http" | "https") => url.authority().to_owned(),
        Ok(url) => format!("{}:", url.scheme()),
        Err(_) => String::new(),
    }
}
