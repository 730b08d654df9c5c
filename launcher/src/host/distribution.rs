//! The host's Linux distribution, and advice on how to get a kernel on it.

use super::commands::search_path;
use crate::arch::Arch;

/// A package manager other than apt.
struct PackageManager {
    command: &'static str,
    /// The `os-release` ids of the distributions that use this package manager.
    distributions: &'static [&'static str],
    /// The command that installs a kernel whose image every user can read.
    install_kernel: &'static str,
}

const MANAGERS: &[PackageManager] = &[
    PackageManager {
        command: "dnf",
        distributions: &["fedora", "rhel", "centos"],
        install_kernel: "dnf install kernel-core kernel-modules",
    },
    PackageManager {
        command: "pacman",
        distributions: &["arch"],
        install_kernel: "pacman -S linux",
    },
    PackageManager {
        command: "zypper",
        distributions: &["suse", "opensuse"],
        install_kernel: "zypper install kernel-default",
    },
    PackageManager {
        command: "apk",
        distributions: &["alpine"],
        install_kernel: "apk add linux-virt",
    },
];

/// A Linux distribution, as described by the text of its `os-release` file.
pub struct Distribution(String);

impl Distribution {
    pub fn of_host() -> Self {
        let text = std::fs::read_to_string("/etc/os-release")
            .or_else(|_| std::fs::read_to_string("/usr/lib/os-release"));
        Self(text.unwrap_or_default())
    }

    /// Returns the value of the `os-release` field `name`, or an empty string if there is no such
    /// field.
    pub fn field(&self, name: &str) -> &str {
        let mut fields = self.0.lines().filter_map(|line| line.split_once('='));
        match fields.find(|(key, _)| *key == name) {
            Some((_, value)) => value.trim().trim_matches(['"', '\'']),
            None => "",
        }
    }

    /// Returns whether this distribution is `id`, or is derived from `id`.
    fn is_like(&self, id: &str) -> bool {
        self.field("ID") == id || self.field("ID_LIKE").split(' ').any(|like| like == id)
    }

    /// Returns the name of the distribution's default kernel package, if apt is installed and can
    /// fetch that package.
    pub fn kernel_package(&self, arch: Arch) -> Option<String> {
        search_path("apt-get".as_ref())?;
        if self.is_like("ubuntu") {
            Some("linux-image-generic".into())
        } else if self.is_like("debian") {
            Some(format!("linux-image-{arch}"))
        } else {
            None
        }
    }

    /// Returns advice for an error message on how to get a kernel for `arch` on this distribution.
    pub fn kernel_remedy(&self, arch: Arch) -> String {
        let can_fetch_debians = self.is_like("debian") && !self.is_like("ubuntu");
        if can_fetch_debians || (self.is_like("ubuntu") && !arch.is_host()) {
            return "pass -kernel debian:trixie to fetch one, or -kernel with the path of an image"
                .into();
        }
        if self.is_like("ubuntu") {
            return "leave -kernel out to fetch Ubuntu's, or pass the path of an image".into();
        }
        self.remedy_without_apt(arch)
    }

    /// Like [`Self::kernel_remedy`], for a host on which the launcher cannot fetch a kernel with
    /// apt.
    pub fn remedy_without_apt(&self, arch: Arch) -> String {
        let is_named =
            |manager: &&PackageManager| manager.distributions.iter().any(|id| self.is_like(id));
        let is_installed =
            |manager: &&PackageManager| search_path(manager.command.as_ref()).is_some();
        let manager = MANAGERS
            .iter()
            .find(is_named)
            .or_else(|| MANAGERS.iter().find(is_installed));
        match manager {
            Some(manager) if arch.is_host() => format!(
                "run `{}` as root and leave -kernel out, or pass the path of an image",
                manager.install_kernel
            ),
            _ => format!(
                "run `launcher -kernel PATH` with an image, a build tree or a .deb file for {arch}"
            ),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_distribution_is_told_its_own_command() {
        for (release, command) in [
            ("ID=fedora", "`dnf install kernel-core"),
            (
                "ID=\"rocky\"\nID_LIKE=\"rhel centos fedora\"",
                "`dnf install kernel-core",
            ),
            ("ID=manjaro\nID_LIKE=arch", "`pacman -S linux`"),
            (
                "ID=\"opensuse-leap\"\nID_LIKE=\"suse opensuse\"",
                "`zypper install",
            ),
            ("ID=alpine", "`apk add"),
            ("ID=linuxmint\nID_LIKE=\"ubuntu debian\"", "fetch Ubuntu's"),
            ("ID=debian", "debian:trixie"),
        ] {
            let remedy = Distribution(release.into()).kernel_remedy(Arch::host().unwrap());
            assert!(remedy.contains(command), "{release}: {remedy}");
        }
    }
}
