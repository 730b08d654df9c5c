//! Simulates other hosts, by running the launcher in private user and mount namespaces.

use std::process::Command;

use crate::rig::CommandRunExt;

/// A simulated host: the shell commands that change what the launcher sees of this machine. The
/// commands run in the launcher's working directory.
#[derive(Clone, Default)]
pub struct FakeHost {
    steps: Vec<String>,
}

/// The state of `/dev/kvm` on a simulated host.
pub enum KvmDevice {
    Absent,
    Forbidden,
    /// The device can be opened. A wrapper script around QEMU decides how KVM then behaves.
    Open,
}

impl FakeHost {
    fn step(mut self, script: impl Into<String>) -> Self {
        self.steps.push(script.into());
        self
    }

    pub fn with_kvm(self, device: KvmDevice) -> Self {
        let kvm = match device {
            KvmDevice::Absent => "",
            KvmDevice::Forbidden => "touch dev/kvm; chmod 000 dev/kvm",
            KvmDevice::Open => "touch dev/kvm",
        };
        self.step(format!(
            "mkdir -p dev; mount -t tmpfs none dev
            for name in null zero urandom; do
                touch dev/$name; mount --bind /dev/$name dev/$name
            done
            {kvm}
            mount --rbind dev /dev"
        ))
    }

    /// Bind-mounts `replacement`, a file in the working directory, over `file`.
    pub fn with_file(self, file: &str, replacement: &str) -> Self {
        self.step(format!("mount --bind {replacement} {file}"))
    }

    /// Mounts an empty tmpfs on `directory`, and runs the shell code `fill` there.
    pub fn with_directory(self, directory: &str, fill: &str) -> Self {
        self.step(format!(
            "mount -t tmpfs none {directory}; (cd {directory}; {fill})"
        ))
    }

    /// Hides the machine's installed kernels and modules.
    pub fn without_kernels(self) -> Self {
        self.step(
            "for directory in /boot /lib/modules; do
                [ ! -d $directory ] || mount -t tmpfs none $directory
            done",
        )
    }

    /// Restricts `PATH` to the space-separated `commands`, plus the few commands that the tests and
    /// the launcher's cleanup need.
    pub fn with_only(self, commands: &str) -> Self {
        self.step(format!(
            r#"mkdir -p bin
            for name in sh rm unshare setpriv {commands}; do ln -sf "$(command -v $name)" bin; done
            PATH="$PWD/bin""#
        ))
    }

    /// Returns a command that runs `launcher` on the simulated host, as an unprivileged user who
    /// owns the test's files. The user keeps the test's UID, so the launcher uses the same cache
    /// directory as in other tests.
    pub fn running(&self, launcher: &Command) -> Command {
        let steps = self.steps.join("\n");
        let user = rustix::process::geteuid().as_raw();
        let script = format!(
            "set -e\n{steps}
            exec unshare --map-user={user} --map-group={user} --keep-caps \\
                setpriv --ambient-caps=-all --bounding-set=-all --inh-caps=-all \"$@\""
        );
        launcher
            .in_shell(&script)
            .in_shell(r#"exec unshare -Urm "$@""#)
    }
}
