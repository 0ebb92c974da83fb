//! Where an app's browser may be sent, and which origins are the app's.

use std::collections::BTreeSet;

use url::Url;

use super::{App, AppSettings};
use crate::input::{MAX_URL_CHARS, is_loopback, is_private_channel};

/// Schemes that run script, read local data or hand a URL on, and so cannot belong to an app.
const FORBIDDEN_SCHEMES: [&str; 12] = [
    "about",
    "blob",
    "data",
    "file",
    "filesystem",
    "ftp",
    "intent",
    "javascript",
    "vbscript",
    "view-source",
    "ws",
    "wss",
];

/// The error says what a redirect URI must be.
pub(super) fn check_redirect_uri(uri: &str) -> Result<String, &'static str> {
    let url = Url::parse(uri).map_err(|_| "is not an absolute URI")?;
    if uri.len() > MAX_URL_CHARS || !uri.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err("is too long, or has spaces or letters that are not percent-encoded");
    }
    if url.fragment().is_some() || !url.username().is_empty() || url.password().is_some() {
        return Err("must have no fragment and no user name");
    }
    match url.scheme() {
        "http" | "https" if !has_plain_host(&url) => Err("must name one host exactly"),
        "http" if !is_loopback(&url) => Err("must be https, unless it is a loopback address"),
        scheme if FORBIDDEN_SCHEMES.contains(&scheme) => Err("has a scheme that cannot belong to an app"),
        _ => Ok(uri.to_owned()),
    }
}

/// Gives the origin as browsers spell it.
pub(super) fn check_embed_origin(origin: &str) -> Result<String, &'static str> {
    let (is_wild, exact) =
        origin.strip_prefix("https://*.").map_or((false, origin.to_owned()), |rest| (true, format!("https://{rest}")));
    let url = Url::parse(&exact).ok().filter(|url| is_private_channel(url) && has_plain_host(url));
    let url = url.ok_or("must be an https origin, such as https://app.example.com or https://*.example.com")?;
    let spelt = url.origin().ascii_serialization();
    if url.as_str().trim_end_matches('/') != spelt || spelt.len() > 300 {
        return Err("must have no path");
    }
    if is_wild && !url.domain().is_some_and(|domain| domain.trim_end_matches('.').contains('.')) {
        return Err("is too wide a wildcard");
    }
    Ok(if is_wild { spelt.replacen("://", "://*.", 1) } else { spelt })
}

/// Origins end up in a Content-Security-Policy, where other characters would mean something.
fn has_plain_host(url: &Url) -> bool {
    url.host_str()
        .is_some_and(|host| host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte)))
}

/// Exact, but for the port of a loopback URI (RFC 8252 §7.3).
fn is_registered(registered: &[String], asked: &str) -> bool {
    fn without_port(uri: &str) -> Option<(&str, &str)> {
        let hosts = ["http://127.0.0.1", "http://[::1]", "http://localhost"];
        let (host, rest) = hosts.into_iter().find_map(|host| Some((host, uri.strip_prefix(host)?)))?;
        let (port, rest) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        let is_port = |digits: &str| digits.bytes().all(|byte| byte.is_ascii_digit()) && digits.parse::<u16>().is_ok();
        (port.is_empty() || port.strip_prefix(':').is_some_and(is_port)).then_some((host, rest))
    }
    registered.iter().any(|own| own == asked || without_port(own).is_some_and(|own| Some(own) == without_port(asked)))
}

impl App {
    pub fn has_redirect_uri(&self, uri: &str) -> bool {
        is_registered(&self.settings.redirect_uris, uri)
    }

    pub fn has_post_logout_uri(&self, uri: &str) -> bool {
        is_registered(&self.settings.post_logout_redirect_uris, uri)
    }

    pub fn origins(&self) -> Origins {
        Origins::of([&self.settings.0])
    }
}

/// The origins of web redirect URIs, and embed origins.
pub struct Origins(BTreeSet<String>);

impl Origins {
    pub(super) fn of<'a>(apps: impl IntoIterator<Item = &'a AppSettings>) -> Self {
        let web_origin = |uri: &String| {
            Url::parse(uri).ok().filter(is_private_channel).map(|url| url.origin().ascii_serialization())
        };
        Self(
            apps.into_iter()
                .flat_map(|app| {
                    app.redirect_uris.iter().filter_map(web_origin).chain(app.embed_origins.iter().cloned())
                })
                .collect(),
        )
    }

    pub fn contains(&self, origin: &str) -> bool {
        if !Url::parse(origin).is_ok_and(|url| has_plain_host(&url) && url.origin().ascii_serialization() == origin) {
            return false;
        }
        let mut parents =
            std::iter::successors(origin.strip_prefix("https://"), |host| Some(host.split_once('.')?.1)).skip(1);
        self.0.contains(origin) || parents.any(|parent| self.0.contains(&format!("https://*.{parent}")))
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(String::as_str)
    }
}
