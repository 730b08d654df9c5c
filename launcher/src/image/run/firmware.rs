//! The distribution's UEFI firmware, found through the descriptions that it installs for QEMU.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::arch::Arch;
use crate::error::{Error, Result};
use crate::image::config::Settings;
use crate::image::project::Project;
use crate::image::tool;

const DESCRIPTIONS: [&str; 3] = [
    "/etc/qemu/firmware",
    "/usr/share/qemu/firmware",
    "/usr/local/share/qemu/firmware",
];

pub struct Firmware {
    pub code: PathBuf,
    /// The template of its variable store. Without one, `code` is a whole ROM.
    pub vars: Option<PathBuf>,
}

impl Firmware {
    pub fn find(arch: Arch, settings: &Settings, project: &Project) -> Result<Self> {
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
            None => installed(arch)
                .ok_or_else(|| missing(format!("none is described in {}", DESCRIPTIONS[1])))?,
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

/// The first that fits, in the order of the descriptions' names.
fn installed(arch: Arch) -> Option<Firmware> {
    let mut files = DESCRIPTIONS.into_iter().flat_map(sorted_files);
    files.find_map(|file| described(&file, arch))
}

fn sorted_files(directory: &str) -> Vec<PathBuf> {
    let Ok(items) = fs::read_dir(directory) else {
        return Vec::new();
    };
    let mut files: Vec<PathBuf> = items.flatten().map(|item| item.path()).collect();
    files.sort();
    files
}

/// The firmware that `file` describes, if it is plain UEFI for `arch`.
fn described(file: &Path, arch: Arch) -> Option<Firmware> {
    let description: Value = serde_json::from_slice(&fs::read(file).ok()?).ok()?;
    if !is_for(&description, arch) || !is_plain_uefi(&description) {
        return None;
    }
    let mapping = &description["mapping"];
    Some(Firmware {
        code: raw_file(&mapping["executable"])?,
        vars: Some(raw_file(&mapping["nvram-template"])?),
    })
}

fn is_for(description: &Value, arch: Arch) -> bool {
    let Value::Array(targets) = &description["targets"] else {
        return false;
    };
    let name = arch.traits().machine_name;
    targets.iter().any(|target| target["architecture"] == name)
}

/// Whether it is UEFI that starts unsigned code.
fn is_plain_uefi(description: &Value) -> bool {
    let features = &description["features"];
    lists(&description["interface-types"], "uefi")
        && !lists(features, "requires-smm")
        && !lists(features, "enrolled-keys")
}

fn lists(list: &Value, word: &str) -> bool {
    list.as_array()
        .is_some_and(|words| words.contains(&word.into()))
}

/// The file of one part of the firmware, if that is installed and in no format of QEMU's own.
fn raw_file(part: &Value) -> Option<PathBuf> {
    let file = PathBuf::from(part["filename"].as_str()?);
    (part["format"] == "raw" && file.is_file()).then_some(file)
}
