//! Making this machine look like another, in namespaces of the launcher's own.

use std::process::Command;

use crate::rig::Run;

/// The steps that disguise the machine. They run in the launcher's working directory.
#[derive(Clone, Default)]
pub struct Host {
    steps: Vec<String>,
}

pub enum KvmDevice {
    Absent,
    Forbidden,
    /// It opens. A script in QEMU's place says what happens then.
    Open,
}

impl Host {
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

    /// `file` has the content of the working directory's `stand_in`.
    pub fn with_file(self, file: &str, stand_in: &str) -> Self {
        self.step(format!("mount --bind {stand_in} {file}"))
    }

    /// `directory` holds only what `fill`, which runs in it, puts there.
    pub fn with_directory(self, directory: &str, fill: &str) -> Self {
        self.step(format!(
            "mount -t tmpfs none {directory}; (cd {directory}; {fill})"
        ))
    }

    pub fn without_kernels(self) -> Self {
        self.step(
            "for directory in /boot /lib/modules; do
                [ ! -d $directory ] || mount -t tmpfs none $directory
            done",
        )
    }

    /// `PATH` holds only these commands, and those that the launcher cleans up with.
    pub fn with_only(self, commands: &str) -> Self {
        self.step(format!(
            r#"mkdir -p bin
            for name in sh rm unshare setpriv {commands}; do ln -sf "$(command -v $name)" bin; done
            PATH="$PWD/bin""#
        ))
    }

    /// `launcher` on this machine, as a user without privileges who owns what the test made. The
    /// user's number stays, and with it the cache.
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
