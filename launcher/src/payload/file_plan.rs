//! Planning the guest's file system for one run: every mount, program and file that the settings
//! ask for.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::boot_payload::RESOLV_CONF;
use super::chosen_files::{self, SpecialFilePolicy};
use super::git_config::git_settings;
use super::guest_fs::GuestFs;
use super::host_files::RealHostFs;
use super::item::PayloadItem;
use super::mount_requests::HostDirectories;
use super::outputs::{self, JobOutput};
use super::program_files::ProgramFiles;
use super::root_defaults;
use super::user::GuestAccount;
use crate::error::Result;
use crate::inspect::program::{Dependency, Program, ProgramOrigin};
use crate::inspect::{InspectedPrograms, Shell, User};
use crate::settings::FileSpec;
use crate::tree::FileKind;

/// The guest path of the shell, when `-shell` uses busybox.
pub const BUSYBOX: &str = "/.sysinit/bin/sh";

/// The settings and programs from which the guest's files are planned. The host directories to
/// mount are passed separately.
pub struct FilePlanInputs<'a> {
    pub spec: &'a FileSpec,
    pub programs: &'a InspectedPrograms,
    pub shell: Option<&'a Shell>,
    /// The files that the guest boots with, such as the init and `/etc/passwd`.
    pub base_files: &'a [PayloadItem],
    pub has_network: bool,
    pub is_standalone: bool,
}

/// The planned files of one run: a model of the guest's file system, the program's working
/// directory, and the paths to copy to the host when the program ends.
pub struct FilePlan {
    pub fs: GuestFs,
    /// The program's working directory, which has the same path on the host and in the guest.
    pub working_dir: PathBuf,
    pub outputs: Vec<JobOutput>,
}

impl FilePlan {
    /// Plans the guest's mounts, programs and generated files, and the outputs, which are the files
    /// to copy to the host after the run. With `-standalone`, each output file is sent over a
    /// console, so Go test flags in `args` such as `-test.coverprofile` are rewritten to name
    /// console devices.
    ///
    /// Fails if two settings conflict. The error names both.
    pub fn new(
        inputs: &FilePlanInputs<'_>,
        directories: &HostDirectories,
        args: &mut [OsString],
    ) -> Result<Self> {
        let mut fs = GuestFs::new(
            Box::new(RealHostFs),
            inputs.base_files,
            &directories.requests,
        )?;
        for alias in &directories.aliases {
            let setting = format!("the link {}", alias.name.display());
            fs.add_missing_link(&alias.name, &alias.target, &setting);
        }
        // Plan the outputs (the files to copy back to the host) before adding other files. On a
        // read-only root file system, an output's path is made writable by hiding the existing
        // files at that path. The code below must know that those files are gone.
        let runner = &inputs.programs.runner;
        let outputs = if inputs.is_standalone {
            outputs::over_consoles(inputs.spec, runner, &mut fs, args)?
        } else {
            outputs::over_channel(inputs.spec, runner, &mut fs)?
        };
        let setting = &directories.working_dir_setting;
        fs.add_directory(&directories.working_dir, setting)
            .map_err(|conflict| conflict.refusing(setting))?;
        for directory in &runner.temporary_dirs {
            // Ignore a failure to create the directory. Most tests do not use it, and a test that
            // does will report its own error.
            let _ = fs.add_directory(directory, "the test's temporary directory");
        }

        chosen_files::add(&mut fs, &inputs.programs.added, SpecialFilePolicy::Refused)?;
        root_defaults::add_missing_files(&mut fs);
        if inputs.has_network {
            fs.add_default(PayloadItem::file("/etc/resolv.conf", 0o644, RESOLV_CONF));
        }
        let mut files = ProgramFiles {
            fs: &mut fs,
            keeps_times: !outputs.is_empty(),
        };
        add_programs(&mut files, inputs)?;
        Ok(Self {
            fs,
            working_dir: directories.working_dir.clone(),
            outputs,
        })
    }

    /// Adds the files that depend on which user runs the program, such as the home directory and
    /// git's configuration. Returns the environment variables for that user.
    ///
    /// `owns_host_files` says whether the host's files appear to belong to `user`.
    pub fn add_user(
        &mut self,
        user: Option<&User>,
        owns_host_files: bool,
    ) -> Vec<(OsString, OsString)> {
        let account = user.map(|user| GuestAccount::new(user, &self.fs));
        let is_other_user = user.is_some() && !owns_host_files;
        let git = git_settings(&self.fs, &self.working_dir, is_other_user);
        let mut variables = git.variables;
        if let Some(account) = &account {
            variables.extend(account.variables());
            account.add_files(&mut self.fs);
            let outputs = self.outputs.iter().filter_map(JobOutput::directory);
            let directories: Vec<&Path> = outputs.chain([&*self.working_dir]).collect();
            account.grant_access(&mut self.fs, &directories);
        }
        if let Some(config) = git.config {
            let home = account.as_ref().map_or("/".as_ref(), GuestAccount::home);
            self.fs
                .add_default(PayloadItem::file(home.join(".gitconfig"), 0o644, config));
        }
        variables
    }
}

fn add_programs(files: &mut ProgramFiles<'_>, inputs: &FilePlanInputs<'_>) -> Result<()> {
    let programs = inputs.programs;
    if let Some(main) = &programs.main {
        add_program(files, main, &format!("the program {}", main.path.display()))?;
    }
    for command in &programs.before {
        if let Some(program) = &command.program {
            add_program(files, program, &format!("-before '{}'", command.line))?;
        }
    }
    match inputs.shell {
        Some(Shell::Program(shell)) => add_program(files, shell, "-shell")?,
        Some(Shell::Busybox(busybox)) => {
            files.add_copy(&busybox.path(), BUSYBOX.as_ref(), "-shell")?;
        }
        None => {}
    }
    let setting = if programs.added.is_empty() {
        "the package's programs"
    } else {
        "-addFile"
    };
    files.add_dependencies(&programs.dependencies, setting)?;
    for path in &programs.runner.programs {
        if path.is_file() {
            files.add_dependencies(&[Dependency::in_place(path)], "the package's programs")?;
        }
    }
    files.add_data_files(&programs.added)
}

/// Adds `program` and its libraries to the guest. Fails if the program is in the `-root` file
/// system and another mount hides it.
fn add_program(files: &mut ProgramFiles<'_>, program: &Program, setting: &str) -> Result<()> {
    if program.origin == ProgramOrigin::Root && files.fs.kind(&program.path) != Some(FileKind::File)
    {
        return Err(files.fs.hidden(&program.path).refusing(setting));
    }
    files.add_program(program, setting)
}
