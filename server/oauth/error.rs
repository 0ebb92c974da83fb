//! Why an endpoint that apps call directly said no: the precise cause, and the RFC's code for it.

use std::time::Duration;

use crate::error::Fault;
use crate::limits::Exceeded;

/// Each message is fit for `error_description` (RFC 6749 §5.2), so none repeats the caller's input.
#[derive(Debug, thiserror::Error)]
pub enum TokenError {
    #[error("the parameter {0} is missing")]
    Missing(&'static str),
    #[error("a parameter is repeated")]
    Repeated,
    #[error("the client authenticated in more than one way")]
    TwoMethods,

    #[error("the client is unknown, or did not prove who it is")]
    UnknownClient,
    #[error("the client assertion was refused: {0}")]
    BadAssertion(&'static str),

    #[error("this grant type is not supported")]
    UnsupportedGrant,
    #[error("this app may not use this grant type")]
    GrantNotAllowed,
    #[error("a scope is malformed, or is more than this app or grant may have")]
    BadScope,
    #[error("a resource is malformed, or is not one that this app or grant may have")]
    BadResource,

    #[error("the {0} is unknown, expired, revoked or another app's")]
    Unknown(&'static str),
    #[error("the {0} was used before, so the tokens of that sign-in are revoked")]
    Reused(&'static str),
    #[error("redirect_uri is not the one of the authorization request")]
    RedirectMismatch,
    #[error("code_verifier does not match the code_challenge of the authorization request")]
    PkceMismatch,

    #[error("the user has not decided yet")]
    Pending,
    #[error("polling too fast; wait 5 seconds longer from now on")]
    SlowDown,
    #[error("the user refused")]
    Refused,
    #[error("the device code has expired")]
    DeviceCodeExpired,

    #[error("too many requests")]
    Throttled(Duration),
    #[error(transparent)]
    Fault(#[from] Fault),
}
crate::error::database_errors_are_faults!(TokenError);

impl TokenError {
    /// The HTTP status and the `error` code.
    pub fn code(&self) -> (u16, &'static str) {
        match self {
            Self::Missing(_) | Self::Repeated | Self::TwoMethods => (400, "invalid_request"),
            Self::UnknownClient | Self::BadAssertion(_) => (401, "invalid_client"),
            Self::UnsupportedGrant => (400, "unsupported_grant_type"),
            Self::GrantNotAllowed => (400, "unauthorized_client"),
            Self::BadScope => (400, "invalid_scope"),
            Self::BadResource => (400, "invalid_target"),
            Self::Unknown(_) | Self::Reused(_) | Self::RedirectMismatch | Self::PkceMismatch => (400, "invalid_grant"),
            Self::Pending => (400, "authorization_pending"),
            Self::SlowDown => (400, "slow_down"),
            Self::Refused => (400, "access_denied"),
            Self::DeviceCodeExpired => (400, "expired_token"),
            Self::Throttled(_) => (429, "temporarily_unavailable"),
            Self::Fault(fault) if fault.is_passing() => (503, "temporarily_unavailable"),
            Self::Fault(_) => (500, "server_error"),
        }
    }
}

impl From<Exceeded> for TokenError {
    fn from(exceeded: Exceeded) -> Self {
        Self::Throttled(exceeded.retry_after)
    }
}
