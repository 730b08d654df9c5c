//! Reading the text files that people write, however their editor saved them.

use std::fmt::Display;
use std::path::Path;

use crate::error::{Context, Error, Result};

/// A file in UTF-8, or in UTF-16 with a byte-order mark.
pub fn read_text(path: &Path) -> Result<String> {
    let bytes = std::fs::read(path).context("read", path.display())?;
    let wide = |rest: &[u8], unit: fn([u8; 2]) -> u16| match rest.as_chunks() {
        (pairs, []) => String::from_utf16(&pairs.iter().copied().map(unit).collect::<Vec<_>>()).ok(),
        _ => None,
    };
    let text = match &*bytes {
        [0xff, 0xfe, rest @ ..] => wide(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => wide(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => String::from_utf8(rest.to_vec()).ok(),
    };
    let foreign = || Error::new("read", path.display(), "it is not UTF-8 text").with_remedy("save it as UTF-8");
    text.filter(|text| !text.contains('\0')).ok_or_else(foreign)
}

/// A TOML file's top-level table.
pub fn read_toml(path: &Path) -> Result<toml::Table> {
    parse(&read_text(path)?, path.display())
}

pub(super) fn parse(text: &str, origin: impl Display) -> Result<toml::Table> {
    let invalid = |cause: toml::de::Error| Error::new("read", origin, "it is not TOML").quoting(&cause.to_string());
    text.parse().map_err(invalid)
}
