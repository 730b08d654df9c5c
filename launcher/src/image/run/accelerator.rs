//! Choosing between KVM and emulation.
//!
//! Three parties have a say. `--accel` wins over `runner.qemu.kvm`. The user's own command or
//! arguments for QEMU are never changed, so where they contradict `--accel`, that is an error.

use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;

use super::user_arguments::UserArguments;
use crate::Accelerator;
use crate::arch::Arch;
use crate::cache::Cache;
use crate::error::{Error, Result};
use crate::image::config::Settings;
use crate::image::context::Context;
use crate::image::print::say;
use crate::journal::{Event, Journal};
use crate::qemu::Qemu;
use crate::qemu::kvm::{AcceleratorChoice, KvmProbe, KvmProblem};

/// All that bears on a run's accelerator.
pub struct Acceleration<'a> {
    /// What `--accel` asks for.
    pub option: Option<Accelerator>,
    pub settings: &'a Settings,
    /// With those in a `runner.command`.
    pub user: UserArguments,
    /// `None` for an architecture that only the named QEMU knows.
    pub arch: Option<Arch>,
    pub cache: &'a Cache,
}

/// What the parties come to, before the host is looked at.
enum Plan {
    /// The runner sees to it that a guest of `arch` gets what is wished for.
    Choose { wish: Accelerator, arch: Arch },
    /// KVM is not even tried, for this reason.
    Emulate(&'static str),
    /// The runner adds nothing, since the user's arguments for QEMU have settled the matter.
    LeaveToUser,
}

/// How the runner starts QEMU.
pub enum Decision {
    Kvm,
    Emulation { reason: String },
    LeftToUser,
}

impl<'a> Acceleration<'a> {
    pub fn of(context: &'a Context) -> Self {
        let is_known = !context.executable.is_foreign();
        Self {
            option: context.accelerator,
            settings: &context.settings,
            user: UserArguments::of(context).after_command(&context.settings),
            arch: is_known.then(|| context.arch()),
            cache: &context.cache,
        }
    }

    /// Fails if the option cannot be met, as far as that shows without starting QEMU.
    pub fn verify(&self) -> Result<()> {
        self.plan()?;
        Ok(())
    }

    /// Tries KVM if need be. The first run that finds one which does not serve says so.
    pub fn decide(&self, qemu: &Qemu) -> Result<Decision> {
        Ok(match self.plan()? {
            Plan::Choose { wish, arch } => match self.kvm(arch, qemu, &journal()).choose(wish)? {
                AcceleratorChoice::Kvm => Decision::Kvm,
                AcceleratorChoice::Emulation { reason } => Decision::Emulation { reason },
            },
            Plan::Emulate(reason) => Decision::Emulation {
                reason: reason.into(),
            },
            Plan::LeaveToUser => Decision::LeftToUser,
        })
    }

    /// Whether `qemu` must be told to emulate, or may be left to do so by default.
    pub fn must_name_emulation(&self, qemu: &Qemu) -> bool {
        // Under such a name, as on RHEL, QEMU's default is KVM.
        self.option == Some(Accelerator::Tcg) || qemu.path.as_os_str().as_bytes().ends_with(b"kvm")
    }

    /// The state of KVM in words, after a new trial. It is an error if the option cannot be met.
    pub fn explain(&self, qemu: &Qemu) -> Result<String> {
        match self.plan()? {
            Plan::Choose { wish, arch } => self.kvm(arch, qemu, &journal()).explain(wish),
            Plan::Emulate(reason) => Ok(format!("not used, because {reason}")),
            Plan::LeaveToUser => Ok("left to your own arguments for QEMU".into()),
        }
    }

    /// After `qemu` has failed: the error, if the option forced an untried KVM that is at fault.
    pub fn blame(&self, qemu: &Qemu) -> Option<Error> {
        if self.option != Some(Accelerator::Kvm) {
            return None;
        }
        self.kvm(self.arch?, qemu, &journal()).blame()
    }

    fn plan(&self) -> Result<Plan> {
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
            return Ok(Plan::LeaveToUser);
        }
        let wish = match self.option {
            Some(option) => option,
            None if self.settings.kvm == Some(false) => Accelerator::Tcg,
            None => Accelerator::Auto,
        };
        Ok(match self.arch {
            None => Plan::Emulate("the guest is not amd64, arm64 or riscv64"),
            // Such a machine has another processor and other interrupts under KVM, which a kernel
            // for bare metal would notice.
            Some(arch) if wish == Accelerator::Auto && arch.is_host() && arch != Arch::Amd64 => {
                Plan::Emulate("only amd64 gets it without `--accel kvm`")
            }
            Some(arch) => Plan::Choose { wish, arch },
        })
    }

    /// The accelerators that the user's own words for QEMU ask for.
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
            Some(obstacle) => Err(obstacle.into_error()),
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

/// Fails if an accelerator other than `wish`, which messages call `title`, is among the `named`.
fn refuse_others(named: &[String], wish: Accelerator, title: &str) -> Result<()> {
    let Some(other) = named.iter().find(|name| **name != wish.to_string()) else {
        return Ok(());
    };
    let cause = format!("your own arguments for QEMU ask for {other}");
    let remedy = "take that out of them, or leave out the runner's `--accel`";
    Err(Error::new("use", title, cause).with_remedy(remedy))
}

/// One that prints notices, and nothing else.
fn journal() -> Journal {
    Journal::new(Some(Arc::new(|event| {
        if let Event::Notice(text) = event {
            say(text);
        }
    })))
}
