//! Runs the test program `probe` directly on the host, so that a test can compare a run in a guest
//! with a native run.

use std::process::{Command, Stdio};

use fastrand::Rng;

use super::{Arch, CommandRunExt, TestRig, probe};

/// Returns a command that runs the test program `probe` on the host, unprivileged and with the
/// environment variables that it would have in a guest. The program is copied into the test's
/// directory, where any user can execute it.
pub fn native(rig: &TestRig) -> Command {
    if !rig.path("probe").exists() {
        rig.copy(&probe(Arch::host().unwrap()), "probe");
    }
    let mut command = Command::new("/usr/bin/prlimit");
    command
        .args(["--core=0", "/usr/bin/env", "--default-signal", "./probe"])
        .current_dir(rig.dir())
        .unprivileged();
    command
        .env_clear()
        .envs([("HOME", "/"), ("TERM", "linux"), ("PATH", "/data")]);
    command
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    command
}

/// Returns `length` random bytes, none of them less than `lowest`.
pub fn random_bytes(rng: &mut Rng, length: usize, lowest: u8) -> Vec<u8> {
    (0..length).map(|_| rng.u8(lowest..)).collect()
}
