//! Times the three ways in which the launcher starts a guest: booting it (cold), restoring a
//! snapshot (warm), and using a guest that `-standby` has started in advance. The times are
//! compared with a "plain boot", in which QEMU boots the kernel without the launcher, and with
//! QEMU's own start-up time.

use anyhow::Result;
use sysinit_launcher::Arch;

use super::measure::{BenchLimit, BenchSession, hello, medians, stages, timed, timed_with_standby};
use super::plain_qemu;
use crate::tools::debian;

/// The start-up speeds that the launcher must reach on one architecture.
struct StartupTimeTargets {
    arch: Arch,
    /// The required speed-up of a run that restores a snapshot, compared with booting the kernel in
    /// QEMU without the launcher.
    warm_speed_up: f64,
    /// The required speed-up of a run whose guest `-standby` has started in advance, compared with
    /// booting the kernel in QEMU without the launcher.
    standby_speed_up: f64,
    /// The time limit for a run that boots the kernel, as a fraction of the time that QEMU takes to
    /// boot it without the launcher.
    cold_share: f64,
}

const LIMITS: [StartupTimeTargets; 3] = [
    StartupTimeTargets {
        arch: Arch::Amd64,
        warm_speed_up: 20.0,
        standby_speed_up: 75.0,
        cold_share: 0.65,
    },
    StartupTimeTargets {
        arch: Arch::Arm64,
        warm_speed_up: 35.0,
        standby_speed_up: 120.0,
        cold_share: 0.30,
    },
    StartupTimeTargets {
        arch: Arch::Riscv64,
        warm_speed_up: 11.0,
        standby_speed_up: 40.0,
        cold_share: 0.95,
    },
];

pub fn measure(bench: &mut BenchSession) -> Result<()> {
    for limits in LIMITS {
        measure_one(bench, limits)?;
    }
    Ok(())
}

fn measure_one(bench: &mut BenchSession, limits: StartupTimeTargets) -> Result<()> {
    let arch = limits.arch;
    let hello = hello(arch)?;
    let launcher = |flag: &str| {
        let mut launcher = bench.launcher();
        launcher.arg(flag).arg(&hello);
        launcher
    };
    let cases = [
        timed(plain_qemu::boot(arch)?),
        timed(launcher("-cold")),
        timed(launcher("-cold=false")),
        timed(launcher(&format!(
            "-kernel={}",
            debian::kernel("trixie", arch)?.image.display()
        ))),
        timed_with_standby(launcher("-standby=1m"), launcher("-standby=0")),
        Box::new(|| plain_qemu::start_and_quit(arch)),
    ];
    let [plain, cold, warm, by_path, standby, alone] = medians(7, cases)?;
    println!("{arch}: plain boot {plain:.2} s, cold {cold:.2} s, warm {warm:.3} s");
    println!(
        "{arch}: QEMU alone {alone:.3} s, and warm {:.1} times that",
        warm / alone
    );
    println!("{arch}: warm with a kernel by path {by_path:.3} s, standby {standby:.3} s");
    println!("{arch}: {}", stages(launcher("-debug"))?);
    for (way, time, limit) in [
        ("warm", warm, limits.warm_speed_up),
        ("warm by path", by_path, limits.warm_speed_up),
        ("standby", standby, limits.standby_speed_up),
    ] {
        let what = format!("{arch}: {way}, in times faster than a plain boot");
        bench.check(&what, plain / time, BenchLimit::AtLeast(limit));
    }
    bench.check(
        &format!("{arch}: cold, as a share of a plain boot"),
        cold / plain,
        BenchLimit::AtMost(limits.cold_share),
    );
    Ok(())
}
