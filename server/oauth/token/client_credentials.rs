//! RFC 6749 §4.4: a token for the app itself. It has no user, and so no scope that speaks for one.

use super::issue::Earned;
use crate::config::PublicUrl;
use crate::oauth::apps::App;
use crate::oauth::{TokenError, families, scope};
use crate::params::Params;
use crate::scopes::Scopes;

pub(super) fn redeem(app: &App, params: &Params, issuer: &PublicUrl) -> Result<Earned, TokenError> {
    let allowed: Scopes = app.settings.scopes.iter().filter(|name| scope::suits_an_app(name)).collect();
    let scopes = match params.get("scope") {
        Some(asked) => {
            let asked = Scopes::parse(asked).map_err(|_| TokenError::BadScope)?;
            let asked: Scopes = asked.iter().filter(|name| *name != scope::OFFLINE_ACCESS).collect();
            Some(asked).filter(|asked| allowed.covers(asked)).ok_or(TokenError::BadScope)?
        }
        None => allowed,
    };
    Ok(Earned::by_app(scopes, families::resources_for(params, app, issuer).ok_or(TokenError::BadResource)?))
}
