//! Translates `[package.metadata.bootimage]`, the configuration table of the `bootimage` tool, into
//! image-runner's own keys.

use toml::Table;

use super::layer::Config;
use super::schema::{self, KeyAlias};
use super::table::GIVEN_TWICE;
use crate::error::{Context, Error, Result};
use crate::image::spelling::nearest;

const ALIASES: [KeyAlias; 7] = [
    KeyAlias::new("build-command", "build-command"),
    KeyAlias::new("run-command", "runner.command"),
    KeyAlias::new("run-args", "run.extra-args"),
    KeyAlias::new("test-args", "test.extra-args"),
    KeyAlias::new("test-success-exit-code", "test.success-exit-code"),
    KeyAlias::new("test-timeout", "test.timeout"),
    KeyAlias::new("test-no-reboot", "test.no-reboot"),
];

/// Returns the default settings for a kernel that was written for the `bootimage` tool. Such a
/// kernel expects the machine that QEMU provides when it is given no options.
pub fn defaults() -> Config {
    let mut config = Config::default();
    config.set("bootloader.kind", "bootimage");
    config.set("runner.qemu.machine", "pc");
    config.set("runner.qemu.memory", 128);
    config.set("runner.qemu.kvm", false);
    config.set("runner.qemu.serial.mode", "stdio");
    config.set("run.gui", has_display());
    config
}

/// Validates a `[package.metadata.bootimage]` table, and translates its keys into image-runner's.
/// `origin` says where the table came from, for error messages.
pub fn translate(table: &Table, origin: &str) -> Result<Config> {
    let mut config = Config::default();
    for (name, value) in table {
        let object = format!("`{name}` in {origin}");
        let Some(key) = KeyAlias::resolve(&ALIASES, &name.replace('_', "-")) else {
            let meant = nearest(name, ALIASES.map(|alias| alias.name));
            let error = Error::new("use", object, "there is no such key");
            return Err(error.with_remedy(format!("did you mean `{meant}`?")));
        };
        schema::check(key, value).context("use", &object)?;
        if config.values().contains_key(key) {
            return Err(Error::new("use", object, GIVEN_TWICE));
        }
        config.set(key, value.clone());
    }
    Ok(config)
}

fn has_display() -> bool {
    let is_set = |variable| std::env::var_os(variable).is_some_and(|value| !value.is_empty());
    is_set("DISPLAY") || is_set("WAYLAND_DISPLAY")
}
