//! Pages that only say something: an ending, an error, or a secret that is shown once.

use actix_web::HttpResponse;
use actix_web::http::Method;
use actix_web::http::header::REFERER;
use askama::Template;

use super::components as ui;
use super::page::{Page, local_path};
use crate::crypto::{ExposeSecret, Secret};
use crate::http::extract::{Request, header_text};
use crate::http::problem::{Problem, RECENT_SIGN_IN_REQUIRED, Result, UNAUTHENTICATED};

#[derive(Template)]
#[template(path = "message.html")]
pub struct Message<'a> {
    page: &'a Page,
    /// `good`, `bad` or `plain`.
    tone: &'static str,
    title: String,
    text: String,
    /// Its words, and its path.
    link: Option<(&'static str, String)>,
    closes_window: bool,
}

impl Page {
    pub fn message(&self, tone: &'static str, title: impl ToString, text: impl ToString) -> Message<'_> {
        Message { page: self, tone, title: title.to_string(), text: text.to_string(), link: None, closes_window: false }
    }
}

impl Message<'_> {
    pub fn link(self, words: &'static str, path: impl ToString) -> Self {
        Self { link: Some((words, path.to_string())), ..self }
    }

    pub fn closing(self, closes_window: bool) -> Self {
        Self { closes_window, ..self }
    }

    pub fn show(self) -> Result<HttpResponse> {
        self.page.render(&self)
    }
}

/// Secrets that will not be shown again.
#[derive(Template)]
#[template(path = "reveal.html")]
pub struct Reveal<'a> {
    pub page: &'a Page,
    pub title: &'a str,
    pub text: &'a str,
    pub values: Vec<(&'static str, Secret)>,
    /// The path to go on to.
    pub then: String,
}

/// The page for a request that failed. Where signing in would mend it, that is the answer instead.
pub fn problem(request: &Request, problem: &Problem) -> HttpResponse {
    let page = Page::blank(request);
    if [UNAUTHENTICATED, RECENT_SIGN_IN_REQUIRED].contains(&problem.code) {
        let here = crate::config::with_query(&page.path, request.query().unwrap_or_default().pairs());
        let came_from =
            header_text(&request.http, REFERER).and_then(|url| url.strip_prefix(request.services.cx.url.as_str()));
        let next = if request.http.method() == Method::GET { Some(here.as_str()) } else { came_from };
        let reason: &[_] = if problem.code == UNAUTHENTICATED { &[] } else { &[("again", "1")] };
        return page.sign_in_first(next.and_then(local_path).unwrap_or("/"), reason);
    }
    let title = match problem.status {
        403 => "That is not allowed",
        404 => "Not found",
        429 => "Too many requests",
        500.. => "Something went wrong",
        _ => "That did not work",
    };
    let message = page.message("bad", title, &problem.detail);
    // In the middle of an app's flow, our own start page is no way back.
    let is_apps_flow =
        ["/oauth/", "/integrations/", "/connect/", "/consent"].iter().any(|start| page.path.starts_with(start));
    let Ok(shown) = if is_apps_flow { message } else { message.link("Go to the start page", "/") }.show() else {
        return problem.as_document();
    };
    let mut head = problem.head();
    for header in shown.headers() {
        head.insert_header(header);
    }
    head.body(shown.into_body())
}
