//! Groups, which carry access to connectors. Every user is in `everyone` without being listed.

use diesel::dsl::count_star;
use diesel::prelude::*;
use serde::Serialize;

use crate::db::schema::{memberships, user_groups};
use crate::db::{EVERYTHING, Tx};
use crate::error::{Error, Result};
use crate::events::Actor;
use crate::ids::UserId;
use crate::input;

pub const EVERYONE: &str = "everyone";

const MAX_GROUPS_OF_USER: usize = 500;

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Group {
    pub name: String,
    pub members: i64,
}

/// `everyone` first, then by name.
pub fn names(tx: &mut Tx) -> QueryResult<Vec<String>> {
    let mut names: Vec<String> = user_groups::table.select(user_groups::name).order(user_groups::name).load(tx.conn)?;
    names.sort_by_key(|name| name != EVERYONE);
    Ok(names)
}

pub fn list(tx: &mut Tx) -> QueryResult<Vec<Group>> {
    let sizes = memberships::table.group_by(memberships::group_name).select((memberships::group_name, count_star()));
    let mut sizes: std::collections::HashMap<String, i64> = sizes.load(tx.conn)?.into_iter().collect();
    sizes.insert(EVERYONE.to_owned(), super::users::count(tx)?);
    Ok(names(tx)?.into_iter().map(|name| Group { members: sizes.get(&name).copied().unwrap_or(0), name }).collect())
}

pub fn add(tx: &mut Tx, actor: &Actor, name: &str) -> Result<Group> {
    actor.require_admin()?;
    if exists(tx, &name.trim().to_lowercase())? {
        return Err(Error::invalid("name", "There is already a group with that name."));
    }
    let name = ensure(tx, "name", name)?;
    actor.did("group.created", &name).write(tx)?;
    Ok(Group { name, members: 0 })
}

/// Creates a group unless it exists, and gives its name as stored: trimmed and in lower case.
pub fn ensure(tx: &mut Tx, field: &str, name: &str) -> Result<String> {
    let name = input::required(field, name, input::MAX_NAME_CHARS)?.to_lowercase();
    if !exists(tx, &name)? {
        tx.lock("groups")?;
        if !exists(tx, &name)? {
            diesel::insert_into(user_groups::table).values(user_groups::name.eq(&name)).execute(tx.conn)?;
        }
    }
    Ok(name)
}

pub fn exists(tx: &mut Tx, name: &str) -> QueryResult<bool> {
    Ok(user_groups::table.find(name).count().get_result::<i64>(tx.conn)? > 0)
}

pub fn remove(tx: &mut Tx, actor: &Actor, name: &str) -> Result<()> {
    actor.require_admin()?;
    let name = name.trim().to_lowercase();
    if name == EVERYONE {
        return Err(Error::conflict("The group everyone is built in."));
    }
    if diesel::delete(user_groups::table.find(&name)).execute(tx.conn)? == 0 {
        return Err(Error::NotFound("group"));
    }
    tx.touch(EVERYTHING);
    Ok(actor.did("group.deleted", name).write(tx)?)
}

/// Not counting `everyone`.
pub fn of_user(tx: &mut Tx, user: &UserId) -> QueryResult<Vec<String>> {
    memberships::table
        .filter(memberships::user_id.eq(user))
        .select(memberships::group_name)
        .order(memberships::group_name)
        .load(tx.conn)
}

/// Makes these the user's only groups.
pub(super) fn set_for_user(tx: &mut Tx, user: &UserId, names: &[String]) -> Result<()> {
    replace(tx, user, names, false)
}

/// Makes these the groups that the user has from the directory. Those that an admin gave stay.
pub(super) fn follow_directory(tx: &mut Tx, user: &UserId, names: &[String]) -> Result<()> {
    replace(tx, user, names, true)
}

fn replace(tx: &mut Tx, user: &UserId, names: &[String], from_directory: bool) -> Result<()> {
    if names.len() > MAX_GROUPS_OF_USER {
        return Err(Error::invalid("groups", format!("A user can be in at most {MAX_GROUPS_OF_USER} groups.")));
    }
    tx.lock(user)?;
    let mut wanted =
        names.iter().map(|name| ensure(tx, "groups", name)).collect::<Result<std::collections::BTreeSet<_>>>()?;
    wanted.remove(EVERYONE);
    let own = memberships::table.filter(memberships::user_id.eq(user));
    for (name, is_from_directory) in
        own.select((memberships::group_name, memberships::from_directory)).load::<(String, bool)>(tx.conn)?
    {
        if !wanted.remove(&name) && (is_from_directory || !from_directory) {
            diesel::delete(memberships::table.find((user, name))).execute(tx.conn)?;
        }
    }
    for name in wanted {
        let row = (
            memberships::user_id.eq(user),
            memberships::group_name.eq(name),
            memberships::from_directory.eq(from_directory),
        );
        diesel::insert_into(memberships::table).values(row).execute(tx.conn)?;
    }
    tx.touch(user);
    Ok(())
}
