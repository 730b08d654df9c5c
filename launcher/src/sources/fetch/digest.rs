//! Digests as OCI writes them: a hash with the name of its algorithm, such as `sha256:HEX`.

use ring::digest::{Algorithm, Context, SHA256, SHA512};

use super::error::{FetchError, FetchResult};

fn algorithm_of(digest: &str) -> Option<(&'static str, &'static Algorithm)> {
    match digest.split_once(':')?.0 {
        "sha256" => Some(("sha256", &SHA256)),
        "sha512" => Some(("sha512", &SHA512)),
        _ => None,
    }
}

/// Whether `digest` is `sha256:` or `sha512:`, followed by the right number of lower-case
/// hexadecimal digits.
pub fn is_valid(digest: &str) -> bool {
    let hex = digest.split_once(':').unwrap_or_default().1;
    algorithm_of(digest).is_some_and(|(_, algorithm)| hex.len() == 2 * algorithm.output_len())
        && hex
            .bytes()
            .all(|digit| matches!(digit, b'0'..=b'9' | b'a'..=b'f'))
}

/// Computes the digest of a download, and compares it with the expected digest if there is one.
pub struct DigestVerifier<'a> {
    /// The name of the algorithm.
    name: &'static str,
    context: Context,
    expected: Option<&'a str>,
}

impl<'a> DigestVerifier<'a> {
    /// Starts hashing with the algorithm of the `expected` digest, or with SHA-256 by default.
    pub fn new(expected: Option<&'a str>) -> Self {
        let (name, algorithm) = expected
            .and_then(algorithm_of)
            .unwrap_or(("sha256", &SHA256));
        Self {
            name,
            context: Context::new(algorithm),
            expected,
        }
    }

    pub fn add(&mut self, bytes: &[u8]) {
        self.context.update(bytes);
    }

    /// Returns the digest of the added bytes. Fails if a different digest was expected.
    pub fn finish(self) -> FetchResult<String> {
        let mut actual = format!("{}:", self.name);
        for byte in self.context.finish().as_ref() {
            actual += &format!("{byte:02x}");
        }
        match self.expected {
            Some(expected) if expected != actual => Err(FetchError::permanent(format!(
                "its hash is {actual}, and should be {expected}"
            ))),
            _ => Ok(actual),
        }
    }
}
