//! Finds the UEFI firmware that is installed on the host, by reading QEMU's firmware descriptors.
//! These are JSON files that a distribution installs along with each firmware.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::arch::Arch;
use crate::error::{Error, Result};
use crate::host::entries_of;
use crate::image::config::ImageSettings;
use crate::image::project::CargoProject;
use crate::image::tool;

const DESCRIPTOR_DIRECTORIES: [&str; 3] = [
    "/etc/qemu/firmware",
    "/usr/share/qemu/firmware",
    "/usr/local/share/qemu/firmware",
];

/// The files of the UEFI firmware that QEMU starts a guest with.
pub struct UefiFirmware {
    pub code: PathBuf,
    /// The initial content of UEFI's variable store. If this is `None`, `code` is a complete ROM
    /// for QEMU's `-bios`.
    pub vars: Option<PathBuf>,
}

impl UefiFirmware {
    pub fn find(arch: Arch, settings: &ImageSettings, project: &CargoProject) -> Result<Self> {
        let package = match arch {
            Arch::Amd64 => "ovmf",
            Arch::Arm64 => "qemu-efi-aarch64",
            Arch::Riscv64 => "qemu-efi-riscv64",
        };
        let missing = |cause: String| {
            Error::new("find", format!("UEFI firmware for {arch}"), cause)
                .with_remedy(tool::install(package))
        };
        let mut firmware = match &settings.firmware {
            Some(code) => Self {
                code: project.resolve(code),
                vars: None,
            },
            None => installed(arch).ok_or_else(|| {
                missing(format!(
                    "none is described in {}",
                    DESCRIPTOR_DIRECTORIES[1]
                ))
            })?,
        };
        if let Some(vars) = &settings.firmware_vars {
            firmware.vars = Some(project.resolve(vars));
        }
        let require = |file: &Path| {
            if file.is_file() {
                Ok(())
            } else {
                Err(missing(format!("{} does not exist", file.display())))
            }
        };
        require(&firmware.code)?;
        if let Some(vars) = &firmware.vars {
            require(vars)?;
        }
        Ok(firmware)
    }
}

/// Returns the first usable firmware for `arch`, in the order of the descriptors' file names.
fn installed(arch: Arch) -> Option<UefiFirmware> {
    let mut files = DESCRIPTOR_DIRECTORIES.into_iter().flat_map(sorted_files);
    files.find_map(|file| described(&file, arch))
}

fn sorted_files(directory: &str) -> Vec<PathBuf> {
    let mut files: Vec<PathBuf> = entries_of(directory.as_ref())
        .map(|entry| entry.path())
        .collect();
    files.sort();
    files
}

/// Reads QEMU's JSON firmware descriptor `file`. Returns the firmware if it is UEFI for `arch`
/// without Secure Boot.
fn described(file: &Path, arch: Arch) -> Option<UefiFirmware> {
    let descriptor: Value = serde_json::from_slice(&fs::read(file).ok()?).ok()?;
    if !is_for(&descriptor, arch) || !is_plain_uefi(&descriptor) {
        return None;
    }
    let mapping = &descriptor["mapping"];
    Some(UefiFirmware {
        code: raw_file(&mapping["executable"])?,
        vars: Some(raw_file(&mapping["nvram-template"])?),
    })
}

fn is_for(descriptor: &Value, arch: Arch) -> bool {
    let Value::Array(targets) = &descriptor["targets"] else {
        return false;
    };
    let name = arch.traits().machine_name;
    targets.iter().any(|target| target["architecture"] == name)
}

/// Returns whether the descriptor is for a UEFI firmware that starts unsigned code.
fn is_plain_uefi(descriptor: &Value) -> bool {
    let features = &descriptor["features"];
    lists(&descriptor["interface-types"], "uefi")
        && !lists(features, "requires-smm")
        && !lists(features, "enrolled-keys")
}

fn lists(list: &Value, word: &str) -> bool {
    list.as_array()
        .is_some_and(|words| words.contains(&word.into()))
}

/// Returns the path that `part` names, if that file exists and is a raw image. `part` is the
/// firmware descriptor's entry for the code or for the variable store.
fn raw_file(part: &Value) -> Option<PathBuf> {
    let file = PathBuf::from(part["filename"].as_str()?);
    (part["format"] == "raw" && file.is_file()).then_some(file)
}
