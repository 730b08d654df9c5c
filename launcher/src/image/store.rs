//! Making a file or directory only when its inputs have changed, whole, and never under a guest
//! that is using it.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::context::Context;
use crate::cache::{Key, Stamp};
use crate::error::{Context as _, Error, Result};
use crate::host::{AtomicFile, AtomicPath};

/// The stamp of each file of a tree, by its relative path.
pub type Stamps = BTreeMap<String, Stamp>;

/// What a product was made from, and how it was left.
#[derive(Default, Serialize, Deserialize)]
struct Record {
    key: String,
    stamps: Stamps,
}

impl Record {
    /// One that is missing or damaged matches no key.
    fn read(file: &Path) -> Self {
        let json = fs::read(file).unwrap_or_default();
        serde_json::from_slice(&json).unwrap_or_default()
    }

    fn write(&self, file: &Path) -> Result<()> {
        let json = serde_json::to_vec(self).context("write", file.display())?;
        AtomicFile::write(file, &json).context("write", file.display())
    }
}

/// What to do about an outdated product that another process is using.
#[derive(Clone, Copy, PartialEq)]
pub enum IfBusy {
    /// Replace it all the same.
    Replace,
    /// Make a private one, which goes away after use.
    Sidestep,
}

/// A product, marked as in use while this value lives.
pub struct Product {
    pub path: PathBuf,
    /// Whether it was up to date.
    pub reused: bool,
    _in_use: Option<File>,
    _private: Option<AtomicPath>,
}

/// The product at `path`. Unless that was made from `key` and is untouched, `write` makes it at the
/// path it is given.
pub fn make(
    context: &Context,
    path: &Path,
    key: &Key,
    if_busy: IfBusy,
    write: impl FnOnce(&Path) -> Result<()>,
) -> Result<Product> {
    let id = key_of_path(path).hex();
    let key = key.clone().with(env!("CARGO_PKG_VERSION")).hex();
    let _making = lock(context, &id)?;
    let in_use = open_lock(context, &format!("{id}-use"))?;
    let record_file = records(context).join(id);
    let record = Record::read(&record_file);
    let reused = record.key == key && path.exists() && record.stamps == stamps(path);
    if !reused {
        let draft = AtomicPath::at(path).context("write", path.display())?;
        write(&draft.temporary_path())?;
        if if_busy == IfBusy::Sidestep && in_use.try_lock().is_err() {
            return Ok(Product {
                path: draft.temporary_path(),
                reused,
                _in_use: None,
                _private: Some(draft),
            });
        }
        refuse_users_directory(context, path, &record)?;
        replace(path, draft).context("write", path.display())?;
        let stamps = stamps(path);
        Record { key, stamps }.write(&record_file)?;
    }
    in_use.lock_shared().context("lock", path.display())?;
    Ok(Product {
        path: path.into(),
        reused,
        _in_use: Some(in_use),
        _private: None,
    })
}

/// The path of something in the cache that is named after its `key`, and so never has to give way
/// to another.
pub fn cached(
    context: &Context,
    kind: &str,
    key: &Key,
    write: impl FnOnce(&Path) -> Result<()>,
) -> Result<PathBuf> {
    let path = context.cache_dir().join(format!("{kind}-{}", key.hex()));
    Ok(make(context, &path, key, IfBusy::Replace, write)?.path)
}

/// Keeps other runners of this project out of the work called `name`, until the file is dropped.
pub fn lock(context: &Context, name: &str) -> Result<File> {
    let file = open_lock(context, name)?;
    file.lock()
        .context("lock", records(context).join(name).display())?;
    Ok(file)
}

/// A hash of a path itself, and not of what lies there.
pub fn key_of_path(path: &Path) -> Key {
    Key::default().with(path.as_os_str().as_encoded_bytes())
}

/// The stamps of a file, or of all in a directory but those below the `skipped` names.
pub fn stamps_without(root: &Path, skipped: &[&str]) -> Stamps {
    let mut stamps = Stamps::new();
    let mut pending = vec![root.to_owned()];
    while let Some(path) = pending.pop() {
        let Ok(found) = path.symlink_metadata() else {
            continue;
        };
        if !found.is_dir() {
            let relative = path.strip_prefix(root).unwrap_or(&path);
            stamps.insert(relative.display().to_string(), Stamp::of(&found));
        } else if let Ok(items) = fs::read_dir(&path) {
            for item in items.flatten() {
                if !skipped.iter().any(|name| item.file_name() == *name) {
                    pending.push(item.path());
                }
            }
        }
    }
    stamps
}

fn stamps(root: &Path) -> Stamps {
    stamps_without(root, &[])
}

fn records(context: &Context) -> PathBuf {
    context.cache_dir().join("records")
}

fn open_lock(context: &Context, name: &str) -> Result<File> {
    let directory = records(context);
    fs::create_dir_all(&directory).context("make", directory.display())?;
    File::create(directory.join(format!("{name}.lock"))).context("write in", directory.display())
}

/// Fails if `path` is a directory that holds something that its `record` does not list.
fn refuse_users_directory(context: &Context, path: &Path, record: &Record) -> Result<()> {
    if !path.is_dir() || is_own(context, path) {
        return Ok(());
    }
    for name in stamps(path).keys() {
        if !record.stamps.contains_key(name) {
            let cause = format!("it holds `{name}`, which image-runner did not put there");
            let remedy = "move that away, or name another `image.output`";
            return Err(Error::new("replace", path.display(), cause).with_remedy(remedy));
        }
    }
    Ok(())
}

/// Whether `path` lies inside the runner's own directories, where nothing is the user's.
fn is_own(context: &Context, path: &Path) -> bool {
    let Ok(path) = path.canonicalize() else {
        return false;
    };
    let is_inside = |directory: PathBuf| match directory.canonicalize() {
        Ok(directory) => path != directory && path.starts_with(directory),
        Err(_) => false,
    };
    is_inside(context.output_dir()) || is_inside(context.cache_dir())
}

fn replace(path: &Path, draft: AtomicPath) -> io::Result<()> {
    match path.symlink_metadata() {
        Ok(found) if found.is_dir() => fs::remove_dir_all(path)?,
        Ok(found) if !found.is_file() && !found.is_symlink() => {
            return Err(io::Error::other("it is not a plain file"));
        }
        _ => {}
    }
    draft.finish()
}
