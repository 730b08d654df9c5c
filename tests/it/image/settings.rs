//! The sources and precedence of `image-runner`'s settings, and its `check` and `clean` commands.

use super::project::{CommandTextOutput, ImageTestProject, PROGRAM, TEST, amd64_kernel};

/// Returns a project with this `manifest` and a script `./echo`, a fake QEMU that prints its
/// arguments.
fn echoing(manifest: &str) -> ImageTestProject {
    let project = ImageTestProject::new(amd64_kernel(), "");
    project.script("echo", "echo \"$*\"; exit 33");
    project.write("Cargo.toml", manifest);
    project
}

#[test]
fn each_layer_of_settings_overrides_the_layers_below_it() {
    let qemu = "metadata.image-runner.runner.qemu";
    let project = echoing(&format!(
        "[workspace.{qemu}]\nbinary = './echo'\nkvm = false\nmemory = 1\ncores = 7"
    ));
    let mut command = project.command(&["--config", "file.toml", TEST]);
    command.env("CARGO_MANIFEST_DIR", project.path("member"));
    project.write("file.toml", "");
    project.write("member/Cargo.toml", "[package]");
    CommandTextOutput::of(&mut command)
        .assert_status(0)
        .assert_stdout("-m 1 -smp 7");
    let profile = "[package.metadata.image-runner.profiles.p]\nrunner.qemu.memory = 4";
    project.write(
        "member/Cargo.toml",
        format!("[package.{qemu}]\nmemory = 2\n{profile}"),
    );
    CommandTextOutput::of(&mut command).assert_stdout("-m 2 -smp 7");
    project.write("file.toml", "runner.qemu.memory = 3");
    CommandTextOutput::of(&mut command).assert_stdout("-m 3 -smp 7");
    CommandTextOutput::of(command.env("CARGO_IMAGE_RUNNER_PROFILE", "p"))
        .assert_stdout("-m 4 -smp 7");
    CommandTextOutput::of(command.env("CARGO_IMAGE_RUNNER_QEMU_MEMORY", "5"))
        .assert_stdout("-m 5 -smp 7");
}

#[test]
fn qemus_arguments_add_up_in_order() {
    let project = echoing("");
    let lists = "runner.qemu = { binary = './echo', kvm = false, extra_args = ['always'] }\n\
                 test.extra-args = ['test']\nrun.extra_args = ['run', '-serial', 'stdio']";
    project.set(lists);
    // Create a file called `last`, so that the argument `last` reaches QEMU. When `image-runner`
    // boots a test, it treats an argument that names no existing file as a test filter, and drops
    // it.
    project.write("last", "");
    let run = |args| {
        CommandTextOutput::of(
            project
                .command(args)
                .env("CARGO_IMAGE_RUNNER_QEMU_ARGS", "env  env"),
        )
    };
    run(&["run", TEST, "--", "last"]).assert_stdout(" -no-reboot always test env env last\n");
    let program = run(&[PROGRAM, "last"]).assert_stdout(" always run -serial stdio env env last\n");
    assert_eq!(program.stdout.matches("stdio").count(), 1);
}

#[test]
fn the_serial_mode_and_the_display_follow_the_settings() {
    let project = echoing("");
    for (settings, ending) in [
        ("", "-display none -serial mon:stdio\n"),
        (
            "runner.qemu.serial.separate-monitor = true",
            "-display none -serial stdio\n",
        ),
        (
            "runner.qemu.serial.mode = 'none'\nrun.gui = true",
            "kernel -serial none\n",
        ),
    ] {
        project.set(&format!(
            "runner.qemu.binary = './echo'\nrunner.qemu.kvm = false\n{settings}"
        ));
        project.run(&[PROGRAM]).assert_stdout(ending);
    }
}

#[test]
fn bootimages_keys_shape_the_command() {
    let table = "[package.metadata.bootimage]\n\
                 run-command = ['./echo', 'file={}']\nrun-args = ['run']\n\
                 test-args = ['test']\ntest-success-exit-code = 33";
    let project = echoing(table);
    let boot_sector = [&[0; 510][..], &[0x55, 0xaa]].concat();
    project.write(TEST, &boot_sector);
    project.write(PROGRAM, &boot_sector);
    project.write("last", "");
    project
        .run(&["runner", TEST, "last"])
        .assert_status(0)
        .assert_stdout("abcdef -no-reboot test last\n")
        .assert_stdout("my os,, v1");
    project
        .run(&["runner", "--quiet", PROGRAM])
        .assert_status(33)
        .assert_stdout("debug/kernel run\n");
    project.write("Cargo.toml", format!("{table}\ntest_no_reboot = false"));
    project
        .run(&["runner", TEST])
        .assert_status(0)
        .assert_stdout("abcdef test\n");
    project.write(
        "Cargo.toml",
        "[package.metadata.bootimage]\nrun-command = ['sh', '-c', 'sleep 99']\ntest-timeout = 1",
    );
    project.run(&["runner", TEST]).assert_status(124);
    project.write("Cargo.toml", "[package.metadata.bootimage]\ntest-arg = []");
    project
        .run(&["runner", TEST])
        .assert_status(255)
        .assert_stderr("`test-arg`")
        .assert_stderr("did you mean `test-args`?");
}

#[test]
fn a_bad_setting_is_reported_with_its_location() {
    let project = ImageTestProject::new(amd64_kernel(), "image.fromat = 'iso'");
    project
        .run(&[TEST])
        .assert_status(255)
        .assert_stderr("`image.fromat` in [package.metadata.image-runner]")
        .assert_stderr("`image.format`?");
    project.set("");
    let outcome = CommandTextOutput::of(
        project
            .command(&["check"])
            .env("CARGO_IMAGE_RUNNER_KVM", "maybe"),
    );
    outcome
        .assert_status(255)
        .assert_stderr("CARGO_IMAGE_RUNNER_KVM: `maybe`");
    project.set("extra-files.initrd = 'absent'");
    for args in [&["check"][..], &[TEST]] {
        project
            .run(args)
            .assert_status(255)
            .assert_stderr("absent: No such file");
    }
}

#[test]
fn a_file_saved_on_windows_is_read() {
    let project = ImageTestProject::new(amd64_kernel(), "");
    let text = "\u{feff}[runner.qemu]\r\nmemory = 77\r\n";
    for bytes in [
        text.as_bytes().to_vec(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ] {
        project.write("file.toml", bytes);
        project
            .run(&["check", "--config=file.toml"])
            .assert_status(0)
            .assert_stdout("runner.qemu.memory = 77");
    }
}

#[test]
fn clean_removes_only_the_runners_directory() {
    let project = ImageTestProject::new(amd64_kernel(), "extra-files.a = 'Cargo.toml'");
    assert!(
        project
            .build(PROGRAM)
            .starts_with(project.path("target/image-runner/output"))
    );
    project.run(&["clean"]).assert_status(0);
    assert!(!project.path("target/image-runner").exists() && project.path(PROGRAM).exists());
    project.run(&["clean"]).assert_status(0);
}
