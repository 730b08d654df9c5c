//! Whose repositories git accepts on the host. It refuses those of other users, and in the guest it
//! runs as another user itself.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use crate::host::ProcessBuilder;

pub struct GitTrust {
    /// The user whose repositories it accepts beside root's, if there is one.
    pub owner: Option<u32>,
    /// The values of `safe.directory`.
    pub safe: Vec<PathBuf>,
}

impl GitTrust {
    pub fn of_host() -> Self {
        let user = rustix::process::geteuid();
        let behind_sudo = || std::env::var("SUDO_UID").ok()?.parse().ok();
        Self {
            owner: if user.is_root() {
                behind_sudo()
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

/// Most users have none, and their runs should not wait for git.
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
    let mentions_it = |file: &PathBuf| {
        let text = String::from_utf8_lossy(&std::fs::read(file).unwrap_or_default()).to_lowercase();
        text.contains("[safe") || text.contains("[include")
    };
    variable("GIT_CONFIG_COUNT").is_some() || files.iter().any(mentions_it)
}

fn safe_list() -> Vec<PathBuf> {
    let mut git = Command::new("git");
    // A repository's own configuration has no say in this.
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
