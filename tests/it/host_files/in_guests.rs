//! Runs random combinations of the launcher's file-related flags in real guests, and checks which
//! host files change. The guest's program either writes nothing, or writes to every directory that
//! it is given.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::{Path, PathBuf};

use fastrand::Rng;

use super::scenario::{GeneratedFlags, HostTree, NOTE, assert_names_both_sides};
use super::snapshot::{TreeState, differences, snapshot};
use crate::rig::{Arch, CommandRunExt, TestRig, busybox, small_kernel};

/// The shell script that runs in the guest. Its first argument is `idle` or `write`, and the others
/// are directories to visit and, with `write`, to write to. It prints one line of tab-separated
/// fields for each mount, directory and written file. Every host directory has a file `id` with its
/// host path, which tells the script which host directory it has entered.
const SCRIPT: &str = r#"
exec 2> /dev/null
say() { (IFS='	'; echo "$*"); }
mode=$1; shift
read -r note < /data/note; say note "$note"
while read -r _ point type _; do say mount "$point" $type; done < /proc/mounts
for directory; do
    cd -P "$directory" || continue
    id=; read -r id < id
    say directory "$directory" "$PWD" "$id"
    [ $mode = write ] || continue
    for name in new rewritten same; do echo GUEST > $name && say wrote $name; done
    touch -t 202001010000 same
    mkdir -m 700 made; echo GUEST > made/file && say wrote made/file
    [ ! -e opened ] || true <> opened
done
exit 0
"#;

/// What the guest's script reported about one directory that it entered.
struct VisitedDirectory {
    argument: PathBuf,
    /// The directory's path in the guest, with all symlinks resolved.
    physical: PathBuf,
    /// The path of the host directory whose content the guest sees in this directory, or an empty
    /// path if there is none.
    host: PathBuf,
    is_9p: bool,
    written: Vec<String>,
}

/// The parsed output of the shell script that ran in the guest: the mounts and the directories that
/// the script found there.
#[derive(Default)]
struct GuestScriptReport {
    /// The first line of `/data/note`, the file that `-addFile` may have added to the guest.
    note: String,
    /// Each mount point in the guest, and whether its file system is 9p.
    mounts: Vec<(PathBuf, bool)>,
    visits: Vec<VisitedDirectory>,
}

impl GuestScriptReport {
    fn parse(text: &str) -> Self {
        let mut report = Self::default();
        for line in text.lines() {
            match line.split('\t').collect::<Vec<_>>()[..] {
                ["note", note] => report.note = note.into(),
                ["mount", point, kind] => {
                    let point = point.replace("\\040", " ");
                    report.mounts.push((point.into(), kind == "9p"));
                }
                ["directory", argument, physical, host] => report.visits.push(VisitedDirectory {
                    argument: argument.into(),
                    physical: physical.into(),
                    host: host.into(),
                    is_9p: report.mount_at(physical.as_ref()).1,
                    written: Vec::new(),
                }),
                ["wrote", name] => report.visits.last_mut().unwrap().written.push(name.into()),
                _ => panic!("{line:?}"),
            }
        }
        report
    }

    fn mount_at(&self, path: &Path) -> &(PathBuf, bool) {
        let mut mounts = self.mounts.iter();
        mounts.rfind(|(point, _)| path.starts_with(point)).unwrap()
    }

    #[track_caller]
    fn visit(&self, argument: &Path) -> &VisitedDirectory {
        let visit = self.visits.iter().find(|visit| visit.argument == argument);
        visit.unwrap_or_else(|| panic!("the guest lacks {}", argument.display()))
    }

    /// Returns the host files that the guest's writes must have created or changed: those in a
    /// writable share, and those in a directory that `-output` names.
    fn expected_files(&self, flags: &GeneratedFlags) -> BTreeSet<PathBuf> {
        let in_output = |output: &PathBuf, guest: &Path| {
            let relative = guest.strip_prefix(&self.visit(output).physical).ok()?;
            let host = output.canonicalize().unwrap().join(relative);
            // Expect no file at a host path that goes through a symlink. A symlink inside one
            // `-output` directory may itself be named by a second `-output` flag, and the files
            // behind the symlink are then copied only for that second flag.
            (!host.ancestors().any(Path::is_symlink)).then_some(host)
        };
        let mut files = BTreeSet::new();
        for visit in &self.visits {
            let mut directories: Vec<PathBuf> = Vec::new();
            if visit.is_9p {
                directories.push(visit.host.clone());
            }
            for output in &flags.outputs {
                let top = self.visit(output);
                let is_in = |guest: &Path| self.mount_at(guest) == self.mount_at(&top.physical);
                // Find the guest path at which this `-output` directory would contain the written
                // files. If the directory is inside a 9p share, it also contains files that were
                // written to the same host directory through another share.
                let guest = match (visit.is_9p, top.is_9p) {
                    (false, _) => Some(visit.physical.clone()),
                    (true, true) => (visit.host.strip_prefix(&top.host).ok())
                        .map(|relative| top.physical.join(relative))
                        .filter(|guest| is_in(guest)),
                    (true, false) => None,
                };
                directories.extend(guest.and_then(|guest| in_output(output, &guest)));
            }
            for directory in directories {
                files.extend(visit.written.iter().map(|name| directory.join(name)));
            }
        }
        files
    }
}

/// Runs a guest with the random flags that `seed` selects, and checks the host's files afterwards.
/// Returns how many files the guest wrote to the host, or `None` if the launcher refused the flags.
fn check(seed: u64) -> Option<usize> {
    let mut rng = Rng::with_seed(seed);
    let rig = TestRig::new();
    let top = rig.dir().canonicalize().unwrap().join("tree");
    let tree = HostTree::create(&top, &busybox(Arch::Amd64), &mut rng);
    let flags = GeneratedFlags::draw(&tree, &mut rng);
    let mut launcher = rig.launcher("-nokvm");
    // Sometimes use a kernel without overlayfs. That kernel has no network driver either, so it
    // cannot be combined with `-net`.
    if rng.u8(..6) == 0 && !flags.arguments.contains(&"-net".into()) {
        launcher.env("QEMU_KERNEL", small_kernel::image_without_overlay());
    }
    let mode = if seed.is_multiple_of(3) {
        "idle"
    } else {
        "write"
    };
    let working_dir = flags.workdir.clone().unwrap_or(tree.current_dir());
    let shares = flags.shares.iter().map(|share| &share.guest);
    launcher
        .current_dir(tree.current_dir())
        .args(&flags.arguments)
        .arg(&tree.program)
        .args(["sh", "-c", SCRIPT, "sh", mode])
        .args(shares.chain(&flags.outputs).chain([&working_dir]));
    println!("seed {seed}: {mode} {:?}", flags.arguments);

    let before = snapshot(&top);
    let ran = launcher.run();
    let after = snapshot(&top);
    if ran.status == 255 {
        assert_names_both_sides(&ran.err());
        assert_eq!(
            differences(&before, &after),
            [] as [&Path; 0],
            "seed {seed}"
        );
        return None;
    }
    // The program may change one host file in two ways: directly through a `-share`, and by writing
    // a guest file that `-output` would copy over it. The launcher then keeps what was written
    // through the share, and prints a notice. Allow that notice on stderr.
    let is_about_shared_file = |line: &str| {
        let mut shares = flags.shares.iter().filter(|share| share.is_writable);
        line.contains("/same is not brought back")
            && shares.any(|share| line.contains(share.host.to_str().unwrap()))
    };
    assert!(
        ran.status == 0 && ran.err().lines().all(is_about_shared_file),
        "seed {seed}: {ran:?}"
    );
    let report = GuestScriptReport::parse(&ran.out());
    assert!(
        !flags.adds_note || report.note == NOTE.trim(),
        "seed {seed}"
    );
    // Under a root with no writable share, `-user` may have only the permissions of "others".
    let has = |flag: &str| flags.arguments.contains(&flag.into());
    let may_lack_access = has("-user")
        && (has("-root") || has("-hostRoot"))
        && !flags.shares.iter().any(|share| share.is_writable);
    for share in &flags.shares {
        if may_lack_access && share.host.ends_with("private") {
            continue;
        }
        assert_eq!(report.visit(&share.guest).host, share.host, "seed {seed}");
    }
    if let Some(workdir) = &flags.workdir
        && !flags
            .shares
            .iter()
            .any(|share| workdir.starts_with(&share.guest))
    {
        assert_eq!(report.visit(workdir).host, *workdir, "seed {seed}");
    }
    let expected = report.expected_files(&flags);
    check_changes(&before, &after, &expected, &report, &flags, seed);
    Some(expected.len())
}

/// Checks that each of the `expected` host files has the content that the guest wrote, and that
/// nothing else on the host has changed, apart from directories that were created as mount points.
fn check_changes(
    before: &TreeState,
    after: &TreeState,
    expected: &BTreeSet<PathBuf>,
    report: &GuestScriptReport,
    flags: &GeneratedFlags,
    seed: u64,
) {
    for path in expected {
        let file = after.get(path);
        let file = file.unwrap_or_else(|| panic!("seed {seed}: {path:?} did not arrive"));
        assert_eq!(file.content, b"GUEST\n", "seed {seed}: {path:?}");
        let mode = before.get(path).map_or(0o100644, |old| old.mode);
        // If `-output` copies the file from a `-share` to a different host directory, accept a
        // stricter mode too. The copy gets the mode that the file had in the share, as long as that
        // mode grants no extra permissions.
        let is_from_share = flags.outputs.iter().any(|output| {
            let (visit, host) = (report.visit(output), output.canonicalize().unwrap());
            visit.is_9p && visit.host != host && path.starts_with(host)
        });
        let is_right = file.mode == mode || (is_from_share && file.mode & !mode == 0);
        assert!(is_right, "seed {seed}: {path:?} has {:o}", file.mode);
        if path.ends_with("made/file") {
            assert_eq!(after[path.parent().unwrap()].mode, 0o40700, "seed {seed}");
        }
    }
    let changed = differences(before, after);
    let is_mount_point = |path: &&PathBuf| {
        let mut shares = flags.shares.iter().filter(|share| share.is_writable);
        let mut points = report.mounts.iter();
        !before.contains_key(*path)
            && after[*path].is_directory()
            && shares.any(|share| path.starts_with(&share.host))
            && points.any(|(point, is_9p)| *is_9p && point.file_name() == path.file_name())
    };
    let new: Vec<&PathBuf> = changed
        .iter()
        .filter(is_mount_point)
        .chain(expected)
        .collect();
    let mut unexplained: BTreeMap<&Path, &str> = BTreeMap::new();
    for path in changed.iter().filter(|path| !new.contains(path)) {
        // The parent directories of a new file may be created too, or get a new modification time.
        // Neither counts as an unexplained change.
        let is_parent = new.iter().any(|inner| inner.starts_with(path));
        match (before.get(path), after.get(path)) {
            (None, Some(_)) if is_parent => {}
            (Some(old), Some(now))
                if is_parent && (old.mode, old.owner) == (now.mode, now.owner) => {}
            (None, _) => drop(unexplained.insert(path, "created")),
            _ => drop(unexplained.insert(path, "changed")),
        }
    }
    assert!(unexplained.is_empty(), "seed {seed}: {unexplained:?}");
}

/// Runs [`check`] for each of `seeds`, and asserts that the launcher accepted most of the flag
/// combinations. Refused combinations alone would test nothing.
fn check_all(seeds: Range<u64>) {
    let mut results: Vec<usize> = Vec::new();
    let mut failed: Vec<u64> = Vec::new();
    for seed in seeds.clone() {
        match std::panic::catch_unwind(|| check(seed)) {
            Ok(result) => results.extend(result),
            Err(_) => failed.push(seed),
        }
    }
    let files: usize = results.iter().sum();
    let (drawn, ran) = (seeds.count(), results.len());
    println!("{drawn} combinations, {ran} of them run in guests, {files} files written");
    assert!(failed.is_empty(), "these seeds failed: {failed:?}");
    assert!(ran * 2 > drawn && files > drawn);
}

#[test]
fn the_host_gets_exactly_the_programs_writes() {
    check_all(0..48);
}

/// Tries 3,000 combinations of flags. The launcher refuses about a quarter of them, so over 2,000
/// guests are started.
#[test]
#[ignore = "it takes many minutes; `cargo xtask soak files` runs it"]
fn soak() {
    std::thread::scope(|scope| {
        for seeds in [1000..2500, 2500..4000] {
            scope.spawn(|| check_all(seeds));
        }
    });
}
