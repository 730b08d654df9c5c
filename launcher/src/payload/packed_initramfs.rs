//! The initramfs that `-pack` writes, which boots without the launcher. It contains no timestamps,
//! and no host paths other than those that the guest needs.

use std::ffi::OsString;
use std::fs::File;

use sysinit::wire;

use super::archive::ArchiveOptions;
use super::boot_payload::{self, STOCK_INIT};
use super::chosen_files::{self, SpecialFilePolicy};
use super::guest_fs::GuestFs;
use super::host_files::RealHostFs;
use super::invocation::{self, ProgramEnvironment};
use super::item::{PayloadItem, path_of};
use super::modules::{self, ModuleLoadPlan, ModuleLocation};
use super::program_files::ProgramFiles;
use super::{archive, frames};
use crate::error::{Context, Error, Result};
use crate::inspect::program::Program;
use crate::inspect::{InspectedPrograms, Kernel};
use crate::settings::{InitSpec, ModuleParameters, ProgramSpec};

/// The settings that determine the content of the initramfs that `-pack` writes.
pub struct PackedInitramfsSpec<'a> {
    pub program: &'a ProgramSpec,
    pub init: &'a InitSpec,
    pub modules: &'a [OsString],
    pub module_parameters: &'a [ModuleParameters],
}

/// The files of the initramfs that `-pack` writes.
pub struct PackedInitramfs {
    items: Vec<PayloadItem>,
    options: ArchiveOptions,
    /// Keeps the kernel's modules in the cache until the initramfs has been written.
    _kernel: Option<Kernel>,
}

impl PackedInitramfs {
    /// Collects the files of the initramfs. `kernel` provides the modules that `-addModule` names,
    /// and is `None` if that flag is not given.
    pub fn new(
        spec: &PackedInitramfsSpec<'_>,
        programs: &InspectedPrograms,
        kernel: Option<Kernel>,
    ) -> Result<Self> {
        let Some(main) = &programs.main else {
            let usage = "usage: launcher -pack FILE [flags] PROGRAM [arguments...]";
            return Err(Error::new("pack", "a program", "none is named").with_remedy(usage));
        };
        programs.check_arch(main.arch)?;
        let loading = match &kernel {
            Some(kernel) => {
                let mut loading = modules::load(kernel, spec.modules, &ModuleLocation::Packed)?;
                let parameters = spec.module_parameters;
                loading.files.extend(modules::parameter_files(
                    kernel, parameters, spec.init, programs,
                )?);
                loading
            }
            None => ModuleLoadPlan::default(),
        };
        let mut fs = GuestFs::without_mounts(Box::new(RealHostFs));
        // Add the directory trees from `-addFile` first. They may have a symbolic link where the
        // launcher would create a directory, and the launcher's files must then follow that link.
        let hard_linked = chosen_files::add(&mut fs, &programs.added, SpecialFilePolicy::Copied)?;
        for item in boot_payload::system_files()
            .into_iter()
            .chain(loading.files)
        {
            match item {
                PayloadItem::Directory(path) => drop(fs.add_directory(&path, "-pack")),
                file => fs.add_default(file),
            }
        }
        let mut builder = InitramfsBuilder {
            spec,
            programs,
            main,
            files: ProgramFiles {
                fs: &mut fs,
                keeps_times: false,
            },
        };
        builder.add_data()?;
        if spec.init.standalone {
            builder.add_standalone()?;
        } else {
            builder.add_init_and_job(loading.frames)?;
        }
        fs.check_requirements()?;

        let all: Vec<PayloadItem> = fs.added_items().map(|(item, _)| item.clone()).collect();
        if let Some(odd) = all.iter().find(|item| !archive::can_hold(item)) {
            let path = odd.path().unwrap_or("a file".as_ref());
            let cause = "an initramfs takes only UTF-8 names, and files below 2 GiB";
            return Err(Error::new("pack", path.display(), cause));
        }
        Ok(Self {
            items: all.into_iter().map(PayloadItem::undated).collect(),
            options: ArchiveOptions {
                directory_modes: fs.assigned_modes(),
                hard_linked,
            },
            _kernel: kernel,
        })
    }

    pub fn write(self, initramfs: &File) -> Result<()> {
        archive::write(self.items, &self.options, initramfs)
    }
}

/// Adds the init, the program and the data files to the file system of a packed initramfs.
struct InitramfsBuilder<'a> {
    spec: &'a PackedInitramfsSpec<'a>,
    programs: &'a InspectedPrograms,
    main: &'a Program,
    files: ProgramFiles<'a>,
}

impl InitramfsBuilder<'_> {
    fn add_data(&mut self) -> Result<()> {
        self.files
            .add_dependencies(&self.programs.dependencies, "-addFile")?;
        self.files.add_data_files(&self.programs.added)
    }

    /// Adds the program as PID 1, for `-standalone`. Such a program loads the modules itself.
    fn add_standalone(&mut self) -> Result<()> {
        if self.spec.program.args.is_empty() && self.spec.program.env.is_empty() {
            return self.add_program(self.main, "/init");
        }
        // The program has arguments or variables, but the kernel gives PID 1 only what is on the
        // kernel command line. So the launcher's built-in init starts first, and then executes the
        // program with its arguments and variables.
        self.add_stock_init()?;
        self.add_program(self.main, "/main")?;
        let mut handover = self.invocation()?;
        handover.push(PayloadItem::link("/init", "/main"));
        handover.push(PayloadItem::frame(wire::Replace {
            path: "/main".into(),
            working_dir: "/".into(),
        }));
        let script = frames::script(path_of(wire::HANDOVER_SCRIPT), handover)?;
        self.add(script)
    }

    fn add_init_and_job(&mut self, loading: Vec<PayloadItem>) -> Result<()> {
        self.add_program(self.main, "/main")?;
        match &self.programs.init {
            Some(init) => {
                self.add_program(init, "/init")?;
                if !reads_packed_job(init)? {
                    return self.refuse_what_needs_frames(init);
                }
            }
            None => self.add_stock_init()?,
        }
        let job = [
            boot_payload::start_up(self.spec.init),
            loading,
            self.invocation()?,
        ]
        .concat();
        let script = frames::script(path_of(wire::PACKED_SCRIPT), job)?;
        self.add(script)
    }

    fn refuse_what_needs_frames(&self, init: &Program) -> Result<()> {
        let (what, other_way) = if !self.spec.program.args.is_empty() {
            (
                "the program's arguments",
                "put them after -- on the kernel's command line",
            )
        } else if !self.spec.program.env.is_empty() {
            ("-env", "put NAME=VALUE on the kernel's command line")
        } else if !self.spec.modules.is_empty() {
            (
                "-addModule",
                "bring the modules with -addFile, for the init to load",
            )
        } else {
            return Ok(());
        };
        let cause = format!(
            "the init {} gets only the kernel's command line",
            init.path.display()
        );
        let remedy = format!(
            "rebuild it with a sysinit that speaks protocol 2, and with the step job::run,\nor {other_way}"
        );
        Err(Error::new("pack", what, cause).with_remedy(remedy))
    }

    fn add(&mut self, item: PayloadItem) -> Result<()> {
        let added = self.files.fs.add(item, "-pack");
        added
            .map(drop)
            .map_err(|conflict| conflict.refusing("-pack"))
    }

    fn add_stock_init(&mut self) -> Result<()> {
        self.add(PayloadItem::file(
            STOCK_INIT,
            0o755,
            self.main.arch.traits().init,
        ))?;
        self.add(PayloadItem::link("/init", STOCK_INIT))
    }

    /// Adds `program` with its libraries, so that the guest can execute it as `path`.
    fn add_program(&mut self, program: &Program, path: &str) -> Result<()> {
        let setting = format!("the program {}", program.path.display());
        if !program.needs_its_directory {
            self.files
                .add_dependencies(&program.dependencies, &setting)?;
            return self.files.add_copy(&program.path, path.as_ref(), &setting);
        }
        self.files.add_program(program, &setting)?;
        let target = program.path.canonicalize();
        let target = target.context("read", program.path.display())?;
        let added = self.files.fs.add_link(path.as_ref(), &target, &setting);
        added.map_err(|conflict| conflict.refusing(&setting))
    }

    /// Returns the protocol messages with the program's arguments and variables. `argv[0]` is the
    /// program's file name, from which a multi-call binary such as busybox picks its command.
    fn invocation(&self) -> Result<Vec<PayloadItem>> {
        let name = self.main.path.file_name().unwrap_or_default();
        let arguments = [&[name.to_owned()], &self.spec.program.args[..]].concat();
        let environment = ProgramEnvironment::new(self.spec.program, self.programs, Vec::new());
        invocation::frames(&arguments, &environment)
    }
}

/// Whether the user's `init` reads the file in which `-pack` stores the program's arguments and
/// other instructions. This is assumed if the executable contains that file's path.
fn reads_packed_job(init: &Program) -> Result<bool> {
    let bytes = std::fs::read(&init.path).context("read", init.path.display())?;
    Ok(memchr::memmem::find(&bytes, wire::PACKED_SCRIPT.to_bytes()).is_some())
}
