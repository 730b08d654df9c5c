//! Finding out which repositories git trusts on the host. git refuses a repository that another
//! user owns, and in the guest git runs as a different user than on the host.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use crate::host::ProcessBuilder;

/// The repositories that git accepts on the host, and should therefore accept in the guest.
pub struct TrustedGitRepositories {
    /// The ID of the non-root user whose repositories git accepts on the host: the current user,
    /// or, if the launcher runs as root, the user who ran `sudo`.
    pub owner: Option<u32>,
    /// The values of git's setting `safe.directory`.
    pub safe: Vec<PathBuf>,
}

impl TrustedGitRepositories {
    pub fn of_host() -> Self {
        let user = rustix::process::geteuid();
        let sudo_user = || std::env::var("SUDO_UID").ok()?.parse().ok();
        Self {
            owner: if user.is_root() {
                sudo_user()
            } else {
                Some(user.as_raw())
            },
            safe: if may_have_safe_list() {
                safe_list()
            } else {
                Vec::new()
            },
        }
    }
}

/// Whether the host's git configuration may set `safe.directory`, judging by a quick text search.
/// Most users do not set it, so this check usually avoids the cost of running `git config`.
fn may_have_safe_list() -> bool {
    let variable = |name: &str| std::env::var_os(name).map(PathBuf::from);
    let home = std::env::home_dir().unwrap_or_default();
    let files = [
        variable("GIT_CONFIG_SYSTEM").unwrap_or("/etc/gitconfig".into()),
        variable("GIT_CONFIG_GLOBAL").unwrap_or(home.join(".gitconfig")),
        variable("XDG_CONFIG_HOME")
            .unwrap_or(home.join(".config"))
            .join("git/config"),
    ];
    let may_set_it = |file: &PathBuf| {
        let text = String::from_utf8_lossy(&std::fs::read(file).unwrap_or_default()).to_lowercase();
        text.contains("[safe") || text.contains("[include")
    };
    variable("GIT_CONFIG_COUNT").is_some() || files.iter().any(may_set_it)
}

/// Asks git for the values of `safe.directory`.
fn safe_list() -> Vec<PathBuf> {
    let mut git = Command::new("git");
    // git does not honour `safe.directory` in a repository's own configuration, so keep it from
    // finding any repository.
    git.current_dir("/").env("GIT_DIR", "/dev/null");
    git.args(["config", "--null", "--path", "--get-all", "safe.directory"]);
    let listing = ProcessBuilder::new(git.stdin(Stdio::null()))
        .output(None)
        .map(|output| output.stdout)
        .unwrap_or_default();
    let values = listing
        .split_inclusive(|&byte| byte == 0)
        .filter_map(|value| value.strip_suffix(b"\0"));
    values
        .map(|value| OsStr::from_bytes(value).into())
        .collect()
}
