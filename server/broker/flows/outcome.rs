//! How a connect flow ends, and the message that tells the app.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::ids::CredentialId;
use crate::params::Params;
use crate::scopes::Scopes;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Outcome {
    /// `scopes` is what was really granted, spelt as it was asked for.
    Connected {
        credential_id: CredentialId,
        provider: String,
        scopes: Scopes,
    },
    Failed(Failure),
}

/// Each has a stable code, and words that suit both the user and the app.
#[derive(Debug, Clone, Serialize, Deserialize, thiserror::Error, strum::IntoStaticStr, strum::EnumString)]
pub enum Failure {
    #[error("The connection was cancelled.")]
    #[strum(serialize = "user_cancelled")]
    Cancelled,
    #[error("Access was refused.")]
    #[strum(serialize = "access_denied")]
    Denied,
    #[error("The attempt to connect took too long.")]
    #[strum(serialize = "expired")]
    Expired,
    #[error("This service is not available, or not to you. An admin can change that.")]
    #[strum(serialize = "connector_unavailable")]
    Unavailable,
    #[error(
        "That is another account than the one connected before. Use the same account, or add this one as a new \
         connection."
    )]
    #[strum(serialize = "account_mismatch")]
    OtherAccount,
    #[error("Another user has authorized this connector meanwhile.")]
    #[strum(serialize = "different_user")]
    OtherUser,
    #[error("The provider granted none of the access that was asked for.")]
    #[strum(serialize = "scope_not_granted")]
    NothingGranted,
    #[error("The provider did not complete the connection{}.", aside(.0))]
    #[strum(serialize = "provider_error")]
    Provider(String),
    #[error("{}", if .0.is_empty() { "The request is not valid." } else { .0 })]
    #[strum(serialize = "invalid_request")]
    BadRequest(String),
    #[error("{}", if .0.is_empty() { "The scopes are not valid." } else { .0 })]
    #[strum(serialize = "invalid_scope")]
    BadScope(String),
    #[error("Something went wrong on our side. Try again.")]
    #[strum(serialize = "server_error")]
    Ours,
}

fn aside(cause: &str) -> String {
    if cause.is_empty() { String::new() } else { format!(" ({cause})") }
}

impl Failure {
    pub fn code(&self) -> &'static str {
        self.into()
    }
}

impl Outcome {
    /// For `postMessage`.
    pub fn message(&self, kind: &str, state: Option<&str>) -> Value {
        let mut message = match self {
            Self::Connected { credential_id, provider, scopes } => {
                json!({
                    "type": kind,
                    "success": true,
                    "credential_id": credential_id,
                    "provider": provider,
                    "scopes": scopes,
                })
            }
            Self::Failed(failure) => {
                json!({
                    "type": kind,
                    "success": false,
                    "error": failure.code(),
                    "error_description": failure.to_string(),
                })
            }
        };
        if let (Some(fields), Some(state)) = (message.as_object_mut(), state) {
            fields.insert("state".to_owned(), state.into());
        }
        message
    }

    /// For a redirect.
    pub fn query(&self, state: Option<&str>) -> Params {
        let query = Params::default().with("success", matches!(self, Self::Connected { .. }));
        let query = match self {
            Self::Connected { credential_id, provider, scopes } => {
                query.with("credential_id", credential_id).with("provider", provider).with("scopes", scopes.join(","))
            }
            Self::Failed(failure) => query.with("error", failure.code()).with("error_description", failure),
        };
        query.with_all("state", state)
    }
}
