//! Reads an authorization request. The app and its redirect URI are verified first: only then can errors go back.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::response::{Refusal, Reply};
use crate::clock::Timestamp;
use crate::crypto::Digest;
use crate::db::tickets::Ticket;
use crate::error::{Error, Result};
use crate::ids::{AppId, UserId};
use crate::oauth::apps::{App, GrantType};
use crate::oauth::{OAuth, families};
use crate::params::Params;
use crate::scopes::Scopes;

pub const MAX_STATE_BYTES: usize = 4096;
const MAX_NONCE_BYTES: usize = 512;

/// A request that passed every check that needs no user.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Request {
    pub app: AppId,
    pub reply: Reply,
    pub scopes: Scopes,
    pub resources: Vec<String>,
    pub login_hint: Option<String>,
    pub(in crate::oauth) names_redirect: bool,
    pub(in crate::oauth) nonce: Option<String>,
    pub(in crate::oauth) challenge: Option<Digest>,
    pub(super) prompt: Prompt,
    /// A sign-in before this does not count.
    pub(super) signed_in_since: Option<Timestamp>,
    pub(super) hinted_user: Option<UserId>,
    pub(super) received_at: Timestamp,
}

impl Ticket for Request {
    const PURPOSE: &str = "authorize";

    fn lifetime(&self) -> Duration {
        Duration::from_hours(1)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Prompt {
    Never,
    IfNeeded,
    /// The consent page also lets the user switch account, so it serves `select_account` too.
    Always,
}

impl OAuth {
    /// The outer error is for a page of ours (RFC 6749 §4.1.2.1). The inner one goes back to the app.
    pub(super) async fn read_request(&self, params: &Params) -> Result<Result<Request, (Reply, Refusal)>> {
        let client = self.client(params.text("client_id")).await?.filter(|_| !params.is_repeated("client_id"));
        let client = client.ok_or_else(|| {
            Error::invalid("client_id", "The link that brought you here names no app that is registered.")
        })?;
        let reply = reply_for(&client.app, params)?;
        let hint = match params.get("id_token_hint") {
            Some(token) => self
                .read_hint(token)
                .await?
                .filter(|hint| hint.aud == client.app.id)
                .map(|hint| Some(hint.sub))
                .ok_or(Refusal::BadHint),
            None => Ok(None),
        };
        Ok(self.check(&client.app, params, reply.clone(), hint).map_err(|refusal| (reply, refusal)))
    }

    fn check(
        &self,
        app: &App,
        params: &Params,
        reply: Reply,
        hint: Result<Option<UserId>, Refusal>,
    ) -> Result<Request, Refusal> {
        check_form(params)?;
        if !app.may_use(GrantType::AuthorizationCode) {
            return Err(Refusal::GrantNotAllowed);
        }
        let (challenge, nonce) = (challenge(app, params)?, params.owned("nonce"));
        if reply.state.is_none() && nonce.is_none() && challenge.is_none() {
            return Err(Refusal::Unprotected);
        }
        let ((prompt, max_age), now) = (prompt(params)?, self.cx.clock.now());
        Ok(Request {
            app: app.id.clone(),
            scopes: app.scopes_for_user(params.get("scope")).ok_or(Refusal::BadScope)?,
            resources: families::resources_for(params, app, &self.cx.url).ok_or(Refusal::BadResource)?,
            login_hint: params.get("login_hint").map(|hint| crate::input::clip(hint, 254)),
            names_redirect: params.has("redirect_uri"),
            signed_in_since: max_age.map(|age| now.max(Timestamp::EPOCH + age) - age),
            hinted_user: hint?,
            received_at: now,
            reply,
            nonce,
            challenge,
            prompt,
        })
    }
}

fn reply_for(app: &App, params: &Params) -> Result<Reply> {
    let redirect_uri = match (params.get("redirect_uri"), app.settings.redirect_uris.as_slice()) {
        (Some(uri), _) if app.has_redirect_uri(uri) && !params.is_repeated("redirect_uri") => uri,
        // A request object may name another, and it is not read.
        (None, [only]) if !params.has("request") && !params.has("request_uri") => only,
        _ => {
            return Err(Error::invalid(
                "redirect_uri",
                format!("The redirect_uri is missing, or is not one that {} has registered.", app.name),
            ));
        }
    };
    let state = params.owned("state").filter(|state| state.len() <= MAX_STATE_BYTES);
    Ok(Reply {
        redirect_uri: redirect_uri.to_owned(),
        state,
        by_post: params.get("response_mode") == Some("form_post"),
    })
}

fn check_form(params: &Params) -> Result<(), Refusal> {
    let checks = [
        (params.has_repeats(), Refusal::Repeated),
        (
            params.text("state").len() > MAX_STATE_BYTES || params.text("nonce").len() > MAX_NONCE_BYTES,
            Refusal::TooLong,
        ),
        (params.has("request"), Refusal::RequestObject),
        (params.has("request_uri"), Refusal::RequestUri),
        (params.has("registration"), Refusal::Registration),
        (!params.has("response_type"), Refusal::NoResponseType),
        (params.text("response_type") != "code", Refusal::BadResponseType),
        (!matches!(params.get("response_mode"), None | Some("query" | "form_post")), Refusal::BadResponseMode),
    ];
    checks.into_iter().find(|(is_wrong, _)| *is_wrong).map_or(Ok(()), |(_, refusal)| Err(refusal))
}

/// RFC 7636. A challenge with no method would mean `plain`.
fn challenge(app: &App, params: &Params) -> Result<Option<Digest>, Refusal> {
    let has_private_scheme = params
        .get("redirect_uri")
        .or(app.settings.redirect_uris.first().map(String::as_str))
        .is_some_and(|uri| !matches!(uri.split(':').next(), Some("http" | "https")));
    match (params.get("code_challenge"), params.get("code_challenge_method")) {
        (Some(challenge), Some("S256")) => Digest::parse(challenge).map(Some).ok_or(Refusal::BadChallenge),
        (None, None) if app.is_public || app.settings.require_pkce || has_private_scheme => Err(Refusal::NoChallenge),
        (None, None) => Ok(None),
        _ => Err(Refusal::BadChallenge),
    }
}

/// OpenID Connect Core §3.1.2.1. `prompt=login` is a `max_age` of zero.
fn prompt(params: &Params) -> Result<(Prompt, Option<Duration>), Refusal> {
    let words: Vec<_> = params.text("prompt").split_ascii_whitespace().collect();
    let max_age =
        params.get("max_age").map(str::parse).transpose().map_err(|_| Refusal::BadMaxAge)?.map(Duration::from_secs);
    let prompt = match words.as_slice() {
        ["none"] => Prompt::Never,
        _ if !words.iter().all(|word| matches!(*word, "login" | "consent" | "select_account")) => {
            return Err(Refusal::BadPrompt);
        }
        _ if words.iter().any(|word| *word != "login") => Prompt::Always,
        _ => Prompt::IfNeeded,
    };
    Ok((prompt, if words.contains(&"login") { Some(Duration::ZERO) } else { max_age }))
}
