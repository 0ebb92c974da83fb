//! The pages: rendered on the server, with a little plain JavaScript.

pub mod access;
pub mod account;
pub mod admin;
pub mod apps;
pub mod authorize;
mod chart;
mod components;
pub mod connect;
pub mod connections;
pub mod device;
pub mod launcher;
pub mod links;
pub mod logout;
mod message;
mod names;
mod page;
pub mod reference;
pub mod sign_in;

use actix_web::HttpResponse;

pub use self::message::problem;
use self::page::Page;
use super::problem::Result;
use crate::accounts::logins::SignedIn;

pub async fn home(who: SignedIn, page: Page) -> Result<HttpResponse> {
    Ok(page.go_to(if who.user.is_admin { "/admin" } else { "/connections" }))
}
