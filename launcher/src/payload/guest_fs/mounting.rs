//! Deciding where each host directory is mounted in the guest, and by which method.
//!
//! A *share* is a directory that `-share` mounts. An *overlay* is a directory whose changes in the
//! guest are discarded, such as the working directory.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::conflict::PathConflict;
use super::entry::EntryDelivery;
use super::host_fs::{DirectoryCopyRequest, HostFs};
use super::model::{GuestFs, normalize};
use super::mount::{
    ExportId, GUEST_SYSTEM, GuestMount, KERNEL_DIRECTORIES, MEMORY_DIRECTORIES, MountMethod,
    MountRole, PRIVATE_DIRECTORY,
};
use crate::error::{Error, Result};
use crate::payload::archive;
use crate::payload::item::PayloadItem;
use crate::tree::{FileKind, FileTree};

/// Whether the guest can use 9p and overlayfs to mount host directories.
#[derive(Clone, Copy, Debug, Default)]
pub struct MountSupport {
    pub has_9p: bool,
    pub has_overlay: bool,
}

/// How important it is that a host directory gets mounted in the guest. This decides what happens
/// if the mount is impossible, or conflicts with another mount.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum MountImportance {
    /// The user asked for the mount. The run is refused if the mount is impossible.
    Required,
    /// The user did not ask for the mount, but the program probably reads the directory, such as
    /// the package under test. A mount that the user asked for overrides this one.
    Expected,
    /// The program may never read the directory. If it cannot be mounted, it is copied only if it
    /// is small.
    Optional,
}

/// A request to make one host directory visible in the guest.
#[derive(Clone)]
pub struct MountRequest {
    /// The option that requested this mount, as shown in error messages, such as `-share etc:/etc`.
    pub setting: String,
    pub source: FileTree,
    /// The guest path, which may pass through symbolic links.
    pub guest: PathBuf,
    pub role: MountRole,
    pub demand: MountImportance,
}

/// A request to mount the kernel's module directory, `/lib/modules/RELEASE`, in the guest.
pub struct ModuleDirectoryRequest {
    pub mount: MountRequest,
    /// The instruction for a 9p mount of the kernel's modules and other accompanying files, if it
    /// has any. The sources of `binds` are in that mount.
    pub source_mount: Option<PayloadItem>,
    /// The bind mounts inside the module directory. Each pair is the name of a subdirectory, and
    /// the guest path to mount on it.
    pub binds: Vec<(PathBuf, PathBuf)>,
    /// Whether the guest already mounts the directory through autofs, when a program enters it.
    pub is_automounted: bool,
}

/// All host directories that one run wants mounted in the guest, and the file systems that are
/// available to mount them.
#[derive(Default)]
pub struct MountRequests {
    pub root: Option<MountRequest>,
    /// The directories from `-share`, and those whose changes are discarded, such as the working
    /// directory. If two shares have the same guest path, the later one is used.
    pub directories: Vec<MountRequest>,
    pub modules: Option<ModuleDirectoryRequest>,
    pub support: MountSupport,
}

impl GuestFs {
    /// Plans the mounts of a guest whose initial file system holds `base_files`.
    ///
    /// Fails if a mount that the user asked for is impossible, or would be hidden by another.
    pub fn new(
        host: Box<dyn HostFs>,
        base_files: &[PayloadItem],
        requests: &MountRequests,
    ) -> Result<Self> {
        let mut fs = Self::without_mounts(host);
        match &requests.root {
            Some(root) => fs.mount_root(root, requests.support),
            None => fs.mount_kernel_directories(),
        }
        fs.declare_base_files(base_files);

        let wanted = without_duplicates(requests);
        let points = fs.find_mount_points(&wanted)?;
        for (index, (request, point)) in points.iter().enumerate() {
            let has_inner_mount = points
                .get(index + 1)
                .is_some_and(|(_, next)| next.starts_with(point));
            match (request.role, &requests.modules) {
                (MountRole::Modules, Some(modules)) => {
                    fs.mount_modules(modules, point, has_inner_mount, requests.support);
                }
                _ => fs.mount_directory(request, point, requests.support)?,
            }
        }
        for request in wanted {
            // Record that the guest path must lead to the requested host directory, which is
            // checked later. The working directory is exempt if a `-share` mount covers its path,
            // since the shared directory then replaces it.
            let is_replaced = request.role == MountRole::Overlay
                && fs
                    .resolve(&request.guest)
                    .is_ok_and(|path| fs.mount_at(&path).role.is_share());
            if request.demand == MountImportance::Required && !is_replaced {
                fs.require(&request.setting, &request.guest, &request.source.top);
            }
        }
        fs.check_requirements()?;
        Ok(fs)
    }

    /// Returns an empty file system with no mounts, which is how an initramfs starts.
    pub fn without_mounts(host: Box<dyn HostFs>) -> Self {
        Self {
            host,
            mounts: vec![GuestMount::of_system("/", MountRole::Memory)],
            entries: BTreeMap::new(),
            attributes: BTreeMap::new(),
            hidden: Vec::new(),
            has_output_in_root: false,
            requirements: Vec::new(),
            modules_source: None,
        }
    }

    /// Returns the mounts that need a 9p device, in the order of those devices. The kernel's module
    /// directory has a separate device, and is not included.
    pub fn exported_mounts(&self) -> impl Iterator<Item = &GuestMount> {
        let mounts = self.mounts.iter();
        mounts.filter(|mount| matches!(mount.export(), Some(ExportId::Job(_))))
    }

    /// Returns the mount point of the kernel's module directory, unless a user's mount covers it.
    pub fn modules_mount_point(&self) -> Option<&Path> {
        let mut mounts = self.mounts.iter();
        Some(&mounts.find(|mount| mount.role == MountRole::Modules)?.point)
    }

    /// Returns whether any of the planned mounts uses 9p, and whether any uses overlayfs.
    pub fn used_file_systems(&self) -> MountSupport {
        let is_overlay = |mount: &GuestMount| matches!(mount.method, MountMethod::Overlay(_));
        MountSupport {
            has_9p: self.mounts.iter().any(|mount| mount.export().is_some()),
            has_overlay: self.mounts.iter().any(is_overlay),
        }
    }

    fn mount_kernel_directories(&mut self) {
        let mounts =
            KERNEL_DIRECTORIES.map(|point| GuestMount::of_system(point, MountRole::Kernel));
        self.mounts.extend(mounts);
    }

    fn mount_root(&mut self, root: &MountRequest, support: MountSupport) {
        let export = ExportId::Job(0);
        let method = if support.has_overlay {
            MountMethod::Overlay(export)
        } else {
            MountMethod::Skeleton(export)
        };
        self.mounts.push(root.mounted("/".as_ref(), method));
        self.mount_kernel_directories();
        for directory in MEMORY_DIRECTORIES {
            self.mounts
                .push(GuestMount::of_system(directory, MountRole::Memory));
        }

        // Programs expect a writable `/var/tmp`. If the new root lacks that directory or is
        // read-only, bind the guest's in-memory `/var/tmp` there.
        const VAR_TMP: &str = "/var/tmp";
        if let Ok(point) = self.resolve_directory(VAR_TMP.as_ref())
            && self.mount_at(&point).role == MountRole::Root
            && point.parent().is_some()
            && (!support.has_overlay || self.lookup(&point).is_none())
        {
            self.imply_parents(&point, &GUEST_SYSTEM.into());
            self.mounts.push(GuestMount {
                point,
                method: MountMethod::Bind(VAR_TMP.into()),
                ..GuestMount::of_system(VAR_TMP, MountRole::Memory)
            });
        }
    }

    /// Adds the files that the guest boots with to the model, except for those that a mount hides.
    fn declare_base_files(&mut self, files: &[PayloadItem]) {
        let setting = GUEST_SYSTEM.into();
        let standard = archive::DIRECTORIES.map(|(path, _)| PayloadItem::Directory(path.into()));
        for item in standard.iter().chain(files) {
            let Some(path) = item.path() else { continue };
            // `/init` stays visible even under `-root` or `-hostRoot`, because it is bind-mounted
            // into the new root. The exception is a root in which `/init` is a directory.
            let is_visible = self.mount_at(path).role == MountRole::Memory
                || (path == Path::new("/init") && self.kind(path) != Some(FileKind::Directory));
            if is_visible {
                self.insert(path, item.clone(), EntryDelivery::Preexisting, &setting);
            }
        }
    }

    /// Returns each request that needs a mount, together with its mount point after symbolic links
    /// are resolved. Outer mounts come before the mounts inside them.
    ///
    /// A requested path may pass through a symbolic link inside a second mount, whose own mount
    /// point may depend on a third mount. So all paths are resolved repeatedly, each against the
    /// current positions of the other mounts, until no mount point changes.
    fn find_mount_points<'a>(
        &mut self,
        requests: &[&'a MountRequest],
    ) -> Result<Vec<(&'a MountRequest, PathBuf)>> {
        let fixed_mounts = self.mounts.len();
        let all_entries = std::mem::take(&mut self.entries);
        let mut points: Vec<Option<PathBuf>> = vec![None; requests.len()];
        let mut unsettled: Option<Error> = None;
        for _ in 0..=requests.len() {
            let earlier = points.clone();
            unsettled = None;
            for (index, request) in requests.iter().enumerate() {
                points[index] = None;
                for (other, point) in placed(requests, &points) {
                    self.mounts
                        .push(other.mounted(&point, MountMethod::Existing));
                }
                match self.mount_point_for(request) {
                    Ok(point) => points[index] = point,
                    Err(conflict) if request.demand == MountImportance::Required => {
                        unsettled.get_or_insert(conflict.refusing(&request.setting));
                    }
                    Err(_) => {}
                }
                self.mounts.truncate(fixed_mounts);
            }
            if points == earlier {
                break;
            }
        }
        self.entries = all_entries;
        // If the mount points were still changing in the last round, return them anyway. One mount
        // then hides another, and `check_requirements` reports that later.
        unsettled.map_or_else(|| Ok(placed(requests, &points)), Err)
    }

    /// Returns the mount point for `request`, with symbolic links resolved. Returns `None` if the
    /// mount is dropped because a directory that the user mounts already covers that path.
    fn mount_point_for(&self, request: &MountRequest) -> Result<Option<PathBuf>, PathConflict> {
        let point = self.resolve_directory(&request.guest)?;
        let is_reserved = ["/", "/main"]
            .iter()
            .chain(&KERNEL_DIRECTORIES)
            .any(|reserved| point == Path::new(reserved));
        if is_reserved || point.starts_with(PRIVATE_DIRECTORY) || point.starts_with("/init") {
            let cause = format!("the guest needs its own {}", point.display());
            // If a symbolic link in the root file system led to the reserved path, the error names
            // the option that mounted that root.
            let link_owner = self.root().filter(|_| point != normalize(&request.guest));
            let obstacle = link_owner.map_or(GUEST_SYSTEM, |root| &root.setting);
            return Err(PathConflict::new(obstacle, cause));
        }
        let outer = self.mount_at(&point).role;
        let is_overridden = match request.role {
            MountRole::Overlay => outer.is_share(),
            MountRole::Modules => outer.is_share() || outer == MountRole::Overlay,
            _ => false,
        };
        Ok((!is_overridden).then_some(point))
    }

    fn mount_modules(
        &mut self,
        modules: &ModuleDirectoryRequest,
        point: &Path,
        has_inner_mount: bool,
        support: MountSupport,
    ) {
        let method = if has_inner_mount && support.has_overlay {
            // Another mount lies inside the module directory, which is read-only and may lack that
            // mount point. With an overlay, the guest can create it.
            MountMethod::Overlay(ExportId::Modules)
        } else if modules.is_automounted && !has_inner_mount && self.root().is_none() {
            MountMethod::Existing
        } else {
            MountMethod::NineP(ExportId::Modules)
        };
        let is_automounted = method == MountMethod::Existing;
        self.add_mount(modules.mount.mounted(point, method));
        if is_automounted {
            return;
        }
        self.modules_source = modules.source_mount.clone();
        for (name, source) in &modules.binds {
            self.mounts.push(GuestMount {
                source: None,
                ..modules
                    .mount
                    .mounted(&point.join(name), MountMethod::Bind(source.clone()))
            });
        }
    }

    /// Makes one host directory visible at `point`. It is mounted over 9p if possible, with
    /// overlayfs on top if its changes are to be discarded. Otherwise it is copied.
    fn mount_directory(
        &mut self,
        request: &MountRequest,
        point: &Path,
        support: MountSupport,
    ) -> Result<()> {
        let is_overlay = request.role == MountRole::Overlay;
        let is_provided = self.host_path(point).as_ref() == Some(&request.source.top)
            && !self.mount_at(point).is_read_only_root();
        if is_overlay && is_provided {
            return Ok(());
        }
        match self.check_mount_point(request, point) {
            Err(conflict) if request.demand == MountImportance::Required => {
                return Err(conflict.refusing(&request.setting));
            }
            Err(_) => return Ok(()),
            Ok(()) => {}
        }

        let export = ExportId::Job(self.exported_mounts().count());
        if support.has_9p && !is_overlay {
            self.add_mount(request.mounted(point, MountMethod::NineP(export)));
            return Ok(());
        }
        if support.has_9p && support.has_overlay {
            self.add_mount(request.mounted(point, MountMethod::Overlay(export)));
            return Ok(());
        }
        let copy = self.host.copy(&DirectoryCopyRequest {
            host: &request.source.top,
            guest: point,
            skips_build_products: is_overlay,
            is_optional: request.demand == MountImportance::Optional,
        });
        match copy {
            Ok(items) => self.add_copy(request, point, items),
            Err(_) if request.demand == MountImportance::Optional => {}
            // The copy failed, so mount the directory read-only instead. That is acceptable here:
            // without overlayfs, the root from `-root` or `-hostRoot` is read-only too.
            Err(_) if self.root().is_some() => self.add_mount(GuestMount {
                role: MountRole::ReadOnlyShare,
                ..request.mounted(point, MountMethod::NineP(export))
            }),
            Err(error) => return Err(error),
        }
        Ok(())
    }

    /// Fails if the guest could not create the mount point, or if another mount already uses it.
    fn check_mount_point(&self, request: &MountRequest, point: &Path) -> Result<(), PathConflict> {
        let outer = self.mount_at(point);
        let is_users = outer.role.is_share() || outer.role == MountRole::Overlay;
        let has_other_access = outer.role.is_share()
            && outer.role != request.role
            && !matches!(outer.method, MountMethod::Bind(_));
        let differs = has_other_access || outer.host_directory() != Some(&request.source.top);
        if is_users && outer.point == point && differs {
            return Err(self.conflict_at(point, "is the mount point of both"));
        }
        let is_read_only = match outer.role {
            MountRole::ReadOnlyShare => true,
            MountRole::Modules => !matches!(outer.method, MountMethod::Overlay(_)),
            _ => false,
        };
        // Fail if the mount point is not a directory. That includes a file that the guest boots
        // with, such as `/etc/passwd`.
        self.resolve_directory(point)?;
        if is_read_only && self.lookup(point).is_none() {
            let cause = format!(
                "the read-only mount at {} has no directory for the mount point {}",
                outer.point.display(),
                point.display()
            );
            return Err(PathConflict::new(&outer.setting, cause));
        }
        Ok(())
    }

    fn add_mount(&mut self, mount: GuestMount) {
        // A real mount hides all files below its mount point, so forget them. A copied directory is
        // merged into the existing one, so the files that the guest boots with stay visible.
        let keeps_base_files = mount.method == MountMethod::Copy;
        self.entries.retain(|path, entry| {
            let is_base_file = matches!(
                entry.delivery,
                EntryDelivery::Preexisting | EntryDelivery::Implied
            );
            !path.starts_with(&mount.point) || (keeps_base_files && is_base_file)
        });
        self.imply_parents(&mount.point, &mount.setting.as_str().into());
        self.mounts.push(mount);
    }

    fn add_copy(&mut self, request: &MountRequest, point: &Path, items: Vec<PayloadItem>) {
        let host = &request.source.top;
        self.add_mount(request.mounted(point, MountMethod::Copy));
        let setting = request.setting.as_str().into();
        for item in items {
            if let Some(path) = item.path().map(PathBuf::from) {
                self.insert(&path, item, EntryDelivery::Copied, &setting);
            }
        }

        // The copied directory lacks `.git`. With `-hostRoot`, the guest can still reach the
        // original `.git` through the host's root, so bind-mount it from there, read-only.
        let git = host.join(".git");
        if let Some(root) = self.root().filter(|root| !root.is_foreign_root())
            && let Some(tree) = &root.source
            && self.host.kind(tree, &git) == Some(FileKind::Directory)
        {
            let lower = ExportId::Job(0).layer("lower");
            self.add_mount(GuestMount {
                setting: request.setting.clone(),
                point: point.join(".git"),
                role: MountRole::ReadOnlyShare,
                method: MountMethod::Bind(lower.join(git.strip_prefix("/").unwrap_or(&git))),
                source: Some(FileTree::new(&git, tree.format)),
            });
        }
    }
}

impl MountRequest {
    fn mounted(&self, point: &Path, method: MountMethod) -> GuestMount {
        GuestMount {
            setting: self.setting.clone(),
            point: point.into(),
            role: self.role,
            method,
            source: Some(self.source.clone()),
        }
    }
}

/// Returns the requests that have a mount point, with that point, in the order of mounting.
fn placed<'a>(
    requests: &[&'a MountRequest],
    points: &[Option<PathBuf>],
) -> Vec<(&'a MountRequest, PathBuf)> {
    let pairs = requests.iter().zip(points);
    let mut placed: Vec<(&MountRequest, PathBuf)> = pairs
        .filter_map(|(&request, point)| Some((request, point.clone()?)))
        .collect();
    placed.sort_by_key(|(request, point)| (point.clone(), request.role.is_share(), request.demand));
    placed
}

/// Returns the mount requests without duplicates. Of two shares or two overlays with the same guest
/// path, the more important request is kept, or the later one if they are equally important.
fn without_duplicates(requests: &MountRequests) -> Vec<&MountRequest> {
    let mut wanted: Vec<&MountRequest> = Vec::new();
    for request in &requests.directories {
        let is_twin = |other: &&MountRequest| {
            other.role.is_share() == request.role.is_share()
                && normalize(&other.guest) == normalize(&request.guest)
        };
        match wanted.iter_mut().find(|other| is_twin(other)) {
            Some(twin) if request.demand <= twin.demand => *twin = request,
            Some(_) => {}
            None => wanted.push(request),
        }
    }
    wanted.extend(requests.modules.as_ref().map(|modules| &modules.mount));
    wanted
}
