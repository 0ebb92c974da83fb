//! Signing out, at the user's wish or an app's.

use actix_web::HttpResponse;
use askama::Template;

use super::page::{Arrival, Page};
use crate::config::with_query;
use crate::http::cookies::Jar;
use crate::http::problem::Result;
use crate::http::reply::redirect;
use crate::oauth::logout::LogoutRequest;

#[derive(Template)]
#[template(path = "logout.html")]
struct Confirm<'a> {
    page: &'a Page,
    action: String,
}

pub async fn start(Arrival(page): Arrival) -> Result<HttpResponse> {
    let request = page.services.oauth.read_logout(page.params()).await?;
    if page.is_post && page.who.is_none() {
        // The browser may have held its cookie back from a cross-site POST.
        return Ok(page.go_to(&with_query("/oauth/logout", page.form.pairs())));
    }
    match &page.who {
        Some(who) if request.login.as_ref() == Some(&who.login.id) => finish(&page, request).await,
        Some(_) if page.is_post => Ok(page.go_to(&with_query("/oauth/logout", page.form.pairs()))),
        Some(_) => page.render(&Confirm { page: &page, action: with_query("/sign-out", page.query.pairs()) }),
        None => finish(&page, request).await,
    }
}

pub async fn confirm(page: Page) -> Result<HttpResponse> {
    finish(&page, page.services.oauth.read_logout(&page.query).await?).await
}

async fn finish(page: &Page, request: LogoutRequest) -> Result<HttpResponse> {
    if let Some(who) = page.who.clone() {
        page.services.write(move |s, tx| s.accounts.sign_out(tx, &who, &who.login.id)).await?;
    }
    let mut response = match request.return_to {
        Some(uri) => redirect(uri),
        None => page
            .message("good", "You are signed out", "You can close this page.")
            .link("Sign in again", "/sign-in")
            .show()?,
    };
    Jar::Login.clear(&page.services.cx, &mut response);
    Ok(response)
}
