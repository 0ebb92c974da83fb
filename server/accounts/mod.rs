//! People: users and groups, and the ways in which they sign in.

mod attempts;
pub mod groups;
pub mod links;
pub mod logins;
mod mail;
pub mod passkeys;
pub mod passwords;
pub mod sign_in;
pub mod sso;
pub mod totp;
pub mod users;

use std::sync::Arc;

use self::logins::Login;
use crate::config::ConfigError;
use crate::context::Context;
use crate::db::Tx;
use crate::error::{Fault, Result};

/// Called in the transaction that ends a login, before the login goes, so that the apps it signed in to can be told.
pub type OnLogout = dyn Fn(&mut Tx, &Login) -> Result<(), Fault> + Send + Sync;

#[derive(Clone)]
pub struct Accounts {
    cx: Arc<Context>,
    hasher: passwords::Hasher,
    mailer: Option<mail::Mailer>,
    on_logout: Arc<OnLogout>,
}

impl Accounts {
    pub fn new(cx: Arc<Context>, on_logout: Arc<OnLogout>) -> Result<Self, ConfigError> {
        Ok(Self {
            hasher: passwords::Hasher::new(&cx.random),
            mailer: mail::Mailer::new(&cx.config.smtp)?,
            on_logout,
            cx,
        })
    }

    pub fn can_mail(&self) -> bool {
        self.mailer.is_some()
    }

    /// A transaction that has the accounts at hand.
    pub async fn write<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self, &mut Tx) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let accounts = self.clone();
        self.cx.db.write(move |tx| work(&accounts, tx)).await
    }
}
