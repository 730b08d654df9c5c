//! Checks that a test in a guest has everything that it would have on the host.

use std::path::{Path, PathBuf};
use std::{env, fs};

fn package() -> PathBuf {
    env::var_os("CARGO_MANIFEST_DIR").unwrap().into()
}

#[test]
fn reads_its_package() {
    assert!(fs::exists("/main").unwrap(), "not running in a guest");
    assert_eq!(env::current_dir().unwrap(), package());
    assert_eq!(
        fs::read_to_string(package().join("data/file.txt")).unwrap(),
        "of the package"
    );
    assert_eq!(
        env::var("SETTING").as_deref().ok(),
        option_env!("EXPECTED_SETTING")
    );
}

#[test]
fn reads_its_workspace() {
    assert_eq!(
        fs::read_to_string("../shared/file.txt").unwrap(),
        "of the workspace"
    );
}

#[test]
fn writes_files() {
    for directory in [package(), env::temp_dir()] {
        fs::write(directory.join("litter"), "").unwrap();
    }
    println!(
        "boot {}",
        fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap()
    );
}

#[test]
fn has_the_variables() {
    assert_eq!(env::var("CARGO_PKG_VERSION").unwrap(), "1.2.3");
    println!(
        "boot {}",
        fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap()
    );
    env::vars().for_each(|(name, value)| println!("{name}={value}"));
}

#[test]
fn starts_the_packages_program() {
    let program = env::var("NEXTEST_BIN_EXE_app").unwrap_or(env!("CARGO_BIN_EXE_app").into());
    let output = std::process::Command::new(program)
        .arg("one")
        .output()
        .unwrap();
    assert!(
        output.status.success() && output.stdout.starts_with(b"in /"),
        "{output:?}"
    );
}

#[test]
#[ignore = "needs the directory of the build"]
fn writes_to_cargos_temporary_directory() {
    fs::write(Path::new(env!("CARGO_TARGET_TMPDIR")).join("litter"), "").unwrap();
}

#[test]
#[ignore = "needs `cargo build --package plugin`"]
fn opens_a_library_by_name() {
    unsafe extern "C" {
        fn dlopen(name: *const std::ffi::c_char, flags: i32) -> *const u8;
    }
    // SAFETY: the name ends in NUL, and the library runs nothing when it is loaded.
    assert!(!unsafe { dlopen(c"libplugin.so".as_ptr(), 1) }.is_null());
}

#[test]
#[ignore = "fails on purpose"]
fn fails() {
    panic!("failing on purpose");
}
