//! The page at which a user confirms a device's code.

use actix_web::HttpResponse;
use askama::Template;

use super::authorize::{Asker, Consent};
use super::page::Page;
use crate::accounts::logins::SignedIn;
use crate::config::with_query;
use crate::http::problem::Result;

#[derive(Template)]
#[template(path = "device.html")]
struct Enter<'a> {
    page: &'a Page,
}

/// A code in the link only fills the form in. It is checked, and counted as a guess, when the user sends it.
pub async fn enter(who: SignedIn, page: Page) -> Result<HttpResponse> {
    if !page.is_post {
        let code = page.query.clone();
        let page = page.filled(|| code);
        return page.render(&Enter { page: &page });
    }
    match (page.services.oauth.answer_device(who, page.form.text("user_code"), page.decision()).await, page.decision())
    {
        (Ok(waiting), None) => {
            let here = with_query("/oauth/device", [("user_code", waiting.user_code.as_str())]);
            page.render(&Consent {
                page: &page,
                app: &waiting.app,
                scopes: &waiting.scopes,
                here,
                asker: Asker::Device(&waiting.user_code),
            })
        }
        (Ok(waiting), Some(true)) => page
            .message(
                "good",
                "Device connected",
                format_args!("{} is signed in. You can close this page.", waiting.app.name),
            )
            .show(),
        (Ok(waiting), Some(false)) => {
            page.message("plain", "Request refused", format_args!("{} was not signed in.", waiting.app.name)).show()
        }
        (Err(error), _) => {
            let page = page.again(error)?;
            page.render(&Enter { page: &page })
        }
    }
}
