//! Checks an access token. Once checked it is cached until something that it rests on changes.

use std::sync::Arc;

use super::jwt::{AccessClaims, Holder};
use super::{OAuth, apps, families, scope, spent};
use crate::accounts::users;
use crate::clock::Timestamp;
use crate::crypto::sha256;
use crate::db::Tx;
use crate::error::Fault;
use crate::ids::{AppId, UserId};
use crate::scopes::Scopes;

/// Who a live access token speaks for.
#[derive(Debug)]
pub struct Caller {
    pub app: AppId,
    /// None for a client-credentials token.
    pub user: Option<UserId>,
    pub is_admin: bool,
    /// Those of the token's scopes that its app may still have.
    pub scopes: Scopes,
    expires_at: Timestamp,
    /// Whether Procura is among its audiences.
    is_for_us: bool,
}

/// RFC 6750 §3.1.
#[derive(Debug, thiserror::Error)]
pub enum BearerError {
    #[error("An access token is required.")]
    Missing,
    #[error("The access token was sent in more than one way.")]
    SentTwice,
    #[error("The access token is malformed, expired or revoked.")]
    Invalid,
    #[error("The access token is meant for another audience.")]
    OtherAudience,
    #[error("The access token lacks the scope {0}.")]
    NeedsScope(&'static str),
    #[error(transparent)]
    Fault(#[from] Fault),
}
crate::error::database_errors_are_faults!(BearerError);

impl Caller {
    pub fn require(&self, needed: &'static str) -> Result<(), BearerError> {
        if scope::satisfies(&self.scopes, needed) { Ok(()) } else { Err(BearerError::NeedsScope(needed)) }
    }
}

impl OAuth {
    /// The caller behind a token that is meant for Procura.
    pub async fn caller(&self, token: &str) -> Result<Arc<Caller>, BearerError> {
        let caller = self.live(token).await?;
        if caller.is_for_us { Ok(caller) } else { Err(BearerError::OtherAudience) }
    }

    /// The caller behind a token for any audience.
    pub(super) async fn live(&self, token: &str) -> Result<Arc<Caller>, BearerError> {
        let hash = sha256(token);
        let caller = if let Some(caller) = self.callers.get(&hash) {
            caller
        } else {
            Box::pin(self.check_token(token, hash)).await?
        };
        if self.cx.clock.now() < caller.expires_at { Ok(caller) } else { Err(BearerError::Invalid) }
    }

    async fn check_token(&self, token: &str, hash: [u8; 32]) -> Result<Arc<Caller>, BearerError> {
        let claims = self.read_access_token(token).await?.ok_or(BearerError::Invalid)?;
        self.callers.fill(hash, move |tx| look_up(tx, &claims)).await
    }

    /// The claims of an access token of ours that has not expired. It may have been revoked.
    pub(super) async fn read_access_token(&self, token: &str) -> Result<Option<AccessClaims>, Fault> {
        let is_current = |claims: &AccessClaims| {
            claims.iss == self.cx.url.as_str() && self.cx.clock.now() < Timestamp::from_seconds(claims.exp)
        };
        Ok(self.keys().await?.verify(token).filter(is_current))
    }
}

fn look_up(tx: &mut Tx, claims: &AccessClaims) -> Result<Caller, BearerError> {
    tx.watch(&claims.jti);
    tx.watch(&claims.client_id);
    // An app that was deleted and registered again under the same id does not inherit the old one's tokens.
    let app = apps::active(tx, &claims.client_id)?
        .filter(|app| app.created_at.seconds() <= claims.iat)
        .ok_or(BearerError::Invalid)?;
    if spent::is_spent(tx, &claims.jti)? {
        return Err(BearerError::Invalid);
    }
    let user = match &claims.holder {
        Holder::App => None,
        Holder::User { family, .. } => {
            let family = families::find(tx, family)?.ok_or(BearerError::Invalid)?;
            tx.watch(&family.id);
            tx.watch(&family.user_id);
            Some(users::active(tx, &family.user_id)?.ok_or(BearerError::Invalid)?)
        }
    };
    Ok(Caller {
        scopes: claims.scope.iter().filter(|scope| app.may_ask(scope)).collect(),
        is_admin: user.as_ref().is_some_and(|user| user.is_admin),
        user: user.map(|user| user.id),
        app: app.id,
        expires_at: Timestamp::from_seconds(claims.exp),
        is_for_us: claims.aud.contains(&claims.iss),
    })
}
