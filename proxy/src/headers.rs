//! Which headers cross the proxy, in each direction.

use http::header::{ACCEPT_ENCODING, CONNECTION, CONTENT_SECURITY_POLICY, IF_RANGE, RANGE, X_CONTENT_TYPE_OPTIONS};
use http::{HeaderMap, HeaderName, HeaderValue};

use crate::mask::Secrets;

/// Removes what belongs to the hop to Procura: the caller's token, cookies and address, and routing overrides.
pub(crate) fn clean_request(headers: &mut HeaderMap, callers_token: &str) {
    let token = callers_token.as_bytes();
    let holds_token =
        |value: &HeaderValue| value.len() >= token.len() && memchr::memmem::find(value.as_bytes(), token).is_some();
    remove(headers, |name, value| {
        matches!(name, "host" | "authorization" | "cookie" | "cookie2" | "origin" | "referer" | "expect" | "via")
            || matches!(name, "forwarded" | "x-real-ip" | "x-client-ip" | "true-client-ip" | "fastly-client-ip")
            || matches!(name, "x-host" | "x-http-host-override" | "x-rewrite-url")
            || ["x-forwarded-", "x-original-", "x-envoy-", "cf-", "sec-"].iter().any(|start| name.starts_with(start))
            || holds_token(value)
    });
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
    remove(headers, |name, _| {
        matches!(name, "set-cookie" | "set-cookie2" | "clear-site-data" | "strict-transport-security" | "alt-svc")
            || matches!(name, "nel" | "report-to" | "reporting-endpoints" | "refresh" | "service-worker-allowed")
            || matches!(name, "authorization" | "timing-allow-origin" | "x-sendfile")
            || ["access-control-", "content-security-policy", "cross-origin-", "public-key-pins", "x-accel-"]
                .iter()
                .any(|start| name.starts_with(start))
    });
    for value in headers.values_mut() {
        if let Some(masked) = secrets.blank(value.as_bytes()) {
            *value = HeaderValue::try_from(masked).unwrap_or(HeaderValue::from_static(""));
        }
    }
    headers.insert(CONTENT_SECURITY_POLICY, HeaderValue::from_static("sandbox; default-src 'none'"));
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
}

/// The headers that `Connection` marks as for one hop only (RFC 9110 §7.6.1).
pub(crate) fn connection_options(headers: &HeaderMap) -> impl Iterator<Item = HeaderName> {
    let names = headers.get_all(CONNECTION).into_iter().flat_map(|list| list.as_bytes().split(|byte| *byte == b','));
    let names = names.map(<[u8]>::trim_ascii).filter(|name| !name.eq_ignore_ascii_case(b"keep-alive"));
    names.filter_map(|name| HeaderName::from_bytes(name).ok())
}

/// Removes hop-by-hop headers, Procura's own, and those that `is_private` picks.
fn remove(headers: &mut HeaderMap, is_private: impl Fn(&str, &HeaderValue) -> bool) {
    let is_hop_by_hop = |name: &str| {
        matches!(
            name,
            "connection" | "keep-alive" | "te" | "trailer" | "transfer-encoding" | "upgrade" | "http2-settings"
        ) || name.starts_with("proxy-")
            || name.starts_with("procura-")
    };
    let picked =
        headers.iter().filter(|(name, value)| is_hop_by_hop(name.as_str()) || is_private(name.as_str(), value));
    let doomed: Vec<_> = picked.map(|(name, _)| name.clone()).chain(connection_options(headers)).collect();
    for name in doomed {
        headers.remove(name);
    }
}
