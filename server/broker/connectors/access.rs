//! Which groups may use a connector. With no rule, nobody may.

use std::collections::BTreeSet;

use diesel::prelude::*;

use super::Connector;
use crate::accounts::groups::{self, EVERYONE};
use crate::db::Tx;
use crate::db::schema::connector_access;
use crate::error::{Error, Result};
use crate::events::Actor;
use crate::ids::{ConnectorId, UserId};

pub fn groups(tx: &mut Tx, connector: ConnectorId) -> QueryResult<Vec<String>> {
    let rules = connector_access::table.filter(connector_access::connector_id.eq(connector));
    rules.select(connector_access::group_name).order(connector_access::group_name).load(tx.conn)
}

/// Replaces every rule at once.
pub fn replace(tx: &mut Tx, actor: &Actor, id: ConnectorId, names: &[String]) -> Result<Vec<String>> {
    actor.require_admin()?;
    let connector = super::hold(tx, id)?;
    let names: BTreeSet<_> = names.iter().map(|name| name.trim().to_lowercase()).collect();
    diesel::delete(connector_access::table.filter(connector_access::connector_id.eq(id))).execute(tx.conn)?;
    for name in &names {
        if !groups::exists(tx, name)? {
            return Err(Error::invalid("persona_id", format!("There is no group {}.", crate::input::clip(name, 100))));
        }
        let rule = (connector_access::connector_id.eq(id), connector_access::group_name.eq(name));
        diesel::insert_into(connector_access::table).values(rule).execute(tx.conn)?;
    }
    let names: Vec<_> = names.into_iter().collect();
    tx.touch(id);
    actor.did("connector.access_changed", &connector.key).detail(names.join(" ")).write(tx)?;
    Ok(names)
}

/// Whether the connector is active and one of the user's groups may use it.
pub fn is_open_to(tx: &mut Tx, connector: &Connector, user: &UserId) -> QueryResult<bool> {
    let allowed = if connector.is_active { groups(tx, connector.id)? } else { Vec::new() };
    Ok(allowed.iter().any(|name| name == EVERYONE)
        || groups::of_user(tx, user)?.iter().any(|name| allowed.contains(name)))
}

pub fn require_open_to(tx: &mut Tx, connector: &Connector, user: &UserId) -> Result<()> {
    if is_open_to(tx, connector, user)? {
        Ok(())
    } else {
        Err(Error::forbidden(format!("{} is not available to you. An admin can change that.", connector.name)))
    }
}

/// The connectors that the user may use, by name.
pub fn open_to(tx: &mut Tx, user: &UserId) -> QueryResult<Vec<Connector>> {
    let mut open = Vec::new();
    for connector in super::list(tx)? {
        if is_open_to(tx, &connector, user)? {
            open.push(connector);
        }
    }
    Ok(open)
}
