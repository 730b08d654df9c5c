//! The last stage of a run, which decides between an [`Outcome`] and an error.

use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::arch::Arch;
use crate::boot::Vm;
use crate::error::{Error, ErrorKind, Result};
use crate::host::signal_name;
use crate::journal::{Journal, RunFacts};
use crate::relay::{Ending, FinishedProgram};
use crate::settings::{ConsoleSpec, ProgramSpec};

/// The result of a run that completed without a failure of the launcher or the guest. The program
/// itself may have failed.
#[derive(Clone, Debug)]
pub struct Outcome {
    ending: Ending,
    core: Option<PathBuf>,
    facts: RunFacts,
}

/// Decides the result of a run whose guest has stopped. It also tells the user about events that
/// the exit status does not show, such as kernel warnings.
pub fn judge(
    relayed: Result<FinishedProgram>,
    vm: &Vm,
    program: &ProgramSpec,
    console: &ConsoleSpec,
    journal: &Journal,
) -> Result<Outcome> {
    let warnings = report_kernel_warnings(vm, journal);
    let finished = relayed?;
    if let Some(notice) = ending_notice(&finished, program.timeout) {
        journal.notice(notice);
    }

    let has_passed = finished.ending == Ending::Exited(0);
    if vm.console().ran_out_of_memory && !has_passed {
        let memory = vm.machine.memory;
        journal.notice(format_args!(
            "the guest ran out of memory; raise -memory, which is {memory} MB"
        ));
    }
    vm.console().check_log_written()?;
    if console.strict {
        check_strict(finished.ending, warnings)?;
    }
    Ok(Outcome {
        ending: finished.ending,
        core: finished.core,
        facts: journal.facts().clone(),
    })
}

/// Emits a notice for each kernel warning, records them in the run's facts, and returns their
/// number.
fn report_kernel_warnings(vm: &Vm, journal: &Journal) -> usize {
    let all = vm.console().warnings.all().to_vec();
    let dropped = vm.console().warnings.dropped();
    for warning in &all {
        let quoted = warning.lines.join("\n  | ");
        journal.notice(format_args!("the kernel reported a problem:\n  | {quoted}"));
    }

    if dropped > 0 {
        journal.notice(format_args!(
            "the kernel reported {dropped} more; -kernelLog saves them all"
        ));
    }
    let count = all.len() + dropped;
    journal.facts().warnings = all;
    count
}

/// Applies `-strict`: fails if the program exited with 0 although the kernel reported `warnings`.
fn check_strict(ending: Ending, warnings: usize) -> Result<()> {
    let cause = match (ending, warnings) {
        (Ending::Exited(0), 1) => "the kernel reported a problem, and -strict is on".into(),
        (Ending::Exited(0), 2..) => {
            format!("the kernel reported {warnings} problems, and -strict is on")
        }
        _ => return Ok(()),
    };
    Err(Error::new("pass", "the run", cause).with_kind(ErrorKind::Guest))
}

/// Returns the message to show if the program was killed by a signal or because `timeout` expired.
fn ending_notice(finished: &FinishedProgram, timeout: Option<Duration>) -> Option<String> {
    match finished.ending {
        Ending::TimedOut => {
            let time = humantime::format_duration(timeout.unwrap_or_default());
            Some(format!(
                "the program was ended, because -timeout {time} ran out"
            ))
        }
        // Print no message for SIGPIPE, just as shells print none.
        Ending::Signaled(libc::SIGPIPE) | Ending::Exited(_) => None,
        Ending::Signaled(signal) => {
            let mut notice = format!("the program was ended by {}", signal_name(signal));
            if let Some(core) = &finished.core {
                notice += &format!("; its core dump is {}", core.display());
            }
            Some(notice)
        }
    }
}

impl Outcome {
    #[cfg(test)]
    pub(crate) fn with_ending(ending: Ending) -> Self {
        Self {
            ending,
            core: None,
            facts: RunFacts::default(),
        }
    }

    /// Returns how the program ended.
    pub fn ending(&self) -> Ending {
        self.ending
    }

    /// Returns whether the program exited with 0.
    pub fn success(&self) -> bool {
        self.ending == Ending::Exited(0)
    }

    /// Returns the exit status of the `launcher` command for this outcome: the program's own, 128
    /// plus the number of a fatal signal, or 124 for a timeout.
    pub fn status(&self) -> u8 {
        match self.ending {
            Ending::Exited(code) => code,
            Ending::Signaled(signal) => 128u8.saturating_add(signal as u8),
            Ending::TimedOut => 124,
        }
    }

    /// Returns the path of the program's core dump on the host, if it left one.
    pub fn core_dump(&self) -> Option<&Path> {
        self.core.as_deref()
    }

    /// Returns the guest's architecture.
    pub fn arch(&self) -> Arch {
        self.facts
            .arch
            .expect("a guest that ran has an architecture")
    }

    /// Returns the guest kernel's release, as `uname -r` prints it.
    pub fn kernel_release(&self) -> &str {
        self.facts.release.as_deref().unwrap_or_default()
    }

    /// Returns whether the guest ran under KVM, rather than being emulated.
    pub fn used_kvm(&self) -> bool {
        self.facts.kvm == Some(true)
    }

    /// Returns whether the guest was restored from a snapshot.
    pub fn was_warm(&self) -> bool {
        self.facts.warm == Some(true)
    }

    /// Returns whether the run took over a guest that an earlier run had started in advance; see
    /// [`Guest::standby`](crate::Guest::standby). [`Self::was_warm`] is then true too.
    pub fn was_standby(&self) -> bool {
        self.facts.standby
    }

    /// Returns the name and the time of each stage of the run, in order. The names may change
    /// between releases.
    pub fn stages(&self) -> impl Iterator<Item = (&str, Duration)> {
        self.facts
            .stages
            .iter()
            .map(|stage| (stage.name, stage.time))
    }

    /// Returns the text of each kernel warning, with its stack trace. Only the first 32 are kept.
    pub fn kernel_warnings(&self) -> impl Iterator<Item = String> {
        self.facts.warnings.iter().map(|warning| warning.text())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_exit_with_0_is_a_success_and_has_status_0() {
        for (ending, status) in [
            (Ending::Exited(0), 0),
            (Ending::Exited(255), 255),
            (Ending::Signaled(9), 137),
            (Ending::Signaled(128), 255),
            (Ending::TimedOut, 124),
        ] {
            let outcome = Outcome::with_ending(ending);
            assert_eq!((outcome.status(), outcome.success()), (status, status == 0));
        }
    }

    #[test]
    fn strict_fails_only_a_run_that_would_have_passed() {
        check_strict(Ending::Exited(0), 0).unwrap();
        check_strict(Ending::Exited(3), 1).unwrap();
        check_strict(Ending::TimedOut, 1).unwrap();
        for (warnings, text) in [(1, "a problem"), (40, "40 problems")] {
            let error = check_strict(Ending::Exited(0), warnings).unwrap_err();
            assert!(error.kind() == ErrorKind::Guest && error.to_string().contains(text));
        }
    }

    #[test]
    fn a_timeout_and_a_crash_get_a_notice_but_an_exit_and_a_broken_pipe_do_not() {
        let notice = |ending| {
            let core = Some("core.1".into());
            ending_notice(
                &FinishedProgram { ending, core },
                Some(Duration::from_secs(90)),
            )
        };
        assert_eq!(notice(Ending::Exited(1)), None);
        assert_eq!(notice(Ending::Signaled(libc::SIGPIPE)), None);
        assert!(
            notice(Ending::TimedOut)
                .unwrap()
                .contains("-timeout 1m 30s")
        );
        let crash = notice(Ending::Signaled(libc::SIGSEGV)).unwrap();
        assert!(crash.contains("SIGSEGV") && crash.ends_with("core.1"));
    }
}
