//! Finding a program's dynamic loader, and the directories that the loader searches by default.

use std::ffi::OsString;
use std::fs::File;
use std::path::{Path, PathBuf};

use crate::arch::Arch;
use crate::formats::elf::{DynamicLinkInfo, ElfSource, GuestElf};
use crate::host::entries_of;

/// The maximum depth of `include` lines in `ld.so.conf`, which may form a cycle.
const MAX_INCLUDE_DEPTH: usize = 4;
/// The maximum number of symbolic links that are followed, since they may form a loop.
const MAX_LINKS: usize = 8;

/// A dynamic loader (`ld.so`) on the host, which may belong to another architecture's sysroot.
pub struct DynamicLoader {
    pub arch: Arch,
    /// The host path of the loader.
    pub host: PathBuf,
    /// The sysroot: the host directory that corresponds to `/` for this loader and its libraries.
    pub root: PathBuf,
    pub is_musl: bool,
}

/// Reads the dynamic linking information of the ELF file at `path`. Returns `None` unless the file
/// is for `arch`, since a loader also skips files of other architectures.
pub fn read(path: &Path, arch: Arch) -> Option<DynamicLinkInfo> {
    if !path.is_file() {
        return None;
    }
    let file = File::open(path).ok()?;
    let elf = GuestElf::parse(ElfSource::File(&file)).ok()?;
    if elf.arch != arch {
        return None;
    }
    elf.linking().ok()
}

/// Returns the host path of the absolute `path` in the sysroot `root`.
pub fn below(root: &Path, path: &Path) -> PathBuf {
    root.join(path.strip_prefix("/").unwrap_or(path))
}

/// If the host path `path` is an absolute symbolic link inside the sysroot `root`, follows the link
/// relative to that sysroot.
pub fn inside(root: &Path, mut path: PathBuf) -> PathBuf {
    if root == Path::new("/") || !path.starts_with(root) {
        return path;
    }
    for _ in 0..MAX_LINKS {
        let Ok(target) = path.read_link() else { break };
        let in_root = below(root, &target);
        if !target.is_absolute() || in_root.symlink_metadata().is_err() {
            break;
        }
        path = in_root;
    }
    path
}

impl DynamicLoader {
    /// Finds the loader `interpreter` for `arch`: below `QEMU_LD_PREFIX`, on the host itself, or in
    /// Debian's cross-compilation sysroot `/usr/TRIPLE`.
    pub fn find(interpreter: &Path, arch: Arch) -> Option<Self> {
        let mut roots: Vec<PathBuf> = vec!["/".into(), Path::new("/usr").join(arch.multiarch())];
        if !arch.is_host()
            && let Some(prefix) = std::env::var_os("QEMU_LD_PREFIX")
            && let Ok(prefix) = std::path::absolute(prefix)
        {
            roots.insert(0, prefix);
        }
        let name = interpreter
            .file_name()
            .unwrap_or_default()
            .to_string_lossy();
        let is_musl = name.starts_with("ld-musl");
        roots.into_iter().find_map(|root| {
            let host = inside(&root, below(&root, interpreter));
            read(&host, arch)?;
            Some(Self {
                arch,
                host,
                root,
                is_musl,
            })
        })
    }

    /// Returns the host paths of the directories that the loader searches by default.
    pub fn directories(&self) -> Vec<PathBuf> {
        let triple = self.arch.multiarch();
        let mut in_root: Vec<PathBuf> = Vec::new();
        if self.is_musl {
            let list = format!("etc/ld-musl-{}.path", self.arch.traits().machine_name);
            let list = std::fs::read_to_string(self.root.join(list)).unwrap_or_default();
            in_root.extend(list.split(['\n', ':']).map(PathBuf::from));
        } else {
            self.read_configuration(Path::new("/etc/ld.so.conf"), 0, &mut in_root);
            in_root.extend(["/lib", "/usr/lib"].map(|lib| Path::new(lib).join(&triple)));
        }
        in_root.extend(
            ["/lib64", "/usr/lib64", "/lib", "/usr/local/lib", "/usr/lib"].map(PathBuf::from),
        );
        in_root.retain(|path| path.is_absolute());

        let mut directories: Vec<PathBuf> =
            in_root.iter().map(|path| below(&self.root, path)).collect();
        if let Some(own) = self.own_directory() {
            directories.push(own);
        }
        if !self.arch.is_host() {
            // For a foreign architecture, search the directories of both Debian's multiarch
            // packages and its cross-compilation packages, since a program may use libraries from
            // either.
            directories.push(format!("/usr/lib/{triple}").into());
            directories.push(format!("/usr/{triple}/lib").into());
        }
        directories
    }

    /// Chooses the guest directories for a library that was found in the host directory
    /// `directory`, and not through an `RPATH`. The guest has neither the host's `LD_LIBRARY_PATH`
    /// nor the host's `ld.so.cache`, so the library must go into directories that the loader
    /// searches by default.
    pub fn usual_places(&self, directory: &Path) -> Vec<PathBuf> {
        let mut guest_directories: Vec<PathBuf> = Vec::new();
        if self.root == Path::new("/")
            && let Some(own) = self.own_directory()
        {
            guest_directories.push(own);
        }
        // A glibc that is built for `lib64`, as RHEL's is, does not search `/lib`. So put its
        // libraries into `/lib64` too.
        let is_named_lib64 = |directory: &Path| directory.ends_with("lib64");
        let is_lib64 = is_named_lib64(directory)
            || self.own_directory().is_some_and(|own| is_named_lib64(&own));
        let is_covered = guest_directories
            .iter()
            .any(|own| own == Path::new("/lib64") || own == Path::new("/usr/lib64"));
        if is_lib64 && !is_covered {
            guest_directories.push("/lib64".into());
        }
        guest_directories.push("/lib".into());
        guest_directories
    }

    /// Returns the host directory that holds the loader once symbolic links are resolved. glibc
    /// searches that directory by default.
    fn own_directory(&self) -> Option<PathBuf> {
        Some(self.host.canonicalize().ok()?.parent()?.into())
    }

    /// Appends the directories that the `ld.so.conf` file `file` names. `depth` is the number of
    /// `include` lines that led to the file.
    fn read_configuration(&self, file: &Path, depth: usize, directories: &mut Vec<PathBuf>) {
        let text = std::fs::read_to_string(below(&self.root, file)).unwrap_or_default();
        for line in text.lines() {
            let line = line.split('#').next().unwrap_or_default().trim();
            match line.strip_prefix("include ") {
                Some(patterns) if depth < MAX_INCLUDE_DEPTH => {
                    for pattern in patterns.split_whitespace() {
                        for included in self.matches(&file.with_file_name("").join(pattern)) {
                            self.read_configuration(&included, depth + 1, directories);
                        }
                    }
                }
                _ => directories.push(line.into()),
            }
        }
    }

    /// Returns the sorted paths in the sysroot that match `pattern`, whose last component may
    /// contain wildcards.
    fn matches(&self, pattern: &Path) -> Vec<PathBuf> {
        let directory = pattern.with_file_name("");
        let wanted =
            wildmatch::WildMatch::new(&pattern.file_name().unwrap_or_default().to_string_lossy());
        let mut names: Vec<OsString> = entries_of(&below(&self.root, &directory))
            .map(|item| item.file_name())
            .filter(|name| wanted.matches(&name.to_string_lossy()))
            .collect();
        names.sort();
        names.iter().map(|name| directory.join(name)).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    /// Returns the first default directories of a loader whose sysroot holds `files`.
    fn first_directories(is_musl: bool, files: &[(&str, &str)]) -> Vec<PathBuf> {
        let root = tempfile::tempdir().unwrap();
        for (name, text) in files {
            let path = root.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        let loader = DynamicLoader {
            arch: Arch::Arm64,
            host: root.path().join("lib/ld.so"),
            root: root.path().into(),
            is_musl,
        };
        let relative = |path: &PathBuf| path.strip_prefix(root.path()).unwrap().into();
        loader.directories()[..4].iter().map(relative).collect()
    }

    #[test]
    fn glibc_reads_ld_so_conf_with_its_includes_in_sorted_order() {
        let files = [
            (
                "etc/ld.so.conf",
                "include ld.so.conf.d/*.conf\n/last # note",
            ),
            ("etc/ld.so.conf.d/b.conf", "# /comment\n/b"),
            ("etc/ld.so.conf.d/a.conf", "/a"),
            ("etc/ld.so.conf.d/c.disabled", "/c"),
        ];
        assert_eq!(
            first_directories(false, &files),
            ["a", "b", "last", "lib/aarch64-linux-gnu"].map(PathBuf::from)
        );
    }

    #[test]
    fn musl_reads_its_path_file_and_not_ld_so_conf() {
        let files = [
            ("etc/ld.so.conf", "/glibc"),
            ("etc/ld-musl-aarch64.path", "/a:/b\n/c\n"),
        ];
        assert_eq!(
            first_directories(true, &files),
            ["a", "b", "c", "lib64"].map(PathBuf::from)
        );
    }

    #[test]
    fn an_absolute_link_in_a_sysroot_resolves_inside_that_sysroot() {
        let root = tempfile::tempdir().unwrap();
        let [link, real] = ["link", "real"].map(|name| root.path().join(name));
        fs::write(&real, "").unwrap();
        std::os::unix::fs::symlink("/real", &link).unwrap();
        assert_eq!(inside(root.path(), link.clone()), real);
        assert_eq!(inside("/".as_ref(), link.clone()), link);
    }
}
