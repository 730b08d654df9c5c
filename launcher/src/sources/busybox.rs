//! Debian's static busybox, for `-shell`.

use std::fs::{File, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use super::apt::{Apt, Archive};
use crate::arch::Arch;
use crate::cache::{Cache, Entry, Key};
use crate::error::{Context, Error, Result};
use crate::formats::archive::{self, Kind, Member};
use crate::formats::deb;
use crate::journal::Journal;

const NAME: &str = "busybox";

/// It stays in the cache while this value lives.
pub struct Busybox(Entry);

impl Busybox {
    pub fn get(arch: Arch, cache: &Cache, journal: &Journal) -> Result<Self> {
        let key = Key::default().with(arch.traits().name);
        cache
            .entry(NAME, &key, |directory| fetch(arch, directory, journal))
            .map(Self)
    }

    pub fn path(&self) -> PathBuf {
        self.0.file(NAME)
    }
}

fn fetch(arch: Arch, directory: &Path, journal: &Journal) -> Result<()> {
    let what = format!("busybox for {arch}");
    let apt = Apt::open(Archive::Debian { suite: "stable" }, arch, &what, journal)?;
    for package in apt.download("busybox-static", |_| false)? {
        let mut take = |member: Member<'_>| {
            if member.kind == Kind::File && member.path.ends_with("bin/busybox") {
                let mut file = File::create(directory.join(NAME))?;
                std::io::copy(member.content, &mut file)?;
                file.set_permissions(Permissions::from_mode(0o755))?;
            }
            Ok(())
        };
        deb::with_archive(&package, |content| archive::each_member(content, &mut take))
            .context("unpack", &what)?;
    }
    if !directory.join(NAME).exists() {
        return Err(Error::new("fetch", what, "the package does not hold it"));
    }
    Ok(())
}
