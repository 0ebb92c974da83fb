//! Passwords: what makes one good enough, and Argon2id behind a small semaphore.

use std::sync::Arc;

use argon2::Argon2;
use argon2::password_hash::{PasswordHasher, PasswordVerifier, phc};
use diesel::prelude::*;
use diesel::sql_types::Text;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::logins::{Browser, SignedIn};
use super::users::User;
use super::{Accounts, attempts};
use crate::crypto::{ExposeSecret, Random, Secret};
use crate::db::schema::users;
use crate::db::{Tx, tickets};
use crate::error::{Error, Fault, Result};
use crate::events::Actor;
use crate::ids::LoginId;

pub const ADVICE: &str = "At least 10 characters, and hard to guess. A few unrelated words work well.";

const MIN_CHARS: usize = 10;
const MAX_CHARS: usize = 256;

/// Each hash takes 19 MB and a core.
const HASHES_AT_ONCE: usize = 2;
const MAX_WAITING: usize = 512;

#[derive(Clone, PartialEq, Eq, diesel::expression::AsExpression, diesel::deserialize::FromSqlRow)]
#[diesel(sql_type = Text)]
pub struct PasswordHash(String);
crate::db::stored_as!(PasswordHash, Text, String);

impl std::fmt::Debug for PasswordHash {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("PasswordHash")
    }
}

#[derive(Clone)]
pub(super) struct Hasher {
    queue: Arc<Semaphore>,
    turns: Arc<Semaphore>,
    random: Random,
}

/// The right to run one hash.
pub(super) struct Turn {
    salt: [u8; 16],
    _permits: [OwnedSemaphorePermit; 2],
}

impl Hasher {
    pub fn new(random: &Random) -> Self {
        Self {
            queue: Arc::new(Semaphore::new(MAX_WAITING)),
            turns: Arc::new(Semaphore::new(HASHES_AT_ONCE)),
            random: random.clone(),
        }
    }

    pub async fn turn(&self) -> Result<Turn, Fault> {
        let place =
            Arc::clone(&self.queue).try_acquire_owned().map_err(|_| Fault::Busy("too many sign-ins are waiting"))?;
        let turn = Arc::clone(&self.turns).acquire_owned().await.map_err(Fault::internal)?;
        Ok(Turn { salt: self.random.bytes(), _permits: [place, turn] })
    }

    /// Hashes a new password, if it is good enough for the owner of `email`.
    pub async fn accept(&self, password: Secret, email: &str) -> Result<PasswordHash> {
        let (turn, email) = (self.turn().await?, email.to_lowercase());
        let work = move || judge(password.expose_secret(), &email).and_then(|()| Ok(turn.hash(&password)?));
        tokio::task::spawn_blocking(work).await.map_err(Fault::internal)?
    }
}

impl Turn {
    fn hash(&self, password: &Secret) -> Result<PasswordHash, Fault> {
        let hash = Argon2::default().hash_password_with_salt(password.expose_secret().as_bytes(), &self.salt);
        hash.map(|hash| PasswordHash(hash.to_string())).map_err(Fault::internal)
    }

    /// Takes as long when there is no hash, so that the time does not tell who has an account.
    pub async fn verify(self, password: Secret, stored: Option<PasswordHash>) -> Result<bool, Fault> {
        let work = move || match stored.and_then(|stored| phc::PasswordHash::new(&stored.0).ok()) {
            Some(stored) => Ok(Argon2::default().verify_password(password.expose_secret().as_bytes(), &stored).is_ok()),
            None => self.hash(&password).map(|_| false),
        };
        tokio::task::spawn_blocking(work).await.map_err(Fault::internal)?
    }
}

fn judge(password: &str, email: &str) -> Result<()> {
    if !(MIN_CHARS..=MAX_CHARS).contains(&password.chars().count()) {
        return Err(Error::invalid("password", format!("A password has {MIN_CHARS} to {MAX_CHARS} characters.")));
    }
    let known: Vec<_> = email.split(['@', '.']).chain([email, "procura"]).collect();
    if zxcvbn::zxcvbn(password, &known).score() < zxcvbn::Score::Three {
        return Err(Error::invalid("password", "That password is too easy to guess. A few unrelated words work well."));
    }
    Ok(())
}

impl Accounts {
    pub async fn change_password(&self, who: SignedIn, browser: Browser, password: Secret) -> Result<()> {
        who.actor.require_presence()?;
        self.require_passwords()?;
        let hash = self.hasher.accept(password, &who.user.email).await?;
        self.write(move |accounts, tx| {
            who.require_still_held(tx)?;
            if accounts.is_directory_only(tx, &who.user)? {
                return Err(Error::forbidden(
                    "This account signs in through the company directory, so it has no password.",
                ));
            }
            accounts.store_password(tx, &who.actor, &who.user, &hash, Some(&who.login.id))?;
            Ok(attempts::remember(tx, &browser, &who.user.id)?)
        })
        .await
    }

    /// Whoever knew the old password loses their logins, their known browsers, and any link that they had asked for.
    pub(super) fn store_password(
        &self,
        tx: &mut Tx,
        actor: &Actor,
        user: &User,
        hash: &PasswordHash,
        keep: Option<&LoginId>,
    ) -> Result<()> {
        tx.lock(&user.id)?;
        diesel::update(users::table.find(&user.id)).set(users::password_hash.eq(hash)).execute(tx.conn)?;
        attempts::forget_browsers(tx, &user.id)?;
        tickets::void_all(tx, &user.id)?;
        self.end_logins(tx, &user.id, keep)?;
        Ok(actor.did("user.password_changed", &user.email).write(tx)?)
    }

    pub(super) fn require_passwords(&self) -> Result<()> {
        if self.cx.config.accounts.passwords {
            Ok(())
        } else {
            Err(Error::forbidden("Passwords are switched off here."))
        }
    }
}
