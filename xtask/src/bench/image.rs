//! `image-runner`'s own time on an unchanged image, as a share of QEMU's.
//!
//! The difference of two boots would drown in their noise. So the runner's own time is that of a
//! whole run in which a script that exits at once stands in for QEMU, and QEMU's is the rest of a
//! real run.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use sysinit_launcher::Arch;

use super::measure::{Bench, Limit, Timed, medians};
use crate::build::kernels::{self, BARE, UEFI};
use crate::workspace::command;

const RUNS: usize = 7;
/// How QEMU ends when one of these kernels has passed.
const PASSED: i32 = 33;
const SHARED_SETTINGS: &str = "
run.gui = false
run.extra-args = ['-device', 'isa-debug-exit,iobase=0xf4']
";

#[derive(Clone, Copy, PartialEq)]
enum Kernel {
    Assembled,
    UefiApplication,
    /// One that its package's `bootloader` crate starts.
    Bootimage,
}

/// A way to boot.
struct Way {
    name: &'static str,
    kernel: Kernel,
    settings: &'static str,
}

const WAYS: [Way; 6] = [
    Way {
        name: "direct ELF",
        kernel: Kernel::Assembled,
        settings: "",
    },
    Way {
        name: "UEFI, directory",
        kernel: Kernel::UefiApplication,
        settings: "",
    },
    Way {
        name: "UEFI, FAT",
        kernel: Kernel::UefiApplication,
        settings: "image.format = 'fat'",
    },
    Way {
        name: "GRUB, ISO, BIOS",
        kernel: Kernel::Assembled,
        settings: "bootloader.kind = 'grub'\nboot.type = 'bios'",
    },
    Way {
        name: "GRUB, ISO, UEFI",
        kernel: Kernel::Assembled,
        settings: "bootloader.kind = 'grub'\nimage.format = 'iso'",
    },
    Way {
        name: "bootimage",
        kernel: Kernel::Bootimage,
        settings: "bootloader.kind = 'bootimage'",
    },
];

pub fn measure(bench: &mut Bench) -> Result<()> {
    let runner = bench.commands.join("image-runner");
    let directory = tempfile::tempdir()?;
    let stand_in = directory.path().join("stand-in");
    fs::write(&stand_in, format!("#!/bin/sh\nexit {PASSED}\n"))?;
    fs::set_permissions(&stand_in, fs::Permissions::from_mode(0o755))?;

    println!("image-runner on an unchanged image, medians of {RUNS}:");
    println!("{:<18}{:>10}{:>10}{:>8}", "", "runner", "QEMU", "share");
    let mut largest_share: f64 = 0.0;
    for way in WAYS {
        let milliseconds_with = |qemu: &Path| -> Result<f64> {
            let mut run = way.command(&runner, directory.path())?;
            run.env("CARGO_IMAGE_RUNNER_QEMU_BINARY", qemu);
            let [seconds] = medians(RUNS, [passing(run)]).context(way.name)?;
            Ok(seconds * 1000.0)
        };
        let whole = milliseconds_with(Path::new("qemu-system-x86_64"))?;
        let own = milliseconds_with(&stand_in)?;
        let qemu = (whole - own).max(0.0);
        let share = own / qemu * 100.0;
        println!("{:<18}{own:>7.1} ms{qemu:>7.0} ms{share:>7.1}%", way.name);
        largest_share = largest_share.max(share);
    }
    bench.check(
        "the largest share, in percent",
        largest_share,
        Limit::Under(10.0),
    );
    Ok(())
}

impl Way {
    /// The `runner`, with its settings and its cache in `directory`.
    fn command(&self, runner: &Path, directory: &Path) -> Result<Command> {
        let settings = directory.join("settings.toml");
        fs::write(&settings, [self.settings, SHARED_SETTINGS].concat())?;
        let mut run;
        if self.kernel == Kernel::Bootimage {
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

impl Kernel {
    fn build(self) -> Result<PathBuf> {
        match self {
            Self::Assembled => kernels::assembled(Arch::Amd64),
            Self::UefiApplication => kernels::compiled("uefi-kernel", UEFI),
            Self::Bootimage => kernels::compiled("disk-kernel", BARE),
        }
    }
}

fn passing<'a>(mut run: Command) -> Timed<'a> {
    Box::new(move || {
        let start = Instant::now();
        let output = run.output()?;
        let log = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.code() == Some(PASSED), "{log}");
        Ok(start.elapsed())
    })
}
