//! The guest kernel's command line. It contains nothing about the program to run, so one snapshot
//! of the booted kernel can be reused for every program.
//!
//! People use the launcher to test kernels, so the command line changes the kernel's behaviour only
//! where a run needs it. The exception is emulation, where further arguments skip very slow boot
//! steps.

use sysinit::wire::MARK;

use super::description::{InitConnection, Machine};
use crate::inspect::BootMedium;
use crate::payload::BOOT_TAG;
use crate::settings::Transport;

/// The name of the virtio serial port over which the launcher and the guest's init exchange
/// messages.
pub const PORT: &str = "sysinit";

impl Machine {
    /// Returns the kernel's command line. The user's arguments come last, so that they override the
    /// others.
    pub fn command_line(&self) -> String {
        let mut arguments = self.console_arguments();
        // After a panic the kernel reboots at once, and `-no-reboot` makes QEMU exit instead.
        arguments.push("panic=-1".into());
        arguments.extend(self.root_arguments());
        if !self.kvm {
            arguments.extend(self.emulation_arguments());
        }
        if self.gdb.is_some() {
            arguments.extend(["nokaslr", "norandmaps"].map(String::from));
        }
        arguments.extend(self.kernel_arguments.iter().cloned());
        arguments.join(" ")
    }

    fn console_arguments(&self) -> Vec<String> {
        let mut arguments = vec![format!("console={}", self.arch.traits().serial)];
        match (self.connection, self.transport) {
            (InitConnection::Channel, Transport::Isa) => {
                arguments.push(format!("{MARK}=/dev/ttyS1"))
            }
            (InitConnection::Channel, _) => arguments.push(format!("{MARK}={PORT}")),
            (InitConnection::Consoles(_), Transport::Isa) => {}
            (InitConnection::Consoles(_), _) => arguments.push("console=hvc0".into()),
        }
        if self.is_quiet {
            // `quiet` alone would also hide the kernel's warnings, so the log level is raised
            // again.
            arguments.extend(["quiet", "loglevel=5"].map(String::from));
            if self.connection != InitConnection::Channel {
                // The kernel shares its console with the init's stderr, so the kernel's lines get a
                // prefix by which the launcher can separate them.
                arguments.extend(["console_msg_format=syslog", "printk.time=1"].map(String::from));
            }
        }
        arguments
    }

    /// Returns the arguments that name the root file system, for a kernel without initramfs
    /// support.
    fn root_arguments(&self) -> Option<String> {
        let root = match self.boot_medium {
            BootMedium::Initramfs => return None,
            BootMedium::NineP => format!(
                "root={BOOT_TAG} rootfstype=9p rootflags=trans=virtio,version=9p2000.L,msize=512000"
            ),
            BootMedium::Disk => format!("root=/dev/{} rootwait", disk_name(self.disks.len())),
        };
        Some(format!("{root} ro init=/init"))
    }

    fn emulation_arguments(&self) -> Vec<String> {
        // These skip the crypto self-tests, the zeroing of new allocations and the jitter entropy
        // test, which are slow under emulation.
        let common = [
            "cryptomgr.notests",
            "init_on_alloc=0",
            "initcall_blacklist=jent_mod_init",
        ];
        let own = (self.arch.traits().emulation_arguments)(self.kernel_version);
        let mut arguments: Vec<String> = common
            .iter()
            .chain(own)
            .map(|&argument| argument.into())
            .collect();
        // Tell the kernel the TSC frequency, because its own calibration fails on a busy host, and
        // `microvm` then hangs. Passing the frequency also keeps a snapshot from being restored on
        // a host with another TSC frequency, because snapshots are cached by kernel command line.
        if let Some(rate) = self.counter_mhz {
            arguments.push(format!("tsc_early_khz={rate}000"));
        }
        arguments
    }
}

/// Returns the kernel's name for the virtio disk with this `index`: `vda` to `vdz`, and then
/// `vdaa`.
fn disk_name(index: usize) -> String {
    let letter = char::from(b'a' + (index % 26) as u8);
    match index / 26 {
        0 => format!("vd{letter}"),
        rounds => format!("{}{letter}", disk_name(rounds - 1)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::arch::Arch;
    use crate::settings::MachineSpec;
    use crate::version::Version;

    fn machine(arch: Arch) -> Machine {
        Machine::bare(&MachineSpec::default(), arch, Transport::Pci)
    }

    #[test]
    fn under_kvm_it_holds_only_what_a_run_needs() {
        for &arch in Arch::ALL {
            let line = Machine {
                kvm: true,
                ..machine(arch)
            }
            .command_line();
            let (_console, rest) = line.split_once(' ').unwrap();
            assert_eq!(rest, "sysinit.channel=sysinit quiet loglevel=5 panic=-1");
        }
    }

    #[test]
    fn the_disk_with_the_init_is_named_after_any_number_of_the_users_disks() {
        for (disks, root) in [(0, "vda"), (25, "vdz"), (26, "vdaa"), (28, "vdac")] {
            let line = Machine {
                boot_medium: BootMedium::Disk,
                disks: vec![None; disks],
                ..machine(Arch::Amd64)
            }
            .command_line();
            assert!(
                line.contains(&format!(" root=/dev/{root} rootwait ro init=/init")),
                "{line}"
            );
        }
    }

    #[test]
    fn the_users_arguments_follow_those_for_the_debugger() {
        let line = Machine {
            gdb: Some(1234),
            kernel_arguments: vec!["panic=5".into()],
            ..machine(Arch::Amd64)
        }
        .command_line();
        assert!(line.ends_with(" nokaslr norandmaps panic=5"), "{line}");
    }

    #[test]
    fn the_init_is_told_where_its_channel_or_console_is() {
        for (connection, transport, expected) in [
            (
                InitConnection::Channel,
                Transport::Pci,
                "console=ttyS0 sysinit.channel=sysinit panic=-1",
            ),
            (
                InitConnection::Channel,
                Transport::Isa,
                "console=ttyS0 sysinit.channel=/dev/ttyS1 panic=-1",
            ),
            (
                InitConnection::Consoles(2),
                Transport::Pci,
                "console=ttyS0 console=hvc0 panic=-1",
            ),
            (
                InitConnection::Consoles(2),
                Transport::Isa,
                "console=ttyS0 panic=-1",
            ),
        ] {
            let machine = Machine {
                connection,
                transport,
                kvm: true,
                is_quiet: false,
                ..machine(Arch::Amd64)
            };
            assert_eq!(machine.command_line(), expected);
        }
    }

    #[test]
    fn arm64_asks_for_block_mappings_by_the_name_that_its_kernel_knows() {
        for (release, argument) in [
            ("6.17.9-arm64", "rodata=on"),
            ("6.18.0-rc1", "rodata=noalias"),
            ("7.2+deb14-arm64", "rodata=noalias"),
        ] {
            let line = Machine {
                kernel_version: Version::of(release),
                ..machine(Arch::Arm64)
            }
            .command_line();
            assert!(line.ends_with(argument), "{release}: {line}");
        }
    }
}
