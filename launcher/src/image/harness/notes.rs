//! Separates the harness's notes from the other serial output. A note is a progress message for the
//! host: the byte 0x1e, a JSON object and a newline.

use std::mem::take;

use serde_json::{Map, Value};

const NOTE_START: u8 = 0x1e;
/// The longest note, in bytes. It is more than the test names of any suite take.
const MAX_NOTE_LENGTH: usize = 16 * 1024 * 1024;

/// A part of the guest's serial output: ordinary text, or one JSON note from the harness.
#[derive(Debug, PartialEq)]
pub enum SerialChunk {
    Text(Vec<u8>),
    Note(Map<String, Value>),
}

/// An incremental parser that separates the harness's JSON notes from ordinary serial output.
#[derive(Default)]
pub struct NoteSplitter {
    /// The buffered bytes of a possible note, starting with its [`NOTE_START`].
    buffered: Vec<u8>,
}

impl NoteSplitter {
    /// Parses the next bytes from the serial port. Bytes that only start like a note are returned
    /// as text.
    pub fn split(&mut self, bytes: &[u8]) -> Vec<SerialChunk> {
        let mut pieces = Vec::new();
        let mut text = Vec::new();
        for &byte in bytes {
            if self.is_ruled_out_by(byte) {
                text.append(&mut self.buffered);
            }
            if self.buffered.is_empty() && byte != NOTE_START {
                text.push(byte);
                continue;
            }
            self.buffered.push(byte);
            if byte == b'\n' {
                let line = take(&mut self.buffered);
                if let Ok(note) = serde_json::from_slice(&line[1..]) {
                    pieces.push(SerialChunk::Text(take(&mut text)));
                    pieces.push(SerialChunk::Note(note));
                } else {
                    text.extend(line);
                }
            }
        }
        pieces.push(SerialChunk::Text(text));
        pieces
    }

    /// Returns the bytes that are still buffered when the output ends.
    pub fn finish(&mut self) -> Vec<u8> {
        take(&mut self.buffered)
    }

    /// Returns whether the byte `next` proves that the buffered bytes are not a note.
    fn is_ruled_out_by(&self, next: u8) -> bool {
        let is_no_object = self.buffered == [NOTE_START] && next != b'{';
        next == NOTE_START || is_no_object || self.buffered.len() > MAX_NOTE_LENGTH
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn notes_are_found_and_no_other_byte_is_lost_however_they_arrive() {
        const NOTE: &str = "\x1e{\"n\":1}\n";
        let mut random = fastrand::Rng::with_seed(7);
        for _ in 0..2000 {
            let parts = [NOTE, "\x1e", "\x1e{", "\x1e[]\n", "a", "\n", "{\"n\":"];
            let whole: String = (0..12).filter_map(|_| random.choice(parts)).collect();
            let mut splitter = NoteSplitter::default();
            let mut seen = Vec::new();
            for piece in whole
                .as_bytes()
                .chunks(random.usize(1..20))
                .flat_map(|chunk| splitter.split(chunk))
            {
                match piece {
                    SerialChunk::Text(text) => seen.extend(text),
                    SerialChunk::Note(note) => seen.extend(note["n"].to_string().bytes()),
                }
            }
            seen.extend(splitter.finish());
            assert_eq!(String::from_utf8(seen).unwrap(), whole.replace(NOTE, "1"));
        }
    }
}
