//! Codes from an authenticator app (RFC 6238), and the recovery codes that stand in for them.

use std::time::Duration;

use diesel::prelude::*;
use serde::{Deserialize, Serialize};
use totp_rs::{Builder, Totp};

use super::logins::SignedIn;
use super::users::{self, User};
use super::{Accounts, passkeys, sso};
use crate::clock::Timestamp;
use crate::crypto::{Digest, ExposeSecret, Sealed, Secret};
use crate::db::schema::{recovery_codes, users as table};
use crate::db::tickets::{self, Ticket};
use crate::db::{SealedField, Tx};
use crate::error::{Error, Fault, Result};
use crate::events::Actor;
use crate::ids::UserId;

const RECOVERY_CODES: usize = 10;

type Seed = [u8; 20];

/// A seed that has been shown to its user and not yet confirmed.
#[derive(Serialize, Deserialize)]
struct Draft {
    user: UserId,
    seed: Seed,
}

impl Ticket for Draft {
    const PURPOSE: &str = "totp";

    fn lifetime(&self) -> Duration {
        Duration::from_mins(20)
    }

    fn user(&self) -> Option<&UserId> {
        Some(&self.user)
    }
}

/// What the set-up page shows.
pub struct Offer {
    pub draft: Secret,
    /// For the QR code.
    pub uri: Secret,
    /// For typing.
    pub key: Secret,
}

/// The user's answer to an [`Offer`].
pub struct Enrolment {
    pub draft: Secret,
    pub code: Secret,
}

impl Accounts {
    /// A new seed, or the one of `draft` again after a mistyped code.
    pub fn offer_totp(&self, tx: &mut Tx, user: &User, draft: Option<Secret>) -> Result<Offer> {
        let shown = draft.as_ref().map(|secret| tickets::peek::<Draft>(tx, secret)).transpose()?.flatten();
        let (draft, seed) = if let Some((secret, shown)) = draft.zip(shown.filter(|shown| shown.user == user.id)) {
            (secret, shown.seed)
        } else {
            let seed = tx.random.bytes();
            (tickets::issue(tx, &Draft { user: user.id.clone(), seed })?, seed)
        };
        let labelled = builder(seed)
            .with_issuer(Some(self.cx.config.brand.name.replace(':', "")))
            .with_account_name(user.email.replace(':', ""));
        let totp = labelled.build().map_err(Fault::internal)?;
        Ok(Offer { draft, uri: totp.to_url().map_err(Fault::internal)?.into(), key: totp.secret().to_base32().into() })
    }

    /// Gives the recovery codes.
    pub fn enable_totp(&self, tx: &mut Tx, who: &SignedIn, enrolment: &Enrolment) -> Result<Vec<Secret>> {
        self.changing_factors(tx, who)?;
        enrol(tx, &who.actor, &who.user, enrolment)
    }

    pub fn disable_totp(&self, tx: &mut Tx, who: &SignedIn) -> Result<()> {
        self.changing_factors(tx, who)?;
        clear(tx, &who.user.id)?;
        self.keep_required_factor(tx, &who.user.id)?;
        Ok(who.actor.did("user.totp_removed", &who.user.email).write(tx)?)
    }

    pub fn renew_recovery_codes(&self, tx: &mut Tx, who: &SignedIn) -> Result<Vec<Secret>> {
        self.changing_factors(tx, who)?;
        if !who.user.has_totp() {
            return Err(Error::conflict("Recovery codes belong to an authenticator app. Set one up first."));
        }
        who.actor.did("user.recovery_codes_renewed", &who.user.email).write(tx)?;
        Ok(new_recovery_codes(tx, &who.user.id)?)
    }

    /// For a user who has lost every factor, or their account. A joined identity goes too, unless it is their way in.
    pub fn reset_factors(&self, tx: &mut Tx, actor: &Actor, user: &User) -> Result<()> {
        actor.require_admin()?;
        actor.require_presence()?;
        clear(tx, &user.id)?;
        passkeys::remove_all(tx, &user.id)?;
        if !self.is_directory_only(tx, user)? {
            sso::leave(tx, &user.id)?;
        }
        self.end_logins(tx, &user.id, None)?;
        Ok(actor.did("user.factors_reset", &user.email).write(tx)?)
    }

    /// Any change to a factor needs a recent sign-in, and ends the user's other logins.
    pub(super) fn changing_factors(&self, tx: &mut Tx, who: &SignedIn) -> Result<()> {
        who.actor.require_presence()?;
        who.require_still_held(tx)?;
        Ok(self.end_logins(tx, &who.user.id, Some(&who.login.id))?)
    }

    pub(super) fn keep_required_factor(&self, tx: &mut Tx, id: &UserId) -> Result<()> {
        let user = users::get(tx, id)?;
        if self.requires_second_factor(&user) && !user.has_totp() && passkeys::of_user(tx, id)?.is_empty() {
            return Err(Error::conflict("A second factor is required here. Add another before you remove this one."));
        }
        Ok(())
    }
}

pub(super) fn enrol(tx: &mut Tx, actor: &Actor, user: &User, enrolment: &Enrolment) -> Result<Vec<Secret>> {
    let draft = tickets::spend::<Draft>(tx, &enrolment.draft)?.filter(|draft| draft.user == user.id);
    let seed =
        draft.ok_or_else(|| Error::invalid("code", "That took too long. Scan this new code, and try again."))?.seed;
    let step = step_of(seed, &plain(&enrolment.code), tx.now)?
        .ok_or_else(|| Error::invalid("code", "That code is wrong. Try the next one."))?;
    let row =
        (table::totp_secret.eq(tx.seal(SealedField::TotpSecret, &user.id, &seed)?), table::totp_last_step.eq(step));
    diesel::update(table::table.find(&user.id)).set(row).execute(tx.conn)?;
    actor.did("user.totp_added", &user.email).write(tx)?;
    Ok(new_recovery_codes(tx, &user.id)?)
}

/// Uses up a code of either kind, and gives its word for `amr`.
pub(super) fn spend_code(tx: &mut Tx, user: &User, code: &Secret) -> Result<Option<&'static str>, Fault> {
    let (Some(sealed), code) = (&user.totp_secret, plain(code)) else { return Ok(None) };
    if let Some(step) = step_of(tx.open(SealedField::TotpSecret, &user.id, sealed)?, &code, tx.now)? {
        let unused = table::table.find(&user.id).filter(table::totp_last_step.lt(step));
        return Ok((diesel::update(unused).set(table::totp_last_step.eq(step)).execute(tx.conn)? == 1).then_some("otp"));
    }
    let spent =
        diesel::delete(recovery_codes::table.find((&user.id, recovery_hash(&user.id, &code)))).execute(tx.conn)?;
    Ok((spent == 1).then_some("recovery"))
}

pub fn recovery_codes_left(tx: &mut Tx, user: &UserId) -> QueryResult<i64> {
    recovery_codes::table.filter(recovery_codes::user_id.eq(user)).count().get_result(tx.conn)
}

fn new_recovery_codes(tx: &mut Tx, user: &UserId) -> QueryResult<Vec<Secret>> {
    diesel::delete(recovery_codes::table.filter(recovery_codes::user_id.eq(user))).execute(tx.conn)?;
    let one = |_| {
        let code = Secret::from([(); 4].map(|()| tx.random.text::<4>(b"23456789abcdefghjkmnpqrstuvwxyz")).join("-"));
        let row = (recovery_codes::user_id.eq(user), recovery_codes::hash.eq(recovery_hash(user, &plain(&code))));
        diesel::insert_into(recovery_codes::table).values(row).execute(tx.conn).map(|_| code)
    };
    (0..RECOVERY_CODES).map(one).collect()
}

fn clear(tx: &mut Tx, user: &UserId) -> QueryResult<()> {
    diesel::update(table::table.find(user)).set(table::totp_secret.eq(None::<Sealed>)).execute(tx.conn)?;
    diesel::delete(recovery_codes::table.filter(recovery_codes::user_id.eq(user))).execute(tx.conn).map(drop)
}

fn recovery_hash(user: &UserId, code: &str) -> Digest {
    Digest::of_text(&format!("{user} {code}"))
}

/// Without the spaces, dashes and capitals that people type.
fn plain(code: &Secret) -> String {
    code.expose_secret().chars().filter(char::is_ascii_alphanumeric).collect::<String>().to_ascii_lowercase()
}

fn builder(seed: Seed) -> Builder {
    Builder::new().with_secret(totp_rs::Secret::new_stack(seed)).with_skew(1)
}

/// The 30-second step that `code` belongs to: this one, the last or the next.
fn step_of(seed: Seed, code: &str, now: Timestamp) -> Result<Option<i64>, Fault> {
    let totp: Totp = builder(seed).build().map_err(Fault::internal)?;
    Ok(totp.check(code, now.since(Timestamp::EPOCH).as_secs()).and_then(|step| step.try_into().ok()))
}
