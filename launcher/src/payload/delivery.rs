//! How the base and the job reach the guest, for each way to start one.

use sysinit::wire;

use super::base::{Base, STOCK_INIT};
use super::boot_root::BootFiles;
use super::bulk_upload::BulkUpload;
use super::frames;
use super::item::{Item, path_of, text, total_size};
use super::job::Job;
use super::modules::{self, ModuleLocation};
use crate::cache::Key;
use crate::error::{Context, Result};
use crate::inspect::{BootMedium, Devices, Inputs};
use crate::linux::{Driver, Support};
use crate::settings::{ConsoleSpec, StartSpec, Transport};

/// Printed on console 0 as the stock init hands over to a standalone one.
pub const HANDOVER_LINE: &str = "sysinit: handing over";

/// A standalone init's first consoles carry its streams, and the rest its output files.
pub const STREAM_CONSOLES: usize = 2;

/// All that goes into one guest.
pub struct Payload<'a> {
    pub base: Base,
    pub job: Job,
    pub inputs: &'a Inputs,
    pub devices: &'a Devices,
}

impl Payload<'_> {
    /// Changes whenever the initramfs of the snapshot would.
    pub fn snapshot_key(&self) -> Result<Key> {
        self.base.key(
            &self.inputs.kernel,
            self.snapshot_drivers(),
            &self.inputs.cache,
        )
    }

    /// The files of the boot from which a snapshot is made.
    pub fn for_snapshot(&self) -> Result<BootFiles> {
        self.base_files(self.snapshot_drivers()).map(BootFiles)
    }

    /// What to send to a guest that was restored.
    pub fn for_warm(
        &self,
        console: &ConsoleSpec,
        bulk_upload: Option<BulkUpload<'_>>,
    ) -> Result<Vec<Item>> {
        let mut items = Vec::new();
        if console.is_read() {
            items.push(Item::frame(wire::LogRequest {}));
        }
        items.extend(greeting()?);
        if self.inputs.programs.init.is_some() {
            // The kernel makes up its boot id when that is first read, which a custom init may have
            // done.
            items.push(Item::file(
                "/.sysinit/boot_id",
                0o444,
                new_boot_id()?.into_bytes(),
            ));
            items.push(Item::bind(
                "/.sysinit/boot_id",
                "/proc/sys/kernel/random/boot_id",
            ));
        }
        // The snapshot's disks were empty stand-ins, which the driver must not have seen.
        let kernel = &self.inputs.kernel;
        if self.base.has_disks() && kernel.support(Driver::Block) == Support::Module {
            let driver = modules::load(
                kernel,
                &[Driver::Block.module().into()],
                ModuleLocation::Private,
            )?;
            items.extend(driver.files);
            items.extend(driver.frames);
        }
        // A custom init may not know the shortcut's frame.
        match bulk_upload.filter(|_| self.inputs.programs.init.is_none()) {
            Some(bulk_upload) => items.extend(bulk_upload.take(&self.job.plain)?),
            None => items.extend_from_slice(&self.job.plain),
        }
        items.extend(self.rest_of_job());
        Ok(items)
    }

    /// The files of a cold boot with this much `memory`, in MiB, and what is left
    /// to send over the channel.
    pub fn for_cold(&self, start: StartSpec, memory: u64) -> Result<(BootFiles, Vec<Item>)> {
        let mut files = self.base_files(&self.cold_drivers())?;
        let mut sent = greeting()?;
        // An initramfs is in memory twice while it is unpacked. A custom init may mount over any of
        // it.
        let is_small = total_size(&self.job.plain) < (memory << 20) / 8;
        let has_initramfs = self.devices.boot_medium == BootMedium::Initramfs;
        if start.keep_initramfs
            || (is_small && has_initramfs && self.inputs.programs.init.is_none())
        {
            files.extend_from_slice(&self.job.plain);
        } else {
            sent.extend_from_slice(&self.job.plain);
        }
        sent.extend(self.rest_of_job());
        Ok((BootFiles(files), sent))
    }

    /// The files of `-standalone`. The stock init loads the consoles' drivers, and then
    /// makes way.
    pub fn for_standalone(&self) -> Result<BootFiles> {
        let Self { base, job, .. } = self;
        let device = if self.devices.transport == Transport::Isa {
            "/dev/ttyS"
        } else {
            "/dev/hvc"
        };
        let first_console = format!("{device}0");
        let last_console = format!("{device}{}", STREAM_CONSOLES + job.outputs.len() - 1);
        let script = base.script(&self.inputs.kernel, &self.cold_drivers())?;

        let mut frames = vec![Item::mount("devtmpfs", "/dev")];
        frames.extend(script.frames);
        frames.push(Item::frame(wire::Await {
            path: text(&last_console),
        }));
        frames.push(Item::frame(wire::Console {
            path: text(&first_console),
        }));
        frames.extend_from_slice(&job.rest);
        frames.extend([
            Item::link("/init", "/main"),
            Item::write(&first_console, &format!("\n{HANDOVER_LINE}\n")),
            Item::frame(wire::Unmount {
                path: "/dev".into(),
            }),
            Item::frame(wire::Replace {
                path: text(&job.path),
                working_dir: text(&job.working_dir),
            }),
        ]);

        let mut files = [base.files(), &script.files].concat();
        files.push(frames::script(path_of(wire::HANDOVER_SCRIPT), frames)?);
        files.extend_from_slice(&job.plain);
        Ok(BootFiles(files))
    }

    /// One snapshot serves every job, so it is ready for any directory.
    fn snapshot_drivers(&self) -> &'static [Driver] {
        if self.devices.has_9p() {
            &[Driver::NinePTransport, Driver::NineP, Driver::Overlay]
        } else {
            &[]
        }
    }

    /// A boot loads only what its job needs.
    fn cold_drivers(&self) -> Vec<Driver> {
        let mut drivers = self.job.drivers.clone();
        if self.base.has_disks() {
            drivers.push(Driver::Block);
        }
        drivers
    }

    fn base_files(&self, drivers: &[Driver]) -> Result<Vec<Item>> {
        let script = self.base.script(&self.inputs.kernel, drivers)?;
        let mut files = [self.base.files(), &script.files].concat();
        files.push(frames::script(path_of(wire::BOOT_SCRIPT), script.frames)?);
        Ok(files)
    }

    fn rest_of_job(&self) -> Vec<Item> {
        let mut items = self.job.rest.clone();
        // Until this link exists, a request for a module fails at once. It could be the init's own,
        // which would deadlock.
        items.push(Item::link(path_of(wire::MODPROBE), STOCK_INIT));
        items
    }
}

/// The first frames on the channel, which give the guest its own time and random numbers.
pub(super) fn greeting() -> Result<Vec<Item>> {
    Ok(vec![
        Item::Clock,
        Item::frame(wire::HostHello {
            version: wire::VERSION,
        }),
        Item::frame(wire::Seed {
            bytes: &random::<32>()?,
        }),
    ])
}

/// A line with a random UUID.
fn new_boot_id() -> Result<String> {
    let hex = format!("{:032x}", u128::from_ne_bytes(random()?));
    Ok([
        &hex[..8],
        &hex[8..12],
        &hex[12..16],
        &hex[16..20],
        &hex[20..],
    ]
    .join("-")
        + "\n")
}

fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    rustix::rand::getrandom(&mut bytes[..], rustix::rand::GetRandomFlags::empty())
        .context("get", "random bytes")?;
    Ok(bytes)
}
