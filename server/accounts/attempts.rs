//! Throttles guessing, in the database so that it holds across processes.
//!
//! An attempt is paid for before it is checked, and refunded if it was right. A browser in which the owner has signed
//! in before has a budget of its own, so a stranger who drains the account's cannot lock the owner out.

use std::time::Duration;

use diesel::prelude::*;

use super::logins::Browser;
use crate::clock::days;
use crate::crypto::Digest;
use crate::db::Tx;
use crate::db::schema::known_browsers;
use crate::error::{Error, Result};
use crate::ids::UserId;
use crate::limits::{self, Budget};

const FAILURES: u32 = 9;
const REMEMBER_BROWSER_FOR: Duration = days(400);

/// An attempt that has been paid for.
pub(super) struct Attempt(Vec<Budget>);

impl Attempt {
    /// At the password of `email`, whether or not it has an account.
    pub fn at_password(tx: &mut Tx, browser: &Browser, email: &str, user: Option<&UserId>) -> Result<Self> {
        let account = Digest::of_text(&email.trim().to_lowercase());
        let budget = |name, minutes| Budget { name, capacity: FAILURES, period: Duration::from_mins(minutes) };
        let budgets = match user {
            Some(user) if is_known(tx, browser, user)? => {
                vec![budget(format!("password {user} {}", browser.id.as_str()), 15)]
            }
            _ => vec![
                budget(format!("password {}", account.as_str()), 15),
                budget(format!("password from {}", limits::network(browser.address)), 5),
            ],
        };
        Self::pay(tx, budgets)
    }

    /// At a second factor. Only someone who passed the first can make one.
    pub fn at_code(tx: &mut Tx, user: &UserId) -> Result<Self> {
        Self::pay(tx, vec![Budget { name: format!("code {user}"), capacity: 5, period: Duration::from_mins(15) }])
    }

    fn pay(tx: &mut Tx, budgets: Vec<Budget>) -> Result<Self> {
        for budget in &budgets {
            budget.draw(tx, 1)?.map_err(Error::Throttled)?;
        }
        Ok(Self(budgets))
    }

    pub fn succeeded(self, tx: &mut Tx) -> QueryResult<()> {
        self.0.iter().try_for_each(|budget| budget.refund(tx))
    }
}

fn is_known(tx: &mut Tx, browser: &Browser, user: &UserId) -> QueryResult<bool> {
    Ok(known_browsers::table.find((user, &browser.id)).count().get_result::<i64>(tx.conn)? > 0)
}

pub(super) fn remember(tx: &mut Tx, browser: &Browser, user: &UserId) -> QueryResult<()> {
    tx.lock(user)?;
    diesel::delete(known_browsers::table.find((user, &browser.id))).execute(tx.conn)?;
    let row = (
        known_browsers::user_id.eq(user),
        known_browsers::hash.eq(&browser.id),
        known_browsers::expires_at.eq(tx.now + REMEMBER_BROWSER_FOR),
    );
    diesel::insert_into(known_browsers::table).values(row).execute(tx.conn).map(drop)
}

pub(super) fn forget_browsers(tx: &mut Tx, user: &UserId) -> QueryResult<()> {
    diesel::delete(known_browsers::table.filter(known_browsers::user_id.eq(user))).execute(tx.conn).map(drop)
}
