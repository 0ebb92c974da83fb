//! Authorization codes.

use std::time::Duration;

use diesel::prelude::*;

use super::authorize::Request;
use super::families::Family;
use crate::clock::Timestamp;
use crate::crypto::{Digest, Secret};
use crate::db::Tx;
use crate::db::schema::{codes, families};
use crate::ids::FamilyId;

pub(super) const LIFETIME: Duration = Duration::from_mins(1);

/// A spent code is remembered for longer than it lives, so that a replay is still noticed.
const KEEP_FOR: Duration = Duration::from_mins(15);

#[derive(Debug, Queryable, Selectable, Insertable)]
#[diesel(table_name = codes)]
pub(super) struct Code {
    hash: Digest,
    family_id: FamilyId,
    pub redirect_uri: String,
    /// Whether the authorization request named its redirect URI, so that the token request must too.
    pub names_redirect: bool,
    pub nonce: Option<String>,
    pub challenge: Option<Digest>,
    pub is_spent: bool,
    pub created_at: Timestamp,
    expires_at: Timestamp,
}

pub(super) fn issue(tx: &mut Tx, family_id: FamilyId, request: &Request) -> QueryResult<Secret> {
    let secret = tx.random.secret("pca_ac_");
    let code = Code {
        hash: Digest::of(&secret),
        family_id,
        redirect_uri: request.reply.redirect_uri.clone(),
        names_redirect: request.names_redirect,
        nonce: request.nonce.clone(),
        challenge: request.challenge.clone(),
        is_spent: false,
        created_at: tx.now,
        expires_at: tx.now + KEEP_FOR,
    };
    diesel::insert_into(codes::table).values(code).execute(tx.conn).map(|_| secret)
}

pub(super) fn find(tx: &mut Tx, hash: &Digest) -> QueryResult<Option<(Code, Family)>> {
    codes::table
        .inner_join(families::table)
        .filter(codes::hash.eq(hash))
        .select((Code::as_select(), Family::as_select()))
        .first(tx.conn)
        .optional()
}

/// Of any number of callers, one gets true.
pub(super) fn spend(tx: &mut Tx, code: &Code) -> QueryResult<bool> {
    let unspent = codes::table.find(&code.hash).filter(codes::is_spent.eq(false));
    Ok(diesel::update(unspent).set(codes::is_spent.eq(true)).execute(tx.conn)? == 1)
}
