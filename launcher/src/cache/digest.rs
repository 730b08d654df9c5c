//! Hashing the content of files.

use std::fs::File;
use std::io;
use std::path::Path;

use super::directory::Cache;
use super::key::CacheKey;
use super::sparse;
use super::stamp::FileStamp;
use crate::error::{Context, Result};

/// Returns the hash of a file's content. A hole in a sparse file hashes like the same number of
/// zeros.
pub fn hash(file: &File) -> io::Result<String> {
    let mut hasher = blake3::Hasher::new();
    sparse::each_block(file, |offset, block| {
        hasher.update(&offset.to_le_bytes()).update(block);
        Ok(())
    })?;
    hasher.update(&file.metadata()?.len().to_le_bytes());
    Ok(hasher.finalize().to_hex()[..32].to_owned())
}

impl Cache {
    /// Returns the hash of the file at `path`. The hash is cached, and the file is read again only
    /// when its [`FileStamp`] has changed.
    pub fn digest(&self, path: &Path) -> Result<String> {
        let file = File::open(path).context("read", path.display())?;
        let stamp = FileStamp::of(&file.metadata().context("read", path.display())?);
        let key = CacheKey::default().with("digest").with(stamp.bytes());
        if let Some(digest) = self.load_value(&key) {
            return Ok(digest);
        }
        let is_settled = stamp.is_settled();
        let digest = hash(&file).context("read", path.display())?;
        if is_settled {
            self.store_value(&key, &digest);
        }
        Ok(digest)
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::FileExt;

    use super::*;

    #[test]
    fn holes_hash_like_zeros_and_data_counts() {
        let (sparse, full) = (tempfile::tempfile().unwrap(), tempfile::tempfile().unwrap());
        sparse.set_len(1 << 20).unwrap();
        full.write_all_at(&vec![0; 1 << 20], 0).unwrap();
        for file in [&sparse, &full] {
            file.write_all_at(b"data", 300_000).unwrap();
        }
        assert_eq!(hash(&sparse).unwrap(), hash(&full).unwrap());
        sparse.write_all_at(b"x", 900_000).unwrap();
        assert_ne!(hash(&sparse).unwrap(), hash(&full).unwrap());
    }
}
