//! The JWTs that Procura signs, and reading them back.

use jsonwebtoken::Validation;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::OAuth;
use super::keys::{Algorithm, KeySet};
use crate::clock::Timestamp;
use crate::crypto::{Secret, base64url};
use crate::error::Fault;
use crate::ids::{AppId, FamilyId, LoginId, UserId};
use crate::scopes::{Scopes, spaced};

pub const MAX_TOKEN_BYTES: usize = 16 * 1024;

/// The claims of one kind of token. Its `typ` keeps it from being taken for another.
pub(super) trait Claims: Serialize {
    const TYP: &str;
}

/// One audience, or a list of several.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Audience {
    One(String),
    Several(Vec<String>),
}

impl Audience {
    pub fn contains(&self, name: &str) -> bool {
        match self {
            Self::One(own) => own == name,
            Self::Several(all) => all.iter().any(|own| own == name),
        }
    }
}

/// RFC 9068.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct AccessClaims {
    pub iss: String,
    pub sub: String,
    pub aud: Audience,
    pub client_id: AppId,
    #[serde(with = "spaced")]
    pub scope: Scopes,
    pub iat: i64,
    pub exp: i64,
    pub jti: String,
    #[serde(flatten)]
    pub holder: Holder,
}

/// Whose token it is. This, and never `sub`, decides whether there is a user.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(tag = "token_use", rename_all = "lowercase")]
pub enum Holder {
    App,
    User { family: FamilyId, auth_time: i64, amr: Vec<String> },
}

impl Claims for AccessClaims {
    const TYP: &str = "at+jwt";
}

#[derive(Debug, Serialize, Deserialize)]
pub struct IdClaims {
    pub iss: String,
    pub sub: UserId,
    pub aud: AppId,
    pub iat: i64,
    pub exp: i64,
    pub auth_time: i64,
    pub amr: Vec<String>,
    pub sid: LoginId,
    pub at_hash: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub nonce: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub groups: Option<Vec<String>>,
}

impl Claims for IdClaims {
    const TYP: &str = "JWT";
}

impl KeySet {
    pub(super) fn sign<C: Claims>(&self, algorithm: Algorithm, now: Timestamp, claims: &C) -> Result<Secret, Fault> {
        let key = self.signer(algorithm, now)?;
        let header = format!(r#"{{"alg":"{algorithm}","typ":"{}","kid":"{}"}}"#, C::TYP, key.id);
        let message = [base64url(header), base64url(serde_json::to_vec(claims).map_err(Fault::internal)?)].join(".");
        let signature = base64url(key.sign(message.as_bytes())?);
        Ok([message, signature].join(".").into())
    }

    /// The claims of a token of this kind that one of these keys signed. Times and audience are the caller's to check.
    pub(super) fn verify<C: Claims + DeserializeOwned>(&self, token: &str) -> Option<C> {
        let header = jsonwebtoken::decode_header(Some(token).filter(|token| token.len() <= MAX_TOKEN_BYTES)?).ok()?;
        let key =
            self.0.iter().find(|key| header.kid.as_ref() == Some(&key.id) && header.typ.as_deref() == Some(C::TYP))?;
        let validation = signature_only(key.algorithm.as_ref().parse().ok()?);
        jsonwebtoken::decode(token, &key.verifier, &validation).ok().map(|token| token.claims)
    }
}

/// jsonwebtoken would judge times by the system's clock, so they are checked by its callers, with ours.
pub(super) fn signature_only(algorithm: jsonwebtoken::Algorithm) -> Validation {
    let mut validation = Validation::new(algorithm);
    (validation.validate_exp, validation.validate_aud) = (false, false);
    validation.required_spec_claims.clear();
    validation
}

impl OAuth {
    /// An ID token of ours, however old.
    pub async fn read_hint(&self, token: &str) -> Result<Option<IdClaims>, Fault> {
        Ok(self.keys().await?.verify::<IdClaims>(token).filter(|claims| claims.iss == self.cx.url.as_str()))
    }
}
