//! The dummy programs that warm up a standby guest. A *standby guest* is a guest that `-standby`
//! has restored from a snapshot in advance, for a later run.
//!
//! QEMU translates each piece of the kernel when that piece first runs, which is slow. So a standby
//! guest runs dummy programs in advance, and the real run finds the kernel's code translated. The
//! dummy program is a copy of the launcher's built-in init, in a tmpfs that is unmounted
//! afterwards.

use std::fs::{File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use sysinit::wire::{self, Frame, Ping, StartFlags, Stream, TerminalSize};

use super::bulk_upload::copy_content_from;
use super::daemon::WarmUpStep;
use crate::arch::Arch;
use crate::boot::delivery::greeting;
use crate::error::{Context, Result};
use crate::payload::{NinePUsage, OverlayLayers, PayloadItem, frame_bytes, nine_p, path_of, tag};

/// The guest directory on which a tmpfs is mounted, to hold the dummy programs while they run.
const TMPFS: &str = "/run";
const PROGRAM: &str = "/run/bin/program";
/// The size of the dummy program that is sent over the serial port to the guest's init. The program
/// is padded with zeros, because a larger file exercises more of the kernel's code.
const SMALL_PROGRAM_BYTES: usize = 256 << 10;
/// The size of the dummy program that is read over 9p.
const LARGE_PROGRAM_BYTES: u64 = 2 << 20;

/// The facts about a guest that decide which dummy programs it runs in advance. Running them makes
/// QEMU translate the kernel's code before the user's program arrives.
pub struct WarmUpPlan {
    pub arch: Arch,
    pub has_custom_init: bool,
    /// Whether the guest's kernel has overlayfs.
    pub has_overlay: bool,
}

impl WarmUpPlan {
    /// Returns the requests that warm up the guest, each with the reply to wait for. `device` is
    /// the index of the 9p device that exports the host directory `staging`, if there is such a
    /// device. In that case, this also writes a large dummy program into `staging`.
    pub fn steps(&self, device: Option<usize>, staging: &Path) -> Result<Vec<WarmUpStep>> {
        let step = |items: Vec<PayloadItem>, reply_kind: u8| {
            frame_bytes(items).map(|frames| WarmUpStep { frames, reply_kind })
        };
        // With a user-supplied init, run no dummy program, and only ping the guest. Such an init
        // may be unable to run a second program afterwards, and may have processes of its own.
        if self.has_custom_init {
            return Ok(vec![step(
                vec![PayloadItem::frame(Ping::UPLOADED)],
                Ping::KIND,
            )?]);
        }
        let program = self.arch.traits().init;
        let mut steps = vec![step(small_program_job(program)?, wire::Ended::KIND)?];
        if let Some(device) = device {
            let file = staging.join(path_of(wire::REHEARSAL_FILE));
            write_large_program(&file, program).context("write", file.display())?;
            steps.push(step(
                large_program_job(device, self.has_overlay),
                wire::Ended::KIND,
            )?);
        }
        let clean_up = vec![
            PayloadItem::frame(wire::Reset {}),
            PayloadItem::frame(wire::Unmount { path: TMPFS.into() }),
            PayloadItem::frame(Ping::UPLOADED),
        ];
        steps.push(step(clean_up, Ping::KIND)?);
        Ok(steps)
    }
}

fn write_large_program(path: &Path, program: &[u8]) -> io::Result<()> {
    let mut file = File::create_new(path)?;
    file.write_all(program)?;
    file.set_len(LARGE_PROGRAM_BYTES)?;
    file.set_permissions(Permissions::from_mode(0o755))
}

/// Returns the messages that copy a small `program` into the guest over the serial port, and run
/// it.
fn small_program_job(program: &[u8]) -> Result<Vec<PayloadItem>> {
    let mut program = program.to_vec();
    program.resize(SMALL_PROGRAM_BYTES, 0);
    let mut items = greeting()?;
    items.extend([
        PayloadItem::mount("tmpfs", TMPFS),
        PayloadItem::file(PROGRAM, 0o755, program),
        PayloadItem::link("/run/main", PROGRAM),
    ]);
    items.extend(run_in(TMPFS));
    Ok(items)
}

/// Returns the messages that make the guest mount the 9p `device`, read a large program from that
/// mount, and run the program with the mount as its working directory.
fn large_program_job(device: usize, has_overlay: bool) -> Vec<PayloadItem> {
    const LOWER: &str = "/run/lower";
    const MERGED: &str = "/run/merged";
    let staged = Path::new(LOWER).join(path_of(wire::REHEARSAL_FILE));
    let mut items = vec![
        PayloadItem::frame(wire::Reset {}),
        nine_p(&tag(device), LOWER.as_ref(), NinePUsage::Immutable),
        PayloadItem::file("/run/copy", 0o644, &[]),
        copy_content_from(&staged),
        PayloadItem::bind(&staged, PROGRAM),
    ];
    if has_overlay {
        let layers = OverlayLayers {
            lower: LOWER.into(),
            upper: "/run/upper".into(),
            work: "/run/work".into(),
        };
        items.extend(layers.mount(MERGED.as_ref()));
    }
    items.extend(run_in(if has_overlay { MERGED } else { LOWER }));
    items
}

/// Returns the protocol messages that tell the guest's init to run the dummy program in
/// `working_dir`. They also tell the init to stay running after that program has ended.
fn run_in(working_dir: &str) -> [PayloadItem; 4] {
    [
        PayloadItem::frame(wire::Arguments {
            bytes: wire::REHEARSAL.to_bytes_with_nul(),
        }),
        PayloadItem::frame(Ping::UPLOADED),
        PayloadItem::frame(wire::Start {
            flags: StartFlags {
                linger: true,
                ..StartFlags::default()
            },
            size: TerminalSize::default(),
            path: "/run/main".into(),
            working_dir: working_dir.into(),
        }),
        PayloadItem::frame(wire::Close {
            stream: Stream::STDIN,
        }),
    ]
}
