//! Choosing the shell for `-shell`.

use std::path::PathBuf;

use super::program::Program;
use crate::arch::Arch;
use crate::cache::Cache;
use crate::error::Result;
use crate::journal::Journal;
use crate::settings::FileSpec;
use crate::sources::RootFs;
use crate::sources::busybox::Busybox;

/// The shell that `-shell` starts in the guest.
pub enum Shell {
    /// A shell from the host or from the `-root` file system.
    Program(Program),
    /// A static busybox, which also provides `ls`, `ps` and other basic commands.
    Busybox(Busybox),
}

impl Shell {
    /// Chooses `/bin/sh` of the `-root` file system if that exists, and otherwise busybox. The
    /// host's shell is used in only two cases: with `-hostRoot`, where the guest has the host's
    /// other commands too, and if busybox cannot be downloaded.
    pub fn find(
        arch: Arch,
        files: &FileSpec,
        root: Option<&RootFs>,
        cache: &Cache,
        journal: &Journal,
    ) -> Result<Self> {
        if root.is_some_and(|root| root.command("/bin/sh".as_ref()).is_some()) {
            return Program::find("/bin/sh".as_ref(), root).map(Self::Program);
        }
        if files.host_root
            && let Some(shell) = Self::of_host(arch)
        {
            return Ok(shell);
        }
        match Busybox::get(arch, cache, journal) {
            Ok(busybox) => Ok(Self::Busybox(busybox)),
            Err(error) => Self::of_host(arch).ok_or(error),
        }
    }

    /// Returns the first of `$SHELL`, bash and sh on the host that is built for `arch`.
    fn of_host(arch: Arch) -> Option<Self> {
        let login_shell = PathBuf::from(std::env::var_os("SHELL").unwrap_or_default());
        [login_shell, "/bin/bash".into(), "/bin/sh".into()]
            .iter()
            .filter_map(|path| Program::find(path, None).ok())
            .find(|shell| shell.arch == arch)
            .map(Self::Program)
    }
}
