//! Procura: an OAuth 2.0 and OpenID Connect server and a credential broker. `docs/architecture.md` is the map.
//!
//! Each group of modules uses only the groups below it.

mod app;

pub mod cli;
mod http;

mod services;

mod broker;

mod oauth;

mod accounts;

mod providers;

mod context;
mod events;
mod limits;

mod clock;
mod config;
mod crypto;
mod db;
mod error;
mod ids;
mod input;
mod log;
mod metrics;
mod outbound;
mod params;
mod scopes;

pub use app::{Server, StartError};
pub use clock::Clock;
pub use config::Config;
pub use http::routes;
