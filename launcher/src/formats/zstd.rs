//! A Zstandard decoder that verifies checksums, and accepts input with several frames or with
//! skippable frames. OCI layers may have both.

use std::io::{self, BufRead, Read};

use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

/// A reader that decompresses the Zstandard frames in `source`.
pub struct ZstdReader<R> {
    source: R,
    decoder: FrameDecoder,
    /// Whether to continue with the next frame after the first has ended.
    reads_all: bool,
    state: FrameState,
}

/// The position of a Zstandard reader relative to the frames of its input.
#[derive(PartialEq, Eq)]
enum FrameState {
    BeforeFrame,
    InFrame,
    Ended,
}

impl<R: BufRead> ZstdReader<R> {
    pub fn new(source: R, reads_all: bool) -> Self {
        Self {
            source,
            decoder: FrameDecoder::new(),
            reads_all,
            state: FrameState::BeforeFrame,
        }
    }

    fn begin_frame(&mut self) -> io::Result<()> {
        if self.source.fill_buf()?.is_empty() {
            self.state = FrameState::Ended;
            return Ok(());
        }
        match self.decoder.reset(&mut self.source) {
            Ok(()) => self.state = FrameState::InFrame,
            Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                length,
                ..
            })) => {
                io::copy(&mut (&mut self.source).take(length.into()), &mut io::sink())?;
            }
            Err(cause) => return Err(io::Error::other(cause)),
        }
        Ok(())
    }

    /// Verifies the checksum of the frame that has just ended. The decoder computes that checksum,
    /// but leaves the comparison to its caller.
    fn end_frame(&mut self) -> io::Result<()> {
        if let Some(stated) = self.decoder.get_checksum_from_data()
            && self.decoder.get_calculated_checksum() != Some(stated)
        {
            return Err(io::Error::other("its checksum does not match"));
        }
        self.state = if self.reads_all {
            FrameState::BeforeFrame
        } else {
            FrameState::Ended
        };
        Ok(())
    }
}

impl<R: BufRead> Read for ZstdReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.state {
                FrameState::Ended => return Ok(0),
                FrameState::BeforeFrame => self.begin_frame()?,
                FrameState::InFrame if self.decoder.can_collect() > 0 => {
                    return self.decoder.read(buffer);
                }
                FrameState::InFrame if self.decoder.is_finished() => self.end_frame()?,
                FrameState::InFrame => {
                    let one_block = BlockDecodingStrategy::UptoBlocks(1);
                    self.decoder
                        .decode_blocks(&mut self.source, one_block)
                        .map_err(io::Error::other)?;
                }
            }
        }
    }
}
