//! The guest's initial root file system: an initramfs or, for a kernel without initramfs support, a
//! small substitute on 9p or on a disk.
//!
//! The substitute root holds only the launcher's built-in init and a script, which is a file of
//! protocol messages ("frames") that this init carries out. The script unpacks the files that the
//! initramfs would have held into a tmpfs, makes the tmpfs the root, and executes `/init` there.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use sysinit::wire;

use super::archive::ArchiveOptions;
use super::item::{PayloadItem, path_of};
use super::{archive, frames};
use crate::arch::Arch;
use crate::error::{Context, Result};
use crate::formats::ext2::{self, Ext2Node};
use crate::host::owner_fs;

const NEW_ROOT: &str = "/new";
const ERROR_SUBJECT: &str = "the guest's initial root file system";

/// The files that a guest has when its init starts.
pub struct InitialRootFiles(pub Vec<PayloadItem>);

impl InitialRootFiles {
    pub fn write_initramfs(self, file: &File) -> Result<()> {
        archive::write(self.0, &ArchiveOptions::default(), file)
    }

    /// For a kernel without initramfs support, creates a root file system that unpacks these files.
    /// The root is the host directory `top`, which the guest mounts over 9p.
    pub fn write_directory(self, arch: Arch, top: &Path) -> Result<()> {
        let script = self.script()?;
        write_tree(&substitute_root(arch, &script), top).context("write", ERROR_SUBJECT)
    }

    /// For a kernel without initramfs support, writes to `file` an ext2 image of a root file system
    /// that unpacks these files.
    pub fn write_disk(self, arch: Arch, mut file: &File) -> Result<()> {
        let script = self.script()?;
        ext2::image(&substitute_root(arch, &script))
            .and_then(|image| file.write_all(&image))
            .context("write", ERROR_SUBJECT)
    }

    /// Returns the encoded protocol messages that tell the init to recreate these files in a tmpfs,
    /// make the tmpfs the root, and execute `/init` there.
    fn script(self) -> Result<Vec<u8>> {
        let mut items = vec![
            PayloadItem::frame(wire::Mount {
                optional: false,
                flags: 0,
                source: "rootfs".into(),
                target: NEW_ROOT.into(),
                file_system: "tmpfs".into(),
                options: "mode=755".into(),
            }),
            PayloadItem::frame(wire::Root {
                path: NEW_ROOT.into(),
            }),
            PayloadItem::frame(wire::Node {
                mode: libc::S_IFCHR | 0o600,
                device: rustix::fs::makedev(5, 1) as u32,
                path: "/dev/console".into(),
            }),
        ];
        for (directory, mode) in archive::DIRECTORIES {
            items.push(PayloadItem::Directory(directory.into()));
            items.push(PayloadItem::attributes(directory, 0, 0, mode));
        }
        items.extend(self.0);
        items.push(PayloadItem::frame(wire::Arguments { bytes: b"/init\0" }));
        items.push(PayloadItem::frame(wire::Replace {
            path: "/init".into(),
            working_dir: "/".into(),
        }));
        frames::bytes(items)
    }
}

fn substitute_root<'a>(arch: Arch, script: &'a [u8]) -> Ext2Node<'a> {
    let mut parts = path_of(wire::HANDOVER_SCRIPT)
        .iter()
        .skip(1)
        .filter_map(|part| part.to_str());
    let (directory, file) = (
        parts.next().unwrap_or_default(),
        parts.next().unwrap_or_default(),
    );
    Ext2Node::Directory(vec![
        ("init", Ext2Node::File(arch.traits().init)),
        (
            directory,
            Ext2Node::Directory(vec![(file, Ext2Node::File(script))]),
        ),
        (
            NEW_ROOT.trim_start_matches('/'),
            Ext2Node::Directory(Vec::new()),
        ),
        ("dev", Ext2Node::Directory(Vec::new())),
    ])
}

fn write_tree(node: &Ext2Node<'_>, path: &Path) -> io::Result<()> {
    match node {
        Ext2Node::File(content) => fs::write(path, content)?,
        Ext2Node::Directory(items) => {
            owner_fs::create_dir(path)?;
            for (name, item) in items {
                write_tree(item, &path.join(name))?;
            }
        }
    }
    fs::set_permissions(path, Permissions::from_mode(0o755))
}
