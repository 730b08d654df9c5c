//! Table tests of the model, on a host that exists only in memory.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use sysinit::wire::{self, ToGuest};

use super::*;
use crate::error::{Error, Result};
use crate::payload::content::FileContent;
use crate::payload::item::PayloadItem;
use crate::tree::{FileKind, FileTree, TreeFormat};

/// A fake host file system, as a map from path to file type. It is parsed from a list of words, in
/// which `NAME/` is a directory and `NAME>TARGET` is a symbolic link.
struct TableHostFs(BTreeMap<PathBuf, FileKind>);

impl TableHostFs {
    fn new(text: &str) -> Self {
        let mut files = BTreeMap::new();
        for word in text.split_whitespace() {
            let (path, kind) = match word.split_once('>') {
                Some((path, target)) => (path, FileKind::Link(target.into())),
                None if word.ends_with('/') => (word, FileKind::Directory),
                None => (word, FileKind::File),
            };
            for parent in Path::new(path).ancestors().skip(1) {
                files.insert(parent.into(), FileKind::Directory);
            }
            files.insert(path.into(), kind);
        }
        Self(files)
    }
}

impl HostFs for TableHostFs {
    fn kind(&self, tree: &FileTree, path: &Path) -> Option<FileKind> {
        self.0.get(&tree.on_host(path)).cloned()
    }

    fn names(&self, tree: &FileTree, path: &Path) -> Vec<OsString> {
        let directory = tree.on_host(path);
        let inside = self
            .0
            .keys()
            .filter(|path| path.parent() == Some(&directory));
        inside
            .map(|path| path.file_name().unwrap().into())
            .collect()
    }

    fn copy(&self, request: &DirectoryCopyRequest<'_>) -> Result<Vec<PayloadItem>> {
        if request.host.ends_with("huge") {
            return Err(Error::new("copy", "huge", "it is too large"));
        }
        let copy = |(host, kind): (&PathBuf, &FileKind)| {
            let relative = host.strip_prefix(request.host).ok()?;
            let path: PathBuf = request.guest.iter().chain(relative).collect();
            Some(match kind {
                FileKind::Directory => PayloadItem::Directory(path),
                FileKind::Link(target) => PayloadItem::link(path, target),
                _ => host_file(host.to_str()?, path.to_str()?),
            })
        };
        Ok(self.0.iter().filter_map(copy).collect())
    }
}

fn host_file(host: &str, path: &str) -> PayloadItem {
    PayloadItem::File {
        path: path.into(),
        mode: 0o644,
        modified: 1,
        content: FileContent::Host {
            path: host.into(),
            size: 8 << 20,
        },
    }
}

const HOST: &str = "/r/etc/ /r/mnt/ /r/data>mnt /r/lib>usr/lib /r/usr/lib/ /r/file /r/loop>loop \
    /r/up>/ /r/kernel>/proc /r/tmp>/mnt /r/hidden>/.sysinit/x /s/passwd /s/sub/ /s/out>/etc /t/ \
    /w/file /w/sub/ /w/link>sub /w/away>/elsewhere /huge/ /m/build>/usr/src/linux /m/kernel/";

/// Builds a guest file system from `mounts`, a list of words of the form `KIND:HOST[:GUEST]`. KIND
/// is `ro`, `rw`, `workdir`, `guess`, `root` or `modules`. The words `no9p` and `nooverlay`
/// simulate a kernel without 9p or overlayfs.
fn plan(mounts: &str) -> Result<GuestFs> {
    let mut requests = MountRequests {
        support: MountSupport {
            has_9p: !mounts.contains("no9p"),
            has_overlay: !mounts.contains("nooverlay"),
        },
        ..MountRequests::default()
    };
    for word in mounts.split_whitespace().filter(|word| word.contains(':')) {
        let parts: Vec<&str> = word.split(':').collect();
        let (role, demand) = match parts[0] {
            "ro" => (MountRole::ReadOnlyShare, MountImportance::Required),
            "rw" => (MountRole::WritableShare, MountImportance::Required),
            "workdir" => (MountRole::Overlay, MountImportance::Required),
            "guess" => (MountRole::Overlay, MountImportance::Optional),
            "root" => (MountRole::Root, MountImportance::Required),
            _ => (MountRole::Modules, MountImportance::Optional),
        };
        let request = MountRequest {
            setting: word.into(),
            source: FileTree::new(parts[1], TreeFormat::Plain),
            guest: parts[parts.len() - 1].into(),
            role,
            demand,
        };
        match role {
            MountRole::Root => requests.root = Some(request),
            MountRole::Modules => {
                requests.modules = Some(ModuleDirectoryRequest {
                    mount: request,
                    source_mount: None,
                    binds: vec![("kernel".into(), "/.sysinit/kernel/k".into())],
                    is_automounted: true,
                });
            }
            _ => requests.directories.push(request),
        }
    }
    let base = [PayloadItem::file("/etc/passwd", 0o644, &[])];
    GuestFs::new(Box::new(TableHostFs::new(HOST)), &base, &requests)
}

/// Describes the mounts of host directories as `POINT=METHOD`.
fn mounts_of(fs: &GuestFs) -> String {
    let describe = |mount: &GuestMount| {
        let method = format!("{:?}", mount.method);
        let method = method.split('(').next().unwrap();
        format!("{}={method}", mount.point.display())
    };
    let mounts = fs.mounts.iter().filter(|mount| mount.source.is_some());
    mounts.map(describe).collect::<Vec<_>>().join(" ")
}

/// Returns the mount points of the `Mount` frames among `items`.
fn mount_targets(items: &[PayloadItem]) -> Vec<String> {
    let target = |item: &PayloadItem| {
        let PayloadItem::Frame(bytes) = item else {
            return None;
        };
        match ToGuest::read(bytes[0], &bytes[wire::HEADER..]) {
            ToGuest::Mount(mount) => Some(String::from_utf8_lossy(mount.target.as_bytes()).into()),
            _ => None,
        }
    };
    items.iter().filter_map(target).collect()
}

fn paths(items: &[PayloadItem]) -> Vec<&str> {
    let paths = items.iter().filter_map(PayloadItem::path);
    paths.map(|path| path.to_str().unwrap()).collect()
}

#[test]
fn paths_resolve_through_the_links_of_roots_shares_and_overlays() {
    for (mounts, path, expected) in [
        ("", "/a/../b/./c", Some("/b/c")),
        ("", "/etc/passwd/x", None),
        ("root:/r", "/data/x", Some("/mnt/x")),
        ("root:/r", "/lib/../x", Some("/usr/x")),
        ("root:/r", "/up/up/etc", Some("/etc")),
        ("root:/r", "/tmp/x", Some("/tmp/x")),
        ("root:/r", "/loop/x", None),
        ("root:/r", "/file/x", None),
        ("root:/r rw:/s:/mnt", "/data/out/hosts", Some("/etc/hosts")),
        ("workdir:/w", "/w/link/x", Some("/w/sub/x")),
        ("workdir:/w no9p", "/w/away", Some("/elsewhere")),
    ] {
        let resolved = plan(mounts).unwrap().resolve(path.as_ref()).ok();
        assert_eq!(resolved, expected.map(PathBuf::from), "{mounts}: {path}");
    }
}

#[test]
fn each_directory_gets_the_best_method_that_the_guest_supports() {
    for (mounts, expected) in [
        ("workdir:/w ro:/s rw:/t", "/s=NineP /t=NineP /w=Overlay"),
        ("workdir:/w ro:/s no9p", "/s=Copy /w=Copy"),
        ("workdir:/w ro:/s nooverlay", "/s=NineP /w=Copy"),
        ("guess:/huge no9p", ""),
        ("root:/r workdir:/w nooverlay", "/=Skeleton /w=Copy"),
        ("root:/r workdir:/huge nooverlay", "/=Skeleton /huge=NineP"),
        ("modules:/m:/lib/modules/6", "/lib/modules/6=Existing"),
        (
            "root:/r modules:/m:/lib/modules/6",
            "/=Overlay /usr/lib/modules/6=NineP",
        ),
    ] {
        assert_eq!(mounts_of(&plan(mounts).unwrap()), expected, "{mounts}");
    }
}

#[test]
fn a_directory_that_another_mount_provides_is_not_mounted_again() {
    for (mounts, expected) in [
        ("root:/ workdir:/w", "/=Overlay"),
        ("guess:/w workdir:/w/sub", "/w=Overlay"),
        ("guess:/w workdir:/w/sub no9p", "/w=Copy"),
        ("workdir:/w/sub rw:/w", "/w=NineP"),
        ("workdir:/w rw:/s:/w", "/w=NineP"),
        ("guess:/w rw:/s:/w", "/w=NineP"),
        ("ro:/s:/x rw:/t:/x/", "/x=NineP"),
        ("rw:/s:/lib modules:/m:/lib/modules/6", "/lib=NineP"),
    ] {
        assert_eq!(mounts_of(&plan(mounts).unwrap()), expected, "{mounts}");
    }
}

#[test]
fn mount_points_are_found_through_links_in_other_mounts() {
    for (mounts, expected) in [
        ("root:/r ro:/s:/data", "/=Overlay /mnt=NineP"),
        (
            "root:/r rw:/t:/data/out/x ro:/s:/mnt",
            "/=Overlay /etc/x=NineP /mnt=NineP",
        ),
        (
            "modules:/m:/lib/modules/6 ro:/s:/lib/modules/6/build",
            "/lib/modules/6=Existing /usr/src/linux=NineP",
        ),
        (
            "modules:/m:/lib/modules/6 ro:/s:/lib/modules/6/extra",
            "/lib/modules/6=Overlay /lib/modules/6/extra=NineP",
        ),
    ] {
        assert_eq!(mounts_of(&plan(mounts).unwrap()), expected, "{mounts}");
    }
}

#[test]
fn a_conflict_between_two_mounts_names_both() {
    for (first, second, others, cause) in [
        ("ro:/s:/x", "rw:/t:/x/missing", "", "has no directory"),
        ("rw:/s:/x", "rw:/t:/x/passwd", "", "is not a directory"),
        (
            "ro:/s:/mnt",
            "ro:/t:/data",
            "root:/r",
            "mount point of both",
        ),
        ("root:/r", "ro:/s:/loop", "", "loop of symbolic links"),
        ("root:/r", "ro:/s:/file/x", "", "is not a directory"),
        ("root:/r", "rw:/s:/up", "", "needs its own /"),
        ("root:/r", "rw:/s:/kernel", "", "needs its own /proc"),
        ("root:/r", "rw:/s:/hidden", "", "needs its own /.sysinit"),
        (
            "modules:/m:/k",
            "ro:/s:/k/extra",
            "nooverlay",
            "no directory",
        ),
        ("modules:/m:/k", "ro:/s:/k/kernel/x", "", "no directory"),
    ] {
        let mounts = format!("{first} {second} {others}");
        let error = plan(&mounts).err().expect(&mounts).to_string();
        for text in [first, second, cause] {
            assert!(error.contains(text), "{mounts}: {error}");
        }
    }
}

#[test]
fn no_entry_is_accepted_in_a_share_even_through_a_link() {
    for (mounts, path) in [
        ("rw:/s:/data", "/data/note"),
        ("ro:/s:/data", "/data/note"),
        ("ro:/s:/data no9p", "/data/note"),
        ("root:/r rw:/s:/mnt", "/data/note"),
        ("root:/r rw:/s:/data", "/mnt/a/b"),
        ("workdir:/w rw:/s:/elsewhere", "/w/away/note"),
    ] {
        let mut fs = plan(mounts).unwrap();
        let count = fs.entries.len();
        assert!(fs.add(host_file("/w/file", path), "x").is_err(), "{mounts}");
        assert!(fs.add_link(path.as_ref(), "/t".as_ref(), "x").is_err());
        assert!(fs.add_directory(path.as_ref(), "x").is_err(), "{mounts}");
        fs.add_default(PayloadItem::file(path, 0o644, &[]));
        let parent = fs.resolve(Path::new(path).parent().unwrap()).unwrap();
        fs.set_attributes(&parent, 1, 1, 0o755);
        assert_eq!(
            (fs.entries.len(), fs.attributes.len()),
            (count, 0),
            "{mounts}"
        );
    }
}

#[test]
fn a_generated_file_yields_to_the_users_mounts() {
    for (mounts, path, is_added) in [
        ("", "/etc/passwd", true),
        ("root:/r", "/file", true),
        ("root:/r", "/etc", false),
        ("ro:/s:/etc", "/etc/resolv.conf", false),
        ("workdir:/w", "/w/file", false),
        ("workdir:/w", "/w/new", true),
    ] {
        let mut fs = plan(mounts).unwrap();
        fs.add_default(PayloadItem::file(path, 0o644, &[]));
        assert_eq!(
            fs.added_items().count(),
            usize::from(is_added),
            "{mounts}: {path}"
        );
    }
}

#[test]
fn a_file_that_replaces_a_required_one_is_refused() {
    let mut fs = plan("root:/r").unwrap();
    fs.add(host_file("/w/file", "/mnt/x"), "the program")
        .unwrap();
    fs.require("the program", "/mnt/x".as_ref(), "/w/file".as_ref());
    assert!(fs.check_requirements().is_ok());
    fs.add(host_file("/s/passwd", "/data/x"), "-addFile")
        .unwrap();
    let error = fs.check_requirements().unwrap_err().to_string();
    assert!(error.contains("the program with -addFile"), "{error}");
}

#[test]
fn a_link_is_added_at_the_end_of_a_dangling_one() {
    let mut fs = plan("workdir:/w").unwrap();
    fs.add_link("/w/away".as_ref(), "/w/file".as_ref(), "x")
        .unwrap();
    fs.add_link("/w/link".as_ref(), "/w/sub".as_ref(), "x")
        .unwrap();
    assert_eq!(paths(&fs.setup().initramfs_entries), ["/elsewhere"]);
    assert!(fs.provides("/w/away".as_ref(), "/w/file".as_ref()));
}

#[test]
fn only_entries_that_no_mount_hides_can_go_into_the_initramfs() {
    let mut fs = plan("root:/r workdir:/w").unwrap();
    for path in ["/tmp/a", "/data/b", "/w/c", "/dev/shm/d", "/var/tmp/e"] {
        fs.add(host_file("/w/file", path), "x").unwrap();
    }
    let setup = fs.setup();
    assert_eq!(paths(&setup.initramfs_entries), ["/tmp/a"]);
    let late = paths(&setup.before_shares);
    assert!(
        late.ends_with(&["/dev/shm/d", "/mnt/b", "/var/tmp/e", "/w/c"]),
        "{late:?}"
    );
}

#[test]
fn shares_are_mounted_after_every_write() {
    let mut fs = plan("rw:/s:/a ro:/t:/a/sub workdir:/w root:/r").unwrap();
    fs.add(host_file("/w/file", "/z"), "x").unwrap();
    let setup = fs.setup();
    assert_eq!(mount_targets(&setup.shares), ["/a", "/a/sub"]);
    assert_eq!(setup.shares.len(), 2);
    assert!(!mount_targets(&setup.before_shares).contains(&"/a".into()));
}

#[test]
fn only_large_programs_are_staged() {
    let mut fs = plan("").unwrap();
    fs.add(host_file("/w/file", "/data/file"), "x").unwrap();
    fs.add_stageable(host_file("/w/file", "/program"), "x")
        .unwrap();
    fs.add_stageable(PayloadItem::file("/small", 0o755, &[]), "x")
        .unwrap();
    fs.stage_large_files(|_| Some("1".into()));
    let targets = mount_targets(&fs.setup().before_shares);
    assert_eq!(targets, ["/.sysinit/staged", "/program"]);
}

#[test]
fn a_read_only_root_is_rebuilt_only_where_something_is_added() {
    let mut fs = plan("root:/r nooverlay").unwrap();
    fs.add(host_file("/w/file", "/lib/new"), "x").unwrap();
    let items = fs.setup().before_shares;
    let binds = mount_targets(&items);
    assert!(binds.contains(&"/.sysinit/host/etc".into()), "{binds:?}");
    assert!(!binds.iter().any(|bind| bind.contains("/usr")), "{binds:?}");
    assert!(paths(&items).contains(&"/.sysinit/host/usr/lib"));
}

#[test]
fn an_output_is_collected_from_each_mount_that_keeps_writes_in_the_guest() {
    for (mounts, output, expected) in [
        ("", "/out", ":/out"),
        ("workdir:/w", "/w/sub", ":/.sysinit/upper0/sub"),
        ("workdir:/w/sub", "/w", ":/w+ sub:/.sysinit/upper0"),
        ("workdir:/w/sub no9p", "/w", ":/w"),
        ("rw:/s:/out/s", "/out", ":/out+"),
        ("workdir:/w rw:/s:/w/sub", "/w", ":/.sysinit/upper0"),
        ("root:/r", "/tmp/out", ":/tmp/out"),
        ("root:/r", "/var", ":/.sysinit/upper0/var tmp:/var/tmp"),
        ("root:/r nooverlay", "/out", ":/out"),
    ] {
        let describe = |part: OutputSubtree| {
            let mark = if part.has_inner_mounts { "+" } else { "" };
            format!("{}:{}{mark}", part.name.display(), part.changes.display())
        };
        let parts = plan(mounts).unwrap().output_parts(output.as_ref());
        let parts: Vec<String> = parts.into_iter().map(describe).collect();
        assert_eq!(parts.join(" "), expected, "{mounts}");
    }
}

#[test]
fn the_baseline_tells_the_launchers_files_from_the_hosts_and_from_new_ones() {
    let fs = plan("workdir:/w ro:/s:/w/sub").unwrap();
    for (path, expected) in [
        ("/etc/passwd", "added"),
        ("/etc", "directory 755"),
        ("/tmp", "directory 1777"),
        ("/w", "directory 755"),
        ("/w/file", "mounted"),
        ("/w/new", "not on the host"),
        ("/etc/new", "absent"),
        ("/w/link/passwd", "absent"),
        ("/w/sub/passwd", "excluded"),
        ("/proc/1", "excluded"),
        ("/.sysinit/init", "excluded"),
        ("/lib/modules/0000-dummy.ko", "excluded"),
    ] {
        let baseline = match fs.baseline("/".as_ref(), path.as_ref()) {
            PathBaseline::Excluded => "excluded".into(),
            PathBaseline::Absent => "absent".into(),
            PathBaseline::NotOnHost => "not on the host".into(),
            PathBaseline::Shared(_) => "shared".into(),
            PathBaseline::Directory { mode } => format!("directory {mode:o}"),
            PathBaseline::Added(_) => "added".into(),
            PathBaseline::Mounted { .. } => "mounted".to_owned(),
        };
        assert_eq!(baseline, expected, "{path}");
    }
}
