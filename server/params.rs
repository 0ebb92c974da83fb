//! The parameters of a query or a form, in order and with repeats.

use std::str::FromStr;

use serde_json::Value;

use crate::crypto::Secret;
use crate::error::{Error, Result};

const MAX_PARAMETERS: usize = 1000;

#[derive(Debug, Clone, Copy, thiserror::Error)]
pub enum BadParams {
    #[error("there are more than {MAX_PARAMETERS} parameters")]
    TooMany,
    #[error("a parameter holds a NUL character")]
    Nul,
    #[error("the body is not a JSON object of strings")]
    Json,
}

/// An empty parameter counts as absent (RFC 6749 §3.1). It has no `Debug`, since it may hold secrets.
#[derive(Clone, Default)]
pub struct Params(Vec<(String, String)>);

impl Params {
    pub fn from_form(form: &[u8]) -> Result<Self, BadParams> {
        Self::checked(url::form_urlencoded::parse(form).into_owned().take(MAX_PARAMETERS + 1).collect())
    }

    /// A list stands for a repeated parameter.
    pub fn from_json(json: &[u8]) -> Result<Self, BadParams> {
        let Ok(Value::Object(members)) = serde_json::from_slice(json) else { return Err(BadParams::Json) };
        let mut pairs = Vec::new();
        for (name, value) in members {
            for item in if let Value::Array(items) = value { items } else { vec![value] } {
                match item {
                    Value::String(text) => pairs.push((name.clone(), text)),
                    Value::Number(_) | Value::Bool(_) => pairs.push((name.clone(), item.to_string())),
                    Value::Null => {}
                    Value::Array(_) | Value::Object(_) => return Err(BadParams::Json),
                }
            }
        }
        Self::checked(pairs)
    }

    fn checked(mut pairs: Vec<(String, String)>) -> Result<Self, BadParams> {
        if pairs.len() > MAX_PARAMETERS {
            return Err(BadParams::TooMany);
        }
        pairs.retain(|(_, value)| !value.is_empty());
        if pairs.iter().any(|(name, value)| name.contains('\0') || value.contains('\0')) {
            Err(BadParams::Nul)
        } else {
            Ok(Self(pairs))
        }
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.pairs().find(|(own, _)| *own == name).map(|(_, value)| value)
    }

    /// Empty if absent.
    pub fn text(&self, name: &str) -> &str {
        self.get(name).unwrap_or_default()
    }

    pub fn owned(&self, name: &str) -> Option<String> {
        self.get(name).map(str::to_owned)
    }

    pub fn secret(&self, name: &str) -> Option<Secret> {
        self.get(name).map(Secret::from)
    }

    pub fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    pub fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.pairs().filter(move |(own, _)| *own == name).map(|(_, value)| value)
    }

    pub fn parsed<T: FromStr<Err: std::fmt::Display>>(&self, name: &str) -> Result<Option<T>> {
        let value = self.get(name).map(str::trim).filter(|value| !value.is_empty());
        value
            .map(str::parse)
            .transpose()
            .map_err(|cause| Error::invalid(name, format!("{name} is not valid: {cause}.")))
    }

    /// The parameters whose names start with `prefix`, by the rest of their names.
    pub fn group(&self, prefix: &str) -> std::collections::BTreeMap<String, String> {
        self.pairs()
            .filter_map(|(name, value)| Some((name.strip_prefix(prefix)?.to_owned(), value.to_owned())))
            .collect()
    }

    pub fn is_repeated(&self, name: &str) -> bool {
        self.all(name).nth(1).is_some()
    }

    /// Whether any parameter is given twice. Only `resource` may be (RFC 8707 §2).
    pub fn has_repeats(&self) -> bool {
        self.pairs().any(|(name, _)| name != "resource" && self.is_repeated(name))
    }

    pub fn pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    pub fn to_form(&self) -> String {
        url::form_urlencoded::Serializer::new(String::new()).extend_pairs(self.pairs()).finish()
    }

    /// These parameters and one more, unless its value is empty.
    pub fn with(mut self, name: &str, value: impl ToString) -> Self {
        self.0.extend(Some((name.to_owned(), value.to_string())).filter(|(_, value)| !value.is_empty()));
        self
    }

    pub fn with_all(self, name: &str, values: impl IntoIterator<Item = impl ToString>) -> Self {
        values.into_iter().fold(self, |params, value| params.with(name, value))
    }
}
