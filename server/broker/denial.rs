//! Why Procura itself answered a call that was meant for a provider.

use std::time::Duration;

use procura_proxy::{BadPath, Fault as Upstream, Refusal};

use super::RefreshError;
use crate::error::Fault;
use crate::limits::Exceeded;

#[derive(Debug, thiserror::Error)]
pub enum Denial {
    #[error("there is no such credential, or this app has no grant on it")]
    NotFound,
    #[error("the connector is switched off, or the user may no longer use it")]
    Unavailable,
    #[error("the user must reconnect: {why}")]
    Reconnect { why: &'static str, connect_url: String },
    #[error("the provider gave no refresh token, so there is nothing to refresh")]
    NotRefreshable,
    #[error(transparent)]
    Path(#[from] BadPath),
    #[error(transparent)]
    Rule(#[from] Refusal),
    #[error(transparent)]
    Limited(#[from] Exceeded),
    #[error(transparent)]
    Refresh(#[from] RefreshError),
    #[error(transparent)]
    Upstream(#[from] Upstream),
    #[error(transparent)]
    Fault(#[from] Fault),
}
crate::error::database_errors_are_faults!(Denial);

impl Denial {
    /// The HTTP status, and the stable code that `docs/proxy.md` lists.
    pub fn code(&self) -> (u16, &'static str) {
        match self {
            Self::NotFound => (404, "CREDENTIAL_NOT_FOUND"),
            Self::Unavailable => (403, "CONNECTOR_UNAVAILABLE"),
            Self::Reconnect { .. } | Self::Refresh(RefreshError::Dead) => (409, "RECONNECT_REQUIRED"),
            Self::NotRefreshable => (400, "NOT_REFRESHABLE"),
            Self::Path(BadPath::TooLong) => (414, "INVALID_PATH"),
            Self::Path(_) => (400, "INVALID_PATH"),
            Self::Rule(Refusal::Method(_) | Refusal::BadOverride) => (403, "METHOD_NOT_ALLOWED"),
            Self::Rule(Refusal::SecondCredential(_)) => (403, "SECOND_CREDENTIAL"),
            Self::Rule(Refusal::Never) => (403, "PATH_FORBIDDEN"),
            Self::Rule(Refusal::Batch) => (403, "BATCH_NOT_ALLOWED"),
            Self::Rule(Refusal::NeedsScope(_)) => (403, "SCOPE_NOT_GRANTED"),
            Self::Rule(Refusal::NoRule) | Self::Upstream(Upstream::NoOrigin) => (403, "PATH_NOT_ALLOWED"),
            Self::Limited(_) => (429, "RATE_LIMITED"),
            Self::Refresh(RefreshError::Misconfigured(_)) => (502, "CONNECTOR_MISCONFIGURED"),
            Self::Refresh(RefreshError::Later(_) | RefreshError::Paused) => (503, "REFRESH_FAILED"),
            Self::Upstream(Upstream::Upload) => (400, "REQUEST_BODY_BROKEN"),
            Self::Upstream(Upstream::Connect(_) | Upstream::Broken) => (502, "UPSTREAM_FAILED"),
            Self::Upstream(Upstream::Unmaskable) => (502, "UNMASKABLE_RESPONSE"),
            Self::Upstream(Upstream::ConnectTimeout | Upstream::FirstByteTimeout | Upstream::IdleTimeout) => {
                (504, "UPSTREAM_TIMEOUT")
            }
            Self::Fault(fault) | Self::Refresh(RefreshError::Fault(fault)) => fault.code(),
        }
    }

    pub fn retry_after(&self) -> Option<Duration> {
        match self {
            Self::Limited(Exceeded { retry_after: wait, .. })
            | Self::Refresh(RefreshError::Later(wait) | RefreshError::Misconfigured(wait)) => Some(*wait),
            _ => None,
        }
    }

    /// The cause that is for the log alone, if this is a fault of ours.
    pub fn fault(&self) -> Option<&Fault> {
        match self {
            Self::Fault(fault) | Self::Refresh(RefreshError::Fault(fault)) => Some(fault),
            _ => None,
        }
    }
}
