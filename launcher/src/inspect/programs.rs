//! All programs that go into the guest.

use std::collections::HashMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::before::Before;
use super::program::{Dependency, Program, ProgramOrigin};
use super::runner::{self, Runner};
use crate::arch::Arch;
use crate::error::{Context, Error, ErrorKind, Result};
use crate::settings::{FileSpec, InitSpec, ProgramSpec};
use crate::sources::Root;

#[derive(Default)]
pub struct Programs {
    /// Only `-shell` does without one.
    pub main: Option<Program>,
    /// The one that `-init` names.
    pub init: Option<Program>,
    pub before: Vec<Before>,
    pub runner: Runner,
    /// The files of `-addFile`, as absolute paths.
    pub added: Vec<PathBuf>,
    /// What the added files and the runner's programs need.
    pub dependencies: Vec<Dependency>,
}

impl Programs {
    /// Reads all that go with the `main` one.
    pub fn read(
        main: Option<Program>,
        program: &ProgramSpec,
        init: &InitSpec,
        files: &FileSpec,
        root: Option<&Root>,
    ) -> Result<Self> {
        let mut programs = Self::default();
        if let Some(main) = main
            .as_ref()
            .filter(|main| main.place == ProgramOrigin::Host)
        {
            programs.runner = runner::detect(program, files.workdir.as_deref(), main);
        }
        programs.main = main;
        // Statuses 126 and 127 speak of the main program alone.
        programs
            .read_others(program, init, files, root)
            .map_err(|error| error.with_kind(ErrorKind::Host))?;
        Ok(programs)
    }

    /// The main program's architecture, which picks the guest's.
    pub fn arch(&self) -> Option<Arch> {
        self.main.as_ref().map(|main| main.arch)
    }

    /// Refuses an init or a set-up command that cannot run in a guest of this `arch`.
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
        root: Option<&Root>,
    ) -> Result<()> {
        if let Some(path) = &init.custom {
            let path = std::path::absolute(path).context("find", path.display())?;
            self.init = Some(Program::open(&path)?);
        }
        self.add_files(&files.added, root)?;
        for line in &program.before {
            self.before.push(Before::read(line, &self.added, root)?);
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

    fn add_files(&mut self, files: &[PathBuf], root: Option<&Root>) -> Result<()> {
        let mut by_name: HashMap<OsString, PathBuf> = HashMap::new();
        for given in files {
            let path = readable_file(given)?;
            let name = path.file_name().unwrap_or_default().to_owned();
            match by_name.insert(name, path.clone()) {
                Some(other) if other == path => continue,
                Some(other) => {
                    let cause = format!("{} has the same name in /data", other.display());
                    return Err(Error::new("add", given.display(), cause));
                }
                None => {}
            }
            self.dependencies.extend(needs_of(&path, root)?);
            self.added.push(path);
        }
        Ok(())
    }
}

fn readable_file(given: &Path) -> Result<PathBuf> {
    let path = std::path::absolute(given).context("add", given.display())?;
    if !path.metadata().context("add", given.display())?.is_file() {
        let error = Error::new("add", given.display(), "it is not a regular file");
        return Err(error.with_remedy("use -share for a directory"));
    }
    std::fs::File::open(&path).context("add", given.display())?;
    Ok(path)
}

fn open(path: &Path, root: Option<&Root>) -> Result<Program> {
    let program = Program::open(path)?;
    match root {
        Some(root) => program.fit_into(root),
        None => Ok(program),
    }
}

fn needs_of(file: &Path, root: Option<&Root>) -> Result<Vec<Dependency>> {
    if !Program::is_runnable(file) {
        return Ok(Vec::new());
    }
    match open(file, root) {
        Ok(program) => Ok(program.dependencies),
        // A file that may not be executed is data.
        Err(error) if error.kind() == ErrorKind::NotExecutable => Ok(Vec::new()),
        Err(error) => Err(error),
    }
}
