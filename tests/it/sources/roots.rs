//! Tests of `-root`, which gives the guest a root file system, and of `-before`, which runs a
//! command in the guest before the program.

use xtask::build::userland;
use xtask::guests;

use super::registry::{LocalOciRegistry, add_layer, image};
use super::server::MockHttpServer;
use crate::rig::{Arch, CommandOutput, CommandRunExt, TestRig, WARM_AND_COLD, probe};

/// Returns the path of an archive of Debian's root file system for `suite`.
fn debian(suite: &str, arch: Arch) -> String {
    userland::archive(suite, arch)
        .unwrap()
        .display()
        .to_string()
}

fn shell(rig: &TestRig, flags: &str, script: &str) -> CommandOutput {
    rig.launcher(&format!("-nokvm {flags} sh -ec"))
        .arg(script)
        .run()
}

#[test]
fn an_image_has_its_variables_owners_modes_and_links_and_starts_warm() {
    let rig = TestRig::new();
    rig.script("extra/opt/tools/own", "#!/bin/sh\necho own $GREETING\n");
    rig.shell(
        "cd extra; mkdir -m 1730 opt/closed; echo x > opt/file; chmod 4710 opt/file
        ln opt/file opt/same; ln -s /opt/file opt/link; mkfifo -m 600 opt/pipe
        tar --owner=12 --group=34 -cf ../extra.tar opt -C / dev/zero",
    );
    image(&rig, "latest", &[]);
    add_layer(&rig, "latest", &debian("trixie", Arch::Amd64));
    add_layer(&rig, "latest", "extra.tar");
    rig.shell("umoci config --image layout:latest --config.env PATH=/opt/tools:/usr/bin --config.env GREETING=a=b");
    let registry = LocalOciRegistry::open(&rig);
    let root = format!("-root {}", registry.push(&rig, "latest", ""));

    let script = "own; cd /opt; stat -c '%A %u:%g %h' closed/. file pipe | cut -c 1-16; [ file -ef same ]
        cat link; echo changed > file; getent hosts localhost > /dev/null; /usr/sbin/modinfo -F name dummy";
    for start in ["-cold", "-report report"] {
        let printed = shell(&rig, &format!("{root} {start}"), script).ok();
        assert_eq!(
            printed,
            "own a=b\ndrwx-wx--T 12:34\n-rws--x--- 12:34\nprw------- 12:34\nx\ndummy\n"
        );
    }
    assert_eq!(rig.json("report")["start"], "warm");
    drop(registry);
    assert_eq!(
        rig.launcher(&format!("-nokvm {root} -env GREETING=c own"))
            .run()
            .ok(),
        "own c\n"
    );
}

#[test]
fn a_directory_or_a_url_is_a_root_on_each_architecture_with_the_roots_own_program() {
    let rig = TestRig::new();
    for &arch in Arch::ALL {
        rig.copy(&probe(arch), "root/usr/bin/own");
        rig.shell("ln -sfn /usr/bin root/bin; tar -C root -czf root.tgz .");
        let server = MockHttpServer::of_file(std::fs::read(rig.path("root.tgz")).unwrap());
        for root in ["root".into(), format!("http://{}/{arch}", server.host)] {
            let commands = "/bin/own write /usr/bin/new x + write out back + list /bin + cwd";
            let printed = rig
                .launcher(&format!("-nokvm -root {root} -output out {commands}"))
                .run()
                .ok();
            assert_eq!(printed, format!("new\nown\n{}\n", rig.dir().display()));
            assert_eq!(rig.shell("ls root/usr/bin; cat out; rm out"), "own\nback");
        }
    }
    rig.launcher("-root root lost")
        .run()
        .says(127, &["neither root nor the host has it"]);
    rig.launcher("-root lost true")
        .run()
        .says(255, &["the root lost"]);
    rig.launcher("-root root -hostRoot true")
        .run()
        .says(255, &["does not go with"]);
}

#[test]
#[ignore = "it fetches two more roots; `cargo xtask soak slow` runs it"]
fn debians_root_runs_on_the_other_architectures() {
    let rig = TestRig::new();
    for (arch, machine) in [(Arch::Arm64, "aarch64\n"), (Arch::Riscv64, "riscv64\n")] {
        let root = format!("-root {}", debian("trixie", arch));
        assert_eq!(shell(&rig, &root, "modprobe dummy; uname -m").ok(), machine);
        rig.probe(&root, "")
            .run()
            .says(255, &["it is for amd64, and the root"]);
    }
}

#[test]
fn the_hosts_program_runs_in_a_newer_an_older_and_an_empty_root_and_leaves_it_working() {
    let rig = TestRig::new();
    rig.copy(
        &guests::build("probe", Arch::Amd64, &[]).unwrap(),
        "dynamic",
    );
    rig.write("empty/file", "");
    for root in [
        debian("trixie", Arch::Amd64),
        debian("bullseye", Arch::Amd64),
        "empty".into(),
    ] {
        let mut launcher = rig.launcher(&format!("-nokvm -root {root}"));
        if root != "empty" {
            launcher.args(["-before", "ls /bin/sh"]);
        }
        let ran = launcher.args(["./dynamic", "print", "ran"]).run();
        assert_eq!(ran.ends(0, &[]).out(), "ran");
    }
}

#[test]
fn set_up_commands_run_in_order_as_root_without_stdin_or_a_shell() {
    let rig = TestRig::new();
    let probe = probe(Arch::Amd64).display().to_string();
    for start in WARM_AND_COLD {
        let mut launcher = rig.launcher(&format!("-nokvm {start} -user 1234"));
        launcher.args([
            "-before",
            &format!("{probe} write /note '$HOME; b' + count + ids"),
        ]);
        launcher.args(["-before", "cat /note"]).arg(&probe);
        let ran = launcher
            .args(["read", "/note", "+", "cat"])
            .run_with(b" input");
        assert_eq!(ran.ends(0, &[" 0\n$HOME; b"]).out(), "$HOME; b input");
        assert!(ran.err().starts_with("0\n"), "{ran:?}");
    }
}

#[test]
fn a_set_up_command_that_fails_is_named_and_the_program_does_not_run() {
    let rig = TestRig::new();
    for (line, cause) in [
        (
            "sh -c 'echo why; exit 3'",
            "why\nlauncher: cannot finish the set-up command",
        ),
        ("sh -c 'kill -9 $$'", "SIGKILL"),
        ("/lost", "No such file"),
        ("lost", "neither in this directory nor in PATH"),
    ] {
        let ran = rig
            .launcher("-nokvm -before true -before")
            .args([line, "echo", "ran"])
            .run();
        assert_eq!(ran.ends(255, &[line, cause]).out(), "");
    }
    rig.launcher("-before")
        .args(["a 'b", "true"])
        .run()
        .says(255, &["a quote is not closed"]);
}
