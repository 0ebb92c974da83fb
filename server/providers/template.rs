//! Text with `{name}` placeholders.

use std::collections::BTreeMap;

use serde::Deserialize;

/// The values that a provider file declares, by name.
pub type Values = BTreeMap<String, String>;

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(transparent)]
pub struct Template(String);

impl From<&str> for Template {
    fn from(text: &str) -> Self {
        Self(text.to_owned())
    }
}

impl Template {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Fills the placeholders in one pass, so a value is never read as a template. The error is the missing name.
    pub fn fill<'a, 'v>(&'a self, value: impl Fn(&str) -> Option<&'v str>) -> Result<String, &'a str> {
        let (mut text, mut rest) = (String::new(), self.0.as_str());
        while let Some((before, after)) = rest.split_once('{') {
            text.push_str(before);
            let is_name =
                |name: &str| !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_');
            if let Some((name, after)) = after.split_once('}').filter(|(name, _)| is_name(name)) {
                text.push_str(value(name).ok_or(name)?);
                rest = after;
            } else {
                text.push('{');
                rest = after;
            }
        }
        Ok(text + rest)
    }
}
