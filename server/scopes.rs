//! A set of scopes, ours or a provider's.

use std::fmt;

use diesel::sql_types::Text;
use serde::{Deserialize, Serialize};

use crate::error::Error;

const MAX_SCOPES: usize = 200;
const MAX_SCOPE_BYTES: usize = 256;

#[derive(Debug, thiserror::Error)]
#[error("scopes are at most {MAX_SCOPES} words, each of at most {MAX_SCOPE_BYTES} printable ASCII characters")]
pub struct BadScopes;

/// Distinct scopes in the order in which they were named. A list in JSON; joined by spaces in text.
#[derive(
    Debug,
    Clone,
    Default,
    Eq,
    Serialize,
    Deserialize,
    diesel::expression::AsExpression,
    diesel::deserialize::FromSqlRow,
    utoipa::ToSchema,
)]
#[diesel(sql_type = Text)]
#[serde(into = "Vec<String>", try_from = "Vec<String>")]
#[schema(value_type = Vec<String>)]
pub struct Scopes(String);
crate::db::stored_as!(Scopes, Text, String);

impl Scopes {
    /// Reads scopes split by spaces or commas, checking each against RFC 6749 §3.3.
    pub fn parse(text: &str) -> Result<Self, BadScopes> {
        let words = || text.split(|c: char| c == ',' || c.is_ascii_whitespace()).filter(|word| !word.is_empty());
        let is_scope = |word: &str| {
            word.len() <= MAX_SCOPE_BYTES
                && word.bytes().all(|byte| byte.is_ascii_graphic() && !b"\"\\".contains(&byte))
        };
        if words().count() <= MAX_SCOPES && words().all(is_scope) { Ok(words().collect()) } else { Err(BadScopes) }
    }

    /// As [`parse`](Self::parse), for what someone put in `field`.
    pub fn typed(field: &str, parts: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self, Error> {
        let text = parts.into_iter().fold(String::new(), |text, part| text + " " + part.as_ref());
        Self::parse(&text).map_err(|cause| Error::invalid(field, format!("The {cause}.")))
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> + Clone {
        self.0.split_ascii_whitespace()
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn join(&self, separator: &str) -> String {
        self.0.replace(' ', separator)
    }

    pub fn len(&self) -> usize {
        self.iter().count()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, scope: &str) -> bool {
        self.iter().any(|own| own == scope)
    }

    pub fn covers(&self, other: &Self) -> bool {
        other.iter().all(|scope| self.contains(scope))
    }

    pub fn union(&self, other: &Self) -> Self {
        self.iter().chain(other.iter()).collect()
    }

    pub fn intersection(&self, other: &Self) -> Self {
        self.iter().filter(|scope| other.contains(scope)).collect()
    }

    pub fn without(&self, other: &Self) -> Self {
        self.iter().filter(|scope| !other.contains(scope)).collect()
    }
}

impl PartialEq for Scopes {
    fn eq(&self, other: &Self) -> bool {
        self.covers(other) && other.covers(self)
    }
}

impl<S: AsRef<str>> FromIterator<S> for Scopes {
    fn from_iter<I: IntoIterator<Item = S>>(scopes: I) -> Self {
        scopes.into_iter().fold(Self::default(), |mut set, scope| {
            if !set.contains(scope.as_ref()) {
                set.0.extend([if set.is_empty() { "" } else { " " }, scope.as_ref()]);
            }
            set
        })
    }
}

impl TryFrom<Vec<String>> for Scopes {
    type Error = BadScopes;

    fn try_from(scopes: Vec<String>) -> Result<Self, BadScopes> {
        Self::parse(&scopes.join(" "))
    }
}

impl From<Scopes> for Vec<String> {
    fn from(scopes: Scopes) -> Self {
        scopes.iter().map(str::to_owned).collect()
    }
}

impl fmt::Display for Scopes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// For `#[serde(with)]`, where a standard wants scopes as one string.
pub mod spaced {
    use serde::{Deserialize, Deserializer, Serializer};

    use super::Scopes;

    pub fn serialize<S: Serializer>(scopes: &Scopes, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(scopes.as_str())
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Scopes, D::Error> {
        Scopes::parse(&String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}
