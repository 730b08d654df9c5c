//! The reasons why KVM can be unavailable, each with its remedy.

use std::fmt;
use std::io::ErrorKind;

use crate::arch::Arch;
use crate::error::Error;

/// Why a guest cannot run under KVM.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum KvmProblem {
    /// The guest has this architecture, which is not the host's.
    Foreign(Arch),
    /// The host has no `/dev/kvm`.
    Absent,
    /// The user has no permission to open `/dev/kvm`.
    Forbidden,
    /// KVM accepted a guest, but did not run it correctly. The text is the symptom.
    Broken(String),
    /// QEMU failed before it started the tiny guest that tests KVM. The text is the cause.
    Refused(String),
}

impl KvmProblem {
    /// Returns the problem that can be found without starting a guest, if there is one.
    pub fn without_trial(arch: Arch) -> Option<Self> {
        if !arch.is_host() {
            return Some(Self::Foreign(arch));
        }
        match std::fs::File::options()
            .read(true)
            .write(true)
            .open("/dev/kvm")
        {
            Ok(_) => None,
            Err(cause) if cause.kind() == ErrorKind::PermissionDenied => Some(Self::Forbidden),
            Err(_) => Some(Self::Absent),
        }
    }

    /// Returns a short label for the state of KVM, for `-check`.
    pub fn state(&self) -> &'static str {
        match self {
            Self::Foreign(_) => "not used",
            Self::Absent => "absent",
            Self::Forbidden => "forbidden",
            Self::Broken(_) | Self::Refused(_) => "broken",
        }
    }

    /// Returns what the user can do about the problem.
    pub fn remedy(&self) -> &'static str {
        match self {
            Self::Foreign(_) => "KVM runs only programs of the host's own architecture",
            Self::Absent => {
                "turn virtualisation on in the firmware or the outer hypervisor, and load the kvm \
                 module; in a container, pass /dev/kvm in"
            }
            Self::Forbidden => {
                "run `sudo usermod -aG kvm $USER` and log in again; on a CI machine, run \
                 `sudo chmod 666 /dev/kvm`"
            }
            Self::Broken(_) => {
                "if this is a virtual machine, it needs working nested virtualisation"
            }
            Self::Refused(_) => "use a QEMU that is built with KVM, and end any other hypervisor",
        }
    }

    /// Returns the error for a run that requires KVM.
    pub fn into_error(self) -> Error {
        let remedy = format!(
            "{}\nor emulate, with the accelerator tcg or auto",
            self.remedy()
        );
        Error::new("use", "KVM", self.to_string()).with_remedy(remedy)
    }
}

impl fmt::Display for KvmProblem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Foreign(arch) => write!(f, "the guest is {arch}, and this machine is not"),
            Self::Absent => f.write_str("this machine has no /dev/kvm"),
            Self::Forbidden => f.write_str("this user has no permission to open /dev/kvm"),
            Self::Broken(cause) | Self::Refused(cause) => f.write_str(cause),
        }
    }
}
