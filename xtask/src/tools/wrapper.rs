//! Wrapper scripts for the commands of Debian packages that are unpacked below a private root
//! directory, and not installed.
//!
//! Each script ends in `exec`, so that the command keeps the PID that its caller started.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, Result};

use crate::workspace::entries;

/// Writes the wrapper script `bin/NAME` for a command that is unpacked below `root`, and that works
/// with the host's libc.
pub fn write(root: &Path, name: &str, bin: &Path) -> Result<()> {
    let libraries = library_path();
    let exec_prefix = format!(r#"LD_LIBRARY_PATH="{libraries}" exec"#);
    write_script(root, name, bin, &exec_prefix)
}

/// Writes the script `bin/NAME` for a QEMU that has all its libraries below `root`, including libc.
/// That libc works only with its own dynamic loader, so the script runs QEMU through that loader.
pub fn write_with_own_loader(root: &Path, name: &str, bin: &Path) -> Result<()> {
    let loader = find_loader(root).context("the packages contain no dynamic loader")?;
    let libraries = library_path();
    // Tell QEMU where its modules are. It would look for them beside the running executable, which
    // here is the dynamic loader.
    let modules = format!("$root/usr/lib/{}/qemu", multiarch());
    let exec_prefix = format!(
        "export QEMU_MODULE_DIR=\"{modules}\"\n\
         exec \"$root/{loader}\" --inhibit-cache --library-path \"{libraries}\""
    );
    write_script(root, name, bin, &exec_prefix)
}

fn write_script(root: &Path, name: &str, bin: &Path, exec_prefix: &str) -> Result<()> {
    let quoted_root = root.to_string_lossy().replace('\'', r"'\''");
    let mut script =
        format!("#!/bin/sh\nroot='{quoted_root}'\n{exec_prefix} \"$root/usr/bin/{name}\"");
    if name.starts_with("qemu-system") {
        // Name the firmware directories with `-L`, because since version 10, QEMU does not look for
        // its firmware relative to its own executable.
        for firmware in ["share/qemu", "share/seabios", "lib/ipxe/qemu"] {
            script += &format!(r#" -L "$root/usr/{firmware}""#);
        }
    }
    script += " \"$@\"\n";
    fs::create_dir_all(bin)?;
    fs::write(bin.join(name), script)?;
    fs::set_permissions(bin.join(name), fs::Permissions::from_mode(0o755))?;
    Ok(())
}

fn multiarch() -> String {
    format!("{}-linux-gnu", std::env::consts::ARCH)
}

fn library_directories() -> [String; 2] {
    ["usr/lib", "lib"].map(|directory| format!("{directory}/{}", multiarch()))
}

fn library_path() -> String {
    library_directories()
        .map(|directory| format!("$root/{directory}"))
        .join(":")
}

/// Returns the dynamic loader's path, relative to `root`.
fn find_loader(root: &Path) -> Option<String> {
    for directory in library_directories() {
        for file in entries(&root.join(&directory)) {
            let name = file.file_name()?.to_string_lossy();
            if name.starts_with("ld-linux") {
                return Some(format!("{directory}/{name}"));
            }
        }
    }
    None
}
