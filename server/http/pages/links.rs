//! The pages that one-time links open, and the forms that ask for one by mail.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use askama::Template;

use super::page::Page;
use super::sign_in;
use crate::accounts::links::{self, Answer, Link};
use crate::accounts::passwords::ADVICE as PASSWORD_ADVICE;
use crate::config::with_query;
use crate::error::Error;
use crate::http::problem::{Problem, Result};
use crate::http::reply::with_status;

#[derive(Template)]
#[template(path = "link.html")]
struct Follow<'a> {
    page: &'a Page,
    link: Link,
    email: Option<String>,
}

#[derive(Template)]
#[template(path = "ask_for_link.html")]
struct Ask<'a> {
    page: &'a Page,
    is_sign_up: bool,
}

pub async fn follow(mut page: Page) -> Result<HttpResponse> {
    let token = page.params().secret("token").unwrap_or_default();
    if page.is_post {
        let answer = Answer {
            email: page.form.text("email").to_owned(),
            name: page.form.owned("name"),
            password: page.form.secret("password").unwrap_or_default(),
        };
        match page.services.accounts.follow_link(page.browser.clone(), token.clone(), answer).await {
            Ok(Some(progress)) => {
                // With no password to come back with, the next thing to do is to join an identity.
                let next = if page.services.cx.config.accounts.passwords { page.next() } else { Some("/account") };
                return Ok(sign_in::proceed(&page, next, &progress));
            }
            Ok(None) => {
                return page
                    .message("good", "Address confirmed", "Thank you. Your email address is verified.")
                    .link("Continue", "/")
                    .show();
            }
            Err(error) => page = page.again(error)?,
        }
    }
    match page.services.read(move |_, tx| links::open(tx, &token)).await {
        Ok((link, email)) => page.render(&Follow { page: &page, link, email }),
        Err(Error::Forbidden(why)) => {
            let message = page.message("plain", "This link no longer works", why).link("Go to sign-in", "/sign-in");
            message.show().map(|response| with_status(response, StatusCode::FORBIDDEN))
        }
        Err(error) => Err(error.into()),
    }
}

pub async fn forgot(page: Page) -> Result<HttpResponse> {
    ask(page, false).await
}

pub async fn sign_up(page: Page) -> Result<HttpResponse> {
    if page.services.cx.config.accounts.sign_up { ask(page, true).await } else { Err(Problem::not_found()) }
}

async fn ask(mut page: Page, is_sign_up: bool) -> Result<HttpResponse> {
    if page.is_post {
        sign_in::admit(&page).await?;
        match page.services.accounts.mail_way_in(page.form.text("email"), is_sign_up, page.next().map(str::to_owned)) {
            Ok(()) => {
                let text = if is_sign_up {
                    "We are sending a link to that address. Open it to go on."
                } else {
                    "If that address has an account, a link to reset its password is on its way."
                };
                let back = with_query("/sign-in", page.next().map(|next| ("next", next)));
                return page.message("good", "Check your email", text).link("Back to sign-in", back).show();
            }
            Err(error) => page = page.again(error)?,
        }
    }
    page.render(&Ask { page: &page, is_sign_up })
}
