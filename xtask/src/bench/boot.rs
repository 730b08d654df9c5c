//! Compares the boot time of sysinit's example init `boot` with that of the initramfs images from
//! Debian's tiny-initramfs and initramfs-tools. All use the same kernel, drivers and root file
//! system.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use sysinit_launcher::Arch;

use super::measure::{BenchLimit, BenchSession, TimedCase, medians};
use crate::boot::small_root::{self, RootDiskProgram};
use crate::boot::{ConsoleEcho, PlainQemuBoot, debian_root, initramfs};
use crate::build::guests;
use crate::workspace::{command, read};

const ROUNDS: usize = 5;
/// With these QEMU arguments the guest's clock advances one nanosecond per instruction, so the
/// host's load does not affect the times.
const COUNTED_CLOCK: [&str; 2] = ["-icount", "shift=0"];

/// An initramfs that the benchmark boots, and its name in the results.
struct NamedInitramfs {
    name: &'static str,
    file: PathBuf,
}

pub fn measure(bench: &mut BenchSession) -> Result<()> {
    let directory = tempfile::tempdir()?;
    let images = images(directory.path())?;
    let real_init = RootDiskProgram {
        file: &guests::build("uptime", Arch::Amd64, &["-static", "-s"])?,
        path: "sbin/init",
    };
    let disk = small_root::build(&[real_init], directory.path())?;
    let boots = images
        .each_ref()
        .map(|image| -> TimedCase<'_> { Box::new(|| time_to_real_init(&image.file, &disk)) });
    let seconds = medians(ROUNDS, boots)?;

    let mut sizes = Vec::new();
    for (image, seconds) in images.iter().zip(seconds) {
        let size = fs::metadata(&image.file)?.len();
        println!("{}: {size} bytes, {:.1} ms", image.name, seconds * 1000.0);
        sizes.push(size as f64);
    }
    for (index, peer) in images.iter().enumerate().skip(2) {
        let size = format!("size, in % of {}", peer.name);
        bench.check(
            &size,
            100.0 * sizes[0] / sizes[index],
            BenchLimit::Under(100.0),
        );
        let time = format!("time, in % of {}", peer.name);
        bench.check(
            &time,
            100.0 * seconds[0] / seconds[index],
            BenchLimit::Under(100.0),
        );
    }
    Ok(())
}

/// Builds the four initramfs images to compare. The first two hold sysinit's example init `boot`,
/// compressed with zstd and with gzip. The other two come from Debian's tiny-initramfs and
/// initramfs-tools. The gzip variant shows how much of the example's advantage is due to zstd.
fn images(directory: &Path) -> Result<[NamedInitramfs; 4]> {
    let archive = initramfs::build(Arch::Amd64, directory)?;
    read(command("zstd").args(["-q", "-19"]).arg(&archive))?;
    read(command("gzip").args(["-9", "--keep"]).arg(&archive))?;
    let peers = debian_root::get()?;
    let image = |name, file| NamedInitramfs { name, file };
    Ok([
        image("boot, with zstd", archive.with_extension("cpio.zst")),
        image("boot, with gzip", archive.with_extension("cpio.gz")),
        image("tiny-initramfs", peers.tiny_initramfs),
        image("initramfs-tools", peers.initramfs_tools),
    ])
}

/// Boots `initramfs`, and returns the guest's uptime at the moment when the init on the root `disk`
/// starts.
fn time_to_real_init(initramfs: &Path, disk: &Path) -> Result<Duration> {
    let machine = PlainQemuBoot {
        arch: Arch::Amd64,
        initramfs,
        disk,
        arguments: &format!("quiet root=UUID={} ro", small_root::UUID),
    };
    let console = machine.run_with(&COUNTED_CLOCK, ConsoleEcho::CaptureOnly)?;
    let microseconds = console
        .lines()
        .find_map(|line| line.strip_prefix("microseconds since boot: "))
        .with_context(|| format!("the real init did not start:\n{console}"))?;
    Ok(Duration::from_micros(microseconds.parse()?))
}
