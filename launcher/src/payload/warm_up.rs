//! The jobs with which a waiting guest is rehearsed.
//!
//! QEMU translates each piece of the kernel when that first runs. So the guest goes the way of a
//! job beforehand, with the stock init as the program, in a file system that is thrown away.

use std::fs::{File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use sysinit::wire::{self, Ping, StartFlags, Stream, TerminalSize};

use super::bulk_upload::content_of;
use super::delivery::{Payload, greeting};
use super::export::tag;
use super::frames;
use super::item::{Item, path_of};
use super::mounts::{self, Layers, Use};
use crate::error::{Context, Result};
use crate::linux::Driver;

/// A tmpfs covers this directory for as long as the rehearsal lasts.
const PLACE: &str = "/run";
const PROGRAM: &str = "/run/bin/program";
/// The program is filled up with zeros, since a larger file takes other paths.
const COPIED_BYTES: usize = 256 << 10;
const STAGED_BYTES: u64 = 2 << 20;

/// Frames, as bytes.
pub struct WarmUp {
    /// Each ends with its program.
    pub jobs: Vec<Vec<u8>>,
    /// It ends with the answer to a ping.
    pub clean_up: Vec<u8>,
}

impl WarmUp {
    /// The guest sees the directory `stage` through the 9p device with this number, if it has one.
    pub fn new(payload: &Payload<'_>, device: Option<usize>, stage: &Path) -> Result<Self> {
        // A custom init may not know how to take a second job, and may have processes of its own.
        if payload.inputs.programs.init.is_some() {
            return Ok(Self {
                jobs: Vec::new(),
                clean_up: frames::bytes(vec![Item::frame(Ping::UPLOADED)])?,
            });
        }
        let program = payload.inputs.kernel.arch.traits().init;
        let mut jobs = vec![frames::bytes(copied_job(program)?)?];
        if let Some(device) = device {
            let file = stage.join(path_of(wire::REHEARSAL_FILE));
            write_staged(&file, program).context("write", file.display())?;
            let has_overlay = payload.inputs.kernel.has(Driver::Overlay);
            jobs.push(frames::bytes(shown_job(device, has_overlay))?);
        }
        let clean_up = frames::bytes(vec![
            Item::frame(wire::Reset {}),
            Item::frame(wire::Unmount { path: PLACE.into() }),
            Item::frame(Ping::UPLOADED),
        ])?;
        Ok(Self { jobs, clean_up })
    }
}

fn write_staged(path: &Path, program: &[u8]) -> io::Result<()> {
    let mut file = File::create_new(path)?;
    file.write_all(program)?;
    file.set_len(STAGED_BYTES)?;
    file.set_permissions(Permissions::from_mode(0o755))
}

/// A small program, which comes over the channel.
fn copied_job(program: &[u8]) -> Result<Vec<Item>> {
    let mut program = program.to_vec();
    program.resize(COPIED_BYTES, 0);
    let mut items = greeting()?;
    items.extend([
        Item::mount("tmpfs", PLACE),
        Item::file(PROGRAM, 0o755, program),
        Item::link("/run/main", PROGRAM),
    ]);
    items.extend(run_in(PLACE));
    Ok(items)
}

/// A large program, which is read over 9p, and runs in one of the host's directories.
fn shown_job(device: usize, has_overlay: bool) -> Vec<Item> {
    const LOWER: &str = "/run/lower";
    const MERGED: &str = "/run/merged";
    let staged = Path::new(LOWER).join(path_of(wire::REHEARSAL_FILE));
    let mut items = vec![
        Item::frame(wire::Reset {}),
        mounts::nine_p(&tag(device), LOWER.as_ref(), Use::Frozen),
        Item::file("/run/copy", 0o644, &[]),
        content_of(&staged),
        Item::bind(&staged, PROGRAM),
    ];
    if has_overlay {
        let layers = Layers {
            lower: LOWER.into(),
            upper: "/run/upper".into(),
            work: "/run/work".into(),
        };
        items.extend(layers.mount(MERGED.as_ref()));
    }
    items.extend(run_in(if has_overlay { MERGED } else { LOWER }));
    items
}

fn run_in(working_dir: &str) -> [Item; 4] {
    [
        Item::frame(wire::Arguments {
            bytes: wire::REHEARSAL.to_bytes_with_nul(),
        }),
        Item::frame(Ping::UPLOADED),
        Item::frame(wire::Start {
            flags: StartFlags {
                linger: true,
                ..StartFlags::default()
            },
            size: TerminalSize::default(),
            path: "/run/main".into(),
            working_dir: working_dir.into(),
        }),
        Item::frame(wire::Close {
            stream: Stream::STDIN,
        }),
    ]
}
