//! The table of flags: a row for each, with its name, its help, the setting that it changes, and
//! what `-pack` does with it.

use super::choices::{Accelerator, Transport};
use super::flag::Flag;
use super::flag::FlagPackCompatibility::{Applies, NeedsHypervisor, NeedsLauncher, NoEffect};
use super::flag::FlagSetter::{Switch, Value};
use super::value;

/// A group of flags that `-help` lists together under one heading.
pub struct FlagGroup {
    pub title: &'static str,
    pub flags: &'static [Flag],
}

pub const GROUPS: &[FlagGroup] = &[
    FlagGroup {
        title: "Kernel",
        flags: KERNEL,
    },
    FlagGroup {
        title: "Program",
        flags: PROGRAM,
    },
    FlagGroup {
        title: "Files",
        flags: FILES,
    },
    FlagGroup {
        title: "Machine",
        flags: MACHINE,
    },
    FlagGroup {
        title: "Debugging",
        flags: DEBUGGING,
    },
];

const KERNEL: &[Flag] = &[
    Flag {
        name: "kernel",
        help: "image, directory, archive, .deb, URL, oci:, debian: or apt: (default: the host's)",
        setter: Value("KERNEL", |spec, value| {
            value.set(&mut spec.kernel.source, value::source)
        }),
        with_pack: Applies,
    },
    Flag {
        name: "modules",
        help: "the modules of that kernel (default: found beside it)",
        setter: Value("DIR|ARCHIVE|URL", |spec, value| {
            value.set(&mut spec.kernel.modules, value::source)
        }),
        with_pack: Applies,
    },
    Flag {
        name: "refresh",
        help: "check for a newer version of a downloaded kernel or root",
        setter: Switch(|spec, on| spec.refresh = on),
        with_pack: Applies,
    },
    Flag {
        name: "addModule",
        help: "load a module, by name or path; PARAMETER=VALUE may follow",
        setter: Value("MODULE", |spec, value| {
            value::add_module(value, &mut spec.kernel)
        }),
        with_pack: Applies,
    },
    Flag {
        name: "append",
        help: "add a kernel argument",
        setter: Value("ARG", |spec, value| {
            value.add(&mut spec.kernel.arguments, value::text)
        }),
        with_pack: NeedsHypervisor(|spec| !spec.kernel.arguments.is_empty()),
    },
    Flag {
        name: "kernelLog",
        help: "save the kernel's console",
        setter: Value("FILE", |spec, value| {
            value.set(&mut spec.console.log, value::path)
        }),
        with_pack: NeedsLauncher(|spec| spec.console.log.is_some()),
    },
    Flag {
        name: "strict",
        help: "fail an otherwise successful run if the kernel warns",
        setter: Switch(|spec, on| spec.console.strict = on),
        with_pack: NeedsLauncher(|spec| spec.console.strict),
    },
    Flag {
        name: "matrix",
        help: "run on each of these kernels",
        setter: Value("KERNEL", |spec, value| {
            value.add(&mut spec.command.matrix, value::source)
        }),
        with_pack: NeedsLauncher(|spec| !spec.command.matrix.is_empty()),
    },
];

const PROGRAM: &[Flag] = &[
    Flag {
        name: "env",
        help: "set an environment variable, or pass the host's",
        setter: Value("NAME[=VALUE]", |spec, value| {
            value.add(&mut spec.program.env, value::variable)
        }),
        with_pack: Applies,
    },
    Flag {
        name: "before",
        help: "run this in the guest first, as root",
        setter: Value("'COMMAND LINE'", |spec, value| {
            value.add(&mut spec.program.before, value::command_line)
        }),
        with_pack: NeedsLauncher(|spec| !spec.program.before.is_empty()),
    },
    Flag {
        name: "user",
        help: "run the program as this user",
        setter: Value("NAME|UID[:GID]", |spec, value| {
            value.set(&mut spec.program.user, value::text)
        }),
        with_pack: NeedsLauncher(|spec| spec.program.user.is_some()),
    },
    Flag {
        name: "timeout",
        help: "end the program after this time, such as 30s",
        setter: Value("DURATION", |spec, value| {
            value.set(&mut spec.program.timeout, value::duration)
        }),
        with_pack: NeedsLauncher(|spec| spec.program.timeout.is_some_and(|time| !time.is_zero())),
    },
    Flag {
        name: "pidOne",
        help: "run the program as PID 1 of a namespace",
        setter: Switch(|spec, on| spec.program.pid_one = on),
        with_pack: NeedsLauncher(|spec| spec.program.pid_one),
    },
    Flag {
        name: "init",
        help: "use a custom init that is built on sysinit",
        setter: Value("FILE", |spec, value| {
            value.set(&mut spec.init.custom, value::path)
        }),
        with_pack: Applies,
    },
    Flag {
        name: "standalone",
        help: "the program is the init, and speaks the console protocol",
        setter: Switch(|spec, on| spec.init.standalone = on),
        with_pack: Applies,
    },
    Flag {
        name: "pack",
        help: "write an initramfs that boots without the launcher, and run nothing",
        setter: Value("FILE", |spec, value| {
            value.set(&mut spec.command.pack, value::path)
        }),
        with_pack: Applies,
    },
    Flag {
        name: "noGoTestFlagRewrite",
        help: "do not copy back the files that Go's test flags name",
        setter: Switch(|spec, on| spec.program.no_go_flags = on),
        with_pack: NoEffect,
    },
];

const FILES: &[Flag] = &[
    Flag {
        name: "addFile",
        help: "copy a file into /data, which is in PATH, or a file or tree to GUEST",
        setter: Value("HOST[:GUEST]", |spec, value| {
            value.add(&mut spec.files.added, value::added_file)
        }),
        with_pack: Applies,
    },
    Flag {
        name: "workdir",
        help: "run in this host directory; writes are discarded",
        setter: Value("DIR", |spec, value| {
            value.set(&mut spec.files.workdir, value::path)
        }),
        with_pack: NeedsLauncher(|spec| spec.files.workdir.is_some()),
    },
    Flag {
        name: "share",
        help: "mount a host directory, read-only without :rw",
        setter: Value("HOST[:GUEST][:rw]", |spec, value| {
            value.add(&mut spec.files.shares, value::share)
        }),
        with_pack: NeedsLauncher(|spec| !spec.files.shares.is_empty()),
    },
    Flag {
        name: "hostRoot",
        help: "mount the host's whole file system; writes are discarded",
        setter: Switch(|spec, on| spec.files.host_root = on),
        with_pack: NeedsLauncher(|spec| spec.files.host_root),
    },
    Flag {
        name: "root",
        help: "the guest's root: directory, archive, URL or oci:; writes are discarded",
        setter: Value("ROOT", |spec, value| {
            value.set(&mut spec.files.root, value::source)
        }),
        with_pack: NeedsLauncher(|spec| spec.files.root.is_some()),
    },
    Flag {
        name: "output",
        help: "copy a file or directory back to the host",
        setter: Value("PATH", |spec, value| {
            value.add(&mut spec.files.outputs, value::path)
        }),
        with_pack: NeedsLauncher(|spec| !spec.files.outputs.is_empty()),
    },
    Flag {
        name: "disk",
        help: "attach a raw or .qcow2 image; writes are discarded without :rw",
        setter: Value("FILE[:rw]", |spec, value| {
            value.add(&mut spec.machine.disks, value::disk)
        }),
        with_pack: NeedsHypervisor(|spec| !spec.machine.disks.is_empty()),
    },
];

const MACHINE: &[Flag] = &[
    Flag {
        name: "memory",
        help: "the guest's memory, in MB or such as 2G (default: 512)",
        setter: Value("SIZE", |spec, value| {
            value.set(&mut spec.machine.memory, value::memory)
        }),
        with_pack: NoEffect,
    },
    Flag {
        name: "smp",
        help: "the number of CPUs (default: 1)",
        setter: Value("N", |spec, value| {
            value.set(&mut spec.machine.smp, value::cpus)
        }),
        with_pack: NoEffect,
    },
    Flag {
        name: "net",
        help: "give the guest user-mode networking",
        setter: Switch(|spec, on| spec.machine.net = on),
        with_pack: NeedsLauncher(|spec| spec.machine.net),
    },
    Flag {
        name: "publish",
        help: "forward a TCP port from the host's loopback; implies -net",
        setter: Value("HOSTPORT:GUESTPORT", |spec, value| {
            value.add(&mut spec.machine.publish, value::forward)
        }),
        with_pack: NeedsLauncher(|spec| !spec.machine.publish.is_empty()),
    },
    Flag {
        name: "cold",
        help: "boot, rather than restore a snapshot",
        setter: Switch(|spec, on| spec.start.cold = on),
        with_pack: NoEffect,
    },
    Flag {
        name: "standby",
        help: "keep a fresh guest on standby for the next run, for this long",
        setter: Value("DURATION", |spec, value| {
            let mut time = None;
            value.set(&mut time, value::duration)?;
            spec.start.standby = time.unwrap_or_default();
            Ok(())
        }),
        with_pack: NoEffect,
    },
    Flag {
        name: "accel",
        help: "kvm never emulates, and tcg always does (default: auto)",
        setter: Value("auto|kvm|tcg", |spec, value| {
            spec.machine.accelerator = value::accelerator(value)?;
            Ok(())
        }),
        with_pack: NoEffect,
    },
    Flag {
        name: "nokvm",
        help: "the same as -accel tcg",
        setter: Switch(|spec, on| {
            spec.machine.accelerator = if on {
                Accelerator::Tcg
            } else {
                Accelerator::Auto
            };
        }),
        with_pack: NoEffect,
    },
    Flag {
        name: "transport",
        help: "how devices attach (default: what the kernel has)",
        setter: Value("isa|pci|mmio", |spec, value| {
            value.set(&mut spec.machine.transport, value::transport)
        }),
        with_pack: NoEffect,
    },
    Flag {
        name: "qemuBin",
        help: "the QEMU to run",
        setter: Value("FILE", |spec, value| {
            value.set(&mut spec.machine.qemu, value::command)
        }),
        with_pack: NoEffect,
    },
    Flag {
        name: "machine",
        help: "QEMU's machine type",
        setter: Value("TYPE", |spec, value| {
            value.set(&mut spec.machine.model, value::text)
        }),
        with_pack: NoEffect,
    },
    Flag {
        name: "cpu",
        help: "QEMU's CPU model",
        setter: Value("MODEL", |spec, value| {
            value.set(&mut spec.machine.cpu, value::text)
        }),
        with_pack: NoEffect,
    },
    Flag {
        name: "qemuArg",
        help: "add one QEMU argument; implies -cold",
        setter: Value("ARG", |spec, value| {
            value.add(&mut spec.machine.qemu_args, value::word)
        }),
        with_pack: NeedsHypervisor(|spec| !spec.machine.qemu_args.is_empty()),
    },
];

const DEBUGGING: &[Flag] = &[
    Flag {
        name: "shell",
        help: "open a shell in the program's guest, instead of running the program",
        setter: Switch(|spec, on| spec.program.shell = on),
        with_pack: NeedsLauncher(|spec| spec.program.shell),
    },
    Flag {
        name: "gdb",
        help: "pause the guest at boot, and wait for gdb on this port",
        setter: Value("PORT", |spec, value| {
            value.set(&mut spec.machine.gdb, value::port)
        }),
        with_pack: NeedsHypervisor(|spec| spec.machine.gdb.is_some()),
    },
    Flag {
        name: "verbose",
        help: "show the kernel's console and the launcher's decisions",
        setter: Switch(|spec, on| spec.console.verbose = on),
        with_pack: Applies,
    },
    Flag {
        name: "debug",
        help: "show the launcher's decisions and the time of each stage",
        setter: Switch(|spec, on| spec.command.debug = on),
        with_pack: Applies,
    },
    Flag {
        name: "report",
        help: "write the outcome as JSON",
        setter: Value("FILE", |spec, value| {
            value.set(&mut spec.command.report, value::path)
        }),
        with_pack: Applies,
    },
    Flag {
        name: "keepInitramfs",
        help: "keep the initramfs and print its path; implies -cold",
        setter: Switch(|spec, on| spec.start.keep_initramfs = on),
        with_pack: NoEffect,
    },
    Flag {
        name: "check",
        help: "diagnose this machine, the kernel and the settings",
        setter: Switch(|spec, on| spec.command.check = on),
        with_pack: Applies,
    },
    Flag {
        name: "clean",
        help: "remove the cached kernels and snapshots",
        setter: Switch(|spec, on| spec.command.clean = on),
        with_pack: Applies,
    },
    Flag {
        name: "version",
        help: "print the version",
        setter: Switch(|spec, on| spec.command.version = on),
        with_pack: Applies,
    },
    Flag {
        name: "help",
        help: "print this text",
        setter: Switch(|spec, on| spec.command.help = on),
        with_pack: Applies,
    },
];

/// The flags that the launcher accepts for compatibility with the tool virtrun and its
/// predecessors. `-help` omits them.
const COMPATIBILITY: &[Flag] = &[
    Flag {
        name: "h",
        help: "",
        setter: Switch(|spec, on| spec.command.help = on),
        with_pack: Applies,
    },
    Flag {
        name: "wrap",
        help: "",
        setter: Switch(|spec, on| spec.init.standalone = !on),
        with_pack: Applies,
    },
    Flag {
        name: "novmmio",
        help: "",
        setter: Switch(|spec, on| spec.machine.transport = on.then_some(Transport::Isa)),
        with_pack: NoEffect,
    },
    Flag {
        name: "forcePci",
        help: "",
        setter: Switch(|spec, on| spec.machine.transport = on.then_some(Transport::Pci)),
        with_pack: NoEffect,
    },
    Flag {
        name: "qemuArgs",
        help: "",
        setter: Value("ARGS", |spec, value| {
            spec.machine.qemu_args.extend(value::words(value.text)?);
            Ok(())
        }),
        with_pack: NeedsHypervisor(|spec| !spec.machine.qemu_args.is_empty()),
    },
];

/// Returns the flags that `-help` lists.
pub fn documented() -> impl Iterator<Item = &'static Flag> {
    GROUPS.iter().flat_map(|group| group.flags)
}

/// Returns every flag, with those that `-help` lists first.
pub fn all() -> impl Iterator<Item = &'static Flag> {
    documented().chain(COMPATIBILITY)
}

/// Looks up a flag by any spelling of its name.
pub fn find(name: &[u8]) -> Option<&'static Flag> {
    let name = normalize(name);
    all().find(|flag| flag.name.eq_ignore_ascii_case(&name))
}

/// Returns `name` in lower case without hyphens or underscores, so `-qemuBin` equals `-qemu-bin`.
pub fn normalize(name: &[u8]) -> String {
    String::from_utf8_lossy(name)
        .replace(['-', '_'], "")
        .to_lowercase()
}
