//! Computing which files and mounts a command line would give a guest, so that tests can check the
//! result without starting a guest.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use crate::error::Result;
use crate::inspect::program::Program;
use crate::inspect::{InspectedPrograms, User};
use crate::payload::{self, FilePlan, FilePlanInputs, HostDirectories, MountSupport, PayloadItem};
use crate::settings;
use crate::sources::RootFs;
use crate::tree::{FileTree, TreeFormat};

/// What the launcher would send to a guest to build its file system.
pub struct PlannedFiles {
    /// The encoded protocol messages that create the guest's files: first the files that every
    /// guest has, and then the files and mounts of this run.
    pub frames: Vec<u8>,
    /// Each host directory that QEMU would export, and whether the export is writable.
    pub exports: Vec<(PathBuf, bool)>,
}

/// Computes the guest's files and mounts for the launcher's command-line `arguments`, as if the
/// launcher ran in `current_dir`. `has_9p` and `has_overlay` say whether the guest's kernel has
/// those file systems. All paths must be absolute, and `-root` must name a directory. Returns
/// `None` if the settings need 9p and `has_9p` is false.
///
/// # Errors
///
/// Fails if the launcher would refuse the settings.
pub fn plan_files(
    arguments: &[OsString],
    current_dir: &Path,
    has_9p: bool,
    has_overlay: bool,
) -> Result<Option<PlannedFiles>> {
    let (spec, _) = settings::gather(arguments.into(), |_| None)?;
    spec.check()?;
    let root = spec.files.root.as_ref().map(|name| RootFs {
        name: name.display().to_string(),
        tree: FileTree::new(name, TreeFormat::Plain),
        variables: Vec::new(),
    });
    let root = root.as_ref();
    let main = spec.program.path.as_deref();
    let main = main.map(|path| Program::find(path, root)).transpose()?;
    let programs = InspectedPrograms::read(main, &spec.program, &spec.init, &spec.files, root)?;
    let user = spec.program.user.as_deref();
    let user = user.map(|name| User::find(name, &FileTree::of_host()));

    let support = MountSupport {
        has_9p,
        has_overlay,
    };
    let directories =
        HostDirectories::new(&spec.files, root, &programs.runner, current_dir, support)?;
    if !has_9p && directories.first_needing_9p().is_some() {
        return Ok(None);
    }
    let mut items = payload::system_files();
    items.push(PayloadItem::file("/init", 0o755, &[]));
    let inputs = FilePlanInputs {
        spec: &spec.files,
        programs: &programs,
        shell: None,
        base_files: &items,
        has_network: spec.machine.has_network(),
        is_standalone: false,
    };
    let mut plan = FilePlan::new(&inputs, &directories, &mut [])?;
    plan.add_user(user.transpose()?.as_ref(), false);
    plan.fs.check_requirements()?;

    let setup = plan.fs.setup();
    items.extend([setup.initramfs_entries, setup.before_shares, setup.shares].concat());
    let exports = payload::exports(&plan.fs).into_iter();
    Ok(Some(PlannedFiles {
        frames: payload::frame_bytes(items)?,
        exports: exports
            .map(|export| (export.path, export.writable))
            .collect(),
    }))
}
