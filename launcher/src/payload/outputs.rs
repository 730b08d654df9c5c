//! The files that come back from the guest: their guest paths and their host paths.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::guest_fs::{GuestFs, MountRole};
use super::item::Item;
use crate::error::{Context, Error, Result};
use crate::host::resolve_existing;
use crate::inspect::runner::{OutputRequest, PathArgument, Runner};
use crate::settings::FileSpec;

/// With `-standalone`, consoles 0 and 1 carry the streams, and outputs start at this console.
const FIRST_OUTPUT_CONSOLE: usize = 2;

/// A file or directory that is copied from the guest to the host after the program has ended.
#[derive(Clone, Debug)]
pub struct JobOutput {
    /// The output's guest path, without symbolic links.
    pub guest: PathBuf,
    /// The host's own file or directory of that name, with its links followed.
    pub original: PathBuf,
    /// Where the output is written. This differs from `original` only under `-matrix`.
    pub host: PathBuf,
    /// If set, only the names in the directory that match this wildcard pattern come back.
    pub pattern: Option<String>,
}

impl JobOutput {
    /// Fails if the host path cannot be written, or if the guest path cannot exist.
    fn new(request: &OutputRequest, spec: &FileSpec, fs: &GuestFs) -> Result<Self> {
        let name = request.path.display();
        let path = std::path::absolute(&request.path).context("bring back", &name)?;
        let original = follow_links(&path);
        check_writable(&original).context("bring back", &name)?;
        Ok(Self {
            guest: fs
                .resolve(&path)
                .map_err(|conflict| conflict.refusing(&setting_of(request)))?,
            host: match &spec.output_label {
                Some(label) => labelled(&original, label),
                None => original.clone(),
            },
            original,
            pattern: request.pattern.clone(),
        })
    }

    /// Returns the guest directory that the program may assume to exist, because it does on the
    /// host: the output itself if that is a directory, and otherwise its parent.
    pub fn directory(&self) -> Option<&Path> {
        if self.original.is_dir() {
            Some(&self.guest)
        } else {
            self.guest.parent()
        }
    }
}

/// Returns what messages call the output.
fn setting_of(request: &OutputRequest) -> String {
    format!("-output {}", request.path.display())
}

/// Returns the path that `path` resolves to on the host, even if its last link dangles.
fn follow_links(path: &Path) -> PathBuf {
    if let Ok(canonical) = path.canonicalize() {
        canonical
    } else if let Ok(target) = path.read_link() {
        path.with_file_name("").join(target)
    } else {
        path.into()
    }
}

/// Checks the directory in which `path`, or its first missing ancestor, would be created.
fn check_writable(path: &Path) -> rustix::io::Result<()> {
    let existing = path
        .ancestors()
        .find(|ancestor| ancestor.exists())
        .unwrap_or(path);
    let is_replaced = existing == path && !path.is_dir();
    let directory = if is_replaced {
        path.parent().unwrap_or(path)
    } else {
        existing
    };
    // The dot makes the call fail with ENOTDIR if `directory` is a file.
    rustix::fs::access(directory.join("."), rustix::fs::Access::WRITE_OK)
}

/// Whether `path` exists, and is neither a regular file nor a directory.
fn is_special(path: &Path) -> bool {
    path.metadata()
        .is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir())
}

/// Returns where the kernel with this `label` in a `-matrix` run keeps its version of `path`.
pub fn labelled(path: &Path, label: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(if path.is_dir() { "/" } else { "." });
    name.push(label);
    name.into()
}

/// Returns the outputs of `-output`, and then those of the test tool.
fn requests(spec: &FileSpec, runner: &Runner) -> Vec<OutputRequest> {
    let users = spec.outputs.iter().cloned().map(OutputRequest::at);
    let tools = runner.outputs.iter();
    let tools = tools.filter(|request| !is_special(&request.path));
    users.chain(tools.cloned()).collect()
}

/// Returns the outputs that travel over the channel, and adds their directories to `fs`.
pub fn over_channel(spec: &FileSpec, runner: &Runner, fs: &mut GuestFs) -> Result<Vec<JobOutput>> {
    let mut outputs = Vec::new();
    for request in &requests(spec, runner) {
        match prepare(request, spec, fs) {
            Ok(output) => outputs.extend(output),
            Err(_) if request.is_optional => {}
            Err(error) => return Err(error),
        }
    }
    Ok(outputs)
}

/// Makes the output writable in the guest. Returns `None` if the program writes it straight to the
/// host, through a writable share.
fn prepare(
    request: &OutputRequest,
    spec: &FileSpec,
    fs: &mut GuestFs,
) -> Result<Option<JobOutput>> {
    let output = JobOutput::new(request, spec, fs)?;
    let setting = setting_of(request);
    if is_written_through(&output, fs, &setting)? {
        return Ok(None);
    }
    if is_special(&output.original) {
        let cause = "it is neither a file nor a directory";
        return Err(Error::new("bring back", request.path.display(), cause));
    }
    fs.make_writable(&output.guest);
    if let Some(directory) = output.directory() {
        fs.add_directory(directory, &setting)
            .map_err(|conflict| conflict.refusing(&setting))?;
    }
    Ok(Some(output))
}

/// Whether the output is in a writable share of its own host directory.
///
/// Fails if the output is in any other share, where the program cannot write or where its writes
/// would reach another host directory.
fn is_written_through(output: &JobOutput, fs: &GuestFs, setting: &str) -> Result<bool> {
    let mount = fs.mount_at(&output.guest);
    let problem = match (mount.role, mount.host_directory()) {
        (MountRole::WritableShare, Some(share)) => {
            let relative = output.guest.strip_prefix(&mount.point).unwrap_or(share);
            if share.join(relative) == resolve_existing(&output.original) {
                return Ok(true);
            }
            "is in a share of another host directory"
        }
        (MountRole::ReadOnlyShare | MountRole::Modules, _) => "is in a read-only share",
        _ => return Ok(false),
    };
    Err(fs.conflict_at(&output.guest, problem).refusing(setting))
}

/// Returns the outputs of `-standalone`, each of which has its own console. Go's flags in `args`
/// are rewritten to name those consoles, and other outputs become links to them in `fs`.
pub fn over_consoles(
    spec: &FileSpec,
    runner: &Runner,
    fs: &mut GuestFs,
    args: &mut [OsString],
) -> Result<Vec<JobOutput>> {
    let mut outputs = Vec::new();
    for request in &requests(spec, runner) {
        let device = format!("/dev/virtrun{}", FIRST_OUTPUT_CONSOLE + outputs.len());
        match &request.argument {
            Some(PathArgument { index, prefix })
                if request.path.is_dir() || prefix.contains("dir=") =>
            {
                args[*index] = format!("{prefix}/tmp").into();
            }
            Some(PathArgument { index, prefix }) => {
                args[*index] = format!("{prefix}{device}").into();
                outputs.push(JobOutput::new(request, spec, fs)?);
            }
            None if request.is_optional => {}
            None if request.path.is_dir() || request.pattern.is_some() => {
                let cause = "with -standalone only files come back, not directories";
                let error = Error::new("bring back", request.path.display(), cause);
                return Err(error.with_remedy("use -pidOne instead"));
            }
            None => {
                let output = JobOutput::new(request, spec, fs)?;
                // The init can always write to the console by its device name.
                if fs.mount_at(&output.guest).role.accepts_entries() {
                    let setting = setting_of(request);
                    fs.add(Item::link(&output.guest, device), &setting)
                        .map_err(|conflict| conflict.refusing(&setting))?;
                }
                outputs.push(output);
            }
        }
    }
    Ok(outputs)
}
