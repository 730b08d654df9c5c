//! A dynamic loader, and the directories that it searches.

use std::ffi::OsString;
use std::fs::File;
use std::path::{Path, PathBuf};

use crate::arch::Arch;
use crate::formats::elf::{Elf, Linking, Source};
use crate::host::entries_of;

/// How far `include` lines and links are followed, since either may loop.
const MOST_INCLUDES: usize = 4;
const MOST_LINKS: usize = 8;

pub struct Loader {
    pub arch: Arch,
    /// The loader's file on the host.
    pub host: PathBuf,
    /// The host directory that stands for the guest's `/`.
    pub root: PathBuf,
    pub is_musl: bool,
}

/// The linking of the file at `path`, if it is for `arch`. A loader skips a file of another
/// architecture too.
pub fn read(path: &Path, arch: Arch) -> Option<Linking> {
    if !path.is_file() {
        return None;
    }
    let file = File::open(path).ok()?;
    let elf = Elf::parse(Source::File(&file)).ok()?;
    if elf.arch != arch {
        return None;
    }
    elf.linking().ok()
}

/// `path`, as it lies below `root`.
pub fn below(root: &Path, path: &Path) -> PathBuf {
    root.join(path.strip_prefix("/").unwrap_or(path))
}

/// Follows absolute symbolic links as they are meant in a foreign root, which is from that root.
pub fn inside(root: &Path, mut path: PathBuf) -> PathBuf {
    if root == Path::new("/") || !path.starts_with(root) {
        return path;
    }
    for _ in 0..MOST_LINKS {
        let Ok(target) = path.read_link() else { break };
        let in_root = below(root, &target);
        if !target.is_absolute() || in_root.symlink_metadata().is_err() {
            break;
        }
        path = in_root;
    }
    path
}

impl Loader {
    /// Finds `interpreter` below `QEMU_LD_PREFIX`, on the host itself, or in Debian's cross
    /// directory.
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

    /// The directories that it searches when nothing else has a library, on the host.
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
            // Debian's multiarch packages and its cross packages may be mixed.
            directories.push(format!("/usr/lib/{triple}").into());
            directories.push(format!("/usr/{triple}/lib").into());
        }
        directories
    }

    /// Where the guest's loader will look for a library that lies in the host's `directory`, and
    /// that no `RPATH` names. The guest has neither the host's variables nor its cache of
    /// libraries.
    pub fn usual_places(&self, directory: &Path) -> Vec<PathBuf> {
        let mut places: Vec<PathBuf> = Vec::new();
        if self.root == Path::new("/")
            && let Some(own) = self.own_directory()
        {
            places.push(own);
        }
        // A glibc that is built for `lib64`, as RHEL's is, does not look in `/lib`.
        let lives_in_lib64 = |directory: &Path| directory.ends_with("lib64");
        let is_lib64 = lives_in_lib64(directory)
            || self.own_directory().is_some_and(|own| lives_in_lib64(&own));
        let is_covered = places
            .iter()
            .any(|own| own == Path::new("/lib64") || own == Path::new("/usr/lib64"));
        if is_lib64 && !is_covered {
            places.push("/lib64".into());
        }
        places.push("/lib".into());
        places
    }

    /// The host directory that really holds the loader. glibc searches it by default.
    fn own_directory(&self) -> Option<PathBuf> {
        Some(self.host.canonicalize().ok()?.parent()?.into())
    }

    /// Adds the directories that an `ld.so.conf` names. `depth` counts the `include` lines that led
    /// here.
    fn read_configuration(&self, file: &Path, depth: usize, directories: &mut Vec<PathBuf>) {
        let text = std::fs::read_to_string(below(&self.root, file)).unwrap_or_default();
        for line in text.lines() {
            let line = line.split('#').next().unwrap_or_default().trim();
            match line.strip_prefix("include ") {
                Some(patterns) if depth < MOST_INCLUDES => {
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

    /// The files in the root that fit `pattern`, whose last part may hold wildcards.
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
        let loader = Loader {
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
