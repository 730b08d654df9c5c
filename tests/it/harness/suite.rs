//! Running the suites of `tests/kernels`.

use std::collections::HashMap;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::{LazyLock, Mutex};

use sysinit_launcher::Arch;
use xtask::harness::{self, Place, Platform};
use xtask::workspace;

use crate::rig::{COMMANDS, Ran, Rig, Run};

pub const LINUX: Place = Place::linux(Arch::Amd64);
pub const BARE: Place = Place::bare(Arch::Amd64);

/// Makes a module of six tests from a function of a [`Place`].
macro_rules! everywhere {
    ($check:ident) => {
        mod $check {
            $crate::harness::suite::everywhere! { $check:
                linux_amd64 linux Amd64, linux_arm64 linux Arm64, linux_riscv64 linux Riscv64,
                bare_amd64 bare Amd64, bare_arm64 bare Arm64, bare_riscv64 bare Riscv64
            }
        }
    };
    ($check:ident: $($name:ident $platform:ident $arch:ident),*) => {$(
        #[test]
        fn $name() {
            super::$check(xtask::harness::Place::$platform(sysinit_launcher::Arch::$arch))
        }
    )*};
}
pub(super) use everywhere;

/// `command`, able to find `launcher` and `image-runner`.
pub fn equipped(mut command: Command) -> Command {
    command.stdin(Stdio::null());
    harness::with_commands(command, COMMANDS.clone()).unwrap()
}

/// The suite in which tests end in every way.
pub fn trials(place: Place) -> PathBuf {
    static BUILT: LazyLock<Mutex<HashMap<Place, PathBuf>>> = LazyLock::new(Mutex::default);
    if let Some(built) = BUILT.lock().unwrap().get(&place) {
        return built.clone();
    }
    let built = harness::build("trials", place).unwrap();
    BUILT.lock().unwrap().insert(place, built.clone());
    built
}

/// `program` in the rig's directory, which keeps `image-runner`'s reports apart from those of other
/// tests.
pub fn command(rig: &Rig, program: &str) -> Command {
    let mut command = equipped(workspace::command(program));
    command.current_dir(rig.dir()).env("TMPDIR", rig.tmp());
    command
}

/// The runner of a place, ready for a binary and its arguments.
pub fn runner(rig: &Rig, place: Place) -> Command {
    match place.platform {
        Platform::Linux => rig.launcher("-pidOne"),
        Platform::Bare => command(rig, "image-runner"),
    }
}

pub fn run_trials(place: Place, args: &[&str]) -> Ran {
    runner(&Rig::new(), place)
        .arg(trials(place))
        .args(args)
        .run()
}

/// Checks the status, and that stdout holds each of `texts`.
#[track_caller]
pub fn prints(ran: &Ran, status: i32, texts: &[&str]) {
    assert!(
        ran.status == status && texts.iter().all(|text| ran.out().contains(text)),
        "wanted {texts:?}, got {ran:?}"
    );
}

/// Checks the status, and that the last line is libtest's and goes on with `counts`.
#[track_caller]
pub fn sums_up(ran: &Ran, status: i32, counts: &str) {
    let start = format!(
        "test result: {}. {counts};",
        if status == 0 { "ok" } else { "FAILED" }
    );
    let is_result =
        |line: &str| line.starts_with(&start) && line.contains(" filtered out; finished in ");
    assert!(
        ran.status == status && ran.out().trim_end().lines().last().is_some_and(is_result),
        "wanted {start} got {ran:?}"
    );
}
