//! Recognises a provider's reply by its status and a field of its JSON body.

use http::StatusCode;
use serde::Deserialize;
use serde_json::Value;

/// Matches a reply when every part that is given does.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Signal {
    status: Option<u16>,
    /// A JSON pointer; `/error` when left out.
    at: Option<String>,
    #[serde(default)]
    is: Vec<String>,
    contains: Option<String>,
}

impl Signal {
    pub fn matches(&self, status: StatusCode, body: &Value) -> bool {
        if !self.fits(status) {
            return false;
        }
        if !self.reads_body() {
            return self.status.is_some();
        }
        let text = match body.pointer(self.at.as_deref().unwrap_or("/error")) {
            Some(Value::String(text)) => text.clone(),
            Some(Value::Number(number)) => number.to_string(),
            _ => return false,
        };
        (self.is.is_empty() || self.is.contains(&text)) && self.contains.as_ref().is_none_or(|part| text.contains(part))
    }

    pub(crate) fn fits(&self, status: StatusCode) -> bool {
        self.status.is_none_or(|own| own == status.as_u16())
    }

    pub(crate) fn reads_body(&self) -> bool {
        !self.is.is_empty() || self.contains.is_some()
    }
}
