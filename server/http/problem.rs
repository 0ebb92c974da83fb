//! A request that was not granted, and its forms on the wire: RFC 9457, or OAuth's under `/oauth/`.

use std::time::Duration;

use actix_web::http::StatusCode;
use actix_web::http::header::{RETRY_AFTER, WWW_AUTHENTICATE};
use actix_web::{HttpResponse, HttpResponseBuilder};
use procura_proxy::Refusal;
use serde::Serialize;
use serde_json::json;

use crate::broker::Denial;
use crate::error::{Error, Fault, whole_seconds};
use crate::limits::Exceeded;
use crate::oauth::{BearerError, TokenError};
use crate::params::BadParams;

pub type Result<T, E = Problem> = std::result::Result<T, E>;

pub const UNAUTHENTICATED: &str = "UNAUTHENTICATED";
pub const RECENT_SIGN_IN_REQUIRED: &str = "RECENT_SIGN_IN_REQUIRED";

#[derive(Debug)]
pub struct Problem(Box<Document>);

#[derive(Debug, Default, Serialize, utoipa::ToSchema)]
#[schema(as = Problem)]
pub struct Document {
    #[serde(rename = "type")]
    kind: &'static str,
    title: &'static str,
    pub status: u16,
    /// Stable, for programs.
    pub code: &'static str,
    /// For people.
    pub detail: String,
    /// The input that is wrong.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub field: Option<String>,
    /// Any one of these would allow the call.
    #[serde(skip_serializing_if = "Option::is_none")]
    required_scopes: Option<Vec<String>>,
    /// Where the user can reconnect.
    #[serde(skip_serializing_if = "Option::is_none")]
    connect_url: Option<String>,
    #[serde(skip)]
    retry_after: Option<Duration>,
    #[serde(skip)]
    challenge: Option<String>,
}

impl std::ops::Deref for Problem {
    type Target = Document;

    fn deref(&self) -> &Document {
        &self.0
    }
}

impl Problem {
    pub fn new(status: u16, code: &'static str, detail: impl ToString) -> Self {
        let title = StatusCode::from_u16(status).ok().and_then(|status| status.canonical_reason()).unwrap_or_default();
        Self(Box::new(Document {
            kind: "about:blank",
            title,
            status,
            code,
            detail: detail.to_string(),
            ..Document::default()
        }))
    }

    pub fn invalid(detail: impl ToString) -> Self {
        Self::new(400, "VALIDATION_ERROR", detail)
    }

    pub fn not_found() -> Self {
        Self::new(404, "NOT_FOUND", "There is nothing at this address.")
    }

    fn with(mut self, change: impl FnOnce(&mut Document)) -> Self {
        change(&mut self.0);
        self
    }

    /// The status and headers that every form shares. Each refusal is logged here, once.
    pub fn head(&self) -> HttpResponseBuilder {
        if self.status == 429 || self.code == "authorization_pending" {
            tracing::debug!(code = self.code, "refused");
        } else {
            tracing::info!(code = self.code, cause = self.detail.as_str(), "refused");
        }
        let mut head =
            HttpResponse::build(StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR));
        if let Some(wait) = self.retry_after {
            head.insert_header((RETRY_AFTER, whole_seconds(wait)));
        }
        if let Some(challenge) = &self.challenge {
            head.insert_header((WWW_AUTHENTICATE, challenge.as_str()));
        }
        head
    }

    pub fn as_document(&self) -> HttpResponse {
        self.head().insert_header(("procura-error", self.code)).content_type("application/problem+json").json(&*self.0)
    }

    /// RFC 6749 §5.2.
    pub fn as_oauth_error(&self) -> HttpResponse {
        let error = match (self.code, self.status) {
            (code, _) if code.starts_with(char::is_lowercase) => code,
            (_, 401) => "invalid_token",
            (_, 403) => "insufficient_scope",
            (_, 500) => "server_error",
            (_, 429 | 503) => "temporarily_unavailable",
            _ => "invalid_request",
        };
        let description: String =
            self.detail.chars().filter(|c| matches!(c, ' '..='~') && !matches!(c, '"' | '\\')).collect();
        self.head().json(json!({ "error": error, "error_description": description }))
    }
}

impl From<Fault> for Problem {
    fn from(fault: Fault) -> Self {
        tracing::error!(%fault, "cannot serve a request");
        let (status, code) = fault.code();
        let detail = if fault.is_passing() {
            "The server cannot do this at the moment. Try again shortly."
        } else {
            "Something went wrong on our side. The server's log has the cause."
        };
        Self::new(status, code, detail)
            .with(|own| own.retry_after = fault.is_passing().then_some(Duration::from_secs(2)))
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        match error {
            Error::Invalid { field, message } => Self::invalid(message).with(|own| own.field = Some(field)),
            Error::NotFound(_) => Self::new(404, "NOT_FOUND", error),
            Error::Conflict(message) => Self::new(409, "CONFLICT", message),
            Error::Forbidden(message) => Self::new(403, "FORBIDDEN", message),
            Error::NeedsRecentSignIn => Self::new(403, RECENT_SIGN_IN_REQUIRED, error),
            Error::Throttled(wait) => Self::new(429, "RATE_LIMITED", error).with(|own| own.retry_after = Some(wait)),
            Error::Fault(fault) => fault.into(),
        }
    }
}

impl From<Exceeded> for Problem {
    fn from(exceeded: Exceeded) -> Self {
        Error::from(exceeded).into()
    }
}

impl From<BadParams> for Problem {
    fn from(cause: BadParams) -> Self {
        Self::invalid(sentence(&cause))
    }
}

impl From<TokenError> for Problem {
    fn from(error: TokenError) -> Self {
        let (status, code) = error.code();
        match error {
            TokenError::Fault(fault) => fault.into(),
            TokenError::Throttled(wait) => Self::new(status, code, error).with(|own| own.retry_after = Some(wait)),
            _ => Self::new(status, code, error)
                .with(|own| own.challenge = (status == 401).then(|| r#"Basic realm="procura""#.to_owned())),
        }
    }
}

/// RFC 6750 §3.
impl From<BearerError> for Problem {
    fn from(error: BearerError) -> Self {
        let (status, code, challenge) = match &error {
            BearerError::Missing => (401, UNAUTHENTICATED, String::new()),
            BearerError::SentTwice => (400, "VALIDATION_ERROR", r#", error="invalid_request""#.to_owned()),
            BearerError::Invalid | BearerError::OtherAudience => {
                (401, "INVALID_TOKEN", r#", error="invalid_token""#.to_owned())
            }
            BearerError::NeedsScope(scope) => {
                (403, "INSUFFICIENT_SCOPE", format!(r#", error="insufficient_scope", scope="{scope}""#))
            }
            BearerError::Fault(fault) => return fault.clone().into(),
        };
        Self::new(status, code, error).with(|own| own.challenge = Some(format!(r#"Bearer realm="procura"{challenge}"#)))
    }
}

impl From<Denial> for Problem {
    fn from(denial: Denial) -> Self {
        if let Some(fault) = denial.fault() {
            return fault.clone().into();
        }
        let (status, code) = denial.code();
        Self::new(status, code, sentence(&denial)).with(|own| {
            own.retry_after = denial.retry_after();
            match denial {
                Denial::Reconnect { connect_url, .. } => own.connect_url = Some(connect_url),
                Denial::Rule(Refusal::NeedsScope(scopes)) => own.required_scopes = Some(scopes),
                _ => {}
            }
        })
    }
}

fn sentence(clause: &impl ToString) -> String {
    let clause = clause.to_string();
    let mut letters = clause.chars();
    letters.next().map(|first| first.to_ascii_uppercase()).into_iter().chain(letters).chain(['.']).collect()
}
