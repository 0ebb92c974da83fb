//! The JSON API.

pub mod apps;
pub mod audit;
mod auth;
pub mod connections;
pub mod connectors;
pub mod credentials;
pub mod own_connectors;
pub mod people;
pub mod views;
