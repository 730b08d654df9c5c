//! How many virtio devices fit into a machine.
//!
//! Each shared directory, each disk, the network and the serial port to the launcher is one virtio
//! device, and needs one slot on the PCI bus or one virtio-mmio transport.

use super::description::Machine;
use crate::error::{Error, Result};
use crate::inspect::BootMedium;
use crate::settings::Transport;

/// The QEMU options that can change the machine type or move devices. If the user passes one of
/// them with `-qemuArg`, the number of device slots is unknown.
const BOARD_OPTIONS: [&str; 5] = ["M", "machine", "readconfig", "global", "set"];

impl Machine {
    /// Refuses a machine that has more virtio devices than slots.
    pub(super) fn check_slots(&self) -> Result<()> {
        let devices = self.virtio_devices();
        let needed = self.used_slots();
        let Some(slots) = self.slots(self.transport).filter(|&slots| needed > slots) else {
            return Ok(());
        };
        let uses: Vec<String> = devices
            .iter()
            .filter(|(count, _)| *count > 0)
            .map(|(count, purpose)| format!("{count} for {purpose}"))
            .collect();
        let bus = if self.transport == Transport::Mmio {
            "virtio-mmio"
        } else {
            "PCI"
        };
        let cause = format!(
            "the limit is {slots} on the {bus} bus of the {} machine {}",
            self.arch, self.model
        );
        let mut remedy = format!(
            "the run needs {}\nshare a common parent directory, or use fewer -share and -disk flags",
            uses.join(", ")
        );
        if let Some(pci_slots) = self.slots(Transport::Pci).filter(|&slots| needed <= slots) {
            remedy += &format!("; with -transport pci the limit is {pci_slots}");
        }
        Err(Error::new("attach", format_args!("{needed} devices"), cause).with_remedy(remedy))
    }

    /// Returns how many more virtio devices fit, or `None` if the machine's limit is not known.
    pub fn free_slots(&self) -> Option<usize> {
        Some(
            self.slots(self.transport)?
                .saturating_sub(self.used_slots()),
        )
    }

    fn used_slots(&self) -> usize {
        self.virtio_devices().iter().map(|(count, _)| count).sum()
    }

    /// Returns the number of virtio devices for each purpose.
    fn virtio_devices(&self) -> [(usize, &'static str); 6] {
        [
            (self.exports.len(), "shared directories and large files"),
            (self.disks.len(), "disks"),
            (self.network.is_some().into(), "the network"),
            (self.kernel_exports.len(), "the kernel's own files"),
            (
                (self.boot_medium != BootMedium::Initramfs).into(),
                "the init",
            ),
            (
                (self.transport != Transport::Isa).into(),
                "the connection to the launcher",
            ),
        ]
    }

    /// Returns the most devices that this machine type can have on `transport`, or `None` if the
    /// limit is not known. An option of the machine type, such as `microvm,acpi=off`, can lower the
    /// real limit, but none raises it.
    fn slots(&self, transport: Transport) -> Option<usize> {
        let changes_board = self.qemu_arguments.iter().any(|argument| {
            let option = argument.to_str().and_then(|text| text.strip_prefix('-'));
            option.is_some_and(|name| BOARD_OPTIONS.contains(&name.trim_start_matches('-')))
        });
        if changes_board || self.model.contains("type=") {
            return None;
        }
        // A type may have a version, as in `pc-q35-7.2`, and options after a comma.
        let family = self.model.split(['-', ',']).next()?;
        let slots = self.arch.traits().device_slots;
        let row = slots.iter().find(|row| row.families.contains(&family))?;
        match transport {
            Transport::Mmio => row.mmio,
            // With `Isa`, only the port to the launcher is an ISA device. All other devices are
            // still on PCI.
            Transport::Pci | Transport::Isa => row.pci,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::arch::Arch;
    use crate::payload::NinePExport;

    fn with_shares(arch: Arch, transport: Transport, count: usize) -> Machine {
        Machine {
            exports: vec![NinePExport::read_only("/a"); count],
            ..Machine::for_test(arch, transport)
        }
    }

    #[test]
    fn each_default_machine_takes_shares_up_to_its_last_slot() {
        for (arch, transport, max_shares) in [
            (Arch::Amd64, Transport::Pci, 29),
            (Arch::Amd64, Transport::Isa, 30),
            (Arch::Amd64, Transport::Mmio, 23),
            (Arch::Arm64, Transport::Pci, 30),
            (Arch::Arm64, Transport::Mmio, 31),
            (Arch::Riscv64, Transport::Pci, 30),
            (Arch::Riscv64, Transport::Mmio, 7),
        ] {
            let fits = |count| with_shares(arch, transport, count).check_slots().is_ok();
            assert!(
                fits(max_shares) && !fits(max_shares + 1),
                "{arch} {transport:?}"
            );
        }
    }

    #[test]
    fn the_count_equals_the_virtio_devices_in_qemus_arguments() {
        use crate::machine::{BootSource, InitConnection, QemuFds};
        for boot_medium in [BootMedium::Initramfs, BootMedium::NineP, BootMedium::Disk] {
            for transport in [Transport::Pci, Transport::Mmio, Transport::Isa] {
                for connection in [InitConnection::Channel, InitConnection::Consoles(4)] {
                    let machine = Machine {
                        boot_medium,
                        connection,
                        disks: vec![None; 3],
                        network: Some(Vec::new()),
                        kernel_exports: vec![NinePExport::read_only("/k"); 2],
                        ..with_shares(Arch::Amd64, transport, 5)
                    };
                    let source = BootSource::Kernel {
                        image: "k".as_ref(),
                        medium: "m".as_ref(),
                        ram: None,
                    };
                    let arguments = machine.arguments(source, &QemuFds::default());
                    let devices = arguments
                        .iter()
                        .filter(|argument| argument.to_string_lossy().starts_with("virtio-"));
                    assert_eq!(machine.used_slots(), devices.count(), "{arguments:?}");
                }
            }
        }
    }

    #[test]
    fn the_refusal_states_the_limit_and_offers_pci_only_if_that_would_do() {
        let refusal = |count| {
            with_shares(Arch::Riscv64, Transport::Mmio, count)
                .check_slots()
                .unwrap_err()
                .to_string()
        };
        let message = refusal(8);
        assert!(
            message.starts_with("cannot attach 9 devices: the limit is 8 "),
            "{message}"
        );
        assert!(message.contains("8 for shared directories"), "{message}");
        assert!(
            message.ends_with("with -transport pci the limit is 31"),
            "{message}"
        );
        assert!(!refusal(31).contains("-transport"));
    }

    #[test]
    fn a_machine_type_keeps_its_limit_with_a_version_or_options() {
        for model in ["pc", "pc-q35-7.2", "pc-i440fx-7.2", "q35,smm=off"] {
            let machine = Machine {
                model: model.into(),
                ..with_shares(Arch::Amd64, Transport::Pci, 9)
            };
            assert_eq!(machine.free_slots(), Some(20), "{model}");
        }
    }

    #[test]
    fn a_machine_whose_limit_is_unknown_is_never_refused() {
        let crowded = || with_shares(Arch::Riscv64, Transport::Mmio, 100);
        let with_argument = |option: &str| Machine {
            qemu_arguments: vec![option.into(), "x".into()],
            ..crowded()
        };
        assert!(
            Machine {
                model: "spike".into(),
                ..crowded()
            }
            .check_slots()
            .is_ok()
        );
        for option in ["-M", "-machine", "--machine", "-readconfig"] {
            assert!(with_argument(option).check_slots().is_ok(), "{option}");
        }
        assert!(with_argument("-device").check_slots().is_err());
    }
}
