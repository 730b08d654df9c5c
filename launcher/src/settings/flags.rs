//! The table of flags: each one's name, help and effect.

use super::choices::{Accelerator, Transport};
use super::flag::{Flag, switch, with_value};
use super::value;

/// The flags under one title of the help.
pub struct Group {
    pub title: &'static str,
    pub flags: &'static [Flag],
}

pub const GROUPS: &[Group] = &[
    Group {
        title: "Kernel",
        flags: KERNEL,
    },
    Group {
        title: "Program",
        flags: PROGRAM,
    },
    Group {
        title: "Files",
        flags: FILES,
    },
    Group {
        title: "Machine",
        flags: MACHINE,
    },
    Group {
        title: "Looking inside",
        flags: LOOKING_INSIDE,
    },
];

const KERNEL: &[Flag] = &[
    with_value(
        "kernel",
        "KERNEL",
        "image, directory, archive, .deb, URL, oci:, debian: or apt: (default: the host's)",
        |spec, value| value.set(&mut spec.kernel.source, value::source),
    ),
    with_value(
        "modules",
        "DIR|ARCHIVE|URL",
        "the modules of that kernel (default: found beside it)",
        |spec, value| value.set(&mut spec.kernel.modules, value::source),
    ),
    switch(
        "refresh",
        "ask again what the name of the kernel or the root means",
        |spec, on| spec.refresh = on,
    ),
    with_value(
        "addModule",
        "MODULE",
        "load a module, by name or path, with its dependencies",
        |spec, value| value.add(&mut spec.kernel.added_modules, value::module),
    ),
    with_value("append", "ARG", "add a kernel argument", |spec, value| {
        value.add(&mut spec.kernel.arguments, value::text)
    }),
    with_value(
        "kernelLog",
        "FILE",
        "save the kernel's console",
        |spec, value| value.set(&mut spec.console.log, value::path),
    ),
    switch(
        "strict",
        "fail a run that passes with a kernel warning",
        |spec, on| spec.console.strict = on,
    ),
    with_value(
        "matrix",
        "KERNEL",
        "run on each of these kernels",
        |spec, value| value.add(&mut spec.command.matrix, value::source),
    ),
];

const PROGRAM: &[Flag] = &[
    with_value(
        "env",
        "NAME[=VALUE]",
        "set a variable, or pass the host's",
        |spec, value| value.add(&mut spec.program.env, value::variable),
    ),
    with_value(
        "before",
        "'COMMAND LINE'",
        "run this in the guest first, as root",
        |spec, value| value.add(&mut spec.program.before, value::command_line),
    ),
    with_value(
        "user",
        "NAME|UID[:GID]",
        "run the program as this user",
        |spec, value| value.set(&mut spec.program.user, value::text),
    ),
    with_value(
        "timeout",
        "DURATION",
        "end the program after this time, such as 30s",
        |spec, value| value.set(&mut spec.program.timeout, value::duration),
    ),
    switch(
        "pidOne",
        "run the program as PID 1 of a namespace",
        |spec, on| spec.program.pid_one = on,
    ),
    with_value(
        "init",
        "FILE",
        "use a custom init that is built on sysinit",
        |spec, value| value.set(&mut spec.init.custom, value::path),
    ),
    switch(
        "standalone",
        "the program is the init, and speaks the console protocol",
        |spec, on| spec.init.standalone = on,
    ),
    with_value(
        "pack",
        "FILE",
        "write an initramfs that boots without the launcher, and run nothing",
        |spec, value| value.set(&mut spec.command.pack, value::path),
    ),
    switch(
        "noGoTestFlagRewrite",
        "do not bring back the files that Go's test flags name",
        |spec, on| spec.program.no_go_flags = on,
    ),
];

const FILES: &[Flag] = &[
    with_value(
        "addFile",
        "FILE",
        "copy a file, with its libraries, into /data, which is in PATH",
        |spec, value| value.add(&mut spec.files.added, value::path),
    ),
    with_value(
        "workdir",
        "DIR",
        "run in this host directory; writes vanish",
        |spec, value| value.set(&mut spec.files.workdir, value::path),
    ),
    with_value(
        "share",
        "HOST[:GUEST][:rw]",
        "show a host directory, read-only without :rw",
        |spec, value| value.add(&mut spec.files.shares, value::share),
    ),
    switch(
        "hostRoot",
        "show the host's whole file system; writes vanish",
        |spec, on| spec.files.host_root = on,
    ),
    with_value(
        "root",
        "ROOT",
        "the guest's root: directory, archive, URL or oci:; writes vanish",
        |spec, value| value.set(&mut spec.files.root, value::source),
    ),
    with_value(
        "output",
        "PATH",
        "bring a file or directory back",
        |spec, value| value.add(&mut spec.files.outputs, value::path),
    ),
    with_value(
        "disk",
        "FILE[:rw]",
        "attach a raw or .qcow2 image; writes vanish without :rw",
        |spec, value| value.add(&mut spec.machine.disks, value::disk),
    ),
];

const MACHINE: &[Flag] = &[
    with_value(
        "memory",
        "SIZE",
        "in MB, or such as 2G (default: 512)",
        |spec, value| value.set(&mut spec.machine.memory, value::memory),
    ),
    with_value(
        "smp",
        "N",
        "the number of CPUs (default: 1)",
        |spec, value| value.set(&mut spec.machine.smp, value::cpus),
    ),
    switch(
        "net",
        "give the guest a network, in user mode",
        |spec, on| spec.machine.net = on,
    ),
    with_value(
        "publish",
        "HOSTPORT:GUESTPORT",
        "forward a TCP port from the host's loopback; implies -net",
        |spec, value| value.add(&mut spec.machine.publish, value::forward),
    ),
    switch(
        "cold",
        "boot, rather than restore a snapshot",
        |spec, on| spec.start.cold = on,
    ),
    with_value(
        "standby",
        "DURATION",
        "keep a new guest ready for the next run, for this long",
        |spec, value| {
            let mut time = None;
            value.set(&mut time, value::duration)?;
            spec.start.standby = time.unwrap_or_default();
            Ok(())
        },
    ),
    with_value(
        "accel",
        "auto|kvm|tcg",
        "kvm never emulates, and tcg always does (default: auto)",
        |spec, value| {
            spec.machine.accelerator = value::accelerator(value)?;
            Ok(())
        },
    ),
    switch("nokvm", "the same as -accel tcg", |spec, on| {
        spec.machine.accelerator = if on {
            Accelerator::Tcg
        } else {
            Accelerator::Auto
        };
    }),
    with_value(
        "transport",
        "isa|pci|mmio",
        "how devices attach (default: what the kernel has)",
        |spec, value| value.set(&mut spec.machine.transport, value::transport),
    ),
    with_value("qemuBin", "FILE", "the QEMU to run", |spec, value| {
        value.set(&mut spec.machine.qemu, value::command)
    }),
    with_value("machine", "TYPE", "QEMU's machine type", |spec, value| {
        value.set(&mut spec.machine.model, value::text)
    }),
    with_value("cpu", "MODEL", "QEMU's CPU model", |spec, value| {
        value.set(&mut spec.machine.cpu, value::text)
    }),
    with_value(
        "qemuArg",
        "ARG",
        "add one QEMU argument; implies -cold",
        |spec, value| value.add(&mut spec.machine.qemu_args, value::word),
    ),
];

const LOOKING_INSIDE: &[Flag] = &[
    switch(
        "shell",
        "open a shell in the guest that the program would have had",
        |spec, on| spec.program.shell = on,
    ),
    with_value(
        "gdb",
        "PORT",
        "hold the guest for a debugger",
        |spec, value| value.set(&mut spec.machine.gdb, value::port),
    ),
    switch(
        "verbose",
        "show the kernel's console and the launcher's decisions",
        |spec, on| spec.console.verbose = on,
    ),
    switch(
        "debug",
        "show the decisions and the time of each stage",
        |spec, on| spec.command.debug = on,
    ),
    with_value(
        "report",
        "FILE",
        "write the outcome as JSON",
        |spec, value| value.set(&mut spec.command.report, value::path),
    ),
    switch(
        "keepInitramfs",
        "keep the initramfs and say where; implies -cold",
        |spec, on| spec.start.keep_initramfs = on,
    ),
    switch(
        "check",
        "explain this machine and the settings",
        |spec, on| spec.command.check = on,
    ),
    switch(
        "clean",
        "remove the cached kernels and snapshots",
        |spec, on| spec.command.clean = on,
    ),
    switch("version", "print the version", |spec, on| {
        spec.command.version = on
    }),
    switch("help", "print this text", |spec, on| spec.command.help = on),
];

/// Those of the tools that this one replaces. The help leaves them out.
const OLDER_SPELLINGS: &[Flag] = &[
    switch("h", "", |spec, on| spec.command.help = on),
    switch("wrap", "", |spec, on| spec.init.standalone = !on),
    switch("novmmio", "", |spec, on| {
        spec.machine.transport = on.then_some(Transport::Isa)
    }),
    switch("forcePci", "", |spec, on| {
        spec.machine.transport = on.then_some(Transport::Pci)
    }),
    with_value("qemuArgs", "ARGS", "", |spec, value| {
        spec.machine.qemu_args.extend(value::words(value.text)?);
        Ok(())
    }),
];

/// The flags that the help lists.
pub fn documented() -> impl Iterator<Item = &'static Flag> {
    GROUPS.iter().flat_map(|group| group.flags)
}

pub fn find(name: &[u8]) -> Option<&'static Flag> {
    let name = plain(name);
    documented()
        .chain(OLDER_SPELLINGS)
        .find(|flag| flag.name.eq_ignore_ascii_case(&name))
}

/// Case, hyphens and underscores do not count, so `-qemuBin` is `-qemu-bin`.
pub fn plain(name: &[u8]) -> String {
    String::from_utf8_lossy(name)
        .replace(['-', '_'], "")
        .to_lowercase()
}
