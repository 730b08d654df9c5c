//! `image-runner check`: the settings in force, and whether the tools for them are there.

use std::ffi::OsString;
use std::path::Path;

use super::invocation::Invocation;
use crate::arch::Arch;
use crate::cache::Cache;
use crate::error::{Context as _, Result};
use crate::image::config::{Config, Environment, FormatKind, LoaderKind, Settings};
use crate::image::context::Context;
use crate::image::print::print;
use crate::image::project::Project;
use crate::image::run::{Acceleration, Firmware, UserArguments};
use crate::image::tool;
use crate::qemu::Qemu;

/// The machine that a run would need.
struct Machine<'a> {
    arch: Arch,
    needs_uefi: bool,
    acceleration: Acceleration<'a>,
}

pub fn report(invocation: &Invocation, executable: Option<&Path>) -> Result<()> {
    let project = Project::current()?;
    let builder = invocation.builder(project.clone())?;
    let environment = Environment::read(std::env::vars_os())?;
    let config = builder.config()?;
    let settings = config.settings()?;
    show_settings(&project, &environment, &config)?;
    find_named_files(&project, &settings)?;
    if let Some(executable) = executable {
        let runner = builder.executable(executable).build()?;
        show_executable(runner.context())?;
        show_tools(&project, &settings, &Machine::of_run(runner.context()))
    } else {
        let cache = Cache::open(None)?;
        let machine = Machine::guess(invocation, &environment, &settings, &cache);
        show_tools(&project, &settings, &machine)
    }
}

impl<'a> Machine<'a> {
    fn of_run(context: &'a Context) -> Self {
        Self {
            arch: context.arch(),
            needs_uefi: context.boot_type().needs_uefi(),
            acceleration: Acceleration::of(context),
        }
    }

    /// The most likely one, where there is no executable to look at.
    fn guess(
        invocation: &Invocation,
        environment: &Environment,
        settings: &'a Settings,
        cache: &'a Cache,
    ) -> Self {
        let arch = settings.arch_of_qemu().unwrap_or(Arch::Amd64);
        let needs_uefi = match settings.boot_type {
            Some(chosen) => chosen.needs_uefi(),
            None => matches!(settings.loader, Some(LoaderKind::Grub | LoaderKind::Limine)),
        };
        let late: Vec<OsString> = environment.qemu_args.iter().map(OsString::from).collect();
        let acceleration = Acceleration {
            option: invocation.accelerator,
            settings,
            user: UserArguments::of_any_run(settings, &late).after_command(settings),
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

fn show_settings(project: &Project, environment: &Environment, config: &Config) -> Result<()> {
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

fn find_named_files(project: &Project, settings: &Settings) -> Result<()> {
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

fn show_executable(context: &Context) -> Result<()> {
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

fn show_tools(project: &Project, settings: &Settings, machine: &Machine) -> Result<()> {
    if settings.loader == Some(LoaderKind::Grub) {
        print(format!("GRUB: {}", tool::grub_mkimage()?.display()))?;
    }
    if settings.format == Some(FormatKind::Iso) {
        print(format!("xorriso: {}", tool::xorriso()?.display()))?;
    }
    if settings.run_command.is_some() {
        machine.acceleration.verify()?;
        return print("KVM: left to `runner.command`");
    }
    show_qemu(project, settings, machine)
}

fn show_qemu(project: &Project, settings: &Settings, machine: &Machine) -> Result<()> {
    let qemu = Qemu::find(machine.arch, settings.qemu.as_deref())?;
    let version = qemu.version_line()?;
    print(format!("QEMU: {} ({version})", qemu.path.display()))?;
    print(format!("KVM: {}", machine.acceleration.explain(&qemu)?))?;
    if machine.needs_uefi {
        let firmware = Firmware::find(machine.arch, settings, project)?;
        print(format!("firmware: {}", firmware.code.display()))?;
    }
    Ok(())
}
