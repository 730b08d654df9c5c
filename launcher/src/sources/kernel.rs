//! Resolving `-kernel` and `-modules` to a kernel image and the location of its other files.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::download::FetchContext;
use super::kernel_tree::KernelImageInTree;
use super::unpack::{self, UnpackedTree};
use super::{host_kernel, image_search, package};
use crate::cache::{CacheEntry, CacheKey};
use crate::error::{BoxedCause, Context, Error, Result, printable};
use crate::host::distribution::Distribution;
use crate::limits;
use crate::settings::{KernelSpec, Source};
use crate::tree::FileTree;

/// The maximum number of kernel images that an error message lists.
const MAX_LISTED: usize = 20;

/// The local files of the kernel to boot, which have been found or fetched but not yet analysed.
pub struct KernelFiles {
    /// The kernel's name as the user gave it, such as `debian:trixie`, for use in messages.
    pub name: String,
    /// The host path of the kernel image.
    pub image: PathBuf,
    /// The hash of the kernel image.
    pub digest: String,
    /// The location of the kernel's modules and other files.
    pub location: KernelFilesLocation,
    /// The directory that `-modules` names, if it names one.
    pub given_modules: Option<PathBuf>,
}

/// Where the files that accompany a kernel image, such as its modules, are stored.
pub enum KernelFilesLocation {
    /// In directories near the kernel image, either on the host's file system or in an unpacked
    /// archive.
    Tree(Box<KernelImageInTree>),
    /// In a cache entry in the format that older launchers wrote (the entry kind `package`). The
    /// entry holds the kernel image, one file with all modules, and an index of the modules.
    LegacyEntry(Arc<CacheEntry>),
}

/// Returns the files of the kernel that `spec` names, or of the host's kernel by default.
pub fn kernel(spec: &KernelSpec, context: FetchContext<'_>) -> Result<KernelFiles> {
    let mut sources = match &spec.source {
        Some(name) => Source::list(name),
        None => vec![default_source(context)?],
    };
    let names: Vec<String> = sources.iter().map(Source::to_string).collect();
    let finder = KernelFinder {
        name: names.join(","),
        context,
    };

    let mut given_modules = None;
    for modules in spec.modules.iter().flat_map(|name| Source::list(name)) {
        match modules {
            Source::Path(directory) if !directory.is_file() => given_modules = Some(directory),
            packed => sources.push(packed),
        }
    }
    Ok(KernelFiles {
        given_modules,
        ..finder.find(sources)?
    })
}

/// Chooses the default kernel: the running kernel, or else the newest installed kernel, or else the
/// distribution's kernel package.
fn default_source(context: FetchContext<'_>) -> Result<Source> {
    let FetchContext { arch, journal, .. } = context;
    let missing = |cause: &str| Error::new("find", "a kernel", cause);
    if !arch.is_host() {
        let error = missing(&format!(
            "the program is for {arch}, and the host's kernel is not"
        ));
        return Err(error.with_remedy(Distribution::of_host().kernel_remedy(arch)));
    }
    let reason = match host_kernel::running() {
        Ok(image) => return Ok(Source::Path(image)),
        Err(reason) => reason,
    };
    if let Some(image) = host_kernel::newest_installed() {
        journal.detail(format_args!("using {}, because {reason}", image.display()));
        return Ok(Source::Path(image));
    }
    let distribution = Distribution::of_host();
    let Some(package) = distribution.kernel_package(arch) else {
        return Err(missing(&reason).with_remedy(distribution.remedy_without_apt(arch)));
    };
    let name = format!("apt:{package}");
    let source = Source::Package(name.clone());
    if unpack::find_cached(std::slice::from_ref(&source), context).is_none()
        && package::find_legacy_entry(&name, context).is_none()
    {
        journal.notice(format_args!(
            "fetching the kernel {name}, because {reason}; -kernel names another"
        ));
    }
    Ok(source)
}

/// A search for the single kernel image among the files, archives, packages or URLs that the user
/// has named.
struct KernelFinder<'a> {
    /// The kernel's name as the user gave it, such as `debian:trixie`, for use in messages.
    name: String,
    context: FetchContext<'a>,
}

impl KernelFinder<'_> {
    fn find(&self, mut sources: Vec<Source>) -> Result<KernelFiles> {
        if let Source::Path(path) = &sources[0]
            && let Some(image) = self.plain_image(path)?
        {
            if sources.len() == 1 {
                return self.files(KernelImageInTree {
                    tree: FileTree::of_host(),
                    image,
                    key: CacheKey::default(),
                });
            }
            sources[0] = Source::Path(image);
        }
        if let [Source::Package(name)] = &sources[..]
            && !self.context.refresh
            && let Some(entry) = package::find_legacy_entry(name, self.context)
            && unpack::find_cached(&sources, self.context).is_none()
        {
            return Ok(self.in_legacy_entry(entry));
        }
        self.in_unpacked(unpack::unpack(&sources, self.context)?)
    }

    /// Returns `path` if it is a kernel image, or the kernel image inside `path` if it is a
    /// directory. Returns `None` if `path` is an archive or a package, which must be unpacked
    /// first.
    fn plain_image(&self, path: &Path) -> Result<Option<PathBuf>> {
        let metadata = path.metadata().map_err(|cause| {
            Error::new("read the kernel", path.display(), cause).with_remedy(self.remedy())
        })?;
        if metadata.is_dir() {
            let directory = path
                .canonicalize()
                .context("read the kernel", path.display())?;
            self.only_image(&FileTree::of_host(), &directory, "this directory")
                .map(Some)
        } else if metadata.is_file() && unpack::is_archive_or_package(path, self.context.cache)? {
            Ok(None)
        } else if metadata.is_file() && metadata.len() <= limits::KERNEL_BYTES {
            std::path::absolute(path)
                .context("read the kernel", path.display())
                .map(Some)
        } else {
            Err(self.too_large())
        }
    }

    /// Finds the kernel image among the files of an unpacked archive, package or OCI image. The
    /// result of the search is cached.
    fn in_unpacked(&self, UnpackedTree { tree, key, .. }: UnpackedTree) -> Result<KernelFiles> {
        let FetchContext { arch, cache, .. } = self.context;
        let image_key = key.clone().with("image").with(arch.to_string());
        let image = match cache.load_value(&image_key) {
            Some(image) => image,
            None => {
                let image = self.only_image(&tree, "/".as_ref(), "it")?;
                cache.store_value(&image_key, &image);
                image
            }
        };
        self.files(KernelImageInTree { tree, image, key })
    }

    /// Returns the single best kernel image below `directory` in `tree`, and fails if there are
    /// none or several. Error messages refer to the searched directory as `description`.
    fn only_image(&self, tree: &FileTree, directory: &Path, description: &str) -> Result<PathBuf> {
        let FetchContext { arch, cache, .. } = self.context;
        let images = image_search::images(tree, directory, arch, cache);
        match &images[..] {
            [only] => Ok(only.clone()),
            [] if self.name.ends_with(".deb") => {
                let remedy = "pass the package whose name holds the release, such as linux-image-6.12.0-amd64";
                Err(self
                    .refusal("the package holds no kernel image")
                    .with_remedy(remedy))
            }
            [] => {
                let error = self.refusal(format!("{description} holds no kernel image for {arch}"));
                Err(error.with_remedy(self.remedy()))
            }
            _ => {
                let mut cause = format!("{description} holds {} images:", images.len());
                for image in images.iter().take(MAX_LISTED) {
                    cause += &format!("\n  {}", printable(&image.to_string_lossy()));
                }
                Err(self.refusal(cause).with_remedy(
                    "name one of them by its path, after unpacking an archive or an image",
                ))
            }
        }
    }

    /// Returns the [`KernelFiles`] for the image in `kernel_tree`, including the image's hash.
    /// Fails if the image is too large.
    fn files(&self, kernel_tree: KernelImageInTree) -> Result<KernelFiles> {
        let image = kernel_tree.tree.on_host(&kernel_tree.image);
        if image
            .metadata()
            .is_ok_and(|metadata| metadata.len() > limits::KERNEL_BYTES)
        {
            return Err(self.too_large());
        }
        Ok(KernelFiles {
            name: self.name.clone(),
            digest: self.context.cache.digest(&image)?,
            image,
            location: KernelFilesLocation::Tree(Box::new(kernel_tree)),
            given_modules: None,
        })
    }

    /// Returns the [`KernelFiles`] for a cache entry in the format that older launchers wrote (the
    /// entry kind `package`).
    fn in_legacy_entry(&self, entry: CacheEntry) -> KernelFiles {
        const IMAGE: &str = "image";
        KernelFiles {
            name: self.name.clone(),
            image: entry.file(IMAGE),
            digest: entry.digest(IMAGE).unwrap_or_default().into(),
            location: KernelFilesLocation::LegacyEntry(Arc::new(entry)),
            given_modules: None,
        }
    }

    fn too_large(&self) -> Error {
        let max_mib = limits::KERNEL_BYTES >> 20;
        self.refusal(format!("it is not a regular file of at most {max_mib} MiB"))
    }

    fn refusal(&self, cause: impl Into<BoxedCause>) -> Error {
        Error::new("use the kernel", &self.name, cause)
    }

    fn remedy(&self) -> String {
        Distribution::of_host().kernel_remedy(self.context.arch)
    }
}
