//! Measures how much time `image-runner` adds to a run whose image is already up to date, as a
//! fraction of the time that QEMU takes.
//!
//! Comparing boots with and without `image-runner` would not work, because the difference is
//! smaller than the noise. The overhead is therefore measured as a whole run in which QEMU is
//! replaced by a script that exits at once. QEMU's time is a real run minus that overhead.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use sysinit_launcher::Arch;

use super::measure::{BenchLimit, BenchSession, TimedCase, medians};
use crate::build::kernels::{self, BARE, UEFI};
use crate::workspace::command;

const RUNS: usize = 7;
/// QEMU's exit status when one of the benchmark's kernels has passed.
const PASSED: i32 = 33;
const SHARED_SETTINGS: &str = "
run.gui = false
run.extra-args = ['-device', 'isa-debug-exit,iobase=0xf4']
";

/// The example kernel that a benchmark case boots.
#[derive(Clone, Copy, PartialEq)]
enum ExampleKernel {
    Assembled,
    UefiApplication,
    /// A kernel in the style of the `bootimage` tool: it depends on the `bootloader` crate, which
    /// starts it.
    Bootimage,
}

/// One benchmark case: a kernel, and the settings with which `image-runner` boots it.
struct ImageBenchCase {
    name: &'static str,
    kernel: ExampleKernel,
    settings: &'static str,
}

const CASES: [ImageBenchCase; 6] = [
    ImageBenchCase {
        name: "direct ELF",
        kernel: ExampleKernel::Assembled,
        settings: "",
    },
    ImageBenchCase {
        name: "UEFI, directory",
        kernel: ExampleKernel::UefiApplication,
        settings: "",
    },
    ImageBenchCase {
        name: "UEFI, FAT",
        kernel: ExampleKernel::UefiApplication,
        settings: "image.format = 'fat'",
    },
    ImageBenchCase {
        name: "GRUB, ISO, BIOS",
        kernel: ExampleKernel::Assembled,
        settings: "bootloader.kind = 'grub'\nboot.type = 'bios'",
    },
    ImageBenchCase {
        name: "GRUB, ISO, UEFI",
        kernel: ExampleKernel::Assembled,
        settings: "bootloader.kind = 'grub'\nimage.format = 'iso'",
    },
    ImageBenchCase {
        name: "bootimage",
        kernel: ExampleKernel::Bootimage,
        settings: "bootloader.kind = 'bootimage'",
    },
];

pub fn measure(bench: &mut BenchSession) -> Result<()> {
    let runner = bench.commands.join("image-runner");
    let directory = tempfile::tempdir()?;
    let fake_qemu = directory.path().join("fake-qemu");
    fs::write(&fake_qemu, format!("#!/bin/sh\nexit {PASSED}\n"))?;
    fs::set_permissions(&fake_qemu, fs::Permissions::from_mode(0o755))?;

    println!("image-runner on an unchanged image, medians of {RUNS}:");
    println!("{:<18}{:>10}{:>10}{:>8}", "", "runner", "QEMU", "share");
    let mut largest_share: f64 = 0.0;
    for case in CASES {
        let milliseconds_with = |qemu: &Path| -> Result<f64> {
            let mut run = case.command(&runner, directory.path())?;
            run.env("CARGO_IMAGE_RUNNER_QEMU_BINARY", qemu);
            let [seconds] = medians(RUNS, [passing(run)]).context(case.name)?;
            Ok(seconds * 1000.0)
        };
        let whole = milliseconds_with(Path::new("qemu-system-x86_64"))?;
        let own = milliseconds_with(&fake_qemu)?;
        let qemu = (whole - own).max(0.0);
        let share = own / qemu * 100.0;
        println!("{:<18}{own:>7.1} ms{qemu:>7.0} ms{share:>7.1}%", case.name);
        largest_share = largest_share.max(share);
    }
    bench.check(
        "the largest share, in percent",
        largest_share,
        BenchLimit::Under(10.0),
    );
    Ok(())
}

impl ImageBenchCase {
    /// Returns the command that boots this case's kernel with the `image-runner` binary at
    /// `runner`. The settings file and the cache are put in `directory`.
    fn command(&self, runner: &Path, directory: &Path) -> Result<Command> {
        let settings = directory.join("settings.toml");
        fs::write(&settings, [self.settings, SHARED_SETTINGS].concat())?;
        let mut run;
        if self.kernel == ExampleKernel::Bootimage {
            run = kernels::in_project(runner, BARE)?;
            run.current_dir(kernels::sources().join("bootimage"));
        } else {
            run = command(runner);
            run.current_dir(directory);
        }
        run.env("LAUNCHER_CACHE", directory);
        run.arg("--config").arg(settings).arg(self.kernel.build()?);
        Ok(run)
    }
}

impl ExampleKernel {
    fn build(self) -> Result<PathBuf> {
        match self {
            Self::Assembled => kernels::assembled(Arch::Amd64),
            Self::UefiApplication => kernels::compiled("uefi-kernel", UEFI),
            Self::Bootimage => kernels::compiled("disk-kernel", BARE),
        }
    }
}

/// Returns a benchmark case that times the command `run`, and fails unless the command exits with
/// [`PASSED`].
fn passing<'a>(mut run: Command) -> TimedCase<'a> {
    Box::new(move || {
        let start = Instant::now();
        let output = run.output()?;
        let log = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.code() == Some(PASSED), "{log}");
        Ok(start.elapsed())
    })
}
