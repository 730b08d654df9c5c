//! `image-runner check`: prints the effective settings, and checks that every tool needed for a run
//! is installed.

use std::ffi::OsString;
use std::path::Path;

use super::invocation::ImageCommandLine;
use crate::arch::Arch;
use crate::cache::Cache;
use crate::error::{Context as _, Result};
use crate::image::config::{BootloaderKind, Config, EnvOverrides, ImageFormatKind, ImageSettings};
use crate::image::context::ImageContext;
use crate::image::print::print;
use crate::image::project::CargoProject;
use crate::image::run::{AccelInputs, UefiFirmware, UserQemuArguments};
use crate::image::tool;
use crate::qemu::Qemu;

/// The properties of the virtual machine that decide which tools a run needs.
struct MachineRequirements<'a> {
    arch: Arch,
    needs_uefi: bool,
    acceleration: AccelInputs<'a>,
}

pub fn report(invocation: &ImageCommandLine, executable: Option<&Path>) -> Result<()> {
    let project = CargoProject::current()?;
    let builder = invocation.builder(project.clone())?;
    let environment = EnvOverrides::read(std::env::vars_os())?;
    let config = builder.config()?;
    let settings = config.settings()?;
    print_settings(&project, &environment, &config)?;
    find_named_files(&project, &settings)?;
    if let Some(executable) = executable {
        let runner = builder.executable(executable).build()?;
        print_executable(runner.context())?;
        print_tools(
            &project,
            &settings,
            &MachineRequirements::of_run(runner.context()),
        )
    } else {
        let cache = Cache::open(None)?;
        let machine = MachineRequirements::guess(invocation, &environment, &settings, &cache);
        print_tools(&project, &settings, &machine)
    }
}

impl<'a> MachineRequirements<'a> {
    fn of_run(context: &'a ImageContext) -> Self {
        Self {
            arch: context.arch(),
            needs_uefi: context.boot_type().needs_uefi(),
            acceleration: AccelInputs::of(context),
        }
    }

    /// Guesses the virtual machine's properties from the settings alone. This is used when
    /// `image-runner check` is given no executable to inspect.
    fn guess(
        invocation: &ImageCommandLine,
        environment: &EnvOverrides,
        settings: &'a ImageSettings,
        cache: &'a Cache,
    ) -> Self {
        let arch = settings.arch_of_qemu().unwrap_or(Arch::Amd64);
        let needs_uefi = match settings.boot_type {
            Some(chosen) => chosen.needs_uefi(),
            None => matches!(
                settings.loader,
                Some(BootloaderKind::Grub | BootloaderKind::Limine)
            ),
        };
        let late: Vec<OsString> = environment.qemu_args.iter().map(OsString::from).collect();
        let acceleration = AccelInputs {
            option: invocation.accelerator,
            settings,
            user: UserQemuArguments::of_any_run(settings, &late).after_command(settings),
            arch: Some(arch),
            cache,
        };
        Self {
            arch,
            needs_uefi,
            acceleration,
        }
    }
}

fn print_settings(
    project: &CargoProject,
    environment: &EnvOverrides,
    config: &Config,
) -> Result<()> {
    let profile = environment.profile.as_deref().unwrap_or("none");
    print(format!("workspace: {}", project.root().display()))?;
    print(format!("profile: {profile}"))?;
    for variable in &environment.seen {
        print(format!("environment: {variable}"))?;
    }
    for (key, value) in config.values() {
        print(format!("{key} = {value}"))?;
    }
    Ok(())
}

fn find_named_files(project: &CargoProject, settings: &ImageSettings) -> Result<()> {
    let find = |path: &Path| {
        let path = project.resolve(path);
        path.metadata().context("find", path.display())
    };
    if let Some(path) = &settings.config_file {
        find(path)?;
    }
    if let Some(path) = &settings.limine_path {
        find(path)?;
    }
    let listed = settings.extra_files.as_deref().unwrap_or_default();
    for path in listed.iter().chain(settings.placed_files.values()) {
        find(path)?;
    }
    Ok(())
}

fn print_executable(context: &ImageContext) -> Result<()> {
    let arch = context.arch();
    let role = if context.is_test {
        "a test"
    } else {
        "not a test"
    };
    let boot_type = context.boot_type();
    let loader = context.loader;
    print(format!(
        "executable: {arch}, {role}, boot type {boot_type}, bootloader {loader}"
    ))
}

fn print_tools(
    project: &CargoProject,
    settings: &ImageSettings,
    machine: &MachineRequirements,
) -> Result<()> {
    if settings.loader == Some(BootloaderKind::Grub) {
        print(format!("GRUB: {}", tool::grub_mkimage()?.display()))?;
    }
    if settings.format == Some(ImageFormatKind::Iso) {
        print(format!("xorriso: {}", tool::xorriso()?.display()))?;
    }
    if settings.run_command.is_some() {
        machine.acceleration.verify()?;
        return print("KVM: left to `runner.command`");
    }
    print_qemu(project, settings, machine)
}

fn print_qemu(
    project: &CargoProject,
    settings: &ImageSettings,
    machine: &MachineRequirements,
) -> Result<()> {
    let qemu = Qemu::find(machine.arch, settings.qemu.as_deref())?;
    let version = qemu.version_line()?;
    print(format!("QEMU: {} ({version})", qemu.path.display()))?;
    print(format!("KVM: {}", machine.acceleration.explain(&qemu)?))?;
    if machine.needs_uefi {
        let firmware = UefiFirmware::find(machine.arch, settings, project)?;
        print(format!("firmware: {}", firmware.code.display()))?;
    }
    Ok(())
}
