//! QEMU's command line.

use std::ffi::OsString;
use std::os::fd::RawFd;
use std::path::Path;

use super::command_line::PORT;
use super::description::{InitConnection, Machine};
use super::disk::Disk;
use crate::arch::Arch;
use crate::inspect::BootMedium;
use crate::payload::{BOOT_TAG, Export, kernel_tag, tag};
use crate::qemu::option;
use crate::settings::{Access, Forward, Transport};
use crate::tree::TreeFormat;

/// What the guest comes to life from.
#[derive(Clone, Copy)]
pub enum BootSource<'a> {
    Kernel {
        image: &'a Path,
        /// What the kernel finds its init in, as the machine's `boot_medium` says.
        medium: &'a Path,
        /// A file to serve as its memory, so that it can be saved.
        ram: Option<RawFd>,
    },
    /// It copies this memory on write.
    Snapshot { ram: RawFd },
}

/// The descriptors that QEMU inherits.
#[derive(Default)]
pub struct QemuDescriptors {
    pub monitor: RawFd,
    pub console: RawFd,
    pub channel: RawFd,
    /// A standalone init's consoles from 1 up. Console 0 is QEMU's stdin and stdout.
    pub consoles: Vec<RawFd>,
}

#[derive(Default)]
struct Line(Vec<OsString>);

impl Line {
    fn add(&mut self, flag: &str, value: impl Into<OsString>) {
        self.0.extend([flag.into(), value.into()]);
    }

    fn switch(&mut self, flag: &str) {
        self.0.push(flag.into());
    }

    /// A character device that appends to an inherited file.
    fn file_device(&mut self, id: &str, fd: RawFd) {
        self.add(
            "-chardev",
            format!("file,id={id},append=on,path={}", inherited(fd)),
        );
    }
}

/// The path by which QEMU opens a descriptor that it has inherited.
pub fn inherited(fd: RawFd) -> String {
    format!("/proc/self/fd/{fd}")
}

impl Machine {
    pub fn arguments(&self, origin: BootSource<'_>, wiring: &QemuDescriptors) -> Vec<OsString> {
        let mut line = Line::default();
        line.switch("-nodefaults");
        line.switch("-no-user-config");
        line.switch("-no-reboot");
        line.add("-display", "none");
        self.add_board(&mut line);
        self.add_origin(origin, &mut line);
        line.add(
            "-chardev",
            format!("socket,id=monitor,fd={}", wiring.monitor),
        );
        line.add("-qmp", "chardev:monitor");
        match self.link {
            InitConnection::Channel => self.add_channel(wiring, &mut line),
            InitConnection::Consoles(count) => self.add_consoles(count, wiring, &mut line),
        }
        let medium = match origin {
            BootSource::Kernel { medium, .. } => Some(medium),
            BootSource::Snapshot { .. } => None,
        };
        self.add_exports(
            medium.filter(|_| self.boot_medium == BootMedium::NineP),
            &mut line,
        );
        self.add_disks(
            medium.filter(|_| self.boot_medium == BootMedium::Disk),
            &mut line,
        );
        if let Some(ports) = &self.network {
            self.add_network(ports, &mut line);
        }
        if let Some(port) = self.gdb {
            line.add("-gdb", format!("tcp:127.0.0.1:{port}"));
            line.switch("-S");
        }
        line.0.extend(self.qemu_arguments.iter().cloned());
        line.0
    }

    /// Returns the arguments that choose the machine type, the accelerator, the CPUs and the
    /// memory.
    pub fn board_arguments(&self) -> Vec<OsString> {
        let mut line = Line::default();
        self.add_board(&mut line);
        line.0
    }

    fn add_board(&self, line: &mut Line) {
        let traits = self.arch.traits();
        match (&*self.model, self.arch) {
            ("q35", _) => line.add("-machine", "q35,sata=off,smbus=off,vmport=off"),
            ("microvm", _) => line.add("-machine", "microvm,rtc=on"),
            // The default interrupt controller serves 8 CPUs, and not KVM.
            ("virt", Arch::Arm64) if self.kvm || self.smp > 8 => {
                line.add("-machine", traits.kvm_machine)
            }
            (model, _) => line.add("-machine", model),
        }
        line.add("-accel", if self.kvm { "kvm" } else { "tcg" });
        let usual_cpu = if self.kvm {
            Some("host")
        } else {
            traits.emulated_cpu
        };
        if let Some(cpu) = self.cpu.as_deref().or(usual_cpu) {
            line.add("-cpu", cpu);
        }
        line.add("-m", format!("{}M", self.memory));
        line.add("-smp", self.smp.to_string());
    }

    fn add_origin(&self, origin: BootSource<'_>, line: &mut Line) {
        match origin {
            BootSource::Snapshot { ram } => {
                self.add_memory_file(ram, "share=off", line);
                line.add("-incoming", "defer");
            }
            BootSource::Kernel { image, medium, ram } => {
                if let Some(ram) = ram {
                    self.add_memory_file(ram, "share=on", line);
                }
                line.add("-kernel", image);
                if self.boot_medium == BootMedium::Initramfs {
                    line.add("-initrd", medium);
                }
                line.add("-append", self.command_line());
            }
        }
    }

    fn add_memory_file(&self, fd: RawFd, sharing: &str, line: &mut Line) {
        let path = inherited(fd);
        line.add(
            "-object",
            format!(
                "memory-backend-file,id=ram,size={}M,{sharing},mem-path={path}",
                self.memory
            ),
        );
        line.add("-machine", "memory-backend=ram");
    }

    /// The name of a virtio device on this machine's bus.
    fn virtio(&self, kind: &str) -> String {
        match self.transport {
            Transport::Mmio => format!("virtio-{kind}-device"),
            Transport::Pci | Transport::Isa => format!("virtio-{kind}-pci"),
        }
    }

    fn add_channel(&self, wiring: &QemuDescriptors, line: &mut Line) {
        line.file_device("console", wiring.console);
        line.add("-serial", "chardev:console");
        line.add("-chardev", format!("socket,id=port0,fd={}", wiring.channel));
        if self.transport == Transport::Isa {
            line.add("-device", "isa-serial,chardev=port0,index=1");
        } else {
            line.add("-device", format!("{},max_ports=2", self.virtio("serial")));
            line.add(
                "-device",
                format!("virtserialport,chardev=port0,name={PORT}"),
            );
        }
    }

    fn add_consoles(&self, count: usize, wiring: &QemuDescriptors, line: &mut Line) {
        line.add("-chardev", "stdio,id=port0,signal=off");
        for (index, &fd) in wiring.consoles.iter().enumerate() {
            line.file_device(&format!("port{}", index + 1), fd);
        }
        if self.transport == Transport::Isa {
            // Console 0 is the kernel's too.
            line.add("-serial", "chardev:port0");
            for number in 1..count {
                line.add(
                    "-device",
                    format!("isa-serial,chardev=port{number},index={number}"),
                );
            }
        } else {
            line.file_device("console", wiring.console);
            line.add("-serial", "chardev:console");
            line.add(
                "-device",
                format!("{},max_ports={count}", self.virtio("serial")),
            );
            for number in 0..count {
                line.add(
                    "-device",
                    format!("virtconsole,chardev=port{number},nr={number}"),
                );
            }
        }
    }

    fn add_exports(&self, boot_root: Option<&Path>, line: &mut Line) {
        for (number, export) in self.exports.iter().enumerate() {
            self.add_export(&tag(number), export, line);
        }
        for (number, export) in self.kernel_exports.iter().enumerate() {
            self.add_export(&kernel_tag(number), export, line);
        }
        if let Some(directory) = boot_root {
            self.add_export(BOOT_TAG, &Export::read_only(directory), line);
        }
    }

    fn add_export(&self, id: &str, export: &Export, line: &mut Line) {
        let read_only = if export.writable { "" } else { ",readonly=on" };
        let model = if export.form == TreeFormat::Mapped {
            "mapped-file"
        } else {
            "none"
        };
        let head = format!("local,id={id},security_model={model},multidevs=remap{read_only},path=");
        line.add("-fsdev", option(&head, &export.path, ""));
        line.add(
            "-device",
            format!("{},fsdev={id},mount_tag={id}", self.virtio("9p")),
        );
    }

    /// The disk with the `boot_root` comes last, so that the user's keep their names.
    fn add_disks(&self, boot_root: Option<&Path>, line: &mut Line) {
        let count = self.disks.len() + usize::from(boot_root.is_some());
        let mut numbers: Vec<usize> = (0..count).collect();
        // On this board the guest finds memory-mapped devices in the reverse of the order given.
        if self.transport == Transport::Mmio && self.arch == Arch::Arm64 {
            numbers.reverse();
        }
        for number in numbers {
            let head = format!("if=none,id=disk{number},werror=report,rerror=report");
            match (self.disks.get(number), boot_root) {
                (Some(Some(disk)), _) => line.add("-drive", drive(&head, disk)),
                (None, Some(file)) => {
                    let head =
                        format!("{head},readonly=on,format=raw,file.locking=off,file.filename=");
                    line.add("-drive", option(&head, file, ""));
                }
                _ => line.add("-drive", format!("{head},driver=null-co,read-zeroes=on")),
            }
            line.add(
                "-device",
                format!("{},drive=disk{number}", self.virtio("blk")),
            );
        }
    }

    fn add_network(&self, ports: &[Forward], line: &mut Line) {
        let mut network = String::from("user,id=net");
        for Forward { host, guest } in ports {
            network += &format!(",hostfwd=tcp:127.0.0.1:{host}-:{guest}");
        }
        line.add("-netdev", network);
        let no_rom = if self.transport == Transport::Mmio {
            ""
        } else {
            ",romfile="
        };
        line.add(
            "-device",
            format!("{},netdev=net{no_rom}", self.virtio("net")),
        );
    }
}

fn drive(head: &str, disk: &Disk) -> OsString {
    let format = if disk.is_qcow2 { "qcow2" } else { "raw" };
    let driver = if disk.is_device {
        "host_device"
    } else {
        "file"
    };
    let vanish = if disk.access == Access::ReadWrite {
        ""
    } else {
        ",snapshot=on"
    };
    let head = format!("{head}{vanish},format={format},file.driver={driver},file.filename=");
    option(&head, &disk.path, "")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::settings::MachineSpec;

    #[test]
    fn a_comma_in_a_path_starts_no_option() {
        let mut machine = Machine::bare(&MachineSpec::default(), Arch::Arm64, Transport::Pci);
        machine.exports.push(Export::read_only("/a,readonly=off"));
        let arguments =
            machine.arguments(BootSource::Snapshot { ram: 3 }, &QemuDescriptors::default());
        let has = |end: &str| {
            arguments
                .iter()
                .any(|argument| argument.to_str().unwrap().ends_with(end))
        };
        assert!(has("readonly=on,path=/a,,readonly=off"), "{arguments:?}");
    }
}
