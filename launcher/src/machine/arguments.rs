//! QEMU's command line, as a pure function of a [`Machine`].

use std::ffi::OsString;
use std::os::fd::RawFd;
use std::path::Path;

use super::command_line::PORT;
use super::description::{InitConnection, Machine};
use super::disk::AttachedDisk;
use crate::arch::Arch;
use crate::inspect::BootMedium;
use crate::payload::{BOOT_TAG, NinePExport, kernel_tag, tag};
use crate::qemu::option;
use crate::settings::{Access, PortForward, Transport};
use crate::tree::TreeFormat;

/// What QEMU starts a guest from: a kernel image or a snapshot.
#[derive(Clone, Copy)]
pub enum BootSource<'a> {
    /// Boot the kernel `image`.
    Kernel {
        image: &'a Path,
        /// The initramfs, disk image or directory that holds the init. The machine's `boot_medium`
        /// says which.
        medium: &'a Path,
        /// A file to use as the guest's memory, so that the memory can be saved in a snapshot.
        ram: Option<RawFd>,
    },
    /// Restore a snapshot. QEMU maps the memory file `ram` copy-on-write.
    Snapshot { ram: RawFd },
}

/// The numbers of the descriptors that QEMU inherits, for use in its arguments.
#[derive(Default)]
pub struct QemuFds {
    pub monitor: RawFd,
    pub console: RawFd,
    pub channel: RawFd,
    /// With `-standalone`, the files that receive the output of the guest's consoles, from console
    /// 1 on. Console 0 uses QEMU's stdin and stdout instead.
    pub consoles: Vec<RawFd>,
}

/// QEMU's arguments, as they are being built.
#[derive(Default)]
struct ArgumentList(Vec<OsString>);

impl ArgumentList {
    fn add(&mut self, flag: &str, value: impl Into<OsString>) {
        self.0.extend([flag.into(), value.into()]);
    }

    fn switch(&mut self, flag: &str) {
        self.0.push(flag.into());
    }

    /// Adds a character device that appends to the inherited file `fd`.
    fn file_device(&mut self, id: &str, fd: RawFd) {
        self.add(
            "-chardev",
            format!("file,id={id},append=on,path={}", inherited(fd)),
        );
    }
}

/// Returns the path by which QEMU opens a descriptor that it has inherited.
pub fn inherited(fd: RawFd) -> String {
    format!("/proc/self/fd/{fd}")
}

impl Machine {
    /// Returns all of QEMU's arguments for this machine. The arguments that the user added with
    /// `-qemuArg` come last, so that they can override the others.
    pub fn arguments(&self, source: BootSource<'_>, descriptors: &QemuFds) -> Vec<OsString> {
        let mut line = ArgumentList::default();
        line.switch("-nodefaults");
        line.switch("-no-user-config");
        line.switch("-no-reboot");
        line.add("-display", "none");
        self.add_board(&mut line);
        self.add_origin(source, &mut line);
        line.add(
            "-chardev",
            format!("socket,id=monitor,fd={}", descriptors.monitor),
        );
        line.add("-qmp", "chardev:monitor");
        match self.connection {
            InitConnection::Channel => self.add_channel(descriptors, &mut line),
            InitConnection::Consoles(count) => self.add_consoles(count, descriptors, &mut line),
        }
        let medium = match source {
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
        let mut line = ArgumentList::default();
        self.add_board(&mut line);
        line.0
    }

    fn add_board(&self, line: &mut ArgumentList) {
        let traits = self.arch.traits();
        match (&*self.model, self.arch) {
            ("q35", _) => line.add("-machine", "q35,sata=off,smbus=off,vmport=off"),
            ("microvm", _) => line.add("-machine", "microvm,rtc=on"),
            // Use the machine options that select a suitable interrupt controller. The default
            // controller supports at most 8 CPUs, and under KVM it may not match the host's
            // controller.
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

    fn add_origin(&self, source: BootSource<'_>, line: &mut ArgumentList) {
        match source {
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

    fn add_memory_file(&self, fd: RawFd, sharing: &str, line: &mut ArgumentList) {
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

    /// Returns QEMU's name for the virtio device of this `kind` on the machine's bus.
    fn virtio(&self, kind: &str) -> String {
        match self.transport {
            Transport::Mmio => format!("virtio-{kind}-device"),
            Transport::Pci | Transport::Isa => format!("virtio-{kind}-pci"),
        }
    }

    fn add_channel(&self, descriptors: &QemuFds, line: &mut ArgumentList) {
        line.file_device("console", descriptors.console);
        line.add("-serial", "chardev:console");
        line.add(
            "-chardev",
            format!("socket,id=port0,fd={}", descriptors.channel),
        );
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

    fn add_consoles(&self, count: usize, descriptors: &QemuFds, line: &mut ArgumentList) {
        line.add("-chardev", "stdio,id=port0,signal=off");
        for (index, &fd) in descriptors.consoles.iter().enumerate() {
            line.file_device(&format!("port{}", index + 1), fd);
        }
        if self.transport == Transport::Isa {
            // With ISA serial ports, the kernel's messages and the init's output both go to console
            // 0, so the kernel gets no port of its own.
            line.add("-serial", "chardev:port0");
            for number in 1..count {
                line.add(
                    "-device",
                    format!("isa-serial,chardev=port{number},index={number}"),
                );
            }
        } else {
            line.file_device("console", descriptors.console);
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

    fn add_exports(&self, boot_root: Option<&Path>, line: &mut ArgumentList) {
        for (number, export) in self.exports.iter().enumerate() {
            self.add_export(&tag(number), export, line);
        }
        for (number, export) in self.kernel_exports.iter().enumerate() {
            self.add_export(&kernel_tag(number), export, line);
        }
        if let Some(directory) = boot_root {
            self.add_export(BOOT_TAG, &NinePExport::read_only(directory), line);
        }
    }

    fn add_export(&self, id: &str, export: &NinePExport, line: &mut ArgumentList) {
        let read_only = if export.writable { "" } else { ",readonly=on" };
        let model = if export.format == TreeFormat::Mapped {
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

    /// Adds the user's disks, and then the disk `boot_root` that holds the init, if there is one.
    /// That disk comes last so that the user's disks are always named from `vda` on.
    fn add_disks(&self, boot_root: Option<&Path>, line: &mut ArgumentList) {
        let count = self.disks.len() + usize::from(boot_root.is_some());
        let mut numbers: Vec<usize> = (0..count).collect();
        // On arm64's `virt` machine, the guest finds virtio-mmio devices in the reverse of their
        // order on the command line. So list the disks backwards.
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

    fn add_network(&self, ports: &[PortForward], line: &mut ArgumentList) {
        let mut network = String::from("user,id=net");
        for PortForward { host, guest } in ports {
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

/// Returns the value of QEMU's `-drive` option for `disk`. `head` holds further drive properties,
/// with which the value starts.
fn drive(head: &str, disk: &AttachedDisk) -> OsString {
    let format = if disk.is_qcow2 { "qcow2" } else { "raw" };
    let driver = if disk.is_device {
        "host_device"
    } else {
        "file"
    };
    let discard_writes = if disk.access == Access::ReadWrite {
        ""
    } else {
        ",snapshot=on"
    };
    let head =
        format!("{head}{discard_writes},format={format},file.driver={driver},file.filename=");
    option(&head, &disk.path, "")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn kernel() -> BootSource<'static> {
        BootSource::Kernel {
            image: "/kernel".as_ref(),
            medium: "/medium".as_ref(),
            ram: None,
        }
    }

    fn amd64() -> Machine {
        Machine::for_test(Arch::Amd64, Transport::Pci)
    }

    /// Returns the value of each `option` among the arguments that start `machine` from `source`.
    fn values_from(source: BootSource<'_>, machine: &Machine, option: &str) -> Vec<String> {
        let arguments = machine.arguments(source, &QemuFds::default());
        let pairs = arguments.windows(2).filter(|pair| pair[0] == option);
        pairs.map(|pair| pair[1].to_str().unwrap().into()).collect()
    }

    fn values(machine: &Machine, option: &str) -> Vec<String> {
        values_from(kernel(), machine, option)
    }

    fn disk(path: &str, access: Access) -> AttachedDisk {
        AttachedDisk {
            path: path.into(),
            access,
            is_qcow2: false,
            is_device: false,
            looks_like_qcow2: false,
        }
    }

    #[test]
    fn a_comma_in_a_path_starts_no_option() {
        let mut machine = amd64();
        machine
            .exports
            .push(NinePExport::read_only("/a,readonly=off"));
        machine
            .disks
            .push(Some(disk("/b,snapshot=off", Access::ReadOnly)));
        assert!(values(&machine, "-fsdev")[0].ends_with("readonly=on,path=/a,,readonly=off"));
        assert!(values(&machine, "-drive")[0].ends_with("filename=/b,,snapshot=off"));
    }

    #[test]
    fn only_a_writable_export_or_disk_can_change_the_host() {
        let machine = Machine {
            exports: vec![
                NinePExport::read_only("/a"),
                NinePExport {
                    writable: true,
                    ..NinePExport::read_only("/b")
                },
            ],
            disks: vec![
                Some(disk("/c", Access::ReadOnly)),
                Some(disk("/d", Access::ReadWrite)),
            ],
            ..amd64()
        };
        for (option, protection) in [("-fsdev", ",readonly=on,"), ("-drive", ",snapshot=on,")] {
            let values = values(&machine, option);
            assert!(
                values[0].contains(protection) && !values[1].contains(protection),
                "{values:?}"
            );
        }
    }

    #[test]
    fn qemu_never_guesses_the_format_of_a_disk() {
        let disguised = AttachedDisk {
            looks_like_qcow2: true,
            ..disk("/a.img", Access::ReadWrite)
        };
        let qcow2 = AttachedDisk {
            is_qcow2: true,
            ..disk("/b.qcow2", Access::ReadWrite)
        };
        let drives = values(
            &Machine {
                disks: vec![Some(disguised), Some(qcow2)],
                ..amd64()
            },
            "-drive",
        );
        assert!(
            drives[0].contains(",format=raw,") && drives[1].contains(",format=qcow2,"),
            "{drives:?}"
        );
    }

    #[test]
    fn the_guest_finds_the_users_disks_first_and_in_order() {
        let paths = |arch, transport| {
            let machine = Machine {
                disks: ["/a", "/b"]
                    .map(|path| Some(disk(path, Access::ReadOnly)))
                    .into(),
                boot_medium: BootMedium::Disk,
                ..Machine::for_test(arch, transport)
            };
            let path = |drive: &String| drive.rsplit('=').next().unwrap().to_owned();
            values(&machine, "-drive")
                .iter()
                .map(path)
                .collect::<Vec<_>>()
        };
        assert_eq!(paths(Arch::Arm64, Transport::Pci), ["/a", "/b", "/medium"]);
        assert_eq!(
            paths(Arch::Riscv64, Transport::Mmio),
            ["/a", "/b", "/medium"]
        );
        assert_eq!(paths(Arch::Arm64, Transport::Mmio), ["/medium", "/b", "/a"]);
    }

    #[test]
    fn there_is_no_network_by_default_and_ports_listen_only_on_loopback() {
        assert!(values(&amd64(), "-netdev").is_empty());
        let machine = Machine {
            network: Some(vec![PortForward {
                host: 8080,
                guest: 80,
            }]),
            gdb: Some(1234),
            ..amd64()
        };
        assert_eq!(
            values(&machine, "-netdev"),
            ["user,id=net,hostfwd=tcp:127.0.0.1:8080-:80"]
        );
        assert_eq!(values(&machine, "-gdb"), ["tcp:127.0.0.1:1234"]);
    }

    #[test]
    fn the_cpu_model_follows_the_accelerator_unless_the_user_names_one() {
        assert_eq!(values(&amd64(), "-cpu"), ["max,-erms,-fsrm"]);
        assert_eq!(
            values(
                &Machine {
                    kvm: true,
                    ..amd64()
                },
                "-cpu"
            ),
            ["host"]
        );
        assert_eq!(
            values(
                &Machine {
                    kvm: true,
                    cpu: Some("EPYC".into()),
                    ..amd64()
                },
                "-cpu"
            ),
            ["EPYC"]
        );
        assert!(values(&Machine::for_test(Arch::Riscv64, Transport::Mmio), "-cpu").is_empty());
    }

    #[test]
    fn arm64_gets_a_newer_interrupt_controller_for_kvm_or_more_than_8_cpus() {
        for (smp, kvm, expected) in [
            (8, false, "virt"),
            (9, false, "virt,gic-version=max"),
            (1, true, "virt,gic-version=max"),
        ] {
            let machine = Machine {
                smp,
                kvm,
                ..Machine::for_test(Arch::Arm64, Transport::Mmio)
            };
            assert_eq!(values(&machine, "-machine"), [expected]);
        }
    }

    #[test]
    fn mmio_on_amd64_selects_microvm_and_its_devices() {
        let machine = Machine::for_test(Arch::Amd64, Transport::Mmio);
        assert_eq!(values(&machine, "-machine"), ["microvm,rtc=on"]);
        assert_eq!(
            values(&machine, "-device")[0],
            "virtio-serial-device,max_ports=2"
        );
    }

    #[test]
    fn a_restored_guest_loads_no_kernel_and_cannot_write_the_snapshots_memory() {
        let restore = BootSource::Snapshot { ram: 7 };
        assert!(values_from(restore, &amd64(), "-kernel").is_empty());
        assert!(
            values_from(restore, &amd64(), "-object")[0]
                .ends_with(",share=off,mem-path=/proc/self/fd/7")
        );
    }

    #[test]
    fn the_users_arguments_come_last() {
        let machine = Machine {
            qemu_arguments: vec!["-m".into(), "1G".into()],
            gdb: Some(1),
            ..amd64()
        };
        assert!(
            machine
                .arguments(kernel(), &QemuFds::default())
                .ends_with(&machine.qemu_arguments)
        );
    }
}
