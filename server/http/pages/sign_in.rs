//! The sign-in pages. Each carries `next` along, so that the flow that sent the user here goes on afterwards.

use actix_web::{HttpRequest, HttpResponse};
use askama::Template;

use super::account::{Authenticator, RecoveryCodes, enrolment};
use super::page::Page;
use crate::accounts::sign_in::{self, Progress, SecondStep};
use crate::broker::flows;
use crate::config::with_query;
use crate::crypto::Secret;
use crate::error::Error;
use crate::http::cookies::Jar;
use crate::http::problem::Result;
use crate::http::reply::redirect;
use crate::ids::FlowId;
use crate::limits::{Limit, network};
use crate::params::Params;

#[derive(Template)]
#[template(path = "sign_in.html")]
struct SignIn<'a> {
    page: &'a Page,
    config: &'a crate::config::Config,
    flow: Option<FlowId>,
}

#[derive(Template)]
#[template(path = "second_factor.html")]
struct SecondFactor<'a> {
    page: &'a Page,
    has_totp: bool,
    has_passkey: bool,
}

pub async fn show(page: Page) -> Result<HttpResponse> {
    let email = page.query.get("login_hint").or(page
        .who
        .as_ref()
        .filter(|_| page.query.has("again"))
        .map(|who| who.user.email.as_str()));
    let values = Params::default().with_all("email", email);
    form(&page.filled(|| values))
}

fn form(page: &Page) -> Result<HttpResponse> {
    page.render(&SignIn { page, config: &page.services.cx.config, flow: flow_of(page) })
}

/// The connect flow that is waiting for this sign-in, if it is one.
fn flow_of(page: &Page) -> Option<FlowId> {
    page.next()?.strip_prefix("/connect/")?.parse().ok()
}

pub async fn with_password(page: Page) -> Result<HttpResponse> {
    let (email, password) = (page.form.text("email").to_owned(), page.form.secret("password").unwrap_or_default());
    match page.services.accounts.sign_in_with_password(page.browser.clone(), email, password).await {
        Ok(progress) => Ok(proceed(&page, page.next(), &progress)),
        Err(error) => form(&page.again(error)?),
    }
}

/// Sets the cookie for how far a sign-in has come, and goes to what follows.
pub fn proceed(page: &Page, next: Option<&str>, progress: &Progress) -> HttpResponse {
    let path = match progress {
        Progress::SignedIn(_) => next.unwrap_or("/").to_owned(),
        Progress::Halfway(_) => with_query("/sign-in/second-factor", next.map(|next| ("next", next))),
    };
    with_cookie(page, page.go_to(&path), progress)
}

fn with_cookie(page: &Page, mut response: HttpResponse, progress: &Progress) -> HttpResponse {
    match progress {
        Progress::SignedIn(secret) => Jar::Login.set(&page.services.cx, &mut response, secret),
        Progress::Halfway(secret) => Jar::Halfway.set(&page.services.cx, &mut response, secret),
    }
    response
}

fn halfway(page: &Page, request: &HttpRequest) -> Secret {
    Jar::Halfway.read(&page.services.cx, request).unwrap_or_default()
}

pub async fn second_factor(page: Page, request: HttpRequest) -> Result<HttpResponse> {
    let ticket = halfway(&page, &request);
    match page.services.read(move |_, tx| sign_in::second_step(tx, &ticket)).await {
        Ok(SecondStep::Give { has_totp, has_passkey }) => {
            page.render(&SecondFactor { page: &page, has_totp, has_passkey })
        }
        Ok(SecondStep::SetUp(user)) => Authenticator::show(&page, *user, "/sign-in/enrol").await,
        Err(error) => form(&page.again(error)?),
    }
}

pub async fn with_code(page: Page, request: HttpRequest) -> Result<HttpResponse> {
    let code = page.form.secret("code").unwrap_or_default();
    match page.services.accounts.sign_in_with_code(page.browser.clone(), halfway(&page, &request), code).await {
        Ok(progress) => Ok(proceed(&page, page.next(), &progress)),
        Err(error) => second_factor(page.again(error)?, request).await,
    }
}

pub async fn enrol(page: Page, request: HttpRequest) -> Result<HttpResponse> {
    let (browser, ticket, answer) = (page.browser.clone(), halfway(&page, &request), enrolment(&page));
    match page.services.write(move |s, tx| s.accounts.sign_in_by_enrolling(tx, &browser, &ticket, &answer)).await {
        Ok((progress, codes)) => Ok(with_cookie(
            &page,
            page.render(&RecoveryCodes { page: &page, codes, then: page.next().unwrap_or("/") })?,
            &progress,
        )),
        Err(error) => second_factor(page.again(error)?, request).await,
    }
}

/// Counts a request from a stranger that makes the server store something or send mail.
pub async fn admit(page: &Page) -> Result<(), Error> {
    let cx = &page.services.cx;
    cx.limiter.admit(Limit::SignIn, cx.config.limits.sign_in, &[&network(page.browser.address)]).await?;
    Ok(())
}

pub async fn challenge(page: Page) -> Result<HttpResponse> {
    admit(&page).await?;
    let browser = page.browser.clone();
    Ok(HttpResponse::Ok().json(page.services.write(move |s, tx| s.accounts.challenge_passkey(tx, &browser)).await?))
}

pub async fn with_passkey(page: Page, request: HttpRequest) -> Result<HttpResponse> {
    let halfway = halfway(&page, &request);
    let (browser, ticket, answer) =
        (page.browser.clone(), page.form.secret("ticket").unwrap_or_default(), page.form.text("answer").to_owned());
    match page
        .services
        .write(move |s, tx| s.accounts.sign_in_with_passkey(tx, &browser, &ticket, &answer, &halfway))
        .await
    {
        Ok(progress) => Ok(proceed(&page, page.next(), &progress)),
        Err(error) => form(&page.again(error)?),
    }
}

pub async fn start_sso(page: Page) -> Result<HttpResponse> {
    admit(&page).await?;
    let url = match page.services.accounts.start_sso(&page.browser, page.next().map(str::to_owned), None).await {
        Ok(url) => url,
        Err(error) => return form(&page.again(error)?),
    };
    if let Some(flow) = flow_of(&page) {
        page.services.write(move |_, tx| Ok(flows::mark_left(tx, &flow)?)).await?;
    }
    Ok(redirect(url))
}

pub async fn finish_sso(mut page: Page) -> Result<HttpResponse> {
    let back = page.services.accounts.finish_sso(page.browser.clone(), &page.query).await?;
    page.query = Params::default().with_all("next", back.next);
    match back.outcome {
        Ok(Some(progress)) => Ok(proceed(&page, page.next(), &progress)),
        Ok(None) => Ok(page.done("/account", "joined")),
        Err(error) => form(&page.again(error)?),
    }
}
