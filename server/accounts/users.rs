//! Users.

use diesel::prelude::*;
use serde::Deserialize;

use super::links::Sent;
use super::passwords::PasswordHash;
use super::{Accounts, groups};
use crate::clock::Timestamp;
use crate::crypto::{Sealed, Secret};
use crate::db::paging::{Paged, Paging};
use crate::db::schema::{memberships, users};
use crate::db::{Tx, tickets};
use crate::error::{Error, Result};
use crate::events::Actor;
use crate::ids::UserId;
use crate::input::{self, MAX_NAME_CHARS};

#[derive(Debug, Clone, Queryable, Selectable, Insertable)]
#[diesel(table_name = users)]
pub struct User {
    pub id: UserId,
    pub email: String,
    pub email_verified: bool,
    pub name: Option<String>,
    pub picture: Option<String>,
    pub(super) password_hash: Option<PasswordHash>,
    pub(super) totp_secret: Option<Sealed>,
    pub(super) totp_last_step: i64,
    pub is_admin: bool,
    pub is_active: bool,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

impl User {
    pub fn display_name(&self) -> &str {
        self.name.as_deref().unwrap_or(&self.email)
    }

    pub fn has_password(&self) -> bool {
        self.password_hash.is_some()
    }

    pub fn has_totp(&self) -> bool {
        self.totp_secret.is_some()
    }
}

#[derive(Debug, Clone, Default, Deserialize, utoipa::ToSchema)]
pub struct NewUser {
    pub email: String,
    pub name: Option<String>,
    #[serde(default)]
    pub is_admin: bool,
    /// Groups that do not exist are created.
    #[serde(default)]
    pub groups: Vec<String>,
    /// Left out, the user is invited to choose one.
    #[schema(value_type = Option<String>, format = Password, write_only)]
    pub password: Option<Secret>,
}

/// What an admin can change. A field that is left out stays as it is.
#[derive(Debug, Default, Deserialize, utoipa::ToSchema)]
pub struct UserChange {
    pub name: Option<String>,
    pub is_admin: Option<bool>,
    pub is_active: Option<bool>,
    /// Replaces all memberships.
    pub groups: Option<Vec<String>>,
}

impl Accounts {
    /// A user with no password is invited.
    pub async fn add_user(&self, actor: Actor, new: NewUser) -> Result<(User, Option<Sent>)> {
        actor.require_admin()?;
        if new.is_admin {
            require_right_to_promote(&actor)?;
        }
        let hash = match &new.password {
            Some(password) => Some(self.hasher.accept(password.clone(), &new.email).await?),
            None => None,
        };
        let creator = actor.clone();
        let user = self.cx.db.write(move |tx| create(tx, &creator, &new, hash)).await?;
        if user.has_password() {
            return Ok((user, None));
        }
        let invitation = self.send_password_link(&actor, &user, false).await?;
        Ok((user, Some(invitation)))
    }

    pub fn change_user(&self, tx: &mut Tx, actor: &Actor, id: &UserId, change: &UserChange) -> Result<User> {
        actor.require_admin()?;
        let before = get(tx, id)?;
        let (is_admin, is_active) =
            (change.is_admin.unwrap_or(before.is_admin), change.is_active.unwrap_or(before.is_active));
        if is_admin && !before.is_admin {
            require_right_to_promote(actor)?;
        }
        if !(is_admin && is_active) {
            keep_an_admin(tx, id)?;
        }
        let name = input::optional("name", change.name.as_deref().or(before.name.as_deref()), MAX_NAME_CHARS)?;
        let row = (
            users::name.eq(name),
            users::is_admin.eq(is_admin),
            users::is_active.eq(is_active),
            users::updated_at.eq(tx.now),
        );
        diesel::update(users::table.find(id)).set(row).execute(tx.conn)?;
        if let Some(names) = &change.groups {
            groups::set_for_user(tx, id, names)?;
        }
        if !is_active {
            self.end_logins(tx, id, None)?;
            tickets::void_all(tx, id)?;
        }
        tx.touch(id);
        let detail = format!("admin: {is_admin}, active: {is_active}, groups: {}", groups::of_user(tx, id)?.join(" "));
        actor.did("user.changed", &before.email).detail(detail).write(tx)?;
        get(tx, id)
    }

    /// Deletes a user who has no credentials left. [`crate::broker::removal`] sees to those first.
    pub fn delete_user(&self, tx: &mut Tx, actor: &Actor, user: &User) -> Result<()> {
        keep_an_admin(tx, &user.id)?;
        self.end_logins(tx, &user.id, None)?;
        diesel::delete(users::table.find(&user.id)).execute(tx.conn)?;
        tx.touch(&user.id);
        Ok(actor.did("user.deleted", &user.email).detail(&user.id).write(tx)?)
    }
}

/// Whoever can make an admin can sign in as one, so a token alone must not be enough.
fn require_right_to_promote(actor: &Actor) -> Result<()> {
    actor.require_presence()
}

pub(super) fn create(tx: &mut Tx, actor: &Actor, new: &NewUser, password_hash: Option<PasswordHash>) -> Result<User> {
    let user = User {
        id: UserId::generate(tx.random),
        email: input::email("email", &new.email)?,
        email_verified: false,
        name: input::optional("name", new.name.as_deref(), MAX_NAME_CHARS)?,
        picture: None,
        password_hash,
        totp_secret: None,
        totp_last_step: 0,
        is_admin: new.is_admin,
        is_active: true,
        created_at: tx.now,
        updated_at: tx.now,
    };
    tx.lock(&user.email)?;
    if by_email(tx, &user.email)?.is_some() {
        return Err(Error::invalid("email", format!("There is already a user with the address {}.", user.email)));
    }
    diesel::insert_into(users::table).values(&user).execute(tx.conn)?;
    groups::set_for_user(tx, &user.id, &new.groups)?;
    let detail = format!("{}, admin: {}, groups: {}", user.id, user.is_admin, groups::of_user(tx, &user.id)?.join(" "));
    actor.did("user.created", &user.email).detail(detail).write(tx)?;
    Ok(user)
}

pub fn find(tx: &mut Tx, id: &UserId) -> QueryResult<Option<User>> {
    users::table.find(id).select(User::as_select()).first(tx.conn).optional()
}

pub fn get(tx: &mut Tx, id: &UserId) -> Result<User> {
    find(tx, id)?.ok_or(Error::NotFound("user"))
}

pub fn active(tx: &mut Tx, id: &UserId) -> QueryResult<Option<User>> {
    Ok(find(tx, id)?.filter(|user| user.is_active))
}

pub fn by_email(tx: &mut Tx, email: &str) -> QueryResult<Option<User>> {
    users::table
        .filter(users::email.eq(email.trim().to_lowercase()))
        .select(User::as_select())
        .first(tx.conn)
        .optional()
}

/// By email address or by id, as people name users.
pub fn named(tx: &mut Tx, name: &str) -> Result<User> {
    match name.trim().parse() {
        Ok(id) => get(tx, &id),
        Err(_) => by_email(tx, name)?.ok_or(Error::NotFound("user")),
    }
}

#[derive(Debug, Default, Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub struct UserSearch {
    /// Part of an email address or a name.
    pub q: Option<String>,
    pub group: Option<String>,
}

type MaybeText = diesel::sql_types::Nullable<diesel::sql_types::Text>;
define_sql_function!(fn lower(text: MaybeText) -> MaybeText);

/// In the order of their addresses.
pub fn list(tx: &mut Tx, search: &UserSearch, paging: &Paging) -> Result<Paged<User>> {
    let mut query = users::table.filter(users::email.gt(paging.after())).into_boxed();
    if let Some(text) = input::optional("q", search.q.as_deref(), 254)? {
        let pattern = format!("%{}%", text.replace('!', "!!").replace('%', "!%").replace('_', "!_"));
        let in_name = lower(users::name).like(lower(pattern.clone())).escape('!');
        query = query.filter(users::email.like(pattern.to_lowercase()).escape('!').or(in_name));
    }
    if let Some(group) = search.group.as_ref().filter(|group| *group != groups::EVERYONE) {
        let own = memberships::table.filter(memberships::user_id.eq(users::id));
        query = query.filter(diesel::dsl::exists(own.filter(memberships::group_name.eq(group))));
    }
    // Only these columns are in the index, and a search that finds little reads all of it.
    let ids = query.select((users::email, users::id)).order(users::email).limit(paging.rows_to_load());
    let found: Vec<(String, UserId)> = ids.load(tx.conn)?;
    paging.page(found, |(email, _)| email.clone()).try_map(|(_, id)| get(tx, &id))
}

pub fn count(tx: &mut Tx) -> QueryResult<i64> {
    users::table.count().get_result(tx.conn)
}

/// Whether there is an active admin, `besides` one if given.
pub fn has_admin(tx: &mut Tx, besides: Option<&UserId>) -> QueryResult<bool> {
    let admins = users::table.filter(users::is_admin.eq(true)).filter(users::is_active.eq(true));
    let other =
        admins.filter(users::id.ne(besides.map_or("", AsRef::as_ref))).select(users::id).first::<UserId>(tx.conn);
    Ok(other.optional()?.is_some())
}

fn keep_an_admin(tx: &mut Tx, leaving: &UserId) -> Result<()> {
    tx.lock("admins")?;
    if has_admin(tx, None)? && !has_admin(tx, Some(leaving))? {
        return Err(Error::conflict("This is the last admin. Make someone else an admin first."));
    }
    Ok(())
}

/// What users can change about themselves.
pub fn set_profile(tx: &mut Tx, actor: &Actor, user: &User, name: Option<&str>, picture: Option<&str>) -> Result<()> {
    let (name, picture) = (input::optional("name", name, MAX_NAME_CHARS)?, input::https_url("picture", picture)?);
    let row = (users::name.eq(name), users::picture.eq(picture), users::updated_at.eq(tx.now));
    diesel::update(users::table.find(&user.id)).set(row).execute(tx.conn)?;
    Ok(actor.did("user.profile_changed", &user.email).write(tx)?)
}

pub(super) fn mark_verified(tx: &mut Tx, id: &UserId) -> QueryResult<()> {
    diesel::update(users::table.find(id))
        .set((users::email_verified.eq(true), users::updated_at.eq(tx.now)))
        .execute(tx.conn)
        .map(drop)
}
