//! The boot payload: what a guest boots with, before it gets the program to run. That is the init,
//! the drivers and the boot-time settings. The boot payload depends on the kernel and the machine
//! but not on the program, so one snapshot of the booted guest can be reused for every program.
//!
//! A *frame* is one message of the protocol in which the launcher instructs the guest's init.

use std::ffi::OsString;
use std::net::Ipv4Addr;
use std::path::Path;

use sysinit::wire::{self, Text};

use super::content::FileContent;
use super::export::NinePExport;
use super::guest_fs::GuestFs;
use super::host_files::RealHostFs;
use super::item::PayloadItem;
use super::kernel_mounts::KernelFileMountPlan;
use super::modules::{self, ModuleLoadPlan, ModuleLocation};
use super::mounts::ROOT_TMPFS_LIMITS;
use super::program_files::ProgramFiles;
use crate::cache::{Cache, CacheKey};
use crate::error::Result;
use crate::inspect::program::Program;
use crate::inspect::{Kernel, RunInputs};
use crate::linux::{Driver, DriverSupport};
use crate::settings::{InitSpec, MachineSpec, ModuleParameters, Transport};

/// The guest path of the launcher's built-in init. The guest has this file even if `-init` names
/// another init.
pub const STOCK_INIT: &str = "/.sysinit/init";

/// The guest's address and gateway in QEMU's user-mode network.
const NETWORK: wire::Network = wire::Network {
    address: Ipv4Addr::new(10, 0, 2, 15),
    prefix: 24,
    gateway: Ipv4Addr::new(10, 0, 2, 2),
};
pub const RESOLV_CONF: &[u8] = b"nameserver 10.0.2.3\n";

pub const HOSTS: &[u8] = b"127.0.0.1 localhost\n::1 localhost ip6-localhost\n";
pub const PASSWD: &[u8] = b"root:x:0:0:root:/:/bin/sh\nnobody:x:65534:65534:nobody:/:/bin/false\n";
pub const GROUP: &[u8] = b"root:x:0:\nnogroup:x:65534:\n";
const NSSWITCH_CONF: &[u8] = b"passwd: files\ngroup: files\nhosts: files dns\n";

/// The settings that determine what a guest boots with: its init, its drivers and its boot-time
/// configuration.
pub struct BootPayloadSpec<'a> {
    pub init: &'a InitSpec,
    pub machine: &'a MachineSpec,
    pub transport: Transport,
    pub modules: &'a [OsString],
    /// The parameters of every kernel module that `-addModule` names. That includes the modules
    /// that are loaded only after the boot, when the guest receives the program.
    pub module_parameters: &'a [ModuleParameters],
    pub kernel_arguments: &'a [String],
    pub kernel_mounts: &'a KernelFileMountPlan<'a>,
}

/// What a guest boots with, before it gets the program to run: the init and other files, the
/// drivers to load, and the set-up instructions that the init executes.
pub struct BootPayload {
    files: Vec<PayloadItem>,
    /// The driver of the bus that virtio devices are on.
    bus: Driver,
    /// The drivers that the guest needs regardless of which program it runs.
    drivers: Vec<Driver>,
    /// The name of the autofs module, if that must be loaded to automount the module directory.
    autofs: Option<&'static str>,
    /// The host directories with the kernel's modules and other files, which QEMU exports over 9p.
    pub exports: Vec<NinePExport>,
    has_disks: bool,
    is_standalone: bool,
    /// The modules that `-addModule` names. Their files are looked up only if the guest really
    /// boots, so that restoring a snapshot need not read the kernel's module index.
    added_modules: Vec<OsString>,
    /// The set-up instructions, such as the network configuration, that the init executes after it
    /// has loaded the modules.
    settings: Vec<PayloadItem>,
}

impl BootPayload {
    pub fn new(spec: &BootPayloadSpec<'_>, inputs: &RunInputs) -> Result<Self> {
        let stock_init = inputs.kernel.arch.traits().init;
        let mut files = system_files();
        files.push(PayloadItem::file(STOCK_INIT, 0o755, stock_init));
        match &inputs.programs.init {
            Some(init) => files.extend(custom_init(init)?),
            None => files.push(PayloadItem::file("/init", 0o755, stock_init)),
        }
        files.extend(modules::parameter_files(
            &inputs.kernel,
            spec.module_parameters,
            spec.init,
            &inputs.programs,
        )?);
        let mut drivers = Vec::new();
        let mut settings = Vec::new();
        if spec.transport != Transport::Isa {
            drivers.push(Driver::Console);
        }
        if spec.machine.has_network() {
            drivers.push(Driver::Net);
            settings.push(PayloadItem::frame(NETWORK));
        }
        if !spec.init.standalone {
            settings.extend(start_up(spec.init));
            settings.push(PayloadItem::write(
                "/proc/sys/kernel/modprobe",
                &wire::MODPROBE.to_string_lossy(),
            ));
            settings.extend(device_files(&inputs.kernel));
        }
        files.extend(spec.kernel_mounts.boot_files()?);
        if let Some((script, frame)) = spec.kernel_mounts.automount()? {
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
            is_standalone: spec.init.standalone,
            added_modules: spec.modules.to_vec(),
            settings,
        })
    }

    pub fn has_disks(&self) -> bool {
        self.has_disks
    }

    pub fn files(&self) -> &[PayloadItem] {
        &self.files
    }

    /// Returns the module files that the guest needs at boot, and the init's instructions: first to
    /// load those modules, and then to apply the boot-time settings. `more` lists drivers to load
    /// in addition to the usual ones.
    pub fn script(&self, kernel: &Kernel, more: &[Driver]) -> Result<ModuleLoadPlan> {
        let mut script = modules::load(
            kernel,
            &self.driver_modules(kernel, more),
            &ModuleLocation::Private,
        )?;
        let added = modules::load(kernel, &self.added_modules, &ModuleLocation::lib_modules())?;
        script.files.extend(added.files);
        script.frames.extend(added.frames);
        script.frames.extend(self.settings.iter().cloned());
        if self.is_standalone {
            // The launcher's init needs `/proc` for the modules' parameters and for the settings,
            // so mount it first. Unmount it at the end, because the user's program then takes over
            // as the init (`-standalone`), and expects to find nothing mounted.
            script.frames.insert(0, PayloadItem::mount("proc", "/proc"));
            script.frames.push(PayloadItem::frame(wire::Unmount {
                path: "/proc".into(),
            }));
        }
        Ok(script)
    }

    /// Returns a cache key that changes whenever the result of [`Self::files`] or [`Self::script`]
    /// would change.
    pub fn key(&self, kernel: &Kernel, more: &[Driver], cache: &Cache) -> Result<CacheKey> {
        let mut key = CacheKey::default()
            .with(
                kernel
                    .modules
                    .as_ref()
                    .map_or("", |modules| &modules.summary.digest),
            )
            .with(format!("{:?}", self.driver_modules(kernel, more)))
            .with(format!("{:?}", self.added_modules));
        // `summary.digest` covers only the drivers that the launcher itself loads. `-addModule` may
        // name any other module, so the key must then reflect changes to all modules.
        if !self.added_modules.is_empty()
            && let Some(modules) = &kernel.modules
        {
            key = key.with(modules.change_beyond_digest()?);
        }
        for item in self.files.iter().chain(&self.settings) {
            key = with_item(key, item, |host| cache.digest(host))?;
        }
        Ok(key)
    }

    fn driver_modules(&self, kernel: &Kernel, more: &[Driver]) -> Vec<OsString> {
        let mut drivers = [more, &self.drivers].concat();
        if !drivers.is_empty() || self.has_disks || !self.exports.is_empty() {
            drivers.insert(0, self.bus);
        }
        drivers.retain(|&driver| kernel.support(driver) == DriverSupport::Module);
        let names = drivers
            .iter()
            .map(|driver| driver.module())
            .chain(self.autofs);
        names.map(OsString::from).collect()
    }
}

/// Returns the directories, and the files in `/etc`, that every guest has.
pub fn system_files() -> Vec<PayloadItem> {
    let directories = ["/data", "/lib/modules", "/proc", "/run", "/sys"];
    let mut files =
        Vec::from(directories.map(|directory| PayloadItem::Directory(directory.into())));
    files.extend([
        PayloadItem::file("/etc/hosts", 0o644, HOSTS),
        PayloadItem::file("/etc/passwd", 0o644, PASSWD),
        PayloadItem::file("/etc/group", 0o644, GROUP),
        PayloadItem::file("/etc/nsswitch.conf", 0o644, NSSWITCH_CONF),
    ]);
    files
}

/// Adds the path, metadata and content of `item` to the cache `key`. `digest` hashes the content of
/// a host file.
fn with_item(
    key: CacheKey,
    item: &PayloadItem,
    digest: impl Fn(&Path) -> Result<String>,
) -> Result<CacheKey> {
    Ok(match item {
        PayloadItem::File {
            path,
            mode,
            modified,
            content,
        } => {
            let key = key.with(format!("{path:?} {mode} {modified}"));
            match content {
                FileContent::Host { path: host, .. } => key.with(digest(host)?),
                FileContent::Bytes(bytes) => key.with(bytes),
                FileContent::Module(module) => key.with(module.read()?),
            }
        }
        PayloadItem::Frame(frame) => key.with(frame),
        PayloadItem::Link { .. }
        | PayloadItem::Directory(_)
        | PayloadItem::Special { .. }
        | PayloadItem::Clock => key.with(format!("{item:?}")),
    })
}

/// Returns the guest files for the executable that `-init` names: the executable, its libraries,
/// and the link `/init` that points to it.
fn custom_init(init: &Program) -> Result<Vec<PayloadItem>> {
    const SETTING: &str = "-init";
    let mut fs = GuestFs::without_mounts(Box::new(RealHostFs));
    let mut files = ProgramFiles {
        fs: &mut fs,
        keeps_times: false,
    };
    files.add_program(init, SETTING)?;
    let target = init.path.canonicalize().unwrap_or_default();
    fs.add_link("/init".as_ref(), &target, SETTING)
        .map_err(|conflict| conflict.refusing(SETTING))?;
    Ok(fs.added_items().map(|(item, _)| item.clone()).collect())
}

/// Returns the instructions with which the init does the work of a distribution's boot scripts:
/// raise the size limit of the root file system, and set the limit on open files and the host name.
pub fn start_up(init: &InitSpec) -> Vec<PayloadItem> {
    let mut items = vec![
        // The remount may fail without harm: the root may be a ramfs, which has no size or inode
        // limit to raise.
        PayloadItem::frame(wire::Mount {
            optional: true,
            flags: libc::MS_REMOUNT as u32,
            source: Text::default(),
            target: "/".into(),
            file_system: Text::default(),
            options: ROOT_TMPFS_LIMITS.into(),
        }),
        // Switch the root to a bind mount of itself. The program may call `pivot_root`, which fails
        // if the root is the initramfs but works on a bind mount.
        PayloadItem::bind("/", "/.sysinit/root"),
        PayloadItem::frame(wire::Root {
            path: "/.sysinit/root".into(),
        }),
        PayloadItem::frame(wire::Limit {
            resource: libc::RLIMIT_NOFILE as _,
            soft: 1024,
            hard: 524_288,
        }),
    ];
    if init.custom.is_none() {
        items.push(PayloadItem::write("/proc/sys/kernel/hostname", "localhost"));
    }
    items
}

/// Returns the instructions with which the init creates device nodes such as `/dev/fuse`. Opening
/// such a node makes the kernel request the module for that device.
fn device_files(kernel: &Kernel) -> Vec<PayloadItem> {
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
        items.push(PayloadItem::frame(wire::Node {
            mode: kind | 0o660,
            device: rustix::fs::makedev(major, minor) as u32,
            path: format!("/dev/{}", node.name).as_str().into(),
        }));
    }
    items
}

/// Returns the instructions that raise the console's log level to include `KERN_INFO`. The kernel
/// prints the trace of a hung task or an RCU stall at that level. Returns none if the user's kernel
/// arguments already set a log level.
fn console_level(spec: &BootPayloadSpec<'_>) -> Vec<PayloadItem> {
    let mut words = spec
        .kernel_arguments
        .iter()
        .flat_map(|argument| argument.split_whitespace());
    if words.any(|word| word == "debug" || word.starts_with("loglevel=")) {
        return Vec::new();
    }
    vec![PayloadItem::write("/proc/sys/kernel/printk", "7")]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_key_covers_the_path_mode_time_and_content_of_a_file() {
        let file = |path: &str, mode, modified, host: &str| PayloadItem::File {
            path: path.into(),
            mode,
            modified,
            content: FileContent::Host {
                path: host.into(),
                size: 1,
            },
        };
        let key = |item: PayloadItem| {
            let digest = |host: &Path| Ok(host.file_name().unwrap().display().to_string());
            with_item(CacheKey::default(), &item, digest).unwrap().hex()
        };
        let usual = key(file("/init", 0o755, 0, "/one/a"));
        assert_eq!(usual, key(file("/init", 0o755, 0, "/same-content/a")));
        for other in [
            file("/other", 0o755, 0, "/one/a"),
            file("/init", 0o700, 0, "/one/a"),
            file("/init", 0o755, 1, "/one/a"),
            file("/init", 0o755, 0, "/one/b"),
        ] {
            assert_ne!(usual, key(other));
        }
    }
}
