//! `-user`, which runs the program as a user other than root.

use super::ordinary_user::as_ordinary_user;
use crate::rig::{CommandOutput, CommandRunExt, Pty, TestRig, WARM_AND_COLD};

#[test]
fn the_user_has_a_name_and_a_home_and_can_write_to_the_workdir_shares_and_outputs() {
    let script = r#"id; echo "$USER $HOME"
        for file in ~/a /tmp/a new old deep/new /shared/new /shared/old ../out/new; do
            echo one >> $file; echo two >> $file
        done
        echo again > /dev/stdout
        { echo x >> /etc/passwd; } 2>&- || echo refused"#;
    let check = |flags: &str, is_ordinary: bool| {
        let rig = TestRig::new();
        for name in ["project/old", "project/deep/old", "shared/old", "out/old"] {
            rig.write(name, "");
        }
        rig.shell("chmod -R go-rwx project shared out");
        let directories = "-workdir project -share shared:/shared:rw -output out";
        let mut launcher = rig.launcher(&format!(
            "-nokvm {flags} -user 1234:55 {directories} -addFile /bin/id sh -ec"
        ));
        launcher.arg(script);
        let printed = if is_ordinary {
            as_ordinary_user(&rig, &launcher).run()
        } else {
            launcher.run()
        }
        .ok();
        let identity =
            "uid=1234(user1234) gid=55(group55) groups=55(group55)\nuser1234 /home/user1234";
        assert_eq!(printed, format!("{identity}\nagain\nrefused\n"));
        assert_eq!(
            rig.shell("cat shared/* out/new project/old | xargs"),
            "one two one two one two"
        );
        assert_eq!(rig.shell("find shared ! -user $(id -u)"), "");
    };
    for start in WARM_AND_COLD {
        check(start, false);
    }
    check("", true);
}

#[test]
fn the_user_can_write_to_its_terminal_a_copied_directory_and_one_in_the_hosts_root() {
    let rig = TestRig::new();
    let mut pty = Pty::new();
    let child = pty.spawn(&rig.probe("-user nobody", "write /dev/tty one + write /dev/stderr two"));
    pty.expect("onetwo");
    assert_eq!(CommandOutput::from(child).status, 0);

    rig.write("deep/old", "");
    rig.probe(
        "-user 1234 -kernel debian:bookworm/cloud -workdir .",
        "write deep/old x + write deep/new x",
    )
    .run()
    .ok();
    let script = "id -un; echo > new; echo > ~/new; touch /etc/new 2>&- || echo refused";
    assert_eq!(
        rig.launcher("-nokvm -user 1234 -hostRoot sh -ec")
            .arg(script)
            .run()
            .ok(),
        "user1234\nrefused\n"
    );
    let mut nobody = rig.launcher("-nokvm -user nobody -hostRoot sh -ec");
    let ran = as_ordinary_user(&rig, nobody.arg(script)).run();
    assert_eq!(ran.ok(), "nobody\nrefused\n");
}

#[test]
fn an_unknown_name_is_refused_before_the_boot_and_so_is_a_released_init() {
    let rig = TestRig::new();
    rig.probe("-qemuBin false -user lost", "")
        .run()
        .says(255, &["there is no user \"lost\""]);
    let init = xtask::workspace::root().join("tests/release/ad61696/inits/custom-amd64");
    for flag in ["-user 1", "-before true"] {
        let flags = format!("-init {} {flag}", init.display());
        assert_eq!(
            rig.probe(&flags, "print ran")
                .run()
                .says(255, &["rebuild that init"])
                .out(),
            ""
        );
    }
}
