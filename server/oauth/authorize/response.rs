//! What goes back to the app's redirect URI.

use serde::{Deserialize, Serialize};

use crate::config::PublicUrl;
use crate::crypto::{ExposeSecret, Secret};
use crate::params::Params;

/// A redirect URI that was verified, and how to answer there.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Reply {
    pub redirect_uri: String,
    pub(super) state: Option<String>,
    pub by_post: bool,
}

pub struct Response {
    pub to: Reply,
    pub params: Params,
}

#[derive(Debug, Clone, Copy, thiserror::Error)]
pub(super) enum Refusal {
    #[error("a parameter is repeated")]
    Repeated,
    #[error("state can have at most 4096 bytes, and nonce 512")]
    TooLong,
    #[error("request objects are not supported")]
    RequestObject,
    #[error("request objects are not supported")]
    RequestUri,
    #[error("the registration parameter is not supported")]
    Registration,
    #[error("response_type is missing")]
    NoResponseType,
    #[error("the only response_type is code")]
    BadResponseType,
    #[error("response_mode must be query or form_post")]
    BadResponseMode,
    #[error("this app may not use the code flow")]
    GrantNotAllowed,
    #[error("this app must use PKCE")]
    NoChallenge,
    #[error("code_challenge must be a SHA-256 hash in base64url, with code_challenge_method S256")]
    BadChallenge,
    #[error("the request needs at least one of state, nonce and PKCE")]
    Unprotected,
    #[error("prompt must be none alone, or any of login, consent and select_account")]
    BadPrompt,
    #[error("max_age must be a number of seconds")]
    BadMaxAge,
    #[error("id_token_hint is not an ID token of this app")]
    BadHint,
    #[error("a scope is malformed, or is not allowed for this app")]
    BadScope,
    #[error("a resource is malformed, or is not allowed for this app")]
    BadResource,
    #[error("the user must sign in")]
    LoginRequired,
    #[error("another user is signed in than id_token_hint names")]
    OtherUser,
    #[error("the user has not agreed to these scopes")]
    ConsentRequired,
    #[error("the user refused")]
    Denied,
}

impl Refusal {
    fn code(self) -> &'static str {
        match self {
            Self::RequestObject => "request_not_supported",
            Self::RequestUri => "request_uri_not_supported",
            Self::Registration => "registration_not_supported",
            Self::BadResponseType => "unsupported_response_type",
            Self::GrantNotAllowed => "unauthorized_client",
            Self::BadScope => "invalid_scope",
            Self::BadResource => "invalid_target",
            Self::LoginRequired | Self::OtherUser => "login_required",
            Self::ConsentRequired => "consent_required",
            Self::Denied => "access_denied",
            _ => "invalid_request",
        }
    }
}

impl Reply {
    /// Every response names its issuer (RFC 9207), errors too.
    pub(super) fn answer(self, issuer: &PublicUrl, outcome: Result<Secret, Refusal>) -> Response {
        let params = match outcome {
            Ok(code) => Params::default().with("code", code.expose_secret()),
            Err(refusal) => {
                tracing::info!(error = refusal.code(), cause = %refusal, "refused an authorization request");
                Params::default().with("error", refusal.code()).with("error_description", refusal)
            }
        };
        Response { params: params.with_all("state", &self.state).with("iss", issuer.as_str()), to: self }
    }
}
