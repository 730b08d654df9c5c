//! Diagnosing a failed guest from QEMU's exit status, QEMU's stderr and the kernel's console.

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
use crate::inspect::KernelImageChoice;
use crate::linux::Driver;
use crate::machine::Machine;
use crate::qemu::kvm;
use crate::version::Version;

const SLOW_GUEST_HINT: &str = "if it is only slow, raise LAUNCHER_DEADLINE";
const CUSTOM_INIT_HINT: &str =
    "a custom init must have the step sysinit::job::run, or be run with -standalone";
const EMULATION_HINT: &str = "it ran under KVM; to rule that out, emulate with -accel tcg";

impl Vm {
    /// Stops the guest, and returns an error that explains `failure` to the user.
    pub fn explain(&mut self, failure: GuestFailure, phase: RunPhase) -> Error {
        let status = self.stop_after(&failure);
        self.with_evidence(status, phase, |evidence| evidence.explain(failure))
    }

    /// Stops QEMU, and returns its exit status if it had already exited by itself.
    fn stop_after(&mut self, failure: &GuestFailure) -> Option<ExitStatus> {
        let timeout = match failure {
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
        inspect: impl FnOnce(&FailureEvidence<'_>) -> T,
    ) -> T {
        inspect(&FailureEvidence {
            status,
            stderr: self.qemu.stderr().text(),
            console: &self.console(),
            machine: &self.machine,
            deadline: self.watchdog.deadline.unwrap_or_default(),
            phase,
        })
    }
}

impl BootPlan<'_> {
    /// Stops a guest that has failed to boot, and returns the error with the fallback to try.
    pub(super) fn failed_boot(&self, vm: &mut Vm, failure: GuestFailure) -> BootError {
        // A kernel that prints nothing may have a broken PVH entry point, and is normally booted
        // again from its original bzImage. Skip that retry if a signal has suspended QEMU, because
        // the suspension already explains the silence.
        let was_suspended = vm.qemu.child().is_some_and(|qemu| qemu.is_stopped());
        let has_other_image = !was_suspended
            && self.entry == KernelImageChoice::Fastest
            && self.kernel.has_second_entry();
        let status = vm.stop_after(&failure);
        vm.with_evidence(status, RunPhase::Boot, |evidence| {
            let fallback =
                evidence.fallback(&failure, has_other_image, || self.qemu.version(self.cache));
            BootError {
                error: evidence.explain(failure),
                fallback,
            }
        })
    }
}

/// What is known about a failed guest after its QEMU has stopped.
struct FailureEvidence<'a> {
    /// QEMU's exit status, unless the launcher had to kill QEMU.
    status: Option<ExitStatus>,
    /// What QEMU wrote to stderr.
    stderr: String,
    console: &'a KernelConsole,
    machine: &'a Machine,
    /// How long the guest was allowed to stay silent before it counted as hung.
    deadline: Duration,
    phase: RunPhase,
}

impl FailureEvidence<'_> {
    /// Decides what to try next after a boot has ended in `failure`. `has_other_image` is true if
    /// this boot used the kernel's PVH entry point, and the original bzImage has not been tried
    /// yet.
    fn fallback(
        &self,
        failure: &GuestFailure,
        has_other_image: bool,
        qemu_version: impl FnOnce() -> Option<Version>,
    ) -> Fallback {
        let has_stopped = matches!(failure, GuestFailure::Stopped | GuestFailure::Unresponsive);
        if has_stopped && self.is_kernel_silent() && has_other_image {
            Fallback::OriginalImage
        } else if self.is_caused_by_kvm() {
            Fallback::Emulation
        } else if self.console.has_panicked()
            && qemu_bugs::may_have_caused_panic(
                &self.console.explanation(),
                self.machine,
                qemu_version,
            )
        {
            Fallback::Retry
        } else {
            Fallback::GiveUp
        }
    }

    fn explain(&self, failure: GuestFailure) -> Error {
        match failure {
            GuestFailure::Host(error) => error,
            GuestFailure::ProtocolViolation(what) => {
                self.error_for(&format!("the guest sent {what}"))
            }
            GuestFailure::InitFailed {
                errno: libc::ENOSPC | libc::ENOMEM,
                message,
            } => self.out_of_memory(&format!(" ({})", printable(&message))),
            GuestFailure::InitFailed { message, .. } => self
                .error_for(&printable(&message))
                .quoting(&self.console.kernel_lines()),
            GuestFailure::OutOfMemory => {
                self.out_of_memory("").quoting(&self.console.explanation())
            }
            GuestFailure::Unresponsive => self
                .known_cause()
                .unwrap_or_else(|| self.unresponsive_error()),
            GuestFailure::Stopped => self.known_cause().unwrap_or_else(|| self.stopped_error()),
        }
    }

    fn known_cause(&self) -> Option<Error> {
        self.cause_in_qemu().or_else(|| self.cause_in_guest())
    }

    fn cause_in_qemu(&self) -> Option<Error> {
        let error = if let Some(signal) = self.status.and_then(|status| status.signal()) {
            self.error_for(&format!("QEMU was killed by {}", signal_name(signal)))
        } else if self.was_killed() {
            self.error_for("QEMU was killed")
        } else if self.stderr.contains("initrd is too large")
            || self.stderr.contains("not enough memory")
        {
            self.out_of_memory("")
        } else if self.is_caused_by_kvm() {
            self.error_for("QEMU failed, because KVM did not run the guest")
                .with_remedy("emulate with -accel tcg")
        } else if self.has_qemu_failed() {
            self.error_for("QEMU failed")
        } else {
            return None;
        };
        Some(error.quoting(&self.stderr))
    }

    fn cause_in_guest(&self) -> Option<Error> {
        let console = self.console;
        let is_job = self.phase == RunPhase::Job;
        // Once the guest is running the program (`is_job`), an out-of-memory message counts as the
        // cause only if the kernel also panicked. The OOM killer may have ended just one process
        // while the kernel kept running.
        let error = if console.ran_out_of_memory && (console.has_panicked() || !is_job) {
            self.out_of_memory("")
        } else if console.has_panicked() {
            self.error_for(&format!(
                "{}the kernel panicked",
                self.missing_status_prefix()
            ))
        } else if !is_job && let Some(message) = console.init_failure() {
            self.error_for(&format!("step {message}"))
        } else {
            return None;
        };
        Some(error.quoting(&console.explanation()))
    }

    /// Returns the error for a guest that has stopped responding for no known reason.
    fn unresponsive_error(&self) -> Error {
        let mut remedies: Vec<String> = Vec::new();
        if self.phase == RunPhase::Boot {
            if self.console.bytes == 0 {
                remedies.push(self.memory_hint());
            }
            remedies.push(self.kernel_config_hint());
            if self.machine.kvm {
                remedies.push(EMULATION_HINT.into());
            }
        }
        remedies.push(SLOW_GUEST_HINT.into());
        let cause = format!(
            "the guest has not responded for {} s",
            self.deadline.as_secs_f64()
        );
        self.with_last_output(&cause)
            .with_remedy(remedies.join("\n"))
    }

    /// Returns the error for a guest that has shut down early for no known reason.
    fn stopped_error(&self) -> Error {
        let way = self.console.stopped.unwrap_or("stopped");
        match self.phase {
            RunPhase::Boot => {
                let error =
                    self.with_last_output(&format!("the guest {way} before its init took the job"));
                if self.console.bytes == 0 {
                    return error.with_remedy(self.memory_hint());
                }
                error.with_remedy(CUSTOM_INIT_HINT)
            }
            RunPhase::Job => {
                self.with_last_output(&format!("the guest {way} before the program ended"))
            }
            RunPhase::Standalone => self
                .with_last_output(&format!("{}the guest {way}", self.missing_status_prefix()))
                .with_remedy(
                    "an init must print the line `VIRTRUN_EXIT_CODE: N`, as sysinit::run does",
                ),
        }
    }

    fn was_killed(&self) -> bool {
        self.status.is_some_and(|status| status.signal().is_some())
            || self.stderr.contains("terminating on signal")
    }

    fn has_qemu_failed(&self) -> bool {
        self.status.is_some_and(|status| !status.success())
    }

    /// Returns whether QEMU's stderr says that KVM has refused or stopped the guest.
    fn is_caused_by_kvm(&self) -> bool {
        let blames_kvm = |line: &str| {
            const SIGNS: [&str; 3] = ["KVM", "kvm_", "initialize kvm"];
            !line.contains("warning") && SIGNS.iter().any(|sign| line.contains(sign))
        };
        let has_refused = self.has_qemu_failed() && self.stderr.lines().any(blames_kvm);
        self.machine.kvm && (has_refused || kvm::find_fatal_error(&self.stderr).is_some())
    }

    /// Returns whether the kernel printed nothing, and QEMU is not to blame. QEMU is to blame if it
    /// was killed, or if it reported an error that is not about the kernel's PVH entry point.
    fn is_kernel_silent(&self) -> bool {
        let has_other_cause = self.has_qemu_failed() && !self.stderr.to_lowercase().contains("pvh");
        self.console.bytes == 0 && !self.was_killed() && !has_other_cause
    }

    fn error_for(&self, cause: &str) -> Error {
        let error = match self.phase {
            RunPhase::Boot => Error::new("boot", "the guest", cause),
            RunPhase::Job | RunPhase::Standalone => Error::new("finish", "the job", cause),
        };
        error.with_kind(ErrorKind::Guest)
    }

    /// Returns an error that quotes the end of the kernel's console, and QEMU's stderr.
    fn with_last_output(&self, cause: &str) -> Error {
        self.error_for(cause)
            .quoting(&self.console.explanation())
            .quoting(&self.stderr)
    }

    fn out_of_memory(&self, detail: &str) -> Error {
        self.error_for(&format!("the guest is out of memory{detail}"))
            .with_kind(ErrorKind::OutOfMemory)
            .with_remedy(format!(
                "raise -memory, which is {} MB",
                self.machine.memory
            ))
    }

    /// Returns a hint about `-memory`. A kernel that does not fit in memory stops or hangs before
    /// it can print anything.
    fn memory_hint(&self) -> String {
        format!(
            "it may be out of memory: -memory is {} MB",
            self.machine.memory
        )
    }

    /// Returns a prefix for the error message, which says that the program has not printed its exit
    /// status. Only a `-standalone` program, which runs as PID 1, must print that status, so in any
    /// other run the prefix is empty.
    fn missing_status_prefix(&self) -> &'static str {
        match self.phase {
            RunPhase::Standalone => "the init ended without reporting a status: ",
            RunPhase::Boot | RunPhase::Job => "",
        }
    }

    /// Returns a hint that lists the configuration options that a kernel needs.
    fn kernel_config_hint(&self) -> String {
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::arch::Arch;
    use crate::journal::Journal;
    use crate::settings::Transport;

    /// The wait statuses of a QEMU that has exited with 0, has exited with 1, and has been killed.
    const SUCCESS: i32 = 0;
    const FAILURE: i32 = 1 << 8;
    const KILLED: i32 = libc::SIGKILL;

    /// Made-up facts about a failed guest, for tests: QEMU's wait status and stderr, the console
    /// text, and whether KVM was used.
    #[derive(Default)]
    struct FakeFailureEvidence {
        status: i32,
        stderr: &'static str,
        console: &'static str,
        kvm: bool,
    }

    impl FakeFailureEvidence {
        fn inspect<T>(
            &self,
            phase: RunPhase,
            inspect: impl FnOnce(&FailureEvidence<'_>) -> T,
        ) -> T {
            let mut console = KernelConsole::hidden(&Journal::new(None));
            console.feed(self.console.as_bytes());
            inspect(&FailureEvidence {
                status: Some(ExitStatus::from_raw(self.status)),
                stderr: self.stderr.into(),
                console: &console,
                machine: &Machine {
                    kvm: self.kvm,
                    ..Machine::for_test(Arch::Amd64, Transport::Pci)
                },
                deadline: Duration::from_secs(30),
                phase,
            })
        }

        fn fallback(&self, has_other_image: bool) -> Fallback {
            self.inspect(RunPhase::Boot, |evidence| {
                evidence.fallback(&GuestFailure::Stopped, has_other_image, || {
                    Some(Version::new(7, 2))
                })
            })
        }

        fn error(&self, phase: RunPhase) -> Error {
            self.inspect(phase, |evidence| evidence.explain(GuestFailure::Stopped))
        }
    }

    fn with_console(console: &'static str) -> FakeFailureEvidence {
        FakeFailureEvidence {
            status: SUCCESS,
            console,
            ..FakeFailureEvidence::default()
        }
    }

    fn with_qemu_error(stderr: &'static str) -> FakeFailureEvidence {
        FakeFailureEvidence {
            status: FAILURE,
            stderr,
            ..FakeFailureEvidence::default()
        }
    }

    #[test]
    fn a_kernel_that_prints_nothing_is_booted_from_its_original_image_if_it_has_one() {
        assert_eq!(with_console("").fallback(true), Fallback::OriginalImage);
        assert_eq!(with_console("").fallback(false), Fallback::GiveUp);
        assert_eq!(
            with_console("Linux version\n").fallback(true),
            Fallback::GiveUp
        );
        assert_eq!(
            with_qemu_error("no PVH ELF Note").fallback(true),
            Fallback::OriginalImage
        );
    }

    #[test]
    fn a_qemu_that_is_killed_or_rejects_its_arguments_is_not_tried_again() {
        let killed = FakeFailureEvidence {
            status: KILLED,
            ..FakeFailureEvidence::default()
        };
        assert_eq!(killed.fallback(true), Fallback::GiveUp);
        assert!(killed.error(RunPhase::Boot).to_string().contains("SIGKILL"));
        assert_eq!(
            with_qemu_error("invalid option").fallback(true),
            Fallback::GiveUp
        );
    }

    #[test]
    fn only_an_error_from_kvm_falls_back_to_emulation() {
        let under_kvm = |stderr| {
            FakeFailureEvidence {
                kvm: true,
                ..with_qemu_error(stderr)
            }
            .fallback(false)
        };
        assert_eq!(
            under_kvm("failed to initialize kvm: busy"),
            Fallback::Emulation
        );
        assert_eq!(
            under_kvm("KVM internal error. Suberror: 1"),
            Fallback::Emulation
        );
        assert_eq!(
            under_kvm("warning: KVM lacks a feature\nno such file"),
            Fallback::GiveUp
        );
    }

    #[test]
    fn a_double_fault_is_retried_only_if_the_kernel_panicked() {
        assert_eq!(
            with_console("double fault: 0000\nKernel panic\n").fallback(true),
            Fallback::Retry
        );
        assert_eq!(
            with_console("double fault: 0000\n").fallback(true),
            Fallback::GiveUp
        );
        assert_eq!(
            with_console("Kernel panic\n").fallback(true),
            Fallback::GiveUp
        );
    }

    #[test]
    fn an_oom_kill_explains_a_failed_job_only_if_the_kernel_panicked() {
        let survived = with_console("Out of memory: Killed process 5\n");
        assert_eq!(
            survived.error(RunPhase::Boot).kind(),
            ErrorKind::OutOfMemory
        );
        assert_eq!(survived.error(RunPhase::Job).kind(), ErrorKind::Guest);
        let panicked = with_console("Out of memory\nKernel panic\n").error(RunPhase::Job);
        assert!(
            panicked
                .to_string()
                .ends_with("raise -memory, which is 512 MB"),
            "{panicked}"
        );
    }

    #[test]
    fn an_early_power_off_is_explained_by_how_far_the_run_had_come() {
        for (phase, expected) in [
            (RunPhase::Boot, "powered off before its init took the job"),
            (RunPhase::Job, "powered off before the program ended"),
            (
                RunPhase::Standalone,
                "the init ended without reporting a status",
            ),
        ] {
            let message = with_console("reboot: Power down\n")
                .error(phase)
                .to_string();
            assert!(message.contains(expected), "{message}");
        }
    }
}
