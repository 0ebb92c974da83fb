//! The stored form of a secret that only needs to be recognised.

use diesel::sql_types::Text;
use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;

use super::{Secret, base64url};

/// SHA-256 in base64url. That is enough for secrets made of 256 random bits; passwords go to Argon2.
#[derive(
    Debug, Clone, Eq, Serialize, Deserialize, diesel::expression::AsExpression, diesel::deserialize::FromSqlRow,
)]
#[diesel(sql_type = Text)]
pub struct Digest(String);
crate::db::stored_as!(Digest, Text, String);

impl Digest {
    pub fn of(secret: &Secret) -> Self {
        Self::of_text(secret.expose_secret())
    }

    pub fn of_text(text: &str) -> Self {
        Self(base64url(sha256(text)))
    }

    /// A digest that someone else computed.
    pub fn parse(text: &str) -> Option<Self> {
        super::from_base64url(text).filter(|bytes| bytes.len() == 32).map(|_| Self(text.to_owned()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl PartialEq for Digest {
    fn eq(&self, other: &Self) -> bool {
        same(&self.0, &other.0)
    }
}

pub fn sha256(text: impl AsRef<[u8]>) -> [u8; 32] {
    let mut bytes = [0; 32];
    bytes.copy_from_slice(ring::digest::digest(&ring::digest::SHA256, text.as_ref()).as_ref());
    bytes
}

/// Compares in a time that does not depend on where the two differ.
pub fn same(one: &str, other: &str) -> bool {
    one.as_bytes().ct_eq(other.as_bytes()).into()
}
