//! The `image-runner` command.

mod args;
mod bootimage;
mod check;
mod invocation;

use std::path::Path;
use std::process::ExitCode;
use std::{fs, io};

use invocation::{ImageCommandLine, Subcommand};

use super::harness::SuiteReport;
use super::print::{log, print};
use super::project::CargoProject;
use super::run::EmulatorEnding;
use crate::error::{Context, Result};

/// Runs the `image-runner` command with this process's arguments, and returns its exit status.
pub fn main() -> ExitCode {
    match args::parse(std::env::args_os().skip(1)).and_then(perform) {
        Ok(status) => status,
        Err(error) => {
            log(&error);
            error.status().into()
        }
    }
}

fn perform(invocation: ImageCommandLine) -> Result<ExitCode> {
    match &invocation.subcommand {
        Subcommand::Run(executable) => return run(&invocation, executable),
        Subcommand::Build(executable) => build(&invocation, executable)?,
        Subcommand::Bootimage => bootimage::build(&invocation)?,
        Subcommand::Check(executable) => check::report(&invocation, executable.as_deref())?,
        Subcommand::SuiteReport(file) => report(file.as_deref())?,
        Subcommand::Clean => clean()?,
        Subcommand::Version => print(concat!("image-runner ", env!("CARGO_PKG_VERSION")))?,
        Subcommand::Help => print(args::HELP)?,
    }
    Ok(ExitCode::SUCCESS)
}

fn run(invocation: &ImageCommandLine, executable: &Path) -> Result<ExitCode> {
    let builder = invocation.builder(CargoProject::current()?)?;
    let runner = builder
        .executable(executable)
        .extra_args(&invocation.rest)
        .build()?;
    let is_test = runner.context().is_test;
    let name = runner.context().executable.name.clone();
    let result = runner.run()?;
    // A program that is not a test may exit with any status on purpose, so its nonzero status is
    // passed on without a "failed" message.
    let is_program_exit = !is_test && matches!(result.ending(), EmulatorEnding::Exited(_));
    if !result.success() && !is_program_exit {
        log(format!("{name} failed: {result}"));
    }
    Ok(result.status().into())
}

fn build(invocation: &ImageCommandLine, executable: &Path) -> Result<()> {
    let builder = invocation.builder(CargoProject::current()?)?;
    let image = builder.executable(executable).build()?.build_image()?;
    print(image.path().display())
}

fn report(file: Option<&Path>) -> Result<()> {
    let name = file.unwrap_or("stdin".as_ref()).display();
    let lines = match file {
        Some(file) => fs::read_to_string(file),
        None => io::read_to_string(io::stdin()),
    };
    let lines = lines.context("read", &name)?;
    for report in SuiteReport::read_all(&lines).context("read", &name)? {
        print(report)?;
    }
    Ok(())
}

fn clean() -> Result<()> {
    let runner_dir = CargoProject::current()?.runner_dir();
    match fs::remove_dir_all(&runner_dir) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => removed.context("remove", runner_dir.display()),
    }
}
