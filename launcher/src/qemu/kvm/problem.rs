//! The reasons why KVM cannot serve, each with its remedy.

use std::fmt;
use std::io::ErrorKind;

use crate::arch::Arch;
use crate::error::Error;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum KvmProblem {
    /// The guest has this architecture, and the host another.
    Foreign(Arch),
    Absent,
    Forbidden,
    /// The trial's guest did not run, with this symptom.
    Broken(String),
    /// QEMU did not get as far as a guest, for this cause.
    Refused(String),
}

impl KvmProblem {
    /// What stands in the way, as far as that shows without starting a guest.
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

    /// One word for it.
    pub fn state(&self) -> &'static str {
        match self {
            Self::Foreign(_) => "not used",
            Self::Absent => "absent",
            Self::Forbidden => "forbidden",
            Self::Broken(_) | Self::Refused(_) => "broken",
        }
    }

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

    /// The failure of a run that may not be emulated.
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
