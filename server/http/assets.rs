//! The files that are compiled into the binary: the stylesheet, the scripts and the browser SDK.

use actix_web::http::header::{ACCESS_CONTROL_ALLOW_ORIGIN, CACHE_CONTROL, ETAG, IF_NONE_MATCH};
use actix_web::{HttpRequest, HttpResponse, HttpResponseBuilder};
use include_dir::{Dir, include_dir};

use super::State;
use super::extract::{Path, header_text};
use super::problem::{Problem, Result};
use crate::crypto::{base64url, sha256};

static FILES: Dir = include_dir!("$CARGO_MANIFEST_DIR/static");

/// The start of a reply that anyone may read, and keep for `seconds`.
pub fn public(seconds: u32) -> HttpResponseBuilder {
    let mut head = HttpResponse::Ok();
    head.insert_header((ACCESS_CONTROL_ALLOW_ORIGIN, "*"))
        .insert_header((CACHE_CONTROL, format!("public, max-age={seconds}")));
    head
}

pub async fn file(request: HttpRequest, Path(name): Path<String>) -> Result<HttpResponse> {
    serve(&request, &name)
}

pub async fn sdk(request: HttpRequest) -> Result<HttpResponse> {
    serve(&request, "sdk/procura.js")
}

fn serve(request: &HttpRequest, name: &str) -> Result<HttpResponse> {
    let content = FILES.get_file(name).ok_or_else(Problem::not_found)?.contents();
    let kind = match name.rsplit('.').next() {
        Some("css") => "text/css; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => return Err(Problem::not_found()),
    };
    let (tag, mut head) = (format!("\"{}\"", base64url(sha256(content))), public(0));
    let is_held = header_text(request, IF_NONE_MATCH).is_some_and(|held| held.contains(&tag));
    head.insert_header((ETAG, tag));
    Ok(if is_held {
        head.status(actix_web::http::StatusCode::NOT_MODIFIED).finish()
    } else {
        head.content_type(kind).body(content)
    })
}

/// The operator's accent colour, with black or white text, whichever reads better on it.
pub async fn brand(services: State) -> Result<HttpResponse> {
    let rule = services.cx.config.brand.accent.as_deref().map(|accent| {
        let channel = |at: usize| {
            f64::from(accent.get(at..at + 2).and_then(|hex| u8::from_str_radix(hex, 16).ok()).unwrap_or(0)) / 255.0
        };
        let luminance: f64 = [(1, 0.2126), (3, 0.7152), (5, 0.0722)]
            .into_iter()
            .map(|(at, weight)| weight * channel(at).powf(2.2))
            .sum();
        format!(":root {{ --accent: {accent}; --on-accent: {}; }}\n", if luminance > 0.179 { "#000" } else { "#fff" })
    });
    Ok(public(300).content_type("text/css; charset=utf-8").body(rule.unwrap_or_default()))
}
