//! The keys that identify cache entries and cached values.

/// A cache key: the hash of a sequence of byte strings, which together name everything that a
/// cached result depends on.
#[derive(Clone, Default)]
pub struct CacheKey(blake3::Hasher);

impl CacheKey {
    /// Appends `part` to the key. Each part's length is hashed too, so the parts "ab", "c" and the
    /// parts "a", "bc" give different keys.
    pub fn with(mut self, part: impl AsRef<[u8]>) -> Self {
        let part = part.as_ref();
        self.0
            .update(&(part.len() as u64).to_le_bytes())
            .update(part);
        self
    }

    /// Returns the key as 32 hexadecimal digits.
    pub fn hex(&self) -> String {
        self.0.finalize().to_hex()[..32].to_owned()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_boundaries_between_parts_count() {
        let key = |parts: &[&str]| parts.iter().fold(CacheKey::default(), CacheKey::with).hex();
        assert_ne!(key(&["ab", "c"]), key(&["a", "bc"]));
        assert_ne!(key(&["a"]), key(&["a", ""]));
    }
}
