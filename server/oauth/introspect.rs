//! RFC 7662. An app may look at its own tokens, and at those for a resource that it serves.

use serde::Serialize;

use super::apps::App;
use super::families::{self, REFRESH_TOKEN_PREFIX};
use super::jwt::AccessClaims;
use super::{BearerError, ClientRequest, OAuth, TokenError};
use crate::accounts::users;
use crate::crypto::{Digest, from_base64url};
use crate::db::Tx;
use crate::error::Fault;
use crate::ids::{AppId, UserId};

#[derive(Serialize)]
pub struct Introspection {
    active: bool,
    #[serde(flatten)]
    token: Option<Live>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Live {
    Access {
        token_type: &'static str,
        #[serde(flatten)]
        claims: AccessClaims,
    },
    Refresh {
        iss: String,
        sub: UserId,
        client_id: AppId,
        scope: String,
        iat: i64,
        exp: i64,
    },
}

impl OAuth {
    pub async fn introspect(&self, request: ClientRequest<'_>) -> Result<Introspection, TokenError> {
        let client = self.authenticate(&request).await?;
        if client.app.is_public {
            return Err(TokenError::UnknownClient);
        }
        let token = request.required("token")?;
        let token = if token.starts_with(REFRESH_TOKEN_PREFIX) {
            let (hash, app, issuer) = (Digest::of_text(token), client.app.id.clone(), self.cx.url.as_str().to_owned());
            self.cx.db.read(move |tx| refresh_token(tx, &hash, &app, issuer)).await?
        } else {
            self.access_token(token, &client.app).await?
        };
        Ok(Introspection { active: token.is_some(), token })
    }

    async fn access_token(&self, token: &str, asker: &App) -> Result<Option<Live>, Fault> {
        let caller = match self.live(token).await {
            Ok(caller) => caller,
            Err(BearerError::Fault(fault)) => return Err(fault),
            Err(_) => return Ok(None),
        };
        // The signature was checked when the caller was cached, so the payload only needs reading.
        let claims = token
            .split('.')
            .nth(1)
            .and_then(from_base64url)
            .and_then(|json| serde_json::from_slice::<AccessClaims>(&json).ok());
        let may_see = |claims: &AccessClaims| {
            caller.app == asker.id || asker.settings.serves_resources.iter().any(|own| claims.aud.contains(own))
        };
        Ok(claims.filter(may_see).map(|claims| Live::Access {
            token_type: "Bearer",
            claims: AccessClaims { scope: caller.scopes.clone(), ..claims },
        }))
    }
}

fn refresh_token(tx: &mut Tx, hash: &Digest, asker: &AppId, iss: String) -> Result<Option<Live>, Fault> {
    let found = families::by_refresh_token(tx, hash)?
        .filter(|(token, family)| token.spent_at.is_none() && family.app_id == *asker);
    let Some((token, family)) = found else { return Ok(None) };
    let (iat, exp) = (token.created_at.seconds(), token.expires_at.seconds());
    let live = |user: users::User| Live::Refresh {
        iss,
        sub: user.id,
        client_id: family.app_id,
        scope: family.scopes.to_string(),
        iat,
        exp,
    };
    Ok(users::active(tx, &family.user_id)?.map(live))
}
