//! Reading one kernel module's file, and the metadata in its `.modinfo` section.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::error::{Context, Error, Result};
use crate::formats::compression;
use crate::formats::elf::{ElfSource, GuestElf};
use crate::limits;

/// Where a kernel module is stored on the host: in a whole file, or in a byte range of a file. The
/// stored bytes may be compressed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ModuleBytesLocation {
    pub path: PathBuf,
    /// The module's offset and length within the file, or `None` for the whole file. This is a
    /// tuple rather than a struct because existing cache files store the two as a JSON array.
    pub range: Option<(u64, u64)>,
}

/// The name and location of a kernel module that has been found, but not yet read.
pub struct ModuleFile {
    pub name: String,
    pub stored: ModuleBytesLocation,
}

impl ModuleBytesLocation {
    /// Returns the location of a module that fills the file at `path`.
    pub fn whole(path: impl Into<PathBuf>) -> Self {
        Self {
            path: path.into(),
            range: None,
        }
    }

    /// Returns a copy of this location whose path, if it is relative, is resolved against the
    /// directory `base`.
    pub fn below(&self, base: &Path) -> Self {
        Self {
            path: base.join(&self.path),
            range: self.range,
        }
    }

    /// Reads the module's bytes as they are stored, without decompressing them.
    pub fn raw(&self) -> Result<Vec<u8>> {
        let name = self.path.display();
        let file = File::open(&self.path).context("read the module", &name)?;
        let size = file.metadata().context("read the module", &name)?.len();
        let (offset, length) = self.range.unwrap_or((0, size));
        if length > limits::MODULE_BYTES {
            return Err(Error::new(
                "read the module",
                name,
                format!("it is larger than {} MiB", limits::MODULE_BYTES >> 20),
            ));
        }
        let mut bytes = vec![0; length as usize];
        file.read_exact_at(&mut bytes, offset)
            .context("read the module", name)?;
        Ok(bytes)
    }

    /// Reads the module, and decompresses it on the host. The guest is not left to do that, because
    /// not every kernel can decompress modules, and the host is much faster.
    pub fn read(&self) -> Result<Vec<u8>> {
        self.expand(self.raw()?)
    }

    /// Decompresses `raw`, the result of [`Self::raw`], if it is compressed.
    pub fn expand(&self, raw: Vec<u8>) -> Result<Vec<u8>> {
        if !compression::is_compressed(&raw) {
            return Ok(raw);
        }
        compression::expand(&raw, limits::MODULE_BYTES)
            .context("decompress the module", self.path.display())
    }
}

/// The metadata in a kernel module's `.modinfo` section. The cache stores this type as JSON.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ModInfo {
    pub name: String,
    /// The kernel release that the module was built for.
    pub release: String,
    /// The names of the modules that must be loaded before this module.
    pub depends: Vec<String>,
    /// The `pre:` soft dependencies: names or aliases of modules to load before this module, if
    /// they exist. The field's name in cache files is fixed as `wishes`.
    #[serde(rename = "wishes")]
    pub soft_depends: Vec<String>,
    /// The `post:` soft dependencies, which are loaded after this module if they exist.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub soft_depends_after: Vec<String>,
    pub aliases: Vec<String>,
}

/// Replaces each hyphen in a module's `name` with an underscore. The kernel treats the two alike.
pub fn normal(name: &str) -> String {
    name.replace('-', "_")
}

/// Returns the name of the module in a file such as `virtio-blk.ko.xz`, or `None` if `file` is not
/// named like a module.
pub fn name_of(file: &Path) -> Option<String> {
    let name = file.file_name()?.to_str()?;
    [".ko", ".ko.gz", ".ko.xz", ".ko.zst"]
        .iter()
        .find_map(|end| name.strip_suffix(end))
        .map(normal)
}

impl ModInfo {
    /// Reads the metadata of the decompressed `module`.
    pub fn parse(module: &[u8]) -> Result<Self, String> {
        let section = GuestElf::parse(ElfSource::Bytes(module))?
            .file
            .section(".modinfo")?
            .ok_or("it is not a kernel module")?;
        if section.len() > limits::MODINFO_BYTES {
            return Err(format!(
                "its metadata is larger than {} MiB",
                limits::MODINFO_BYTES >> 20
            ));
        }
        let mut info = Self::default();
        for entry in section.split(|&byte| byte == 0) {
            let Some((key, value)) = str::from_utf8(entry).unwrap_or_default().split_once('=')
            else {
                continue;
            };
            match key {
                "name" => info.name = normal(value),
                "vermagic" => info.release = value.split(' ').next().unwrap_or_default().into(),
                "depends" => info
                    .depends
                    .extend(value.split(',').filter(|name| !name.is_empty()).map(normal)),
                "alias" => info.aliases.push(value.into()),
                "softdep" => info.add_soft_depends(value),
                _ => {}
            }
        }
        Ok(info)
    }

    /// Adds the modules in a `softdep` value such as `pre: a b post: c`. Some modules omit `pre:`.
    fn add_soft_depends(&mut self, softdep: &str) {
        let mut is_before = true;
        for word in softdep.split_whitespace() {
            match word {
                "pre:" => is_before = true,
                "post:" => is_before = false,
                _ if is_before => self.soft_depends.push(word.into()),
                _ => self.soft_depends_after.push(word.into()),
            }
        }
    }
}
