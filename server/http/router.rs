//! Turns the table of routes into actix services.

use std::rc::Rc;
use std::sync::Arc;

use actix_web::http::Method;
use actix_web::http::header::{ALLOW, CACHE_CONTROL, HeaderValue, PRAGMA, X_CONTENT_TYPE_OPTIONS};
use actix_web::{Handler, HttpRequest, HttpResponse, web};
use futures_util::future::LocalBoxFuture;

use super::cookies::Jar;
use super::extract::{Extract, Request};
use super::openapi::Operation;
use super::problem::{Problem, Result};
use super::reply::Reply;
use super::{State, pages, table};

type Action = Rc<dyn for<'a> Fn(&'a mut Request) -> LocalBoxFuture<'a, Result<HttpResponse>>>;

/// Who a route is for, which decides what its errors look like.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Audience {
    People,
    Programs,
    OAuthClients,
}

#[derive(Clone)]
pub struct Route {
    pub method: Method,
    pub path: &'static str,
    pub audience: Audience,
    /// Set on every route that belongs in the API reference.
    pub summary: Option<&'static str>,
    /// Parameters that the handler reads for itself.
    pub parameters: &'static [&'static str],
    pub describe: fn(&mut Operation),
    action: Action,
}

impl Route {
    pub fn new<Args, R>(
        audience: Audience,
        method: Method,
        path: &'static str,
        handler: impl Handler<Args, Output = Result<R>>,
    ) -> Self
    where
        Args: Extract + 'static,
        R: Reply + 'static,
    {
        let action: Action = Rc::new(move |request| {
            let handler = handler.clone();
            Box::pin(async move { handler.call(Args::extract(request).await?).await.map(R::into_response) })
        });
        let describe = |operation: &mut Operation| {
            Args::describe(operation);
            R::describe(operation);
        };
        Self { method, path, audience, summary: None, parameters: &[], describe, action }
    }

    pub fn does(self, summary: &'static str) -> Self {
        Self { summary: Some(summary), ..self }
    }

    pub fn reads(self, parameters: &'static [&'static str]) -> Self {
        Self { parameters, ..self }
    }
}

pub fn mount(app: &mut web::ServiceConfig, services: &State) {
    let mut by_path = Vec::<(&str, Vec<Route>)>::new();
    for route in table::all() {
        match by_path.iter_mut().find(|(path, _)| *path == route.path) {
            Some((_, routes)) => routes.push(route),
            None => by_path.push((route.path, vec![route])),
        }
    }
    for (path, routes) in by_path {
        let routes: Rc<[Route]> = routes.into();
        for address in addresses(services.cx.url.path(), path) {
            app.service(web::resource(address).route(dispatch(services, Rc::clone(&routes))));
        }
    }
    app.default_service(dispatch(services, Rc::new([])));
}

/// Under a sub-path, a few routes also answer where standards and probes look for them.
fn addresses(base: &str, path: &str) -> Vec<String> {
    let also = match path {
        _ if base.is_empty() => None,
        "/" => Some(base.to_owned()),
        "/healthz" | "/readyz" => Some(path.to_owned()),
        // RFC 8414 §3.1 puts the issuer's path after the well-known part.
        "/.well-known/openid-configuration" | "/.well-known/oauth-authorization-server" => Some([path, base].concat()),
        _ => None,
    };
    [[base, path].concat()].into_iter().chain(also).collect()
}

fn dispatch(services: &State, routes: Rc<[Route]>) -> actix_web::Route {
    let services = Arc::clone(services);
    web::route().to(move |http: HttpRequest, payload: web::Payload| {
        let (mut request, routes) = (Request::new(Arc::clone(&services), http, payload), Rc::clone(&routes));
        async move {
            let mut response = answer(&mut request, &routes).await;
            if let Some(cookie) = &request.new_browser {
                Jar::Browser.set(&request.services.cx, &mut response, cookie);
            }
            let headers = response.headers_mut();
            headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
            if !headers.contains_key(CACHE_CONTROL) {
                headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
                headers.insert(PRAGMA, HeaderValue::from_static("no-cache"));
            }
            response
        }
    })
}

async fn answer(request: &mut Request, routes: &[Route]) -> HttpResponse {
    let is_head = |route: &Route| request.http.method() == Method::HEAD && route.method == Method::GET;
    if let Some(route) = routes.iter().find(|route| route.method == request.http.method() || is_head(route)) {
        return match (route.action)(request).await {
            Ok(response) => response,
            Err(problem) => present(request, route.audience, &problem),
        };
    }
    let Some(first) = routes.first() else {
        let is_browser =
            super::extract::header_text(&request.http, "accept").is_some_and(|accept| accept.contains("text/html"));
        return present(request, if is_browser { Audience::People } else { Audience::Programs }, &Problem::not_found());
    };
    let allowed = routes.iter().map(|route| route.method.as_str()).collect::<Vec<_>>().join(", ");
    let mut response = present(
        request,
        first.audience,
        &Problem::new(405, "METHOD_NOT_ALLOWED", format_args!("This address takes {allowed}.")),
    );
    if let Ok(allowed) = allowed.try_into() {
        response.headers_mut().insert(ALLOW, allowed);
    }
    response
}

fn present(request: &Request, audience: Audience, problem: &Problem) -> HttpResponse {
    match audience {
        Audience::People => pages::problem(request, problem),
        Audience::Programs => problem.as_document(),
        Audience::OAuthClients => problem.as_oauth_error(),
    }
}
