//! Login sessions: one for each browser that a user is signed in with.

use std::net::IpAddr;
use std::time::Duration;

use diesel::prelude::*;

use super::Accounts;
use super::users::User;
use crate::clock::Timestamp;
use crate::crypto::{Digest, Secret};
use crate::db::Tx;
use crate::db::schema::{logins, users};
use crate::error::{Error, Fault, Result};
use crate::events::{Actor, Via};
use crate::ids::{LoginId, UserId};

/// For how long a sign-in counts as recent.
const RECENT: Duration = Duration::from_mins(10);

#[derive(Debug, Clone, Queryable, Selectable, Insertable, AsChangeset)]
#[diesel(table_name = logins)]
pub struct Login {
    pub id: LoginId,
    hash: Digest,
    pub user_id: UserId,
    /// How the user proved who they are: words of RFC 8176, joined by spaces.
    pub amr: String,
    pub auth_time: Timestamp,
    pub user_agent: String,
    pub address: String,
    expires_at: Timestamp,
}

/// The browser that a request came from.
#[derive(Debug, Clone)]
pub struct Browser {
    pub address: IpAddr,
    pub user_agent: String,
    /// The hash of the random cookie that every browser is given.
    pub id: Digest,
    /// Its login cookie.
    pub login: Option<Secret>,
}

#[derive(Debug, Clone)]
pub struct SignedIn {
    pub user: User,
    pub login: Login,
    pub actor: Actor,
}

impl Accounts {
    /// Who a browser is signed in as. A login that lacks a second factor that is now required does not count.
    pub async fn signed_in(&self, browser: &Browser) -> Result<Option<SignedIn>, Fault> {
        let Some(secret) = browser.login.clone() else { return Ok(None) };
        let found = self.cx.db.read(move |tx| Ok::<_, Fault>(find(tx, &secret)?)).await?;
        let counts = |(login, user): &(Login, User)| {
            user.is_active && (is_multi_factor(&login.amr) || !self.requires_second_factor(user))
        };
        Ok(found.filter(counts).map(|(login, user)| {
            let via = Via::Browser { signed_in_recently: self.cx.clock.now().since(login.auth_time) < RECENT };
            let actor =
                Actor { user: Some(user.id.clone()), is_admin: user.is_admin, via, address: Some(browser.address) };
            SignedIn { user, login, actor }
        }))
    }

    /// Signing in again as the same user renews the login, so that apps keep their `sid`. The cookie is always new.
    pub(super) fn start_login(&self, tx: &mut Tx, browser: &Browser, user: &User, amr: &str) -> Result<Secret, Fault> {
        let secret = tx.random.secret("pca_ls_");
        let mut login = Login {
            id: LoginId::generate(tx.random),
            hash: Digest::of(&secret),
            user_id: user.id.clone(),
            amr: amr.to_owned(),
            auth_time: tx.now,
            user_agent: crate::input::clip(&browser.user_agent, 300),
            address: browser.address.to_string(),
            expires_at: tx.now + self.cx.config.accounts.login_lifetime,
        };
        match browser.login.as_ref().map(|secret| find(tx, secret)).transpose()?.flatten() {
            Some((earlier, _)) if earlier.user_id == user.id => {
                login.id = earlier.id;
                diesel::update(logins::table.find(&login.id)).set(&login).execute(tx.conn)?;
            }
            earlier => {
                earlier.map(|(earlier, _)| self.end(tx, &earlier)).transpose()?;
                diesel::insert_into(logins::table).values(&login).execute(tx.conn)?;
            }
        }
        Actor::visitor(Some(&user.id), browser.address).did("login.started", &user.email).detail(amr).write(tx)?;
        Ok(secret)
    }

    /// Ends one of the user's own logins.
    pub fn sign_out(&self, tx: &mut Tx, who: &SignedIn, id: &LoginId) -> Result<()> {
        let login =
            of_user(tx, &who.user.id)?.into_iter().find(|login| login.id == *id).ok_or(Error::NotFound("login"))?;
        self.end(tx, &login)?;
        Ok(who.actor.did("login.ended", &who.user.email).write(tx)?)
    }

    pub(super) fn end_logins(&self, tx: &mut Tx, user: &UserId, except: Option<&LoginId>) -> Result<(), Fault> {
        of_user(tx, user)?.iter().filter(|login| Some(&login.id) != except).try_for_each(|login| self.end(tx, login))
    }

    fn end(&self, tx: &mut Tx, login: &Login) -> Result<(), Fault> {
        tx.lock(&login.user_id)?;
        (self.on_logout)(tx, login)?;
        diesel::delete(logins::table.find(&login.id)).execute(tx.conn)?;
        Ok(())
    }
}

impl SignedIn {
    /// Takes the user's lock, and says whether this login still stands. It was read before the transaction began.
    pub fn still_holds(&self, tx: &mut Tx) -> QueryResult<bool> {
        tx.lock(&self.user.id)?;
        Ok(logins::table.find(&self.login.id).count().get_result::<i64>(tx.conn)? > 0)
    }

    pub fn require_still_held(&self, tx: &mut Tx) -> Result<()> {
        if self.still_holds(tx)? { Ok(()) } else { Err(Error::NeedsRecentSignIn) }
    }
}

pub(super) fn is_multi_factor(amr: &str) -> bool {
    amr.split(' ').any(|method| method == "mfa")
}

fn find(tx: &mut Tx, secret: &Secret) -> QueryResult<Option<(Login, User)>> {
    let live = logins::table
        .inner_join(users::table)
        .filter(logins::hash.eq(Digest::of(secret)))
        .filter(logins::expires_at.gt(tx.now));
    live.select((Login::as_select(), User::as_select())).first(tx.conn).optional()
}

/// Latest first.
pub fn of_user(tx: &mut Tx, user: &UserId) -> QueryResult<Vec<Login>> {
    let live = logins::table.filter(logins::user_id.eq(user)).filter(logins::expires_at.gt(tx.now));
    live.select(Login::as_select()).order(logins::auth_time.desc()).load(tx.conn)
}
