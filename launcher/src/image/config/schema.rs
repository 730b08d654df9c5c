//! The list of image-runner's configuration keys, with the type of each.

use std::collections::BTreeMap;
use std::num::NonZeroU32;
use std::path::PathBuf;
use std::time::Duration;

use toml::Value;

use super::value::{
    BootType, BootloaderKind, ConfiguredCommand, FromToml, ImageFormatKind, Mebibytes, RunnerKind,
    SerialMode,
};
use crate::arch::Arch;
use crate::image::spelling::{is_typo_of, nearest};

/// The names of the configuration tables that have free-form keys, chosen by the user.
pub const MAPS: &[&str] = &["variables", "extra-files"];

/// Defines [`ImageSettings`] and [`KEYS`] from one list, so that the two cannot drift apart.
macro_rules! schema {
    ($($key:literal => $field:ident: $type:ty,)*) => {
        /// The merged, typed settings of image-runner. A field is `None` if no source sets it. Its
        /// default then applies, and may depend on the executable.
        #[derive(Clone, Debug, Default)]
        pub struct ImageSettings {
            $(pub $field: Option<$type>,)*
            pub variables: BTreeMap<String, String>,
            /// The table `extra-files`, which maps a path in the image to a path on the host.
            pub placed_files: BTreeMap<String, PathBuf>,
        }

        pub const KEYS: &[&str] = &[$($key),*];

        impl ImageSettings {
            /// Sets the field for `key`, or returns what is wrong with the value.
            pub(super) fn set(&mut self, key: &str, value: &Value) -> Result<(), String> {
                match key {
                    $($key => self.$field = Some(FromToml::read(value)?),)*
                    _ => self.set_in_map(key, value)?,
                }
                Ok(())
            }
        }
    };
}

schema! {
    "verbose" => verbose: bool,
    "build-command" => build_command: ConfiguredCommand,
    "boot.type" => boot_type: BootType,
    "boot.cmdline" => cmdline: String,
    "bootloader.kind" => loader: BootloaderKind,
    "bootloader.config-file" => config_file: PathBuf,
    "bootloader.extra-files" => extra_files: Vec<PathBuf>,
    "bootloader.limine.version" => limine_version: String,
    "bootloader.limine.repository" => limine_repository: String,
    "bootloader.limine.path" => limine_path: PathBuf,
    "bootloader.grub.modules" => grub_modules: Vec<String>,
    "bootloader.grub.path" => grub_path: PathBuf,
    "image.format" => format: ImageFormatKind,
    "image.output" => output: PathBuf,
    "image.volume-label" => volume_label: String,
    "runner.kind" => runner: RunnerKind,
    "runner.command" => run_command: ConfiguredCommand,
    "runner.qemu.binary" => qemu: PathBuf,
    "runner.qemu.machine" => machine: String,
    "runner.qemu.memory" => memory: Mebibytes,
    "runner.qemu.cores" => cores: NonZeroU32,
    "runner.qemu.kvm" => kvm: bool,
    "runner.qemu.firmware" => firmware: PathBuf,
    "runner.qemu.firmware-vars" => firmware_vars: PathBuf,
    "runner.qemu.extra-args" => qemu_args: Vec<String>,
    "runner.qemu.serial.mode" => serial: SerialMode,
    "runner.qemu.serial.separate-monitor" => separate_monitor: bool,
    "test.success-exit-code" => success_code: u8,
    "test.timeout" => timeout: Duration,
    "test.no-reboot" => no_reboot: bool,
    "test.extra-args" => test_args: Vec<String>,
    "run.gui" => gui: bool,
    "run.extra-args" => run_args: Vec<String>,
}

impl ImageSettings {
    /// Guesses the guest's architecture from the name of the QEMU binary in the setting
    /// `runner.qemu.binary`. Returns `None` unless that name ends in `-ARCH`, as
    /// `qemu-system-aarch64` does.
    pub fn arch_of_qemu(&self) -> Option<Arch> {
        let binary = self.qemu.as_ref()?.to_str()?;
        binary.rsplit('-').next()?.parse().ok()
    }

    /// Sets an entry in one of the tables with free-form keys: `variables.NAME` or
    /// `extra-files.PATH`.
    fn set_in_map(&mut self, key: &str, value: &Value) -> Result<(), String> {
        if let Some(name) = key.strip_prefix("variables.") {
            self.variables.insert(name.into(), String::read(value)?);
        } else if let Some(path) = key.strip_prefix("extra-files.") {
            self.placed_files.insert(path.into(), PathBuf::read(value)?);
        } else {
            return Err("there is no such key".into());
        }
        Ok(())
    }
}

/// An alternative name for a configuration key. Environment variables and the table
/// `[package.metadata.bootimage]` use such names.
pub struct KeyAlias {
    pub name: &'static str,
    key: &'static str,
}

impl KeyAlias {
    pub const fn new(name: &'static str, key: &'static str) -> Self {
        Self { name, key }
    }

    /// Returns the key for which `name` is an alias.
    pub fn resolve(aliases: &[Self], name: &str) -> Option<&'static str> {
        let alias = aliases.iter().find(|alias| alias.name == name)?;
        Some(alias.key)
    }
}

/// Validates `value` for `key`. The error describes what is wrong with the value.
pub fn check(key: &str, value: &Value) -> Result<(), String> {
    ImageSettings::default().set(key, value)
}

/// Returns the dotted names of all tables, such as `runner.qemu`. The list has duplicates.
pub fn sections() -> Vec<&'static str> {
    let mut sections = Vec::new();
    for key in KEYS {
        for (dot, _) in key.match_indices('.') {
            sections.push(&key[..dot]);
        }
    }
    sections.extend(MAPS);
    sections
}

/// Suggests a correction for `key`, an unknown configuration key. Returns a valid key that has the
/// same name but is in another table, or else the valid key with the closest spelling.
pub fn suggest(key: &str) -> &'static str {
    let valid = [KEYS, &sections(), &["profiles"]].concat();
    let closest = nearest(key, valid.iter().copied());
    let mut in_other_tables = valid;
    in_other_tables.retain(|other| last_part(other) == last_part(key));
    if in_other_tables.is_empty() || is_typo_of(key, closest) {
        closest
    } else {
        nearest(key, in_other_tables)
    }
}

fn last_part(key: &str) -> &str {
    key.rsplit('.').next().unwrap_or(key)
}
