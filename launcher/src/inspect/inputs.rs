//! The checked inputs of a run, from which later stages build the guest.

use super::kernel::Kernel;
use super::programs::InspectedPrograms;
use super::shell::Shell;
use super::user::User;
use crate::cache::Cache;
use crate::qemu::Qemu;
use crate::sources::RootFs;

/// The programs, kernel, QEMU and other inputs of one run, after they have been found, downloaded
/// and checked.
pub struct RunInputs {
    pub programs: InspectedPrograms,
    /// The interactive shell to start, if `-shell` is given.
    pub shell: Option<Shell>,
    /// The user to run the program as, if `-user` is given.
    pub user: Option<User>,
    /// The guest's root file system, if `-root` names one.
    pub root: Option<RootFs>,
    pub kernel: Kernel,
    pub qemu: Qemu,
    pub cache: Cache,
}
