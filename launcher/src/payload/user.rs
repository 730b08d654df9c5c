//! Making a guest fit for the user of `-user`.

use std::ffi::OsString;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::base::{GROUPS, USERS};
use super::content::Content;
use super::directory::{Directory, Writes};
use super::item::Item;
use super::layout::{Layout, OWN};
use super::outputs::Output;
use crate::host::{UidGid, UserNamespace};
use crate::inspect::User;
use crate::journal::Journal;
use crate::tree::TreeFormat;

pub struct Account<'a> {
    user: &'a User,
    layout: &'a Layout,
    pub home: PathBuf,
    /// In it, the host's files are this user's.
    pub user_namespace: Option<UserNamespace>,
}

impl<'a> Account<'a> {
    pub fn new(user: &'a User, layout: &'a Layout, journal: &Journal) -> Self {
        Self {
            user,
            layout,
            home: home(user, layout),
            user_namespace: user_namespace(user, layout, journal),
        }
    }

    pub fn variables(&self) -> Vec<(OsString, OsString)> {
        let name = OsString::from(&self.user.name);
        vec![
            ("HOME".into(), self.home.clone().into()),
            ("USER".into(), name.clone()),
            ("LOGNAME".into(), name),
        ]
    }

    /// Its home, and the files that give it its name.
    pub fn files(&self) -> Vec<Item> {
        let User {
            name, id, group, ..
        } = self.user;
        let mut users = format!("{name}:x:{id}:{group}::{}:/bin/sh\n", self.home.display());
        for line in self.table("/etc/passwd", USERS).lines() {
            if !line.starts_with(&format!("{name}:")) {
                users += &format!("{line}\n");
            }
        }
        let mut items = vec![
            Item::file("/etc/passwd", 0o644, users.into_bytes()),
            Item::Directory(self.home.clone()),
        ];
        let groups = self.table("/etc/group", GROUPS);
        if !groups
            .lines()
            .any(|line| line.split(':').nth(2) == Some(&group.to_string()))
        {
            let groups = format!("{}\ngroup{group}:x:{group}:\n", groups.trim_end());
            items.push(Item::file("/etc/group", 0o644, groups.into_bytes()));
        }
        items
    }

    fn table(&self, path: &str, usual: &[u8]) -> String {
        let own = self
            .layout
            .root
            .as_ref()
            .and_then(|root| std::fs::read(root.file(path)?).ok());
        String::from_utf8_lossy(
            own.as_deref()
                .filter(|text| !text.is_empty())
                .unwrap_or(usual),
        )
        .into()
    }

    /// The frames that give it its directories, and those of the job's `items` that are copies.
    pub fn grants(&self, items: &[Item], outputs: &[Output]) -> Vec<Item> {
        let layout = self.layout;
        let give =
            |path: &Path, mode: u32| Item::attributes(path, self.user.id, self.user.group, mode);
        let mut grants = Vec::new();
        for item in items {
            match item {
                Item::File {
                    path,
                    mode,
                    content: Content::Host { .. },
                    ..
                } => {
                    let is_a_directories = layout
                        .copied
                        .iter()
                        .any(|directory| path.starts_with(&directory.guest));
                    if is_a_directories || mode & 0o004 == 0 {
                        grants.push(give(path, *mode));
                    }
                }
                Item::Directory(path) if !is_system_directory(path) => {
                    grants.push(give(path, 0o755))
                }
                _ => {}
            }
        }
        // An overlay's top has the owner of its upper layer.
        let overlays = layout
            .mounted
            .iter()
            .filter(|directory| !directory.is_root());
        let mut directories: Vec<&Path> = overlays.map(|directory| &*directory.guest).collect();
        directories.push(&layout.working_dir);
        directories.extend(outputs.iter().filter_map(Output::directory));
        let can_change = |directory: &Path| {
            layout.has(directory)
                && layout.writes_at(directory) == Writes::Vanish
                && !layout.is_read_only_root(directory)
        };
        for directory in directories
            .into_iter()
            .filter(|directory| can_change(directory))
        {
            for above in directory
                .ancestors()
                .skip(1)
                .filter(|above| can_change(above) && is_closed(above))
            {
                grants.push(Item::attributes(above, 0, 0, 0o755));
            }
            if !is_system_directory(directory) {
                grants.push(give(directory, 0o755));
            }
        }
        grants
    }
}

fn is_system_directory(path: &Path) -> bool {
    OWN.iter()
        .chain(&["/", "/var/tmp"])
        .any(|own| path == Path::new(own))
}

fn is_closed(directory: &Path) -> bool {
    directory
        .metadata()
        .is_ok_and(|found| found.mode() & 0o001 == 0)
}

/// An image may have prepared one.
fn home(user: &User, layout: &Layout) -> PathBuf {
    if let Some(home) = &user.home
        && ["/home", "/var/lib"]
            .iter()
            .any(|homes| home.starts_with(homes) && home != Path::new(homes))
        && layout.is_in_foreign_root(home)
        && !layout.is_root_read_only
    {
        return home.clone();
    }
    let usual = Path::new("/home").join(&user.name);
    if layout.holder(&usual).is_none() {
        usual
    } else {
        Path::new("/run/home").join(&user.name)
    }
}

const NOBODY: u32 = 65534;

fn user_namespace(user: &User, layout: &Layout, journal: &Journal) -> Option<UserNamespace> {
    let ours = UidGid::of_this_process();
    let holds_work = |directory: &Directory| {
        layout.working_dir.starts_with(&directory.guest) && directory.host == directory.guest
    };
    let writable = layout
        .mounted
        .iter()
        .find(|directory| directory.writes == Writes::Kept);
    let deciding = match writable {
        Some(share) => &share.host,
        None if layout.mounted.iter().any(holds_work) => &layout.working_dir,
        None => {
            &layout
                .mounted
                .iter()
                .find(|directory| !directory.is_root())?
                .host
        }
    };
    let found = deciding.metadata().ok()?;
    let real = if ours.user == 0 {
        UidGid {
            user: found.uid(),
            group: found.gid(),
        }
    } else {
        ours
    };
    // In an ordinary user's namespace, every other owner shows as nobody.
    let takes_roots_place = real.user == 0 || (ours.user != 0 && user.id == NOBODY);
    // The user would then own the whole system.
    let has_roots_files = takes_roots_place
        && layout.mounted.iter().any(Directory::is_root)
        && layout
            .root
            .as_ref()
            .is_some_and(|root| root.form == TreeFormat::Plain);
    if user.id == 0 || user.id == real.user || (has_roots_files && writable.is_none()) {
        return None;
    }
    let made = UserNamespace::new(
        real,
        UidGid {
            user: user.id,
            group: user.group,
        },
    );
    if let Err(cause) = &made {
        let text = format!(
            "the host allows no user namespace ({cause}), so {} has only the rights of a stranger \
             in its directories; -user {} has their owner's",
            user.name, real.user
        );
        if writable.is_some() && found.mode() & 0o002 == 0 {
            journal.notice(text)
        } else {
            journal.detail(text)
        }
    }
    made.ok()
}
