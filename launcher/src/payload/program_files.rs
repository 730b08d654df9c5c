//! Putting programs and libraries where the guest looks for them.
//!
//! A file goes to its canonical host path, and every other name for the file becomes a link.

use std::path::{Component, Path, PathBuf};

use super::guest_fs::{GuestFs, normalize};
use super::item::PayloadItem;
use crate::error::{Context, Result};
use crate::inspect::CheckedAddedFile;
use crate::inspect::program::{Dependency, Program, ProgramOrigin};
use crate::tree::FileKind;

/// Adds programs, their libraries, and the files that `-addFile` names to the model of a guest's
/// file system.
pub struct ProgramFiles<'a> {
    pub fs: &'a mut GuestFs,
    /// Whether the copies of programs and libraries keep their host modification times. If files
    /// are copied back to the host after the run, the times are needed to tell these copies from
    /// files that the program has written.
    pub keeps_times: bool,
}

impl ProgramFiles<'_> {
    /// Adds `program` and its dependencies. `setting` is how error messages refer to the program,
    /// such as `-shell`.
    pub fn add_program(&mut self, program: &Program, setting: &str) -> Result<()> {
        if program.origin == ProgramOrigin::Host {
            let path = guest_path_of(&program.path);
            let host = self.add_at_all_paths(&Dependency::in_place(&path), setting)?;
            // Fail the run if a later mount or file takes this path, since the guest would then
            // execute the wrong file.
            self.fs.require(setting, &path, &host);
        }
        self.add_dependencies(&program.dependencies, setting)
    }

    /// Adds libraries and interpreters to the guest. If `-share` or `-addFile` already provides a
    /// file at one of their paths, the user's file is kept.
    pub fn add_dependencies(&mut self, dependencies: &[Dependency], setting: &str) -> Result<()> {
        for dependency in dependencies {
            self.add_at_all_paths(dependency, setting)?;
        }
        Ok(())
    }

    /// Adds the files that `-addFile` names without a guest path. They go into `/data`.
    pub fn add_data_files(&mut self, copies: &[CheckedAddedFile]) -> Result<()> {
        for copy in copies.iter().filter(|copy| !copy.has_chosen_path) {
            self.add_copy(&copy.host, &copy.guest, &copy.setting)?;
        }
        Ok(())
    }

    /// Adds a copy of the file `host` at the guest path `path`, unless a mount provides it there.
    pub fn add_copy(&mut self, host: &Path, path: &Path, setting: &str) -> Result<()> {
        let host = host.canonicalize().context("read", host.display())?;
        // A symbolic link to the right file is not enough, so replace it with a copy if possible. A
        // program that is started through a link would see the link's target as `/proc/self/exe`.
        let is_in_place = self.fs.resolve(path).ok() == self.fs.resolve_parent(path).ok();
        let was_provided = self.fs.provides(path, &host);
        if !(was_provided && is_in_place)
            && let Err(conflict) = self.fs.add(PayloadItem::copy(&host, path)?, setting)
            && !was_provided
        {
            return Err(conflict.refusing(setting));
        }
        self.fs.require(setting, path, &host);
        Ok(())
    }

    /// Makes each of the dependency's guest paths resolve to its host file, and returns that file's
    /// canonical path.
    fn add_at_all_paths(&mut self, dependency: &Dependency, setting: &str) -> Result<PathBuf> {
        let host = dependency.host.canonicalize();
        let host = host.context("read", dependency.host.display())?;
        let is_at_host_path = self.add_at_host_path(&host, dependency, setting)?;
        for path in &dependency.paths {
            let added = if is_at_host_path {
                self.fs.add_link(path, &host, setting)
            } else if self.fs.provides(path, &host) {
                Ok(())
            } else {
                self.fs
                    .add(PayloadItem::copy(&host, path)?, setting)
                    .map(drop)
            };
            if let Err(conflict) = added
                && self.fs.kind(path) != Some(FileKind::File)
            {
                return Err(conflict.refusing(setting));
            }
        }
        Ok(host)
    }

    /// Puts the file `host` at the same path in the guest, and returns whether that was possible.
    fn add_at_host_path(
        &mut self,
        host: &Path,
        dependency: &Dependency,
        setting: &str,
    ) -> Result<bool> {
        if self.fs.provides(host, host) {
            return Ok(true);
        }
        // Do not replace a file of the `-root` file system, since the programs in that file system
        // may need it. Make an exception if the library or interpreter must be at exactly this
        // path.
        if self.fs.is_in_foreign_root(host) && !dependency.paths.iter().any(|path| path == host) {
            return Ok(false);
        }
        let copy = PayloadItem::copy(host, host)?;
        let copy = if self.keeps_times {
            copy
        } else {
            copy.undated()
        };
        Ok(self.fs.add_stageable(copy, setting).is_ok())
    }
}

/// Returns the guest path of the host's program at the absolute `path`.
///
/// The last component is kept even if it is a symbolic link, so that the program keeps its name.
/// Any `..` is resolved on the host, since the directory or link that precedes the `..` may not
/// exist in the guest.
pub fn guest_path_of(path: &Path) -> PathBuf {
    let lexical = normalize(path);
    let has_parent_component = path.components().any(|part| part == Component::ParentDir);
    if !has_parent_component || lexical.canonicalize().ok() == path.canonicalize().ok() {
        return lexical;
    }
    let directory = path.with_file_name("").canonicalize().unwrap_or_default();
    normalize(&directory.join(path.file_name().unwrap_or_default()))
}
