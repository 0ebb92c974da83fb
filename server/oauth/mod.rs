//! The authorization server: apps, consents, tokens and the keys that sign them.

pub mod apps;
pub mod authorize;
mod bearer;
mod client_auth;
mod codes;
pub mod consents;
pub mod device;
pub mod discovery;
mod error;
mod families;
mod introspect;
mod jwt;
pub mod keys;
pub mod logout;
mod revoke;
pub mod scope;
mod spent;
mod token;
mod userinfo;

use std::sync::Arc;

pub use self::bearer::{BearerError, Caller};
pub use self::client_auth::ClientRequest;
pub use self::error::TokenError;
pub use self::families::REFRESH_TOKEN_PREFIX;
pub use self::userinfo::UserInfo;
use crate::context::Context;
use crate::db::Cache;
use crate::ids::AppId;

pub struct OAuth {
    cx: Arc<Context>,
    keys: Cache<(), keys::KeySet>,
    clients: Cache<AppId, apps::Client>,
    origins: Cache<(), apps::Origins>,
    /// By the hash of the access token.
    callers: Cache<[u8; 32], Caller>,
}

impl OAuth {
    pub fn new(cx: Arc<Context>) -> Self {
        let db = &cx.db;
        Self {
            keys: Cache::new(db, 16),
            clients: Cache::new(db, 4096),
            origins: Cache::new(db, 16),
            callers: Cache::new(db, 20_000),
            cx,
        }
    }
}
