//! The result of the stage `inspect`.

use super::kernel::Kernel;
use super::programs::Programs;
use super::shell::Shell;
use super::user::User;
use crate::cache::Cache;
use crate::qemu::Qemu;
use crate::sources::Root;

/// Everything that a run is built from, after it has been found, fetched and checked.
pub struct Inputs {
    pub programs: Programs,
    /// The shell of `-shell`.
    pub shell: Option<Shell>,
    /// The user of `-user`.
    pub user: Option<User>,
    /// The root file system of `-root`.
    pub root: Option<Root>,
    pub kernel: Kernel,
    pub qemu: Qemu,
    pub cache: Cache,
}
