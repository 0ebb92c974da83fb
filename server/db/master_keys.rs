//! Which master keys the data is sealed with, the check at start-up, and rotation.
//!
//! A new key is stored sealed under the one before it, so running servers pick it up with no restart. Retiring the
//! old key erases that handover.

use std::collections::BTreeMap;
use std::path::PathBuf;

use diesel::prelude::*;
use diesel::sql_types::{BigInt, Text};
use strum::IntoEnumIterator;

use super::schema::vault_keys;
use super::{EVERYTHING, Location, OpenError, SealedField, Tx, write_private};
use crate::clock::Timestamp;
use crate::config::{Config, ConfigError, text};
use crate::crypto::{ExposeSecret, MasterKey, Place, Sealed};
use crate::error::Fault;

const BATCH: usize = 200;

#[derive(Queryable, Selectable, Insertable)]
#[diesel(table_name = vault_keys)]
struct KeyRow {
    id: String,
    generation: i64,
    canary: Sealed,
    handover: Option<Sealed>,
    created_at: Timestamp,
}

fn canary(id: &str) -> Place<'_> {
    Place { field: "vault_keys.canary", row: id }
}

fn handover(id: &str) -> Place<'_> {
    Place { field: "vault_keys.handover", row: id }
}

/// Where the operator keeps the keys: one, or during a rotation the new one and then the old.
#[derive(Clone)]
pub enum KeySource {
    Setting(Vec<MasterKey>),
    File(PathBuf),
}

impl KeySource {
    pub fn of(config: &Config, location: &Location) -> Result<Self, ConfigError> {
        let wrong = |cause| ConfigError::setting("master_key", format!("{cause}; `procura keys generate` makes one"));
        match (&config.master_key, location) {
            (Some(keys), _) => {
                parse(keys.expose()).map(Self::Setting).ok_or_else(|| wrong("expected 32 bytes in base64"))
            }
            (None, Location::Sqlite(_)) => Ok(Self::File(config.data_dir.join("master.key"))),
            (None, Location::Postgres(_)) => Err(wrong("it is required with PostgreSQL")),
        }
    }

    pub fn read(&self) -> Result<Vec<MasterKey>, OpenError> {
        match self {
            Self::Setting(keys) => Ok(keys.clone()),
            Self::File(path) if !path.exists() => Ok(Vec::new()),
            Self::File(path) => parse(&text::read(path).map_err(ConfigError::from)?).ok_or_else(|| {
                OpenError::Key(format!("{} does not hold a master key: 32 bytes in base64", path.display()))
            }),
        }
    }

    /// Rewrites the key file. A setting is the operator's to change.
    pub fn write(&self, keys: &[MasterKey]) -> Result<(), OpenError> {
        let Self::File(path) = self else { return Ok(()) };
        let lines: String = keys.iter().map(|key| [key.to_text().expose_secret(), "\n"].concat()).collect();
        write_private(path, lines.as_bytes()).map_err(OpenError::at(path))
    }

    /// Fills the vault, or says why these keys are not this database's. A key is made only for a new database.
    pub(super) fn unlock(&self, tx: &mut Tx) -> Result<(), OpenError> {
        let mut keys = self.read()?;
        if rows(tx)?.is_empty() {
            if keys.is_empty() {
                keys.push(MasterKey::generate(tx.random));
                self.write(&keys)?;
            }
            keys.first().map(|key| register(tx, key)).transpose()?;
        }
        let (opened, missing) = resolve(rows(tx)?, keys);
        if let Some(id) = missing {
            let place = match self {
                Self::Setting(_) => "master_key is another key".to_owned(),
                Self::File(path) if path.exists() => format!("{} holds another key", path.display()),
                Self::File(path) => format!("{} is missing and master_key is not set", path.display()),
            };
            return Err(OpenError::Key(format!(
                "the database is sealed with master key {id}, but {place}; put that key back"
            )));
        }
        tx.vault.set_keys(opened);
        Ok(())
    }
}

fn parse(text: &str) -> Option<Vec<MasterKey>> {
    let words = text.split(|c: char| c == ',' || c.is_whitespace()).filter(|word| !word.is_empty());
    words.map(MasterKey::parse).collect::<Option<Vec<_>>>().filter(|keys| !keys.is_empty())
}

fn rows(tx: &mut Tx) -> QueryResult<Vec<KeyRow>> {
    vault_keys::table.select(KeyRow::as_select()).order(vault_keys::generation).load(tx.conn)
}

/// The registered keys that can be had from `held`, newest first, and the id of one that cannot.
fn resolve(rows: Vec<KeyRow>, held: Vec<MasterKey>) -> (Vec<MasterKey>, Option<String>) {
    let (mut opened, mut missing) = (Vec::<MasterKey>::new(), None);
    for row in rows {
        let handed_over = || {
            let text = opened.first()?.open(handover(&row.id), row.handover.as_ref()?)?;
            MasterKey::parse(std::str::from_utf8(&text).ok()?)
        };
        let key = held.iter().find(|key| key.id() == row.id).cloned().or_else(handed_over);
        match key.filter(|key| key.open(canary(&row.id), &row.canary).is_some()) {
            Some(key) => opened.insert(0, key),
            None => missing = Some(row.id),
        }
    }
    (opened, missing)
}

/// Takes up a key that another process registered, and forgets those that it retired.
pub(super) fn follow(tx: &mut Tx) -> Result<(), Fault> {
    match resolve(rows(tx)?, tx.vault.keys()) {
        (_, Some(id)) => Err(Fault::internal(format!("this process lacks master key {id}; restart it with that key"))),
        (keys, None) => {
            tx.vault.set_keys(keys);
            Ok(())
        }
    }
}

/// Makes `key` the one that seals, unless it is registered already.
pub fn register(tx: &mut Tx, key: &MasterKey) -> Result<(), Fault> {
    let rows = rows(tx)?;
    if rows.iter().any(|row| row.id == key.id()) {
        return Ok(());
    }
    let hand_over = |old: MasterKey| old.seal(tx.random, handover(key.id()), key.to_text().expose_secret().as_bytes());
    let row = KeyRow {
        id: key.id().to_owned(),
        generation: rows.last().map_or(1, |row| row.generation + 1),
        canary: key.seal(tx.random, canary(key.id()), b"procura")?,
        handover: tx.vault.newest().ok().map(hand_over).transpose()?,
        created_at: tx.now,
    };
    diesel::insert_into(vault_keys::table).values(row).execute(tx.conn)?;
    tx.touch(EVERYTHING);
    Ok(())
}

#[derive(Debug, serde::Serialize)]
pub struct KeyUse {
    pub id: String,
    pub is_current: bool,
    pub rows: i64,
    pub created_at: Timestamp,
}

/// Every registered key, newest first, with the number of rows that need it. Damaged rows need no key.
pub fn usage(tx: &mut Tx) -> Result<Vec<KeyUse>, Fault> {
    #[derive(QueryableByName)]
    struct Count {
        #[diesel(sql_type = Text)]
        key_id: String,
        #[diesel(sql_type = BigInt)]
        total: i64,
    }
    let mut counts = BTreeMap::<String, i64>::new();
    for (table, column, _) in SealedField::iter().map(names) {
        let query = format!(
            "SELECT substr({column}, 1, 12) AS key_id, count(*) AS total FROM {table} WHERE {column} IS NOT NULL \
             GROUP BY 1"
        );
        for count in diesel::sql_query(query).load::<Count>(tx.conn)? {
            *counts.entry(count.key_id).or_default() += count.total;
        }
    }
    let registered = rows(tx)?;
    if registered.iter().rev().skip(1).any(|old| counts.contains_key(&old.id)) {
        for (key_id, _) in damaged(tx)? {
            counts.entry(key_id).and_modify(|count| *count -= 1);
        }
    }
    let describe = |(age, row): (usize, KeyRow)| KeyUse {
        rows: counts.get(&row.id).copied().unwrap_or(0),
        is_current: age == 0,
        id: row.id,
        created_at: row.created_at,
    };
    Ok(registered.into_iter().rev().enumerate().map(describe).collect())
}

#[derive(QueryableByName)]
struct Row {
    #[diesel(sql_type = Text)]
    name: String,
    #[diesel(sql_type = Text)]
    sealed: Sealed,
}

/// The next batch of rows after `after`, leaving out those that `except` seals.
fn batch(tx: &mut Tx, field: SealedField, after: &str, except: &str) -> QueryResult<Vec<Row>> {
    let (table, column, id) = names(field);
    let query = format!(
        "SELECT {id} AS name, {column} AS sealed FROM {table} WHERE {id} > $1 AND substr({column}, 1, 12) <> $2 \
         ORDER BY {id} LIMIT {BATCH}"
    );
    diesel::sql_query(query).bind::<Text, _>(after).bind::<Text, _>(except).load(tx.conn)
}

/// The rows that no key opens, each as the id of its key and its place.
pub fn damaged(tx: &mut Tx) -> Result<Vec<(String, String)>, Fault> {
    let mut found = Vec::new();
    for field in SealedField::iter() {
        let mut after = Some(String::new());
        while let Some(last) = after.take() {
            for row in batch(tx, field, &last, "")? {
                if tx.open_bytes(field.at(&row.name), &row.sealed)?.is_none() {
                    found.push((row.sealed.key_id().to_owned(), format!("{} of {}", field.columns().0, row.name)));
                }
                after = Some(row.name);
            }
        }
    }
    Ok(found)
}

/// Moves a batch of rows after `after` to the newest key, and gives the last row that it saw.
/// A damaged row is left as it is, and so is one that changed meanwhile.
pub fn reseal(tx: &mut Tx, field: SealedField, after: &str) -> Result<Option<String>, Fault> {
    follow(tx)?;
    let (key, (table, column, id)) = (tx.vault.newest()?, names(field));
    let mut rows = batch(tx, field, after, key.id())?;
    for row in &rows {
        let Some(plain) = tx.open_bytes(field.at(&row.name), &row.sealed)? else {
            tracing::warn!(table, row = row.name, "a damaged row cannot be sealed again");
            continue;
        };
        diesel::sql_query(format!("UPDATE {table} SET {column} = $1 WHERE {id} = $2 AND {column} = $3"))
            .bind::<Text, _>(key.seal(tx.random, field.at(&row.name), &plain)?)
            .bind::<Text, _>(&row.name)
            .bind::<Text, _>(&row.sealed)
            .execute(tx.conn)?;
    }
    Ok(rows.pop().map(|row| row.name))
}

/// Forgets every key but `newest`. The caller has seen that they seal nothing.
pub fn retire_all_but(tx: &mut Tx, newest: &str) -> QueryResult<()> {
    diesel::delete(vault_keys::table.filter(vault_keys::id.ne(newest))).execute(tx.conn)?;
    diesel::update(vault_keys::table).set(vault_keys::handover.eq(None::<Sealed>)).execute(tx.conn)?;
    tx.touch(EVERYTHING);
    Ok(())
}

fn names(field: SealedField) -> (&'static str, &'static str, &'static str) {
    let (qualified, id) = field.columns();
    let (table, column) = qualified.split_once('.').unwrap_or_default();
    (table, column, id)
}
