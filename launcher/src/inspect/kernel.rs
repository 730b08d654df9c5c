//! Analysing the guest's kernel: its image, its modules and its drivers.

use std::fmt::Display;
use std::io::Read;
use std::path::{Path, PathBuf};

use crate::arch::Arch;
use crate::cache::{Cache, CacheEntry, CacheKey};
use crate::error::{Context, Error, Result};
use crate::formats::elf::{ElfSource, GuestElf};
use crate::host::distribution::Distribution;
use crate::journal::Journal;
use crate::linux::{Driver, DriverSupport, KernelModuleSet, image};
use crate::sources::{KernelFiles, KernelFilesLocation, KernelImageInTree};

/// The name of the cached file with the uncompressed kernel, if one could be extracted from the
/// kernel image. Existing caches use this name, so it is fixed.
const EXTRACTED_FILE: &str = "boot";
/// The name of the cached file with a kernel image's [`image::ImageInfo`]. Existing caches use this
/// name, so it is fixed.
const INFO_FILE: &str = "facts";

/// The kernel that a guest boots: its files, its modules, and what was learned by reading its
/// image.
pub struct Kernel {
    pub arch: Arch,
    /// The kernel release, as `uname -r` prints it.
    pub release: String,
    pub modules: Option<KernelModuleSet>,
    pub files: KernelFiles,
    pub features: image::KernelFeatures,
    /// The built-in drivers, judging by the strings in the image. `None` if the image could not be
    /// decompressed.
    built_in_drivers: Option<Vec<Driver>>,
    /// The cache entry that holds the result of analysing the image.
    analysis: CacheEntry,
}

/// Which of a kernel's two image files QEMU boots: the extracted file or the original file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KernelImageChoice {
    /// The form that boots fastest. For a bzImage, that is the ELF file inside it, through its PVH
    /// entry point.
    Fastest,
    /// The image file as the user supplied it.
    Original,
}

impl Kernel {
    /// Analyses the kernel in `files`, and finds its modules. Fails if `arch` is given and the
    /// kernel is for another architecture.
    pub fn open(
        files: KernelFiles,
        arch: Option<Arch>,
        cache: &Cache,
        journal: &Journal,
    ) -> Result<Self> {
        let key = CacheKey::default()
            .with(&files.digest)
            .with("with features");
        let analysis = cache.entry("kernel", &key, |directory| {
            let bytes =
                std::fs::read(&files.image).context("read the kernel", files.image.display())?;
            let analysis = journal
                .with_progress("unpacking the kernel", || image::analyse(&bytes))
                .map_err(|cause| refusal(&files, arch, cause))?;
            if let Some(unpacked) = analysis.unpacked {
                std::fs::write(directory.join(EXTRACTED_FILE), unpacked)
                    .context("write to the cache", cache.root().display())?;
            }
            CacheEntry::write(directory, INFO_FILE, &analysis.info)
        })?;
        let info: image::KernelImageInfo = analysis.read(INFO_FILE)?;
        check_arch(&files, info.arch, arch)?;
        let modules = match &files.given_modules {
            Some(directory) => Some(given_modules(directory, &info.release, cache, journal)?),
            None => own_modules(&files, &info.release, cache, journal)?,
        };
        Ok(Self {
            arch: info.arch,
            release: info.release,
            modules,
            files,
            features: info.features,
            built_in_drivers: info.drivers,
            analysis,
        })
    }

    /// Fails if the program's architecture `wanted` is known, and the kernel is for another.
    pub fn check_arch(&self, wanted: Option<Arch>) -> Result<()> {
        check_arch(&self.files, self.arch, wanted)
    }

    /// Returns the path of the kernel file to pass to QEMU. `entry` chooses between the original
    /// image and the uncompressed kernel that was extracted from it, if there is one.
    pub fn image(&self, entry: KernelImageChoice) -> PathBuf {
        if entry == KernelImageChoice::Fastest && self.is_unpacked() {
            return self.analysis.file(EXTRACTED_FILE);
        }
        std::path::absolute(&self.files.image).unwrap_or_else(|_| self.files.image.clone())
    }

    /// Whether the kernel can be booted in two ways: as the ELF file that was extracted from its
    /// bzImage, and as the bzImage itself. If the first way fails, the second may still work.
    pub fn has_second_entry(&self) -> bool {
        let mut start = Vec::new();
        let _ = std::fs::File::open(&self.files.image)
            .and_then(|file| file.take(1024).read_to_end(&mut start));
        self.is_unpacked() && image::is_bz_image(&start)
    }

    fn is_unpacked(&self) -> bool {
        self.analysis.digest(EXTRACTED_FILE).is_some()
    }

    /// Returns the directory tree in which the kernel image was found. Returns `None` if the kernel
    /// comes from a cache entry in the legacy format `package`. Older launchers wrote that format,
    /// which does not keep the tree.
    pub fn kernel_tree(&self) -> Option<&KernelImageInTree> {
        match &self.files.location {
            KernelFilesLocation::Tree(kernel_tree) => Some(kernel_tree),
            KernelFilesLocation::LegacyEntry(_) => None,
        }
    }

    /// Returns the `vmlinux` that came with the kernel, for a debugger.
    pub fn symbols(&self) -> Option<PathBuf> {
        let file = self
            .kernel_tree()?
            .versioned_file("vmlinux", &self.release)?;
        let opened = std::fs::File::open(&file).ok()?;
        GuestElf::parse(ElfSource::File(&opened))
            .is_ok()
            .then_some(file)
    }

    /// Returns whether `driver` is built in, a module, or missing.
    pub fn support(&self, driver: Driver) -> DriverSupport {
        if let Some(modules) = &self.modules
            && let Some(support) = modules.summary.support(driver)
        {
            return support;
        }
        let is_built_in = match &self.built_in_drivers {
            Some(built_in_drivers) => built_in_drivers.contains(&driver),
            // Nothing is known about this kernel's drivers, so assume only the most common ones.
            None => matches!(driver, Driver::Console | Driver::Pci),
        };
        if is_built_in {
            DriverSupport::BuiltIn
        } else {
            DriverSupport::Missing
        }
    }

    /// Whether `driver` is built in or available as a module.
    pub fn has(&self, driver: Driver) -> bool {
        self.support(driver) != DriverSupport::Missing
    }

    /// Fails with the error "cannot ACTION OBJECT" unless the kernel has `driver`.
    pub fn require(&self, driver: Driver, action: &str, object: impl Display) -> Result<()> {
        if self.has(driver) {
            return Ok(());
        }
        let cause = format!("kernel {} has no {}", self.release, driver.module());
        let mut remedy = format!("use a kernel with {}", driver.config());
        if self.modules.is_none() {
            remedy += ", or pass its modules with -modules";
        }
        Err(Error::new(action, object, cause).with_remedy(remedy))
    }
}

fn check_arch(files: &KernelFiles, actual: Arch, wanted: Option<Arch>) -> Result<()> {
    match wanted {
        Some(arch) if arch != actual => {
            let cause = format!("it is for {actual}, and the program is for {arch}");
            Err(refusal(files, wanted, cause))
        }
        _ => Ok(()),
    }
}

/// Returns the error for an unusable kernel, with advice on getting a kernel for `arch`.
fn refusal(files: &KernelFiles, arch: Option<Arch>, cause: String) -> Error {
    let remedy = Distribution::of_host().kernel_remedy(Arch::or_host(arch));
    Error::new("use the kernel", &files.name, cause).with_remedy(remedy)
}

/// Opens the modules that came with the kernel image, if there are any.
fn own_modules(
    files: &KernelFiles,
    release: &str,
    cache: &Cache,
    journal: &Journal,
) -> Result<Option<KernelModuleSet>> {
    let kernel_tree = match &files.location {
        KernelFilesLocation::Tree(kernel_tree) => kernel_tree,
        KernelFilesLocation::LegacyEntry(entry) => {
            return KernelModuleSet::from_entry(
                entry.clone(),
                entry.file(""),
                "its package".into(),
            )
            .map(Some);
        }
    };
    let Some(directory) = kernel_tree.modules(release) else {
        return Ok(None);
    };
    let on_host = kernel_tree.tree.on_host(&directory);
    if !kernel_tree.is_unpacked() {
        return KernelModuleSet::in_directory(&on_host, cache, journal).map(Some);
    }
    let key = kernel_tree
        .key
        .clone()
        .with(directory.as_os_str().as_encoded_bytes());
    let origin = format!("{} in {}", directory.display(), files.name);
    KernelModuleSet::unpacked(on_host, &key, origin, cache, journal).map(Some)
}

/// Opens the kernel modules in `given`, the directory that `-modules` names. The modules may be
/// directly in `given`, or in its subdirectory `RELEASE` or `lib/modules/RELEASE`.
fn given_modules(
    given: &Path,
    release: &str,
    cache: &Cache,
    journal: &Journal,
) -> Result<KernelModuleSet> {
    let inner = [given.join(release), given.join("lib/modules").join(release)];
    let directory = inner
        .iter()
        .find(|directory| directory.is_dir())
        .map_or(given, |directory| directory);
    let modules = KernelModuleSet::in_directory(directory, cache, journal)?;
    let refuse = |cause: String| Err(Error::new("use the modules in", directory.display(), cause));
    match &modules.summary.release {
        Some(other) if other != release => {
            refuse(format!("they are for kernel {other}, not {release}"))
        }
        None if !directory.join("modules.builtin").exists() => refuse("it holds none".into()),
        _ => Ok(modules),
    }
}
