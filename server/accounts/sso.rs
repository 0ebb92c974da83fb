//! Sign-in through the operator's own OpenID provider.

use std::sync::Arc;
use std::time::Duration;

use diesel::prelude::*;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::logins::{Browser, SignedIn};
use super::sign_in::Progress;
use super::users::{self, NewUser, User};
use super::{Accounts, groups};
use crate::config::with_query;
use crate::crypto::Digest;
use crate::db::Tx;
use crate::db::schema::identities;
use crate::db::tickets::{self, Ticket};
use crate::error::{Error, Result};
use crate::events::Actor;
use crate::ids::UserId;
use crate::input::{self, MAX_NAME_CHARS};
use crate::params::Params;
use crate::providers::{Authorization, Client, Provider, Values, oidc};
use crate::scopes::Scopes;

pub const CALLBACK_PATH: &str = "/sign-in/sso/callback";

#[derive(Serialize, Deserialize)]
struct Trip {
    browser: Digest,
    authorization: Authorization,
    next: Option<String>,
    /// Set when a signed-in user is joining the identity to their account.
    joining: Option<UserId>,
}

impl Ticket for Trip {
    const PURPOSE: &str = "sso";

    fn lifetime(&self) -> Duration {
        Duration::from_mins(15)
    }
}

/// The end of a trip: where the user was going, and their sign-in unless they were only joining.
pub struct Return {
    pub next: Option<String>,
    pub outcome: Result<Option<Progress>>,
}

impl Accounts {
    /// The URL to send the browser to. With `joining`, the identity that comes back is added to that user's account.
    pub async fn start_sso(
        &self,
        browser: &Browser,
        next: Option<String>,
        joining: Option<&SignedIn>,
    ) -> Result<String> {
        joining.map(|who| who.actor.require_presence()).transpose()?;
        let client = self.sso_client().await?;
        let scopes: Scopes = self.cx.config.sso.scopes.iter().flat_map(|scopes| scopes.split_whitespace()).collect();
        let authorization = Authorization::new(&self.cx.random, self.cx.url.join(CALLBACK_PATH), scopes, Values::new());
        let trip = Trip {
            browser: browser.id.clone(),
            authorization: authorization.clone(),
            next,
            joining: joining.map(|who| who.user.id.clone()),
        };
        let state = self.cx.db.write(move |tx| tickets::issue(tx, &trip)).await?;
        let url = client.authorize_url(&authorization, &state).map_err(|cause| self.sso_failed(cause))?;
        // Someone who is signed in and asked to sign in again must really do so.
        Ok(with_query(
            &url,
            (joining.is_none() && self.signed_in(browser).await?.is_some()).then_some(("prompt", "login")),
        ))
    }

    pub async fn finish_sso(&self, browser: Browser, callback: &Params) -> Result<Return> {
        let state = callback.secret("state").unwrap_or_default();
        let trip = self
            .cx
            .db
            .write(move |tx| tickets::spend::<Trip>(tx, &state))
            .await?
            .filter(|trip| trip.browser == browser.id);
        let trip = trip.ok_or_else(|| {
            Error::forbidden("This sign-in has expired, or was started in another browser. Start again.")
        })?;
        Ok(Return { next: trip.next.clone(), outcome: self.accept_identity(browser, trip, callback).await })
    }

    async fn accept_identity(&self, browser: Browser, trip: Trip, callback: &Params) -> Result<Option<Progress>> {
        if !callback.has("code") {
            return Err(self.sso_failed("it was cancelled or refused there"));
        }
        let (client, outbound) = (self.sso_client().await?, &self.cx.outbound);
        let issued =
            client.exchange(outbound, &trip.authorization, callback).await.map_err(|cause| self.sso_failed(cause))?;
        let claims = client.claims(outbound, &issued, &trip.authorization, self.cx.clock.now()).await;
        let claims = Claims(claims.map_err(|cause| self.sso_failed(cause))?);
        let current = self.signed_in(&browser).await?;
        self.write(move |accounts, tx| {
            tx.lock(format_args!("identity {}", claims.text("sub").unwrap_or_default()))?;
            if let Some(id) = trip.joining {
                let who = current.filter(|who| who.user.id == id).ok_or(Error::NeedsRecentSignIn)?;
                accounts.changing_factors(tx, &who)?;
                if accounts.is_directory_only(tx, &who.user)? && is_someone_else(tx, &who.user.id, &claims)? {
                    return Err(Error::forbidden("This account belongs to the identity that it was made for."));
                }
                join(tx, &who.actor, &who.user, &claims)?;
                return accounts.follow_directory(tx, &who.user, &claims).map(|()| None);
            }
            let user = match owner(tx, &claims)? {
                Some(id) => users::get(tx, &id)?,
                None => accounts.create_from(tx, &Actor::visitor(None, browser.address), &claims)?,
            };
            accounts.follow_directory(tx, &user, &claims)?;
            let is_multi_factor = claims.list("amr").iter().any(|method| method == "mfa");
            accounts.advance(tx, &browser, &user, if is_multi_factor { "fed mfa" } else { "fed" }).map(Some)
        })
        .await
    }

    /// Such a user must not gain a way in that outlasts their place in the directory.
    pub fn is_directory_only(&self, tx: &mut Tx, user: &User) -> QueryResult<bool> {
        let config = &self.cx.config;
        Ok(config.sso.issuer.is_some()
            && !(user.has_password() && config.accounts.passwords)
            && is_linked(tx, &user.id)?)
    }

    fn create_from(&self, tx: &mut Tx, actor: &Actor, claims: &Claims) -> Result<User> {
        let (sso, email) = (&self.cx.config.sso, claims.text("email").unwrap_or_default().trim().to_lowercase());
        let domain = email.rsplit('@').next().unwrap_or_default();
        let is_listed = claims.verifies(&email)
            && sso.domains.iter().any(|listed| listed.trim_start_matches('@').eq_ignore_ascii_case(domain));
        // A matching address proves nothing about who owns the account here, so it never joins one.
        if !sso.create_users || !(sso.domains.is_empty() || is_listed) || users::by_email(tx, &email)?.is_some() {
            return Err(Error::forbidden(format!(
                "No account here is joined to that identity. If you have one, sign in another way and join {} on \
                 your account page. Otherwise ask an admin.",
                sso.name
            )));
        }
        let name = claims.text("name").map(|name| input::clip(name, MAX_NAME_CHARS));
        let user = users::create(tx, actor, &NewUser { email, name, ..NewUser::default() }, None)?;
        join(tx, actor, &user, claims)?;
        Ok(user)
    }

    fn follow_directory(&self, tx: &mut Tx, user: &User, claims: &Claims) -> Result<()> {
        if claims.verifies(&user.email) && !user.email_verified {
            users::mark_verified(tx, &user.id)?;
        }
        let Some(claim) = &self.cx.config.sso.groups_claim else { return Ok(()) };
        let mut names = claims.list(claim);
        names.retain(|name| input::required("group", name, MAX_NAME_CHARS).is_ok());
        let before = groups::of_user(tx, &user.id)?;
        groups::follow_directory(tx, &user.id, &names)?;
        let after = groups::of_user(tx, &user.id)?;
        if after != before {
            Actor::SYSTEM
                .did("user.changed", &user.email)
                .detail(format_args!("groups from the directory: {}", after.join(" ")))
                .write(tx)?;
        }
        Ok(())
    }

    async fn sso_client(&self) -> Result<Client> {
        let sso = &self.cx.config.sso;
        let (Some(issuer), Some(id)) = (&sso.issuer, &sso.client_id) else {
            return Err(Error::NotFound("way to sign in"));
        };
        let endpoints = oidc::discover(&self.cx.outbound, issuer).await.map_err(|cause| self.sso_failed(cause))?;
        if endpoints.issuer.is_none() || endpoints.jwks_uri.is_none() {
            return Err(self.sso_failed("sso.issuer is not an OpenID provider"));
        }
        let provider = Arc::new(Provider::custom(&sso.name, &endpoints, None, &Scopes::default()));
        Ok(Client {
            provider,
            id: id.clone(),
            secret: sso.client_secret.clone().map(|secret| secret.0),
            values: Values::new(),
        })
    }

    fn sso_failed(&self, cause: impl std::fmt::Display) -> Error {
        tracing::warn!(%cause, "sign-in through sso.issuer failed");
        Error::forbidden(format!(
            "Signing in with {} did not work: {}.",
            self.cx.config.sso.name,
            cause.to_string().trim_end_matches('.')
        ))
    }
}

/// The claims of a verified ID token, with those of UserInfo.
struct Claims(Value);

impl Claims {
    fn text(&self, name: &str) -> Option<&str> {
        self.0.get(name)?.as_str().filter(|text| !text.contains('\0'))
    }

    /// A claim by name or JSON pointer, as a list.
    fn list(&self, claim: &str) -> Vec<String> {
        match self.0.get(claim).or_else(|| self.0.pointer(claim)) {
            Some(Value::Array(items)) => items.iter().filter_map(Value::as_str).map(str::to_owned).collect(),
            other => other.and_then(Value::as_str).map(str::to_owned).into_iter().collect(),
        }
    }

    fn verifies(&self, email: &str) -> bool {
        // Entra's word for it is the optional claim `xms_edov`.
        let mut flags = ["email_verified", "xms_edov"].into_iter().filter_map(|name| self.0.get(name));
        let is_verified = flags.any(|flag| *flag == true || flag == "true");
        is_verified && self.text("email").is_some_and(|own| own.trim().to_lowercase() == email)
    }

    fn identity(&self) -> Result<(&str, &str)> {
        let subject = self.text("sub").filter(|subject| (1..=255).contains(&subject.len()));
        self.text("iss").zip(subject).ok_or_else(|| Error::forbidden("The provider did not say who you are."))
    }
}

fn owner(tx: &mut Tx, claims: &Claims) -> Result<Option<UserId>> {
    Ok(identities::table.find(claims.identity()?).select(identities::user_id).first(tx.conn).optional()?)
}

/// Whether the same issuer knows this user under another subject.
fn is_someone_else(tx: &mut Tx, user: &UserId, claims: &Claims) -> Result<bool> {
    let (issuer, subject) = claims.identity()?;
    let own = identities::table.filter(identities::user_id.eq(user)).filter(identities::issuer.eq(issuer));
    Ok(own.filter(identities::subject.ne(subject)).count().get_result::<i64>(tx.conn)? > 0)
}

/// An account has one identity, so this one takes the place of any other.
fn join(tx: &mut Tx, actor: &Actor, user: &User, claims: &Claims) -> Result<()> {
    match owner(tx, claims)? {
        Some(owner) if owner == user.id => return Ok(()),
        Some(_) => return Err(Error::conflict("That identity is joined to another account.")),
        None => {}
    }
    leave(tx, &user.id)?;
    let (issuer, subject) = claims.identity()?;
    let row = (
        identities::issuer.eq(issuer),
        identities::subject.eq(subject),
        identities::user_id.eq(&user.id),
        identities::created_at.eq(tx.now),
    );
    diesel::insert_into(identities::table).values(row).execute(tx.conn)?;
    Ok(actor.did("user.identity_joined", &user.email).detail(issuer).write(tx)?)
}

pub(super) fn leave(tx: &mut Tx, user: &UserId) -> QueryResult<()> {
    diesel::delete(identities::table.filter(identities::user_id.eq(user))).execute(tx.conn).map(drop)
}

pub fn is_linked(tx: &mut Tx, user: &UserId) -> QueryResult<bool> {
    Ok(identities::table.filter(identities::user_id.eq(user)).count().get_result::<i64>(tx.conn)? > 0)
}
