//! The *job*: what a booted guest receives for one run. That is the program, its files, its mounts,
//! its arguments and its environment.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use rustix::process::Resource;
use sysinit::wire;

use super::export::NinePExport;
use super::file_plan::{BUSYBOX, FilePlan, FilePlanInputs};
use super::guest_fs::{FileSystemSetupItems, GuestFs, MountRole, MountSupport, normalize};
use super::invocation::{self, Invocation, ProgramEnvironment};
use super::item::{PayloadItem, total_size};
use super::kernel_mounts::KernelFileMountPlan;
use super::modules::{self, ModuleLocation};
use super::mount_requests::HostDirectories;
use super::outputs::JobOutput;
use super::{owner_mapping, prelude, root_defaults, staging};
use crate::error::{Error, ErrorKind, Result};
use crate::host::{ScratchDir, UserNamespace};
use crate::inspect::program::{Program, ProgramOrigin};
use crate::inspect::{DeviceSelection, Kernel, RunInputs, Shell};
use crate::journal::Journal;
use crate::limits;
use crate::linux::Driver;
use crate::settings::{FileSpec, InitSpec, MachineSpec, ProgramSpec, StartSpec};

/// The guest path of a core dump, without the `.PID` at its end.
pub const CORE: &str = "/.sysinit/core";

/// The settings that determine what a booted guest receives for one run: the program, its files and
/// its mounts.
pub struct JobSpec<'a> {
    pub program: &'a ProgramSpec,
    pub files: &'a FileSpec,
    pub init: &'a InitSpec,
    pub machine: &'a MachineSpec,
    pub start: StartSpec,
    /// The kernel modules that `-addModule` names and that are sent along with the program, as
    /// opposed to being loaded while the guest boots.
    pub modules: &'a [OsString],
    pub kernel_mounts: &'a KernelFileMountPlan<'a>,
    /// The files that the guest boots with, such as the init and `/etc/passwd`.
    pub base_files: &'a [PayloadItem],
}

/// Everything that is sent to a booted guest to run one program.
pub struct Job {
    /// The files, links and directories that can be put into an initramfs, because nothing is later
    /// mounted over them.
    pub initramfs_entries: Vec<PayloadItem>,
    /// All other files, and the mounts and other instructions for the init, in the order of
    /// execution. The mounts that `-share` asks for come last.
    pub setup_items: Vec<PayloadItem>,
    /// The model of the guest's file system, as it is once `initramfs_entries` and `setup_items`
    /// have been applied.
    pub fs: GuestFs,
    /// When the launcher began to read the host's files for this run. A host file with a later
    /// change time was edited during the run.
    pub planned_at: SystemTime,
    /// The guest path that the init executes.
    pub path: PathBuf,
    pub working_dir: PathBuf,
    /// The program's path and arguments, even if `-shell` runs a shell in the program's place.
    pub command: Vec<OsString>,
    /// The host directories that QEMU exports over 9p, in the order of their devices.
    pub exports: Vec<NinePExport>,
    /// The kernel drivers, such as 9p and overlayfs, that this run's mounts need.
    pub drivers: Vec<Driver>,
    pub outputs: Vec<JobOutput>,
    /// Whether the program may dump core. If it does, the core file is copied to the host.
    pub keeps_core: bool,
    /// Whether the program's process first runs `-before` commands or changes its user.
    pub has_prelude: bool,
    /// The user namespace that QEMU runs in, if it needs one.
    pub user_namespace: Option<UserNamespace>,
    /// The number of directories in `exports` that are mounted for the program. They come first in
    /// `exports`, and only `staging_dir` may follow them.
    pub user_export_count: usize,
    /// The temporary host directory from which the guest reads large programs and libraries over
    /// 9p, instead of receiving copies. It is the last element of `exports`.
    pub staging_dir: Option<ScratchDir>,
}

impl Job {
    /// Builds everything that the guest needs to run the program. Fails if two settings conflict,
    /// or if the files do not fit in the guest's memory.
    pub fn new(
        spec: &JobSpec<'_>,
        inputs: &RunInputs,
        devices: &DeviceSelection,
        journal: &Journal,
    ) -> Result<Self> {
        let RunInputs {
            programs, kernel, ..
        } = inputs;
        let planned_at = SystemTime::now();
        let user = inputs.user.as_ref();
        let mut args = spec.program.args.clone();
        let mut plan = plan_files(spec, inputs, devices, &mut args)?;
        let program = match (&spec.program.path, &programs.main) {
            (Some(typed), Some(main)) => {
                if main.origin == ProgramOrigin::Kernel {
                    devices.require_9p(kernel, main.path.display())?;
                }
                link_main(typed, main, args, spec.kernel_mounts, &mut plan)?
            }
            _ => Invocation::default(),
        };
        let mut actions = add_modules(spec, kernel, &mut plan.fs)?;

        let user_namespace = user.and_then(|user| {
            owner_mapping::user_namespace(user, &plan.fs, &plan.working_dir, journal)
        });
        let mut variables = root_defaults::variables(spec.files, inputs.root.as_ref());
        variables.extend(plan.add_user(user, user_namespace.is_some()));
        let FilePlan {
            mut fs,
            working_dir,
            outputs,
        } = plan;
        let prelude = prelude::script(&programs.before, user)?;
        let has_prelude = prelude.is_some();
        if let Some(script) = prelude {
            fs.add_default(script);
        }
        spec.kernel_mounts.add_links(&mut fs)?;
        fs.check_requirements()?;

        let may_stage = devices.has_9p()
            && !spec.init.standalone
            && !spec.start.keep_initramfs
            && user.is_none();
        let staging_dir = may_stage
            .then(|| staging::stage_large_files(&mut fs))
            .flatten();
        let FileSystemSetupItems {
            initramfs_entries,
            before_shares,
            shares,
        } = fs.setup();
        check_size(&initramfs_entries, &before_shares, spec.machine.memory())?;

        let command = program.command();
        let started = shell_invocation(inputs.shell.as_ref()).unwrap_or(program);
        let environment = ProgramEnvironment::new(spec.program, programs, variables);
        actions.extend(invocation::frames(&started.arguments, &environment)?);
        let core_limit = core_limit().filter(|_| !spec.init.standalone);
        actions.extend(core_limit.into_iter().flat_map(allow_core_dump));

        let mut exports = exports(&fs);
        let user_export_count = exports.len();
        exports.extend(
            staging_dir
                .as_ref()
                .map(|staging_dir| NinePExport::read_only(staging_dir.path())),
        );
        Ok(Self {
            initramfs_entries,
            setup_items: [before_shares, actions, shares]
                .into_iter()
                .flatten()
                .collect(),
            drivers: drivers(fs.used_file_systems(), staging_dir.is_some()),
            fs,
            planned_at,
            path: started.path,
            working_dir,
            command,
            exports,
            outputs,
            keeps_core: core_limit.is_some(),
            has_prelude,
            user_namespace,
            user_export_count,
            staging_dir,
        })
    }
}

fn plan_files(
    spec: &JobSpec<'_>,
    inputs: &RunInputs,
    devices: &DeviceSelection,
    args: &mut [OsString],
) -> Result<FilePlan> {
    let support = MountSupport {
        has_9p: devices.has_9p(),
        has_overlay: inputs.kernel.has(Driver::Overlay),
    };
    let current_dir = std::env::current_dir().unwrap_or_else(|_| "/".into());
    let mut directories = HostDirectories::new(
        spec.files,
        inputs.root.as_ref(),
        &inputs.programs.runner,
        &current_dir,
        support,
    )?;
    if let Some(directory) = directories.first_needing_9p() {
        devices.require_9p(&inputs.kernel, directory.display())?;
    }
    directories.requests.modules = spec.kernel_mounts.request(spec.program.pid_one);
    let file_inputs = FilePlanInputs {
        spec: spec.files,
        programs: &inputs.programs,
        shell: inputs.shell.as_ref(),
        base_files: spec.base_files,
        has_network: spec.machine.has_network(),
        is_standalone: spec.init.standalone,
    };
    FilePlan::new(&file_inputs, &directories, args)
}

/// Creates the guest link `/main`, which points to the program, and returns the path and arguments
/// that execute the program. `typed` is the program's name as the user typed it.
fn link_main(
    typed: &Path,
    main: &Program,
    args: Vec<OsString>,
    kernel_mounts: &KernelFileMountPlan<'_>,
    plan: &mut FilePlan,
) -> Result<Invocation> {
    let invocation = match main.origin {
        ProgramOrigin::Host => {
            Invocation::of_host_program(typed, &main.path, args, &plan.fs, &plan.working_dir)
        }
        ProgramOrigin::Root => Invocation::of_guest_program(typed, main.path.clone(), args),
        ProgramOrigin::Kernel => {
            let path = kernel_mounts.program_path(&main.path, &plan.fs)?;
            Invocation::of_guest_program(typed, path, args)
        }
    };
    let target = normalize(&plan.working_dir.join(&invocation.path));
    if target != Path::new("/main") {
        plan.fs.add_default(PayloadItem::link("/main", target));
    }
    Ok(invocation.through(&main.loader_command))
}

/// Adds the files of the kernel modules in `spec.modules` to `fs`, and returns the instructions
/// with which the init loads them.
fn add_modules(spec: &JobSpec<'_>, kernel: &Kernel, fs: &mut GuestFs) -> Result<Vec<PayloadItem>> {
    if spec.modules.is_empty() {
        return Ok(Vec::new());
    }
    const SETTING: &str = "-addModule";
    let location = match fs.resolve(modules::LIB_MODULES.as_ref()) {
        Ok(path) if fs.mount_at(&path).role.accepts_entries() => ModuleLocation::Kept(path),
        // With `-standalone`, the user's init looks for modules only in `/lib/modules`. So use that
        // directory even though it is unavailable, and let `fs.add` below report the conflict.
        _ if spec.init.standalone => ModuleLocation::lib_modules(),
        _ => ModuleLocation::Private,
    };
    let loading = modules::load(kernel, spec.modules, &location)?;
    for file in loading.files {
        fs.add(file, SETTING)
            .map_err(|conflict| conflict.refusing(SETTING))?;
    }
    // With `-standalone`, no instructions are needed: the user's init loads the modules itself, in
    // the order of their file names.
    Ok(if spec.init.standalone {
        Vec::new()
    } else {
        loading.frames
    })
}

/// Fails if the items need more than the guest's `memory`, in MiB, or are too many.
fn check_size(
    initramfs_entries: &[PayloadItem],
    others: &[PayloadItem],
    memory: u64,
) -> Result<()> {
    let bytes = total_size(initramfs_entries).saturating_add(total_size(others));
    let megabytes = bytes.div_ceil(1 << 20);
    if megabytes > memory * 9 / 10 {
        let cause =
            format!("out of memory: its files take {megabytes} MB, and the guest has {memory} MB");
        let enough = megabytes * 5 / 4 + 256;
        let remedy = format!("raise -memory to {enough} or more, or mount large files with -share");
        let error = Error::new("start", "the job", cause).with_remedy(remedy);
        return Err(error.with_kind(ErrorKind::OutOfMemory));
    }
    let files = others.iter().filter_map(PayloadItem::path).count() + initramfs_entries.len();
    if files > limits::FILES {
        let cause = format!("it has more than {} files", limits::FILES);
        return Err(Error::new("start", "the job", cause));
    }
    Ok(())
}

/// Returns the path and arguments that start the interactive shell, if `-shell` is given.
fn shell_invocation(shell: Option<&Shell>) -> Option<Invocation> {
    Some(match shell? {
        Shell::Busybox(_) => Invocation {
            path: BUSYBOX.into(),
            arguments: vec!["sh".into()],
        },
        Shell::Program(shell) => Invocation {
            path: shell.path.clone(),
            arguments: vec![shell.path.clone().into()],
        },
    })
}

/// Returns the launcher's own `RLIMIT_CORE`, or `None` if that forbids core dumps.
fn core_limit() -> Option<u64> {
    let limit = rustix::process::getrlimit(Resource::Core).current;
    Some(limit.unwrap_or(u64::MAX)).filter(|&limit| limit != 0)
}

/// Returns the instructions that let the program dump a core of up to `limit` bytes at [`CORE`].
fn allow_core_dump(limit: u64) -> [PayloadItem; 2] {
    [
        PayloadItem::frame(wire::Limit {
            resource: libc::RLIMIT_CORE as _,
            soft: limit,
            hard: u64::MAX,
        }),
        PayloadItem::write("/proc/sys/kernel/core_pattern", &format!("{CORE}.%P")),
    ]
}

/// Returns the host directories that QEMU must export for the mounts of `fs`.
pub fn exports(fs: &GuestFs) -> Vec<NinePExport> {
    let mounts = fs.exported_mounts();
    let sources = mounts.filter_map(|mount| Some((mount.role, mount.source.as_ref()?)));
    sources
        .map(|(role, tree)| NinePExport {
            path: tree.top.clone(),
            writable: role == MountRole::WritableShare,
            format: tree.format,
        })
        .collect()
}

fn drivers(used: MountSupport, has_staged_files: bool) -> Vec<Driver> {
    let mut drivers = Vec::new();
    if used.has_9p || has_staged_files {
        drivers.extend([Driver::NinePTransport, Driver::NineP]);
    }
    if used.has_overlay {
        drivers.push(Driver::Overlay);
    }
    drivers
}
