//! The bugs in QEMU's emulation that can crash a guest's kernel, and when to work around them.
//!
//! Before QEMU 8.0, the amd64 instruction `cmpxchg16b` can leave an earlier operand in the flags
//! register. The kernel uses that instruction for each allocation, and can crash if an interrupt
//! arrives just then. The crash shows up as a double fault, or as a later fault with a corrupt
//! flags register.
//!
//! Asking QEMU for its version can start a process. So the functions here take the version as a
//! closure, and call the closure only if the version matters.

use crate::arch::Arch;
use crate::machine::Machine;
use crate::version::Version;

/// The first QEMU that emulates `cmpxchg16b` correctly.
const CMPXCHG16B_FIXED: Version = Version::new(8, 0);

/// Returns a CPU model that lacks `cmpxchg16b`, an instruction that QEMU before 8.0 emulates
/// wrongly. The launcher uses this model when it boots a guest in order to save a snapshot. Returns
/// `None` if this workaround is unnecessary or does not apply, and the usual CPU model is to be
/// used.
///
/// The kernel checks for the instruction only while it boots, and avoids it from then on. The
/// snapshot is restored on the usual model, so programs still have the instruction. The workaround
/// does not apply with a user-supplied init, which runs before the snapshot is saved and may need
/// the instruction.
pub fn cpu_without_cmpxchg16b(
    machine: &Machine,
    has_custom_init: bool,
    qemu_version: impl FnOnce() -> Option<Version>,
) -> Option<String> {
    let default_cpu = machine.arch.traits().emulated_cpu?;
    let is_needed =
        machine.cpu.is_none() && !has_custom_init && has_cmpxchg16b_bug(machine, qemu_version);
    is_needed.then(|| format!("{default_cpu},-cx16"))
}

/// Returns whether a kernel panic with this `report` may come from an intermittent bug in QEMU's
/// emulation, so that another boot is likely to succeed.
pub fn may_have_caused_panic(
    report: &str,
    machine: &Machine,
    qemu_version: impl FnOnce() -> Option<Version>,
) -> bool {
    // A panic at `int3` on several emulated CPUs points to a race in QEMU: while one CPU patches
    // the kernel's code, another CPU can hit a temporary breakpoint that has already been removed.
    let ran_stale_code = !machine.kvm && machine.smp > 1 && report.contains("int3: ");
    let may_be_cmpxchg16b = report.contains("double fault: ") || shows_corrupt_flags(report);
    ran_stale_code || (may_be_cmpxchg16b && has_cmpxchg16b_bug(machine, qemu_version))
}

/// Whether a register dump in `report` has a reserved bit of EFLAGS set, which a real CPU never has.
fn shows_corrupt_flags(report: &str) -> bool {
    const FIRST_RESERVED_BIT: u32 = 22;
    let values = report.split("EFLAGS: ").skip(1);
    let mut flags =
        values.filter_map(|text| u64::from_str_radix(text.split_whitespace().next()?, 16).ok());
    flags.any(|flags| flags >> FIRST_RESERVED_BIT != 0)
}

fn has_cmpxchg16b_bug(machine: &Machine, qemu_version: impl FnOnce() -> Option<Version>) -> bool {
    machine.arch == Arch::Amd64
        && !machine.kvm
        && qemu_version().is_some_and(|version| version < CMPXCHG16B_FIXED)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::settings::Transport;

    fn amd64() -> Machine {
        Machine::for_test(Arch::Amd64, Transport::Pci)
    }

    fn qemu(version: &str) -> impl FnOnce() -> Option<Version> {
        move || Some(Version::of(version))
    }

    fn never_asked() -> Option<Version> {
        panic!("QEMU was asked for its version")
    }

    #[test]
    fn cmpxchg16b_is_hidden_only_before_qemu_8() {
        let cpu = cpu_without_cmpxchg16b(&amd64(), false, qemu("7.2.22"));
        assert_eq!(cpu.as_deref(), Some("max,-erms,-fsrm,-cx16"));
        assert_eq!(cpu_without_cmpxchg16b(&amd64(), false, qemu("8.0.0")), None);
        assert_eq!(cpu_without_cmpxchg16b(&amd64(), false, || None), None);
    }

    #[test]
    fn cmpxchg16b_stays_with_kvm_a_chosen_cpu_a_custom_init_or_another_architecture() {
        let arm64 = Machine::for_test(Arch::Arm64, Transport::Mmio);
        let kvm = Machine {
            kvm: true,
            ..amd64()
        };
        let chosen = Machine {
            cpu: Some("max".into()),
            ..amd64()
        };
        for (machine, has_custom_init) in [
            (arm64, false),
            (kvm, false),
            (chosen, false),
            (amd64(), true),
        ] {
            assert_eq!(
                cpu_without_cmpxchg16b(&machine, has_custom_init, never_asked),
                None
            );
        }
    }

    #[test]
    fn a_double_fault_is_blamed_only_on_an_emulating_qemu_before_8() {
        let report = "Oops: double fault: 0000 [#1]";
        assert!(may_have_caused_panic(report, &amd64(), qemu("7.2.22")));
        assert!(!may_have_caused_panic(report, &amd64(), qemu("8.0.0")));
        assert!(!may_have_caused_panic(report, &amd64(), qemu("10.0.2")));
        assert!(!may_have_caused_panic(
            report,
            &Machine {
                kvm: true,
                ..amd64()
            },
            never_asked
        ));
    }

    #[test]
    fn another_fault_is_blamed_on_qemu_7_only_if_the_flags_are_corrupt() {
        for (flags, version, expected) in [
            ("041ce086", "7.2.22", true),
            ("041ce086", "10.0.2", false),
            ("00210086", "7.2.22", false),
        ] {
            let report = format!("Oops: general protection fault\nRSP: 0000:0 EFLAGS: {flags}\n");
            assert_eq!(
                may_have_caused_panic(&report, &amd64(), qemu(version)),
                expected
            );
        }
    }

    #[test]
    fn a_stray_breakpoint_is_blamed_on_emulation_only_with_several_cpus() {
        for (smp, kvm, expected) in [(2, false, true), (1, false, false), (2, true, false)] {
            let machine = Machine {
                smp,
                kvm,
                ..amd64()
            };
            assert_eq!(
                may_have_caused_panic("Oops: int3: 0000", &machine, never_asked),
                expected
            );
        }
    }
}
