//! Which headers cross the proxy, in each direction.

use http::header::{ACCEPT_ENCODING, CONNECTION, IF_RANGE, RANGE};
use http::{HeaderMap, HeaderName, HeaderValue};

use crate::mask::Secrets;

/// All but what belongs to the hop to Procura: the caller's token, cookies and address, and routing overrides.
pub(crate) fn for_provider<'a>(
    headers: &'a HeaderMap,
    callers_token: &'a str,
) -> impl Iterator<Item = (&'a HeaderName, &'a HeaderValue)> {
    let (token, options) = (callers_token.as_bytes(), connection_options(headers).collect::<Vec<_>>());
    let holds_token =
        |value: &HeaderValue| value.len() >= token.len() && memchr::memmem::find(value.as_bytes(), token).is_some();
    let is_private = |name: &str| {
        matches!(name, "host" | "authorization" | "cookie" | "cookie2" | "origin" | "referer" | "expect" | "via")
            || matches!(name, "forwarded" | "x-real-ip" | "x-client-ip" | "true-client-ip" | "fastly-client-ip")
            || matches!(name, "x-host" | "x-http-host-override" | "x-rewrite-url")
            || ["x-forwarded-", "x-original-", "x-envoy-", "cf-", "sec-"].iter().any(|start| name.starts_with(start))
    };
    headers.iter().filter(move |(name, value)| {
        !(is_hop_by_hop(name.as_str()) || options.contains(name) || is_private(name.as_str()) || holds_token(value))
    })
}

/// Asks for a whole, uncompressed reply, the only kind in which a token can be found.
pub(crate) fn ask_for_plain_reply(headers: &mut HeaderMap) {
    headers.remove(RANGE);
    headers.remove(IF_RANGE);
    headers.insert(ACCEPT_ENCODING, HeaderValue::from_static("identity"));
}

/// Narrows the caller's encodings to gzip, the one that can be looked into.
pub(crate) fn ask_for_readable_reply(headers: &mut HeaderMap) {
    let Some(accepted) = headers.get_mut(ACCEPT_ENCODING) else { return };
    let takes_gzip = accepted.to_str().is_ok_and(|list| list.split(',').any(|name| name.trim() == "gzip"));
    *accepted = HeaderValue::from_static(if takes_gzip { "gzip" } else { "identity" });
}

/// Removes what would let a provider speak for Procura's origin, and blanks the token out of the rest.
pub(crate) fn clean_reply(headers: &mut HeaderMap, secrets: &Secrets) {
    let is_private = |name: &str| {
        matches!(name, "set-cookie" | "set-cookie2" | "clear-site-data" | "strict-transport-security" | "alt-svc")
            || matches!(name, "nel" | "report-to" | "reporting-endpoints" | "refresh" | "service-worker-allowed")
            || matches!(name, "authorization" | "timing-allow-origin" | "x-sendfile")
            || ["access-control-", "content-security-policy", "cross-origin-", "public-key-pins", "x-accel-"]
                .iter()
                .any(|start| name.starts_with(start))
    };
    let picked = headers.keys().filter(|name| is_hop_by_hop(name.as_str()) || is_private(name.as_str()));
    for name in picked.cloned().chain(connection_options(headers)).collect::<Vec<_>>() {
        headers.remove(name);
    }
    for value in headers.values_mut() {
        if let Some(masked) = secrets.blank(value.as_bytes()) {
            *value = HeaderValue::try_from(masked).unwrap_or(HeaderValue::from_static(""));
        }
    }
}

/// The headers that `Connection` marks as for one hop only (RFC 9110 §7.6.1).
pub(crate) fn connection_options(headers: &HeaderMap) -> impl Iterator<Item = HeaderName> {
    let names = headers.get_all(CONNECTION).into_iter().flat_map(|list| list.as_bytes().split(|byte| *byte == b','));
    let names = names.map(<[u8]>::trim_ascii).filter(|name| !name.eq_ignore_ascii_case(b"keep-alive"));
    names.filter_map(|name| HeaderName::from_bytes(name).ok())
}

/// Procura's own headers count as such too.
fn is_hop_by_hop(name: &str) -> bool {
    matches!(name, "connection" | "keep-alive" | "te" | "trailer" | "transfer-encoding" | "upgrade" | "http2-settings")
        || name.starts_with("proxy-")
        || name.starts_with("procura-")
}
