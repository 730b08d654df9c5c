//! An initramfs that boots without the launcher. It holds no time, and no path of the host that the
//! guest can do without.

use std::ffi::OsString;
use std::fs::File;
use std::path::Path;

use sysinit::wire;

use super::base::{self, STOCK_INIT};
use super::content::Content;
use super::files::Files;
use super::invocation::{self, Environment};
use super::item::{Item, path_of};
use super::layout::Layout;
use super::modules::{self, Loading, ModuleLocation};
use super::{archive, frames};
use crate::error::{Context, Error, Result};
use crate::inspect::program::Program;
use crate::inspect::{Kernel, Programs};
use crate::settings::{InitSpec, ProgramSpec};

/// The settings that shape a shipment.
pub struct PackedInitramfsSpec<'a> {
    pub program: &'a ProgramSpec,
    pub init: &'a InitSpec,
    pub modules: &'a [OsString],
}

pub struct PackedInitramfs {
    items: Vec<Item>,
    /// Its modules stay in the cache while this lives.
    _kernel: Option<Kernel>,
}

impl PackedInitramfs {
    /// `kernel` is the one that the modules are for, if there are any.
    pub fn new(
        spec: &PackedInitramfsSpec<'_>,
        programs: &Programs,
        kernel: Option<Kernel>,
    ) -> Result<Self> {
        let Some(main) = &programs.main else {
            let usage = "usage: launcher -pack FILE [flags] PROGRAM [arguments...]";
            return Err(Error::new("pack", "a program", "none is named").with_remedy(usage));
        };
        programs.check_arch(main.arch)?;
        let loading = match &kernel {
            Some(kernel) => modules::load(kernel, spec.modules, ModuleLocation::LibModules)?,
            None => Loading::default(),
        };
        let nothing_shown = Layout::default();
        let mut draft = Draft {
            spec,
            programs,
            main,
            files: Files::new(&nothing_shown),
        };
        draft.add_data()?;
        if spec.init.standalone {
            draft.add_standalone()?;
        } else {
            draft.add_init_and_job(loading.frames)?;
        }

        let all = [base::system_files(), draft.files.items, loading.files].concat();
        if let Some(odd) = all.iter().find(|item| !archive::can_hold(item)) {
            let path = odd.path().unwrap_or("a file".as_ref());
            let cause = "an initramfs takes only UTF-8 names, and files below 2 GiB";
            return Err(Error::new("pack", path.display(), cause));
        }
        Ok(Self {
            items: all.into_iter().map(Item::undated).collect(),
            _kernel: kernel,
        })
    }

    /// Whether the host's `file` goes into it.
    pub fn is_made_from(&self, file: &Path) -> bool {
        let Ok(file) = file.canonicalize() else {
            return false;
        };
        self.items.iter().any(|item| {
            let source = match item {
                Item::File {
                    content: Content::Host { path, .. },
                    ..
                } => path,
                Item::File {
                    content: Content::Module(stored),
                    ..
                } => &stored.path,
                _ => return false,
            };
            source.canonicalize().is_ok_and(|source| source == file)
        })
    }

    pub fn write(self, initramfs: &File) -> Result<()> {
        archive::write(self.items, initramfs)
    }
}

struct Draft<'a> {
    spec: &'a PackedInitramfsSpec<'a>,
    programs: &'a Programs,
    main: &'a Program,
    files: Files<'a>,
}

impl Draft<'_> {
    fn add_data(&mut self) -> Result<()> {
        for need in &self.programs.dependencies {
            self.files.need(need)?;
        }
        for file in &self.programs.added {
            self.files.add_to_data(file)?;
        }
        Ok(())
    }

    /// The program is PID 1, and loads the modules itself.
    fn add_standalone(&mut self) -> Result<()> {
        if self.spec.program.args.is_empty() && self.spec.program.env.is_empty() {
            return self.add_program(self.main, "/init");
        }
        // The kernel would give it only what is on its command line, so the stock init starts it.
        self.add_stock_init();
        self.add_program(self.main, "/main")?;
        let mut handover = self.invocation()?;
        handover.push(Item::link("/init", "/main"));
        handover.push(Item::frame(wire::Replace {
            path: "/main".into(),
            working_dir: "/".into(),
        }));
        let script = frames::script(path_of(wire::HANDOVER_SCRIPT), handover)?;
        self.files.items.push(script);
        Ok(())
    }

    fn add_init_and_job(&mut self, loading: Vec<Item>) -> Result<()> {
        self.add_program(self.main, "/main")?;
        match &self.programs.init {
            Some(init) => {
                self.add_program(init, "/init")?;
                if !reads_packed_job(init)? {
                    return self.refuse_what_needs_frames(init);
                }
            }
            None => self.add_stock_init(),
        }
        let job = [base::start_up(self.spec.init), loading, self.invocation()?].concat();
        let script = frames::script(path_of(wire::PACKED_SCRIPT), job)?;
        self.files.items.push(script);
        Ok(())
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
            "rebuild it with this release of sysinit and the step job::run,\nor {other_way}"
        );
        Err(Error::new("pack", what, cause).with_remedy(remedy))
    }

    fn add_stock_init(&mut self) {
        let init = Item::file(STOCK_INIT, 0o755, self.main.arch.traits().init);
        self.files
            .items
            .extend([init, Item::link("/init", STOCK_INIT)]);
    }

    fn add_program(&mut self, program: &Program, path: &str) -> Result<()> {
        if program.needs_its_directory {
            self.files.program(program)?;
            let real = program
                .path
                .canonicalize()
                .context("read", program.path.display())?;
            self.files.items.push(Item::link(path, real));
            return Ok(());
        }
        for need in &program.dependencies {
            self.files.need(need)?;
        }
        self.files.copy(&program.path, path.as_ref())
    }

    /// `argv[0]` is the program's bare name, by which busybox and its like know what to be.
    fn invocation(&self) -> Result<Vec<Item>> {
        let name = self.main.path.file_name().unwrap_or_default();
        let arguments = [&[name.to_owned()], &self.spec.program.args[..]].concat();
        let environment = Environment::new(self.spec.program, self.programs, Vec::new());
        invocation::frames(&arguments, &environment)
    }
}

/// An init that looks for the packed job holds its path.
fn reads_packed_job(init: &Program) -> Result<bool> {
    let bytes = std::fs::read(&init.path).context("read", init.path.display())?;
    Ok(memchr::memmem::find(&bytes, wire::PACKED_SCRIPT.to_bytes()).is_some())
}
