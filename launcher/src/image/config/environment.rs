//! Reads the `CARGO_IMAGE_RUNNER_*` environment variables.

use std::ffi::OsString;

use toml::Value;

use super::schema::{self, KeyAlias};
use super::table::ConfigValues;
use crate::error::{Context, Error, Result};
use crate::image::spelling::nearest;

const PREFIX: &str = "CARGO_IMAGE_RUNNER_";
const ALIASES: [KeyAlias; 8] = [
    KeyAlias::new("QEMU_BINARY", "runner.qemu.binary"),
    KeyAlias::new("QEMU_MEMORY", "runner.qemu.memory"),
    KeyAlias::new("QEMU_CORES", "runner.qemu.cores"),
    KeyAlias::new("QEMU_MACHINE", "runner.qemu.machine"),
    KeyAlias::new("BOOT_TYPE", "boot.type"),
    KeyAlias::new("VERBOSE", "verbose"),
    KeyAlias::new("KVM", "runner.qemu.kvm"),
    KeyAlias::new("SERIAL_MODE", "runner.qemu.serial.mode"),
];

/// The settings that the `CARGO_IMAGE_RUNNER_*` environment variables override.
#[derive(Clone, Debug, Default)]
pub struct EnvOverrides {
    pub profile: Option<String>,
    pub qemu_args: Vec<String>,
    /// The variables that were applied, as `NAME=VALUE`, for `image-runner check` to print.
    pub seen: Vec<String>,
    pub(super) values: ConfigValues,
}

impl EnvOverrides {
    /// Parses the `CARGO_IMAGE_RUNNER_*` entries of `variables`, and ignores all others. An empty
    /// value counts as unset, except in `CARGO_IMAGE_RUNNER_VAR_*`, which defines a template
    /// variable.
    pub fn read(variables: impl IntoIterator<Item = (OsString, OsString)>) -> Result<Self> {
        let mut overrides = Self::default();
        for (variable, text) in variables {
            let variable = variable.to_string_lossy();
            let Some(name) = variable.strip_prefix(PREFIX) else {
                continue;
            };
            let text = text
                .into_string()
                .map_err(|_| Error::new("use", &variable, "it is not UTF-8"))?;
            if text.is_empty() && !name.starts_with("VAR_") {
                continue;
            }
            overrides.add(name, &text)?;
            overrides.seen.push(format!("{variable}={text}"));
        }
        overrides.seen.sort();
        Ok(overrides)
    }

    /// Records the setting that one environment variable makes. `name` is the variable's name
    /// without [`PREFIX`], and `text` is its value.
    fn add(&mut self, name: &str, text: &str) -> Result<()> {
        let variable = format!("{PREFIX}{name}");
        if let Some(name) = name.strip_prefix("VAR_") {
            self.values.insert(format!("variables.{name}"), text.into());
        } else if name == "PROFILE" {
            self.profile = Some(text.into());
        } else if name == "QEMU_ARGS" {
            let unclosed = || Error::new("use", &variable, "a quotation in it is not closed");
            self.qemu_args = shlex::split(text).ok_or_else(unclosed)?;
        } else if let Some(key) = KeyAlias::resolve(&ALIASES, name) {
            let value = Value::from(text);
            schema::check(key, &value).context("use", &variable)?;
            self.values.insert(key.into(), value);
        } else {
            let error = Error::new("use", variable, "there is no such variable");
            return Err(error.with_remedy(format!("did you mean {PREFIX}{}?", suggest(name))));
        }
        Ok(())
    }
}

/// Suggests a correction for `name`, an unknown environment variable. Returns a valid variable name
/// that ends in `name`, or else the valid name with the closest spelling.
fn suggest(name: &str) -> &'static str {
    let mut valid: Vec<&str> = ALIASES.iter().map(|alias| alias.name).collect();
    valid.extend(["PROFILE", "QEMU_ARGS"]);
    match valid.iter().find(|known| known.ends_with(name)) {
        Some(longer) => longer,
        None => nearest(name, valid),
    }
}
