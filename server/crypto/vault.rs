//! Seals what must be read back: AES-256-GCM under a key derived from a master key.

use std::sync::{PoisonError, RwLock};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use diesel::sql_types::Text;
use ring::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce};
use ring::hkdf::{HKDF_SHA256, Salt};
use secrecy::zeroize::Zeroizing;

use super::{Random, Secret, base64url, from_base64url, sha256};
use crate::error::Fault;

const SALT_LEN: usize = 24;

/// Ciphertext, as `key id.base64url(salt, ciphertext, tag)`.
#[derive(Debug, Clone, diesel::expression::AsExpression, diesel::deserialize::FromSqlRow)]
#[diesel(sql_type = Text)]
pub struct Sealed(String);
crate::db::stored_as!(Sealed, Text, String);

impl Sealed {
    pub fn key_id(&self) -> &str {
        self.0.split('.').next().unwrap_or_default()
    }
}

/// Where ciphertext belongs. It opens nowhere else, so it cannot be moved to another row or field.
#[derive(Debug, Clone, Copy)]
pub struct Place<'a> {
    pub field: &'a str,
    pub row: &'a str,
}

#[derive(Clone)]
pub struct MasterKey {
    id: String,
    bytes: Zeroizing<[u8; 32]>,
}

impl MasterKey {
    pub fn generate(random: &Random) -> Self {
        Self::new(random.bytes())
    }

    pub fn parse(text: &str) -> Option<Self> {
        let bytes = Zeroizing::new(STANDARD.decode(text).ok().or_else(|| from_base64url(text.trim_end_matches('=')))?);
        bytes.as_slice().try_into().ok().map(Self::new)
    }

    fn new(bytes: [u8; 32]) -> Self {
        let hash = sha256([b"procura key id".as_slice(), &bytes].concat());
        let id = hash.iter().take(6).fold(0, |id, byte| id << 8 | u64::from(*byte));
        Self { id: format!("{id:012x}"), bytes: Zeroizing::new(bytes) }
    }

    pub fn id(&self) -> &str {
        &self.id
    }

    pub fn to_text(&self) -> Secret {
        STANDARD.encode(*self.bytes).into()
    }

    pub fn seal(&self, random: &Random, place: Place, plain: &[u8]) -> Result<Sealed, Fault> {
        let salt = random.bytes::<SALT_LEN>();
        let mut body = plain.to_vec();
        let sealed =
            self.key_for(&salt).and_then(|key| key.seal_in_place_append_tag(nonce(), aad(place), &mut body).ok());
        sealed.ok_or_else(|| Fault::internal("sealing failed"))?;
        Ok(Sealed(format!("{}.{}", self.id, base64url([salt.as_slice(), &body].concat()))))
    }

    pub fn open(&self, place: Place, sealed: &Sealed) -> Option<Zeroizing<Vec<u8>>> {
        let mut bytes = Zeroizing::new(from_base64url(sealed.0.strip_prefix(&self.id)?.strip_prefix('.')?)?);
        let (salt, body) = bytes.split_at_mut_checked(SALT_LEN)?;
        let plain = self.key_for(salt)?.open_in_place(nonce(), aad(place), body).ok()?;
        Some(Zeroizing::new(plain.to_vec()))
    }

    /// Each ciphertext has a key of its own, so no number of seals can repeat a key and nonce.
    fn key_for(&self, salt: &[u8]) -> Option<LessSafeKey> {
        let source = Salt::new(HKDF_SHA256, salt).extract(self.bytes.as_slice());
        Some(LessSafeKey::new(source.expand(&[b"procura vault"], &AES_256_GCM).ok()?.into()))
    }
}

fn nonce() -> Nonce {
    Nonce::assume_unique_for_key([0; NONCE_LEN])
}

fn aad(place: Place) -> Aad<String> {
    Aad::from(format!("{}:{}", place.field, place.row))
}

/// The master keys that this process holds, newest first. The newest seals.
#[derive(Default)]
pub struct Vault {
    keys: RwLock<Vec<MasterKey>>,
}

impl Vault {
    pub fn keys(&self) -> Vec<MasterKey> {
        self.keys.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn set_keys(&self, keys: Vec<MasterKey>) {
        *self.keys.write().unwrap_or_else(PoisonError::into_inner) = keys;
    }

    pub fn newest(&self) -> Result<MasterKey, Fault> {
        self.find(|_| true).ok_or_else(|| Fault::internal("the vault has no key"))
    }

    pub fn key_of(&self, sealed: &Sealed) -> Option<MasterKey> {
        self.find(|key| key.id == sealed.key_id())
    }

    fn find(&self, fits: impl Fn(&&MasterKey) -> bool) -> Option<MasterKey> {
        self.keys.read().unwrap_or_else(PoisonError::into_inner).iter().find(fits).cloned()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ciphertext_opens_only_in_its_place_and_with_its_key() {
        let random = Random::default();
        let key = MasterKey::generate(&random);
        let place = Place { field: "tokens.secrets", row: "1" };

        let sealed = key.seal(&random, place, b"plain").unwrap();

        assert_eq!(key.open(place, &sealed).unwrap().as_slice(), b"plain");
        assert!(key.open(Place { row: "2", ..place }, &sealed).is_none());
        assert!(key.open(Place { field: "tokens.other", ..place }, &sealed).is_none());
        assert!(MasterKey::generate(&random).open(place, &sealed).is_none());
    }
}
