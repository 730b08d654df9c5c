//! Reads configuration files in any of the encodings that editors save them in.

use std::fmt::Display;
use std::path::Path;

use crate::error::{Context, Error, Result};

/// Reads a UTF-8 or UTF-16 file, and removes its byte-order mark.
pub fn read_text(path: &Path) -> Result<String> {
    let bytes = std::fs::read(path).context("read", path.display())?;
    let text = crate::settings::decode(&bytes).map_err(|(line, cause)| {
        Error::new("read", format_args!("{}:{line}", path.display()), cause)
    })?;
    Ok(text.trim_start_matches('\u{feff}').into())
}

/// Reads a TOML file, and returns its top-level table.
pub fn read_toml(path: &Path) -> Result<toml::Table> {
    parse_toml(&read_text(path)?, path.display())
}

/// Parses `text` as TOML. `origin` says where the text came from, such as a file's path, for error
/// messages.
pub fn parse_toml(text: &str, origin: impl Display) -> Result<toml::Table> {
    let invalid = |cause: toml::de::Error| {
        Error::new("read", origin, "it is not TOML").quoting(&cause.to_string())
    };
    text.parse().map_err(invalid)
}
