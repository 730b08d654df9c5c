//! What a kernel finds its init in: an initramfs, or a small root that stands in for one.
//!
//! Such a root holds the stock init and a script. That fills a tmpfs as the kernel would have,
//! makes it the root, and starts the init in there.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use sysinit::wire;

use super::item::{Item, path_of};
use super::{archive, frames};
use crate::arch::Arch;
use crate::error::{Context, Result};
use crate::formats::ext2::{self, Inode};
use crate::host::owner_fs;

const NEW_ROOT: &str = "/new";
const WHAT: &str = "the guest's first root";

/// The files that a guest has when its init starts.
pub struct BootFiles(pub Vec<Item>);

impl BootFiles {
    pub fn write_initramfs(self, file: &File) -> Result<()> {
        archive::write(self.0, file)
    }

    /// Makes the directory `top`, for 9p.
    pub fn write_directory(self, arch: Arch, top: &Path) -> Result<()> {
        let script = self.script()?;
        write_node(&root(arch, &script), top).context("write", WHAT)
    }

    pub fn write_disk(self, arch: Arch, mut file: &File) -> Result<()> {
        let script = self.script()?;
        ext2::image(&root(arch, &script))
            .and_then(|image| file.write_all(&image))
            .context("write", WHAT)
    }

    fn script(self) -> Result<Vec<u8>> {
        let mut items = vec![
            Item::frame(wire::Mount {
                optional: false,
                flags: 0,
                source: "rootfs".into(),
                target: NEW_ROOT.into(),
                file_system: "tmpfs".into(),
                options: "mode=755".into(),
            }),
            Item::frame(wire::Root {
                path: NEW_ROOT.into(),
            }),
            Item::frame(wire::Node {
                mode: libc::S_IFCHR | 0o600,
                device: rustix::fs::makedev(5, 1) as u32,
                path: "/dev/console".into(),
            }),
        ];
        for (directory, mode) in archive::DIRECTORIES {
            items.push(Item::Directory(directory.into()));
            items.push(Item::attributes(directory, 0, 0, mode));
        }
        items.extend(self.0);
        items.push(Item::frame(wire::Arguments { bytes: b"/init\0" }));
        items.push(Item::frame(wire::Replace {
            path: "/init".into(),
            working_dir: "/".into(),
        }));
        frames::bytes(items)
    }
}

fn root<'a>(arch: Arch, script: &'a [u8]) -> Inode<'a> {
    let mut parts = path_of(wire::HANDOVER_SCRIPT)
        .iter()
        .skip(1)
        .filter_map(|part| part.to_str());
    let (directory, file) = (
        parts.next().unwrap_or_default(),
        parts.next().unwrap_or_default(),
    );
    Inode::Directory(vec![
        ("init", Inode::File(arch.traits().init)),
        (
            directory,
            Inode::Directory(vec![(file, Inode::File(script))]),
        ),
        (
            NEW_ROOT.trim_start_matches('/'),
            Inode::Directory(Vec::new()),
        ),
        ("dev", Inode::Directory(Vec::new())),
    ])
}

fn write_node(node: &Inode<'_>, path: &Path) -> io::Result<()> {
    match node {
        Inode::File(content) => fs::write(path, content)?,
        Inode::Directory(items) => {
            owner_fs::create_dir(path)?;
            for (name, item) in items {
                write_node(item, &path.join(name))?;
            }
        }
    }
    fs::set_permissions(path, Permissions::from_mode(0o755))
}
