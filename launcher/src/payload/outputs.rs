//! The files that come back: their places in the guest and on the host.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::directory::Writes;
use super::item::Item;
use super::layout::Layout;
use crate::error::{Context, Error, Result};
use crate::inspect::runner::{OutputRequest, PathArgument, Runner};
use crate::settings::FileSpec;

/// With `-standalone`, consoles 0 and 1 carry the streams.
const FIRST_OUTPUT_CONSOLE: usize = 2;

#[derive(Clone, Debug)]
pub struct Output {
    pub guest: PathBuf,
    /// Where the guest finds what has changed there.
    pub changes: PathBuf,
    /// The host's own file or directory of that name, with its links followed.
    pub original: PathBuf,
    /// Where it goes. That is the original, except in a matrix.
    pub host: PathBuf,
    pub pattern: Option<String>,
}

impl Output {
    fn new(wanted: &OutputRequest, spec: &FileSpec, layout: &Layout) -> Result<Self> {
        let path =
            std::path::absolute(&wanted.path).context("bring back", wanted.path.display())?;
        let original = follow(&path);
        check_writable(&original).context("bring back", wanted.path.display())?;
        let guest = layout.resolve(&path);
        Ok(Self {
            changes: layout.changes(&guest),
            guest,
            host: match &spec.output_label {
                Some(label) => labelled(&original, label),
                None => original.clone(),
            },
            original,
            pattern: wanted.pattern.clone(),
        })
    }

    /// The directory that the program may take to exist, because it does on the host.
    pub fn directory(&self) -> Option<&Path> {
        if self.original.is_dir() {
            Some(&self.guest)
        } else {
            self.guest.parent()
        }
    }
}

/// Where `path` leads, also if it is a link to something that does not exist yet.
fn follow(path: &Path) -> PathBuf {
    if let Ok(real) = path.canonicalize() {
        real
    } else if let Ok(target) = path.read_link() {
        path.with_file_name("").join(target)
    } else {
        path.into()
    }
}

/// Checks the directory in which `path`, or the first missing directory on the way to it, is to be
/// made.
fn check_writable(path: &Path) -> rustix::io::Result<()> {
    let existing = path
        .ancestors()
        .find(|directory| directory.exists())
        .unwrap_or(path);
    let is_replaced = existing == path && !path.is_dir();
    let directory = if is_replaced {
        path.parent().unwrap_or(path)
    } else {
        existing
    };
    // The dot makes it an error if that is no directory.
    rustix::fs::access(directory.join("."), rustix::fs::Access::WRITE_OK)
}

/// Whether `path` is there, and is neither a file nor a directory.
fn is_special(path: &Path) -> bool {
    path.metadata()
        .is_ok_and(|found| !found.is_file() && !found.is_dir())
}

/// Where one kernel of a matrix keeps its version of `path`.
pub fn labelled(path: &Path, label: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(if path.is_dir() { "/" } else { "." });
    name.push(label);
    name.into()
}

/// The outputs of a job, and what the guest needs for them.
#[derive(Default)]
pub struct Outputs {
    pub list: Vec<Output>,
    pub items: Vec<Item>,
}

fn wanted(spec: &FileSpec, runner: &Runner) -> Vec<OutputRequest> {
    let users = spec.outputs.iter().cloned().map(OutputRequest::at);
    let tools = runner
        .outputs
        .iter()
        .filter(|wanted| !is_special(&wanted.path));
    users.chain(tools.cloned()).collect()
}

/// The outputs that travel over the channel, and the directories to make for them.
pub fn over_channel(spec: &FileSpec, runner: &Runner, layout: &Layout) -> Result<Outputs> {
    let mut outputs = Outputs::default();
    for wanted in &wanted(spec, runner) {
        let refuse = |cause: &str| Err(Error::new("bring back", wanted.path.display(), cause));
        let output = match Output::new(wanted, spec, layout) {
            Err(_) if wanted.is_optional => continue,
            output => output?,
        };
        match layout.writes_at(&output.guest) {
            // The program writes straight to the host.
            Writes::Kept if layout.shows(&output.guest) => continue,
            Writes::Refused if wanted.is_optional => continue,
            Writes::Refused => return refuse("it lies in a read-only share"),
            _ if is_special(&output.original) => {
                return refuse("it is neither a file nor a directory");
            }
            _ => {}
        }
        if let Some(directory) = output.directory() {
            let is_there = layout.has(directory)
                && !(layout.is_read_only_root(directory) && directory == output.guest);
            if !is_there && layout.writes_at(directory) == Writes::Vanish {
                outputs.items.push(Item::Directory(directory.into()));
            }
        }
        outputs.list.push(output);
    }
    Ok(outputs)
}

/// The outputs of `-standalone`, one console each. Go's flags in `args` are pointed at them.
pub fn over_consoles(
    spec: &FileSpec,
    runner: &Runner,
    layout: &Layout,
    args: &mut [OsString],
) -> Result<Outputs> {
    let mut outputs = Outputs::default();
    for wanted in &wanted(spec, runner) {
        let device = format!("/dev/virtrun{}", FIRST_OUTPUT_CONSOLE + outputs.list.len());
        match &wanted.argument {
            Some(PathArgument { index, prefix })
                if wanted.path.is_dir() || prefix.contains("dir=") =>
            {
                args[*index] = format!("{prefix}/tmp").into();
            }
            Some(PathArgument { index, prefix }) => {
                args[*index] = format!("{prefix}{device}").into();
                outputs.list.push(Output::new(wanted, spec, layout)?);
            }
            None if wanted.is_optional => {}
            None if wanted.path.is_dir() || wanted.pattern.is_some() => {
                let cause = "with -standalone only files come back, not directories";
                let error = Error::new("bring back", wanted.path.display(), cause);
                return Err(error.with_remedy("use -pidOne instead"));
            }
            None => {
                let output = Output::new(wanted, spec, layout)?;
                if layout.writes_at(&output.guest) == Writes::Vanish {
                    outputs.items.push(Item::link(&output.guest, device));
                }
                outputs.list.push(output);
            }
        }
    }
    Ok(outputs)
}
