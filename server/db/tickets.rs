//! Short-lived records that whoever holds a secret can read, and spend once: mailed links, half-finished sign-ins.

use std::time::Duration;

use diesel::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::schema::tickets;
use super::{SealedField, Tx};
use crate::crypto::{Digest, Sealed, Secret};
use crate::error::Fault;
use crate::ids::UserId;

pub trait Ticket: Serialize + DeserializeOwned {
    /// Keeps a ticket of one kind from being taken for another.
    const PURPOSE: &str;

    fn lifetime(&self) -> Duration;

    /// The user whose tickets [`void_all`] ends.
    fn user(&self) -> Option<&UserId> {
        None
    }
}

pub fn issue<T: Ticket>(tx: &mut Tx, ticket: &T) -> Result<Secret, Fault> {
    let secret = tx.random.secret("pca_tk_");
    store(tx, &Digest::of(&secret), ticket).map(|()| secret)
}

/// Stores a ticket for a secret that someone else made, unless it has one.
pub fn leave_for<T: Ticket>(tx: &mut Tx, hash: &Digest, ticket: &T) -> Result<(), Fault> {
    tx.lock(hash.as_str())?;
    if tickets::table.find(hash).count().get_result::<i64>(tx.conn)? == 0 { store(tx, hash, ticket) } else { Ok(()) }
}

fn store<T: Ticket>(tx: &mut Tx, hash: &Digest, ticket: &T) -> Result<(), Fault> {
    let row = (
        tickets::payload.eq(tx.seal(SealedField::TicketPayload, hash.as_str(), ticket)?),
        tickets::hash.eq(hash),
        tickets::purpose.eq(T::PURPOSE),
        tickets::user_id.eq(ticket.user()),
        tickets::expires_at.eq(tx.now + ticket.lifetime()),
    );
    diesel::insert_into(tickets::table).values(row).execute(tx.conn)?;
    Ok(())
}

pub fn peek<T: Ticket>(tx: &mut Tx, secret: &Secret) -> Result<Option<T>, Fault> {
    let hash = Digest::of(secret);
    let live =
        tickets::table.find(&hash).filter(tickets::purpose.eq(T::PURPOSE)).filter(tickets::expires_at.gt(tx.now));
    let payload: Option<Sealed> = live.select(tickets::payload).first(tx.conn).optional()?;
    payload.map(|payload| tx.open(SealedField::TicketPayload, hash.as_str(), &payload)).transpose()
}

/// Of any number of callers, one gets the ticket.
pub fn spend<T: Ticket>(tx: &mut Tx, secret: &Secret) -> Result<Option<T>, Fault> {
    let Some(ticket) = peek(tx, secret)? else { return Ok(None) };
    let deleted = diesel::delete(tickets::table.find(Digest::of(secret))).execute(tx.conn)?;
    Ok((deleted == 1).then_some(ticket))
}

pub fn void_all(tx: &mut Tx, user: &UserId) -> QueryResult<()> {
    diesel::delete(tickets::table.filter(tickets::user_id.eq(user))).execute(tx.conn).map(drop)
}
