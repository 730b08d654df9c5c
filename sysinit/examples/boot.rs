//! An initramfs that finds the root file system, mounts it, and hands over to the init on it.
//!
//! | On the kernel's command line | Meaning | Default |
//! |---|---|---|
//! | `root=` | A device, `UUID=...`, `LABEL=...` or `PARTUUID=...` | |
//! | `rootfstype=` | The root file system's type | Detected from the superblock |
//! | `rootflags=` | Mount options, as in `/etc/fstab` | |
//! | `ro`, `rw` | Whether the root is writable. The last of the two wins | `ro` |
//! | `rootwait=` | The seconds to wait for the root device. With no value, forever | 30 |
//! | `init=` | The program to hand over to | `/sbin/init` |
//!
//! The drivers are the module files in `/lib/modules`, loaded in the order of their names. The
//! launcher packs the modules of `-addModule` that way.
#![no_std]
#![no_main]

use core::time::Duration;

use sysinit::cmdline::{self, Cmdline};
use sysinit::disk::{self, Disk};
use sysinit::mount::{Mount, Options, hardened};
use sysinit::process::Command;
use sysinit::{Error, Result, console, env, fs, module, step};

const NEW_ROOT: &str = "/root";
const MODULES: &str = "/lib/modules";
const DEFAULT_WAIT: Duration = Duration::from_secs(30);

sysinit::entry!(main);

fn main() -> ! {
    sysinit::run((
        step("mount", hardened::essential),
        step("modules", load_drivers),
        step("root", || with_cmdline(mount_root)),
        step("init", || with_cmdline(start_real_init)),
    ))
}

fn with_cmdline(work: fn(Cmdline<'_>) -> Result) -> Result {
    work(cmdline::read(&mut [0; 4096])?)
}

/// Loads the modules in `/lib/modules`. That directory may be absent, since a kernel can have all
/// its drivers built in.
fn load_drivers() -> Result {
    if !fs::exists(MODULES) {
        return Ok(());
    }
    module::load_dir(MODULES)
}

fn mount_root(line: Cmdline<'_>) -> Result {
    let disk = match find_root(line) {
        Ok(disk) => disk,
        Err(error) => {
            list_disks()?;
            return Err(error);
        }
    };
    let kind = file_system(line, &disk)?;
    let mut options = Options::new();
    add_mount_options(line, &mut options)?;
    Mount::new(kind, NEW_ROOT)
        .source(disk.path())
        .flags(options.flags())
        .options(options.fs_options())
        .mount()
}

fn add_mount_options(line: Cmdline<'_>, options: &mut Options) -> Result {
    options.add("ro")?;
    for (name, value) in line.parameters() {
        if value.is_empty() && matches!(name, b"ro" | b"rw") {
            options.add(name)?;
        }
    }
    options.add(line.get("rootflags").unwrap_or_default())
}

fn find_root(line: Cmdline<'_>) -> Result<Disk> {
    match line.get("root") {
        Some(name) => disk::wait_for(name, timeout(line)?),
        None => Err(Error::new("find", "root= on the command line")),
    }
}

/// Returns how long to wait for the root disk, according to `rootwait=`.
fn timeout(line: Cmdline<'_>) -> Result<Duration> {
    match line.get("rootwait") {
        None => Ok(DEFAULT_WAIT),
        Some(b"") => Ok(Duration::MAX),
        Some(text) => match str::from_utf8(text).map(str::parse) {
            Ok(Ok(seconds)) => Ok(Duration::from_secs(seconds)),
            _ => Err(Error::new("parse the seconds in", "rootwait=")),
        },
    }
}

fn file_system<'a>(line: Cmdline<'a>, disk: &Disk) -> Result<&'a str> {
    let kind = match line.get("rootfstype") {
        Some(given) => str::from_utf8(given).ok(),
        None => disk.file_system(),
    };
    kind.ok_or(Error::new("guess a rootfstype= for", disk.path()))
}

/// Prints each disk, with the identifiers that `root=` accepts for it.
fn list_disks() -> Result {
    console::print("boot: the disks are:\n")?;
    let mut count = 0;
    disk::for_each(|disk| {
        count += 1;
        print_field("  ", Some(disk.path()))?;
        print_field(" TYPE=", disk.file_system().map(str::as_bytes))?;
        print_field(" UUID=", disk.uuid())?;
        print_field(" LABEL=", disk.label())?;
        print_field(" PARTUUID=", disk.part_uuid())?;
        console::print("\n")
    })?;
    if count == 0 {
        console::print("  none; the initramfs may lack a driver\n")?;
    }
    Ok(())
}

fn print_field(name: &str, value: Option<&[u8]>) -> Result {
    if let Some(value) = value {
        console::print(name)?;
        console::print(value)?;
    }
    Ok(())
}

/// Switches to the new root and executes the real init, with the arguments and environment that the
/// kernel gave to this init.
fn start_real_init(line: Cmdline<'_>) -> Result {
    sysinit::switch_root(NEW_ROOT)?;
    let path = line.get("init").unwrap_or(b"/sbin/init");
    let Err(error) = Command::new(path).args(env::args().skip(1)).exec();
    Err(error)
}
