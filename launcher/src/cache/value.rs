//! Small cached values, each in a file of its own. A damaged value counts as missing.

use std::fs;
use std::path::PathBuf;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::directory::Cache;
use super::key::CacheKey;
use super::names::VALUES_DIRECTORY;
use crate::host::owner_fs;

/// A handle to the file in which the cache stores one small value, such as a digest, as JSON. The
/// file need not exist.
pub struct CachedValueFile(PathBuf);

impl CachedValueFile {
    /// Returns the stored value, or `None` if its file is missing or damaged.
    pub fn load<T: DeserializeOwned>(&self) -> Option<T> {
        decode(&fs::read(&self.0).ok()?)
    }

    /// Stores `value`. A failure is ignored, since the value can be computed again.
    pub fn store<T: Serialize>(&self, value: &T) {
        self.create_parent();
        // Write the file in place. The checksum in the file exposes a partial write, so there is no
        // need for a temporary file, which a killed launcher would leave behind.
        if owner_fs::write(&self.0, encode(value)).is_err() {
            self.remove();
        }
    }

    /// Removes the stored value, if there is one.
    pub fn remove(&self) {
        let _ = owner_fs::remove_all(&self.0);
    }

    fn create_parent(&self) {
        if let Some(directory) = self.0.parent() {
            let _ = owner_fs::ensure_dir(directory);
        }
    }
}

impl Cache {
    /// Returns a handle to the value that is stored under `key`. The handle does not borrow the
    /// cache.
    pub(crate) fn value(&self, key: &CacheKey) -> CachedValueFile {
        CachedValueFile(self.root.join(VALUES_DIRECTORY).join(key.hex()))
    }

    /// Returns the value that is stored under `key`, if there is one.
    pub fn load_value<T: DeserializeOwned>(&self, key: &CacheKey) -> Option<T> {
        self.value(key).load()
    }

    /// Stores `value` under `key`. A failure is ignored, since the value can be computed again.
    pub fn store_value<T: Serialize>(&self, key: &CacheKey, value: &T) {
        self.value(key).store(value);
    }

    /// Returns whether this is the first call with `key`, among all launchers that share the cache.
    /// A temporary cache always returns `false`, because it starts empty on each run, and would
    /// otherwise report a first time on every run.
    pub fn is_first_time(&self, key: &CacheKey) -> bool {
        let marker = self.value(key);
        marker.create_parent();
        self.unusable().is_none() && fs::File::create_new(marker.0).is_ok()
    }
}

/// Returns a checksum of 32 hexadecimal digits, followed by `value` as JSON.
pub(super) fn encode<T: Serialize>(value: &T) -> Vec<u8> {
    let json = serde_json::to_vec(value).unwrap_or_default();
    [CacheKey::default().with(&json).hex().into_bytes(), json].concat()
}

/// Parses the output of [`encode`]. Returns `None` if the checksum or the type does not match.
pub(super) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    let (checksum, json) = bytes.split_at_checked(32)?;
    if CacheKey::default().with(json).hex().as_bytes() != checksum {
        return None;
    }
    serde_json::from_slice(json).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_torn_or_altered_value_counts_as_missing() {
        let bytes = encode(&12345);
        assert_eq!(decode(&bytes), Some(12345));
        for length in 0..bytes.len() {
            assert_eq!(decode::<u32>(&bytes[..length]), None);
        }
        assert_eq!(decode::<u32>(&[&bytes[..], b"6"].concat()), None);
    }
}
