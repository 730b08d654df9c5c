//! How a run ended.

use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::arch::Arch;
use crate::boot::Vm;
use crate::error::{Error, ErrorKind, Result};
use crate::host::signal_name;
use crate::journal::{Facts, Journal};
use crate::relay::{Ending, Finished};
use crate::settings::{ConsoleSpec, ProgramSpec};

/// The result of a run in which the guest did its part.
#[derive(Clone, Debug)]
pub struct Outcome {
    ending: Ending,
    core: Option<PathBuf>,
    facts: Facts,
}

/// Judges a run whose guest has stopped, and tells the user what the status alone does not.
pub fn judge(
    relayed: Result<Finished>,
    vm: &Vm,
    program: &ProgramSpec,
    console: &ConsoleSpec,
    journal: &Journal,
) -> Result<Outcome> {
    let warnings = tell_of_warnings(vm, journal);
    let finished = relayed?;
    tell_of_ending(&finished, program, journal);

    let has_passed = finished.ending == Ending::Exited(0);
    if vm.console().ran_out_of_memory && !has_passed {
        let memory = vm.machine.memory;
        journal.notice(format_args!(
            "the guest ran out of memory; raise -memory, which is {memory} MB"
        ));
    }
    vm.console().check_log_written()?;
    if console.strict && has_passed && warnings > 0 {
        let cause = match warnings {
            1 => "the kernel reported a problem, and -strict is on".into(),
            count => format!("the kernel reported {count} problems, and -strict is on"),
        };
        return Err(Error::new("pass", "the run", cause).with_kind(ErrorKind::Guest));
    }
    Ok(Outcome {
        ending: finished.ending,
        core: finished.core,
        facts: journal.facts().clone(),
    })
}

/// Gives their number.
fn tell_of_warnings(vm: &Vm, journal: &Journal) -> usize {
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

fn tell_of_ending(finished: &Finished, program: &ProgramSpec, journal: &Journal) {
    match finished.ending {
        Ending::TimedOut => {
            let time = humantime::format_duration(program.timeout.unwrap_or_default());
            journal.notice(format_args!(
                "the program was ended, because -timeout {time} ran out"
            ));
        }
        // Shells keep quiet about this one too.
        Ending::Signaled(libc::SIGPIPE) | Ending::Exited(_) => {}
        Ending::Signaled(signal) => {
            let mut notice = format!("the program was ended by {}", signal_name(signal));
            if let Some(core) = &finished.core {
                notice += &format!("; its core dump is {}", core.display());
            }
            journal.notice(notice);
        }
    }
}

impl Outcome {
    #[cfg(test)]
    pub(crate) fn with_ending(ending: Ending) -> Self {
        Self {
            ending,
            core: None,
            facts: Facts::default(),
        }
    }

    /// How the program ended.
    pub fn ending(&self) -> Ending {
        self.ending
    }

    /// Whether the program exited with 0.
    pub fn success(&self) -> bool {
        self.ending == Ending::Exited(0)
    }

    /// The exit status that the `launcher` command gives: the program's own, 128 plus a signal, or
    /// 124 for a timeout.
    pub fn status(&self) -> u8 {
        match self.ending {
            Ending::Exited(code) => code,
            Ending::Signaled(signal) => 128u8.saturating_add(signal as u8),
            Ending::TimedOut => 124,
        }
    }

    /// The program's core dump on the host, if it left one.
    pub fn core_dump(&self) -> Option<&Path> {
        self.core.as_deref()
    }

    /// The guest's architecture.
    pub fn arch(&self) -> Arch {
        self.facts
            .arch
            .expect("a guest that ran has an architecture")
    }

    /// The guest kernel's release, as `uname -r` prints it.
    pub fn kernel_release(&self) -> &str {
        self.facts.release.as_deref().unwrap_or_default()
    }

    /// Whether the guest ran under KVM, and was not emulated.
    pub fn used_kvm(&self) -> bool {
        self.facts.kvm == Some(true)
    }

    /// Whether the guest was restored from a snapshot.
    pub fn was_warm(&self) -> bool {
        self.facts.warm == Some(true)
    }

    /// Whether the guest was [waiting](crate::Guest::standby) for this run. It was warm then too.
    pub fn was_standby(&self) -> bool {
        self.facts.standby
    }

    /// The stages of the run in order, with the time of each. Their names may change between
    /// releases.
    pub fn stages(&self) -> impl Iterator<Item = (&str, Duration)> {
        self.facts
            .stages
            .iter()
            .map(|stage| (stage.name, stage.time))
    }

    /// What the kernel has warned of, each with its trace: at most the first 32.
    pub fn kernel_warnings(&self) -> impl Iterator<Item = String> {
        self.facts.warnings.iter().map(|warning| warning.text())
    }
}
