//! The entry point of `cargo xtask`.

mod command_line;

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode};
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use command_line::{CommandLine, ExampleTaskArgs, XtaskSubcommand};
use sysinit_launcher::{__private, Arch};
use xtask::build::harness::{self, SuiteTarget};
use xtask::build::{example, init};
use xtask::{bench, boot, dist, fuzz, lint, run, showcase, soak, test, tools, workspace};

fn main() -> ExitCode {
    let mut arguments: Vec<OsString> = std::env::args_os().skip(1).collect();
    if arguments
        .first()
        .is_some_and(|word| word == run::AS_LAUNCHER)
    {
        return __private::main(arguments.split_off(1)).into();
    }
    let result = match CommandLine::parse(arguments) {
        Ok(command_line) => perform(command_line),
        Err(early) => return explain(early),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("xtask: {error:#}");
            ExitCode::from(255)
        }
    }
}

/// Prints the help that was asked for, or what is wrong with the command line.
fn explain(early: argh::EarlyExit) -> ExitCode {
    let text = early.output.trim_end();
    if early.status.is_ok() {
        println!("{text}");
        ExitCode::SUCCESS
    } else {
        eprintln!("xtask: {text}\n`cargo xtask help` lists the tasks.");
        ExitCode::from(255)
    }
}

fn perform(CommandLine { task, passed_on }: CommandLine) -> Result<()> {
    match task {
        XtaskSubcommand::Run(task) => exec(run::prepare(task.arch, passed_on)?),
        XtaskSubcommand::Example(task) if task.name == "boot" && !task.bare => {
            let for_kernel = passed_on.join(" ".as_ref());
            boot::show(architecture(&task), &for_kernel.to_string_lossy())
        }
        XtaskSubcommand::Example(task) if task.name == "supervisor" && !task.bare => {
            ensure!(passed_on.is_empty(), "this example takes no arguments");
            showcase::supervisor::show(architecture(&task))
        }
        XtaskSubcommand::Example(task) if task.name == "microvm" && !task.bare => {
            ensure!(passed_on.is_empty(), "this example takes no arguments");
            showcase::microvm::show(architecture(&task))
        }
        XtaskSubcommand::Example(task) => exec(prepare_example(task, passed_on)?),
        XtaskSubcommand::Test(task) if task.quick => test::quick(&passed_on),
        XtaskSubcommand::Test(_) if passed_on.is_empty() => test::everything(),
        XtaskSubcommand::Test(_) => test::filtered(&passed_on),
        XtaskSubcommand::Lint(_) => lint::lint(),
        XtaskSubcommand::Init(_) => init::update(),
        XtaskSubcommand::Dist(task) if task.verify => dist::verify(),
        XtaskSubcommand::Dist(_) => {
            println!("{}", dist::dist()?.display());
            Ok(())
        }
        XtaskSubcommand::Bench(task) => bench::bench(&task.part),
        XtaskSubcommand::Soak(task) => soak::soak(&task.part, task.slice),
        XtaskSubcommand::Fuzz(task) => fuzz::fuzz(Duration::from_secs(60) * task.minutes),
        XtaskSubcommand::Qemu(task) => {
            println!("{}", tools::qemu::unpack(task.source)?.display());
            Ok(())
        }
    }
}

fn architecture(task: &ExampleTaskArgs) -> Arch {
    task.arch.or(Arch::host()).unwrap_or(Arch::Amd64)
}

fn prepare_example(task: ExampleTaskArgs, passed_on: Vec<OsString>) -> Result<Command> {
    let arch = architecture(&task);
    let mut command = if task.name == "harness" {
        let target = if task.bare {
            SuiteTarget::bare(arch)
        } else {
            SuiteTarget::linux(arch)
        };
        harness::demonstration(target)?
    } else {
        ensure!(!task.bare, "only the example harness has --bare");
        let mut launcher = workspace::launcher(&workspace::commands_under_test()?);
        example::arguments(&mut launcher, &task.name, arch)?;
        launcher
    };
    command.args(passed_on);
    Ok(command)
}

/// Replaces this process with `command`. Returns only if `exec` fails.
fn exec(mut command: Command) -> Result<()> {
    let error = command.exec();
    bail!("cannot run {:?}: {error}", command.get_program())
}
