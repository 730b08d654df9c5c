//! The base: the init, the modules and the first settings. It depends on the kernel and the
//! machine, not on the job.

use std::ffi::OsString;
use std::net::Ipv4Addr;
use std::os::unix::ffi::OsStrExt;

use sysinit::wire::{self, Text};

use super::content::Content;
use super::export::Export;
use super::files::Files;
use super::item::Item;
use super::kernel_mounts::KernelMounts;
use super::layout::Layout;
use super::modules::{self, Loading, ModuleLocation};
use crate::cache::{Cache, Key};
use crate::error::Result;
use crate::inspect::program::Program;
use crate::inspect::{Inputs, Kernel};
use crate::linux::{Driver, Support};
use crate::settings::{InitSpec, MachineSpec, Transport};

pub const STOCK_INIT: &str = "/.sysinit/init";

/// QEMU's user-mode network.
const NETWORK: wire::Network = wire::Network {
    address: Ipv4Addr::new(10, 0, 2, 15),
    prefix: 24,
    gateway: Ipv4Addr::new(10, 0, 2, 2),
};
pub const RESOLVER: &[u8] = b"nameserver 10.0.2.3\n";

pub const HOSTS: &[u8] = b"127.0.0.1 localhost\n::1 localhost ip6-localhost\n";
pub const USERS: &[u8] = b"root:x:0:0:root:/:/bin/sh\nnobody:x:65534:65534:nobody:/:/bin/false\n";
pub const GROUPS: &[u8] = b"root:x:0:\nnogroup:x:65534:\n";
const NAME_SERVICES: &[u8] = b"passwd: files\ngroup: files\nhosts: files dns\n";

/// The settings that shape the base.
pub struct BaseSpec<'a> {
    pub init: &'a InitSpec,
    pub machine: &'a MachineSpec,
    pub transport: Transport,
    pub modules: &'a [OsString],
    pub kernel_arguments: &'a [String],
    pub kernel_mounts: &'a KernelMounts<'a>,
}

pub struct Base {
    files: Vec<Item>,
    /// The driver of the bus that virtio devices are on.
    bus: Driver,
    /// The drivers that the guest needs, whatever its job.
    drivers: Vec<Driver>,
    /// The module that mounts the kernel's own files on demand, if that takes one.
    autofs: Option<&'static str>,
    /// The directories with those files.
    pub exports: Vec<Export>,
    has_disks: bool,
    /// Names, which are looked up only when the base is written, since a warm start never reads the
    /// index.
    added_modules: Vec<OsString>,
    /// What follows the loading of the modules.
    settings: Vec<Item>,
}

impl Base {
    pub fn new(spec: &BaseSpec<'_>, inputs: &Inputs) -> Result<Self> {
        let stock_init = inputs.kernel.arch.traits().init;
        let mut files = system_files();
        files.push(Item::file(STOCK_INIT, 0o755, stock_init));
        match &inputs.programs.init {
            Some(init) => files.extend(custom_init(init)?),
            None => files.push(Item::file("/init", 0o755, stock_init)),
        }
        let mut drivers = Vec::new();
        let mut settings = Vec::new();
        if spec.transport != Transport::Isa {
            drivers.push(Driver::Console);
        }
        if spec.machine.has_network() {
            drivers.push(Driver::Net);
            settings.push(Item::frame(NETWORK));
        }
        if !spec.init.standalone {
            settings.extend(start_up(spec.init));
            settings.push(Item::write(
                "/proc/sys/kernel/modprobe",
                &wire::MODPROBE.to_string_lossy(),
            ));
            settings.extend(device_files(&inputs.kernel));
        }
        files.extend(spec.kernel_mounts.boot()?);
        if let Some((script, frame)) = spec.kernel_mounts.on_demand()? {
            files.push(script);
            settings.push(frame);
        }
        settings.extend(console_level(spec));
        Ok(Self {
            files,
            bus: Driver::bus(spec.transport),
            drivers,
            autofs: spec.kernel_mounts.autofs_module(),
            exports: spec.kernel_mounts.exports(),
            has_disks: !spec.machine.disks.is_empty(),
            added_modules: spec.modules.to_vec(),
            settings,
        })
    }

    pub fn has_disks(&self) -> bool {
        self.has_disks
    }

    pub fn files(&self) -> &[Item] {
        &self.files
    }

    /// The modules, with `more` drivers than its own, and all frames that follow.
    pub fn script(&self, kernel: &Kernel, more: &[Driver]) -> Result<Loading> {
        let mut script = modules::load(
            kernel,
            &self.driver_modules(kernel, more),
            ModuleLocation::Private,
        )?;
        let added = modules::load(kernel, &self.added_modules, ModuleLocation::LibModules)?;
        script.files.extend(added.files);
        script.frames.extend(added.frames);
        script.frames.extend(self.settings.iter().cloned());
        Ok(script)
    }

    /// Changes whenever [`Self::files`] or [`Self::script`] would.
    pub fn key(&self, kernel: &Kernel, more: &[Driver], cache: &Cache) -> Result<Key> {
        let mut key = Key::default()
            .with(
                kernel
                    .modules
                    .as_ref()
                    .map_or("", |modules| &modules.summary.digest),
            )
            .with(format!("{:?}", self.driver_modules(kernel, more)))
            .with(format!("{:?}", self.added_modules));
        // The digest vouches only for the drivers, and these may be any modules.
        if !self.added_modules.is_empty()
            && let Some(modules) = &kernel.modules
        {
            key = key.with(modules.change_beyond_digest()?);
        }
        for item in self.files.iter().chain(&self.settings) {
            key = match item {
                Item::File {
                    path,
                    content: Content::Host { path: host, .. },
                    ..
                } => key
                    .with(path.as_os_str().as_bytes())
                    .with(cache.digest(host)?),
                Item::File {
                    path,
                    content: Content::Bytes(bytes),
                    ..
                } => key.with(path.as_os_str().as_bytes()).with(bytes),
                Item::Frame(frame) => key.with(frame),
                other => key.with(format!("{other:?}")),
            };
        }
        Ok(key)
    }

    fn driver_modules(&self, kernel: &Kernel, more: &[Driver]) -> Vec<OsString> {
        let mut drivers = [more, &self.drivers].concat();
        if !drivers.is_empty() || self.has_disks || !self.exports.is_empty() {
            drivers.insert(0, self.bus);
        }
        drivers.retain(|&driver| kernel.support(driver) == Support::Module);
        let names = drivers
            .iter()
            .map(|driver| driver.module())
            .chain(self.autofs);
        names.map(OsString::from).collect()
    }
}

/// The directories and the files in `/etc` that every guest has.
pub fn system_files() -> Vec<Item> {
    let directories = ["/data", "/lib/modules", "/proc", "/run", "/sys"];
    let mut files = Vec::from(directories.map(|directory| Item::Directory(directory.into())));
    files.extend([
        Item::file("/etc/hosts", 0o644, HOSTS),
        Item::file("/etc/passwd", 0o644, USERS),
        Item::file("/etc/group", 0o644, GROUPS),
        Item::file("/etc/nsswitch.conf", 0o644, NAME_SERVICES),
    ]);
    files
}

fn custom_init(init: &Program) -> Result<Vec<Item>> {
    let nothing_shown = Layout::default();
    let mut files = Files::new(&nothing_shown);
    files.program(init)?;
    files.items.push(Item::link(
        "/init",
        init.path.canonicalize().unwrap_or_default(),
    ));
    Ok(files.items)
}

/// What a distribution's start-up would have done.
pub fn start_up(init: &InitSpec) -> Vec<Item> {
    let mut items = vec![
        // Half of the memory, the default, is little for the only file system. A ramfs root has no
        // such option.
        Item::frame(wire::Mount {
            optional: true,
            flags: libc::MS_REMOUNT as u32,
            source: Text::default(),
            target: "/".into(),
            file_system: Text::default(),
            options: "size=90%".into(),
        }),
        // `pivot_root` refuses the initramfs's own mount, but takes a bind mount of it.
        Item::bind("/", "/.sysinit/root"),
        Item::frame(wire::Root {
            path: "/.sysinit/root".into(),
        }),
        Item::frame(wire::Limit {
            resource: libc::RLIMIT_NOFILE as _,
            soft: 1024,
            hard: 524_288,
        }),
    ];
    if init.custom.is_none() {
        items.push(Item::write("/proc/sys/kernel/hostname", "localhost"));
    }
    items
}

/// The device files whose opening makes the kernel ask for their module.
fn device_files(kernel: &Kernel) -> Vec<Item> {
    let Some(modules) = &kernel.modules else {
        return Vec::new();
    };
    let mut items = Vec::new();
    for node in &modules.summary.nodes {
        let kind = if node.is_block {
            libc::S_IFBLK
        } else {
            libc::S_IFCHR
        };
        let (major, minor) = node.number;
        items.push(Item::frame(wire::Node {
            mode: kind | 0o660,
            device: rustix::fs::makedev(major, minor) as u32,
            path: format!("/dev/{}", node.name).as_str().into(),
        }));
    }
    items
}

/// After the boot, the console takes all messages but those for debugging, since the trace of a
/// hung task or of an RCU stall counts as mere information. A level that the user has chosen stays.
fn console_level(spec: &BaseSpec<'_>) -> Vec<Item> {
    let mut words = spec
        .kernel_arguments
        .iter()
        .flat_map(|argument| argument.split_whitespace());
    if words.any(|word| word == "debug" || word.starts_with("loglevel=")) {
        return Vec::new();
    }
    let raise = Item::write("/proc/sys/kernel/printk", "7");
    if !spec.init.standalone {
        return vec![raise];
    }
    // A standalone init expects to find nothing mounted.
    vec![
        Item::mount("proc", "/proc"),
        raise,
        Item::frame(wire::Unmount {
            path: "/proc".into(),
        }),
    ]
}
