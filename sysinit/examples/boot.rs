//! An initramfs that finds the root file system, mounts it, and hands over to the init on it.
//!
//! | On the kernel's command line | Meaning | Default |
//! |---|---|---|
//! | `root=` | The root disk, in any form that `disk::wait_for_root` takes | |
//! | `rootfstype=` | The file system types to try, separated by commas | The detected type, or else each that the kernel has |
//! | `rootflags=` | Mount options, as in `/etc/fstab` | |
//! | `ro`, `rw` | Whether the root is writable. The last of the two wins | `ro` |
//! | `rootdelay=` | The seconds to sleep before looking for the root disk | 0 |
//! | `rootwait=` | The seconds to wait for the root disk. With no value, forever | 30 |
//! | `init=` | The program to hand over to | `/sbin/init` |
//!
//! The drivers are the module files in `/lib/modules`, loaded in the order of their names.
//! `launcher -pack` fills that directory with the modules that `-addModule` names, and numbers the
//! files in load order.
#![no_std]
#![no_main]

use core::time::Duration;

use sysinit::cmdline::{self, Cmdline};
use sysinit::disk::{self, Disk};
use sysinit::mount::{Mount, Options, hardened};
use sysinit::process::Command;
use sysinit::{Errno, Error, Result, console, device, env, fs, module, step, time};

const NEW_ROOT: &str = "/root";
const MODULES: &str = "/lib/modules";
/// How many seconds to wait for the root disk if the kernel's command line has no `rootwait`.
const DEFAULT_WAIT: u64 = 30;

/// The kinds of device that a disk may be attached through. Each row has a substring of such a
/// device's modalias, followed by the driver's name if the substring identifies a single driver.
/// The first row that matches a device is used.
const STORAGE_DEVICES: &[u8] = b"\
pci:v00001AF4 virtio_pci
virtio-mmio virtio_mmio
virtio,mmio virtio_mmio
LNRO0005 virtio_mmio
virtio:d00000002 virtio_blk
virtio:d00000008 virtio_scsi
scsi:t-0x00 sd_mod
scsi:t-0x05 sr_mod
mmc:block mmc_block
ic08isc usb_storage
v00008086d00007010 ata_piix
bc01sc06 ahci
bc01sc08 nvme
bc08sc05 sdhci_pci
bc0Csc03i30 xhci_pci
bc0Csc03
bc01sc
vmbus:
xen:vbd";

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
    // Ignore an invalid `rootdelay=`, since the code below waits for the disk anyway.
    let delay = seconds(line, "rootdelay", 0).unwrap_or(0);
    time::sleep(Duration::from_secs(delay));
    let timeout = match value(line, "rootwait") {
        Some(b"") => u64::MAX,
        _ => seconds(line, "rootwait", DEFAULT_WAIT)?,
    };
    let mut options = Options::new();
    add_mount_options(line, &mut options)?;
    let mut buffer = [0; 4096];
    let root = RootMount {
        options: &options,
        types: value(line, "rootfstype").filter(|types| !types.is_empty()),
        drivers: fs::read("/proc/filesystems", &mut buffer)?,
    };

    let Some(name) = value(line, "root") else {
        explain_missing_disk(b"");
        return Err(Error::new("find", "root= on the command line"));
    };
    if name == b"/dev/nfs" || name == b"/dev/cifs" {
        return Err(Error::new("set up the network for", name));
    }
    // A flash device (`/dev/mtd*`) must still be waited for, although the kernel lists its file
    // system, jffs2, as needing no disk.
    if root.needs_no_disk() && !name.starts_with(b"/dev/mtd") {
        return root.mount(name, None);
    }
    let mut remaining = timeout;
    loop {
        // Split a long wait into periods, so that the console can show what is missing after each.
        let period = remaining.min(DEFAULT_WAIT);
        remaining -= period;
        match &disk::wait_for_root(name, Duration::from_secs(period)) {
            Ok(disk) => return root.mount_disk(disk, timeout),
            // `root=` does not have the form of a disk's name. Try to mount it anyway, since a type
            // in `rootfstype=` may need no disk.
            Err(error) if error.is(Errno::INVAL) && root.types.is_some() => {
                return root.mount(name, None);
            }
            Err(error) => {
                explain_missing_disk(name);
                root.print_missing_drivers(name, root.types.unwrap_or_default());
                if remaining == 0 || !error.is(Errno::TIMEDOUT) {
                    return Err(*error);
                }
            }
        }
    }
}

/// Returns the value of the parameter `name` on the kernel's command line.
#[inline(never)]
fn value<'a>(line: Cmdline<'a>, name: &str) -> Option<&'a [u8]> {
    line.get(name)
}

/// Parses the kernel parameter `name` as a number of seconds. Returns `default` if it is absent.
fn seconds(line: Cmdline<'_>, name: &str, default: u64) -> Result<u64> {
    let Some(digits) = value(line, name) else {
        return Ok(default);
    };
    // Parse the digits by hand, since `str::parse` would need a kilobyte of code to check for
    // UTF-8.
    let append = |number: u64, &digit: &u8| {
        let digit = char::from(digit).to_digit(10)?;
        number.checked_mul(10)?.checked_add(digit.into())
    };
    let number = digits.iter().try_fold(0, append);
    number.ok_or_else(|| Error::new("parse the seconds in", name))
}

fn add_mount_options(line: Cmdline<'_>, options: &mut Options) -> Result {
    let mut access: &[u8] = b"ro";
    for (name, value) in line.parameters() {
        if value.is_empty() && matches!(name, b"ro" | b"rw") {
            access = name;
        }
    }
    options.add(access)?;
    options.add(value(line, "rootflags").unwrap_or_default())
}

/// How to mount the root file system.
struct RootMount<'a> {
    options: &'a Options,
    /// The value of `rootfstype=`.
    types: Option<&'a [u8]>,
    /// The content of `/proc/filesystems`. Each row has `nodev` or nothing, a tab, and a type.
    drivers: &'a [u8],
}

impl RootMount<'_> {
    /// Returns whether the kernel's driver for `kind` needs a disk, or `None` without a driver.
    fn needs_disk(&self, kind: &[u8]) -> Option<bool> {
        let row = split(self.drivers, b'\n').find(|row| split(row, b'\t').last() == Some(kind))?;
        Some(row.starts_with(b"\t"))
    }

    /// Returns whether `root=` is not a disk, but the source for a type such as `9p` or `virtiofs`.
    fn needs_no_disk(&self) -> bool {
        self.types.is_some_and(|types| {
            split(types, b',').all(|kind| self.needs_disk(kind) == Some(false))
        })
    }

    fn mount_disk(&self, disk: &Disk, timeout: u64) -> Result {
        if disk.container().is_some() {
            print_container(disk);
            return Err(Error::new("mount", disk.path()));
        }
        // A file system such as btrfs may span several disks, so wait for all of them. The mount
        // option `degraded` lets the kernel mount it with disks missing, so in that case limit the
        // wait, and let the kernel decide whether the disks that have appeared are enough.
        let is_degraded = split(self.options.fs_options(), b',').any(|word| word == b"degraded");
        let limit = if is_degraded { DEFAULT_WAIT } else { timeout };
        let timeout = Duration::from_secs(timeout.min(limit));
        if let Err(error) = &disk::wait_for_members(disk, timeout)
            && error.is(Errno::TIMEDOUT)
        {
            print(&[
                b"boot: a disk of the btrfs on ",
                disk.path(),
                b" is missing\n",
            ]);
        }
        let mounted = self.mount(disk.path(), disk.file_system().map(str::as_bytes));
        if mounted.is_err() {
            print(&[b"boot: the root disk is:\n"]);
            print_disk(disk);
        }
        mounted
    }

    /// Mounts `source`, trying file system types in turn until one works. `detected` is the type
    /// that was found in the superblock of `source`, if any.
    fn mount(&self, source: &[u8], detected: Option<&[u8]>) -> Result {
        let wanted = self.types.or(detected).unwrap_or_default();
        // If `rootfstype=` is absent and the kernel has no driver for the detected type, try every
        // disk file system in `/proc/filesystems`, as the kernel itself does.
        let tries_all = self.types.is_none() && self.needs_disk(wanted).is_none();
        let others = if tries_all { self.drivers } else { b"" };
        let others = split(others, b'\n').filter_map(|row| row.strip_prefix(b"\t"));

        let mut errno = None;
        for kind in split(wanted, b',').chain(others) {
            let Some(failure) = self.mount_as(source, kind) else {
                return Ok(());
            };
            if errno.is_none() || Some(kind) == detected {
                errno = Some(failure);
            }
        }
        self.print_missing_drivers(source, wanted);
        Err(match errno {
            Some(errno) if !wanted.is_empty() => Error::new("mount", source).with_errno(errno),
            _ => Error::new("guess a rootfstype= for", source),
        })
    }

    /// Prints a message for each of the comma-separated `types` that the kernel has no driver for.
    fn print_missing_drivers(&self, source: &[u8], types: &[u8]) {
        for kind in split(types, b',').filter(|kind| self.needs_disk(kind).is_none()) {
            print_missing_driver(source, kind);
        }
    }

    /// Mounts `source` as the type `kind`, and returns the errno if that fails.
    fn mount_as(&self, source: &[u8], kind: &[u8]) -> Option<i32> {
        let mut mount = Mount::new("", NEW_ROOT)
            .kind(kind)
            .source(source)
            .flags(self.options.flags())
            .options(self.options.fs_options());
        let mut is_retry = false;
        loop {
            let error = mount.mount().err()?;
            if is_retry || !(error.is(Errno::ACCESS) || error.is(Errno::ROFS)) {
                return Some(error.errno().unwrap_or_default());
            }
            // Like the kernel, mount a write-protected disk read-only in spite of `rw`.
            mount = mount.read_only();
            is_retry = true;
        }
    }
}

/// Returns the non-empty parts of `text` between `separator`s.
fn split(text: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    text.split(move |&byte| byte == separator)
        .filter(|part| !part.is_empty())
}

/// Explains why no disk matches `name`: lists the disks that exist, and the storage devices that
/// have no driver.
fn explain_missing_disk(name: &[u8]) {
    print(&[b"boot: the disks are:\n"]);
    let mut count = 0;
    let _ = disk::for_each(|disk| {
        count += 1;
        print_disk(disk);
        if name.starts_with(b"/dev/disk/") {
            disk.for_each_link(|link| print(&[b"    ", link, b"\n"]));
        }
        print_container(disk);
        Ok(())
    });
    if count == 0 {
        print(&[b"  none; the initramfs may lack a driver\n"]);
    }
    // A machine may have dozens of virtio-mmio slots, and an empty slot never gets a driver. So
    // report a missing `virtio_mmio` at most once, and not at all if that driver is loaded.
    let mut is_mmio_done = fs::exists("/sys/bus/platform/drivers/virtio-mmio");
    let _ = device::for_each_unbound(|device, alias| {
        if let Some(driver) = storage_driver(alias)
            && !(driver == b"virtio_mmio" && core::mem::replace(&mut is_mmio_done, true))
        {
            print_missing_driver(device, driver);
        }
    });
}

/// If a disk may be attached through a device with the modalias `alias`, returns a name or alias of
/// that device's driver.
fn storage_driver(alias: &[u8]) -> Option<&[u8]> {
    split(STORAGE_DEVICES, b'\n').find_map(|row| {
        let mut words = split(row, b' ');
        let part = words.next()?;
        (0..alias.len()).find(|&start| alias.get(start..start + part.len()) == Some(part))?;
        words.next().or(Some(alias))
    })
}

/// Prints `disk`, with the identifiers that `root=` accepts for it.
fn print_disk(disk: &Disk) {
    let kind = disk.file_system().or(disk.container());
    print_field("  ", Some(disk.path()));
    print_field(" TYPE=", kind.map(str::as_bytes));
    print_field(" UUID=", disk.uuid());
    print_field(" LABEL=", disk.label());
    print_field(" PARTUUID=", disk.part_uuid());
    print_field(" PARTLABEL=", disk.part_label());
    print(&[b"\n"]);
}

#[inline(never)]
fn print_field(name: &str, value: Option<&[u8]>) {
    if let Some(value) = value {
        print(&[name.as_bytes(), value]);
    }
}

/// Prints an explanation if `disk` cannot be mounted because it belongs to RAID, LVM or LUKS.
fn print_container(disk: &Disk) {
    let description: &[u8] = match disk.container() {
        None => return,
        Some("LVM2_member") => b" is an LVM physical volume, which boot cannot activate\n",
        Some("crypto_LUKS") => b" is encrypted with LUKS, which boot cannot unlock\n",
        Some(_) => b" is part of a RAID array, which boot cannot assemble\n",
    };
    print(&[b"boot: ", disk.path(), description]);
}

fn print_missing_driver(device: &[u8], driver: &[u8]) {
    print(&[
        b"boot: ",
        device,
        b" needs a driver: pack -addModule ",
        driver,
        b"\n",
    ]);
}

/// Prints `pieces` on the console. Write errors are ignored, so that they cannot replace the boot
/// error that is being explained.
#[inline(never)]
fn print(pieces: &[&[u8]]) {
    for piece in pieces {
        let _ = console::print(piece);
    }
}

/// Switches to the new root and executes the real init, with the arguments and environment that the
/// kernel gave to this init.
fn start_real_init(line: Cmdline<'_>) -> Result {
    sysinit::switch_root(NEW_ROOT)?;
    let path = value(line, "init").unwrap_or(b"/sbin/init");
    let Err(error) = Command::new(path).args(env::args().skip(1)).exec();
    Err(error)
}
