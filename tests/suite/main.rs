//! Black-box tests that need a clock they can move, or a provider that misbehaves on cue.
//!
//! Each starts its own server, on SQLite or, with `TEST_DATABASE=postgres`, on a new PostgreSQL database.

#![cfg(test)]
#![allow(clippy::string_slice, reason = "a test may panic")]

mod accounts;
mod audit;
mod connecting;
mod grants;
mod limits;
mod references;
mod refresh;
mod routes;
mod settings;
mod tokens;
mod transparency;
mod world;
