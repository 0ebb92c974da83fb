//! The steps of signing in. Every first factor ends in [`Accounts::advance`], which decides what else is needed.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::attempts::{self, Attempt};
use super::logins::{Browser, is_multi_factor};
use super::totp::{self, Enrolment};
use super::users::{self, User};
use super::{Accounts, passkeys};
use crate::config::SecondFactor;
use crate::crypto::Secret;
use crate::db::Tx;
use crate::db::tickets::{self, Ticket};
use crate::error::{Error, Result};
use crate::events::Actor;
use crate::ids::UserId;

/// How far a sign-in has come. Each holds the secret for a cookie.
pub enum Progress {
    SignedIn(Secret),
    /// The first factor was right, and a second must be given or set up.
    Halfway(Secret),
}

#[derive(Serialize, Deserialize)]
struct Halfway {
    user: UserId,
    amr: String,
}

impl Ticket for Halfway {
    const PURPOSE: &str = "halfway";

    fn lifetime(&self) -> Duration {
        Duration::from_mins(10)
    }

    fn user(&self) -> Option<&UserId> {
        Some(&self.user)
    }
}

/// What a user who is halfway can do next.
pub enum SecondStep {
    Give { has_totp: bool, has_passkey: bool },
    SetUp(Box<User>),
}

impl Accounts {
    pub async fn sign_in_with_password(&self, browser: Browser, email: String, password: Secret) -> Result<Progress> {
        self.require_passwords()?;
        // The turn comes first, so that sign-ins that only wait do not count as failures meanwhile.
        let turn = self.hasher.turn().await?;
        let asker = browser.clone();
        let (user, attempt) = self
            .write(move |_, tx| {
                let user = users::by_email(tx, &email)?.filter(|user| user.is_active);
                Attempt::at_password(tx, &asker, &email, user.as_ref().map(|user| &user.id))
                    .map(|attempt| (user, attempt))
            })
            .await?;
        let is_right = turn.verify(password, user.as_ref().and_then(|user| user.password_hash.clone())).await?;
        let progress = self.write(move |accounts, tx| {
            let checked = user.as_ref().filter(|_| is_right);
            match checked.map(|user| with_same_password(tx, user)).transpose()?.flatten() {
                Some(user) => {
                    attempt.succeeded(tx)?;
                    accounts.advance(tx, &browser, &user, "pwd").map(Some)
                }
                None => record_failure(tx, &browser, user.as_ref(), "password").map(|()| None),
            }
        });
        progress.await?.ok_or_else(|| Error::invalid("password", "The email address or the password is wrong."))
    }

    pub(super) fn advance(&self, tx: &mut Tx, browser: &Browser, user: &User, amr: &str) -> Result<Progress> {
        if !user.is_active {
            return Err(Error::forbidden("This account is disabled."));
        }
        if !is_multi_factor(amr) && (user.has_totp() || self.requires_second_factor(user)) {
            return Ok(Progress::Halfway(tickets::issue(tx, &Halfway { user: user.id.clone(), amr: amr.to_owned() })?));
        }
        attempts::remember(tx, browser, &user.id)?;
        Ok(Progress::SignedIn(self.start_login(tx, browser, user, amr)?))
    }

    pub fn requires_second_factor(&self, user: &User) -> bool {
        match self.cx.config.accounts.second_factor {
            SecondFactor::Optional => false,
            SecondFactor::Admins => user.is_admin,
            SecondFactor::Everyone => true,
        }
    }

    /// Takes a code from an authenticator app, or a recovery code.
    pub async fn sign_in_with_code(&self, browser: Browser, ticket: Secret, code: Secret) -> Result<Progress> {
        let progress = self.write(move |accounts, tx| {
            let (user, amr) = halfway(tx, &ticket)?;
            let attempt = Attempt::at_code(tx, &user.id)?;
            let Some(method) = totp::spend_code(tx, &user, &code)? else {
                return record_failure(tx, &browser, Some(&user), "code").map(|()| None);
            };
            attempt.succeeded(tx)?;
            tickets::spend::<Halfway>(tx, &ticket)?;
            accounts.advance(tx, &browser, &user, &format!("{amr} {method} mfa")).map(Some)
        });
        progress.await?.ok_or_else(|| Error::invalid("code", "That code is wrong, or has been used."))
    }

    /// Sets up the second factor that the operator requires, and signs in with it. Gives the recovery codes too.
    pub fn sign_in_by_enrolling(
        &self,
        tx: &mut Tx,
        browser: &Browser,
        ticket: &Secret,
        enrolment: &Enrolment,
    ) -> Result<(Progress, Vec<Secret>)> {
        let SecondStep::SetUp(user) = second_step(tx, ticket)? else {
            return Err(Error::forbidden("This account has a second factor already."));
        };
        let (_, amr) = halfway(tx, ticket)?;
        tickets::spend::<Halfway>(tx, ticket)?;
        let codes = totp::enrol(tx, &Actor::visitor(Some(&user.id), browser.address), &user, enrolment)?;
        Ok((self.advance(tx, browser, &user, &format!("{amr} otp mfa"))?, codes))
    }
}

/// The user as they are now, unless the password was changed while it was being checked.
fn with_same_password(tx: &mut Tx, checked: &User) -> Result<Option<User>> {
    tx.lock(&checked.id)?;
    Ok(users::active(tx, &checked.id)?.filter(|user| user.password_hash == checked.password_hash))
}

/// Ends the halfway state of a user who has now given their second factor, and gives the first's `amr`.
pub(super) fn spend_halfway(tx: &mut Tx, ticket: &Secret, user: &UserId) -> Result<Option<String>> {
    Ok(tickets::spend::<Halfway>(tx, ticket)?.filter(|halfway| halfway.user == *user).map(|halfway| halfway.amr))
}

pub fn second_step(tx: &mut Tx, ticket: &Secret) -> Result<SecondStep> {
    let (user, _) = halfway(tx, ticket)?;
    let (has_totp, has_passkey) = (user.has_totp(), !passkeys::of_user(tx, &user.id)?.is_empty());
    Ok(if has_totp || has_passkey {
        SecondStep::Give { has_totp, has_passkey }
    } else {
        SecondStep::SetUp(Box::new(user))
    })
}

fn halfway(tx: &mut Tx, ticket: &Secret) -> Result<(User, String)> {
    let too_late = || Error::forbidden("This sign-in took too long. Go back and start again.");
    let Halfway { user, amr } = tickets::peek(tx, ticket)?.ok_or_else(too_late)?;
    Ok((users::active(tx, &user)?.ok_or_else(too_late)?, amr))
}

/// What was typed as an unknown address is not kept: it is often a password in the wrong field.
fn record_failure(tx: &mut Tx, browser: &Browser, user: Option<&User>, factor: &str) -> Result<()> {
    let actor = Actor::visitor(user.map(|user| &user.id), browser.address);
    Ok(actor.did("login.failed", user.map_or("unknown account", |user| &user.email)).detail(factor).write(tx)?)
}
