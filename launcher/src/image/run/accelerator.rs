//! Chooses between KVM and emulation.
//!
//! Three inputs affect the choice: the option `--accel`, the setting `runner.qemu.kvm`, and the
//! user's own command and arguments for QEMU. `--accel` overrides the setting. The user's arguments
//! are never changed, so it is an error if they contradict `--accel`.

use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;

use super::user_arguments::UserQemuArguments;
use crate::Accelerator;
use crate::arch::Arch;
use crate::cache::Cache;
use crate::error::{Error, Result};
use crate::image::config::ImageSettings;
use crate::image::context::ImageContext;
use crate::image::print::log;
use crate::journal::{Event, Journal};
use crate::qemu::Qemu;
use crate::qemu::kvm::{AcceleratorChoice, KvmProbe, KvmProblem};

/// The inputs that decide whether a run uses KVM or emulation.
pub struct AccelInputs<'a> {
    /// The value of `--accel`, if the option was given.
    pub option: Option<Accelerator>,
    pub settings: &'a ImageSettings,
    /// The user's arguments for QEMU, including those in `runner.command`.
    pub user: UserQemuArguments,
    /// The guest's architecture, or `None` if it is not amd64, arm64 or riscv64.
    pub arch: Option<Arch>,
    pub cache: &'a Cache,
}

/// How the accelerator is to be chosen, judging only by the settings and arguments. Whether KVM
/// works on this host has not been tested yet.
enum AccelPlan {
    /// image-runner selects the accelerator for a guest of the architecture `arch`. `requested` is
    /// what the user asked for. If the choice depends on whether KVM works, KVM is tested first.
    Choose { requested: Accelerator, arch: Arch },
    /// The guest is emulated, whether or not KVM works. The string gives the reason.
    Emulate(&'static str),
    /// The user's arguments for QEMU already select an accelerator, so image-runner adds none.
    LeaveToUser,
}

/// The final choice of the accelerator that QEMU is started with. `LeftToUser` means that the
/// user's own QEMU arguments select one.
pub enum AccelDecision {
    Kvm,
    Emulation { reason: String },
    LeftToUser,
}

impl<'a> AccelInputs<'a> {
    pub fn of(context: &'a ImageContext) -> Self {
        let is_known = !context.executable.is_foreign();
        Self {
            option: context.accelerator,
            settings: &context.settings,
            user: UserQemuArguments::of(context).after_command(&context.settings),
            arch: is_known.then(|| context.arch()),
            cache: &context.cache,
        }
    }

    /// Fails if `--accel` cannot be honoured, as far as that is known without starting QEMU.
    pub fn verify(&self) -> Result<()> {
        self.plan()?;
        Ok(())
    }

    /// Chooses the accelerator, and tests whether KVM works if the choice depends on that. The
    /// first run that finds KVM unusable prints a notice.
    pub fn decide(&self, qemu: &Qemu) -> Result<AccelDecision> {
        Ok(match self.plan()? {
            AccelPlan::Choose { requested, arch } => {
                match self.kvm(arch, qemu, &journal()).choose(requested)? {
                    AcceleratorChoice::Kvm => AccelDecision::Kvm,
                    AcceleratorChoice::Emulation { reason } => AccelDecision::Emulation { reason },
                }
            }
            AccelPlan::Emulate(reason) => AccelDecision::Emulation {
                reason: reason.into(),
            },
            AccelPlan::LeaveToUser => AccelDecision::LeftToUser,
        })
    }

    /// Returns whether `qemu` needs an explicit `-accel tcg` in order to emulate.
    pub fn must_name_emulation(&self, qemu: &Qemu) -> bool {
        // A QEMU whose name ends in `kvm`, such as RHEL's `qemu-kvm`, defaults to KVM.
        self.option == Some(Accelerator::Tcg) || qemu.path.as_os_str().as_bytes().ends_with(b"kvm")
    }

    /// Tests again whether KVM works, and returns a description of which accelerator a run would
    /// use. Fails if `--accel` cannot be honoured.
    pub fn explain(&self, qemu: &Qemu) -> Result<String> {
        match self.plan()? {
            AccelPlan::Choose { requested, arch } => {
                self.kvm(arch, qemu, &journal()).explain(requested)
            }
            AccelPlan::Emulate(reason) => Ok(format!("not used, because {reason}")),
            AccelPlan::LeaveToUser => Ok("left to your own arguments for QEMU".into()),
        }
    }

    /// Called after QEMU has failed, to check whether KVM is the cause. Only `--accel kvm` uses KVM
    /// without testing it first. So if that option was given, this method tests KVM now, and
    /// returns an error if KVM is unusable.
    pub fn blame(&self, qemu: &Qemu) -> Option<Error> {
        if self.option != Some(Accelerator::Kvm) {
            return None;
        }
        self.kvm(self.arch?, qemu, &journal()).diagnose_failure()
    }

    fn plan(&self) -> Result<AccelPlan> {
        let named = self.named_by_user();
        match self.option {
            Some(Accelerator::Kvm) => {
                refuse_others(&named, Accelerator::Kvm, "KVM")?;
                self.require_kvm(&named)?;
            }
            Some(Accelerator::Tcg) => refuse_others(&named, Accelerator::Tcg, "emulation")?,
            Some(Accelerator::Auto) | None => {}
        }
        if !named.is_empty() {
            return Ok(AccelPlan::LeaveToUser);
        }
        let requested = match self.option {
            Some(option) => option,
            None if self.settings.kvm == Some(false) => Accelerator::Tcg,
            None => Accelerator::Auto,
        };
        Ok(match self.arch {
            None => AccelPlan::Emulate("the guest is not amd64, arm64 or riscv64"),
            // Do not use KVM automatically on arm64 and riscv64. Under KVM their machines have a
            // different CPU model and interrupt controller, which a bare-metal kernel would notice.
            Some(arch)
                if requested == Accelerator::Auto && arch.is_host() && arch != Arch::Amd64 =>
            {
                AccelPlan::Emulate("only amd64 gets it without `--accel kvm`")
            }
            Some(arch) => AccelPlan::Choose { requested, arch },
        })
    }

    /// Returns the accelerators that the user's own arguments for QEMU select.
    fn named_by_user(&self) -> Vec<String> {
        match &self.settings.machine {
            Some(machine) if self.settings.run_command.is_none() => {
                self.user.after(["-machine", machine]).accelerators()
            }
            _ => self.user.accelerators(),
        }
    }

    fn require_kvm(&self, named: &[String]) -> Result<()> {
        if self.settings.run_command.is_some() && named.is_empty() {
            let cause = "`runner.command`, or bootimage's `run-command`, does not ask for it";
            let remedy = "put `-accel kvm` in that command, or leave out the runner's `--accel`";
            return Err(Error::new("use", "KVM", cause).with_remedy(remedy));
        }
        let Some(arch) = self.arch else {
            let cause = "the guest is not amd64, arm64 or riscv64";
            let remedy = "emulate, with the accelerator tcg or auto";
            return Err(Error::new("use", "KVM", cause).with_remedy(remedy));
        };
        match KvmProblem::without_trial(arch) {
            Some(problem) => Err(problem.into_error()),
            None => Ok(()),
        }
    }

    fn kvm<'b>(&'b self, arch: Arch, qemu: &'b Qemu, journal: &'b Journal) -> KvmProbe<'b> {
        KvmProbe {
            arch,
            qemu,
            cache: self.cache,
            journal,
        }
    }
}

/// Fails if the user's own QEMU arguments select an accelerator other than `requested`. `named`
/// lists the accelerators that they select, and `title` is the name of `requested` in the error
/// message.
fn refuse_others(named: &[String], requested: Accelerator, title: &str) -> Result<()> {
    let Some(other) = named.iter().find(|name| **name != requested.to_string()) else {
        return Ok(());
    };
    let cause = format!("your own arguments for QEMU ask for {other}");
    let remedy = "take that out of them, or leave out the runner's `--accel`";
    Err(Error::new("use", title, cause).with_remedy(remedy))
}

/// Returns a receiver for the launcher's events that prints each notice to stderr, and discards all
/// other events.
fn journal() -> Journal {
    Journal::new(Some(Arc::new(|event| {
        if let Event::Notice(text) = event {
            log(text);
        }
    })))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::image::fixture::ContextFixture;

    fn plan(option: Option<Accelerator>, settings: &str) -> Result<AccelPlan> {
        let mut fixture = ContextFixture::program(Arch::Amd64, settings);
        fixture.context.accelerator = option;
        AccelInputs::of(&fixture.context).plan()
    }

    #[test]
    fn the_option_overrides_the_kvm_setting() {
        for (option, kvm, expected) in [
            (None, true, Accelerator::Auto),
            (None, false, Accelerator::Tcg),
            (Some(Accelerator::Auto), false, Accelerator::Auto),
            (Some(Accelerator::Tcg), true, Accelerator::Tcg),
        ] {
            let plan = plan(option, &format!("runner.qemu.kvm = {kvm}"));
            assert!(
                matches!(plan, Ok(AccelPlan::Choose { requested, .. }) if requested == expected),
                "{option:?} {kvm}"
            );
        }
    }

    #[test]
    fn the_users_own_accelerator_is_kept_unless_the_option_contradicts_it() {
        for settings in [
            "run.extra-args = ['-accel', 'tcg']",
            "runner.qemu.machine = 'q35,accel=tcg'",
            "runner.command = ['qemu', '-icount', 'auto']",
        ] {
            for option in [None, Some(Accelerator::Auto), Some(Accelerator::Tcg)] {
                assert!(
                    matches!(plan(option, settings), Ok(AccelPlan::LeaveToUser)),
                    "{settings}"
                );
            }
            let error = plan(Some(Accelerator::Kvm), settings).err().unwrap();
            assert!(error.to_string().contains("ask for tcg"), "{error}");
        }
    }

    #[test]
    fn kvm_cannot_be_required_of_a_command_that_does_not_ask_for_it() {
        let error = plan(Some(Accelerator::Kvm), "runner.command = ['./script']")
            .err()
            .unwrap();
        assert!(error.to_string().contains("does not ask for it"), "{error}");
    }
}
