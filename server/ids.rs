//! The id of each kind of thing, as a type of its own.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use diesel::sql_types::{BigInt, Text};
use serde::{Deserialize, Serialize};

use crate::crypto::Random;
use crate::db::{stored_as, stored_as_text};

#[derive(Debug, thiserror::Error)]
#[error("an id is 1 to 128 letters, digits, dots, dashes or underscores")]
pub struct BadId;

macro_rules! ids {
    ($($(#[$doc:meta])* $name:ident = $prefix:literal;)+) => {$(
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[derive(diesel::expression::AsExpression, diesel::deserialize::FromSqlRow, utoipa::ToSchema)]
        #[diesel(sql_type = Text)]
        #[serde(try_from = "String")]
        #[schema(value_type = String)]
        pub struct $name(Arc<str>);
        stored_as_text!($name);

        impl $name {
            pub const PREFIX: &str = $prefix;

            pub fn generate(random: &Random) -> Self {
                Self(format!("{}{}", Self::PREFIX, random.id()).into())
            }
        }

        impl FromStr for $name {
            type Err = BadId;

            fn from_str(text: &str) -> Result<Self, BadId> {
                let is_plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
                if is_plain && (1..=128).contains(&text.len()) { Ok(Self(text.into())) } else { Err(BadId) }
            }
        }

        impl TryFrom<String> for $name {
            type Error = BadId;

            fn try_from(text: String) -> Result<Self, BadId> {
                text.parse()
            }
        }

        impl AsRef<str> for $name {
            fn as_ref(&self) -> &str {
                &self.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(&self.0)
            }
        }
    )+};
}

ids! {
    UserId = "usr_";
    /// A login session; the `sid` claim.
    LoginId = "sid_";
    /// An app's `client_id`.
    AppId = "app_";
    AppSecretId = "sec_";
    /// The tokens that descend from one sign-in.
    FamilyId = "fam_";
    CredentialId = "cred_";
    ProviderTokenId = "ptk_";
    FlowId = "flow_";
    DeliveryId = "msg_";
}

#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    diesel::expression::AsExpression,
    diesel::deserialize::FromSqlRow,
    utoipa::ToSchema,
)]
#[diesel(sql_type = BigInt)]
pub struct ConnectorId(i64);
stored_as!(ConnectorId, BigInt, i64);

impl fmt::Display for ConnectorId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for ConnectorId {
    type Err = std::num::ParseIntError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.parse().map(Self)
    }
}
