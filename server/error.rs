//! The two errors that every layer shares: a request that cannot be granted, and a fault of our own.

use std::time::Duration;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation did not happen. Every message but a fault's is fit to show to the person who asked.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{message}")]
    Invalid { field: String, message: String },
    #[error("There is no such {0}.")]
    NotFound(&'static str),
    #[error("{0}")]
    Conflict(String),
    #[error("{0}")]
    Forbidden(String),
    #[error("This needs a recent sign-in in the console, or the command line on the server.")]
    NeedsRecentSignIn,
    #[error("Too many attempts. Try again in {} seconds.", whole_seconds(*.0))]
    Throttled(Duration),
    #[error(transparent)]
    Fault(#[from] Fault),
}

impl Error {
    pub fn invalid(field: impl Into<String>, message: impl Into<String>) -> Self {
        Self::Invalid { field: field.into(), message: message.into() }
    }

    pub fn conflict(message: impl Into<String>) -> Self {
        Self::Conflict(message.into())
    }

    pub fn forbidden(message: impl Into<String>) -> Self {
        Self::Forbidden(message.into())
    }

    /// For a caller whose input cannot be to blame.
    pub fn into_fault(self) -> Fault {
        match self {
            Self::Fault(fault) => fault,
            other => Fault::internal(other),
        }
    }
}

/// Something that the caller did not cause and cannot mend. The cause is for the log, not for the caller.
#[derive(Debug, Clone, thiserror::Error)]
pub enum Fault {
    #[error("the database is unavailable: {0}")]
    Database(String),
    #[error("the server is busy: {0}")]
    Busy(&'static str),
    #[error("{0}")]
    Internal(String),
}

impl Fault {
    pub fn internal(cause: impl ToString) -> Self {
        Self::Internal(cause.to_string())
    }

    /// Whether the same request may well succeed a moment later.
    pub fn is_passing(&self) -> bool {
        !matches!(self, Self::Internal(_))
    }

    /// The HTTP status and the stable code.
    pub fn code(&self) -> (u16, &'static str) {
        if self.is_passing() { (503, "UNAVAILABLE") } else { (500, "INTERNAL_ERROR") }
    }
}

impl From<diesel::result::Error> for Fault {
    fn from(error: diesel::result::Error) -> Self {
        use diesel::result::Error::{DeserializationError, NotFound, QueryBuilderError, SerializationError};
        match error {
            NotFound | QueryBuilderError(_) | SerializationError(_) | DeserializationError(_) => Self::internal(error),
            _ => Self::Database(error.to_string()),
        }
    }
}

/// Lets `?` turn a database error into an error type that has a [`Fault`] variant.
macro_rules! database_errors_are_faults {
    ($($error:ty),+) => {$(
        impl From<diesel::result::Error> for $error {
            fn from(error: diesel::result::Error) -> Self {
                $crate::error::Fault::from(error).into()
            }
        }
    )+};
}
pub(crate) use database_errors_are_faults;

database_errors_are_faults!(Error);

/// A wait rounded up, as `Retry-After` wants it.
pub fn whole_seconds(wait: Duration) -> u64 {
    (wait.as_secs() + u64::from(wait.subsec_nanos() > 0)).max(1)
}
