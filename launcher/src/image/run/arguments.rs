//! Builds QEMU's arguments from the settings. An option is left out where the user's own arguments
//! already set it.

use std::ffi::OsString;

use super::firmware::UefiFirmware;
use super::user_arguments::UserQemuArguments;
use crate::Accelerator;
use crate::arch::Arch;
use crate::image::config::{BootloaderKind, SerialMode};
use crate::image::context::ImageContext;
use crate::image::format::{BootableImage, ImageMedium};
use crate::qemu::option;

const DEFAULT_MEMORY_MIB: u64 = 1024;
/// The fw_cfg file from which any kernel can read its command line.
const CMDLINE_FILE: &str = "opt/sysinit/cmdline";

/// The parts of QEMU's command line that depend on what the host has: the UEFI firmware and the
/// accelerator.
pub struct HostDependentOptions {
    /// `None` keeps the machine's default firmware, or the firmware in the user's arguments.
    pub firmware: Option<UefiFirmware>,
    /// The value of `-accel`. `None` keeps QEMU's default, or the value in the user's arguments.
    pub accelerator: Option<Accelerator>,
}

/// Returns the arguments that image-runner generates. The `user`'s arguments follow them.
pub fn make(
    context: &ImageContext,
    image: &BootableImage,
    host: &HostDependentOptions,
    user: &UserQemuArguments,
) -> Vec<OsString> {
    let mut line = QemuArgumentBuilder {
        context,
        user,
        words: Vec::new(),
    };
    line.machine();
    if let Some(accelerator) = host.accelerator {
        line.add("-accel", accelerator.to_string());
    }
    line.processor();
    line.network();
    if let Some(firmware) = &host.firmware {
        line.firmware(firmware);
    }
    if image.is_direct() {
        line.add("-kernel", context.executable());
    }
    line.kernel_command_line(image);
    line.drive(image);
    line.exit_device();
    line.display();
    line.serial_port();
    line.words
}

/// Accumulates QEMU's arguments. Each method adds those for one part of the machine.
struct QemuArgumentBuilder<'a> {
    context: &'a ImageContext,
    user: &'a UserQemuArguments,
    words: Vec<OsString>,
}

impl QemuArgumentBuilder<'_> {
    fn add(&mut self, name: &str, value: impl Into<OsString>) {
        self.words.push(name.into());
        self.words.push(value.into());
    }

    /// Returns whether `--accel kvm` was given. arm64 and riscv64 guests use KVM only in that case,
    /// and an amd64 machine is the same with either accelerator.
    fn is_kvm_forced(&self) -> bool {
        self.context.accelerator == Some(Accelerator::Kvm)
    }

    fn machine(&mut self) {
        let settings = &self.context.settings;
        let traits = self.context.arch().traits();
        match &settings.machine {
            Some(machine) => self.add("-machine", machine),
            // For an unknown architecture, the default machine of the user's QEMU is the best
            // guess.
            None if self.context.executable.is_foreign() => {}
            None if self.is_kvm_forced() => self.add("-machine", traits.kvm_machine),
            None => self.add("-machine", traits.qemu_machine),
        }
        let memory = settings
            .memory
            .map_or(DEFAULT_MEMORY_MIB, |amount| amount.0);
        self.add("-m", memory.to_string());
        self.add("-smp", settings.cores.map_or(1, u32::from).to_string());
    }

    /// Selects a 64-bit CPU on arm64, whose `virt` machine defaults to a 32-bit one.
    fn processor(&mut self) {
        if self.context.arch() != Arch::Arm64 || self.user.has_option(&["cpu"]) {
            return;
        }
        if self.is_kvm_forced() {
            self.add("-cpu", "host");
        } else if let Some(model) = Arch::Arm64.traits().emulated_cpu {
            self.add("-cpu", model);
        }
    }

    /// Removes the default network card except on amd64. The card needs a boot ROM that
    /// distributions package separately.
    fn network(&mut self) {
        if self.context.arch() != Arch::Amd64 && !self.user.has_option(&["nic", "net", "netdev"]) {
            self.add("-nic", "none");
        }
    }

    fn firmware(&mut self, firmware: &UefiFirmware) {
        if let Some(vars) = &firmware.vars {
            let code = option("if=pflash,format=raw,readonly=on,file=", &firmware.code, "");
            let vars = option("if=pflash,format=raw,snapshot=on,file=", vars, "");
            self.add("-drive", code);
            self.add("-drive", vars);
        } else {
            self.add("-bios", &firmware.code);
        }
    }

    fn kernel_command_line(&mut self, image: &BootableImage) {
        let text = self.context.settings.cmdline.as_deref().unwrap_or_default();
        if text.is_empty() {
            return;
        }
        // QEMU 7.2 refuses this option on riscv64.
        if self.context.arch() != Arch::Riscv64 {
            let file = option(&format!("name={CMDLINE_FILE},string="), text, "");
            self.add("-fw_cfg", file);
        }
        if image.is_direct() {
            self.add("-append", text);
        }
    }

    /// Attaches the image. The guest's writes go to a temporary overlay, so that later and parallel
    /// runs can reuse the image.
    fn drive(&mut self, image: &BootableImage) {
        let path = image.path();
        let mut drive = match image.medium() {
            ImageMedium::Directory => {
                let mut drive = option("snapshot=on,driver=vvfat,dir=", path, "");
                drive.push(option(",label=", self.context.volume_label(), ""));
                drive
            }
            ImageMedium::Disk => option("snapshot=on,format=raw,file=", path, ""),
            ImageMedium::Cdrom => option("media=cdrom,readonly=on,format=raw,file=", path, ""),
            ImageMedium::Kernel => return,
        };
        let is_pc = self.context.arch() == Arch::Amd64;
        if !is_pc {
            drive.push(",if=virtio");
        }
        self.add("-drive", drive);
        if is_pc && image.medium() == ImageMedium::Cdrom && !self.user.has_option(&["boot"]) {
            self.add("-boot", "d");
        }
    }

    /// Adds the I/O port through which a test on amd64 makes QEMU exit with a status.
    fn exit_device(&mut self) {
        let is_pc = self.context.arch() == Arch::Amd64 && !self.context.executable.is_foreign();
        if self.context.is_test && is_pc && !self.user.contains_text("isa-debug-exit") {
            self.add("-device", "isa-debug-exit,iobase=0xf4,iosize=4");
        }
    }

    fn display(&mut self) {
        let wants_window = self.context.settings.gui == Some(true) && !self.context.is_test;
        if !wants_window && !self.user.has_option(&["display", "nographic", "vnc"]) {
            self.add("-display", "none");
        }
    }

    fn serial_port(&mut self) {
        let context = self.context;
        // bootimage adds no serial port, so the first port in the user's arguments must stay the
        // guest's first port.
        let has_user_port =
            context.loader == BootloaderKind::Bootimage && self.user.has_option(&["serial"]);
        if has_user_port || self.user.uses_stdio() {
            return;
        }
        let without_monitor = context.is_test || context.settings.separate_monitor == Some(true);
        let mode = match context.settings.serial.unwrap_or(SerialMode::Monitor) {
            _ if context.has_serial_handlers => SerialMode::Stdio,
            SerialMode::Monitor if without_monitor => SerialMode::Stdio,
            chosen => chosen,
        };
        self.add("-serial", mode.to_string());
    }
}
