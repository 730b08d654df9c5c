//! Decodes a settings file: UTF-8, or the UTF-16 that Windows saves.

/// Decodes `bytes` into text. An error has the number of the first invalid line, and the cause.
pub fn decode(bytes: &[u8]) -> Result<String, (usize, &'static str)> {
    // UTF-16 is recognised by its byte-order mark, or else by a first character that consists of an
    // ASCII byte and a zero byte.
    let prefix = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes),
        _ => utf8(bytes),
    };
    if let Some((before, _)) = prefix.text.split_once('\0') {
        return Err((
            last_line_number(before),
            "it holds NUL bytes; save the file as UTF-8",
        ));
    }
    match prefix.error {
        Some(cause) => Err((last_line_number(&prefix.text), cause)),
        None => Ok(prefix.text),
    }
}

/// The longest prefix of a file that is valid text.
struct DecodedTextPrefix {
    text: String,
    /// Why decoding stopped before the end of the file, if it did.
    error: Option<&'static str>,
}

fn utf8(bytes: &[u8]) -> DecodedTextPrefix {
    let valid = bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid());
    DecodedTextPrefix {
        text: valid.into(),
        error: (valid.len() < bytes.len()).then_some("it is not UTF-8; save the file as UTF-8"),
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> DecodedTextPrefix {
    let (pairs, odd) = bytes.as_chunks::<2>();
    let characters = || char::decode_utf16(pairs.iter().map(|&pair| unit(pair)));
    let is_whole = odd.is_empty() && characters().all(|character| character.is_ok());
    DecodedTextPrefix {
        text: characters().map_while(Result::ok).collect(),
        error: (!is_whole).then_some("it is not valid UTF-16"),
    }
}

fn last_line_number(text: &str) -> usize {
    text.replace("\r\n", "\n").split(['\n', '\r']).count()
}
