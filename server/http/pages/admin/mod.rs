//! The admin's pages.

pub mod audit;
pub mod connector_form;
pub mod connectors;
pub mod groups;
pub mod overview;
pub mod users;
