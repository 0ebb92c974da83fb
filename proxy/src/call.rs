//! What an app asks of a provider, before anything has judged it.

use std::borrow::Cow;

use http::{HeaderMap, Method};
use percent_encoding::percent_decode_str;

use crate::path::{BadPath, MAX_TARGET_BYTES, Path};

/// One request, with its path and query exactly as they arrived.
#[derive(Debug)]
pub struct Call<'a> {
    pub(crate) method: Method,
    pub(crate) path: Path<'a>,
    pub(crate) query: Option<&'a str>,
    pub(crate) headers: HeaderMap,
}

impl<'a> Call<'a> {
    pub fn new(method: Method, path: &'a str, query: Option<&'a str>, headers: HeaderMap) -> Result<Self, BadPath> {
        if path.len() + query.map_or(0, str::len) > MAX_TARGET_BYTES {
            return Err(BadPath::TooLong);
        }
        Ok(Self { method, path: Path::parse(path)?, query, headers })
    }

    /// The query's parameters, split at `;` too, since some servers do.
    pub(crate) fn parameters(&self) -> impl Iterator<Item = (Cow<'a, str>, Cow<'a, str>)> {
        let decode = |text| percent_decode_str(text).decode_utf8_lossy();
        self.query.into_iter().flat_map(|query| query.split(['&', ';'])).map(move |pair| {
            let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
            (decode(name), decode(value))
        })
    }
}

/// Whether some server would take the header or parameter `given` for `name`: letter case and punctuation vary, and
/// `name[]` is `name`.
pub(crate) fn could_mean(given: &str, name: &str) -> bool {
    fn letters(text: &str) -> impl Iterator<Item = u8> {
        let inner = text.trim_start_matches([' ', '+']).bytes().take_while(|byte| *byte != b'[');
        inner.map(|byte| if byte.is_ascii_alphanumeric() { byte.to_ascii_lowercase() } else { b'_' })
    }
    letters(given.trim_end_matches([' ', '+'])).eq(letters(name))
}
