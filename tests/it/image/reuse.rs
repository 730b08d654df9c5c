//! When `image-runner` rebuilds an image, and how concurrent runs share or replace one.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::MetadataExt;
use std::process::Stdio;

use super::project::{CommandTextOutput, ImageTestProject, PROGRAM, TEST, amd64_kernel};

const GRUB: &str = "bootloader.kind = 'grub'\nboot.type = 'bios'\nverbose = true\n";

#[test]
fn an_image_is_rebuilt_only_when_an_input_changes() {
    let project = ImageTestProject::new(
        amd64_kernel(),
        &format!("{GRUB}image.format = 'fat'\nextra-files.data = 'data'"),
    );
    project.write("data", "1");
    project
        .run(&[TEST])
        .assert_status(0)
        .assert_stderr("image-runner: built ");
    let image = project.build(TEST);
    let identity = || {
        image
            .metadata()
            .map(|metadata| (metadata.ino(), metadata.ctime(), metadata.ctime_nsec()))
            .unwrap()
    };
    let first = identity();
    let kernel = fs::read(amd64_kernel()).unwrap();
    project.write(TEST, &kernel);
    project
        .run(&[TEST])
        .assert_status(0)
        .assert_stderr("image-runner: reusing ");
    assert_eq!(identity(), first);
    let changes: [&dyn Fn(); 4] = [
        &|| project.write("data", "2"),
        &|| project.write(TEST, [&*kernel, b"more"].concat()),
        &|| project.write("grub.cfg", "halt"),
        &|| fs::write(&image, "damaged").unwrap(),
    ];
    for change in changes {
        change();
        project
            .run(&["build", TEST])
            .assert_status(0)
            .assert_stderr("image-runner: built ");
    }
}

#[test]
fn parallel_tests_have_an_image_each_and_one_test_can_run_twice() {
    let project = ImageTestProject::new(
        amd64_kernel(),
        &format!("{GRUB}image = {{ format = 'fat', output = 'one.img' }}"),
    );
    let other = "target/debug/deps/other-0123456789abcdef";
    project.write(other, fs::read(amd64_kernel()).unwrap());
    project.write(
        "grub.cfg",
        "multiboot2 /boot/$EXECUTABLE_NAME $EXECUTABLE_NAME\nboot",
    );
    std::thread::scope(|threads| {
        for (test, name) in [(TEST, "[kernel-"), (TEST, "[kernel-"), (other, "[other-")] {
            let project = &project;
            threads.spawn(move || project.run(&[test]).assert_status(0).assert_stdout(name));
        }
    });
    assert_ne!(project.build(TEST), project.build(other));
    assert_eq!(
        project.build(PROGRAM),
        project.path("target/image-runner/output/one.img")
    );
}

#[test]
fn an_image_in_use_is_left_alone() {
    let project = ImageTestProject::new(amd64_kernel(), &format!("{GRUB}boot.cmdline = 'ask'"));
    let image = project.build(TEST);
    let before = fs::read(&image).unwrap();
    let mut command = project.command(&[TEST]);
    let mut first = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    BufReader::new(first.stdout.as_mut().unwrap())
        .skip_until(b'?')
        .unwrap();
    CommandTextOutput::of(
        project
            .command(&[TEST])
            .env("CARGO_IMAGE_RUNNER_VAR_CMDLINE", "fail"),
    )
    .assert_status(35);
    assert!(fs::read(&image).unwrap() == before);
    first.stdin.as_mut().unwrap().write_all(b"p").unwrap();
    assert!(first.wait().unwrap().success());
}

#[test]
fn the_output_never_replaces_the_users_files() {
    let project = ImageTestProject::new(amd64_kernel(), "");
    project.write("src/main.rs", "precious");
    let set_output = |output: &str, more: &str| {
        project.set(&format!(
            "image.output = '{}'\n{more}",
            project.path(output).display()
        ))
    };
    set_output("src", "extra-files.a = 'Cargo.toml'");
    project
        .run(&["build", PROGRAM])
        .assert_status(255)
        .assert_stderr("it holds `main.rs`");
    set_output(
        "src/main.rs",
        "extra-files.a = 'src/main.rs'\nimage.format = 'fat'",
    );
    project
        .run(&["build", PROGRAM])
        .assert_status(255)
        .assert_stderr("the image is made from that file");
    assert_eq!(fs::read(project.path("src/main.rs")).unwrap(), b"precious");
    for name in ["a", "b"] {
        set_output("esp", &format!("extra-files.{name} = 'Cargo.toml'"));
        let names: Vec<_> = project
            .build(PROGRAM)
            .read_dir()
            .unwrap()
            .map(|item| item.unwrap().file_name())
            .collect();
        assert_eq!(names, [name]);
    }
}
