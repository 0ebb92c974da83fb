//! One visit to a page: who is there, what they sent, and how the answer is rendered.

use std::cell::Cell;
use std::sync::Arc;

use actix_web::HttpResponse;
use actix_web::http::Method;
use actix_web::http::header::{CONTENT_SECURITY_POLICY, REFERRER_POLICY, X_FRAME_OPTIONS};
use askama::Template;

use crate::accounts::logins::{Browser, SignedIn};
use crate::config::{Brand, with_query};
use crate::error::{Error, Fault};
use crate::http::State;
use crate::http::extract::{Extract, Request};
use crate::http::problem::{Problem, Result, UNAUTHENTICATED};
use crate::http::reply::redirect;
use crate::oauth::apps;
use crate::params::Params;

/// There is no `form-action`: browsers apply it to the redirects that follow a form, and ours lead to apps.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; \
    img-src 'self' https:; base-uri 'none'";

pub struct Page {
    pub services: State,
    pub browser: Browser,
    pub who: Option<SignedIn>,
    pub query: Params,
    /// What was posted or, once [filled](Self::filled), what the form starts with.
    pub form: Params,
    pub is_post: bool,
    /// After the issuer's own path.
    pub path: String,
    pub(super) form_token: String,
    pub(super) has_apps: bool,
    pub(super) problem: Option<Problem>,
    pub(super) is_problem_at_field: Cell<bool>,
}

/// A visit that another site may have posted, so it carries no form token and perhaps no cookies.
pub struct Arrival(pub Page);

pub struct Admin(pub SignedIn);

impl Extract for Arrival {
    async fn extract(request: &mut Request) -> Result<Self> {
        let is_post = request.http.method() == Method::POST;
        let form = if is_post { Params::from_form(&request.body().await?)? } else { Params::default() };
        let (query, who) = (request.query()?, request.who().await?);
        // A cross-site POST hides the browser's cookie, and must not be answered with a new one in its place.
        if is_post {
            return Ok(Self(Page { who, query, form, is_post, ..Page::blank(request) }));
        }
        Ok(Self(Page {
            query,
            who,
            browser: request.browser(),
            form_token: request.form_token(),
            ..Page::blank(request)
        }))
    }
}

impl Extract for Page {
    async fn extract(request: &mut Request) -> Result<Self> {
        let Arrival(mut page) = Arrival::extract(request).await?;
        if page.is_post {
            request.require_form_token(page.form.get("csrf_token"))?;
            (page.browser, page.form_token) = (request.browser(), request.form_token());
        }
        if let Some(SignedIn { actor, user, .. }) = page.who.clone() {
            let has_apps = page.services.read(move |s, tx| {
                Ok(apps::may_register(tx, &actor, &s.cx.config.apps)? || apps::owns_any(tx, &user.id)?)
            });
            page.has_apps = has_apps.await?;
        }
        Ok(page)
    }
}

impl Extract for SignedIn {
    async fn extract(request: &mut Request) -> Result<Self> {
        request.who().await?.ok_or_else(|| Problem::new(401, UNAUTHENTICATED, "Sign in first."))
    }
}

impl Extract for Admin {
    async fn extract(request: &mut Request) -> Result<Self> {
        let who = SignedIn::extract(request).await?;
        who.actor.require_admin()?;
        Ok(Self(who))
    }
}

impl Page {
    /// A page that reads no cookie and sets none.
    pub fn blank(request: &Request) -> Self {
        let path = request.http.path().strip_prefix(request.services.cx.url.path()).unwrap_or_default().to_owned();
        Self {
            services: Arc::clone(&request.services),
            browser: Browser {
                address: request.address(),
                user_agent: String::new(),
                id: crate::crypto::Digest::of_text(""),
                login: None,
            },
            who: None,
            query: Params::default(),
            form: Params::default(),
            is_post: false,
            path,
            form_token: String::new(),
            has_apps: false,
            problem: None,
            is_problem_at_field: Cell::new(false),
        }
    }

    /// The form if there is one, else the query.
    pub fn params(&self) -> &Params {
        if self.is_post { &self.form } else { &self.query }
    }

    /// Gives a form its first values. What was posted is kept instead.
    pub fn filled(self, values: impl FnOnce() -> Params) -> Self {
        if self.is_post { self } else { Self { form: values(), ..self } }
    }

    /// Shows the page again with an error on it. One that the user cannot mend there gets a page of its own.
    pub fn again(self, error: Error) -> Result<Self> {
        match error {
            Error::Fault(_) | Error::NotFound(_) | Error::NeedsRecentSignIn => Err(error.into()),
            error => Ok(Self { problem: Some(error.into()), ..self }),
        }
    }

    /// The answer on a consent form, if one was posted.
    pub fn decision(&self) -> Option<bool> {
        self.form.get("decision").map(|decision| decision == "allow")
    }

    /// Where to go after signing in. It is always a path of ours.
    pub fn next(&self) -> Option<&str> {
        local_path(self.params().get("next")?)
    }

    pub fn base(&self) -> &str {
        self.services.cx.url.path()
    }

    pub fn brand(&self) -> &Brand {
        &self.services.cx.config.brand
    }

    pub fn go_to(&self, path: &str) -> HttpResponse {
        redirect(self.services.cx.url.join(path))
    }

    /// Goes to a page that then shows one of the fixed notices.
    pub fn done(&self, path: &str, notice: &str) -> HttpResponse {
        self.go_to(&with_query(path, [("notice", notice)]))
    }

    pub fn sign_in_first(&self, next: &str, more: &[(&str, &str)]) -> HttpResponse {
        self.go_to(&with_query("/sign-in", [("next", next)].iter().chain(more).copied()))
    }

    pub fn render(&self, template: &impl Template) -> Result<HttpResponse> {
        self.render_in_frames(template, None)
    }

    /// No page sends an opener policy: that would cut the connect window off from its launcher.
    pub fn render_in_frames(&self, template: &impl Template, ancestors: Option<String>) -> Result<HttpResponse> {
        if self.problem.is_some() {
            // A first pass finds out whether a field shows the problem. If none does, the top of the page must.
            template.render().map_err(Fault::internal)?;
        }
        let mut head = self.problem.as_ref().map_or_else(HttpResponse::Ok, Problem::head);
        if ancestors.is_none() {
            head.insert_header((X_FRAME_OPTIONS, "DENY"));
        }
        Ok(head
            .insert_header((
                CONTENT_SECURITY_POLICY,
                format!("{POLICY}; frame-ancestors {}", ancestors.as_deref().unwrap_or("'none'")),
            ))
            .insert_header((REFERRER_POLICY, "same-origin"))
            .content_type("text/html; charset=utf-8")
            .body(template.render().map_err(Fault::internal)?))
    }
}

pub fn local_path(path: &str) -> Option<&str> {
    let is_plain = path.len() <= 2000 && path.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\');
    Some(path).filter(|path| is_plain && path.starts_with('/') && !path.starts_with("//"))
}
