//! Starting a guest in the fastest way, and falling back to a slower way if that fails.
//!
//! A *warm start* restores a snapshot of a booted guest, and a *cold boot* boots the kernel from
//! scratch. The *job* is what a guest receives for one run: the program with its files, arguments
//! and mounts.

use super::boot_error::{BootError, Fallback};
use super::plan::BootPlan;
use super::standby::PendingStandby;
use super::start_mode::StartMode;
use super::vm::Vm;
use super::{cold, standalone, warm};
use crate::cache::CacheKey;
use crate::cancel;
use crate::error::{Error, ErrorKind, Result};
use crate::inspect::KernelImageChoice;
use crate::qemu::kvm::{AcceleratorChoice, KvmProbe, KvmProblem};
use crate::settings::Accelerator;

/// A guest that has been started and is ready to run the user's program.
pub struct BootedGuest {
    /// The running guest, which has already received the program with its files and settings.
    pub vm: Vm,
    /// Describes a spare guest that is to be started in the background, so that the next run begins
    /// sooner. `None` without `-standby`.
    pub pending_standby: Option<PendingStandby>,
}

/// Starts a guest, and sends it the program with its files and settings. Each failed attempt
/// returns a [`Fallback`], which says how to try again. The retry loop always ends, because each
/// fallback is used at most once under KVM and once under emulation.
pub fn boot(mut plan: BootPlan<'_>, accelerator: Accelerator) -> Result<BootedGuest> {
    let kvm = KvmProbe {
        arch: plan.machine.arch,
        qemu: plan.qemu,
        cache: plan.cache,
        journal: plan.journal,
    };
    plan.use_accelerator(kvm.choose(accelerator)?);
    plan.choose_entry();
    let mut has_retried = false;
    loop {
        let BootError { error, fallback } = match plan.attempt() {
            Ok(booted) => {
                if plan.entry == KernelImageChoice::Original {
                    plan.cache.store_value(&plan.bad_entry_key(), &true);
                }
                return Ok(booted);
            }
            Err(failure) => failure,
        };
        cancel::check()?;
        let requires_kvm = accelerator == Accelerator::Kvm;
        // Only a failure of the guest itself can be KVM's fault. Errors on the host, or in the
        // user's program and settings, need no diagnosis of KVM.
        let has_guest_failed = error.kind() == ErrorKind::Guest;
        if requires_kvm
            && has_guest_failed
            && let Some(kvm_error) = kvm.diagnose_failure()
        {
            return Err(kvm_error);
        }
        match fallback {
            Fallback::ColdBoot => plan.fall_back_to_cold_boot(&error),
            Fallback::OriginalImage => plan.use_original_image(),
            Fallback::Emulation if !requires_kvm => {
                plan.fall_back_to_emulation(&error);
                plan.choose_entry();
            }
            Fallback::Retry if !has_retried => {
                has_retried = true;
                plan.journal
                    .detail(format_args!("booting again, after this: {error}"));
            }
            Fallback::Emulation | Fallback::Retry | Fallback::GiveUp => return Err(error),
        }
    }
}

impl BootPlan<'_> {
    /// Tries once to start the guest, in the way that `self.start` currently selects.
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

    fn use_accelerator(&mut self, choice: AcceleratorChoice) {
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

    /// Chooses to boot through the kernel's fastest entry point (PVH on amd64). If the cache
    /// records that this entry point has failed before, chooses the original bzImage instead.
    fn choose_entry(&mut self) {
        self.entry = KernelImageChoice::Fastest;
        let cache = self.cache;
        if cache.load_value(&self.bad_entry_key()) == Some(true) {
            self.use_original_image();
        }
    }

    /// Returns the cache key of a flag that means "booting through the PVH entry point has failed".
    /// The key covers the kernel, the QEMU executable and the virtual machine's configuration.
    fn bad_entry_key(&self) -> CacheKey {
        let key = CacheKey::default()
            .with("needs its bzImage")
            .with(&self.kernel.files.digest)
            .with(self.qemu.stamp.bytes())
            .with(format!("{:?}", self.machine.transport));
        let board = self.machine.board_arguments();
        let arguments = board.iter().chain(&self.machine.qemu_arguments);
        arguments.fold(key, |key, argument| key.with(argument.as_encoded_bytes()))
    }

    /// Makes the next attempt boot the kernel from scratch, after starting from a snapshot has
    /// failed with `error`.
    fn fall_back_to_cold_boot(&mut self, error: &Error) {
        let evidence = self.journal.facts().evidence.clone();
        if let Some(file) = evidence {
            self.journal.detail(format_args!(
                "the failed restore is described in {}",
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
        self.entry = KernelImageChoice::Original;
    }

    /// Makes the next attempt use emulation, after a boot under KVM has failed with `error`. The
    /// failure is not cached, because the cause may be this kernel rather than KVM. So every run
    /// tries KVM again, and prints the notice again.
    fn fall_back_to_emulation(&mut self, error: &Error) {
        let problem = KvmProblem::Broken("it stopped this kernel during its boot".into());
        self.journal.detail(error);
        self.journal.notice(format_args!(
            "KVM does not work here ({problem}), so the guest is emulated; -accel tcg skips the \
             attempt"
        ));
        self.use_accelerator(AcceleratorChoice::Emulation {
            reason: format!("of KVM: {problem}"),
        });
    }
}
