//! RFC 7009. A token's own prefix says what it is, so the hint is not needed.

use super::families::{self, REFRESH_TOKEN_PREFIX};
use super::jwt::Holder;
use super::{ClientRequest, OAuth, TokenError, spent};
use crate::clock::Timestamp;
use crate::crypto::Digest;
use crate::db::Tx;
use crate::events::Actor;

impl OAuth {
    /// §2.2: a token that is unknown or dead already is no error. Another app's is.
    pub async fn revoke(&self, request: ClientRequest<'_>) -> Result<(), TokenError> {
        let app = self.authenticate(&request).await?.app.id.clone();
        let (token, address) = (request.required("token")?, request.address);
        if token.starts_with(REFRESH_TOKEN_PREFIX) {
            let hash = Digest::of_text(token);
            let found = self.cx.db.read(move |tx| Ok::<_, TokenError>(families::by_refresh_token(tx, &hash)?)).await?;
            let Some((_, family)) = found else { return Ok(()) };
            if family.app_id != app {
                return Err(TokenError::Unknown("token"));
            }
            let actor = Actor::app(&app, Some(&family.user_id), address);
            let revoke = move |tx: &mut Tx| {
                tx.lock(&family.user_id)?;
                Ok(families::revoke(tx, &actor, &family.id, "by the app")?)
            };
            return self.cx.db.write(revoke).await;
        }
        let Some(claims) = self.read_access_token(token).await? else { return Ok(()) };
        if claims.client_id != app {
            return Err(TokenError::Unknown("token"));
        }
        let revoke = move |tx: &mut Tx| {
            if spent::spend(tx, &claims.jti, Timestamp::from_seconds(claims.exp))? {
                let user = claims.sub.parse().ok().filter(|_| matches!(claims.holder, Holder::User { .. }));
                Actor::app(&app, user.as_ref(), address).did("token.revoked", &claims.jti).write(tx)?;
            }
            tx.touch(&claims.jti);
            Ok(())
        };
        self.cx.db.write(revoke).await
    }
}
