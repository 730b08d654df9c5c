//! Inspecting all the programs that go into the guest.

use std::path::Path;

use super::added::CheckedAddedFile;
use super::before::BeforeCommand;
use super::program::{Dependency, Program, ProgramOrigin};
use super::runner::{self, TestToolRequirements};
use crate::arch::Arch;
use crate::error::{Context, Error, ErrorKind, Result};
use crate::settings::{FileSpec, InitSpec, ProgramSpec};
use crate::sources::RootFs;

/// The inspected programs of a run, and the host files that they need in the guest.
#[derive(Default)]
pub struct InspectedPrograms {
    /// The program to run. Only a run with `-shell` may have none.
    pub main: Option<Program>,
    /// The executable that `-init` names, which replaces the launcher's built-in init as PID 1.
    pub init: Option<Program>,
    /// The set-up commands that `-before` runs in the guest before the main program.
    pub before: Vec<BeforeCommand>,
    /// The directories, variables and output files that `go test` or cargo expects, if one of these
    /// tools has started the launcher to run a test or program.
    pub runner: TestToolRequirements,
    /// The files and directories that `-addFile` copies into the guest.
    pub added: Vec<CheckedAddedFile>,
    /// The interpreters and libraries of the added files, and of the programs that tests may start.
    pub dependencies: Vec<Dependency>,
}

impl InspectedPrograms {
    /// Inspects the init, the set-up commands and the added files, and collects them together with
    /// `main`, the main program, which the caller has already inspected.
    pub fn read(
        main: Option<Program>,
        program: &ProgramSpec,
        init: &InitSpec,
        files: &FileSpec,
        root: Option<&RootFs>,
    ) -> Result<Self> {
        let mut programs = Self::default();
        if let Some(main) = main
            .as_ref()
            .filter(|main| main.origin == ProgramOrigin::Host)
        {
            programs.runner = runner::detect(program, files.workdir.as_deref(), main);
        }
        programs.main = main;
        // Change the kind of any error to `Host`. "Not found" and "not executable" would give the
        // exit statuses 127 and 126, which are reserved for the main program.
        programs
            .read_others(program, init, files, root)
            .map_err(|error| error.with_kind(ErrorKind::Host))?;
        Ok(programs)
    }

    /// Returns the main program's architecture, which decides the guest's.
    pub fn arch(&self) -> Option<Arch> {
        self.main.as_ref().map(|main| main.arch)
    }

    /// Fails if the init or a set-up command cannot run in a guest of the architecture `arch`.
    pub fn check_arch(&self, arch: Arch) -> Result<()> {
        let check = |action: &str, program: &Option<Program>| match program {
            Some(program) if program.arch != arch => {
                let cause = format!("it is for {}, and the guest is {arch}", program.arch);
                Err(Error::new(action, program.path.display(), cause))
            }
            _ => Ok(()),
        };
        for command in &self.before {
            check("run the set-up command", &command.program)?;
        }
        check("use the init", &self.init)
    }

    fn read_others(
        &mut self,
        program: &ProgramSpec,
        init: &InitSpec,
        files: &FileSpec,
        root: Option<&RootFs>,
    ) -> Result<()> {
        if let Some(path) = &init.custom {
            let path = std::path::absolute(path).context("find", path.display())?;
            self.init = Some(Program::open(&path)?);
        }
        self.added = CheckedAddedFile::list(&files.added)?;
        for file in self.added.iter().filter(|file| file.host.is_file()) {
            self.dependencies.extend(dependencies_of(&file.host, root)?);
        }
        for line in &program.before {
            self.before
                .push(BeforeCommand::read(line, &self.added, root)?);
        }
        for path in &self.runner.programs {
            if let Ok(other) = open(path, root)
                && Some(other.arch) == self.arch()
            {
                self.dependencies.extend(other.dependencies);
            }
        }
        Ok(())
    }
}

/// Inspects the host program at `path`, and adapts its dependencies to `root` if there is one.
fn open(path: &Path, root: Option<&RootFs>) -> Result<Program> {
    let program = Program::open(path)?;
    match root {
        Some(root) => program.fit_into(root),
        None => Ok(program),
    }
}

/// Returns the interpreters and libraries that `file` needs, or none if it is not a program.
fn dependencies_of(file: &Path, root: Option<&RootFs>) -> Result<Vec<Dependency>> {
    if !Program::is_runnable(file) {
        return Ok(Vec::new());
    }
    match open(file, root) {
        Ok(program) => Ok(program.dependencies),
        // A file without execute permission counts as data.
        Err(error) if error.kind() == ErrorKind::NotExecutable => Ok(Vec::new()),
        Err(error) => Err(error),
    }
}
