//! One-time links: the first admin, invitations, password resets, sign-up and email verification.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Accounts;
use super::logins::Browser;
use super::passwords::PasswordHash;
use super::sign_in::Progress;
use super::users::{self, NewUser, User};
use crate::clock::{DAY, days};
use crate::crypto::{ExposeSecret, Secret};
use crate::db::Tx;
use crate::db::tickets::{self, Ticket};
use crate::error::{Error, Fault, Result};
use crate::events::Actor;
use crate::ids::UserId;
use crate::input;
use crate::limits::Budget;

/// A link that was `mailed` proves the address. One that an admin handed out does not.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Link {
    FirstAdmin,
    Invitation { user: UserId, mailed: bool },
    Reset { user: UserId, mailed: bool },
    SignUp { email: String },
    Verification { user: UserId },
}

impl Ticket for Link {
    const PURPOSE: &str = "link";

    fn lifetime(&self) -> Duration {
        match self {
            Self::Invitation { .. } => days(7),
            Self::Reset { .. } => Duration::from_hours(1),
            Self::FirstAdmin | Self::SignUp { .. } | Self::Verification { .. } => DAY,
        }
    }

    fn user(&self) -> Option<&UserId> {
        match self {
            Self::Invitation { user, .. } | Self::Reset { user, .. } | Self::Verification { user } => Some(user),
            Self::FirstAdmin | Self::SignUp { .. } => None,
        }
    }
}

impl Link {
    fn way_in(user: &User, is_reset: bool, mailed: bool) -> Self {
        if is_reset {
            Self::Reset { user: user.id.clone(), mailed }
        } else {
            Self::Invitation { user: user.id.clone(), mailed }
        }
    }

    /// What the reader of the mail is asked to do, and for how long they can.
    fn wording(&self) -> (&'static str, &'static str) {
        match self {
            Self::Invitation { .. } => ("Set up your account", "7 days"),
            Self::Reset { .. } => ("Reset your password", "1 hour"),
            Self::FirstAdmin | Self::SignUp { .. } => ("Finish signing up", "1 day"),
            Self::Verification { .. } => ("Confirm your email address", "1 day"),
        }
    }
}

/// How a link reached, or is to reach, its user.
pub enum Sent {
    ByMail,
    /// The admin must hand this out.
    ByHand(Secret),
}

impl Sent {
    pub fn link(self) -> Option<Secret> {
        if let Self::ByHand(link) = self { Some(link) } else { None }
    }
}

/// The form that a link opens.
pub struct Answer {
    pub email: String,
    pub name: Option<String>,
    pub password: Secret,
}

impl Accounts {
    /// A link that makes the first admin, unless there is one.
    pub async fn first_admin_link(&self) -> Result<Option<Secret>> {
        if self.cx.db.read(|tx| Ok::<_, Fault>(users::has_admin(tx, None)?)).await? {
            return Ok(None);
        }
        self.write(|accounts, tx| accounts.issue(tx, &Link::FirstAdmin, None).map(Some)).await
    }

    /// Lets a user choose a password: an invitation if they have none, else a reset. It is mailed if that works.
    /// Where passwords are off, the link signs them in once, so that they can join their company identity.
    pub async fn password_link(&self, actor: Actor, user: User, by_hand: bool) -> Result<Sent> {
        actor.require_admin()?;
        // The link takes over an account, and with it the user's connections.
        actor.require_presence()?;
        self.send_password_link(&actor, &user, by_hand).await
    }

    pub(super) async fn send_password_link(&self, actor: &Actor, user: &User, by_hand: bool) -> Result<Sent> {
        let is_reset = user.has_password() && self.cx.config.accounts.passwords;
        let (event, for_mail, for_hand) = (
            actor.did("user.link_issued", &user.email),
            Link::way_in(user, is_reset, true),
            Link::way_in(user, is_reset, false),
        );
        self.write(|_, tx| Ok(event.write(tx)?)).await?;
        if !by_hand && self.can_mail() && self.mail(&user.email, for_mail, None).await.is_ok() {
            return Ok(Sent::ByMail);
        }
        self.write(move |accounts, tx| accounts.issue(tx, &for_hand, None).map(Sent::ByHand)).await
    }

    /// A link that confirms an address, for an admin who has another way to send it there.
    pub fn verification_link(&self, tx: &mut Tx, actor: &Actor, user: &User) -> Result<Secret> {
        actor.require_admin()?;
        actor.did("user.link_issued", &user.email).detail("verification").write(tx)?;
        self.issue(tx, &Link::Verification { user: user.id.clone() }, None)
    }

    pub async fn mail_verification(&self, user: &User) -> Result<()> {
        self.mail(&user.email, Link::Verification { user: user.id.clone() }, None).await
    }

    /// Mails a reset to an account, or with `sign_up` a way to make one. It answers at once and alike for any address.
    pub fn mail_way_in(&self, email: &str, sign_up: bool, next: Option<String>) -> Result<()> {
        self.require_passwords()?;
        if !self.can_mail() || (sign_up && !self.cx.config.accounts.sign_up) {
            return Err(Error::forbidden("Ask an admin for a link."));
        }
        let (accounts, email) = (self.clone(), input::email("email", email)?);
        self.cx.detach(async move {
            let address = email.clone();
            let link = accounts.write(move |accounts, tx| match users::by_email(tx, &address)? {
                Some(user) if !user.is_active || accounts.is_directory_only(tx, &user)? => Ok(None),
                Some(user) => Ok(Some(Link::Reset { user: user.id, mailed: true })),
                None => Ok(sign_up.then_some(Link::SignUp { email: address })),
            });
            if let Ok(Some(link)) = link.await {
                accounts.mail(&email, link, next).await.ok();
            }
        });
        Ok(())
    }

    async fn mail(&self, to: &str, link: Link, next: Option<String>) -> Result<()> {
        let mailer = self.mailer.as_ref().ok_or_else(|| Error::forbidden("This server cannot send mail."))?;
        let ((action, lifetime), brand) = (link.wording(), &self.cx.config.brand.name);
        let budget = Budget { name: format!("mail {to}"), capacity: 5, period: Duration::from_hours(1) };
        let url = self
            .write(move |accounts, tx| {
                budget.draw(tx, 1)?.map_err(Error::Throttled)?;
                accounts.issue(tx, &link, next.as_deref())
            })
            .await?;
        let body = format!(
            "{action} for {brand}:\n\n{}\n\nThe link works once, for {lifetime}. If you did not expect this \
             message, ignore it.\n",
            url.expose_secret()
        );
        let sent = mailer.send(to, format!("{action} for {brand}"), body).await;
        Ok(sent.inspect_err(|fault| tracing::error!(%fault, "cannot send mail; check smtp.url"))?)
    }

    fn issue(&self, tx: &mut Tx, link: &Link, next: Option<&str>) -> Result<Secret> {
        let (token, path) =
            (tickets::issue(tx, link)?, if matches!(link, Link::FirstAdmin) { "/setup" } else { "/link" });
        let query: Vec<_> =
            [("token", token.expose_secret())].into_iter().chain(next.map(|next| ("next", next))).collect();
        Ok(self.cx.url.link(path, &query).into())
    }

    pub fn sets_password(&self, link: &Link) -> bool {
        self.cx.config.accounts.passwords && !matches!(link, Link::Verification { .. })
    }

    /// Does what a link is for, and signs its holder in, unless all it did was confirm an address.
    pub async fn follow_link(&self, browser: Browser, token: Secret, answer: Answer) -> Result<Option<Progress>> {
        let secret = token.clone();
        let (link, email) = self.cx.db.read(move |tx| open(tx, &secret)).await?;
        let email = email.unwrap_or(answer.email);
        let hash = match link {
            Link::SignUp { .. } if !(self.cx.config.accounts.sign_up && self.sets_password(&link)) => {
                return Err(spent());
            }
            Link::Reset { .. } if !self.sets_password(&link) => return Err(spent()),
            _ if self.sets_password(&link) => Some(self.hasher.accept(answer.password, &email).await?),
            _ => None,
        };
        let new = NewUser { email, name: answer.name, ..NewUser::default() };
        self.write(move |accounts, tx| {
            tx.lock("admins")?;
            open(tx, &token)?;
            let link = tickets::spend(tx, &token)?.ok_or_else(spent)?;
            let user =
                accounts.apply(tx, &Actor::visitor(Link::user(&link), browser.address), &link, new, hash.as_ref())?;
            let amr = if hash.is_some() { "pwd" } else { "link" };
            (!matches!(link, Link::Verification { .. })).then(|| accounts.advance(tx, &browser, &user, amr)).transpose()
        })
        .await
    }

    fn apply(
        &self,
        tx: &mut Tx,
        actor: &Actor,
        link: &Link,
        new: NewUser,
        hash: Option<&PasswordHash>,
    ) -> Result<User> {
        let user = match link.user() {
            Some(id) => users::get(tx, id)?,
            None => users::create(
                tx,
                actor,
                &NewUser { is_admin: matches!(link, Link::FirstAdmin), ..new.clone() },
                hash.cloned(),
            )?,
        };
        if let (Link::Invitation { .. } | Link::Reset { .. }, Some(hash)) = (link, hash) {
            self.store_password(tx, actor, &user, hash, None)?;
        }
        if matches!(link, Link::Invitation { .. }) && new.name.is_some() {
            users::set_profile(tx, actor, &user, new.name.as_deref(), user.picture.as_deref())?;
        }
        if !matches!(
            link,
            Link::FirstAdmin | Link::Invitation { mailed: false, .. } | Link::Reset { mailed: false, .. }
        ) && !user.email_verified
        {
            users::mark_verified(tx, &user.id)?;
            actor.did("user.email_verified", &user.email).write(tx)?;
        }
        Ok(user)
    }
}

/// What a link is for, and the address that it belongs to. Opening one does not use it up: mail scanners open links.
pub fn open(tx: &mut Tx, token: &Secret) -> Result<(Link, Option<String>)> {
    let link: Link = tickets::peek(tx, token)?.ok_or_else(spent)?;
    let email = match (&link, link.user()) {
        (_, Some(id)) => Some(users::active(tx, id)?.ok_or_else(spent)?.email),
        (Link::SignUp { email }, _) => Some(email.clone()),
        _ if users::has_admin(tx, None)? => return Err(spent()),
        _ => None,
    };
    Ok((link, email))
}

fn spent() -> Error {
    Error::forbidden("This link has been used or has expired. Ask for a new one.")
}
