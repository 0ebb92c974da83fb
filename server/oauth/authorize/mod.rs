//! The authorization endpoint: from a request, through sign-in and consent, to a code.

mod request;
mod response;

use self::request::Prompt;
pub use self::request::{MAX_STATE_BYTES, Request};
use self::response::Refusal;
pub use self::response::Response;
use super::apps::{self, App};
use super::{OAuth, codes, consents, families, logout};
use crate::accounts::logins::SignedIn;
use crate::config::PublicUrl;
use crate::crypto::Secret;
use crate::db::{Tx, tickets};
use crate::error::{Error, Result};
use crate::params::Params;

/// What happens next. A `ticket` names the request while it waits for the user.
pub enum Step {
    Respond(Response),
    /// The browser must come back by GET, which brings its cookies where a cross-site POST did not.
    Resume {
        ticket: Secret,
    },
    SignIn {
        ticket: Secret,
        login_hint: Option<String>,
    },
    Consent {
        ticket: Secret,
        app: Box<App>,
        request: Box<Request>,
    },
}

enum Need<'a> {
    SignIn,
    Consent(&'a SignedIn),
    Nothing(&'a SignedIn),
}

impl OAuth {
    pub async fn authorize(&self, params: &Params, who: Option<SignedIn>, may_lack_cookies: bool) -> Result<Step> {
        let issuer = self.cx.url.clone();
        match self.read_request(params).await? {
            Err((reply, refusal)) => Ok(Step::Respond(reply.answer(&issuer, Err(refusal)))),
            Ok(request) if may_lack_cookies => {
                self.cx.db.write(move |tx| Ok(Step::Resume { ticket: tickets::issue(tx, &request)? })).await
            }
            Ok(request) => self.cx.db.write(move |tx| advance(tx, &issuer, request, None, who.as_ref(), None)).await,
        }
    }

    /// Takes up a waiting request, with the user's answer if they gave one.
    pub async fn resume(&self, ticket: Secret, who: Option<SignedIn>, is_allowed: Option<bool>) -> Result<Step> {
        let issuer = self.cx.url.clone();
        let secret = ticket.clone();
        let request = self.cx.db.read(move |tx| tickets::peek(tx, &secret)).await?.ok_or_else(gone)?;
        self.cx.db.write(move |tx| advance(tx, &issuer, request, Some(ticket), who.as_ref(), is_allowed)).await
    }
}

fn advance(
    tx: &mut Tx,
    issuer: &PublicUrl,
    request: Request,
    ticket: Option<Secret>,
    who: Option<&SignedIn>,
    is_allowed: Option<bool>,
) -> Result<Step> {
    // The app may have changed while the request waited.
    let app = apps::active(tx, &request.app)?
        .filter(|app| app.has_redirect_uri(&request.reply.redirect_uri))
        .ok_or_else(gone)?;
    let waiting = |tx: &mut Tx| ticket.clone().map_or_else(|| tickets::issue(tx, &request), Ok);
    let outcome = match (need(tx, &app, &request, who)?, is_allowed) {
        (_, Some(false)) => Err(Refusal::Denied),
        (Err(refusal), _) => Err(refusal),
        (Ok(Need::SignIn), _) => return Ok(Step::SignIn { ticket: waiting(tx)?, login_hint: request.login_hint }),
        (Ok(Need::Consent(_)), None) => {
            return Ok(Step::Consent { ticket: waiting(tx)?, app: Box::new(app), request: Box::new(request) });
        }
        (Ok(Need::Consent(who) | Need::Nothing(who)), _) => {
            consents::give(tx, &who.actor, &who.user.id, &app.id, &request.scopes)?;
            let family = families::start(tx, &who.login, &app.id, request.scopes.clone(), request.resources.clone())?;
            logout::note_app(tx, &who.login, &app.id)?;
            Ok(codes::issue(tx, family, &request)?)
        }
    };
    if let Some(ticket) = ticket {
        tickets::spend::<Request>(tx, &ticket)?.ok_or_else(gone)?;
    }
    Ok(Step::Respond(request.reply.answer(issuer, outcome)))
}

/// What a request still needs from the user, or why it cannot have it.
fn need<'a>(tx: &mut Tx, app: &App, request: &Request, who: Option<&'a SignedIn>) -> Result<Result<Need<'a>, Refusal>> {
    let ask = |need, refusal| if request.prompt == Prompt::Never { Err(refusal) } else { Ok(need) };
    let Some(who) = who.filter(|who| request.signed_in_since.is_none_or(|since| who.login.auth_time >= since)) else {
        return Ok(ask(Need::SignIn, Refusal::LoginRequired));
    };
    if request.hinted_user.as_ref().is_some_and(|hinted| *hinted != who.user.id) {
        let has_had_the_chance = who.login.auth_time >= request.received_at;
        return Ok(if has_had_the_chance { Err(Refusal::OtherUser) } else { ask(Need::SignIn, Refusal::OtherUser) });
    }
    if !who.still_holds(tx)? {
        return Ok(ask(Need::SignIn, Refusal::LoginRequired));
    }
    let has_agreed =
        consents::scopes(tx, &who.user.id, &request.app)?.is_some_and(|agreed| agreed.covers(&request.scopes));
    Ok(if has_agreed && request.prompt != Prompt::Always && !is_unproven(app, request) {
        Ok(Need::Nothing(who))
    } else {
        ask(Need::Consent(who), Refusal::ConsentRequired)
    })
}

/// RFC 8252 §8.6: any program on the device can claim to be a native app, so its user is asked every time.
fn is_unproven(app: &App, request: &Request) -> bool {
    app.is_public && !request.reply.redirect_uri.starts_with("https://")
}

fn gone() -> Error {
    Error::conflict("This request has been answered or has expired. Go back to the app and sign in again.")
}
