//! Lets browser apps call from their registered origins. Cookies never cross: these routes are called with tokens.

use actix_web::dev::ServiceResponse;
use actix_web::http::Method;
use actix_web::http::header::{self, HeaderValue};
use actix_web::{HttpMessage, HttpRequest, HttpResponse};

use super::extract::header_text;
use super::{State, proxy};
use crate::ids::AppId;

/// The app that a request turned out to be from. Once it is known, only that app's origins may read the reply.
struct CallingApp(AppId);

pub fn note_app(request: &HttpRequest, app: &AppId) {
    if applies(request) {
        request.extensions_mut().insert(CallingApp(app.clone()));
    }
}

pub fn applies(request: &HttpRequest) -> bool {
    request.headers().contains_key(header::ORIGIN)
}

pub fn is_preflight(request: &HttpRequest) -> bool {
    request.method() == Method::OPTIONS && request.headers().contains_key(header::ACCESS_CONTROL_REQUEST_METHOD)
}

pub async fn preflight(services: &State, request: &HttpRequest) -> HttpResponse {
    let mut reply = HttpResponse::NoContent();
    if is_allowed(services, request).await {
        let asked = [
            (header::ACCESS_CONTROL_REQUEST_METHOD, header::ACCESS_CONTROL_ALLOW_METHODS),
            (header::ACCESS_CONTROL_REQUEST_HEADERS, header::ACCESS_CONTROL_ALLOW_HEADERS),
        ];
        for (name, value) in
            asked.into_iter().filter_map(|(question, answer)| Some((answer, request.headers().get(question)?.clone())))
        {
            reply.insert_header((name, value));
        }
        reply.insert_header((header::ACCESS_CONTROL_MAX_AGE, 600));
    }
    reply.finish()
}

pub async fn allow(services: &State, response: &mut ServiceResponse) {
    let request = response.request().clone();
    let headers = response.headers_mut();
    // Public documents have opened themselves to everyone.
    if headers.contains_key(header::ACCESS_CONTROL_ALLOW_ORIGIN) {
        return;
    }
    headers.append(header::VARY, HeaderValue::from_static("Origin"));
    if let Some(origin) = request.headers().get(header::ORIGIN)
        && is_allowed(services, &request).await
    {
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin.clone());
        headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static("*"));
    }
}

async fn is_allowed(services: &State, request: &HttpRequest) -> bool {
    let base = services.cx.url.path();
    let path = request.path().strip_prefix(base).unwrap_or_default();
    let will_name_credential = || {
        header_text(request, header::ACCESS_CONTROL_REQUEST_HEADERS)
            .is_some_and(|names| names.to_ascii_lowercase().contains(proxy::CREDENTIAL_HEADER))
    };
    let is_for_apps = path.starts_with("/api/")
        || matches!(path, "/oauth/token" | "/oauth/userinfo" | "/oauth/revoke" | "/oauth/device/code")
        || proxy::is_call(request.head(), base)
        || (is_preflight(request) && will_name_credential());
    let Some(origin) = header_text(request, header::ORIGIN).filter(|_| is_for_apps) else { return false };
    let app = request.extensions().get::<CallingApp>().map(|app| app.0.clone());
    match app {
        Some(app) => services
            .oauth
            .client(app.as_ref())
            .await
            .is_ok_and(|client| client.is_some_and(|client| client.app.origins().contains(origin))),
        None => services.oauth.is_an_apps_origin(origin).await.unwrap_or(false),
    }
}
