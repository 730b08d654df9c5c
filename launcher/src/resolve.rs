//! The stages `sources` and `inspect`: finding, fetching and checking each input of a run.
//!
//! The inputs depend on each other. The program may be in the root file system that `-root` names,
//! and the program's architecture selects the kernel to download. So the usual order is root file
//! system, program, kernel. If finding the root file system or the program needs the kernel, the
//! kernel is resolved early and then reused.

use std::ffi::OsStr;

use crate::arch::Arch;
use crate::cache::Cache;
use crate::destination::check_destinations;
use crate::error::{ErrorKind, Result};
use crate::inspect::program::Program;
use crate::inspect::{InspectedPrograms, Kernel, RunInputs, Shell, User};
use crate::journal::Journal;
use crate::qemu::Qemu;
use crate::settings::{Source, Spec};
use crate::sources::{self, FetchContext, RootFs};
use crate::tree::FileTree;

/// Returns the inputs of the run that `spec` describes. If the cache's disk is full, the inputs are
/// kept in a temporary directory.
pub fn inputs(spec: &Spec, journal: &Journal) -> Result<RunInputs> {
    spec.check()?;
    check_destinations(spec)?;
    let cache = Cache::open(spec.cache.as_deref())?;
    let is_persistent = cache.unusable().is_none();
    match InputResolver::new(spec, cache, journal).into_inputs() {
        Err(full) if full.is_disk_full() && is_persistent => {
            let temporary = Cache::temporary(spec.cache.as_deref(), full)?;
            InputResolver::new(spec, temporary, journal).into_inputs()
        }
        inputs => inputs,
    }
}

/// Returns only the kernel of `spec`, without the other inputs. If `arch` is given, the kernel must
/// be for that architecture.
pub fn kernel(spec: &Spec, arch: Option<Arch>, journal: &Journal) -> Result<Kernel> {
    let cache = Cache::open(spec.cache.as_deref())?;
    InputResolver::new(spec, cache, journal).take_kernel(arch)
}

/// Finds, downloads and checks the inputs of one run: its root file system, programs, kernel and
/// QEMU.
struct InputResolver<'a> {
    spec: &'a Spec,
    cache: Cache,
    journal: &'a Journal,
    /// The kernel, if it had to be loaded before the program's architecture was known. That happens
    /// when the kernel is needed to find the root file system or the program.
    early_kernel: Option<Kernel>,
}

impl<'a> InputResolver<'a> {
    fn new(spec: &'a Spec, cache: Cache, journal: &'a Journal) -> Self {
        Self {
            spec,
            cache,
            journal,
            early_kernel: None,
        }
    }

    fn into_inputs(mut self) -> Result<RunInputs> {
        let Self { spec, journal, .. } = self;
        let root = self.root()?;
        let main = self.main_program(root.as_ref())?;
        let programs =
            InspectedPrograms::read(main, &spec.program, &spec.init, &spec.files, root.as_ref())?;
        let user = find_user(spec.program.user.as_deref(), root.as_ref())?;
        journal.facts().arch = programs.arch();
        // Look for QEMU before the kernel if possible, so that the user does not wait for a kernel
        // download only to learn that QEMU is missing.
        let find_qemu = |arch: Arch| Qemu::find(arch, spec.machine.qemu.as_deref());
        let early_qemu = programs.arch().map(find_qemu).transpose()?;

        let arch = programs.arch().or_else(|| arch_of_root(root.as_ref()?));
        let kernel = self.take_kernel(arch)?;
        programs.check_arch(kernel.arch)?;
        let qemu = early_qemu.map_or_else(|| find_qemu(kernel.arch), Ok)?;
        let find_shell = || {
            Shell::find(
                kernel.arch,
                &spec.files,
                root.as_ref(),
                &self.cache,
                journal,
            )
        };
        let shell = spec.program.shell.then(find_shell).transpose()?;
        Ok(RunInputs {
            programs,
            shell,
            user,
            root,
            kernel,
            qemu,
            cache: self.cache,
        })
    }

    fn root(&mut self) -> Result<Option<RootFs>> {
        let spec = self.spec;
        let Some(name) = &spec.files.root else {
            return Ok(None);
        };
        // An OCI index may list images for several architectures, so choose one. If `-kernel` names
        // a local file, use that kernel's architecture. Otherwise use the architecture of the
        // program, if the host has a program of that name.
        let arch = if !matches!(Source::list(name)[..], [Source::Image(_)]) {
            None
        } else if spec.kernel.source.as_deref().is_some_and(Source::is_path) {
            Some(self.early_kernel()?.arch)
        } else {
            let path = spec.program.path.as_deref();
            path.and_then(|path| Some(Program::find(path, None).ok()?.arch))
        };
        sources::root(name, self.fetch_context(arch)).map(Some)
    }

    /// Finds the program in the `-root` file system or on the host. If the program is in neither
    /// place and its path is absolute, also looks in the archive that the kernel came in, which may
    /// hold selftests.
    fn main_program(&mut self, root: Option<&RootFs>) -> Result<Option<Program>> {
        let spec = self.spec;
        let Some(name) = &spec.program.path else {
            return Ok(None);
        };
        let error = match Program::find(name, root) {
            Ok(program) => return Ok(Some(program)),
            Err(error) => error,
        };
        let is_package = |kernel: &OsStr| matches!(Source::list(kernel)[..], [Source::Package(_)]);
        let source = spec.kernel.source.as_deref();
        let kernel_may_have_programs = source.is_some_and(|source| !is_package(source));
        let is_missing =
            error.kind() == ErrorKind::NotFound && name.is_absolute() && !name.exists();
        if is_missing
            && kernel_may_have_programs
            && let Some(kernel_tree) = self.early_kernel()?.kernel_tree()
            && kernel_tree.is_unpacked()
            && let Some(found) = Program::of_kernel(&kernel_tree.tree, name, root)
        {
            return found.map(Some);
        }
        Err(error)
    }

    /// Returns the kernel before the guest's architecture is known, and keeps it for later.
    fn early_kernel(&mut self) -> Result<&Kernel> {
        let kernel = self.take_kernel(None)?;
        Ok(self.early_kernel.insert(kernel))
    }

    /// Returns the kernel, which must be for `arch`. Without `arch`, a kernel file may be for any
    /// architecture, and a package name means the package for the host's architecture.
    fn take_kernel(&mut self, arch: Option<Arch>) -> Result<Kernel> {
        let kernel = match self.early_kernel.take() {
            Some(kernel) => kernel,
            None => {
                let files = sources::kernel(&self.spec.kernel, self.fetch_context(arch))?;
                Kernel::open(files, arch, &self.cache, self.journal)?
            }
        };
        kernel.check_arch(arch)?;
        self.journal.facts().arch = Some(kernel.arch);
        self.journal.facts().release = Some(kernel.release.clone());
        Ok(kernel)
    }

    fn fetch_context(&self, arch: Option<Arch>) -> FetchContext<'_> {
        FetchContext {
            arch: Arch::or_host(arch),
            refresh: self.spec.refresh,
            cache: &self.cache,
            journal: self.journal,
        }
    }
}

/// Looks up the user that `-user` names, in `/etc/passwd` of the `-root` file system, or of the
/// host if `root` is `None`.
fn find_user(name: Option<&str>, root: Option<&RootFs>) -> Result<Option<User>> {
    let tree = root.map_or_else(FileTree::of_host, |root| root.tree.clone());
    name.map(|name| User::find(name, &tree)).transpose()
}

/// Returns the architecture of the root's `/bin/sh`, if the root has one.
fn arch_of_root(root: &RootFs) -> Option<Arch> {
    let shell = root.command("/bin/sh".as_ref())?;
    Some(Program::find(&shell, Some(root)).ok()?.arch)
}
