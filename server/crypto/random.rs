//! The source of every secret and id.

use ring::rand::{SecureRandom, SystemRandom};

use super::{Secret, base64url};

#[derive(Debug, Clone)]
pub struct Random(SystemRandom);

impl Default for Random {
    #[expect(clippy::disallowed_methods, reason = "this is the one place that opens the system's generator")]
    fn default() -> Self {
        Self(SystemRandom::new())
    }
}

impl Random {
    pub fn bytes<const N: usize>(&self) -> [u8; N] {
        let mut bytes = [0; N];
        if self.0.fill(&mut bytes).is_err() {
            tracing::error!("the system's random generator failed, and nothing is safe without it");
            std::process::abort();
        }
        bytes
    }

    /// 256 bits, safe in a URL. The prefix lets people and secret scanners tell what it is.
    pub fn secret(&self, prefix: &str) -> Secret {
        format!("{prefix}{}", base64url(self.bytes::<32>())).into()
    }

    /// 120 bits in lower-case letters and digits.
    pub fn id(&self) -> String {
        self.text::<24>(b"0123456789abcdefghjkmnpqrstvwxyz")
    }

    /// `N` letters, each drawn evenly from `alphabet`.
    pub fn text<const N: usize>(&self, alphabet: &[u8]) -> String {
        let unbiased = 256 - 256 % alphabet.len();
        let bytes =
            std::iter::repeat_with(|| self.bytes::<N>()).flatten().map(usize::from).filter(|byte| *byte < unbiased);
        bytes.filter_map(|byte| alphabet.get(byte % alphabet.len()).copied().map(char::from)).take(N).collect()
    }
}
