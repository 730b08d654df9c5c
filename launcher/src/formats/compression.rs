//! The formats that kernels, modules and packages are compressed in.

use std::io::{self, BufRead, Read};
use std::ops::Range;

use super::zstd::Zstd;

const DICTIONARY_KB: u32 = 256 << 10;

const LZ4_LEGACY: &[u8] = b"\x02\x21\x4c\x18";
/// The content of a block of the kernel's LZ4 format, and the most that it may take when packed.
const LZ4_BLOCK: usize = 8 << 20;
const LZ4_PACKED_BLOCK: u32 = 9 << 20;

#[derive(Clone, Copy)]
enum Format {
    Gzip,
    Bzip2,
    Xz,
    Zstd,
    Lzma,
    Lz4,
    LegacyLz4,
}

impl Format {
    fn of(start: &[u8]) -> Option<Self> {
        match start {
            [0x1f, 0x8b, ..] => Some(Self::Gzip),
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstd),
            [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', b'Y', ..] => Some(Self::Bzip2),
            [0x5d, 0, 0, ..] => Some(Self::Lzma),
            [0x04, 0x22, 0x4d, 0x18, ..] => Some(Self::Lz4),
            _ if start.starts_with(LZ4_LEGACY) => Some(Self::LegacyLz4),
            _ => None,
        }
    }
}

pub fn is_compressed(start: &[u8]) -> bool {
    Format::of(start).is_some()
}

/// Whether data that begins with `start` is in a format whose decoder fails if the stream's trailer
/// is missing. The LZ4 decoders accept an end after any block, and LZMA has no trailer.
#[cfg(any(feature = "fetch", test))]
pub fn has_trailer(start: &[u8]) -> bool {
    matches!(
        Format::of(start),
        Some(Format::Gzip | Format::Bzip2 | Format::Xz | Format::Zstd)
    )
}

/// The end that kmod wants in the name of a module that has this `start`, if kmod can read it.
pub fn module_suffix(start: &[u8]) -> Option<&'static str> {
    match Format::of(start) {
        None => Some(""),
        Some(Format::Gzip) => Some(".gz"),
        Some(Format::Xz) => Some(".xz"),
        Some(Format::Zstd) => Some(".zst"),
        Some(_) => None,
    }
}

/// How many compressed streams are read, where several follow each other.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Streams {
    /// A kernel's image has other bytes after its one stream.
    First,
    All,
}

/// The content of `source`, which is passed through if it is in none of the formats.
pub fn reader<'a>(
    mut source: impl BufRead + 'a,
    streams: Streams,
) -> io::Result<Box<dyn Read + 'a>> {
    let format = Format::of(source.fill_buf()?);
    let source: Box<dyn BufRead + 'a> = Box::new(source);
    let reads_all = streams == Streams::All;
    Ok(match format {
        Some(Format::Gzip) if reads_all => Box::new(flate2::bufread::MultiGzDecoder::new(source)),
        Some(Format::Gzip) => Box::new(flate2::bufread::GzDecoder::new(source)),
        Some(Format::Bzip2) if reads_all => Box::new(bzip2::bufread::MultiBzDecoder::new(source)),
        Some(Format::Bzip2) => Box::new(bzip2::bufread::BzDecoder::new(source)),
        Some(Format::Xz) => Box::new(lzma_rust2::XzReader::new_mem_limit(
            source,
            reads_all,
            DICTIONARY_KB,
        )),
        Some(Format::Zstd) => Box::new(Zstd::new(source, reads_all)),
        Some(Format::Lzma) => Box::new(lzma_rust2::LzmaReader::new_mem_limit(
            source,
            DICTIONARY_KB,
            None,
        )?),
        Some(Format::Lz4) => Box::new(lz4_flex::frame::FrameDecoder::new(source)),
        Some(Format::LegacyLz4) => Box::new(LegacyLz4 {
            source,
            block: vec![0; LZ4_BLOCK],
            unread: 0..0,
        }),
        None => source,
    })
}

/// All of the content, which may have at most `limit` bytes.
pub fn expand(bytes: &[u8], limit: u64) -> io::Result<Vec<u8>> {
    const TRUSTED: u64 = 128 << 20;
    let too_large = || {
        io::Error::other(format!(
            "it is larger than {} MiB when decompressed",
            limit >> 20
        ))
    };
    let mut content = Vec::new();
    let mut source = reader(bytes, Streams::First)?;
    source
        .by_ref()
        .take(TRUSTED.min(limit))
        .read_to_end(&mut content)?;
    // What is unusually large is measured first, so that refusing it takes no more memory than
    // this.
    let mut rest = source.take(limit + 1 - content.len() as u64);
    let size = content.len() as u64 + io::copy(&mut rest, &mut io::sink())?;
    if size > limit {
        return Err(too_large());
    }
    if size > content.len() as u64 {
        content.clear();
        content.try_reserve_exact(size as usize)?;
        reader(bytes, Streams::First)?.read_to_end(&mut content)?;
    }
    Ok(content)
}

/// The kernel's own use of LZ4: blocks of 8 MiB, each after its length, and at the end the total
/// length.
struct LegacyLz4<'a> {
    source: Box<dyn BufRead + 'a>,
    block: Vec<u8>,
    unread: Range<usize>,
}

impl Read for LegacyLz4<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.unread.is_empty() {
            let mut length = [0; 4];
            if self.source.read_exact(&mut length).is_err() || self.source.fill_buf()?.is_empty() {
                return Ok(0);
            }
            // The magic number stands where a length would, also between two streams.
            if length == LZ4_LEGACY {
                continue;
            }
            let length = u32::from_le_bytes(length).min(LZ4_PACKED_BLOCK);
            let mut packed = Vec::new();
            self.source
                .by_ref()
                .take(length.into())
                .read_to_end(&mut packed)?;
            let unpacked = lz4_flex::block::decompress_into(&packed, &mut self.block);
            self.unread = 0..unpacked.map_err(io::Error::other)?;
        }
        let count = (&self.block[self.unread.clone()]).read(buffer)?;
        self.unread.start += count;
        Ok(count)
    }
}
