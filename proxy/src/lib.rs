//! The part of Procura that stands between an app and a provider's API.
//!
//! A [`Call`] is judged by a provider's [`Policy`], which gives a [`Permit`]. Only a permit can be
//! [forwarded](Upstream::forward), so the path that is checked is the path that is sent. There is no database here:
//! the provider's token comes from the server through [`Tokens`].

mod call;
mod download;
mod fault;
mod forward;
mod headers;
mod mask;
mod origins;
mod path;
mod policy;
mod pool;
mod rule;
mod signal;
mod upload;

pub use call::Call;
pub use download::Download;
pub use fault::Fault;
pub use forward::{Destination, Injection, Timeouts, Tokens, Upstream};
pub use origins::Origins;
pub use path::{BadPath, MAX_TARGET_BYTES};
pub use policy::{Permit, Policy, Reach, Refusal, ScopeRules};
pub use pool::Connect;
pub use rule::{BadRule, Rules};
pub use signal::Signal;
pub use upload::{MAX_HELD_BYTES, Upload};
