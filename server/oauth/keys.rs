//! Signing keys. A key is published before it signs, and until every token that it signed has expired.

use std::sync::Arc;
use std::time::Duration;

use aws_lc_rs::encoding::{AsDer, Pkcs8V1Der};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::{KeySize, PublicKeyComponents};
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED_SIGNING as P256, EcdsaKeyPair, KeyPair, RSA_PKCS1_SHA256, RsaKeyPair,
};
use diesel::prelude::*;
use diesel::sql_types::Text;
use jsonwebtoken::DecodingKey;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use strum::IntoEnumIterator;

use super::OAuth;
use crate::clock::{DAY, Timestamp, days};
use crate::crypto::{Sealed, base64url, from_base64url};
use crate::db::schema::signing_keys;
use crate::db::{EVERYTHING, SealedField, Tx};
use crate::error::Fault;
use crate::events::Actor;

pub const LONGEST_TOKEN_LIFETIME: Duration = DAY;

/// Several times as long as clients are told to cache the key set.
const PUBLISH_AHEAD: Duration = Duration::from_hours(1);

/// An expired ID token is still a valid hint, so its key is kept for longer than it is published.
const KEEP_FOR_HINTS: Duration = days(90);

const ANY_KEY: &str = "keys:signing";

#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    utoipa::ToSchema,
    strum::EnumString,
    strum::EnumIter,
    strum::AsRefStr,
    strum::Display,
    diesel::expression::AsExpression,
    diesel::deserialize::FromSqlRow,
)]
#[diesel(sql_type = Text)]
pub enum Algorithm {
    RS256,
    ES256,
}
crate::db::stored_as_text!(Algorithm);

#[derive(Queryable, Selectable, Insertable)]
#[diesel(table_name = signing_keys)]
struct Row {
    id: String,
    algorithm: Algorithm,
    private_key: Sealed,
    signs_from: Timestamp,
}

pub struct Key {
    pub id: String,
    pub algorithm: Algorithm,
    pub signs_from: Timestamp,
    /// When the next key of its algorithm takes over.
    pub signs_until: Option<Timestamp>,
    pub(super) verifier: DecodingKey,
    jwk: Value,
    /// Kept parsed: parsing an RSA key costs as much as a signature.
    pair: Pair,
}

enum Pair {
    Rsa(RsaKeyPair),
    Ecdsa(EcdsaKeyPair),
}

impl Key {
    fn open(tx: &mut Tx, row: &Row, signs_until: Option<Timestamp>) -> Result<Self, Fault> {
        let der =
            from_base64url(&tx.open::<String>(SealedField::SigningKey, &row.id, &row.private_key)?).unwrap_or_default();
        let (id, algorithm) = (row.id.clone(), row.algorithm);
        let (pair, jwk) = match algorithm {
            Algorithm::RS256 => {
                let pair = RsaKeyPair::from_pkcs8(&der).map_err(Fault::internal)?;
                let PublicKeyComponents::<Vec<u8>> { n, e } = pair.public_key().into();
                (
                    Pair::Rsa(pair),
                    json!({
                        "kty": "RSA",
                        "use": "sig",
                        "alg": algorithm,
                        "kid": id,
                        "n": base64url(n),
                        "e": base64url(e),
                    }),
                )
            }
            Algorithm::ES256 => {
                let pair = EcdsaKeyPair::from_pkcs8(&P256, &der).map_err(Fault::internal)?;
                let [x, y] = [1..33, 33..65].map(|part| pair.public_key().as_ref().get(part).map(base64url));
                (
                    Pair::Ecdsa(pair),
                    json!({ "kty": "EC", "use": "sig", "alg": algorithm, "kid": id, "crv": "P-256", "x": x, "y": y }),
                )
            }
        };
        let verifier = DecodingKey::from_jwk(&Deserialize::deserialize(&jwk).map_err(Fault::internal)?)
            .map_err(Fault::internal)?;
        Ok(Self { id, algorithm, signs_from: row.signs_from, signs_until, verifier, jwk, pair })
    }

    pub(super) fn sign(&self, message: &[u8]) -> Result<Vec<u8>, Fault> {
        let signature = match &self.pair {
            Pair::Ecdsa(pair) => pair.sign(&SystemRandom::new(), message).map(|signature| signature.as_ref().to_vec()),
            Pair::Rsa(pair) => {
                let mut signature = vec![0; pair.public_modulus_len()];
                pair.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), message, &mut signature).map(|()| signature)
            }
        };
        signature.map_err(Fault::internal)
    }

    pub fn is_published(&self, now: Timestamp) -> bool {
        self.signs_until.is_none_or(|end| now < end + LONGEST_TOKEN_LIFETIME)
    }

    pub fn state(&self, now: Timestamp) -> &'static str {
        match self.signs_until {
            _ if now < self.signs_from => "next",
            Some(end) if end <= now => "retired",
            _ => "active",
        }
    }
}

/// Oldest first.
pub struct KeySet(pub Vec<Key>);

impl KeySet {
    pub fn load(tx: &mut Tx) -> Result<Self, Fault> {
        tx.watch(ANY_KEY);
        let rows = rows(tx)?;
        let mut keys = Vec::new();
        for row in &rows {
            match Key::open(tx, row, successor(&rows, row)) {
                Ok(key) => keys.push(key),
                Err(fault) if fault.is_passing() => return Err(fault),
                Err(fault) => {
                    tracing::error!(%fault, "a signing key is left out; `procura doctor` says what to do");
                }
            }
        }
        Ok(Self(keys))
    }

    /// The latest key that is due. If this node's clock is behind and none is, the first.
    pub(super) fn signer(&self, algorithm: Algorithm, now: Timestamp) -> Result<&Key, Fault> {
        let mut keys = self.0.iter().filter(|key| key.algorithm == algorithm);
        keys.find(|key| key.signs_until.is_none_or(|end| now < end))
            .ok_or_else(|| Fault::internal("there is no signing key"))
    }

    pub fn jwks(&self, now: Timestamp) -> Value {
        json!({ "keys": self.0.iter().filter(|key| key.is_published(now)).map(|key| &key.jwk).collect::<Vec<_>>() })
    }
}

impl OAuth {
    pub async fn keys(&self) -> Result<Arc<KeySet>, Fault> {
        if let Some(keys) = self.keys.get(&()) { Ok(keys) } else { self.keys.fill((), KeySet::load).await }
    }

    /// Makes the first keys, replaces those that are due, and drops those that nothing needs any more.
    pub async fn tend_keys(&self) -> Result<(), Fault> {
        let every = self.cx.config.signing.rotate_every;
        let is_due = move |rows: &[Row], algorithm, now| {
            rows.iter().rfind(|row| row.algorithm == algorithm).is_none_or(|last| last.signs_from + every <= now)
        };
        let is_stale =
            |rows: &[Row], row: &Row, now| successor(rows, row).is_some_and(|end| end + KEEP_FOR_HINTS < now);
        let (stored, now) = (self.cx.db.read(|tx| Ok::<_, Fault>(rows(tx)?)).await?, self.cx.clock.now());
        if !Algorithm::iter().any(|algorithm| is_due(&stored, algorithm, now))
            && !stored.iter().any(|row| is_stale(&stored, row, now))
        {
            return Ok(());
        }
        let tend = move |tx: &mut Tx| {
            tx.lock(ANY_KEY)?;
            let stored = rows(tx)?;
            for algorithm in Algorithm::iter().filter(|algorithm| is_due(&stored, *algorithm, now)) {
                add(tx, &Actor::SYSTEM, algorithm, if stored.is_empty() { Duration::ZERO } else { PUBLISH_AHEAD })?;
            }
            for row in stored.iter().filter(|row| is_stale(&stored, row, now)) {
                diesel::delete(signing_keys::table.find(&row.id)).execute(tx.conn)?;
            }
            tx.touch(ANY_KEY);
            Ok(())
        };
        self.cx.db.write(tend).await
    }
}

/// Publishes new keys, which sign from an hour on. `at_once` is for a leak: the old keys go, and their tokens fail.
pub fn rotate(tx: &mut Tx, actor: &Actor, at_once: bool) -> Result<(), Fault> {
    tx.lock(ANY_KEY)?;
    if at_once {
        diesel::delete(signing_keys::table).execute(tx.conn)?;
        tx.touch(EVERYTHING);
    }
    let delay = if rows(tx)?.is_empty() { Duration::ZERO } else { PUBLISH_AHEAD };
    Algorithm::iter().try_for_each(|algorithm| add(tx, actor, algorithm, delay))
}

fn add(tx: &mut Tx, actor: &Actor, algorithm: Algorithm, delay: Duration) -> Result<(), Fault> {
    let der = match algorithm {
        Algorithm::RS256 => RsaKeyPair::generate(KeySize::Rsa2048)
            .and_then(|pair| AsDer::<Pkcs8V1Der>::as_der(&pair))
            .map(|der| base64url(der.as_ref())),
        Algorithm::ES256 => EcdsaKeyPair::generate_pkcs8(&P256, &SystemRandom::new()).map(base64url),
    };
    let id = tx.random.id();
    let private_key = tx.seal(SealedField::SigningKey, &id, &der.map_err(Fault::internal)?)?;
    actor.did("signing_key.created", &id).detail(algorithm).write(tx)?;
    diesel::insert_into(signing_keys::table)
        .values(Row { id, algorithm, private_key, signs_from: tx.now + delay })
        .execute(tx.conn)?;
    tx.touch(ANY_KEY);
    Ok(())
}

fn rows(tx: &mut Tx) -> QueryResult<Vec<Row>> {
    signing_keys::table.select(Row::as_select()).order(signing_keys::signs_from).load(tx.conn)
}

fn successor(rows: &[Row], of: &Row) -> Option<Timestamp> {
    rows.iter()
        .filter(|row| row.algorithm == of.algorithm)
        .map(|row| row.signs_from)
        .find(|start| *start > of.signs_from)
}
