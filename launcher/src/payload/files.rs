//! Putting programs and libraries where the guest looks for them.
//!
//! A file goes to its real host path, and each other name for it becomes a link to that.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::directory::Writes;
use super::export::tag;
use super::item::Item;
use super::layout::Layout;
use super::mounts::{self, Use};
use crate::error::{Context, Error, Result};
use crate::host::ScratchDir;
use crate::inspect::program::{Dependency, Program, ProgramOrigin};

/// From this size on, reading only the touched pages over 9p beats copying the file.
const LARGE: u64 = 4 << 20;
const STAGED: &str = "/.sysinit/staged";
/// As many links as the kernel follows in one path.
const MOST_LINKS: usize = 40;

pub struct Files<'a> {
    layout: &'a Layout,
    /// Whether large files may be shown through a 9p device, after those of the layout.
    pub may_stage: bool,
    /// The directory that this device exports. It holds those files and nothing else.
    pub stage: Option<ScratchDir>,
    /// Whether programs keep their times, by which an output tells them from what the guest has
    /// written.
    pub keeps_times: bool,
    placed: HashSet<PathBuf>,
    pub items: Vec<Item>,
}

impl<'a> Files<'a> {
    pub fn new(layout: &'a Layout) -> Self {
        Self {
            layout,
            may_stage: false,
            stage: None,
            keeps_times: false,
            placed: HashSet::new(),
            items: Vec::new(),
        }
    }

    pub fn program(&mut self, program: &Program) -> Result<()> {
        if program.place == ProgramOrigin::Host {
            self.need(&Dependency::in_place(&program.path))?;
        }
        for need in &program.dependencies {
            self.need(need)?;
        }
        Ok(())
    }

    pub fn need(&mut self, need: &Dependency) -> Result<()> {
        let real = need
            .host
            .canonicalize()
            .context("read", need.host.display())?;
        // A root's own file of that name stays.
        if self.layout.is_in_foreign_root(&real) && !need.paths.contains(&real) {
            for path in &need.paths {
                self.copy(&real, path)?;
            }
            return Ok(());
        }
        if !self.layout.shows(&real) && self.claim(&real)? {
            self.bring(&real)?;
        }
        for path in &need.paths {
            let path = self.first_missing_name(path, &real);
            if path != real && self.claim(&path)? {
                self.items.push(Item::link(path, &real));
            }
        }
        Ok(())
    }

    /// A copy of one of `-addFile`'s.
    pub fn add_to_data(&mut self, host: &Path) -> Result<()> {
        let name = host.file_name().unwrap_or_default();
        self.copy(host, &Path::new("/data").join(name))
    }

    /// A copy of `host` at `path`.
    pub fn copy(&mut self, host: &Path, path: &Path) -> Result<()> {
        self.items
            .retain(|item| !matches!(item, Item::Link { path: link, .. } if link == path));
        self.claim(path)?;
        self.items.push(Item::copy(host, path)?);
        Ok(())
    }

    /// Puts `file` at its own path in the guest.
    fn bring(&mut self, file: &Path) -> Result<()> {
        let copy = Item::copy(file, file)?;
        if self.may_stage
            && copy.size() >= LARGE
            && let Some(staged) = self.stage(file)
        {
            self.items.push(Item::file(file, 0o755, &[]));
            self.items.push(Item::bind(staged, file));
        } else if self.keeps_times {
            self.items.push(copy);
        } else {
            self.items.push(copy.undated());
        }
        Ok(())
    }

    /// Where a link is needed for `path` to lead to `real`. A shown name is the host's own link, so
    /// that is the first name on its way that is not shown.
    fn first_missing_name(&self, path: &Path, real: &Path) -> PathBuf {
        let mut path = self.layout.resolve(path);
        for _ in 0..MOST_LINKS {
            if !self.layout.shows(&path) || !path.canonicalize().is_ok_and(|target| target == real)
            {
                break;
            }
            let directory = path.with_file_name("").canonicalize().unwrap_or_default();
            let in_real_directory = directory.join(path.file_name().unwrap_or_default());
            if in_real_directory != path {
                path = in_real_directory;
            } else if let Ok(target) = path.read_link() {
                path = self.layout.resolve(&directory.join(target));
            } else {
                break;
            }
        }
        path
    }

    /// Whether `path` is still free. It is an error if writing there would fail, or would reach the
    /// host.
    fn claim(&mut self, path: &Path) -> Result<bool> {
        if let Some(share) = self.layout.holder(path)
            && share.writes != Writes::Vanish
        {
            let cause = format!("the share at {} hides it", share.guest.display());
            let error = Error::new("place", path.display(), cause);
            return Err(
                error.with_remedy("show that directory at another place, with -share HOST:GUEST")
            );
        }
        Ok(self.placed.insert(path.into()))
    }

    /// Puts `file` into the stage, and gives its path there as the guest sees it.
    fn stage(&mut self, file: &Path) -> Option<PathBuf> {
        if self.stage.is_none() {
            self.stage = Some(ScratchDir::new().ok()?);
            let device = self.layout.mounted.len();
            self.items
                .push(mounts::nine_p(&tag(device), STAGED.as_ref(), Use::Frozen));
        }
        let name = self.placed.len().to_string();
        let on_host = self.stage.as_ref()?.path().join(&name);
        if std::fs::hard_link(file, &on_host).is_err() {
            std::fs::copy(file, &on_host).ok()?;
        }
        Some(Path::new(STAGED).join(name))
    }
}
