//! Generates a random test case from a seed. A case consists of a directory tree on the host, and
//! of launcher flags that put files from that tree into a guest.

use std::ffi::OsString;
use std::fs::{self, File, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use fastrand::Rng;

/// The host directories that the generated flags may name, relative to the top of the test's tree.
/// Each holds the [`FILES`], and a file `id` that contains the directory's own host path.
const DIRECTORIES: [&str; 8] = [
    "cwd",
    "top",
    "top/sub",
    "top/sub/deep",
    "top/private",
    "a",
    "a/inner",
    "b c,d",
];
/// The files in each host directory. Their names are chosen to collide with files that the launcher
/// generates in the guest, with the file that `-addFile` adds, and with the files that the guest's
/// program writes.
const FILES: [&str; 9] = [
    "passwd",
    "group",
    "hosts",
    "resolv.conf",
    ".gitconfig",
    "note",
    "rewritten",
    "same",
    "opened",
];
/// The guest paths at which a generated `-share` may be mounted. At most of these paths, the
/// launcher also puts files of its own.
const GUEST_PATHS: [&str; 22] = [
    "/etc",
    "/data",
    "/mnt",
    "/mnt/inner",
    "/mnt/away/x",
    "/mnt/new/deep",
    "/home",
    "/home/user1234",
    "/run",
    "/run/home",
    "/lib",
    "/lib64",
    "/usr",
    "/usr/lib",
    "/lib/modules",
    "/lib/modules/extra",
    "/boot",
    "/var",
    "/var/tmp",
    "/tmp/x y",
    "/data/../etc/",
    "/opt/a,b",
];
/// The symlinks that a generated root file system for `-root` may contain. Each entry is the link's
/// name, and the targets from which one is chosen at random.
const ROOT_LINKS: [(&str, &[&str]); 8] = [
    ("data", &["mnt", "/mnt/inner", "/etc", "data"]),
    ("etc", &["mnt", "/usr/etc", "/run"]),
    ("lib", &["usr/lib", "/mnt"]),
    ("home", &["var/home", "/mnt"]),
    ("tmp", &["/mnt", "var/tmp"]),
    ("run", &["/var/run"]),
    ("boot", &["/", "mnt"]),
    ("var/tmp", &["../tmp", "/mnt/tmp"]),
];
/// 2020-01-01, the modification time of every file in the tree.
const OLD_TIME: Duration = Duration::from_secs(1_577_836_800);
/// The content of the host file that the generated flags copy into the guest with `-addFile`.
pub const NOTE: &str = "added\n";

/// A generated directory tree on the host, with awkward names, modes and links. Tests share the
/// tree's directories with a guest.
pub struct HostTree {
    pub top: PathBuf,
    /// A copy of the program that the guest runs.
    pub program: PathBuf,
}

impl HostTree {
    /// Creates the tree in the new directory `top`.
    pub fn create(top: &Path, program: &Path, rng: &mut Rng) -> Self {
        for name in DIRECTORIES {
            let directory = top.join(name);
            fs::create_dir_all(&directory).unwrap();
            write_old(
                &directory.join("id"),
                &format!("{}\n", directory.display()),
                0o644,
            );
            for file in FILES {
                let mode = rng.choice([0o600, 0o640, 0o644, 0o644]).unwrap();
                write_old(&directory.join(file), "HOST!\n", mode);
            }
            let target = rng.choice(["/etc", "/data", "..", "/run/gone", "away"]);
            symlink(target.unwrap(), directory.join("away")).unwrap();
        }
        fs::set_permissions(top.join("top/private"), Permissions::from_mode(0o700)).unwrap();
        symlink("top/sub", top.join("link")).unwrap();
        write_old(&top.join("note"), NOTE, 0o600);

        let root = top.join("root");
        for directory in ["mnt/inner", "usr/lib", "var"] {
            fs::create_dir_all(root.join(directory)).unwrap();
        }
        for (name, targets) in ROOT_LINKS {
            if rng.u8(..3) == 0 {
                symlink(rng.choice(targets).unwrap(), root.join(name)).unwrap();
            }
        }

        let directory = top.join(rng.choice(["bin", "bin", "top", "a"]).unwrap());
        fs::create_dir_all(&directory).unwrap();
        let copy = directory.join(program.file_name().unwrap());
        fs::copy(program, &copy).unwrap();
        Self {
            top: top.into(),
            program: copy,
        }
    }

    pub fn current_dir(&self) -> PathBuf {
        self.top.join("cwd")
    }

    fn any_directory(&self, rng: &mut Rng) -> PathBuf {
        match rng.u8(..10) {
            0 => self.top.join("link"),
            _ => self.top.join(rng.choice(DIRECTORIES).unwrap()),
        }
    }
}

fn write_old(path: &Path, content: &str, mode: u32) {
    fs::write(path, content).unwrap();
    let file = File::open(path).unwrap();
    file.set_modified(SystemTime::UNIX_EPOCH + OLD_TIME)
        .unwrap();
    file.set_permissions(Permissions::from_mode(mode)).unwrap();
}

/// One generated `-share` flag: a host directory, and where and how it is mounted in the guest.
pub struct GeneratedShare {
    /// The host directory's path, with all symlinks resolved.
    pub host: PathBuf,
    pub guest: PathBuf,
    pub is_writable: bool,
}

/// A random combination of launcher flags that refer to the directories of a [`HostTree`], together
/// with what those flags ask for.
#[derive(Default)]
pub struct GeneratedFlags {
    pub arguments: Vec<OsString>,
    /// The `-share` flags that take effect. A share is left out if a later one has the same guest
    /// path, and so replaces it.
    pub shares: Vec<GeneratedShare>,
    /// The host directory that `-workdir` names, with all symlinks resolved.
    pub workdir: Option<PathBuf>,
    /// The directories that `-output` flags name.
    pub outputs: Vec<PathBuf>,
    pub adds_note: bool,
    /// The guest path to which `-addFile` copies the directory `a`.
    pub copy_of_a: Option<PathBuf>,
}

impl GeneratedFlags {
    pub fn draw(tree: &HostTree, rng: &mut Rng) -> Self {
        let mut flags = Self::default();
        for _ in 0..rng.u8(..4) {
            flags.add_share(tree, rng);
        }
        if rng.bool() {
            let workdir = tree.any_directory(rng);
            flags.add("-workdir", &workdir);
            flags.workdir = workdir.canonicalize().ok();
        }
        match rng.u8(..5) {
            0 | 1 => flags.add("-root", tree.top.join("root")),
            2 => flags.arguments.push("-hostRoot".into()),
            _ => {}
        }
        for _ in 0..rng.u8(..3) {
            let output = match rng.u8(..4) {
                0 => tree.top.clone(),
                _ => tree.any_directory(rng),
            };
            flags.add("-output", &output);
            flags.outputs.push(output);
        }
        if rng.u8(..3) == 0 {
            flags.add("-user", "1234");
        }
        if rng.u8(..3) == 0 {
            flags.arguments.push("-net".into());
        }
        if rng.u8(..3) == 0 {
            flags.add("-addFile", tree.top.join("note"));
            flags.adds_note = true;
        }
        if rng.u8(..5) == 0 {
            let parent = match rng.bool() {
                true => tree.any_directory(rng),
                false => rng
                    .choice(GUEST_PATHS)
                    .unwrap()
                    .replace("/data/..", "")
                    .into(),
            };
            let guest = parent.join("copy");
            let value = format!("{}:{}", tree.top.join("a").display(), guest.display());
            flags.add("-addFile", value);
            flags.copy_of_a = Some(guest);
        }
        if rng.u8(..6) == 0 {
            // `/bin/true` is dynamically linked, so adding it makes the launcher copy shared
            // libraries into the guest too.
            flags.add("-addFile", "/bin/true");
        }
        flags
    }

    fn add(&mut self, flag: &str, value: impl Into<OsString>) {
        self.arguments.extend([flag.into(), value.into()]);
    }

    fn add_share(&mut self, tree: &HostTree, rng: &mut Rng) {
        let typed = tree.any_directory(rng);
        let host = typed.canonicalize().unwrap();
        let guest: Option<PathBuf> = match rng.u8(..8) {
            0 | 1 => None,
            2 => Some(tree.top.join(rng.choice(DIRECTORIES).unwrap())),
            _ => Some(rng.choice(GUEST_PATHS).unwrap().into()),
        };
        let is_writable = rng.u8(..3) != 0;
        let mut value = typed.display().to_string();
        value.extend(guest.iter().map(|guest| format!(":{}", guest.display())));
        self.add("-share", value + if is_writable { ":rw" } else { "" });

        let guest = match guest {
            Some(guest) if guest.ends_with("../etc") => "/etc".into(),
            guest => guest.unwrap_or(host.clone()),
        };
        self.shares.retain(|earlier| earlier.guest != guest);
        self.shares.push(GeneratedShare {
            host,
            guest,
            is_writable,
        });
    }
}

/// Asserts that the error `message` has the form "cannot use A with B", where A and B each name a
/// flag, or files that the guest needs for itself.
#[track_caller]
pub fn assert_names_both_sides(message: &str) {
    let subject = message.split_once("cannot use ").map(|(_, rest)| rest);
    let sides = subject.and_then(|subject| subject.split_once(" with "));
    let is_setting = |side: &str| side.starts_with('-') || side.starts_with("the ");
    assert!(
        sides.is_some_and(|(first, second)| is_setting(first) && is_setting(second)),
        "{message}"
    );
}
