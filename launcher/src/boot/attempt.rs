//! Starting a guest the best way, and falling back to another where that fails.

use super::boot_error::{BootError, Fallback};
use super::plan::BootPlan;
use super::standby::PendingStandby;
use super::start_mode::StartMode;
use super::vm::Vm;
use super::{cold, standalone, warm};
use crate::cache::Key;
use crate::error::{Error, ErrorKind, Result};
use crate::inspect::KernelEntry;
use crate::qemu::kvm::{AcceleratorChoice, KvmProbe, KvmProblem};
use crate::settings::Accelerator;

pub struct BootedGuest {
    /// It holds its job.
    pub vm: Vm,
    pub pending_standby: Option<PendingStandby>,
}

/// Each fallback is taken at most once for each accelerator, so this ends.
pub fn boot(mut plan: BootPlan<'_>, accelerator: Accelerator) -> Result<BootedGuest> {
    let kvm = KvmProbe {
        arch: plan.machine.arch,
        qemu: plan.qemu,
        cache: plan.cache,
        journal: plan.journal,
    };
    plan.take(kvm.choose(accelerator)?);
    plan.choose_entry();
    let mut has_booted_again = false;
    loop {
        let BootError { error, fallback } = match plan.attempt() {
            Ok(booted) => {
                if plan.entry == KernelEntry::Original {
                    plan.cache.remember(&plan.bad_entry_key(), &true);
                }
                return Ok(booted);
            }
            Err(failure) => failure,
        };
        let insists_on_kvm = accelerator == Accelerator::Kvm;
        // What the host or the job did wrong is not KVM's fault.
        let has_guest_failed = error.kind() == ErrorKind::Guest;
        if insists_on_kvm
            && has_guest_failed
            && let Some(kvms_fault) = kvm.blame()
        {
            return Err(kvms_fault);
        }
        match fallback {
            Fallback::Snapshot => plan.give_up_snapshot(&error),
            Fallback::KernelEntry => plan.use_original_image(),
            Fallback::Kvm if !insists_on_kvm => {
                plan.give_up_kvm(&error);
                plan.choose_entry();
            }
            Fallback::Emulation if !has_booted_again => {
                has_booted_again = true;
                plan.journal
                    .detail(format_args!("booting again, after this: {error}"));
            }
            Fallback::Kvm | Fallback::Emulation | Fallback::Nothing => return Err(error),
        }
    }
}

impl BootPlan<'_> {
    fn attempt(&self) -> Result<BootedGuest, BootError> {
        let cold_reason = self.start.cold_reason();
        if let Some(reason) = cold_reason {
            self.journal
                .detail(format_args!("booting cold, because {reason}"));
            self.journal.facts().warm = Some(false);
        }
        self.journal.facts().cold_reason = cold_reason.map(String::from);
        let (vm, pending_standby) = match self.start {
            StartMode::Warm => warm::start(self)?,
            StartMode::Cold { .. } => (cold::start(self)?, None),
            StartMode::Standalone => (standalone::start(self)?, None),
        };
        Ok(BootedGuest {
            vm,
            pending_standby,
        })
    }

    fn take(&mut self, choice: AcceleratorChoice) {
        match choice {
            AcceleratorChoice::Kvm => self.machine.kvm = true,
            AcceleratorChoice::Emulation { reason } => {
                self.machine.kvm = false;
                self.journal
                    .detail(format_args!("emulating, because {reason}"));
                self.journal.facts().emulation_reason = Some(reason);
            }
        }
        self.journal.facts().kvm = Some(self.machine.kvm);
    }

    fn choose_entry(&mut self) {
        self.entry = KernelEntry::Fastest;
        let cache = self.cache;
        if cache.recall(&self.bad_entry_key()) == Some(true) {
            self.use_original_image();
        }
    }

    /// Returns the key under which the cache remembers that this kernel does not boot through its
    /// PVH entry point on this machine.
    fn bad_entry_key(&self) -> Key {
        let key = Key::default()
            .with("needs its bzImage")
            .with(&self.kernel.files.digest)
            .with(self.qemu.stamp.bytes())
            .with(format!("{:?}", self.machine.transport));
        let board = self.machine.board_arguments();
        let arguments = board.iter().chain(&self.machine.qemu_arguments);
        arguments.fold(key, |key, argument| key.with(argument.as_encoded_bytes()))
    }

    fn give_up_snapshot(&mut self, error: &Error) {
        let evidence = self.journal.facts().evidence.clone();
        if let Some(file) = evidence {
            self.journal.detail(format_args!(
                "{} tells of the failed restore",
                file.display()
            ));
        }
        self.start = StartMode::Cold {
            reason: format!("the warm start failed: {error}"),
        };
    }

    fn use_original_image(&mut self) {
        self.journal
            .detail("booting the bzImage, because the kernel's PVH entry does not work");
        self.entry = KernelEntry::Original;
    }

    /// This is not remembered, since the kernel may be at fault. So it is said every time.
    fn give_up_kvm(&mut self, error: &Error) {
        let obstacle = KvmProblem::Broken("it stopped this kernel while that booted".into());
        self.journal.detail(error);
        self.journal.notice(format_args!(
            "KVM does not work here ({obstacle}), so the guest is emulated; -accel tcg saves the \
             attempt"
        ));
        self.take(AcceleratorChoice::Emulation {
            reason: format!("of KVM: {obstacle}"),
        });
    }
}
