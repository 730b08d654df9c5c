//! Saying why a guest failed, from what it and its QEMU left behind.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::time::Duration;

use super::boot_error::{BootError, Fallback};
use super::console::KernelConsole;
use super::guest_failure::{GuestFailure, RunPhase};
use super::plan::BootPlan;
use super::qemu_bugs;
use super::vm::Vm;
use crate::error::{Error, ErrorKind, printable};
use crate::host::signal_name;
use crate::inspect::KernelEntry;
use crate::linux::Driver;
use crate::machine::Machine;
use crate::qemu::kvm;
use crate::version::Version;

const IF_ONLY_SLOW: &str = "if it is only slow, raise LAUNCHER_DEADLINE";
const IF_CUSTOM: &str =
    "a custom init must have the step sysinit::job::run, or be run with -standalone";
const TRY_EMULATION: &str = "it ran under KVM; to rule that out, emulate with -accel tcg";

impl Vm {
    /// Ends the guest, and says what went wrong with it.
    pub fn explain(&mut self, fault: GuestFailure, phase: RunPhase) -> Error {
        let status = self.end_after(&fault);
        self.with_evidence(status, phase, |evidence| evidence.explain(fault))
    }

    /// Ends QEMU, and gives its status if it had ended by itself.
    fn end_after(&mut self, fault: &GuestFailure) -> Option<ExitStatus> {
        let timeout = match fault {
            GuestFailure::Stopped => Duration::from_secs(1),
            _ => Duration::ZERO,
        };
        let status = self.qemu.wait(timeout);
        self.stop();
        status
    }

    fn with_evidence<T>(
        &self,
        status: Option<ExitStatus>,
        phase: RunPhase,
        judge: impl FnOnce(&Evidence<'_>) -> T,
    ) -> T {
        judge(&Evidence {
            status,
            words: self.qemu.stderr().text(),
            console: &self.console(),
            machine: &self.machine,
            deadline: self.watchdog.deadline.unwrap_or_default(),
            phase,
        })
    }
}

impl BootPlan<'_> {
    /// Ends a guest that has not booted, and says what may be to blame.
    pub(super) fn failed_boot(&self, vm: &mut Vm, fault: GuestFailure) -> BootError {
        // A QEMU that a signal has suspended is silent, however good the kernel's entry point is.
        let was_suspended = vm.qemu.child().is_some_and(|qemu| qemu.is_stopped());
        let has_other_image =
            !was_suspended && self.entry == KernelEntry::Fastest && self.kernel.has_second_entry();
        let status = vm.end_after(&fault);
        vm.with_evidence(status, RunPhase::Boot, |evidence| {
            let fallback =
                evidence.fallback(&fault, has_other_image, || self.qemu.version(self.cache));
            BootError {
                error: evidence.explain(fault),
                fallback,
            }
        })
    }
}

struct Evidence<'a> {
    /// QEMU's, if it ended by itself.
    status: Option<ExitStatus>,
    /// What QEMU wrote to stderr.
    words: String,
    console: &'a KernelConsole,
    machine: &'a Machine,
    deadline: Duration,
    phase: RunPhase,
}

impl Evidence<'_> {
    /// Decides what to try after `fault` has ended a boot. `has_other_image` is whether the
    /// kernel's original bzImage can still be tried in place of its PVH entry point.
    fn fallback(
        &self,
        fault: &GuestFailure,
        has_other_image: bool,
        qemu_version: impl FnOnce() -> Option<Version>,
    ) -> Fallback {
        let has_stopped = matches!(fault, GuestFailure::Stopped | GuestFailure::Unresponsive);
        if has_stopped && self.is_kernel_mute() && has_other_image {
            Fallback::KernelEntry
        } else if self.is_kvms_doing() {
            Fallback::Kvm
        } else if self.console.has_panicked()
            && qemu_bugs::may_have_caused_panic(
                &self.console.explanation(),
                self.machine,
                qemu_version,
            )
        {
            Fallback::Emulation
        } else {
            Fallback::Nothing
        }
    }

    fn explain(&self, fault: GuestFailure) -> Error {
        match fault {
            GuestFailure::Host(error) => error,
            GuestFailure::ProtocolViolation(what) => {
                self.failure(&format!("the guest sent {what}"))
            }
            GuestFailure::InitFailed {
                errno: libc::ENOSPC | libc::ENOMEM,
                message,
            } => self.out_of_memory(&format!(" ({})", printable(&message))),
            GuestFailure::InitFailed { message, .. } => self
                .failure(&printable(&message))
                .quoting(&self.console.kernel_lines()),
            GuestFailure::OutOfMemory => {
                self.out_of_memory("").quoting(&self.console.explanation())
            }
            GuestFailure::Unresponsive => self.known_cause().unwrap_or_else(|| self.silence()),
            GuestFailure::Stopped => self.known_cause().unwrap_or_else(|| self.stop()),
        }
    }

    fn known_cause(&self) -> Option<Error> {
        self.cause_in_qemu().or_else(|| self.cause_in_guest())
    }

    fn cause_in_qemu(&self) -> Option<Error> {
        let error = if let Some(signal) = self.status.and_then(|status| status.signal()) {
            self.failure(&format!("QEMU was killed by {}", signal_name(signal)))
        } else if self.was_killed() {
            self.failure("QEMU was killed")
        } else if self.words.contains("initrd is too large")
            || self.words.contains("not enough memory")
        {
            self.out_of_memory("")
        } else if self.is_kvms_doing() {
            self.failure("QEMU failed, because KVM did not run the guest")
                .with_remedy("emulate with -accel tcg")
        } else if self.has_qemu_failed() {
            self.failure("QEMU failed")
        } else {
            return None;
        };
        Some(error.quoting(&self.words))
    }

    fn cause_in_guest(&self) -> Option<Error> {
        let console = self.console;
        let is_job = self.phase == RunPhase::Job;
        // During a job, the kernel may have ended a process for memory and lived on.
        let error = if console.ran_out_of_memory && (console.has_panicked() || !is_job) {
            self.out_of_memory("")
        } else if console.has_panicked() {
            self.failure(&format!("{}the kernel panicked", self.unreported()))
        } else if !is_job && let Some(message) = console.init_failure() {
            self.failure(&format!("step {message}"))
        } else {
            return None;
        };
        Some(error.quoting(&console.explanation()))
    }

    fn silence(&self) -> Error {
        let mut remedies: Vec<String> = Vec::new();
        if self.phase == RunPhase::Boot {
            if self.console.bytes == 0 {
                remedies.push(self.perhaps_memory());
            }
            remedies.push(self.kernel_needs());
            if self.machine.kvm {
                remedies.push(TRY_EMULATION.into());
            }
        }
        remedies.push(IF_ONLY_SLOW.into());
        let cause = format!(
            "the guest has not responded for {} s",
            self.deadline.as_secs_f64()
        );
        self.with_last_words(&cause)
            .with_remedy(remedies.join("\n"))
    }

    fn stop(&self) -> Error {
        let way = self.console.stopped.unwrap_or("stopped");
        match self.phase {
            RunPhase::Boot => {
                let error =
                    self.with_last_words(&format!("the guest {way} before its init took the job"));
                if self.console.bytes == 0 {
                    return error.with_remedy(self.perhaps_memory());
                }
                error.with_remedy(IF_CUSTOM)
            }
            RunPhase::Job => {
                self.with_last_words(&format!("the guest {way} before the program ended"))
            }
            RunPhase::Standalone => self
                .with_last_words(&format!("{}the guest {way}", self.unreported()))
                .with_remedy(
                    "an init must print the line `VIRTRUN_EXIT_CODE: N`, as sysinit::run does",
                ),
        }
    }

    fn was_killed(&self) -> bool {
        self.status.is_some_and(|status| status.signal().is_some())
            || self.words.contains("terminating on signal")
    }

    fn has_qemu_failed(&self) -> bool {
        self.status.is_some_and(|status| !status.success())
    }

    fn is_kvms_doing(&self) -> bool {
        let blames_kvm = |line: &str| {
            const SIGNS: [&str; 3] = ["KVM", "kvm_", "initialize kvm"];
            !line.contains("warning") && SIGNS.iter().any(|sign| line.contains(sign))
        };
        let has_refused = self.has_qemu_failed() && self.words.lines().any(blames_kvm);
        self.machine.kvm && (has_refused || kvm::find_fatal_error(&self.words).is_some())
    }

    /// Whether the kernel got no word out, though QEMU had no other objection.
    fn is_kernel_mute(&self) -> bool {
        let has_other_cause = self.has_qemu_failed() && !self.words.to_lowercase().contains("pvh");
        self.console.bytes == 0 && !self.was_killed() && !has_other_cause
    }

    fn failure(&self, cause: &str) -> Error {
        let error = match self.phase {
            RunPhase::Boot => Error::new("boot", "the guest", cause),
            RunPhase::Job | RunPhase::Standalone => Error::new("finish", "the job", cause),
        };
        error.with_kind(ErrorKind::Guest)
    }

    fn with_last_words(&self, cause: &str) -> Error {
        self.failure(cause)
            .quoting(&self.console.explanation())
            .quoting(&self.words)
    }

    fn out_of_memory(&self, detail: &str) -> Error {
        self.failure(&format!("the guest is out of memory{detail}"))
            .with_kind(ErrorKind::OutOfMemory)
            .with_remedy(format!(
                "raise -memory, which is {} MB",
                self.machine.memory
            ))
    }

    /// A kernel that does not fit in memory stops or hangs before it can say so.
    fn perhaps_memory(&self) -> String {
        format!(
            "it may be out of memory: -memory is {} MB",
            self.machine.memory
        )
    }

    fn unreported(&self) -> &'static str {
        match self.phase {
            RunPhase::Standalone => "the init ended without reporting a status: ",
            RunPhase::Boot | RunPhase::Job => "",
        }
    }

    fn kernel_needs(&self) -> String {
        format!(
            "the kernel needs {} with {} or {}, built in or as modules (-modules), and \
             CONFIG_BLK_DEV_INITRD (or else 9p or ext4 on virtio, built in), CONFIG_DEVTMPFS and {}",
            Driver::Console.config(),
            Driver::Pci.config(),
            Driver::Mmio.config(),
            self.machine.arch.traits().serial_config
        )
    }
}
