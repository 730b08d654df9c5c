//! The frames that mount the host's directories over 9p.

use std::path::{Path, PathBuf};

use sysinit::wire;

use super::directory::{Directory, Writes};
use super::export::tag;
use super::item::{Item, text};
use super::layout::{self, Layout, OWN};
use super::skeleton::skeleton;
use crate::error::{Error, Result};
use crate::tree::Tree;

/// Where a root of the host's is put together before it becomes the root.
pub const NEW_ROOT: &str = "/.sysinit/host";

/// How a 9p mount is used, which says what the guest may cache of it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Use {
    /// Read, and taken not to change during the run.
    Frozen,
    /// Read. The host's changes show when a file is opened.
    Live,
    Written,
}

pub fn nine_p(tag: &str, target: &Path, usage: Use) -> Item {
    let cache = match usage {
        Use::Frozen => "loose",
        Use::Live => "mmap",
        // Newer kernels would also hold writes back, and some then append the same bytes twice.
        Use::Written => "mmap,directio",
    };
    // Only so does QEMU learn who makes a file, and give it to that user if it can.
    let access = if usage == Use::Written { "user" } else { "any" };

    let options =
        format!("trans=virtio,version=9p2000.L,msize=512000,access={access},cache={cache}");
    Item::frame(wire::Mount {
        optional: false,
        flags: if usage == Use::Written {
            0
        } else {
            libc::MS_RDONLY as u32
        },
        source: tag.into(),
        target: text(target),
        file_system: "9p".into(),
        options: options.as_str().into(),
    })
}

/// `written` are the paths at which the job puts something.
pub fn mounts(layout: &Layout, written: &[&Path]) -> Result<Vec<Item>> {
    let mut items = Vec::new();
    for (number, directory) in layout.mounted.iter().enumerate() {
        check_mount_point(directory, &layout.mounted[..number])?;
        match directory.writes {
            Writes::Kept => items.push(nine_p(&tag(number), &directory.guest, Use::Written)),
            Writes::Refused => items.push(nine_p(&tag(number), &directory.guest, Use::Live)),
            Writes::Vanish if directory.is_root() => {
                match &layout.root {
                    Some(root) if layout.is_root_read_only => {
                        items.extend(without_overlay(number, root, layout, written));
                    }
                    _ => items.extend(overlay(number, NEW_ROOT.as_ref())),
                }
                items.extend(enter_new_root(layout));
            }
            Writes::Vanish => items.extend(overlay(number, &directory.guest)),
        }
    }
    Ok(items)
}

/// The frames that protect the copies of read-only shares, once those are in place.
pub fn protect_copies(layout: &Layout) -> impl Iterator<Item = Item> {
    let read_only = layout
        .copied
        .iter()
        .filter(|directory| directory.writes == Writes::Refused);
    read_only.map(|directory| Item::bind_with(&directory.guest, &directory.guest, libc::MS_RDONLY))
}

/// A mount point cannot be made inside a read-only share.
fn check_mount_point(directory: &Directory, earlier: &[Directory]) -> Result<()> {
    if let Some(outer) = earlier
        .iter()
        .rfind(|outer| directory.guest.starts_with(&outer.guest))
        && outer.writes == Writes::Refused
        && !outer.host.join(outer.below(&directory.guest)).is_dir()
    {
        let cause = format!(
            "the read-only share {} has no directory for it",
            outer.guest.display()
        );
        return Err(Error::new("share", directory.guest.display(), cause));
    }
    Ok(())
}

fn without_overlay(number: usize, root: &Tree, layout: &Layout, written: &[&Path]) -> Vec<Item> {
    let lower = layout::lower(number);
    let mut own: Vec<&Path> = OWN
        .iter()
        .chain(&["/init", "/var/tmp"])
        .map(Path::new)
        .collect();
    own.extend(
        layout
            .mounted
            .iter()
            .filter(|directory| !directory.is_root())
            .map(|directory| &*directory.guest),
    );
    own.extend(written);
    let own: Vec<PathBuf> = own
        .into_iter()
        .filter_map(|path| root.place_of(path))
        .collect();

    let mut items = vec![
        nine_p(&tag(number), &lower, Use::Frozen),
        Item::frame(wire::Mount {
            optional: false,
            flags: 0,
            source: "rootfs".into(),
            target: NEW_ROOT.into(),
            file_system: "tmpfs".into(),
            options: "mode=755,size=90%".into(),
        }),
    ];
    items.extend(skeleton(root, &lower, NEW_ROOT.as_ref(), &own));
    items
}

fn overlay(number: usize, target: &Path) -> Vec<Item> {
    let layers = Layers {
        lower: layout::lower(number),
        upper: layout::upper(number),
        work: format!("/.sysinit/work{number}").into(),
    };
    let mut items = vec![nine_p(&tag(number), &layers.lower, Use::Frozen)];
    items.extend(layers.mount(target));
    items
}

/// The directories of an overlay. They go into its options, where a comma or a colon would have a
/// meaning, so they have fixed names.
pub struct Layers {
    pub lower: PathBuf,
    pub upper: PathBuf,
    pub work: PathBuf,
}

impl Layers {
    pub fn mount(self, target: &Path) -> Vec<Item> {
        let Self { lower, upper, work } = self;
        let options = format!(
            "lowerdir={},upperdir={},workdir={},redirect_dir=on",
            lower.display(),
            upper.display(),
            work.display()
        );
        vec![
            Item::Directory(upper),
            Item::Directory(work),
            Item::frame(wire::Mount {
                optional: false,
                flags: 0,
                source: "overlay".into(),
                target: text(target),
                file_system: "overlay".into(),
                options: options.as_str().into(),
            }),
        ]
    }
}

/// Takes the guest's own directories and its init along into the new root.
fn enter_new_root(layout: &Layout) -> Vec<Item> {
    let inside = |path: &str| format!("{NEW_ROOT}{path}");
    let mut items = Vec::new();
    for own in OWN {
        // The new root itself is mounted below this one.
        let flags = if own == "/.sysinit" { 0 } else { libc::MS_REC };
        items.push(Item::bind_with(own, inside(own), flags));
    }
    let has_own_var_tmp = layout
        .root
        .as_ref()
        .is_some_and(|root| root.directory("/var/tmp").is_some());
    if layout.is_root_read_only || !has_own_var_tmp {
        items.push(Item::bind("/var/tmp", inside("/var/tmp")));
    }
    if layout.is_root_read_only {
        let lower = layout::lower(0);
        items.push(Item::bind(&lower, inside(&lower.to_string_lossy())));
    }
    items.push(Item::file(inside("/init"), 0o755, &[]));
    items.push(Item::bind("/init", inside("/init")));
    items.push(Item::frame(wire::Root {
        path: NEW_ROOT.into(),
    }));
    items
}
