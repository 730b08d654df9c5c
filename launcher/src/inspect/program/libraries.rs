//! Finding a program's shared libraries as its dynamic loader would, by reading files and without
//! running anything.

use std::collections::{HashSet, VecDeque};
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::dependency::Dependency;
use super::loader::{self, DynamicLoader};
use crate::arch::Arch;
use crate::error::{Context, Error, ErrorKind, Result};
use crate::formats::elf::DynamicLinkInfo;
use crate::limits;

/// The maximum number of library search directories that are taken from one `RPATH` or `RUNPATH`.
/// The same limit applies to the directories that a library inherits from the program and libraries
/// that depend on it.
const MAX_DIRECTORIES: usize = 256;

/// A directory that is searched for shared libraries.
#[derive(Clone, PartialEq)]
struct SearchDirectory {
    /// The directory's host path.
    host: PathBuf,
    /// The directory's guest path, if an `RPATH` or `RUNPATH` names the directory, so that the
    /// guest's dynamic loader searches it too. `None` if it is searched only on the host.
    guest: Option<PathBuf>,
}

impl SearchDirectory {
    fn on_host_only(host: PathBuf) -> Self {
        Self { host, guest: None }
    }
}

/// A program or shared library whose own libraries have not been looked up yet.
struct PendingElfFile {
    host: PathBuf,
    guest: PathBuf,
    linking: DynamicLinkInfo,
    /// The `RPATH` directories that this library inherits from the program and libraries that
    /// depend on it.
    inherited: Vec<SearchDirectory>,
}

/// Returns the dynamic loader and all shared libraries of the program at `path`. A static program
/// has none.
pub fn resolve(path: &Path, arch: Arch, linking: DynamicLinkInfo) -> Result<Vec<Dependency>> {
    let Some(interpreter) = linking.interpreter.clone().map(PathBuf::from) else {
        return Ok(Vec::new());
    };
    let Some(loader) = DynamicLoader::find(&interpreter, arch) else {
        let cause = format!("its interpreter {} is missing", interpreter.display());
        return Err(missing(path, arch, &cause));
    };
    let variable = std::env::var_os("LD_LIBRARY_PATH").unwrap_or_default();
    let mut resolver = LibraryResolver::new(path, loader, &interpreter, &variable);
    // `$ORIGIN` is the directory of the program's canonical path, which the loader gets from the
    // kernel.
    let real = path.canonicalize().context("read", path.display())?;
    resolver.pending.push_back(PendingElfFile {
        host: real.clone(),
        guest: real,
        linking,
        inherited: Vec::new(),
    });
    while let Some(object) = resolver.pending.pop_front() {
        resolver.add_libraries_of(&object)?;
    }
    Ok(resolver.dependencies)
}

fn missing(program: &Path, arch: Arch, cause: &str) -> Error {
    let error = Error::new("run", program.display(), cause).with_kind(ErrorKind::NotFound);
    if arch.is_host() {
        error.with_remedy("install it, or name its directory in LD_LIBRARY_PATH")
    } else {
        error.with_remedy(format!(
            "install libc6-{arch}-cross, or set QEMU_LD_PREFIX to a root for {arch}"
        ))
    }
}

/// The state of a breadth-first search for all shared libraries of one program.
struct LibraryResolver<'a> {
    program: &'a Path,
    loader: DynamicLoader,
    /// The directories in `LD_LIBRARY_PATH`.
    library_path: Vec<SearchDirectory>,
    /// The directories that the loader searches last.
    defaults: Vec<SearchDirectory>,
    /// The names of the libraries that have been found.
    known: HashSet<OsString>,
    /// The objects whose libraries are still to be looked up.
    pending: VecDeque<PendingElfFile>,
    dependencies: Vec<Dependency>,
}

/// The directories in which the libraries of one program or library are looked up.
struct SearchOrder {
    /// The directories, in the order in which the loader tries them.
    directories: Vec<SearchDirectory>,
    /// The directories that the found libraries inherit for their own lookups.
    inherited: Vec<SearchDirectory>,
}

impl<'a> LibraryResolver<'a> {
    /// Starts the search for the libraries of `program`, with the dynamic `loader` as the first
    /// dependency. `interpreter` is the loader's path in the program's ELF header, so the guest
    /// needs the loader at that path. `variable` is the value of `LD_LIBRARY_PATH`.
    fn new(program: &'a Path, loader: DynamicLoader, interpreter: &Path, variable: &OsStr) -> Self {
        let library_path = std::env::split_paths(variable)
            .filter_map(|directory| std::path::absolute(directory).ok());
        let mut known = HashSet::new();
        if let Some(DynamicLinkInfo {
            name: Some(name), ..
        }) = loader::read(&loader.host, loader.arch)
        {
            known.insert(name);
        }
        Self {
            program,
            library_path: library_path.map(SearchDirectory::on_host_only).collect(),
            defaults: loader
                .directories()
                .into_iter()
                .map(SearchDirectory::on_host_only)
                .collect(),
            known,
            pending: VecDeque::new(),
            dependencies: vec![Dependency {
                host: loader.host.clone(),
                paths: vec![Path::new("/").join(interpreter)],
            }],
            loader,
        }
    }

    /// Adds the libraries that `object` needs directly. Fails if one of them is missing.
    fn add_libraries_of(&mut self, object: &PendingElfFile) -> Result<()> {
        let search = self.search_for(object);
        for name in &object.linking.needed {
            if !self.add(name, &search)? {
                let needed_by = object.host.file_name().unwrap_or_default().display();
                let cause = format!(
                    "the library {}, which {needed_by} needs, is missing",
                    name.display()
                );
                return Err(missing(self.program, self.loader.arch, &cause));
            }
        }
        if self.loader.is_musl {
            return Ok(());
        }
        // Also add the libraries that glibc opens with `dlopen`. A missing library of this kind is
        // no error, since the program can start without it.
        if object.linking.name.as_deref() == Some("libc.so.6".as_ref()) {
            self.add_name_services(object)?;
        } else if object.linking.unwinds {
            self.add("libgcc_s.so.1".as_ref(), &search)?;
        }
        Ok(())
    }

    /// Adds the NSS modules that glibc before 2.34 needs even to read `/etc/hosts`. The modules
    /// must have the same version as `libc`, so they are looked for only in the directory that
    /// contains `libc`.
    fn add_name_services(&mut self, libc: &PendingElfFile) -> Result<()> {
        if libc.linking.knows_glibc_2_34 {
            return Ok(());
        }
        let libc_directory = vec![SearchDirectory::on_host_only(libc.host.with_file_name(""))];
        let search = SearchOrder {
            directories: libc_directory.clone(),
            inherited: libc_directory,
        };
        for name in ["libnss_files.so.2", "libnss_dns.so.2"] {
            self.add(name.as_ref(), &search)?;
        }
        Ok(())
    }

    /// Returns the directories that the loader searches for the libraries of `object`.
    ///
    /// glibc tries `RPATH` before `LD_LIBRARY_PATH`, and passes it on to dependencies. A `RUNPATH`
    /// disables every `RPATH`, comes after `LD_LIBRARY_PATH`, and is not passed on. musl tries both
    /// after `LD_LIBRARY_PATH`, and passes both on.
    fn search_for(&self, object: &PendingElfFile) -> SearchOrder {
        let rpath = self.directories_in(object.linking.rpath.as_deref(), object);
        let runpath = self.directories_in(object.linking.runpath.as_deref(), object);
        let Self {
            library_path,
            defaults,
            ..
        } = self;
        if self.loader.is_musl {
            let inherited = [runpath, rpath, object.inherited.clone()].concat();
            SearchOrder {
                directories: [&library_path[..], &inherited, defaults].concat(),
                inherited,
            }
        } else if object.linking.runpath.is_some() {
            SearchOrder {
                directories: [&library_path[..], &runpath, defaults].concat(),
                inherited: object.inherited.clone(),
            }
        } else {
            let inherited = [rpath, object.inherited.clone()].concat();
            SearchOrder {
                directories: [&inherited[..], library_path, defaults].concat(),
                inherited,
            }
        }
    }

    /// Looks up the library `name`, and adds it to the dependencies. Returns whether it was found.
    fn add(&mut self, name: &OsStr, search: &SearchOrder) -> Result<bool> {
        if self.known.contains(name) || (self.loader.is_musl && is_part_of_musl(name)) {
            return Ok(true);
        }
        if self.known.len() > limits::LIBRARIES {
            let cause = format!("it needs over {} libraries", limits::LIBRARIES);
            return Err(Error::new("run", self.program.display(), cause));
        }
        let Some((dependency, linking)) = self.find(name, &search.directories) else {
            return Ok(false);
        };
        self.known.insert(name.into());
        self.pending.push_back(PendingElfFile {
            host: dependency.host.clone(),
            guest: dependency.paths[0].clone(),
            linking,
            inherited: search
                .inherited
                .iter()
                .take(MAX_DIRECTORIES)
                .cloned()
                .collect(),
        });
        self.dependencies.push(dependency);
        Ok(true)
    }

    /// Returns the first library `name` for the right architecture in `directories`, with its
    /// dynamic section. A name that contains a slash is a path, and is not searched for.
    fn find(
        &self,
        name: &OsStr,
        directories: &[SearchDirectory],
    ) -> Option<(Dependency, DynamicLinkInfo)> {
        if name.as_bytes().contains(&b'/') {
            let path = std::path::absolute(name).ok()?;
            return Some((
                Dependency::in_place(&path),
                loader::read(&path, self.loader.arch)?,
            ));
        }
        directories.iter().find_map(|directory| {
            let host = loader::inside(&self.loader.root, directory.host.join(name));
            let linking = loader::read(&host, self.loader.arch)?;
            let guest_directories = match &directory.guest {
                Some(searched) => vec![searched.clone()],
                None => self.loader.usual_places(&directory.host),
            };
            let paths = guest_directories
                .iter()
                .map(|guest_directory| guest_directory.join(name))
                .collect();
            Some((Dependency { host, paths }, linking))
        })
    }

    /// Returns the directories in `list`, an `RPATH` or `RUNPATH` of `object`, with `$ORIGIN`
    /// expanded.
    fn directories_in(
        &self,
        list: Option<&OsStr>,
        object: &PendingElfFile,
    ) -> Vec<SearchDirectory> {
        let entries = list
            .unwrap_or_default()
            .as_bytes()
            .split(|&byte| byte == b':');
        let mut directories = Vec::new();
        for entry in entries
            .filter(|entry| !entry.is_empty())
            .take(MAX_DIRECTORIES)
        {
            if let Some(rest) = entry
                .strip_prefix(b"$ORIGIN")
                .or(entry.strip_prefix(b"${ORIGIN}"))
            {
                directories.push(SearchDirectory {
                    host: from_origin(&object.host, rest),
                    guest: Some(from_origin(&object.guest, rest)),
                });
            } else if let Ok(path) = std::path::absolute(OsStr::from_bytes(entry)) {
                let guest = entry.starts_with(b"/").then(|| path.clone());
                directories.push(SearchDirectory {
                    host: loader::below(&self.loader.root, &path),
                    guest: guest.clone(),
                });
                directories.push(SearchDirectory { host: path, guest });
            }
        }
        directories.dedup();
        directories
    }
}

/// Expands `$ORIGIN`: returns the directory of `file`, with the text `rest` appended.
fn from_origin(file: &Path, rest: &[u8]) -> PathBuf {
    let mut directory = file.parent().unwrap_or(file).as_os_str().to_owned();
    directory.push(OsStr::from_bytes(rest));
    directory.into()
}

/// Whether `name` is one of the libraries that musl's loader, which is also its libc, provides
/// itself.
fn is_part_of_musl(name: &OsStr) -> bool {
    const PARTS: [&str; 7] = [
        "libc",
        "libpthread",
        "librt",
        "libm",
        "libdl",
        "libutil",
        "libxnet",
    ];
    name.to_string_lossy()
        .split_once('.')
        .is_some_and(|(stem, _)| PARTS.contains(&stem))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns a resolver with `LD_LIBRARY_PATH=/variable`, whose only default is `/default`.
    fn resolver(is_musl: bool) -> LibraryResolver<'static> {
        let loader = DynamicLoader {
            arch: Arch::Amd64,
            host: "/missing/ld.so".into(),
            root: "/".into(),
            is_musl,
        };
        let (program, interpreter) = ("/app/main".as_ref(), "/lib/ld.so".as_ref());
        LibraryResolver {
            defaults: vec![SearchDirectory::on_host_only("/default".into())],
            ..LibraryResolver::new(program, loader, interpreter, "/variable".as_ref())
        }
    }

    /// Returns an object that has inherited the directory `/inherited`.
    fn object(rpath: Option<&str>, runpath: Option<&str>) -> PendingElfFile {
        PendingElfFile {
            host: "/host/lib.so".into(),
            guest: "/guest/lib.so".into(),
            linking: DynamicLinkInfo {
                rpath: rpath.map(OsString::from),
                runpath: runpath.map(OsString::from),
                ..DynamicLinkInfo::default()
            },
            inherited: vec![SearchDirectory::on_host_only("/inherited".into())],
        }
    }

    /// Returns the searched directories, and the directories that the found libraries inherit.
    fn order(is_musl: bool, rpath: Option<&str>, runpath: Option<&str>) -> [String; 2] {
        let search = resolver(is_musl).search_for(&object(rpath, runpath));
        [search.directories, search.inherited].map(|list| {
            let paths = list.iter().map(|entry| entry.host.to_str().unwrap());
            paths.collect::<Vec<_>>().join(":")
        })
    }

    #[test]
    fn glibc_searches_rpath_before_the_variable_and_passes_it_on() {
        assert_eq!(
            order(false, Some("/a::/b"), None),
            ["/a:/b:/inherited:/variable:/default", "/a:/b:/inherited"]
        );
    }

    #[test]
    fn glibc_searches_runpath_after_the_variable_and_then_ignores_every_rpath() {
        assert_eq!(
            order(false, Some("/rpath"), Some("/runpath")),
            ["/variable:/runpath:/default", "/inherited"]
        );
    }

    #[test]
    fn musl_searches_the_variable_first_and_passes_on_both_kinds_of_path() {
        for (rpath, runpath) in [(Some("/a"), None), (None, Some("/a"))] {
            assert_eq!(
                order(true, rpath, runpath),
                ["/variable:/a:/inherited:/default", "/a:/inherited"]
            );
        }
    }

    #[test]
    fn origin_is_the_objects_directory_on_the_host_and_in_the_guest() {
        for list in ["$ORIGIN/../lib", "${ORIGIN}/../lib"] {
            let found = resolver(false).directories_in(Some(list.as_ref()), &object(None, None));
            assert_eq!(found.len(), 1);
            assert_eq!(found[0].host, Path::new("/host/../lib"));
            assert_eq!(found[0].guest, Some("/guest/../lib".into()));
        }
    }

    #[test]
    fn an_rpath_is_searched_in_the_sysroot_first_and_counts_in_the_guest_only_if_absolute() {
        let mut resolver = resolver(false);
        resolver.loader.root = "/sysroot".into();
        let found = resolver.directories_in(Some("/opt:relative".as_ref()), &object(None, None));
        assert_eq!(found[0].host, Path::new("/sysroot/opt"));
        assert_eq!(found[1].host, Path::new("/opt"));
        let in_guest: Vec<bool> = found.iter().map(|entry| entry.guest.is_some()).collect();
        assert_eq!(in_guest, [true, true, false, false]);
    }

    #[test]
    fn musl_provides_its_own_libraries_and_any_other_missing_library_is_named() {
        let add = |is_musl: bool, name: &str| {
            let mut object = object(None, None);
            object.linking.needed = vec![name.into()];
            resolver(is_musl).add_libraries_of(&object)
        };
        add(true, "libpthread.so.0").unwrap();
        for (is_musl, name) in [(false, "libpthread.so.0"), (true, "libcrypto.so.3")] {
            let error = add(is_musl, name).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::NotFound);
            let expected = format!("{name}, which lib.so needs");
            assert!(error.to_string().contains(&expected), "{error}");
        }
    }
}
