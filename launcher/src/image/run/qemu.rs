//! The built-in runner, which boots an image in QEMU.

use std::ffi::OsString;
use std::path::Path;
use std::process::Command;

use super::accelerator::{AccelDecision, AccelInputs};
use super::arguments::{self, HostDependentOptions};
use super::firmware::UefiFirmware;
use super::handler::IoHandler;
use super::interface::EmulatorRunner;
use super::supervise;
use super::user_arguments::UserQemuArguments;
use super::verdict::EmulatorEnding;
use crate::Accelerator;
use crate::error::{ErrorKind, Result};
use crate::host::quoted;
use crate::image::config::ConfiguredCommand;
use crate::image::context::ImageContext;
use crate::image::format::BootableImage;
use crate::qemu::{Qemu, option};

/// The [`EmulatorRunner`] that starts QEMU, with a command line that is generated from the settings
/// or given in `runner.command`.
pub struct QemuRunner;

impl EmulatorRunner for QemuRunner {
    fn run(
        &self,
        context: &ImageContext,
        image: &BootableImage,
        serial: &mut dyn IoHandler,
    ) -> Result<EmulatorEnding> {
        let acceleration = AccelInputs::of(context);
        let command = match &context.settings.run_command {
            Some(given) => {
                acceleration.verify()?;
                custom_command(context, image, given)?
            }
            None => generated_command(context, image, &acceleration)?,
        };
        let ending = run(command, context, serial);
        if has_qemu_failed(&ending)
            && let Ok(qemu) = find_qemu(context)
            && let Some(error) = acceleration.blame(&qemu)
        {
            return Err(error);
        }
        ending
    }
}

/// Completes QEMU's `command` and runs it. The user's extra arguments are appended, and so is
/// `-no-reboot` if the run is a test.
fn run(
    mut command: Command,
    context: &ImageContext,
    serial: &mut dyn IoHandler,
) -> Result<EmulatorEnding> {
    if context.is_test && context.settings.no_reboot != Some(false) {
        command.arg("-no-reboot");
    }
    command.args(UserQemuArguments::of(context).words());
    context.trace(format!("running {}", quoted(&command)));
    supervise::run(command, context, serial)
}

/// Returns whether QEMU itself failed, rather than the guest. QEMU aborts with `SIGABRT` on some
/// KVM failures. For other failures it prints an error message, which arrives here as an `Err`.
fn has_qemu_failed(ending: &Result<EmulatorEnding>) -> bool {
    match ending {
        Ok(ending) => *ending == EmulatorEnding::Signaled(libc::SIGABRT),
        Err(error) => error.kind() == ErrorKind::Guest,
    }
}

/// Finds the QEMU binary that the settings name, or else the default QEMU. If `runner.command` is a
/// script, the default QEMU is the best guess at what the script starts.
fn find_qemu(context: &ImageContext) -> Result<Qemu> {
    let named = match &context.settings.run_command {
        Some(given) if starts_with_qemu(given) => Some(Path::new(&given.first)),
        _ => context.settings.qemu.as_deref(),
    };
    Qemu::find(context.arch(), named)
}

fn starts_with_qemu(given: &ConfiguredCommand) -> bool {
    given.first.starts_with("qemu-system-")
}

fn custom_command(
    context: &ImageContext,
    image: &BootableImage,
    given: &ConfiguredCommand,
) -> Result<Command> {
    let mut command = if starts_with_qemu(given) {
        Command::new(find_qemu(context)?.path)
    } else {
        Command::new(&given.first)
    };
    for word in &given.rest {
        command.arg(substitute_image(word, image.path()));
    }
    Ok(command)
}

/// Replaces each `{}` in `word` with the path `image`. If the placeholder is an option's value, as
/// in `file={}`, commas in the path are escaped for QEMU.
fn substitute_image(word: &str, image: &Path) -> OsString {
    let image = if word.contains("={}") {
        option("", image, "")
    } else {
        image.into()
    };
    let parts: Vec<OsString> = word.split("{}").map(OsString::from).collect();
    parts.join(&image)
}

fn generated_command(
    context: &ImageContext,
    image: &BootableImage,
    acceleration: &AccelInputs,
) -> Result<Command> {
    let qemu = find_qemu(context)?;
    let user = UserQemuArguments::of(context);
    let firmware = firmware(context, image, &user)?;
    let accelerator = match acceleration.decide(&qemu)? {
        AccelDecision::Kvm => Some(Accelerator::Kvm),
        AccelDecision::Emulation { reason } => {
            context.trace(format!("not using KVM: {reason}"));
            acceleration
                .must_name_emulation(&qemu)
                .then_some(Accelerator::Tcg)
        }
        AccelDecision::LeftToUser => None,
    };
    let host = HostDependentOptions {
        firmware,
        accelerator,
    };
    let mut command = Command::new(&qemu.path);
    command.args(arguments::make(context, image, &host, &user));
    Ok(command)
}

fn firmware(
    context: &ImageContext,
    image: &BootableImage,
    user: &UserQemuArguments,
) -> Result<Option<UefiFirmware>> {
    if !context.boot_type().needs_uefi() || image.is_direct() || user.selects_firmware() {
        return Ok(None);
    }
    UefiFirmware::find(context.arch(), &context.settings, &context.project).map(Some)
}
