//! One module: where its bytes are, and what it says about itself.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::error::{Context, Error, Result};
use crate::formats::compression;
use crate::formats::elf::{Elf, Source};
use crate::limits;

/// A module's bytes, which may be compressed: a file, or a range in one.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Stored {
    pub path: PathBuf,
    /// The offset and the length. A pair, since that is the cache's format.
    pub range: Option<(u64, u64)>,
}

/// A module that has been found, and not yet read.
pub struct ModuleFile {
    pub name: String,
    pub stored: Stored,
}

impl Stored {
    pub fn whole(path: impl Into<PathBuf>) -> Self {
        Self {
            path: path.into(),
            range: None,
        }
    }

    /// The same, where its path starts from `base`.
    pub fn below(&self, base: &Path) -> Self {
        Self {
            path: base.join(&self.path),
            range: self.range,
        }
    }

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

    /// The module as the kernel takes it. Not every kernel decompresses, and the host does it much
    /// faster.
    pub fn read(&self) -> Result<Vec<u8>> {
        self.expand(self.raw()?)
    }

    pub fn expand(&self, raw: Vec<u8>) -> Result<Vec<u8>> {
        if !compression::is_compressed(&raw) {
            return Ok(raw);
        }
        compression::expand(&raw, limits::MODULE_BYTES)
            .context("decompress the module", self.path.display())
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ModInfo {
    pub name: String,
    /// The release that it was built for.
    pub release: String,
    pub depends: Vec<String>,
    /// Names or aliases to load first, where they exist.
    pub wishes: Vec<String>,
    pub aliases: Vec<String>,
}

/// The kernel takes `-` and `_` in a module's name to be the same.
pub fn normal(name: &str) -> String {
    name.replace('-', "_")
}

/// The name of the module that a file such as `virtio-blk.ko.xz` holds.
pub fn name_of(file: &Path) -> Option<String> {
    let name = file.file_name()?.to_str()?;
    [".ko", ".ko.gz", ".ko.xz", ".ko.zst"]
        .iter()
        .find_map(|end| name.strip_suffix(end))
        .map(normal)
}

impl ModInfo {
    pub fn parse(module: &[u8]) -> Result<Self, String> {
        let section = Elf::parse(Source::Bytes(module))?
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
                "softdep" => info.wishes.extend(wished_before(value)),
                _ => {}
            }
        }
        Ok(info)
    }
}

/// The modules to load first, from a text such as `pre: a b post: c`.
fn wished_before(softdep: &str) -> Vec<String> {
    let mut wishes = Vec::new();
    let mut is_before = true;
    for word in softdep.split_whitespace() {
        match word {
            "pre:" => is_before = true,
            "post:" => is_before = false,
            _ if is_before => wishes.push(word.into()),
            _ => {}
        }
    }
    wishes
}
