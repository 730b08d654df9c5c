//! Planning the *outputs*: the files and directories that are copied from the guest to the host
//! when the program ends.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::guest_fs::{GuestFs, MountRole};
use super::item::PayloadItem;
use crate::error::{Context, Error, Result};
use crate::host::resolve_existing;
use crate::inspect::runner::{OutputRequest, PathArgument, TestToolRequirements};
use crate::settings::FileSpec;

/// With `-standalone`, each output file is sent over a console of its own. This is the number of
/// the first such console, since consoles 0 and 1 carry the standard streams.
const FIRST_OUTPUT_CONSOLE: usize = 2;

/// A file or directory that is copied from the guest to the host after the program has ended.
#[derive(Clone, Debug)]
pub struct JobOutput {
    /// The output's guest path, without symbolic links.
    pub guest: PathBuf,
    /// The host path that was requested as the output, with symbolic links resolved.
    pub original: PathBuf,
    /// The host path to which the output is written. It equals `original`, except that `-matrix`
    /// adds the kernel's label to keep the results of several kernels apart.
    pub host: PathBuf,
    /// A wildcard pattern. If it is set, only the matching files in the directory are copied to the
    /// host.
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

    /// Returns the guest directory to create before the program starts, so that the program can
    /// write this output. That is the output itself if it is a directory on the host, and otherwise
    /// its parent.
    pub fn directory(&self) -> Option<&Path> {
        if self.original.is_dir() {
            Some(&self.guest)
        } else {
            self.guest.parent()
        }
    }
}

/// Returns how error messages refer to the output: `-output PATH`.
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

/// Fails unless the launcher may write `path` on the host. It checks the nearest existing
/// directory, in which the file or its missing parents would be created.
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

/// Returns the host path for the output `path` when `-matrix` runs several kernels: `path/LABEL`
/// for a directory, and otherwise `path.LABEL`. `label` identifies the kernel.
pub fn labelled(path: &Path, label: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(if path.is_dir() { "/" } else { "." });
    name.push(label);
    name.into()
}

/// Returns the paths to copy to the host: first those that `-output` names, and then those that
/// `go test` or cargo expects.
fn requests(spec: &FileSpec, runner: &TestToolRequirements) -> Vec<OutputRequest> {
    let users = spec.outputs.iter().cloned().map(OutputRequest::at);
    let tools = runner.outputs.iter();
    let tools = tools.filter(|request| !is_special(&request.path));
    users.chain(tools.cloned()).collect()
}

/// Returns the files and directories that the guest's init sends to the host after the program
/// ends, and adds the directories for them to `fs`. This is for every run without `-standalone`.
pub fn over_channel(
    spec: &FileSpec,
    runner: &TestToolRequirements,
    fs: &mut GuestFs,
) -> Result<Vec<JobOutput>> {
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

/// Makes sure that the program can write the requested output in the guest. Returns `None` if
/// nothing needs to be copied afterwards, because the path is in a writable `-share` directory.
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
    fs.prepare_for_output(&output.guest);
    if let Some(directory) = output.directory() {
        fs.add_directory(directory, &setting)
            .map_err(|conflict| conflict.refusing(&setting))?;
    }
    Ok(Some(output))
}

/// Whether the program's writes to the output already reach the right host path, because a writable
/// `-share` mount covers the output.
///
/// Fails if the output is in a read-only share, where the program cannot write. Also fails if
/// the output is a share of a host directory that contains the output's own host path.
fn is_written_through(output: &JobOutput, fs: &GuestFs, setting: &str) -> Result<bool> {
    let mount = fs.mount_at(&output.guest);
    match (mount.role, mount.host_directory()) {
        (MountRole::WritableShare, Some(share)) => {
            let relative = output.guest.strip_prefix(&mount.point).unwrap_or(share);
            let (source, destination) = (share.join(relative), resolve_existing(&output.original));
            if destination != source && destination.starts_with(&source) {
                let problem = format!(
                    "is the host's {}, and would be copied into itself",
                    source.display()
                );
                return Err(fs.conflict_at(&output.guest, &problem).refusing(setting));
            }
            Ok(destination == source)
        }
        (MountRole::ReadOnlyShare | MountRole::Modules, _) => {
            let conflict = fs.conflict_at(&output.guest, "is in a read-only share");
            Err(conflict.refusing(setting))
        }
        _ => Ok(false),
    }
}

/// Returns the output files of a `-standalone` run, in which the program writes each file to a
/// console device of its own. Go test flags in `args` that name an output are rewritten to name the
/// device. For any other output, `fs` gets a link from the output's path to the device.
pub fn over_consoles(
    spec: &FileSpec,
    runner: &TestToolRequirements,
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
                // Link the output's path to the console device, unless a mount forbids that.
                // Without the link, the program can still open the device by its name.
                if fs.mount_at(&output.guest).role.accepts_entries() {
                    let setting = setting_of(request);
                    fs.add(PayloadItem::link(&output.guest, device), &setting)
                        .map_err(|conflict| conflict.refusing(&setting))?;
                }
                outputs.push(output);
            }
        }
    }
    Ok(outputs)
}
