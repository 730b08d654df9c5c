//! Finding the Debian mirror that the host uses.

use std::process::{Command, Stdio};

use crate::error::{Error, Result};
use crate::host::ProcessBuilder;
use crate::host::distribution::Distribution;

/// One package index that the host's apt is configured to download.
struct AptIndex {
    mirror: String,
    suite: String,
    /// The `Label` field of the repository's `Release` file, such as `Debian`.
    label: String,
}

/// Returns the URL in `LAUNCHER_DEBIAN_MIRROR`, or else the Debian mirror in the host's apt
/// sources.
pub fn debian_mirror() -> Result<String> {
    let named = std::env::var("LAUNCHER_DEBIAN_MIRROR").unwrap_or_default();
    if !named.trim().is_empty() {
        return Ok(named.trim().replace(' ', "%20"));
    }
    if let Some(index) = indexes(&[])
        .into_iter()
        .find(|index| index.label == "Debian")
    {
        return Ok(index.mirror);
    }
    // No repository is labelled `Debian`, which is also the case before the first `apt-get update`.
    // So recognise Debian's mirror by the name of its suite instead.
    let system = Distribution::of_host();
    let own_suites = [
        system.field("VERSION_CODENAME"),
        "stable",
        "testing",
        "unstable",
        "sid",
    ];
    let is_own =
        |index: &AptIndex| system.field("ID") == "debian" && own_suites.contains(&&*index.suite);
    if let Some(index) = indexes(&["--no-release-info"]).into_iter().find(is_own) {
        return Ok(index.mirror);
    }
    let error = Error::new(
        "find",
        "a Debian mirror",
        "this machine's apt sources name none",
    );
    Err(error.with_remedy("set LAUNCHER_DEBIAN_MIRROR to a mirror's address, ending in /debian"))
}

/// Lists the package indexes that the host's apt uses, by running `apt-get indextargets` with the
/// extra `options`.
fn indexes(options: &[&str]) -> Vec<AptIndex> {
    let mut apt = Command::new("apt-get");
    apt.args([
        "indextargets",
        "--format",
        "$(REPO_URI)|$(RELEASE)|$(LABEL)",
    ]);
    apt.args(options).stdin(Stdio::null());
    let Ok(output) = ProcessBuilder::new(&mut apt).output(None) else {
        return Vec::new();
    };
    let parse = |line: &str| {
        let mut fields = line.split('|').map(String::from);
        Some(AptIndex {
            mirror: fields.next()?,
            suite: fields.next()?,
            label: fields.next()?,
        })
    };
    String::from_utf8_lossy(&output.stdout)
        .lines()
        .filter_map(parse)
        .collect()
}
