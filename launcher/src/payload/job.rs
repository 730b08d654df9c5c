//! The job: the program, its files, its arguments and its environment.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use rustix::process::Resource;
use sysinit::wire;

use super::directory::{Directory, Writes};
use super::export::Export;
use super::files::Files;
use super::invocation::{self, Environment, Invocation};
use super::item::{Item, total_size};
use super::kernel_mounts::KernelMounts;
use super::layout::{Layout, Means};
use super::modules::{self, ModuleLocation};
use super::outputs::{self, Output, Outputs};
use super::trust::trust;
use super::user::Account;
use super::{archive, base, copies, mounts, prelude, userland};
use crate::error::{Error, ErrorKind, Result};
use crate::host::ScratchDir;
use crate::host::UserNamespace;
use crate::inspect::program::{self, Dependency};
use crate::inspect::{Devices, Inputs, Shell, User};
use crate::journal::Journal;
use crate::limits;
use crate::linux::Driver;
use crate::settings::{FileSpec, InitSpec, MachineSpec, ProgramSpec, StartSpec};
use crate::tree::TreeFormat;

const BUSYBOX: &str = "/.sysinit/bin/sh";
/// The start of a core dump's name in the guest.
pub const CORE: &str = "/.sysinit/core";

/// The settings that shape the job.
pub struct JobSpec<'a> {
    pub program: &'a ProgramSpec,
    pub files: &'a FileSpec,
    pub init: &'a InitSpec,
    pub machine: &'a MachineSpec,
    pub start: StartSpec,
    pub modules: &'a [OsString],
    pub kernel_mounts: &'a KernelMounts<'a>,
    pub user: Option<&'a User>,
}

pub struct Job {
    /// Files, links and directories that no mount hides, so that an initramfs can bring them.
    pub plain: Vec<Item>,
    /// All the rest, in order.
    pub rest: Vec<Item>,
    /// What the init executes.
    pub path: PathBuf,
    pub working_dir: PathBuf,
    /// The program's path and arguments, also where a shell runs in its place.
    pub command: Vec<OsString>,
    pub exports: Vec<Export>,
    pub drivers: Vec<Driver>,
    pub outputs: Vec<Output>,
    pub keeps_core: bool,
    /// Whether the program's process has set-up commands to run, or a user to become.
    pub has_prelude: bool,
    /// The user namespace for QEMU, if it needs one.
    pub user_namespace: Option<UserNamespace>,
    /// How many of the exports are the user's directories.
    pub directory_count: usize,
    /// The directory of the large files, which is exported after those.
    pub stage: Option<ScratchDir>,
}

impl Job {
    pub fn new(
        spec: &JobSpec<'_>,
        inputs: &Inputs,
        devices: &Devices,
        journal: &Journal,
    ) -> Result<Self> {
        let means = Means {
            has_9p: devices.has_9p(),
            has_overlay: inputs.kernel.has(Driver::Overlay),
        };
        let root = inputs.root.as_ref().map(|root| &root.tree);
        let layout = Layout::new(spec.files, root, &inputs.programs.runner, means)?;
        let account = spec.user.map(|user| Account::new(user, &layout, journal));
        let mut draft = Draft {
            spec,
            inputs,
            layout: &layout,
            items: userland::missing_files(inputs),
            variables: userland::variables(spec.files, inputs),
            reserved: Vec::new(),
        };
        let mut args = spec.program.args.clone();

        draft.add_copied_directories(devices)?;
        let stage = draft.add_programs(devices)?;
        draft.add_surroundings();
        let outputs = draft.add_outputs(&mut args)?;
        let program = draft.add_main(args, devices)?;
        draft.add_modules()?;
        draft.add_identity(account.as_ref(), &outputs);
        let has_prelude = draft.add_prelude()?;
        let mounts_kernel_files = draft.add_kernel_files()?;
        draft.check_size()?;
        let command = program.command();
        let path = draft.add_invocation(program)?;
        let keeps_core = draft.allow_core_dump();
        let Sorted { plain, rest } = draft.finish()?;

        let exports = exports(&layout, stage.as_ref());
        Ok(Self {
            plain,
            rest,
            path,
            command,
            drivers: drivers(&layout, !exports.is_empty() || mounts_kernel_files),
            exports,
            outputs,
            keeps_core,
            has_prelude,
            user_namespace: account.and_then(|account| account.user_namespace),
            directory_count: layout.mounted.len(),
            working_dir: layout.working_dir,
            stage,
        })
    }
}

/// The items as [`Job::plain`] and [`Job::rest`].
struct Sorted {
    plain: Vec<Item>,
    rest: Vec<Item>,
}

/// A job that is being put together.
struct Draft<'a> {
    spec: &'a JobSpec<'a>,
    inputs: &'a Inputs,
    layout: &'a Layout,
    items: Vec<Item>,
    /// Those that the guest's root and user bring.
    variables: Vec<(OsString, OsString)>,
    /// The paths that a root without an overlay must leave free, beside those of the items.
    reserved: Vec<PathBuf>,
}

impl Draft<'_> {
    fn add_copied_directories(&mut self, devices: &Devices) -> Result<()> {
        self.items.extend(copies::copies(
            &self.layout.copied,
            &self.inputs.kernel,
            devices,
        )?);
        self.items.extend(userland::stores_of_copies(self.layout));
        Ok(())
    }

    /// Adds every program with its libraries, and gives the directory that shows the large ones.
    fn add_programs(&mut self, devices: &Devices) -> Result<Option<ScratchDir>> {
        let programs = &self.inputs.programs;
        let mut files = Files::new(self.layout);
        files.may_stage = devices.has_9p()
            && !self.spec.init.standalone
            && !self.spec.start.keep_initramfs
            && self.spec.user.is_none();
        files.keeps_times =
            !self.spec.files.outputs.is_empty() || !programs.runner.outputs.is_empty();
        if let Some(main) = &programs.main {
            files.program(main)?;
        }
        for program in programs
            .before
            .iter()
            .filter_map(|command| command.program.as_ref())
        {
            files.program(program)?;
        }
        match &self.inputs.shell {
            Some(Shell::Program(shell)) => files.program(shell)?,
            Some(Shell::Busybox(busybox)) => files.copy(&busybox.path(), BUSYBOX.as_ref())?,
            None => {}
        }
        for need in &programs.dependencies {
            files.need(need)?;
        }
        for path in &programs.runner.programs {
            if let Ok(real) = path.canonicalize()
                && real.is_file()
                && !self.layout.shows(&real)
            {
                files.need(&Dependency::in_place(path))?;
            }
        }
        for file in &programs.added {
            files.add_to_data(file)?;
        }
        self.items.extend(files.items);
        Ok(files.stage)
    }

    /// Adds the names and directories that the program expects, because the host has them.
    fn add_surroundings(&mut self) {
        let layout = self.layout;
        for alias in layout
            .aliases
            .iter()
            .filter(|alias| !layout.shows(&alias.name))
        {
            self.items.push(Item::link(&alias.name, &alias.real));
        }
        let expected = self
            .inputs
            .programs
            .runner
            .scratch
            .iter()
            .chain([&layout.working_dir]);
        let is_missing = |directory: &&PathBuf| match layout.holder(directory) {
            Some(holder) => holder.writes == Writes::Vanish && !layout.has(directory),
            None => true,
        };
        for directory in expected.filter(is_missing) {
            self.items.push(Item::Directory(directory.clone()));
        }
        if self.spec.machine.has_network() {
            self.items
                .push(Item::file("/etc/resolv.conf", 0o644, base::RESOLVER));
        }
    }

    /// With `-standalone`, this points some of `args` at consoles.
    fn add_outputs(&mut self, args: &mut [OsString]) -> Result<Vec<Output>> {
        let runner = &self.inputs.programs.runner;
        let Outputs { list, items } = if self.spec.init.standalone {
            outputs::over_consoles(self.spec.files, runner, self.layout, args)?
        } else {
            outputs::over_channel(self.spec.files, runner, self.layout)?
        };
        self.items.extend(items);
        self.reserved
            .extend(list.iter().map(|output| output.guest.clone()));
        Ok(list)
    }

    /// Links `/main` to the program, and says how that is started.
    fn add_main(&mut self, args: Vec<OsString>, devices: &Devices) -> Result<Invocation> {
        let (Some(typed), Some(main)) = (&self.spec.program.path, &self.inputs.programs.main)
        else {
            return Ok(Invocation::default());
        };
        let invocation = match main.place {
            program::ProgramOrigin::Host => Invocation::new(typed, &main.path, args, self.layout),
            program::ProgramOrigin::Root => Invocation::in_guest(typed, main.path.clone(), args),
            program::ProgramOrigin::Kernel => {
                devices.require_9p(&self.inputs.kernel, main.path.display())?;
                let way = self.spec.kernel_mounts.way_to(&main.path);
                Invocation::in_guest(typed, way.unwrap_or_else(|| main.path.clone()), args)
            }
        };
        let target = self
            .layout
            .resolve(&self.layout.working_dir.join(&invocation.path));
        self.items.push(Item::link("/main", target));
        Ok(invocation.through(&main.starter))
    }

    /// Adds what depends on who the program runs as.
    fn add_identity(&mut self, account: Option<&Account<'_>>, outputs: &[Output]) {
        let home = account.map_or(Path::new("/"), |account| &account.home);
        let is_stranger = account.is_some_and(|account| account.user_namespace.is_none());
        let git = trust(self.layout, home, is_stranger);
        self.variables.extend(git.variables);
        if let Some(account) = account {
            self.variables.extend(account.variables());
            self.items.extend(account.files());
            self.items.extend(account.grants(&self.items, outputs));
        }
        self.items.extend(git.config);
    }

    /// Says whether there is one.
    fn add_prelude(&mut self) -> Result<bool> {
        let script = prelude::script(&self.inputs.programs.before, self.spec.user, self.layout)?;
        let has_prelude = script.is_some();
        self.items.extend(script);
        Ok(has_prelude)
    }

    /// Adds what the base cannot show, and says whether that takes a mount.
    fn add_kernel_files(&mut self) -> Result<bool> {
        let (layout, files) = (self.layout, self.spec.kernel_mounts);
        let is_free = |path: &Path| layout.holder(path).is_none_or(Directory::is_root);
        let is_taken = |path: &Path| {
            let placed = self.items.iter().filter_map(Item::path);
            let mut used = placed.chain(layout.mounted.iter().map(|directory| &*directory.guest));
            !is_free(path) || layout.has(path) || used.any(|other| other.starts_with(path))
        };
        let mut items = files.extras(&is_taken);
        if layout.root.is_some() && is_free("/boot".as_ref()) {
            items.extend(files.boot()?);
        }
        // What is mounted on demand shows neither in a new root nor in a namespace.
        let is_needed = !files.is_on_demand || layout.root.is_some() || self.spec.program.pid_one;
        let target = files
            .mount_point()
            .filter(|target| is_needed && is_free(target));
        if let Some(target) = &target {
            items.extend(files.mounts());
            self.reserved.push(target.clone());
        }
        self.items.extend(items);
        Ok(target.is_some())
    }

    fn add_modules(&mut self) -> Result<()> {
        let loading = modules::load(
            &self.inputs.kernel,
            self.spec.modules,
            ModuleLocation::LibModules,
        )?;
        self.items.extend(loading.files);
        // A standalone init loads them itself, in the order of their names.
        if !self.spec.init.standalone {
            self.items.extend(loading.frames);
        }
        Ok(())
    }

    fn check_size(&self) -> Result<()> {
        let memory = self.spec.machine.memory();
        let megabytes = total_size(&self.items).div_ceil(1 << 20);
        if megabytes > memory * 9 / 10 {
            let cause = format!(
                "out of memory: its files take {megabytes} MB, and the guest has {memory} MB"
            );
            let enough = megabytes * 5 / 4 + 256;
            let remedy =
                format!("raise -memory to {enough} or more, or show large files with -share");
            let error = Error::new("start", "the job", cause).with_remedy(remedy);
            return Err(error.with_kind(ErrorKind::OutOfMemory));
        }
        if self.items.len() > limits::FILES {
            let cause = format!("it has more than {} files", limits::FILES);
            return Err(Error::new("start", "the job", cause));
        }
        Ok(())
    }

    /// Adds the arguments and variables of `program`, or of the shell that takes its place, and
    /// gives the path to execute.
    fn add_invocation(&mut self, program: Invocation) -> Result<PathBuf> {
        let started = match &self.inputs.shell {
            Some(Shell::Busybox(_)) => Invocation {
                path: BUSYBOX.into(),
                arguments: vec!["sh".into()],
            },
            Some(Shell::Program(shell)) => Invocation {
                path: shell.path.clone(),
                arguments: vec![shell.path.clone().into()],
            },
            None => program,
        };
        let environment = Environment::new(
            self.spec.program,
            &self.inputs.programs,
            std::mem::take(&mut self.variables),
        );
        self.items
            .extend(invocation::frames(&started.arguments, &environment)?);
        Ok(started.path)
    }

    /// Passes the host's limit for core dumps on, and says whether there can be one.
    fn allow_core_dump(&mut self) -> bool {
        let limit = rustix::process::getrlimit(Resource::Core)
            .current
            .unwrap_or(u64::MAX);
        if limit == 0 || self.spec.init.standalone {
            return false;
        }
        self.items.push(Item::frame(wire::Limit {
            resource: libc::RLIMIT_CORE as _,
            soft: limit,
            hard: u64::MAX,
        }));
        self.items.push(Item::write(
            "/proc/sys/kernel/core_pattern",
            &format!("{CORE}.%P"),
        ));
        true
    }

    fn finish(self) -> Result<Sorted> {
        let mut plain = Vec::new();
        let reserved = self.reserved.iter().map(PathBuf::as_path);
        let written: Vec<&Path> = self
            .items
            .iter()
            .filter_map(Item::path)
            .chain(reserved)
            .collect();
        let mut rest = mounts::mounts(self.layout, &written)?;
        for item in self.items {
            let is_visible = item.path().is_some_and(|path| !self.layout.hides(path));
            if is_visible && archive::can_hold(&item) {
                plain.push(item);
            } else {
                rest.push(item);
            }
        }
        rest.extend(mounts::protect_copies(self.layout));
        Ok(Sorted { plain, rest })
    }
}

fn exports(layout: &Layout, stage: Option<&ScratchDir>) -> Vec<Export> {
    let mut exports = Vec::new();
    for directory in &layout.mounted {
        exports.push(Export {
            path: directory.host.clone(),
            writable: directory.writes == Writes::Kept,
            form: layout
                .root
                .as_ref()
                .filter(|_| directory.is_root())
                .map_or(TreeFormat::Plain, |root| root.form),
        });
    }
    if let Some(stage) = stage {
        exports.push(Export::read_only(stage.path()));
    }
    exports
}

fn drivers(layout: &Layout, uses_9p: bool) -> Vec<Driver> {
    let mut drivers = Vec::new();
    if uses_9p {
        drivers.extend([Driver::NinePTransport, Driver::NineP]);
    }
    if layout
        .mounted
        .iter()
        .any(|directory| directory.writes == Writes::Vanish)
    {
        drivers.push(Driver::Overlay);
    }
    drivers
}
