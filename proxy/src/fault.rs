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

impl Fault {
    pub(crate) fn unconnected(error: &(dyn Error + 'static)) -> Self {
        let timed_out = |cause: &(dyn Error + 'static)| {
            cause.downcast_ref::<std::io::Error>().is_some_and(|io| io.kind() == std::io::ErrorKind::TimedOut)
        };
        if causes(error).any(timed_out) {
            Self::ConnectTimeout
        } else {
            Self::Connect(causes(error).last().unwrap_or(error).to_string())
        }
    }
}

impl From<hyper::Error> for Fault {
    fn from(error: hyper::Error) -> Self {
        let is_callers = causes(&error).any(|cause| matches!(cause.downcast_ref(), Some(Self::Upload)));
        if is_callers { Self::Upload } else { Self::Broken }
    }
}

fn causes<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    std::iter::successors(Some(error), |cause| (*cause).source())
}
