//! Blanks a token out of a reply. The blank is as long as the token, so a declared length stays true.

use std::sync::Arc;

use bytes::Bytes;
use memchr::memmem::Finder;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

/// Anything shorter is found in ordinary text, and is no secret.
const MIN_SECRET_BYTES: usize = 4;

const URL_RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// The spellings in which a reply might hold a secret: plain, percent-encoded, and with JSON's escaped slashes.
#[derive(Clone)]
pub(crate) struct Secrets(Arc<[Finder<'static>]>);

impl Secrets {
    pub fn new<'a>(secrets: impl IntoIterator<Item = &'a str>) -> Self {
        let spell = |secret: &str| {
            [secret.to_owned(), utf8_percent_encode(secret, URL_RESERVED).to_string(), secret.replace('/', "\\/")]
        };
        let mut spellings: Vec<_> =
            secrets.into_iter().filter(|s| s.len() >= MIN_SECRET_BYTES).flat_map(spell).collect();
        spellings.sort_unstable();
        spellings.dedup();
        Self(spellings.iter().map(|spelling| Finder::new(spelling).into_owned()).collect())
    }

    /// A copy of `text` with the secrets blanked, if it holds any.
    pub fn blank(&self, text: &[u8]) -> Option<Vec<u8>> {
        let mut blanked = None;
        for secret in self.0.iter().filter(|secret| secret.needle().len() <= text.len()) {
            for start in secret.find_iter(text) {
                let copy: &mut Vec<u8> = blanked.get_or_insert_with(|| text.to_vec());
                copy.iter_mut().skip(start).take(secret.needle().len()).for_each(|byte| *byte = b'*');
            }
        }
        blanked
    }

    /// How many bytes at the end of `text` could be the start of a secret.
    fn unfinished(&self, text: &[u8]) -> usize {
        let longest = |secret: &[u8]| {
            let tail = text.get(text.len().saturating_sub(secret.len() - 1)..)?;
            let mut starts = memchr::memchr_iter(*secret.first()?, tail).filter_map(|start| tail.get(start..));
            starts.find(|start| secret.starts_with(start)).map(<[u8]>::len)
        };
        self.0.iter().filter_map(|secret| longest(secret.needle())).max().unwrap_or(0)
    }
}

/// Masks a stream. It holds back only bytes that could begin a secret, so events still arrive at once.
pub(crate) struct Masker {
    secrets: Secrets,
    held: Bytes,
}

impl Masker {
    pub fn new(secrets: Secrets) -> Self {
        Self { secrets, held: Bytes::new() }
    }

    pub fn push(&mut self, chunk: Bytes) -> Bytes {
        let text = if self.held.is_empty() { chunk } else { [self.finish(), chunk].concat().into() };
        let mut text = self.secrets.blank(&text).map_or(text, Bytes::from);
        self.held = text.split_off(text.len() - self.secrets.unfinished(&text));
        text
    }

    pub fn finish(&mut self) -> Bytes {
        std::mem::take(&mut self.held)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        #[test]
        fn masking_is_the_same_however_the_body_is_cut(
            parts in prop::collection::vec(prop_oneof!["[a-z-]{0,6}", "token-abc", "token-a"], 0..12),
            size in 1..12usize,
        ) {
            let body = parts.concat();
            let mut masker = Masker::new(Secrets::new(["token-abc"]));

            let mut out: Vec<u8> = body.as_bytes().chunks(size).flat_map(|c| masker.push(c.to_vec().into())).collect();
            out.extend(masker.finish());

            prop_assert_eq!(String::from_utf8(out).unwrap(), body.replace("token-abc", "*********"));
        }
    }
}
