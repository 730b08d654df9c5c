//! Decompressing kernels, modules, packages and archives.

use std::io::{self, BufRead, Read};
use std::ops::Range;

use super::zstd::ZstdReader;

/// The memory limit of the xz and LZMA decoders, in KiB.
const MAX_DECODER_KIB: u32 = 256 << 10;

/// The magic number of the legacy LZ4 format, which the kernel's build uses.
const LZ4_LEGACY: &[u8] = b"\x02\x21\x4c\x18";
/// The size of a decompressed block in the legacy LZ4 format.
const LZ4_BLOCK: usize = 8 << 20;
/// An upper bound for the size of a compressed block in the legacy LZ4 format.
const MAX_LZ4_COMPRESSED_BLOCK: u32 = 9 << 20;

/// A compression format that the launcher can decompress.
#[derive(Clone, Copy)]
enum CompressionFormat {
    Gzip,
    Bzip2,
    Xz,
    Zstd,
    Lzma,
    Lz4,
    LegacyLz4,
}

impl CompressionFormat {
    /// Detects the format from the magic number at the `start` of the data.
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

/// Whether data that begins with `start` is in one of the supported compression formats.
pub fn is_compressed(start: &[u8]) -> bool {
    CompressionFormat::of(start).is_some()
}

/// Whether data that begins with `start` is in a format whose decoder fails if the stream's trailer
/// is missing. The LZ4 decoders accept an end after any block, and LZMA has no trailer.
#[cfg(any(feature = "fetch", test))]
pub fn has_trailer(start: &[u8]) -> bool {
    matches!(
        CompressionFormat::of(start),
        Some(
            CompressionFormat::Gzip
                | CompressionFormat::Bzip2
                | CompressionFormat::Xz
                | CompressionFormat::Zstd
        )
    )
}

/// Returns the suffix that kmod expects after `.ko` for a module file that begins with `start`, or
/// `None` if kmod cannot decompress that format.
pub fn module_suffix(start: &[u8]) -> Option<&'static str> {
    match CompressionFormat::of(start) {
        None => Some(""),
        Some(CompressionFormat::Gzip) => Some(".gz"),
        Some(CompressionFormat::Xz) => Some(".xz"),
        Some(CompressionFormat::Zstd) => Some(".zst"),
        Some(_) => None,
    }
}

/// How much to decompress of a file that holds several compressed streams, one after another.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum StreamsToDecompress {
    /// Only the first stream. In a kernel image, unrelated bytes follow the stream.
    First,
    /// Every stream, up to the end of the input.
    All,
}

/// Returns a reader of the decompressed content of `source`. Data that is not in a known
/// compression format is passed through unchanged.
pub fn reader<'a>(
    mut source: impl BufRead + 'a,
    streams: StreamsToDecompress,
) -> io::Result<Box<dyn Read + 'a>> {
    let format = CompressionFormat::of(source.fill_buf()?);
    let source: Box<dyn BufRead + 'a> = Box::new(source);
    let reads_all = streams == StreamsToDecompress::All;
    Ok(match format {
        Some(CompressionFormat::Gzip) if reads_all => {
            Box::new(flate2::bufread::MultiGzDecoder::new(source))
        }
        Some(CompressionFormat::Gzip) => Box::new(flate2::bufread::GzDecoder::new(source)),
        Some(CompressionFormat::Bzip2) if reads_all => {
            Box::new(bzip2::bufread::MultiBzDecoder::new(source))
        }
        Some(CompressionFormat::Bzip2) => Box::new(bzip2::bufread::BzDecoder::new(source)),
        Some(CompressionFormat::Xz) => Box::new(lzma_rust2::XzReader::new_mem_limit(
            source,
            reads_all,
            MAX_DECODER_KIB,
        )),
        Some(CompressionFormat::Zstd) => Box::new(ZstdReader::new(source, reads_all)),
        Some(CompressionFormat::Lzma) => Box::new(lzma_rust2::LzmaReader::new_mem_limit(
            source,
            MAX_DECODER_KIB,
            None,
        )?),
        Some(CompressionFormat::Lz4) => Box::new(lz4_flex::frame::FrameDecoder::new(source)),
        Some(CompressionFormat::LegacyLz4) => Box::new(LegacyLz4Reader {
            source,
            block: vec![0; LZ4_BLOCK],
            unread: 0..0,
        }),
        None => source,
    })
}

/// Decompresses the first stream in `bytes`. Fails if the result is larger than `limit` bytes.
pub fn expand(bytes: &[u8], limit: u64) -> io::Result<Vec<u8>> {
    const MAX_UNMEASURED_BYTES: u64 = 128 << 20;
    let too_large = || {
        io::Error::other(format!(
            "it is larger than {} MiB when decompressed",
            limit >> 20
        ))
    };
    let mut content = Vec::new();
    let mut source = reader(bytes, StreamsToDecompress::First)?;
    source
        .by_ref()
        .take(MAX_UNMEASURED_BYTES.min(limit))
        .read_to_end(&mut content)?;
    // Beyond the first `MAX_UNMEASURED_BYTES`, only count the decompressed bytes without storing
    // them, so that a decompression bomb is refused without using more memory. If the size is
    // within the limit, decompress again below and keep everything.
    let mut rest = source.take(limit + 1 - content.len() as u64);
    let size = content.len() as u64 + io::copy(&mut rest, &mut io::sink())?;
    if size > limit {
        return Err(too_large());
    }
    if size > content.len() as u64 {
        content.clear();
        content.try_reserve_exact(size as usize)?;
        reader(bytes, StreamsToDecompress::First)?.read_to_end(&mut content)?;
    }
    Ok(content)
}

/// A decoder for the legacy LZ4 format as the kernel uses it: blocks of 8 MiB, each preceded by its
/// compressed length, and at the end the total length.
struct LegacyLz4Reader<'a> {
    source: Box<dyn BufRead + 'a>,
    block: Vec<u8>,
    /// The part of the decompressed `block` that has not been returned yet.
    unread: Range<usize>,
}

impl Read for LegacyLz4Reader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.unread.is_empty() {
            let mut length = [0; 4];
            if self.source.read_exact(&mut length).is_err() || self.source.fill_buf()?.is_empty() {
                return Ok(0);
            }
            // Where another stream has been concatenated, its magic number appears in place of a
            // block length. Skip the magic number.
            if length == LZ4_LEGACY {
                continue;
            }
            let length = u32::from_le_bytes(length).min(MAX_LZ4_COMPRESSED_BLOCK);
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
