//! The library API of `image-runner`: its builder, I/O handlers and extension traits.

use std::cell::RefCell;
use std::io::Read;
use std::path::Path;
use std::rc::Rc;

use sysinit_launcher::image::{
    self, Bootloader, Builder, CaptureHandler, Config, Context, Ending, Files, Image, ImageFormat,
    IoAction, IoHandler, Medium, PatternResponder, Runner, TeeHandler,
};
use sysinit_launcher::{Accelerator, Arch, Result};
use xtask::image::kernels;

use super::project::{ImageTestProject, PROGRAM, TEST, amd64_kernel, uefi_kernel};

/// Returns a builder for `project` that is configured with the full path of the command `qemu`. The
/// name alone would not do, because the command may not be in this process's `PATH`.
fn builder(project: &ImageTestProject, qemu: &str) -> Builder {
    let qemu = xtask::workspace::which(qemu).unwrap();
    let config = Config::from_toml_str(&format!(
        "runner.qemu = {{ binary = '{}', kvm = false }}",
        qemu.display()
    ));
    image::builder()
        .workspace_root(project.path(""))
        .with_config(config.unwrap())
        .executable(project.path(TEST))
}

#[test]
fn handlers_answer_capture_and_tee() {
    let project = ImageTestProject::new(amd64_kernel(), "boot.cmdline = 'ask'");
    let result = builder(&project, "qemu-system-x86_64")
        .from_cargo_metadata()
        .unwrap()
        .io_handler(PatternResponder::new().on_pattern("letter? ", "f"))
        .io_handler(TeeHandler::to(
            std::fs::File::create(project.path("log")).unwrap(),
        ))
        .run_with_result()
        .unwrap();
    assert_eq!(
        (result.ending(), result.success()),
        (Ending::Exited(35), false)
    );
    assert_eq!(result.serial().unwrap(), b"amd64 kernel [ask]\nletter? ");
    assert_eq!(
        result.serial().unwrap(),
        std::fs::read(project.path("log")).unwrap()
    );
}

#[test]
fn a_test_that_a_handler_stops_is_a_failure() {
    /// An I/O handler that shuts the guest down at its first output.
    struct ShutdownOnOutput;
    impl IoHandler for ShutdownOnOutput {
        fn on_output(&mut self, _: &[u8]) -> IoAction {
            IoAction::Shutdown
        }
    }
    let project = ImageTestProject::new(amd64_kernel(), "");
    let hanging = || {
        builder(&project, "qemu-system-x86_64")
            .cmdline("hang")
            .io_handler(ShutdownOnOutput)
    };
    assert!(
        hanging()
            .run()
            .unwrap_err()
            .to_string()
            .ends_with("a handler stopped it")
    );
    assert_eq!(hanging().test(false).run_with_result().unwrap().status(), 0);
}

#[test]
fn the_output_can_give_the_verdict_where_the_status_cannot() {
    let project = ImageTestProject::new(&kernels::assembled(Arch::Arm64).unwrap(), "");
    let run = |handler| {
        builder(&project, "qemu-system-aarch64")
            .io_handler(handler)
            .run_with_result()
            .unwrap()
    };
    assert!(run(PatternResponder::new().pass_on("arm64 kernel")).success());
    assert!(!run(PatternResponder::new().fail_on("arm64").pass_on("kernel")).success());
    let silent = run(PatternResponder::new().pass_on("never"));
    assert_eq!((silent.ending(), silent.status()), (Ending::Exited(0), 1));
}

#[test]
fn the_builder_chooses_the_accelerator() {
    let project = ImageTestProject::new(amd64_kernel(), "");
    let run = |accelerator| {
        let start = builder(&project, "qemu-system-x86_64").cmdline("pass");
        start
            .accel(accelerator)
            .extra_args(["-accel", "tcg"])
            .io_handler(CaptureHandler::new())
            .run()
    };
    run(Accelerator::Tcg).unwrap();
    let error = run(Accelerator::Kvm).unwrap_err().to_string();
    assert!(error.starts_with("cannot use KVM: "), "{error}");
}

/// A custom bootloader, image format and runner in one type, which records the calls that it gets.
#[derive(Clone, Default)]
struct CallRecordingComponents(Rc<RefCell<Vec<&'static str>>>);

impl Bootloader for CallRecordingComponents {
    fn files(&self, context: &Context, _: Medium) -> Result<Files> {
        let mut files = Files::new();
        let config = context
            .config_file()?
            .ok_or_else(|| image::error("boot", "it", "there is no configuration"))?;
        files.add_bytes("/own.cfg", config)?;
        Ok(files)
    }

    fn install(&self, _: &Context, _: Medium, _: &Path) -> Result<()> {
        self.0.borrow_mut().push("install");
        Ok(())
    }
}

impl ImageFormat for CallRecordingComponents {
    fn extension(&self) -> &str {
        "txt"
    }

    fn medium(&self) -> Medium {
        Medium::Disk
    }

    fn write(&self, _: &Context, files: &Files, path: &Path) -> Result<()> {
        self.0.borrow_mut().push("write");
        let mut text = String::new();
        files.open("own.cfg")?.read_to_string(&mut text).unwrap();
        std::fs::write(path, text).map_err(|cause| image::error("write", path.display(), cause))
    }
}

impl Runner for CallRecordingComponents {
    fn run(&self, _: &Context, image: &Image, serial: &mut dyn IoHandler) -> Result<Ending> {
        self.0.borrow_mut().push("run");
        serial.on_output(&std::fs::read(image.path()).unwrap());
        Ok(Ending::Exited(0))
    }
}

#[test]
fn the_caller_can_supply_the_bootloader_the_format_and_the_runner() {
    let project = ImageTestProject::new(amd64_kernel(), "");
    let backend = CallRecordingComponents::default();
    let start = || {
        let start = image::builder()
            .workspace_root(project.path(""))
            .executable(project.path(PROGRAM));
        start
            .bootloader(backend.clone())
            .image_format(backend.clone())
            .runner(backend.clone())
            .io_handler(CaptureHandler::new())
    };
    assert_eq!(
        start().run().unwrap_err().to_string(),
        "cannot boot it: there is no configuration"
    );
    project.write("own.cfg", "load {{EXECUTABLE_NAME}}");
    project.write("file.toml", "bootloader.config-file = 'own.cfg'");
    for _ in 0..2 {
        let result = start()
            .from_config_file(project.path("file.toml"))
            .unwrap()
            .run_with_result()
            .unwrap();
        assert_eq!(
            (result.success(), result.serial().unwrap()),
            (true, &b"load kernel"[..])
        );
    }
    assert_eq!(*backend.0.borrow(), ["write", "install", "run", "run"]);
}

#[test]
fn the_builder_chooses_the_format() {
    let project = ImageTestProject::new(uefi_kernel(), "");
    let image = |choose: fn(Builder) -> Builder| {
        let start = builder(&project, "qemu-system-x86_64").no_bootloader();
        choose(start)
            .build()
            .unwrap()
            .build_image()
            .unwrap()
            .path()
            .to_owned()
    };
    assert!(image(Builder::directory_output).is_dir() && image(Builder::fat_image).is_file());
}
