//! Tests that inits from earlier releases still work: both their binaries and their source code.

use xtask::build::cross;
use xtask::workspace::{entries, read};

use super::{RELEASES, released};
use crate::rig::{Arch, CommandRunExt, TestRig, WARM_AND_COLD, small_kernel};

/// Runs a program under the init binary `name` from `release`. The run exercises the protocol's
/// messages for files, mounts, modules loaded on demand, standard streams and output files.
fn runs_a_whole_job(release: &str, name: &str, arch: Arch, start: &str) {
    let rig = TestRig::new();
    rig.write("project/in", "shown ");
    let init = released(release, &format!("inits/{name}-{arch}"));
    let flags = format!(
        "{start} -init {} -workdir project -output project/out -env A=b",
        init.display()
    );
    let commands = "readlink /proc/1/exe + read in + cat + write out back + eprint err + exit 3";
    let ran = rig.probe_on(arch, &flags, commands).run_with(b"typed");
    assert_eq!(ran.ends(3, &[]).err(), "err");
    assert_eq!(ran.out(), format!("{}\nshown typed", init.display()));
    assert_eq!(rig.read("project/out"), "back");
}

#[test]
fn the_inits_of_ad61696_run_warm_and_cold() {
    runs_a_whole_job("ad61696", "custom", Arch::Amd64, "");
    runs_a_whole_job("ad61696", "stock", Arch::Amd64, "-cold");
    runs_a_whole_job("ad61696", "stock", Arch::Arm64, "-cold");
    runs_a_whole_job("ad61696", "custom", Arch::Riscv64, "-cold");
}

#[test]
fn the_custom_init_of_98deca2_runs_a_job_with_a_set_up_command_and_a_user() {
    runs_a_whole_job("98deca2", "custom", Arch::Amd64, "");

    let rig = TestRig::new();
    let init = released("98deca2", "inits/custom-amd64");
    let flags = format!("-init {} -user 1234 -before=/bin/true", init.display());
    assert!(rig.probe(&flags, "ids").run().ok().ends_with(" 1234\n"));
}

#[test]
#[ignore = "each needs a boot of its own; `cargo xtask soak slow` runs it"]
fn released_inits_run_in_every_combination() {
    for release in RELEASES {
        for &arch in Arch::ALL {
            for name in ["stock", "custom"] {
                for start in WARM_AND_COLD {
                    runs_a_whole_job(release, name, arch, start);
                }
            }
        }
    }
}

#[test]
fn released_standalone_inits_print_their_greeting() {
    for release in RELEASES {
        let rig = TestRig::new();
        let mut launcher = rig.launcher("-nokvm -standalone");
        let ran = launcher.arg(released(release, "inits/minimal-amd64")).run();
        assert_eq!(ran.ends(0, &[]).err(), "hello from PID 1\n");
    }
}

#[test]
#[ignore = "none of today's code runs in that guest; `cargo xtask soak slow` runs it"]
fn the_initramfs_that_98deca2_packed_boots_under_plain_qemu() {
    let console = TestRig::new().shell(&format!(
        "timeout 300 qemu-system-x86_64 -M q35 -nographic -no-reboot -nic none -m 256 \
         -kernel '{}' -initrd '{}' </dev/null \
         -append 'console=ttyS0 quiet panic=-1 cryptomgr.notests no_timer_check'",
        small_kernel::unpacked_image().display(),
        released("98deca2", "packed-amd64.cpio.gz").display(),
    ));
    for text in ["packed by 98deca2", "VIRTRUN_EXIT_CODE: 7"] {
        assert!(console.contains(text), "wanted {text:?} in\n{console}");
    }
}

/// Compiles the example inits of earlier releases without `std`. Compiling them with `std` needs no
/// test, because every build of the workspace does that.
#[test]
fn released_examples_compile_without_std() {
    let mut cargo = cross::guest_cargo(&["build", "--package=release"], Arch::Amd64).unwrap();
    for release in RELEASES {
        for source in entries(&released(release, "examples")) {
            let text = std::fs::read_to_string(&source).unwrap();
            if text.contains("#![no_std]") {
                let stem = source.file_stem().unwrap().to_string_lossy();
                let name = stem.trim_start_matches("released_");
                cargo.arg(format!("--example={name}_{release}"));
            }
        }
    }
    read(cargo.arg("--locked")).unwrap();
}
