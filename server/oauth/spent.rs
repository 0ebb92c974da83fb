//! Ids that must not work again: revoked access tokens and used client assertions.

use diesel::prelude::*;

use crate::clock::Timestamp;
use crate::crypto::Digest;
use crate::db::Tx;
use crate::db::schema::spent_ids;

pub fn is_spent(tx: &mut Tx, id: &str) -> QueryResult<bool> {
    Ok(spent_ids::table.find(Digest::of_text(id)).count().get_result::<i64>(tx.conn)? > 0)
}

/// False if it was spent already.
pub fn spend(tx: &mut Tx, id: &str, until: Timestamp) -> QueryResult<bool> {
    let hash = Digest::of_text(id);
    tx.lock(hash.as_str())?;
    if is_spent(tx, id)? {
        return Ok(false);
    }
    diesel::insert_into(spent_ids::table)
        .values((spent_ids::hash.eq(hash), spent_ids::expires_at.eq(until)))
        .execute(tx.conn)
        .map(|_| true)
}
