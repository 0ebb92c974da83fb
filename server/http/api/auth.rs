//! Who may call a management route: a token with its scope, or the console's login cookie.

use std::marker::PhantomData;
use std::sync::Arc;

use actix_web::http::header::AUTHORIZATION;

use crate::accounts::logins::SignedIn;
use crate::events::{Actor, Via};
use crate::http::extract::{Extract, Request, header_text};
use crate::http::openapi::Operation;
use crate::http::problem::Result;
use crate::ids::UserId;
use crate::oauth::{BearerError, Caller, scope};

pub trait Permission {
    const SCOPE: &str;
    /// A token never does more than its user may.
    const IS_FOR_ADMINS: bool;
}

macro_rules! permissions {
    ($($name:ident = $scope:ident, admins: $admins:literal;)+) => {$(
        pub struct $name;

        impl Permission for $name {
            const SCOPE: &str = scope::$scope;
            const IS_FOR_ADMINS: bool = $admins;
        }
    )+};
}

permissions! {
    ManageConnections = CONNECTIONS_MANAGE, admins: false;
    ReadApps = APPS_READ, admins: false;
    WriteApps = APPS_WRITE, admins: false;
    ReadConnectors = CONNECTORS_READ, admins: true;
    WriteConnectors = CONNECTORS_WRITE, admins: true;
    Administer = ADMIN, admins: true;
}

/// Proof that the caller has the permission `P`.
pub struct May<P> {
    pub actor: Actor,
    pub user: UserId,
    /// The browser, if the request came with its cookie and no other site caused it.
    pub present: Option<SignedIn>,
    permission: PhantomData<fn() -> P>,
}

impl<P: Permission> Extract for May<P> {
    async fn extract(request: &mut Request) -> Result<Self> {
        let may = if request.http.headers().contains_key(AUTHORIZATION) {
            let caller = Arc::<Caller>::extract(request).await?;
            caller.require(P::SCOPE)?;
            let user = caller.user.clone().ok_or(BearerError::NeedsScope(P::SCOPE))?;
            let actor = Actor {
                user: Some(user.clone()),
                is_admin: caller.is_admin,
                via: Via::App(caller.app.clone()),
                address: Some(request.address()),
            };
            Self { actor, user, present: None, permission: PhantomData }
        } else {
            let who = request.who().await?.ok_or(BearerError::Missing)?;
            // A browser vouches for its own page's script. Anything else must show the form token.
            if !request.http.method().is_safe() && header_text(&request.http, "sec-fetch-site") != Some("same-origin") {
                let token = header_text(&request.http, "x-csrf-token").map(str::to_owned);
                request.require_form_token(token.as_deref())?;
            }
            // A link in a mail or a chat arrives as `none`.
            let is_from_us = !request.is_cross_site() && header_text(&request.http, "sec-fetch-site") != Some("none");
            Self {
                actor: who.actor.clone(),
                user: who.user.id.clone(),
                present: is_from_us.then_some(who),
                permission: PhantomData,
            }
        };
        if P::IS_FOR_ADMINS {
            may.actor.require_admin()?;
        }
        Ok(may)
    }

    fn describe(operation: &mut Operation) {
        operation.needs_token(Some(P::SCOPE));
    }
}

/// A token with `integrations:use`. The login cookie never counts here.
pub struct Using(pub Arc<Caller>);

impl Extract for Using {
    async fn extract(request: &mut Request) -> Result<Self> {
        let caller = Arc::<Caller>::extract(request).await?;
        caller.require(scope::INTEGRATIONS_USE)?;
        Ok(Self(caller))
    }

    fn describe(operation: &mut Operation) {
        operation.needs_token(Some(scope::INTEGRATIONS_USE));
    }
}
