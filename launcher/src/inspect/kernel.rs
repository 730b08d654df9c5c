//! The kernel: its image, its modules and its drivers.

use std::fmt::Display;
use std::io::Read;
use std::path::{Path, PathBuf};

use crate::arch::Arch;
use crate::cache::{Cache, Entry, Key};
use crate::error::{Context, Error, Result};
use crate::formats::elf::{Elf, Source};
use crate::host::distribution::Distribution;
use crate::journal::Journal;
use crate::linux::{Driver, Modules, Support, image};
use crate::sources::{Home, KernelFiles, KernelTree};

/// In the cache's entry for an image: what to boot in its place, and what it is.
const UNPACKED: &str = "boot";
const FACTS: &str = "facts";

pub struct Kernel {
    pub arch: Arch,
    pub release: String,
    pub modules: Option<Modules>,
    pub files: KernelFiles,
    pub features: image::Features,
    /// The drivers whose names its code holds, if that could be read.
    traces: Option<Vec<Driver>>,
    analysis: Entry,
}

/// Which form of the kernel QEMU is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KernelEntry {
    /// The one that starts fastest. Of a bzImage that is the ELF file inside, by its PVH entry.
    Fastest,
    /// The image as it came.
    Original,
}

impl Kernel {
    /// Reads the kernel in `files`, which must be for `arch` if that is given.
    pub fn open(
        files: KernelFiles,
        arch: Option<Arch>,
        cache: &Cache,
        journal: &Journal,
    ) -> Result<Self> {
        let refuse = |cause: String| {
            let remedy = Distribution::of_host().kernel_remedy(Arch::or_host(arch));
            Error::new("use the kernel", &files.name, cause).with_remedy(remedy)
        };
        let key = Key::default().with(&files.digest).with("with features");
        let analysis = cache.entry("kernel", &key, |directory| {
            let bytes =
                std::fs::read(&files.image).context("read the kernel", files.image.display())?;
            let analysis = journal
                .during("unpacking the kernel", || image::analyse(&bytes))
                .map_err(refuse)?;
            if let Some(unpacked) = analysis.unpacked {
                std::fs::write(directory.join(UNPACKED), unpacked)
                    .context("write to the cache", cache.root().display())?;
            }
            Entry::write(directory, FACTS, &analysis.facts)
        })?;
        let facts: image::ImageInfo = analysis.read(FACTS)?;
        if let Some(arch) = arch
            && arch != facts.arch
        {
            return Err(refuse(format!(
                "it is for {}, and the program is for {arch}",
                facts.arch
            )));
        }
        let modules = match &files.given_modules {
            Some(directory) => Some(given_modules(directory, &facts.release, cache, journal)?),
            None => own_modules(&files, &facts.release, cache, journal)?,
        };
        Ok(Self {
            arch: facts.arch,
            release: facts.release,
            modules,
            files,
            features: facts.features,
            traces: facts.drivers,
            analysis,
        })
    }

    /// The file that QEMU starts.
    pub fn image(&self, entry: KernelEntry) -> PathBuf {
        if entry == KernelEntry::Fastest && self.is_unpacked() {
            return self.analysis.file(UNPACKED);
        }
        std::path::absolute(&self.files.image).unwrap_or_else(|_| self.files.image.clone())
    }

    /// Whether its two entries are different ways in, of which one may work without the other.
    pub fn has_second_entry(&self) -> bool {
        let mut start = Vec::new();
        let _ = std::fs::File::open(&self.files.image)
            .and_then(|file| file.take(1024).read_to_end(&mut start));
        self.is_unpacked() && image::is_bz_image(&start)
    }

    fn is_unpacked(&self) -> bool {
        self.analysis.digest(UNPACKED).is_some()
    }

    /// There are none around a kernel that the first release has cached.
    pub fn surroundings(&self) -> Option<&KernelTree> {
        match &self.files.home {
            Home::Tree(surroundings) => Some(surroundings),
            Home::Indexed(_) => None,
        }
    }

    /// The `vmlinux` that came with it, for a debugger.
    pub fn symbols(&self) -> Option<PathBuf> {
        let file = self.surroundings()?.of_release("vmlinux", &self.release)?;
        let opened = std::fs::File::open(&file).ok()?;
        Elf::parse(Source::File(&opened)).is_ok().then_some(file)
    }

    pub fn support(&self, driver: Driver) -> Support {
        if let Some(modules) = &self.modules
            && let Some(support) = modules.summary.support(driver)
        {
            return support;
        }
        let is_built_in = match &self.traces {
            Some(traces) => traces.contains(&driver),
            // Nothing is known of this kernel, so only the basics are assumed.
            None => matches!(driver, Driver::Console | Driver::Pci),
        };
        if is_built_in {
            Support::BuiltIn
        } else {
            Support::Missing
        }
    }

    pub fn has(&self, driver: Driver) -> bool {
        self.support(driver) != Support::Missing
    }

    /// Refuses `action` on `object` unless the kernel has `driver`.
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

fn own_modules(
    files: &KernelFiles,
    release: &str,
    cache: &Cache,
    journal: &Journal,
) -> Result<Option<Modules>> {
    let surroundings = match &files.home {
        Home::Tree(surroundings) => surroundings,
        Home::Indexed(entry) => {
            return Modules::from_entry(entry.clone(), entry.file(""), "its package".into())
                .map(Some);
        }
    };
    let Some(directory) = surroundings.modules(release) else {
        return Ok(None);
    };
    let on_host = surroundings.tree.on_host(&directory);
    if !surroundings.is_unpacked() {
        return Modules::in_directory(&on_host, cache, journal).map(Some);
    }
    let key = surroundings
        .key
        .clone()
        .with(directory.as_os_str().as_encoded_bytes());
    let origin = format!("{} in {}", directory.display(), files.name);
    Modules::unpacked(on_host, &key, origin, cache, journal).map(Some)
}

/// `given` is the directory of the release's modules, or one that holds it.
fn given_modules(given: &Path, release: &str, cache: &Cache, journal: &Journal) -> Result<Modules> {
    let inner = [given.join(release), given.join("lib/modules").join(release)];
    let directory = inner
        .iter()
        .find(|directory| directory.is_dir())
        .map_or(given, |directory| directory);
    let modules = Modules::in_directory(directory, cache, journal)?;
    let refuse = |cause: String| Err(Error::new("use the modules in", directory.display(), cause));
    match &modules.summary.release {
        Some(other) if other != release => {
            refuse(format!("they are for kernel {other}, not {release}"))
        }
        None if !directory.join("modules.builtin").exists() => refuse("it holds none".into()),
        _ => Ok(modules),
    }
}
