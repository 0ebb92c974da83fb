//! Providers as data: their files, and the OAuth client that speaks each one's dialect.

mod catalog;
mod check;
mod client;
mod custom;
mod file;
pub mod oidc;
mod reply;
mod requests;
mod scopes;
mod template;

pub use self::catalog::Catalog;
pub use self::client::{Authorization, Client};
pub use self::custom::Endpoints;
pub use self::file::{Capability, Provider, Source};
pub use self::reply::{Issued, TokenError, Tokens};
pub use self::requests::Account;
pub use self::template::Values;
