//! Compressing an initramfs. The same input always gives the same bytes.

use std::io::{self, Read, Write};
use std::path::Path;

use flate2::write::GzEncoder;
use ruzstd::encoding::CompressionLevel;

/// The format in which `-pack` compresses the initramfs that it writes.
#[derive(Clone, Copy)]
pub enum Compression {
    None,
    Gzip,
    Zstd,
}

impl Compression {
    /// Returns the format that the extension of `path` stands for. Fails for a format that the
    /// launcher can only read.
    pub fn named_by(path: &Path) -> Result<Self, &'static str> {
        let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
        match extension.to_str() {
            Some("gz") => Ok(Self::Gzip),
            Some("zst" | "zstd") => Ok(Self::Zstd),
            Some("xz" | "lzma" | "lz4" | "lzo" | "bz2") => {
                Err("of the compressions, only .gz and .zst can be written")
            }
            _ => Ok(Self::None),
        }
    }

    /// Compresses all of `input` into `output`.
    pub fn compress(self, mut input: impl Read, mut output: impl Write) -> io::Result<()> {
        match self {
            Self::None => {
                io::copy(&mut input, &mut output)?;
            }
            Self::Gzip => {
                let mut encoder = GzEncoder::new(output, flate2::Compression::best());
                io::copy(&mut input, &mut encoder)?;
                encoder.finish()?;
            }
            // The zstd encoder panics if a write fails, so it compresses into memory first.
            Self::Zstd => {
                let bytes = ruzstd::encoding::compress_to_vec(input, CompressionLevel::Fastest);
                output.write_all(&bytes)?;
            }
        }
        Ok(())
    }
}
