//! What a root needs so that programs find in it what they do in any guest.

use std::ffi::OsString;
use std::path::Path;

use super::base::{GROUPS, HOSTS, USERS};
use super::item::Item;
use super::layout::{self, Layout};
use crate::host::path_with_sbin;
use crate::inspect::Inputs;
use crate::settings::FileSpec;

/// The variables of the root, with its `PATH`.
pub fn variables(spec: &FileSpec, inputs: &Inputs) -> Vec<(OsString, OsString)> {
    let mut variables: Vec<(OsString, OsString)> = Vec::new();
    let mut search_path = spec.host_root.then(path_with_sbin);
    if let Some(root) = &inputs.root {
        variables.extend(
            root.variables
                .iter()
                .map(|(name, value)| (name.into(), value.into())),
        );
        search_path = Some(root.search_path().into());
    }
    if let Some(directories) = search_path {
        let mut path = OsString::from(if inputs.programs.added.is_empty() {
            ""
        } else {
            "/data:"
        });
        path.push(directories);
        variables.push(("PATH".into(), path));
    }
    variables
}

/// An image leaves these files to whatever runs it.
pub fn missing_files(inputs: &Inputs) -> Vec<Item> {
    let Some(root) = &inputs.root else {
        return Vec::new();
    };
    let mut items = Vec::new();
    for (path, content) in [
        ("/etc/hosts", HOSTS),
        ("/etc/passwd", USERS),
        ("/etc/group", GROUPS),
    ] {
        let size = root
            .tree
            .file(path)
            .and_then(|file| file.metadata().ok())
            .map(|found| found.len());
        if size.unwrap_or(0) == 0 {
            items.push(Item::file(path, 0o644, content));
        }
    }
    items
}

/// A copy leaves git's store out. The host's root has it, if only to read.
pub fn stores_of_copies(layout: &Layout) -> Vec<Item> {
    let mut items = Vec::new();
    let Some(root) = layout
        .root
        .as_ref()
        .filter(|root| root.top == Path::new("/"))
    else {
        return items;
    };
    for directory in layout
        .copied
        .iter()
        .filter(|directory| directory.host == directory.guest)
    {
        let store = directory.host.join(".git");
        if let Some(real) = root.directory(&store).filter(|_| !store.is_symlink()) {
            items.push(Item::bind(
                layout::lower(0).join(layout.mounted[0].below(&real)),
                store,
            ));
        }
    }
    items
}
