//! Separates the harness's control messages from the other serial output. A control message is the
//! byte 0x1e, a JSON object and a newline.

use std::mem::take;

use serde_json::{Map, Value};

const CONTROL_MARKER: u8 = 0x1e;
/// The maximum length of a control message, in bytes. The longest real message lists the names of
/// all tests, and no suite comes close to this limit.
const MAX_MESSAGE_LENGTH: usize = 16 * 1024 * 1024;

/// A part of the guest's serial output: ordinary text, or one JSON control message from the
/// harness.
#[derive(Debug, PartialEq)]
pub enum SerialChunk {
    Text(Vec<u8>),
    ControlMessage(Map<String, Value>),
}

/// An incremental parser that separates the harness's JSON control messages from ordinary serial
/// output.
#[derive(Default)]
pub struct ControlMessageSplitter {
    /// The buffered bytes of a possible control message, starting with its [`CONTROL_MARKER`].
    buffered: Vec<u8>,
}

impl ControlMessageSplitter {
    /// Splits the next `bytes` from the serial port into text and control messages. Bytes that
    /// begin like a control message but turn out not to be one are returned as text.
    pub fn split(&mut self, bytes: &[u8]) -> Vec<SerialChunk> {
        let mut pieces = Vec::new();
        let mut text = Vec::new();
        for &byte in bytes {
            if self.is_ruled_out_by(byte) {
                text.append(&mut self.buffered);
            }
            if self.buffered.is_empty() && byte != CONTROL_MARKER {
                text.push(byte);
                continue;
            }
            self.buffered.push(byte);
            if byte == b'\n' {
                let line = take(&mut self.buffered);
                if let Ok(message) = serde_json::from_slice(&line[1..]) {
                    pieces.push(SerialChunk::Text(take(&mut text)));
                    pieces.push(SerialChunk::ControlMessage(message));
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

    /// Returns whether the byte `next` proves that the buffered bytes are not a control message.
    fn is_ruled_out_by(&self, next: u8) -> bool {
        let is_no_object = self.buffered == [CONTROL_MARKER] && next != b'{';
        next == CONTROL_MARKER || is_no_object || self.buffered.len() > MAX_MESSAGE_LENGTH
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_are_found_and_no_other_byte_is_lost_however_they_arrive() {
        const MESSAGE: &str = "\x1e{\"n\":1}\n";
        let mut random = fastrand::Rng::with_seed(7);
        for _ in 0..2000 {
            let parts = [MESSAGE, "\x1e", "\x1e{", "\x1e[]\n", "a", "\n", "{\"n\":"];
            let whole: String = (0..12).filter_map(|_| random.choice(parts)).collect();
            let mut splitter = ControlMessageSplitter::default();
            let mut seen = Vec::new();
            for piece in whole
                .as_bytes()
                .chunks(random.usize(1..20))
                .flat_map(|chunk| splitter.split(chunk))
            {
                match piece {
                    SerialChunk::Text(text) => seen.extend(text),
                    SerialChunk::ControlMessage(message) => {
                        seen.extend(message["n"].to_string().bytes())
                    }
                }
            }
            seen.extend(splitter.finish());
            assert_eq!(
                String::from_utf8(seen).unwrap(),
                whole.replace(MESSAGE, "1")
            );
        }
    }
}
