//! Checks that the `sysinit` library turns mount options into the same flags and data that the
//! `mount` command passes to `mount(2)`.

use fastrand::Rng;
use sysinit::mount::Options;

use crate::rig::TestRig;

const CASES: usize = 300;

const WORDS: &str = "ro rw suid nosuid dev nodev exec noexec symfollow nosymfollow diratime \
    nodiratime atime norelatime nostrictatime lazytime nolazytime sync async dirsync silent loud \
    mand nomand iversion noiversion defaults auto noauto nofail _netdev comment=a \
    x-systemd.device-timeout=0 x-initrd.mount X-mine=\"a,ro\" X-mount.mkdir helper=a uhelper=a \
    size=1m errors=remount-ro name=\"a,ro,b\" root nofailure xattr user_xattr usrquota";
/// The options for access times. If several are given, `mount` applies a fixed precedence, whereas
/// the library takes the last. So a generated test case has at most one of them.
const ATIME_MODES: [&str; 3] = ["noatime", "relatime", "strictatime"];
/// The mount options that say which users may mount a file system. In the `mount` command they can
/// cancel each other, so a generated test case has at most one of them.
const PERMISSIONS: [&str; 8] = [
    "user", "users", "owner", "group", "nouser", "nousers", "noowner", "nogroup",
];

fn generate(random: &mut Rng) -> String {
    let known: Vec<&str> = WORDS.split(' ').chain([""]).collect();
    let mut words: Vec<&str> = (0..random.usize(1..9))
        .map(|_| *random.choice(&known).unwrap())
        .collect();
    for group in [&ATIME_MODES[..], &PERMISSIONS] {
        if random.bool() {
            words.insert(random.usize(..=words.len()), random.choice(group).unwrap());
        }
    }
    words.join(",")
}

/// Returns the flags and the data from strace's row for a call of `mount(2)`.
fn parse_call(row: &str) -> (u32, String) {
    let (_, arguments) = row.split_once("\"probe\", ").unwrap();
    let (flags, rest) = arguments.split_once(", ").unwrap();
    let (data, _) = rest.rsplit_once(") = -1 E").unwrap();
    let data = data
        .strip_prefix('"')
        .and_then(|data| data.strip_suffix('"'));
    (
        u32::from_str_radix(flags.trim_start_matches("0x"), 16).unwrap(),
        data.unwrap_or_default().replace("\\\"", "\""),
    )
}

/// `mount` accepts options only from root, so the test runs it as root of a user namespace. Nothing
/// is really mounted: that namespace owns no mounts, and the file system type does not exist.
#[test]
fn options_give_the_flags_and_the_data_that_mount_passes_to_the_kernel() {
    let rig = TestRig::new();
    let mut random = Rng::with_seed(5);
    let cases: Vec<String> = (0..CASES).map(|_| generate(&mut random)).collect();
    rig.write("cases", cases.join("\n") + "\n");
    rig.shell(
        r#"mkdir target; export LIBMOUNT_FORCE_MOUNT2=always
        strace -f --seccomp-bpf -qq -X raw -s 999 -e trace=mount -e signal=none -o calls \
            unshare --map-root-user sh -c \
            'while read -r list; do mount -n -i -t probe -o "$list" none target; done; true' <cases"#,
    );
    let calls = rig.read("calls");
    assert_eq!(calls.lines().count(), CASES, "{calls}");
    for (case, call) in cases.iter().zip(calls.lines()) {
        let mut options = Options::new();
        options.add(case.as_str()).unwrap();
        let data = String::from_utf8(options.fs_options().into()).unwrap();
        assert_eq!((options.flags(), data), parse_call(call), "{case}");
    }
}

#[test]
fn options_that_ask_for_another_operation_are_left_for_the_kernel_to_refuse() {
    const LIST: &str = "bind,remount,shared,loop,X-mount.subdir=a,verity.roothash=00,user=me";
    let mut options = Options::new();
    options.add(LIST).unwrap();
    assert_eq!(
        (options.flags(), options.fs_options()),
        (0, LIST.as_bytes())
    );
}
