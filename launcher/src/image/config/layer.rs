//! The settings from one source, such as a manifest or a file, and how the settings from several
//! sources are merged.

use std::collections::BTreeMap;
use std::path::Path;

use toml::{Table, Value};

use super::environment::EnvOverrides;
use super::schema::ImageSettings;
use super::table::{ConfigValues, flatten};
use crate::error::{Context, Error, Result};
use crate::image::text::{parse_toml, read_toml};

/// A set of validated settings, with the keys of `[package.metadata.image-runner]`.
///
/// Pass it to [`Builder::with_config`](crate::image::Builder::with_config).
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Config {
    values: ConfigValues,
    profiles: BTreeMap<String, ConfigValues>,
}

impl Config {
    /// Parses TOML whose keys start at the top level, as in `boot.type = "bios"`.
    ///
    /// # Errors
    ///
    /// Fails if `text` is not TOML, or has an unknown key or an invalid value.
    pub fn from_toml_str(text: &str) -> Result<Self> {
        let origin = "the settings";
        Self::from_table(&parse_toml(text, origin)?, origin)
    }

    /// Reads a standalone TOML file, whose keys start at the top level.
    ///
    /// # Errors
    ///
    /// Fails if the file cannot be read, is not TOML, or has an unknown key or an invalid value.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::from_table(&read_toml(path)?, &path.display().to_string())
    }

    pub(super) fn from_table(table: &Table, origin: &str) -> Result<Self> {
        let mut table = table.clone();
        let profiles = match table.remove("profiles") {
            Some(profiles) => read_profiles(&profiles, origin)?,
            None => BTreeMap::new(),
        };
        let values = flatten(&table, origin)?;
        Ok(Self { values, profiles })
    }

    /// Merges `later` into these settings. Where both set a key or define a profile of the same
    /// name, `later` wins.
    pub(in crate::image) fn overlay(&mut self, later: Config) {
        self.values.extend(later.values);
        self.profiles.extend(later.profiles);
    }

    /// Sets `key` to `value` without validation. `key` must be a valid dotted key such as
    /// `boot.type`; `schema.rs` lists them all.
    pub(in crate::image) fn set(&mut self, key: &str, value: impl Into<Value>) {
        self.values.insert(key.into(), value.into());
    }

    /// Overrides these settings first with the profile that `CARGO_IMAGE_RUNNER_PROFILE` selects,
    /// and then with the other `CARGO_IMAGE_RUNNER_*` variables.
    pub(in crate::image) fn apply(&mut self, environment: &EnvOverrides) -> Result<()> {
        if let Some(name) = &environment.profile {
            let profile = self.profile(name)?.clone();
            self.values.extend(profile);
        }
        self.values.extend(environment.values.clone());
        Ok(())
    }

    /// Returns the keys that are set, with their values.
    pub(in crate::image) fn values(&self) -> &ConfigValues {
        &self.values
    }

    pub(in crate::image) fn settings(&self) -> Result<ImageSettings> {
        let mut settings = ImageSettings::default();
        for (key, value) in &self.values {
            settings
                .set(key, value)
                .context("use the setting", format!("`{key}`"))?;
        }
        Ok(settings)
    }

    fn profile(&self, name: &str) -> Result<&ConfigValues> {
        if let Some(profile) = self.profiles.get(name) {
            return Ok(profile);
        }
        let known: Vec<&str> = self.profiles.keys().map(String::as_str).collect();
        let remedy = if known.is_empty() {
            format!("define it in [package.metadata.image-runner.profiles.{name}]")
        } else {
            format!("the profiles are: {}", known.join(", "))
        };
        let error = Error::new("use the profile", format!("`{name}`"), "it is not defined");
        Err(error.with_remedy(remedy))
    }
}

fn read_profiles(profiles: &Value, origin: &str) -> Result<BTreeMap<String, ConfigValues>> {
    let not_tables = || {
        let cause = "it must hold one table for each profile";
        Error::new("use `profiles` in", origin, cause)
    };
    let mut by_name = BTreeMap::new();
    for (name, profile) in profiles.as_table().ok_or_else(not_tables)? {
        let table = profile.as_table().ok_or_else(not_tables)?;
        let values = flatten(table, &format!("the profile `{name}` of {origin}"))?;
        by_name.insert(name.clone(), values);
    }
    Ok(by_name)
}
