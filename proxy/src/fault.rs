//! What can go wrong on the way to a provider and back.

use std::error::Error;

/// A call that was allowed but did not get through. No variant holds a URL, a header or a body.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("no API of this provider serves this path")]
    NoOrigin,
    #[error("could not connect to the provider: {0}")]
    Connect(String),
    #[error("the provider did not accept the connection in time")]
    ConnectTimeout,
    #[error("the provider did not begin its reply in time")]
    FirstByteTimeout,
    #[error("the provider's reply stalled")]
    IdleTimeout,
    #[error("the provider broke off or did not speak HTTP")]
    Broken,
    #[error("the provider sent a compressed or partial reply, in which the token cannot be masked")]
    Unmaskable,
    #[error("the request body broke off or stalled")]
    Upload,
}

impl From<hyper_util::client::legacy::Error> for Fault {
    fn from(error: hyper_util::client::legacy::Error) -> Self {
        let causes = || std::iter::successors(error.source(), |cause| (*cause).source());
        let timed_out = |cause: &(dyn Error + 'static)| {
            cause.downcast_ref::<std::io::Error>().is_some_and(|io| io.kind() == std::io::ErrorKind::TimedOut)
        };
        if causes().any(|cause| matches!(cause.downcast_ref(), Some(Self::Upload))) {
            Self::Upload
        } else if !error.is_connect() {
            Self::Broken
        } else if causes().any(timed_out) {
            Self::ConnectTimeout
        } else {
            Self::Connect(causes().last().map_or_else(String::new, ToString::to_string))
        }
    }
}
