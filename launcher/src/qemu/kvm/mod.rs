//! Choosing between KVM and emulation, for both the launcher and `image-runner`.
//!
//! The *trial* is a test that runs a tiny guest to see whether KVM really works on this host.

mod problem;
mod trial;

use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use self::problem::KvmProblem;
use self::trial::KvmTrialResult;
pub use self::trial::find_fatal_error;
use super::binary::Qemu;
use crate::arch::Arch;
use crate::cache::{Cache, CacheKey};
use crate::error::{Error, Result};
use crate::journal::Journal;
use crate::settings::Accelerator;

/// How long to wait for another launcher that is already testing whether KVM works.
const TIMEOUT: Duration = Duration::from_secs(120);

/// Whether a guest runs under KVM or is emulated, and if it is emulated, why.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum AcceleratorChoice {
    Kvm,
    Emulation { reason: String },
}

/// A checker that finds out whether one QEMU executable can run guests of one architecture under
/// KVM on this host.
pub struct KvmProbe<'a> {
    pub arch: Arch,
    pub qemu: &'a Qemu,
    pub cache: &'a Cache,
    pub journal: &'a Journal,
}

/// The cached result of running a tiny test guest under KVM. The result is valid until the host
/// reboots or QEMU changes.
#[derive(Serialize, Deserialize)]
enum CachedKvmTrialResult {
    Works,
    Broken(String),
}

impl KvmProbe<'_> {
    /// Decides between KVM and emulation. With `Auto`, the first run that finds KVM present but
    /// unusable prints a notice. Fails if `Kvm` is required and `/dev/kvm` cannot be used.
    pub fn choose(&self, requested: Accelerator) -> Result<AcceleratorChoice> {
        match requested {
            Accelerator::Tcg => Ok(AcceleratorChoice::Emulation {
                reason: "emulation was asked for".into(),
            }),
            Accelerator::Kvm => match KvmProblem::without_trial(self.arch) {
                Some(problem) => Err(problem.into_error()),
                None => Ok(AcceleratorChoice::Kvm),
            },
            Accelerator::Auto => match self.problem()? {
                Some(problem) => {
                    self.warn_once(&problem);
                    Ok(AcceleratorChoice::Emulation {
                        reason: problem.to_string(),
                    })
                }
                None => Ok(AcceleratorChoice::Kvm),
            },
        }
    }

    /// After the user's guest has failed, runs a tiny test guest to find out whether KVM is to
    /// blame. Returns an error if KVM does not work. This is needed only with `-accel kvm`, because
    /// with that flag KVM is not tested before the boot.
    pub fn diagnose_failure(&self) -> Option<Error> {
        let problem = self.run_trial().ok()??;
        Some(problem.into_error())
    }

    /// Tests KVM with a tiny guest, ignoring any cached result, and describes the state of KVM for
    /// `-check`. Fails if `requested` is `Kvm` and KVM does not work.
    pub fn explain(&self, requested: Accelerator) -> Result<String> {
        if requested == Accelerator::Tcg {
            return Ok("not used, because emulation was asked for".into());
        }
        let problem = match KvmProblem::without_trial(self.arch) {
            Some(problem) => Some(problem),
            None => self.run_trial()?,
        };
        match problem {
            None => Ok("works: a guest has run under it".into()),
            Some(problem) if requested == Accelerator::Kvm => Err(problem.into_error()),
            Some(problem) => Ok(format!(
                "{} ({problem}), so guests are emulated\n{}",
                problem.state(),
                problem.remedy()
            )),
        }
    }

    /// Returns why KVM cannot be used, or `None` if it works. Runs the test guest only if no result
    /// is cached.
    fn problem(&self) -> Result<Option<KvmProblem>> {
        if let Some(problem) = KvmProblem::without_trial(self.arch) {
            return Ok(Some(problem));
        }
        let key = self.key();
        let mut cached: Option<CachedKvmTrialResult> = self.cache.load_value(&key);
        let _trial_lock;
        if cached.is_none() {
            // Take a lock and look in the cache again, so that only one of several launchers that
            // start together runs the test guest.
            _trial_lock = self.cache.lock("kvm", &key, TIMEOUT);
            cached = self.cache.load_value(&key);
        }
        match cached {
            Some(CachedKvmTrialResult::Works) => Ok(None),
            Some(CachedKvmTrialResult::Broken(symptom)) => Ok(Some(KvmProblem::Broken(symptom))),
            None => self.run_trial(),
        }
    }

    /// Runs a tiny test guest under KVM, and returns why KVM cannot be used, or `None` if it works.
    /// The result is cached unless the test was inconclusive.
    fn run_trial(&self) -> Result<Option<KvmProblem>> {
        match self
            .journal
            .with_progress("trying KVM", || trial::run(self.arch, self.qemu))?
        {
            KvmTrialResult::Works => {
                self.cache
                    .store_value(&self.key(), &CachedKvmTrialResult::Works);
                Ok(None)
            }
            KvmTrialResult::Broken(symptom) => {
                self.cache
                    .store_value(&self.key(), &CachedKvmTrialResult::Broken(symptom.clone()));
                Ok(Some(KvmProblem::Broken(symptom)))
            }
            // This result is not cached, so the next run tries again.
            KvmTrialResult::Undecided(cause) => Ok(Some(KvmProblem::Refused(cause))),
        }
    }

    /// Prints a notice about `problem`, unless an earlier run with this cache has done so.
    fn warn_once(&self, problem: &KvmProblem) {
        let key = match problem {
            // Print nothing if the guest has a foreign architecture or the host has no `/dev/kvm`.
            // The user cannot have expected KVM in those cases.
            KvmProblem::Foreign(_) | KvmProblem::Absent => return,
            KvmProblem::Forbidden => CacheKey::default().with("told that KVM is forbidden"),
            KvmProblem::Broken(_) | KvmProblem::Refused(_) => self.key().with("told"),
        };
        if self.cache.is_first_time(&key) {
            self.journal.notice(format_args!(
                "KVM does not work here ({problem}), so guests are emulated; {}",
                problem.remedy()
            ));
        }
    }

    /// Returns the cache key under which the result of the KVM test is stored. The key changes when
    /// the host reboots, and when the QEMU executable changes.
    fn key(&self) -> CacheKey {
        let boot = std::fs::read("/proc/sys/kernel/random/boot_id").unwrap_or_default();
        CacheKey::default()
            .with("KVM trial")
            .with(boot)
            .with(self.qemu.stamp.bytes())
    }
}
