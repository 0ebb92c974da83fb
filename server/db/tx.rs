//! What a piece of database work has at hand.

use std::fmt::Display;

use diesel::prelude::*;
use diesel::sql_types::Text;
use secrecy::zeroize::Zeroizing;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Conn, Shared, master_keys};
use crate::clock::Timestamp;
use crate::crypto::{Place, Random, Sealed, Vault};
use crate::error::Fault;

/// A column of ciphertext. Every one is listed here, so that a key rotation finds them all.
#[derive(Debug, Clone, Copy, strum::EnumIter)]
pub enum SealedField {
    ConnectorSecret,
    DeliveryBody,
    FlowTrip,
    ProviderSecrets,
    SigningKey,
    TicketPayload,
    TotpSecret,
    WebhookSecret,
}

impl SealedField {
    /// `table.column`, and the column that names the row.
    pub(super) fn columns(self) -> (&'static str, &'static str) {
        match self {
            Self::ConnectorSecret => ("connectors.client_secret", "key"),
            Self::DeliveryBody => ("deliveries.body", "id"),
            Self::FlowTrip => ("connect_flows.trip", "id"),
            Self::ProviderSecrets => ("provider_tokens.secrets", "id"),
            Self::SigningKey => ("signing_keys.private_key", "id"),
            Self::TicketPayload => ("tickets.payload", "hash"),
            Self::TotpSecret => ("users.totp_secret", "id"),
            Self::WebhookSecret => ("apps.webhook_secret", "id"),
        }
    }

    pub(super) fn at(self, row: &str) -> Place<'_> {
        Place { field: self.columns().0, row }
    }
}

/// A connection, with the time, randomness and the vault. Inside [`Db::write`](super::Db::write) it is a transaction.
pub struct Tx<'a> {
    pub conn: &'a mut Conn,
    pub now: Timestamp,
    pub random: &'a Random,
    pub(super) vault: &'a Vault,
    pub(super) touched: Vec<String>,
    pub(super) watched: Vec<String>,
}

impl<'a> Tx<'a> {
    pub(super) fn new(conn: &'a mut Conn, shared: &'a Shared) -> Self {
        let (touched, watched) = (Vec::new(), Vec::new());
        Self { conn, now: shared.clock.now(), random: &shared.random, vault: &shared.vault, touched, watched }
    }

    /// Says that `subject` changed, so that every process forgets what it has cached about it.
    pub fn touch(&mut self, subject: impl Display) {
        self.touched.push(subject.to_string());
    }

    /// Says that the value being read for a cache holds only until `subject` is touched.
    pub fn watch(&mut self, subject: impl Display) {
        self.watched.push(subject.to_string());
    }

    /// Waits until no other transaction holds `name`. SQLite has one writer at a time, so there it is held already.
    ///
    /// Whatever changes a user's logins, consents or tokens takes that user's lock first, so no two can deadlock.
    pub fn lock(&mut self, name: impl Display) -> QueryResult<()> {
        if let Conn::Postgres(conn) = self.conn {
            diesel::sql_query("SELECT pg_advisory_xact_lock(hashtextextended($1, 0))")
                .bind::<Text, _>(name.to_string())
                .execute(conn)?;
        }
        Ok(())
    }

    pub fn seal(&self, field: SealedField, row: impl AsRef<str>, value: &impl Serialize) -> Result<Sealed, Fault> {
        let plain = Zeroizing::new(serde_json::to_vec(value).map_err(Fault::internal)?);
        self.vault.newest()?.seal(self.random, field.at(row.as_ref()), &plain)
    }

    pub fn open<T: DeserializeOwned>(
        &mut self,
        field: SealedField,
        row: impl AsRef<str>,
        sealed: &Sealed,
    ) -> Result<T, Fault> {
        let place = field.at(row.as_ref());
        let plain = self.open_bytes(place, sealed)?.and_then(|plain| serde_json::from_slice(&plain).ok());
        plain.ok_or_else(|| {
            Fault::internal(format!("{} of {} is damaged or sealed with an unknown key", place.field, place.row))
        })
    }

    pub(super) fn open_bytes(&mut self, place: Place, sealed: &Sealed) -> Result<Option<Zeroizing<Vec<u8>>>, Fault> {
        if self.vault.key_of(sealed).is_none() {
            // Another process may have rotated the key a moment ago.
            master_keys::follow(self)?;
        }
        Ok(self.vault.key_of(sealed).and_then(|key| key.open(place, sealed)))
    }
}
