//! Reading a whole file onto the heap, with the feature `alloc`.

use alloc::string::String;
use alloc::vec::Vec;

use rustix::io::Errno;

use super::file::File;
use crate::linux::bytes::AsBytes;
use crate::linux::error::{Context, Result};

/// Reads the whole file at `path`, whatever its size. This also works for the files in `/proc`,
/// which report no size.
///
/// # Errors
///
/// Fails if the file cannot be opened or read, and with `ENOMEM` if the allocator has no room.
pub fn read_to_vec(path: impl AsBytes) -> Result<Vec<u8>> {
    let file = File::open(&path)?;
    let mut content = Vec::new();
    let mut buffer = [0; 16 << 10];
    while let chunk @ [_, ..] = file.read(&mut buffer)? {
        let reserved = content.try_reserve(chunk.len());
        reserved.or(Err(Errno::NOMEM)).context("read", &path)?;
        content.extend_from_slice(chunk);
    }
    Ok(content)
}

/// Reads the whole file at `path` as text.
///
/// # Errors
///
/// Fails as [`read_to_vec`] does, and with `EILSEQ` if the content is not UTF-8.
pub fn read_to_string(path: impl AsBytes) -> Result<String> {
    let text = String::from_utf8(read_to_vec(&path)?);
    text.or(Err(Errno::ILSEQ)).context("read", &path)
}
