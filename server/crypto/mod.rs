//! Randomness, digests and the vault.

mod digest;
mod random;
mod vault;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
pub use secrecy::{ExposeSecret, SecretString as Secret};

pub use self::digest::{Digest, same, sha256};
pub use self::random::Random;
pub use self::vault::{MasterKey, Place, Sealed, Vault};

pub fn base64url(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

pub fn from_base64url(text: &str) -> Option<Vec<u8>> {
    URL_SAFE_NO_PAD.decode(text).ok()
}

/// For `#[serde(serialize_with)]`: the mark of a place where a secret is written out on purpose.
pub fn exposed<S: serde::Serializer>(secret: &Secret, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(secret.expose_secret())
}

/// As [`exposed`], for a secret that may be absent.
#[expect(clippy::ref_option, reason = "serde passes a reference to the field")]
pub fn exposed_if_any<S: serde::Serializer>(secret: &Option<Secret>, serializer: S) -> Result<S::Ok, S::Error> {
    serde::Serialize::serialize(&secret.as_ref().map(ExposeSecret::expose_secret), serializer)
}
