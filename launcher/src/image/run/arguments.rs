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

/// Returns the QEMU arguments that image-runner generates. They do not include the user's own
/// arguments in `user`, which the caller appends.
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

    /// Returns whether `--accel kvm` was given, which is the only case in which KVM affects the
    /// choice of `-machine` and `-cpu`. Without that option, only amd64 guests use KVM, and their
    /// machine is the same under KVM and under emulation.
    fn is_kvm_forced(&self) -> bool {
        self.context.accelerator == Some(Accelerator::Kvm)
    }

    fn machine(&mut self) {
        let settings = &self.context.settings;
        let traits = self.context.arch().traits();
        match &settings.machine {
            Some(machine) => self.add("-machine", machine),
            // image-runner does not know this architecture, so pass no `-machine`. The default
            // machine of the user's QEMU is the best guess.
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

    /// On arm64 and riscv64, removes QEMU's default network card unless the user has configured
    /// networking. The card needs a boot ROM that distributions package separately, and that may be
    /// missing.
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
        // Also offer the kernel command line as an fw_cfg file, except on riscv64, where QEMU 7.2
        // refuses `-fw_cfg`.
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
        // Add no serial port if the project was written for the `bootimage` tool and passes its own
        // `-serial`. That tool adds no port, so such a project expects its `-serial` to be the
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::image::fixture::ContextFixture;

    const NO_HOST_OPTIONS: HostDependentOptions = HostDependentOptions {
        firmware: None,
        accelerator: None,
    };

    /// Returns the generated QEMU arguments joined into one line, with the temporary project's
    /// directory removed from all paths.
    fn line_with(
        fixture: &ContextFixture,
        medium: ImageMedium,
        host: &HostDependentOptions,
    ) -> String {
        let image = BootableImage::new("a,b".as_ref(), medium);
        let user = UserQemuArguments::of(&fixture.context);
        let line = make(&fixture.context, &image, host, &user).join(" ".as_ref());
        let directory = format!("{}/", fixture.directory.path().display());
        line.to_str().unwrap().replace(&directory, "")
    }

    fn line(fixture: &ContextFixture) -> String {
        line_with(fixture, ImageMedium::Kernel, &NO_HOST_OPTIONS)
    }

    #[test]
    fn a_test_on_amd64_gets_the_exit_device_and_neither_window_nor_monitor() {
        let settings = "run.gui = true\nrunner.qemu = { memory = '2G', cores = 3 }";
        assert_eq!(
            line(&ContextFixture::test(Arch::Amd64, settings)),
            "-machine q35 -m 2048 -smp 3 -kernel kernel \
             -device isa-debug-exit,iobase=0xf4,iosize=4 -display none -serial stdio"
        );
    }

    #[test]
    fn the_serial_mode_and_the_display_follow_the_settings() {
        for (settings, ending) in [
            ("", "kernel -display none -serial mon:stdio"),
            (
                "runner.qemu.serial.separate-monitor = true",
                "-display none -serial stdio",
            ),
            (
                "runner.qemu.serial.mode = 'none'\nrun.gui = true",
                "kernel -serial none",
            ),
        ] {
            let line = line(&ContextFixture::program(Arch::Amd64, settings));
            assert!(line.ends_with(ending), "{line}");
        }
        let mut fixture = ContextFixture::program(Arch::Amd64, "runner.qemu.serial.mode = 'none'");
        fixture.context.has_serial_handlers = true;
        assert!(line(&fixture).ends_with("-serial stdio"));
    }

    #[test]
    fn an_option_that_the_user_sets_is_not_generated() {
        for (arch, extra_args, generated) in [
            (
                Arch::Amd64,
                "'-device', 'isa-debug-exit,iobase=0x501'",
                "isa-debug-exit",
            ),
            (Arch::Amd64, "'--display', 'gtk'", "-display"),
            (Arch::Amd64, "'-nographic'", "-serial"),
            (Arch::Amd64, "'-monitor', 'stdio'", "-serial"),
            (Arch::Arm64, "'-cpu', 'max'", "-cpu"),
            (Arch::Riscv64, "'-netdev', 'user,id=n'", "-nic"),
        ] {
            assert!(line(&ContextFixture::test(arch, "")).contains(generated));
            let fixture = ContextFixture::test(arch, &format!("test.extra-args = [{extra_args}]"));
            assert!(!line(&fixture).contains(generated), "{extra_args}");
        }
    }

    #[test]
    fn an_image_is_attached_so_that_the_guest_cannot_change_it() {
        for (arch, medium, expected) in [
            (
                Arch::Amd64,
                ImageMedium::Disk,
                "-drive snapshot=on,format=raw,file=a,,b -display",
            ),
            (
                Arch::Amd64,
                ImageMedium::Directory,
                "-drive snapshot=on,driver=vvfat,dir=a,,b,label=BOOT -display",
            ),
            (
                Arch::Amd64,
                ImageMedium::Cdrom,
                "-drive media=cdrom,readonly=on,format=raw,file=a,,b -boot d",
            ),
            (
                Arch::Arm64,
                ImageMedium::Cdrom,
                "readonly=on,format=raw,file=a,,b,if=virtio -display",
            ),
        ] {
            let line = line_with(&ContextFixture::program(arch, ""), medium, &NO_HOST_OPTIONS);
            assert!(
                line.contains(expected) && !line.contains("-kernel"),
                "{line}"
            );
        }
    }

    #[test]
    fn the_kernel_command_line_goes_through_fw_cfg_and_append_where_each_works() {
        let fw_cfg = "-fw_cfg name=opt/sysinit/cmdline,string=x,,y ";
        for (arch, medium, expected) in [
            (Arch::Amd64, ImageMedium::Kernel, (true, true)),
            (Arch::Amd64, ImageMedium::Disk, (true, false)),
            (Arch::Riscv64, ImageMedium::Kernel, (false, true)),
        ] {
            let fixture = ContextFixture::program(arch, "boot.cmdline = 'x,y'");
            let line = line_with(&fixture, medium, &NO_HOST_OPTIONS);
            assert_eq!(
                (line.contains(fw_cfg), line.contains("-append x,y ")),
                expected,
                "{line}"
            );
        }
    }

    #[test]
    fn firmware_is_flash_with_a_variable_store_and_a_rom_without() {
        let flash = "-drive if=pflash,format=raw,readonly=on,file=code \
                     -drive if=pflash,format=raw,snapshot=on,file=vars ";
        for (vars, expected) in [(Some("vars".into()), flash), (None, "-bios code ")] {
            let host = HostDependentOptions {
                firmware: Some(UefiFirmware {
                    code: "code".into(),
                    vars,
                }),
                accelerator: None,
            };
            let line = line_with(
                &ContextFixture::program(Arch::Amd64, ""),
                ImageMedium::Disk,
                &host,
            );
            assert!(line.contains(expected), "{line}");
        }
    }

    #[test]
    fn arm64_under_kvm_gets_the_hosts_cpu() {
        let mut fixture = ContextFixture::program(Arch::Arm64, "");
        fixture.context.accelerator = Some(Accelerator::Kvm);
        let host = HostDependentOptions {
            firmware: None,
            accelerator: Some(Accelerator::Kvm),
        };
        let line = line_with(&fixture, ImageMedium::Kernel, &host);
        assert!(line.contains("-accel kvm -cpu host "), "{line}");
    }
}
