//! The OAuth and OpenID endpoints that apps call directly.

use std::net::IpAddr;
use std::sync::Arc;

use actix_web::http::Method;
use actix_web::http::header::AUTHORIZATION;
use actix_web::{HttpRequest, HttpResponse};
use serde::Serialize;

use super::extract::{Extract, Request, bearer_token, header_text};
use super::openapi::Operation;
use super::problem::Result;
use super::{State, assets, cors};
use crate::broker::overview::Linked;
use crate::error::Error;
use crate::oauth::{self, BearerError, Caller, ClientRequest, UserInfo, scope};
use crate::params::Params;

/// A form, or a JSON object whatever its content type.
pub struct Posted {
    http: HttpRequest,
    params: Params,
    address: IpAddr,
}

impl Extract for Posted {
    async fn extract(request: &mut Request) -> Result<Self> {
        let body = request.body().await?;
        let params = if body.trim_ascii_start().starts_with(b"{") {
            Params::from_json(&body)
        } else {
            Params::from_form(&body)
        }?;
        if cors::applies(&request.http)
            && let Ok(app) = params.text("client_id").parse()
        {
            cors::note_app(&request.http, &app);
        }
        Ok(Self { http: request.http.clone(), params, address: request.address() })
    }

    fn describe(operation: &mut Operation) {
        operation.needs_client();
    }
}

impl Posted {
    fn request(&mut self) -> ClientRequest<'_> {
        ClientRequest {
            params: std::mem::take(&mut self.params),
            authorization: header_text(&self.http, AUTHORIZATION),
            address: self.address,
        }
    }
}

pub async fn token(services: State, mut posted: Posted) -> Result<HttpResponse> {
    Ok(HttpResponse::Ok().json(services.oauth.token(posted.request()).await?))
}

pub async fn introspect(services: State, mut posted: Posted) -> Result<HttpResponse> {
    Ok(HttpResponse::Ok().json(services.oauth.introspect(posted.request()).await?))
}

pub async fn revoke(services: State, mut posted: Posted) -> Result<HttpResponse> {
    services.oauth.revoke(posted.request()).await?;
    Ok(HttpResponse::Ok().finish())
}

pub async fn device_code(services: State, mut posted: Posted) -> Result<HttpResponse> {
    Ok(HttpResponse::Ok().json(services.oauth.start_device(posted.request()).await?))
}

/// UserInfo alone also takes its token in a form (RFC 6750 §2.2).
pub struct Bearer(Arc<Caller>);

impl Extract for Bearer {
    async fn extract(request: &mut Request) -> Result<Self> {
        let form = if request.http.method() == Method::POST {
            Params::from_form(&request.body().await?)?
        } else {
            Params::default()
        };
        let token = match (bearer_token(&request.http), form.get("access_token")) {
            (Err(BearerError::Missing), Some(token)) if !form.has_repeats() => token,
            (_, Some(_)) => return Err(BearerError::SentTwice.into()),
            (token, None) => token?,
        };
        let caller = request.services.oauth.caller(token).await?;
        cors::note_app(&request.http, &caller.app);
        Ok(Self(caller))
    }

    fn describe(operation: &mut Operation) {
        operation.needs_token(Some(scope::OPENID));
    }
}

pub async fn userinfo(services: State, Bearer(caller): Bearer) -> Result<HttpResponse> {
    #[derive(Serialize)]
    struct Claims {
        #[serde(flatten)]
        user: UserInfo,
        #[serde(skip_serializing_if = "Option::is_none")]
        integrations: Option<Vec<Linked>>,
    }
    let broker = services.broker.clone();
    let claims = services.cx.db.read(move |tx| {
        let user = UserInfo::read(tx, &caller)?;
        let integrations =
            caller.scopes.contains(scope::INTEGRATIONS_READ).then(|| broker.linked(tx, &user.sub, &caller.app));
        Ok::<_, BearerError>(Claims { integrations: integrations.transpose().map_err(Error::into_fault)?, user })
    });
    Ok(HttpResponse::Ok().json(claims.await?))
}

pub async fn discovery(services: State) -> Result<HttpResponse> {
    Ok(assets::public(600).json(oauth::discovery::document(&services.cx.url)))
}

pub async fn jwks(services: State) -> Result<HttpResponse> {
    Ok(assets::public(600).json(services.oauth.keys().await?.jwks(services.cx.clock.now())))
}
