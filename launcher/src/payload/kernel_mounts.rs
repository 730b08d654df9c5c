//! The kernel's own files in the guest: `/boot`, `/lib/modules/RELEASE`, and any other files that
//! came with the kernel.
//!
//! Mounting the module directory over 9p at every start would make a short run take a sixth longer.
//! So if the kernel has autofs, the directory is mounted only when a program enters it.

use std::path::{Path, PathBuf};

use sysinit::wire;

use super::export::{NinePExport, kernel_tag};
use super::frames;
use super::guest_fs::{GuestFs, ModuleDirectoryRequest, MountImportance, MountRequest, MountRole};
use super::item::{PayloadItem, path_of, text};
use super::modules::LIB_MODULES;
use super::mounts::{NinePUsage, nine_p};
use crate::error::Result;
use crate::inspect::{KernelInstall, ModuleDirectory};
use crate::linux::DriverSupport;
use crate::settings::InitSpec;
use crate::tree::{FileTree, TreeFormat};

/// The plan for making a kernel's files available in the guest: the mounts for
/// `/lib/modules/RELEASE`, and the links in `/boot` and elsewhere.
pub struct KernelFileMountPlan<'a> {
    install: &'a KernelInstall,
    release: &'a str,
    /// The directory to mount as `/lib/modules/RELEASE`. It is `None` with `-standalone`, where the
    /// user's program is the init and expects nothing to be mounted.
    directory: Option<&'a ModuleDirectory>,
    /// Whether autofs mounts the module directory on first access. This is false with `-init`,
    /// because the user's init may be too old to understand the `Automount` message.
    is_automounted: bool,
}

impl<'a> KernelFileMountPlan<'a> {
    pub fn new(install: &'a KernelInstall, release: &'a str, init: &InitSpec) -> Self {
        let directory = install.modules.as_ref().filter(|_| !init.standalone);
        let has_autofs =
            directory.is_some_and(|directory| directory.plan.autofs != DriverSupport::Missing);
        Self {
            install,
            release,
            directory,
            is_automounted: has_autofs && init.custom.is_none(),
        }
    }

    /// Returns the guest path of the module directory, if the guest has one.
    fn mount_point(&self) -> Option<PathBuf> {
        self.directory
            .map(|_| Path::new(LIB_MODULES).join(self.release))
    }

    /// Returns the host directories that QEMU must export: the module directory, and then the tree
    /// that the kernel came in.
    pub fn exports(&self) -> Vec<NinePExport> {
        let Some(directory) = self.directory else {
            return Vec::new();
        };
        let mut exports = vec![NinePExport::read_only(directory.on_host())];
        if let Some(FileTree { top, format, .. }) = &directory.source {
            exports.push(NinePExport {
                format: *format,
                ..NinePExport::read_only(top)
            });
        }
        exports
    }

    /// Returns the files of `/boot`, as links into the module directory or else as copies.
    pub fn boot_files(&self) -> Result<Vec<PayloadItem>> {
        let mut items = Vec::new();
        for file in &self.install.boot_files {
            let path = format!("/boot/{}-{}", file.name, self.release);
            items.push(match self.mount_point() {
                Some(directory) => PayloadItem::link(path, directory.join(file.name)),
                None => PayloadItem::copy(&file.host, path)?.undated().open_to_all(),
            });
        }
        Ok(items)
    }

    /// Returns the request to mount the module directory, if the guest has one. `is_pid_one` says
    /// that the program runs as PID 1 in its own namespaces, where it would not see a mount that
    /// autofs makes later. In that case the directory is mounted before the program starts.
    pub fn request(&self, is_pid_one: bool) -> Option<ModuleDirectoryRequest> {
        let directory = self.directory?;
        let source = FileTree::new(ModuleDirectory::SOURCE, TreeFormat::Plain);
        let binds = directory.plan.binds.iter();
        Some(ModuleDirectoryRequest {
            mount: MountRequest {
                setting: "the modules of -kernel".into(),
                source: FileTree::new(directory.on_host(), TreeFormat::Plain),
                guest: self.mount_point()?,
                role: MountRole::Modules,
                demand: MountImportance::Optional,
            },
            source_mount: (directory.source.as_ref())
                .map(|_| nine_p(&kernel_tag(1), &source.top, NinePUsage::Immutable)),
            binds: binds
                .map(|bind| (bind.name.clone(), source.on_host(&bind.source)))
                .collect(),
            is_automounted: self.is_automounted && !is_pid_one,
        })
    }

    /// Returns the name of the autofs module, if automounting needs it and it is not built in.
    pub fn autofs_module(&self) -> Option<&'static str> {
        (self.is_automounted && self.directory?.plan.autofs == DriverSupport::Module)
            .then_some("autofs4")
    }

    /// If the module directory is mounted on demand, returns two items: a guest file with the mount
    /// instructions, and the message that tells the init to execute that file when the directory is
    /// first accessed.
    pub fn automount(&self) -> Result<Option<(PayloadItem, PayloadItem)>> {
        let Some(request) = self.request(false).filter(|_| self.is_automounted) else {
            return Ok(None);
        };
        let target = &request.mount.guest;
        let mut mounts = vec![nine_p(&kernel_tag(0), target, NinePUsage::Immutable)];
        mounts.extend(request.source_mount);
        for (name, source) in &request.binds {
            mounts.push(PayloadItem::bind(source, target.join(name)));
        }
        let script = frames::script(path_of(wire::AUTOMOUNT_SCRIPT), mounts)?;
        let target = text(target);
        Ok(Some((
            script,
            PayloadItem::frame(wire::Automount { target }),
        )))
    }

    /// Returns the guest path of the program at `path` in the kernel's archive or image.
    ///
    /// Fails if a user's mount hides the module directory, through which the program is reached.
    pub fn program_path(&self, path: &Path, fs: &GuestFs) -> Result<PathBuf> {
        let (Some(reachable), Some(directory)) = (self.path_in_source(path), self.mount_point())
        else {
            return Ok(path.into());
        };
        if fs.modules_mount_point().is_none() {
            let setting = format!("the program {} of -kernel", path.display());
            return Err(fs.hidden(&directory).refusing(&setting));
        }
        Ok(reachable)
    }

    /// Returns a guest path that leads to the file `path` of the archive or OCI image that the
    /// kernel came in. The result passes through `/lib/modules/RELEASE`, so that using it makes
    /// autofs mount the kernel's files.
    fn path_in_source(&self, path: &Path) -> Option<PathBuf> {
        let source = self.directory?.source.as_ref()?;
        let link = self.mount_point()?.join(ModuleDirectory::TO_SOURCE);
        (source.format == TreeFormat::Mapped)
            .then(|| FileTree::new(link, TreeFormat::Plain).on_host(path))
    }

    /// Adds symbolic links to the extra files that came with the kernel, such as selftests. Each
    /// link has the path that the file has in the kernel's archive, and is left out if that path is
    /// taken. With `-root` or `-hostRoot`, this also adds the files in `/boot` again, since the new
    /// root hides the `/boot` that the guest booted with.
    pub fn add_links(&self, fs: &mut GuestFs) -> Result<()> {
        /// The maximum number of symbolic links that are created for one directory of the kernel's
        /// archive. It applies if the guest already has a directory at that path, so that each
        /// entry needs its own link. A directory with more entries gets no links.
        const MAX_MERGED_NAMES: usize = 32;
        if let Some(ModuleDirectory {
            source: Some(source),
            plan,
            ..
        }) = self.directory
        {
            let mut paths = plan.extras.clone();
            while let Some(path) = paths.pop() {
                if !fs.is_vacant(&path) {
                    let names = source.names(&path);
                    if names.len() <= MAX_MERGED_NAMES {
                        paths.extend(names.iter().map(|name| path.join(name)));
                    }
                } else if let Some(target) = self.path_in_source(&path) {
                    fs.add_default(PayloadItem::link(&path, target));
                }
            }
        }
        if fs.root().is_some() {
            for item in self.boot_files()? {
                fs.add_default(item);
            }
        }
        Ok(())
    }
}
