//! Small values that are worth remembering. A memo that is missing or damaged is simply not
//! recalled.

use std::fs;
use std::path::PathBuf;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::directory::Cache;
use super::key::Key;
use super::names::MEMOS;

/// The place of one value.
pub struct Memo(PathBuf);

impl Memo {
    pub fn recall<T: DeserializeOwned>(&self) -> Option<T> {
        decode(&fs::read(&self.0).ok()?)
    }

    /// Remembers a value, if the disk lets it.
    pub fn remember<T: Serialize>(&self, value: &T) {
        if let Some(directory) = self.0.parent().filter(|directory| !directory.is_dir()) {
            let _ = fs::remove_file(directory);
            let _ = fs::create_dir(directory);
        }
        // The checksum makes a torn write harmless, so no temporary file is needed that a kill
        // could leave behind.
        if fs::write(&self.0, encode(value)).is_err() {
            self.forget();
        }
    }

    pub fn forget(&self) {
        let _ = fs::remove_file(&self.0).or_else(|_| fs::remove_dir_all(&self.0));
    }
}

impl Cache {
    pub(crate) fn memo(&self, key: &Key) -> Memo {
        Memo(self.root.join(MEMOS).join(key.hex()))
    }

    /// The value that was remembered under `key`.
    pub fn recall<T: DeserializeOwned>(&self, key: &Key) -> Option<T> {
        self.memo(key).recall()
    }

    /// Whether this is the first call with `key`, among all launchers. A cache that is not kept
    /// would say so on every run, and so never does.
    pub fn is_first_time(&self, key: &Key) -> bool {
        let directory = self.root.join(MEMOS);
        let _ = fs::create_dir(&directory);
        self.unusable().is_none() && fs::File::create_new(directory.join(key.hex())).is_ok()
    }

    /// Remembers a value, if the disk lets it.
    pub fn remember<T: Serialize>(&self, key: &Key, value: &T) {
        self.memo(key).remember(value);
    }
}

/// JSON after its checksum.
pub(super) fn encode<T: Serialize>(value: &T) -> Vec<u8> {
    let json = serde_json::to_vec(value).unwrap_or_default();
    [Key::default().with(&json).hex().into_bytes(), json].concat()
}

pub(super) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    let (checksum, json) = bytes.split_at_checked(32)?;
    if Key::default().with(json).hex().as_bytes() != checksum {
        return None;
    }
    serde_json::from_slice(json).ok()
}
