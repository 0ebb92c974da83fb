//! The connect window: its start, the page that asks the user, the provider's return, and the ending.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use askama::Template;

use super::components as ui;
use super::page::{Arrival, Page};
use crate::accounts::logins::SignedIn;
use crate::broker::credentials::Status;
use crate::broker::flows::{
    self, Answer, Choice, Ending, Failure, GRANT_LIFETIMES, Launch, Offer, Outcome, Purpose, Recipient, Report, Step,
};
use crate::config::with_query;
use crate::crypto::Digest;
use crate::error::Error;
use crate::http::extract::Path;
use crate::http::problem::Result;
use crate::http::reply::{redirect, with_status};
use crate::ids::FlowId;
use crate::limits::{Limit, network};
use crate::params::Params;
use crate::providers::Source;
use crate::scopes::Scopes;

#[derive(Template)]
#[template(path = "connect.html")]
struct Ask<'a> {
    page: &'a Page,
    offer: &'a Offer,
}

#[derive(Template)]
#[template(path = "not_yours.html")]
struct NotYours<'a> {
    page: &'a Page,
    flow: &'a flows::Flow,
}

impl Ask<'_> {
    fn in_words(&self, scopes: &Scopes) -> String {
        scopes.iter().map(|scope| self.offer.provider.describe(scope)).collect::<Vec<_>>().join("; ")
    }

    fn status(&self, choice: &Choice) -> Option<Status> {
        choice.connection.as_ref().map(|own| own.status(self.page.services.cx.clock.now()))
    }

    /// Whether the proxy cannot tell this scope's calls from others, which the user must be told.
    fn is_unlimited(&self, scope: &str) -> bool {
        let provider = &self.offer.provider;
        provider.is_unrestricted(scope) || (!self.offer.is_grant() && !provider.scopes.contains_key(scope))
    }
}

pub async fn open_window(page: Page, Path(key): Path<String>) -> Result<HttpResponse> {
    let (services, cx) = (&page.services, &page.services.cx);
    cx.limiter
        .admit(Limit::Authorize, cx.config.limits.authorize, &["connect", &network(page.browser.address)])
        .await?;
    let Launch { app, report, plan } = services.broker.read_launch(&services.oauth, &key, &page.query).await?;
    let launcher = page.query.get("launcher").and_then(Digest::parse);
    match plan {
        Ok(plan) => {
            let flow = services.broker.open_window(app, report, plan, launcher).await?;
            Ok(page.go_to(&flows::path(&flow)))
        }
        Err(failure) => {
            if let Some(launcher) = launcher {
                services.broker.refuse_window(launcher, failure.clone()).await?;
            }
            tell(&page, &report, &Outcome::Failed(failure), "")
                .map(|response| with_status(response, StatusCode::BAD_REQUEST))
        }
    }
}

pub async fn show(who: SignedIn, page: Page, Path(id): Path<FlowId>) -> Result<HttpResponse> {
    let step = page.services.write(move |s, tx| s.broker.open(tx, &id, &who)).await?;
    present(page, step)
}

pub async fn decide(who: SignedIn, page: Page, Path(id): Path<FlowId>) -> Result<HttpResponse> {
    let (broker, form) = (&page.services.broker, &page.form);
    let answer = Answer {
        connection: form.owned("connection"),
        scopes: Scopes::typed("scope", form.all("scope"))?,
        lifetime: form.owned("lifetime"),
        values: form.group("values."),
        api_key: form.secret("api_key"),
        warned: form.owned("warned"),
    };
    let step = if page.decision() == Some(true) {
        broker.allow(id.clone(), who.clone(), answer).await
    } else {
        broker.deny(id.clone(), who.clone()).await
    };
    match step {
        Ok(step) => present(page, step),
        Err(error @ Error::Invalid { .. }) => show(who, page.again(error)?, Path(id)).await,
        Err(error) => Err(error.into()),
    }
}

pub async fn cancel(page: Page, Path(id): Path<FlowId>) -> Result<HttpResponse> {
    let who = page.who.clone();
    let step = page.services.write(move |_, tx| flows::cancel(tx, &id, who.as_ref())).await?;
    present(page, step)
}

pub async fn callback(Arrival(page): Arrival) -> Result<HttpResponse> {
    if page.is_post {
        // A cross-site POST brings no login cookie. The same reply as a GET does.
        return Ok(page.go_to(&with_query(&page.path, page.form.pairs())));
    }
    let step = page.services.broker.callback(page.path.clone(), page.query.clone(), page.who.clone()).await?;
    present(page, step)
}

pub fn present(page: Page, step: Step) -> Result<HttpResponse> {
    match step {
        Step::Leave(url) => Ok(redirect(url)),
        Step::Return(flow) => Ok(page.go_to(&flows::path(&flow))),
        Step::AskAgain(flow) => Ok(page.go_to(&with_query(&flows::path(&flow), [("again", "wider")]))),
        Step::NotYours(flow) => page
            .render(&NotYours { page: &page, flow: &flow })
            .map(|response| with_status(response, StatusCode::FORBIDDEN)),
        Step::End(ending) => end(&page, &ending),
        Step::Ask(offer) => {
            let suggested = offer.choices.first().map(Choice::name);
            let page = page
                .filled(|| Params::default().with_all("scope", offer.scopes.iter()).with_all("connection", suggested));
            page.render(&Ask { page: &page, offer: &offer })
        }
    }
}

fn end(page: &Page, Ending { purpose, connector, outcome }: &Ending) -> Result<HttpResponse> {
    match (purpose, outcome) {
        (Purpose::Grant { report, .. }, _) => tell(page, report, outcome, &connector.name),
        (Purpose::OwnConnector { .. }, _) => {
            tell(page, &Report { to: Recipient::Nobody, state: None }, outcome, &connector.name)
        }
        (Purpose::Connection { .. }, Outcome::Connected { .. }) => {
            Ok(page.go_to(&with_query("/connections", [("success", "true"), ("connector", &connector.key)])))
        }
        (Purpose::Connection { .. }, Outcome::Failed(failure)) => {
            Ok(page.go_to(&with_query("/connections", [("error", failure.code()), ("connector", &connector.key)])))
        }
    }
}

/// A launcher learns the outcome by polling, so its window has only the user to tell.
fn tell(page: &Page, report: &Report, outcome: &Outcome, service: &str) -> Result<HttpResponse> {
    let has_launcher = matches!(report.to, Recipient::Origin(_));
    let message = match (&report.to, outcome) {
        (Recipient::RedirectUri(uri), _) => {
            return Ok(redirect(with_query(uri, outcome.query(report.state.as_deref()).pairs())));
        }
        (_, Outcome::Connected { .. }) => page
            .message("good", format_args!("{service} is connected"), "You can close this window.")
            .closing(has_launcher),
        (_, Outcome::Failed(Failure::Cancelled)) => page
            .message("plain", "Cancelled", "Nothing was connected. You can close this window.")
            .closing(has_launcher),
        (_, Outcome::Failed(failure)) => {
            page.message("bad", "Not connected", format_args!("{failure} You can close this window."))
        }
    };
    message.show()
}
