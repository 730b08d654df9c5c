//! What names something in the cache.

/// A hash of several parts.
#[derive(Clone, Default)]
pub struct Key(blake3::Hasher);

impl Key {
    /// Adds a part. The parts "ab", "c" and "a", "bc" give different keys.
    pub fn with(mut self, part: impl AsRef<[u8]>) -> Self {
        let part = part.as_ref();
        self.0
            .update(&(part.len() as u64).to_le_bytes())
            .update(part);
        self
    }

    /// The key as 32 hexadecimal digits.
    pub fn hex(&self) -> String {
        self.0.finalize().to_hex()[..32].to_owned()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_boundaries_between_parts_count() {
        let key = |parts: &[&str]| parts.iter().fold(Key::default(), Key::with).hex();
        assert_ne!(key(&["ab", "c"]), key(&["a", "bc"]));
        assert_ne!(key(&["a"]), key(&["a", ""]));
    }
}
