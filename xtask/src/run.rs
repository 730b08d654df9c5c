//! `cargo xtask run`: installs what a fresh checkout needs, and runs a program in a guest.

use std::ffi::OsString;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, bail};
use sysinit_launcher::{__private, Arch};

use crate::tools::debian;
use crate::tools::packages::{self, DebianPackage};
use crate::workspace::{self, command};

/// If this is xtask's first argument, xtask behaves as the `launcher` command. `cargo xtask run`
/// uses this to avoid building a separate launcher binary.
pub const AS_LAUNCHER: &str = "launcher";

const DEMONSTRATION: &str = r#"
read -r version < /proc/version; echo "${version%% (*}"
read -r init < /proc/1/comm
echo "This shell is process $$ in a fresh guest, and its parent $PPID is the $init."
echo 'Try: cargo xtask run uname -a'
"#;

/// Installs what the run needs, and returns the launcher's command for `arguments`.
pub fn prepare(arch: Option<Arch>, mut arguments: Vec<OsString>) -> Result<Command> {
    let found = __private::find_program(&arguments)?;
    let index = found.index;
    if index == arguments.len() && found.is_needed {
        arguments.extend(["sh", "-c", DEMONSTRATION].map(OsString::from));
    }
    let program = arguments.get(index).map(Path::new);
    let built_for = program.and_then(architecture).or(Arch::host());
    let arch = arch.or(built_for).unwrap_or(Arch::Amd64);
    install(arch)?;

    if built_for != Some(arch) {
        match program {
            Some(file) if file.exists() => bail!("{} is not a program for {arch}", file.display()),
            // The program is a path that does not exist. Change nothing, and let the launcher
            // report the missing file.
            Some(file) if !is_command_name(file) => {}
            // Run the command as a busybox applet. The host's own commands cannot run on another
            // architecture, but busybox provides most of them.
            _ => arguments.insert(index, __private::busybox(arch)?.into()),
        }
    }

    let mut launcher = command(std::env::current_exe()?);
    launcher.arg(AS_LAUNCHER).args(arguments);
    // Default to Debian's kernel. `QEMU_KERNEL` has the lowest precedence of the ways to name a
    // kernel, so the user's own settings still override this default.
    if std::env::var_os("QEMU_KERNEL").is_none() {
        launcher.env("QEMU_KERNEL", "debian:trixie");
    }
    Ok(launcher)
}

fn install(arch: Arch) -> Result<()> {
    let mut wanted = vec![DebianPackage::qemu(arch)];
    if workspace::which("apt-get").is_some() {
        wanted.push(debian::KEYRING);
    }
    packages::install(&wanted)
}

/// Returns whether `program` is a bare name that must be looked up in `PATH`.
fn is_command_name(program: &Path) -> bool {
    program.components().count() == 1 && !program.exists()
}

/// Returns the architecture of `program`, if it is an ELF file.
fn architecture(program: &Path) -> Option<Arch> {
    let file = if is_command_name(program) {
        workspace::which(program.to_str()?)?
    } else {
        program.to_owned()
    };
    __private::program_arch(&file)
}
