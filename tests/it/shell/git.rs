//! git's ownership check accepts the same repositories in a guest as on the host.

use super::ordinary_user::as_ordinary_user;
use crate::rig::{CommandRunExt, TestRig, WARM_AND_COLD};

/// A shell script that prints whether git accepts each of four repositories. The repository
/// `/foreign` belongs to another user.
const SCRIPT: &str = r#"
accepts() { git -C "$1" status > /dev/null 2>&1 && echo yes || echo no; }
accepts .; accepts nested/inner; accepts /shared; accepts /foreign"#;

#[test]
fn an_ordinary_users_repositories_are_accepted_and_anothers_only_if_listed() {
    let rig = TestRig::new();
    rig.shell("for name in own own/nested/inner shared; do git init -q $name; done");
    rig.write("list", "[safe]\ndirectory = /foreign\n");
    let accepted = |flags: &str, config: &str| {
        let mut launcher = rig.launcher(&format!(
            "-nokvm {flags} -hostRoot -workdir own -share shared:/shared"
        ));
        launcher.args([
            "-before",
            "sh -c 'git init -q /foreign && chown -R 77 /foreign'",
            "sh",
            "-c",
            SCRIPT,
        ]);
        launcher
            .env("GIT_CONFIG_GLOBAL", rig.path(config))
            .env("GIT_CONFIG_SYSTEM", "/dev/null");
        launcher.env_remove("GIT_CONFIG_COUNT");
        as_ordinary_user(&rig, &launcher)
            .run()
            .ok()
            .replace('\n', " ")
    };
    let flags = "-env GIT_CONFIG_SYSTEM";
    for start in WARM_AND_COLD {
        assert_eq!(
            accepted(&format!("{flags} {start}"), "none"),
            "yes yes yes no "
        );
    }
    assert_eq!(
        accepted(&format!("{flags} -user 1234"), "none"),
        "yes yes yes no "
    );
    assert_eq!(accepted(flags, "list"), "yes yes yes yes ");
}
