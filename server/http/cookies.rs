//! Procura's three cookies. None can be read by a script, or goes with a cross-site POST.

use std::time::Duration;

use actix_web::cookie::{Cookie, SameSite};
use actix_web::{HttpRequest, HttpResponse};

use crate::clock::days;
use crate::context::Context;
use crate::crypto::{ExposeSecret, Secret};

#[derive(Clone, Copy)]
pub enum Jar {
    /// Random, and given to every browser. It backs the form token, and marks a browser that its owner has used.
    Browser,
    Login,
    /// A sign-in that still needs its second factor.
    Halfway,
}

impl Jar {
    pub fn read(self, cx: &Context, request: &HttpRequest) -> Option<Secret> {
        // Parsed one by one, so that another site's malformed cookie on this host does not hide ours.
        let pairs =
            request.headers().get_all("cookie").flat_map(|header| header.as_bytes().split(|byte| *byte == b';'));
        let name = self.name(cx);
        let mut cookies = pairs.filter_map(|pair| Cookie::parse(std::str::from_utf8(pair).ok()?).ok());
        cookies.find(|cookie| cookie.name() == name && !cookie.value().is_empty()).map(|cookie| cookie.value().into())
    }

    pub fn set(self, cx: &Context, response: &mut HttpResponse, value: &Secret) {
        let lifetime = match self {
            Self::Browser => days(400),
            Self::Login => cx.config.accounts.login_lifetime,
            Self::Halfway => Duration::from_mins(10),
        };
        self.write(cx, response, value.expose_secret(), lifetime);
    }

    pub fn clear(self, cx: &Context, response: &mut HttpResponse) {
        self.write(cx, response, "", Duration::ZERO);
    }

    fn write(self, cx: &Context, response: &mut HttpResponse, value: &str, lifetime: Duration) {
        let cookie = Cookie::build(self.name(cx), value)
            .path(if cx.url.path().is_empty() { "/" } else { cx.url.path() })
            .http_only(true)
            .secure(cx.url.is_https())
            .same_site(SameSite::Lax)
            .max_age(lifetime.try_into().unwrap_or_default());
        response.add_cookie(&cookie.finish()).ok();
    }

    /// With `__Host-`, no sibling domain can plant one. It needs https and the root path.
    fn name(self, cx: &Context) -> String {
        let prefix = match (cx.url.is_https(), cx.url.path()) {
            (true, "") => "__Host-",
            (true, _) => "__Secure-",
            (false, _) => "",
        };
        let name = match self {
            Self::Browser => "browser",
            Self::Login => "login",
            Self::Halfway => "halfway",
        };
        format!("{prefix}procura_{name}")
    }
}
