//! From a grant that was accepted to signed tokens.

use serde::Serialize;

use crate::accounts::{groups, users};
use crate::clock::Timestamp;
use crate::config::PublicUrl;
use crate::context::Context;
use crate::crypto::{ExposeSecret, Secret, base64url, exposed, exposed_if_any, sha256};
use crate::db::Tx;
use crate::error::Fault;
use crate::ids::UserId;
use crate::oauth::apps::{App, GrantType};
use crate::oauth::families::{self, Family};
use crate::oauth::jwt::{AccessClaims, Audience, Holder, IdClaims};
use crate::oauth::keys::KeySet;
use crate::oauth::{TokenError, scope};
use crate::params::Params;
use crate::scopes::{Scopes, spaced};

/// RFC 6749 §5.1.
#[derive(Serialize)]
pub struct Tokens {
    #[serde(serialize_with = "exposed")]
    access_token: Secret,
    token_type: &'static str,
    expires_in: u32,
    #[serde(with = "spaced")]
    scope: Scopes,
    #[serde(serialize_with = "exposed_if_any", skip_serializing_if = "Option::is_none")]
    refresh_token: Option<Secret>,
    #[serde(serialize_with = "exposed_if_any", skip_serializing_if = "Option::is_none")]
    id_token: Option<Secret>,
}

/// What a grant entitles an app to.
pub(super) struct Earned {
    scopes: Scopes,
    resources: Vec<String>,
    sign_in: Option<Box<SignIn>>,
}

struct SignIn {
    family: Family,
    refresh_token: Option<Secret>,
    nonce: Option<String>,
    groups: Option<Vec<String>>,
}

impl Earned {
    pub fn by_app(scopes: Scopes, resources: Vec<String>) -> Self {
        Self { scopes, resources, sign_in: None }
    }

    /// Tokens of a family, narrowed as the request asks. A new refresh token keeps the family's whole reach.
    pub fn by_user(
        tx: &mut Tx,
        app: &App,
        family: Family,
        params: &Params,
        nonce: Option<String>,
        issuer: &PublicUrl,
    ) -> Result<Self, TokenError> {
        let allowed: Scopes = family.scopes.iter().filter(|scope| app.may_ask(scope)).collect();
        // RFC 6749 §6: only a refresh can name scopes.
        let is_refresh = params.get("grant_type") == Some("refresh_token");
        let asked = params.get("scope").filter(|_| is_refresh);
        let scopes = asked
            .map_or(Some(allowed.clone()), |asked| Scopes::parse(asked).ok().filter(|asked| allowed.covers(asked)));
        let mut granted =
            if family.resources.is_empty() { vec![issuer.as_str().to_owned()] } else { family.resources.0.clone() };
        granted.retain(|resource| resource == issuer.as_str() || app.settings.resources.contains(resource));
        if granted.is_empty() {
            return Err(TokenError::Unknown("grant"));
        }
        let picked = families::pick_resources(params, &granted).ok_or(TokenError::BadResource)?;
        let (scopes, resources) =
            (scopes.ok_or(TokenError::BadScope)?, if picked.is_empty() { granted } else { picked });

        if users::active(tx, &family.user_id)?.is_none() || !families::prolong(tx, &family, app)? {
            return Err(TokenError::Unknown("grant"));
        }
        let needs_new = app.may_use(GrantType::RefreshToken) && (!is_refresh || app.settings.rotate_refresh_tokens);
        let refresh_token = needs_new.then(|| families::add_refresh_token(tx, &family, app)).transpose()?;
        let groups = scopes.contains(scope::GROUPS).then(|| groups::of_user(tx, &family.user_id)).transpose()?;
        Ok(Self { scopes, resources, sign_in: Some(Box::new(SignIn { family, refresh_token, nonce, groups })) })
    }

    pub fn user(&self) -> Option<&UserId> {
        self.sign_in.as_ref().map(|sign_in| &sign_in.family.user_id)
    }

    /// Gives the access token's `jti` too.
    pub fn sign(self, cx: &Context, keys: &KeySet, app: &App, now: Timestamp) -> Result<(String, Tokens), Fault> {
        let amr = |family: &Family| family.amr.split(' ').map(str::to_owned).collect();
        let claims = AccessClaims {
            iss: cx.url.as_str().to_owned(),
            sub: self.user().map_or_else(|| app.id.to_string(), UserId::to_string),
            aud: match self.resources.as_slice() {
                [] => Audience::One(cx.url.as_str().to_owned()),
                [one] => Audience::One(one.clone()),
                _ => Audience::Several(self.resources),
            },
            client_id: app.id.clone(),
            scope: self.scopes,
            iat: now.seconds(),
            exp: (now + app.access_token_lifetime()).seconds(),
            jti: cx.random.id(),
            holder: self.sign_in.as_deref().map_or(Holder::App, |SignIn { family, .. }| Holder::User {
                family: family.id.clone(),
                auth_time: family.auth_time.seconds(),
                amr: amr(family),
            }),
        };
        let access_token = keys.sign(app.settings.access_token_algorithm, now, &claims)?;
        let (mut refresh_token, mut id_token) = (None, None);
        if let Some(sign_in) = self.sign_in {
            refresh_token = sign_in.refresh_token;
            let identity = IdClaims {
                iss: claims.iss,
                aud: claims.client_id,
                iat: claims.iat,
                exp: claims.exp,
                auth_time: sign_in.family.auth_time.seconds(),
                amr: amr(&sign_in.family),
                sub: sign_in.family.user_id,
                sid: sign_in.family.login_id,
                at_hash: base64url(sha256(access_token.expose_secret()).split_at(16).0),
                nonce: sign_in.nonce,
                groups: sign_in.groups,
            };
            id_token = claims
                .scope
                .contains(scope::OPENID)
                .then(|| keys.sign(app.settings.id_token_algorithm, now, &identity))
                .transpose()?;
        }
        let expires_in = app.settings.access_token_lifetime;
        Ok((
            claims.jti,
            Tokens { access_token, token_type: "Bearer", expires_in, scope: claims.scope, refresh_token, id_token },
        ))
    }
}
