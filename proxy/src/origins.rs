//! Where a provider's APIs live: picks the origin for a path, and turns the provider's URLs into proxy URLs.

use http::header::{CONTENT_LOCATION, LINK, LOCATION};
use http::uri::PathAndQuery;
use http::{HeaderMap, HeaderValue};
use url::{Position, Url};

use crate::call::Call;

/// Base URLs by path prefix. They come from a provider file or a connector, never from a caller.
#[derive(Debug, Clone, Default)]
pub struct Origins(Box<[Origin]>);

#[derive(Debug, Clone)]
struct Origin {
    /// Both without a final slash.
    prefix: Box<str>,
    base: Box<str>,
    /// Where the path of `base` starts.
    path_at: usize,
}

impl Origins {
    pub fn new<'a>(origins: impl IntoIterator<Item = (&'a str, Url)>) -> Self {
        let origin = |(prefix, url): (&str, Url)| Origin {
            prefix: prefix.trim_end_matches('/').into(),
            base: url.as_str().trim_end_matches('/').into(),
            path_at: url[..Position::BeforePath].len(),
        };
        let mut origins: Vec<_> = origins.into_iter().map(origin).collect();
        origins.sort_by_key(|origin| std::cmp::Reverse(origin.prefix.len()));
        Self(origins.into())
    }

    /// The site that a call goes to, and what is asked of it: the path of the base with the longest prefix, then the
    /// call's path and query untouched.
    pub(crate) fn route(&self, call: &Call) -> Option<(&str, PathAndQuery)> {
        let serves = |origin: &&Origin| origin.prefix.is_empty() || below(&origin.prefix, call.path.raw).is_some();
        let origin = self.0.iter().find(serves)?;
        let (site, path) = origin.base.split_at_checked(origin.path_at)?;
        let (mark, query) = call.query.map_or(("", ""), |query| ("?", query));
        Some((site, [path, call.path.raw, mark, query].concat().try_into().ok()?))
    }

    /// Rewrites the URLs in `Location`, `Content-Location` and `Link` that lie on these origins.
    pub(crate) fn rewrite_links(&self, headers: &mut HeaderMap, call: &Call, proxy_url: &dyn Fn() -> String) {
        let rewrite = |link: &str| {
            let (site, target) = self.route(call)?;
            let url = Url::parse(&[site, target.as_str()].concat()).and_then(|base| base.join(link.trim())).ok()?;
            let rest = self.0.iter().find_map(|origin| below(&origin.base, url.as_str()));
            // A relative URL must not resolve against our own origin, even where no base covers it.
            rest.map(|rest| proxy_url() + rest).or_else(|| Url::parse(link).is_err().then(|| url.to_string()))
        };
        for (name, value) in headers.iter_mut() {
            if ![LOCATION, CONTENT_LOCATION, LINK].contains(name) {
                continue;
            }
            let Ok(text) = value.to_str() else { continue };
            let rewritten = if name == LINK { Some(rewrite_bracketed(text, rewrite)) } else { rewrite(text) };
            if let Some(rewritten) = rewritten.and_then(|text| HeaderValue::try_from(text).ok()) {
                *value = rewritten;
            }
        }
    }
}

/// What follows `prefix` in `text`, if the prefix ends at a segment's end.
fn below<'a>(prefix: &str, text: &'a str) -> Option<&'a str> {
    text.strip_prefix(prefix)
        .filter(|rest| rest.is_empty() || rest.starts_with(['/', '?', ':']) && !is_port(prefix, rest))
}

/// After a path, a colon starts a custom verb. After a bare origin it would start another port.
fn is_port(prefix: &str, rest: &str) -> bool {
    rest.starts_with(':') && prefix.split_once("://").is_some_and(|(_, after)| !after.contains('/'))
}

/// RFC 8288: each target stands in angle brackets.
fn rewrite_bracketed(mut links: &str, rewrite: impl Fn(&str) -> Option<String>) -> String {
    let mut out = String::with_capacity(links.len());
    while let Some((before, (link, after))) = links.split_once('<').and_then(|(a, b)| Some((a, b.split_once('>')?))) {
        out.extend([before, "<", rewrite(link).as_deref().unwrap_or(link), ">"]);
        links = after;
    }
    out + links
}
