//! What `-kernel` names, as an image and the place of what belongs to it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::beside::KernelTree;
use super::download::FetchContext;
use super::unpack::{self, UnpackedTree};
use super::{locate, package, search};
use crate::cache::{Entry, Key};
use crate::error::{BoxedCause, Context, Error, Result, printable};
use crate::host::distribution::Distribution;
use crate::limits;
use crate::settings::{KernelSpec, Source};
use crate::tree::Tree;

/// The most kernels that a message lists.
const MOST_LISTED: usize = 20;

pub struct KernelFiles {
    /// What messages call it.
    pub name: String,
    pub image: PathBuf,
    /// The hash of the image.
    pub digest: String,
    pub home: Home,
    /// The directory that `-modules` names, if it names one.
    pub given_modules: Option<PathBuf>,
}

pub enum Home {
    Tree(Box<KernelTree>),
    /// The first release has put its modules into this entry of the cache, with their index.
    Indexed(Arc<Entry>),
}

/// The kernel that `spec` names, or else this machine's.
pub fn kernel(spec: &KernelSpec, context: FetchContext<'_>) -> Result<KernelFiles> {
    let mut sources = match &spec.source {
        Some(name) => Source::list(name),
        None => vec![of_this_machine(context)?],
    };
    let names: Vec<String> = sources.iter().map(Source::to_string).collect();
    let finder = Finder {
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

/// The running kernel, or else another that is installed, or else the distribution's package.
fn of_this_machine(context: FetchContext<'_>) -> Result<Source> {
    let FetchContext { arch, journal, .. } = context;
    let missing = |cause: &str| Error::new("find", "a kernel", cause);
    if !arch.is_host() {
        let error = missing(&format!(
            "the program is for {arch}, and the host's kernel is not"
        ));
        return Err(error.with_remedy(Distribution::of_host().kernel_remedy(arch)));
    }
    let lack = match locate::running() {
        Ok(image) => return Ok(Source::Path(image)),
        Err(lack) => lack,
    };
    if let Some(image) = locate::newest_installed() {
        journal.detail(format_args!("using {}, because {lack}", image.display()));
        return Ok(Source::Path(image));
    }
    let distribution = Distribution::of_host();
    let Some(package) = distribution.kernel_package(arch) else {
        return Err(missing(&lack).with_remedy(distribution.remedy_without_apt(arch)));
    };
    let name = format!("apt:{package}");
    let source = Source::Package(name.clone());
    if unpack::find_cached(std::slice::from_ref(&source), context).is_none()
        && package::of_first_release(&name, context).is_none()
    {
        journal.notice(format_args!(
            "fetching the kernel {name}, because {lack}; -kernel names another"
        ));
    }
    Ok(source)
}

struct Finder<'a> {
    name: String,
    context: FetchContext<'a>,
}

impl Finder<'_> {
    fn find(&self, mut sources: Vec<Source>) -> Result<KernelFiles> {
        if let Source::Path(path) = &sources[0]
            && let Some(image) = self.plain_image(path)?
        {
            if sources.len() == 1 {
                return self.files(KernelTree {
                    tree: Tree::of_host(),
                    image,
                    key: Key::default(),
                });
            }
            sources[0] = Source::Path(image);
        }
        if let [Source::Package(name)] = &sources[..]
            && !self.context.refresh
            && let Some(entry) = package::of_first_release(name, self.context)
            && unpack::find_cached(&sources, self.context).is_none()
        {
            return Ok(self.of_first_release(entry));
        }
        self.in_unpacked(unpack::unpack(&sources, self.context)?)
    }

    /// The image that `path` is or holds, unless it is an archive or a package.
    fn plain_image(&self, path: &Path) -> Result<Option<PathBuf>> {
        let found = path.metadata().map_err(|cause| {
            Error::new("read the kernel", path.display(), cause).with_remedy(self.remedy())
        })?;
        if found.is_dir() {
            let top = path
                .canonicalize()
                .context("read the kernel", path.display())?;
            self.only_image(&Tree::of_host(), &top, "this directory")
                .map(Some)
        } else if found.is_file() && unpack::is_archive_or_package(path, self.context.cache)? {
            Ok(None)
        } else if found.is_file() && found.len() <= limits::KERNEL_BYTES {
            std::path::absolute(path)
                .context("read the kernel", path.display())
                .map(Some)
        } else {
            Err(self.too_large())
        }
    }

    fn in_unpacked(&self, UnpackedTree { tree, key, .. }: UnpackedTree) -> Result<KernelFiles> {
        let FetchContext { arch, cache, .. } = self.context;
        let memo = key.clone().with("image").with(arch.to_string());
        let image = match cache.recall(&memo) {
            Some(image) => image,
            None => {
                let image = self.only_image(&tree, "/".as_ref(), "it")?;
                cache.remember(&memo, &image);
                image
            }
        };
        self.files(KernelTree { tree, image, key })
    }

    fn only_image(&self, tree: &Tree, top: &Path, holder: &str) -> Result<PathBuf> {
        let FetchContext { arch, cache, .. } = self.context;
        let images = search::images(tree, top, arch, cache);
        match &images[..] {
            [only] => Ok(only.clone()),
            [] if self.name.ends_with(".deb") => {
                let remedy = "pass the package whose name holds the release, such as linux-image-6.12.0-amd64";
                Err(self
                    .refusal("the package holds no kernel image")
                    .with_remedy(remedy))
            }
            [] => {
                let error = self.refusal(format!("{holder} holds no kernel image for {arch}"));
                Err(error.with_remedy(self.remedy()))
            }
            _ => {
                let mut cause = format!("{holder} holds {} images:", images.len());
                for image in images.iter().take(MOST_LISTED) {
                    cause += &format!("\n  {}", printable(&image.to_string_lossy()));
                }
                Err(self.refusal(cause).with_remedy(
                    "name one of them by its path, after unpacking an archive or an image",
                ))
            }
        }
    }

    fn files(&self, surroundings: KernelTree) -> Result<KernelFiles> {
        let image = surroundings.tree.on_host(&surroundings.image);
        if image
            .metadata()
            .is_ok_and(|found| found.len() > limits::KERNEL_BYTES)
        {
            return Err(self.too_large());
        }
        Ok(KernelFiles {
            name: self.name.clone(),
            digest: self.context.cache.digest(&image)?,
            image,
            home: Home::Tree(Box::new(surroundings)),
            given_modules: None,
        })
    }

    fn of_first_release(&self, entry: Entry) -> KernelFiles {
        const IMAGE: &str = "image";
        KernelFiles {
            name: self.name.clone(),
            image: entry.file(IMAGE),
            digest: entry.digest(IMAGE).unwrap_or_default().into(),
            home: Home::Indexed(Arc::new(entry)),
            given_modules: None,
        }
    }

    fn too_large(&self) -> Error {
        let most = limits::KERNEL_BYTES >> 20;
        self.refusal(format!("it is not a regular file of at most {most} MiB"))
    }

    fn refusal(&self, cause: impl Into<BoxedCause>) -> Error {
        Error::new("use the kernel", &self.name, cause)
    }

    fn remedy(&self) -> String {
        Distribution::of_host().kernel_remedy(self.context.arch)
    }
}
