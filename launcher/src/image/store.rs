//! Builds images and bootloader files incrementally. Each such file or directory is called an
//! output. An output is rebuilt only when its inputs have changed, appears atomically, and is not
//! replaced by another run while a guest uses it.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::context::ImageContext;
use crate::cache::{CacheKey, FileStamp};
use crate::error::{Context as _, Error, Result};
use crate::host::{AtomicFile, AtomicPath};

/// The [`FileStamp`] of each file in a directory tree, by relative path. A stamp is a summary of a
/// file's metadata, which changes whenever the file is modified.
pub type FileStamps = BTreeMap<String, FileStamp>;

/// What is saved about the last build of an image or another output: the hash of its inputs, and
/// the metadata that its files had. The next run uses both to decide whether to rebuild.
#[derive(Default, Serialize, Deserialize)]
struct BuildRecord {
    key: String,
    stamps: FileStamps,
}

impl BuildRecord {
    /// Reads the record that is saved in `file`. If the file is missing or damaged, returns an
    /// empty record, which makes the output count as outdated.
    fn read(file: &Path) -> Self {
        let json = fs::read(file).unwrap_or_default();
        serde_json::from_slice(&json).unwrap_or_default()
    }

    fn write(&self, file: &Path) -> Result<()> {
        let json = serde_json::to_vec(self).context("write", file.display())?;
        AtomicFile::write(file, &json).context("write", file.display())
    }
}

/// What to do when an image or another built file is outdated, but another process is still using
/// it.
#[derive(Clone, Copy, PartialEq)]
pub enum InUsePolicy {
    /// Replace the outdated file, even though it is in use.
    Replace,
    /// Build a temporary copy for this run, which is deleted after use.
    BuildPrivateCopy,
}

/// An up-to-date file or directory that [`make`] built or reused. It is locked as in use until this
/// value is dropped.
pub struct BuildOutput {
    pub path: PathBuf,
    /// Whether the output was already up to date.
    pub reused: bool,
    _in_use: Option<File>,
    _private: Option<AtomicPath>,
}

/// Brings the file or directory at `path` up to date. `key` is the hash of its inputs. If the
/// existing output was built with the same `key` and has not been modified since, it is reused.
/// Otherwise `write` builds it at a temporary path, which is then renamed to `path`.
pub fn make(
    context: &ImageContext,
    path: &Path,
    key: &CacheKey,
    if_in_use: InUsePolicy,
    write: impl FnOnce(&Path) -> Result<()>,
) -> Result<BuildOutput> {
    let id = key_of_path(path).hex();
    let key = key.clone().with(env!("CARGO_PKG_VERSION")).hex();
    let _making = lock(context, &id)?;
    let in_use = open_lock(context, &format!("{id}-use"))?;
    let record_file = records(context).join(id);
    let record = BuildRecord::read(&record_file);
    let reused = record.key == key && path.exists() && record.stamps == stamps(path);
    if !reused {
        let temporary = AtomicPath::at(path).context("write", path.display())?;
        write(&temporary.temporary_path())?;
        if if_in_use == InUsePolicy::BuildPrivateCopy && in_use.try_lock().is_err() {
            return Ok(BuildOutput {
                path: temporary.temporary_path(),
                reused,
                _in_use: None,
                _private: Some(temporary),
            });
        }
        refuse_to_delete_user_files(context, path, &record)?;
        replace(path, temporary).context("write", path.display())?;
        let stamps = stamps(path);
        BuildRecord { key, stamps }.write(&record_file)?;
    }
    in_use.lock_shared().context("lock", path.display())?;
    Ok(BuildOutput {
        path: path.into(),
        reused,
        _in_use: Some(in_use),
        _private: None,
    })
}

/// Returns the path of a cached file or directory, which `write` builds on first use. The file name
/// contains `key`, the hash of the inputs, so results for different inputs never replace each
/// other.
pub fn cached(
    context: &ImageContext,
    kind: &str,
    key: &CacheKey,
    write: impl FnOnce(&Path) -> Result<()>,
) -> Result<PathBuf> {
    let path = context.cache_dir().join(format!("{kind}-{}", key.hex()));
    Ok(make(context, &path, key, InUsePolicy::Replace, write)?.path)
}

/// Takes the project's exclusive lock called `name`. Dropping the returned file releases the lock.
pub fn lock(context: &ImageContext, name: &str) -> Result<File> {
    let file = open_lock(context, name)?;
    file.lock()
        .context("lock", records(context).join(name).display())?;
    Ok(file)
}

/// Hashes the text of `path`, and not the content of the file.
pub fn key_of_path(path: &Path) -> CacheKey {
    CacheKey::default().with(path.as_os_str().as_encoded_bytes())
}

/// Returns the metadata of the file `root`, or of every file below the directory `root`, for
/// detecting later changes. Files and directories with one of the `skipped` names are left out.
pub fn stamps_without(root: &Path, skipped: &[&str]) -> FileStamps {
    let mut stamps = FileStamps::new();
    let mut pending = vec![root.to_owned()];
    while let Some(path) = pending.pop() {
        let Ok(metadata) = path.symlink_metadata() else {
            continue;
        };
        if !metadata.is_dir() {
            let relative = path.strip_prefix(root).unwrap_or(&path);
            stamps.insert(relative.display().to_string(), FileStamp::of(&metadata));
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

fn stamps(root: &Path) -> FileStamps {
    stamps_without(root, &[])
}

fn records(context: &ImageContext) -> PathBuf {
    context.cache_dir().join("records")
}

fn open_lock(context: &ImageContext, name: &str) -> Result<File> {
    let directory = records(context);
    fs::create_dir_all(&directory).context("make", directory.display())?;
    File::create(directory.join(format!("{name}.lock"))).context("write in", directory.display())
}

/// Fails if replacing the directory `path` would delete a file of the user's. `record` lists the
/// files that image-runner wrote in the last build, and any other file counts as the user's.
fn refuse_to_delete_user_files(
    context: &ImageContext,
    path: &Path,
    record: &BuildRecord,
) -> Result<()> {
    if !path.is_dir() || is_in_runner_directory(context, path) {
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

/// Returns whether `path` is inside image-runner's own output or cache directory. Users keep no
/// files there, so anything in those directories may be replaced.
fn is_in_runner_directory(context: &ImageContext, path: &Path) -> bool {
    let Ok(path) = path.canonicalize() else {
        return false;
    };
    let is_inside = |directory: PathBuf| match directory.canonicalize() {
        Ok(directory) => path != directory && path.starts_with(directory),
        Err(_) => false,
    };
    is_inside(context.output_dir()) || is_inside(context.cache_dir())
}

fn replace(path: &Path, temporary: AtomicPath) -> io::Result<()> {
    match path.symlink_metadata() {
        Ok(metadata) if metadata.is_dir() => fs::remove_dir_all(path)?,
        Ok(metadata) if !metadata.is_file() && !metadata.is_symlink() => {
            return Err(io::Error::other("it is not a plain file"));
        }
        _ => {}
    }
    temporary.finish()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::arch::Arch;
    use crate::image::fixture::ContextFixture;

    /// Builds the directory `out` in the project, with one file that holds `input`.
    fn build(fixture: &ContextFixture, input: &str, if_in_use: InUsePolicy) -> Result<BuildOutput> {
        let path = fixture.directory.path().join("out");
        let key = CacheKey::default().with(input);
        make(&fixture.context, &path, &key, if_in_use, |temporary| {
            fs::create_dir(temporary).unwrap();
            fs::write(temporary.join("file"), input).unwrap();
            Ok(())
        })
    }

    fn content(output: &BuildOutput) -> String {
        fs::read_to_string(output.path.join("file")).unwrap()
    }

    #[test]
    fn an_output_is_rebuilt_only_if_its_key_or_its_files_changed() {
        let fixture = ContextFixture::program(Arch::Amd64, "");
        let rebuild = |input| build(&fixture, input, InUsePolicy::Replace).unwrap();
        assert!(!rebuild("one").reused);
        assert!(rebuild("one").reused);
        let changed = rebuild("two");
        assert_eq!(content(&changed), "two");
        fs::write(changed.path.join("file"), "damaged").unwrap();
        assert_eq!(content(&rebuild("two")), "two");
    }

    #[test]
    fn an_output_in_use_is_kept_and_the_private_copy_is_deleted() {
        let fixture = ContextFixture::program(Arch::Amd64, "");
        let in_use = build(&fixture, "one", InUsePolicy::BuildPrivateCopy).unwrap();
        let private = build(&fixture, "two", InUsePolicy::BuildPrivateCopy).unwrap();
        assert_eq!([content(&in_use), content(&private)], ["one", "two"]);
        let private_path = private.path.clone();
        drop(private);
        assert!(!private_path.exists());
    }

    #[test]
    fn a_directory_with_a_file_of_the_users_is_not_replaced() {
        let fixture = ContextFixture::program(Arch::Amd64, "");
        let output = build(&fixture, "one", InUsePolicy::Replace).unwrap();
        fs::write(output.path.join("notes"), "").unwrap();
        let error = build(&fixture, "two", InUsePolicy::Replace).err().unwrap();
        assert!(error.to_string().contains("it holds `notes`"), "{error}");
        assert_eq!(content(&output), "one");
    }
}
