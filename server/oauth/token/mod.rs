//! The token endpoint. Each grant has a file that validates first and issues second.

mod authorization_code;
mod client_credentials;
mod device_code;
mod issue;
mod refresh_token;

use strum::IntoEnumIterator;

use self::issue::Tokens;
use super::apps::GrantType;
use super::{ClientRequest, OAuth, TokenError};
use crate::events::Actor;

impl OAuth {
    pub async fn token(&self, request: ClientRequest<'_>) -> Result<Tokens, TokenError> {
        let client = self.authenticate(&request).await?;
        let asked = request.required("grant_type")?;
        let grant = GrantType::iter().find(|grant| grant.wire_name() == asked).ok_or(TokenError::UnsupportedGrant)?;
        if !client.app.may_use(grant) {
            return Err(TokenError::GrantNotAllowed);
        }
        if grant != GrantType::DeviceCode {
            self.admit(&client, request.address).await?;
        }
        // Whatever can fail for our own reasons comes before anything is spent.
        let (keys, address) = (self.keys().await?, request.address);
        self.cx.recorder.room().await?;

        let (app, issuer) = (std::sync::Arc::clone(&client), self.cx.url.clone());
        let earned = match grant {
            GrantType::ClientCredentials => client_credentials::redeem(&client.app, &request.params, &issuer)?,
            GrantType::DeviceCode => Box::pin(self.poll(app, request)).await?,
            GrantType::AuthorizationCode => {
                self.cx
                    .db
                    .write(move |tx| authorization_code::redeem(tx, &app.app, &request.params, address, &issuer))
                    .await??
            }
            GrantType::RefreshToken => {
                self.cx
                    .db
                    .write(move |tx| refresh_token::redeem(tx, &app.app, &request.params, address, &issuer))
                    .await??
            }
        };

        let (now, user) = (self.cx.clock.now(), earned.user().cloned());
        let (id, tokens) = earned.sign(&self.cx, &keys, &client.app, now)?;
        self.cx
            .recorder
            .event(Actor::app(&client.app.id, user.as_ref(), address).did("token.issued", id).detail(grant), now);
        Ok(tokens)
    }
}

/// The outer error rolls the transaction back. The inner one is a refusal whose consequences must be committed.
type Redeemed = Result<Result<issue::Earned, TokenError>, TokenError>;
