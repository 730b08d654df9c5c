//! Choosing between KVM and emulation, for the launcher and `image-runner` alike.

mod problem;
mod trial;

use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use self::problem::KvmProblem;
use self::trial::Verdict;
pub use self::trial::find_fatal_error;
use super::binary::Qemu;
use crate::arch::Arch;
use crate::cache::{Cache, Key};
use crate::error::{Error, Result};
use crate::journal::Journal;
use crate::settings::Accelerator;

/// How long to wait for another launcher's trial.
const TIMEOUT: Duration = Duration::from_secs(120);

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum AcceleratorChoice {
    Kvm,
    Emulation { reason: String },
}

/// The KVM of this machine, as one QEMU sees it.
pub struct KvmProbe<'a> {
    pub arch: Arch,
    pub qemu: &'a Qemu,
    pub cache: &'a Cache,
    pub journal: &'a Journal,
}

/// A verdict that holds until the host reboots or QEMU changes.
#[derive(Serialize, Deserialize)]
enum Remembered {
    Works,
    Broken(String),
}

impl KvmProbe<'_> {
    /// Decides how the guest runs. The first run that finds a KVM which does not serve says so.
    pub fn choose(&self, wish: Accelerator) -> Result<AcceleratorChoice> {
        match wish {
            Accelerator::Tcg => Ok(AcceleratorChoice::Emulation {
                reason: "emulation was asked for".into(),
            }),
            Accelerator::Kvm => match KvmProblem::without_trial(self.arch) {
                Some(obstacle) => Err(obstacle.into_error()),
                None => Ok(AcceleratorChoice::Kvm),
            },
            Accelerator::Auto => match self.obstacle()? {
                Some(obstacle) => {
                    self.tell_once(&obstacle);
                    Ok(AcceleratorChoice::Emulation {
                        reason: obstacle.to_string(),
                    })
                }
                None => Ok(AcceleratorChoice::Kvm),
            },
        }
    }

    /// After a guest has failed under a KVM that was never tried: the error, if KVM is at fault.
    pub fn blame(&self) -> Option<Error> {
        let obstacle = self.try_afresh().ok()??;
        Some(obstacle.into_error())
    }

    /// The state of KVM in words, after a new trial. It is an error if `wish` cannot be met.
    pub fn explain(&self, wish: Accelerator) -> Result<String> {
        if wish == Accelerator::Tcg {
            return Ok("not used, because emulation was asked for".into());
        }
        let obstacle = match KvmProblem::without_trial(self.arch) {
            Some(obstacle) => Some(obstacle),
            None => self.try_afresh()?,
        };
        match obstacle {
            None => Ok("works: a guest has run under it".into()),
            Some(obstacle) if wish == Accelerator::Kvm => Err(obstacle.into_error()),
            Some(obstacle) => Ok(format!(
                "{} ({obstacle}), so guests are emulated\n{}",
                obstacle.state(),
                obstacle.remedy()
            )),
        }
    }

    fn obstacle(&self) -> Result<Option<KvmProblem>> {
        if let Some(obstacle) = KvmProblem::without_trial(self.arch) {
            return Ok(Some(obstacle));
        }
        let key = self.key();
        let mut remembered: Option<Remembered> = self.cache.recall(&key);
        let _trying;
        if remembered.is_none() {
            // Launchers that start together wait for one trial.
            _trying = self.cache.lock("kvm", &key, TIMEOUT);
            remembered = self.cache.recall(&key);
        }
        match remembered {
            Some(Remembered::Works) => Ok(None),
            Some(Remembered::Broken(symptom)) => Ok(Some(KvmProblem::Broken(symptom))),
            None => self.try_afresh(),
        }
    }

    fn try_afresh(&self) -> Result<Option<KvmProblem>> {
        match self
            .journal
            .during("trying KVM", || trial::run(self.arch, self.qemu))?
        {
            Verdict::Works => {
                self.cache.remember(&self.key(), &Remembered::Works);
                Ok(None)
            }
            Verdict::Broken(symptom) => {
                self.cache
                    .remember(&self.key(), &Remembered::Broken(symptom.clone()));
                Ok(Some(KvmProblem::Broken(symptom)))
            }
            // The next run tries again.
            Verdict::Undecided(cause) => Ok(Some(KvmProblem::Refused(cause))),
        }
    }

    fn tell_once(&self, obstacle: &KvmProblem) {
        let key = match obstacle {
            // There is no KVM that the user could have meant.
            KvmProblem::Foreign(_) | KvmProblem::Absent => return,
            KvmProblem::Forbidden => Key::default().with("told that KVM is forbidden"),
            KvmProblem::Broken(_) | KvmProblem::Refused(_) => self.key().with("told"),
        };
        if self.cache.is_first_time(&key) {
            self.journal.notice(format_args!(
                "KVM does not work here ({obstacle}), so guests are emulated; {}",
                obstacle.remedy()
            ));
        }
    }

    fn key(&self) -> Key {
        let boot = std::fs::read("/proc/sys/kernel/random/boot_id").unwrap_or_default();
        Key::default()
            .with("KVM trial")
            .with(boot)
            .with(self.qemu.stamp.bytes())
    }
}
