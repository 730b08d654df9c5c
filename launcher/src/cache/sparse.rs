//! Reading and copying sparse files, such as a guest's saved memory, which is mostly zeros.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

const BLOCK: u64 = 1 << 16;
static ZEROS: [u8; BLOCK as usize] = [0; BLOCK as usize];

/// Calls `visit` with the offset and content of each block that is not all zeros. Holes are skipped
/// unread.
pub fn each_block(
    file: &File,
    mut visit: impl FnMut(u64, &[u8]) -> io::Result<()>,
) -> io::Result<()> {
    let size = file.metadata()?.len();
    let mut buffer = vec![0; BLOCK as usize];
    let mut offset = 0;
    while offset < size {
        offset = match rustix::fs::seek(file, rustix::fs::SeekFrom::Data(offset)) {
            Ok(data) => data / BLOCK * BLOCK,
            // The rest of the file is one hole.
            Err(rustix::io::Errno::NXIO) => break,
            Err(_) => offset,
        };
        let block = &mut buffer[..BLOCK.min(size.saturating_sub(offset)) as usize];
        file.read_exact_at(block, offset)?;
        if *block != ZEROS[..block.len()] {
            visit(offset, block)?;
        }
        offset += BLOCK;
    }
    Ok(())
}

/// Copies `from` into the empty file `to`, leaving a hole for each block of zeros.
pub fn copy(from: &File, to: &File) -> io::Result<()> {
    to.set_len(from.metadata()?.len())?;
    each_block(from, |offset, block| to.write_all_at(block, offset))
}
