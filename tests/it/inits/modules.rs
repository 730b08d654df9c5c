//! Loading modules in a guest: their parameters, built-in aliases, and absent hardware.

use std::cell::RefCell;

use sysinit::cmdline::Cmdline;
use sysinit::module::__private::show_depends;
use xtask::boot::drivers::{RootDiskModuleTree, SUITE};
use xtask::harness::{self, SuiteTarget};
use xtask::{debian, workspace};

use crate::rig::{Arch, CommandRunExt, TestRig};

/// Returns kernel arguments that give random parameters to the modules `m_0` to `m_4`.
fn generate_arguments() -> Vec<String> {
    const FORMS: [&str; 8] = [
        "m_N.a=1",
        "m-N.b-c=x,y",
        "m_N.on",
        "m_N.empty=",
        "m_N.d=\"p q\"",
        "\"m_N.e=p q\"",
        "m_N.f=g.h=i",
        "m_NN.j=2",
    ];
    let mut random = fastrand::Rng::with_seed(7);
    let mut generate = |_| {
        random
            .choice(FORMS)
            .unwrap()
            .replace('N', &random.u8(..5).to_string())
    };
    (0..60).map(&mut generate).collect()
}

/// Asserts that the `sysinit` library finds the same module parameters in the kernel command line
/// `arguments` as modprobe does. `config` is the output of `modprobe --showconfig`, which lists
/// them as `options MODULE ...`. The library and modprobe may place quotes differently.
fn assert_parameters_as_modprobe(rig: &TestRig, arguments: &str, config: &str) {
    for number in 0..5 {
        let name = format!("m_{number}");
        rig.write("modules.dep", format!("{name}.ko:\n"));
        let found = RefCell::new(String::new());
        let visit =
            |_: &[u8], all: &[u8]| *found.borrow_mut() = String::from_utf8(all.into()).unwrap();
        let directory = rig.dir().into_os_string().into_encoded_bytes();
        show_depends(
            &directory,
            Cmdline::new(arguments.as_bytes()),
            name.as_bytes(),
            b"",
            &visit,
        )
        .unwrap();
        let prefix = format!("options {name} ");
        let expected: Vec<&str> = config
            .lines()
            .filter_map(|row| row.strip_prefix(&prefix))
            .collect();
        assert!(!expected.is_empty(), "{config}");
        assert_eq!(
            found.borrow().trim_end().replace('"', ""),
            expected.join(" ").replace('"', "")
        );
    }
}

/// These checks share one guest, since each different kernel command line needs a boot of its own.
#[test]
fn parameters_apply_wherever_a_module_is_loaded_and_aliases_and_sd_cards_resolve() {
    let rig = TestRig::new();
    rig.copy(
        &harness::build("library", SuiteTarget::linux(Arch::Amd64)).unwrap(),
        "suite",
    );
    rig.shell("truncate -s 1M disk card");
    let generated = generate_arguments().join(" ");
    let mut launcher = rig.launcher(
        "-nokvm -cold -hostRoot -addFile suite -disk disk -addModule net-pf-10 \
         -addModule ifb -append ifb.numifbs=1 -append dummy.numdummies=1 -append loop.max_loop=3 \
         -qemuArg -device -qemuArg sdhci-pci -qemuArg -device -qemuArg sd-card,drive=card \
         -qemuArg -drive -qemuArg id=card,if=none,format=raw,file=card",
    );
    launcher.args(["-addModule", "rtnl-link-dummy numdummies=2"]);
    // The launcher loads `virtio_blk` anyway, for the disk. The parameter must still apply.
    launcher.args(["-addModule", "virtio_blk queue_depth=17"]);
    let script = r#"set -e
        echo /sys/class/net/[di]*
        : </dev/loop-control
        cat /sys/module/loop/parameters/max_loop /sys/module/virtio_blk/parameters/queue_depth
        /sbin/modprobe --show-depends net-pf-10
        /data/suite --role load net-pf-10 >/dev/null
        /data/suite --role 'load drivers until' /dev/mmcblk0
        echo ==
        /sbin/modprobe --showconfig -C /dev/null -d /absent || true"#;
    let ran = launcher
        .args(["-append", &generated, "sh", "-c", script])
        .run();
    let output = ran.ends(0, &[]).out();
    let (effects, config) = output.split_once("==\n").unwrap();
    assert_eq!(
        effects.replace("/sys/class/net/", ""),
        "dummy0 dummy1 ifb0\n3\n17\nbuiltin ipv6\n"
    );
    assert_parameters_as_modprobe(&rig, &generated, config);
}

#[test]
fn a_run_fails_if_the_hardware_of_a_module_that_it_names_is_absent() {
    let modules = debian::kernel(SUITE, Arch::Amd64).unwrap().modules;
    // Give the module as a file. It is then loaded after the usual snapshot of the guest is
    // restored, so this test needs no boot of its own.
    let file = modules.join("kernel/drivers/hv/hv_vmbus.ko.xz");
    let flags = format!("-kernel debian:{SUITE} -addModule {}", file.display());
    TestRig::new()
        .probe(&flags, "")
        .run()
        .says(255, &["hv_vmbus", "ENODEV"]);
}

#[test]
fn parameters_that_would_have_no_effect_are_refused() {
    let rig = TestRig::new();
    let released = workspace::root().join("tests/release/ad61696/inits/custom-amd64");
    let old_init = format!("-init {}", released.display());
    for (flags, module, cause) in [
        ("", "ipv6 disable=1", "it is built into kernel"),
        (&old_init, "dummy numdummies=2", "rebuild it"),
        (
            "-pack image -standalone",
            "dummy numdummies=2",
            "does not read them",
        ),
        ("", "absent a=1", "has none of that name"),
    ] {
        let mut launcher = rig.launcher(&format!("-nokvm {flags} -addModule"));
        launcher.arg(module).arg(crate::rig::probe(Arch::Amd64));
        launcher.run().says(255, &[cause]);
    }
}

#[test]
fn a_packed_image_passes_parameters_and_skips_the_modules_of_another_hypervisor() {
    let rig = TestRig::new();
    let kernel = debian::kernel(SUITE, Arch::Amd64).unwrap().image;
    // `hv_balloon` depends on `hv_vmbus`, which fails to load because the guest is not on Hyper-V.
    let mut launcher = rig.launcher("-pack image -addModule hv_balloon -addModule ifb -addModule");
    launcher
        .args(["dummy numdummies=2", "-kernel"])
        .arg(&kernel);
    launcher
        .args(["sh", "-c", "cd /sys/class/net; echo found *"])
        .run()
        .ok();
    let console = rig.shell(&format!(
        "timeout 300 qemu-system-x86_64 -nographic -no-reboot -nic none -m 256 -kernel '{}' \
         -initrd image </dev/null \
         -append 'console=ttyS0 quiet panic=-1 cryptomgr.notests no_timer_check ifb.numifbs=1'",
        crate::rig::small_kernel::unpacked_image().display()
    ));
    assert!(console.contains("found dummy0 dummy1 ifb0 lo"), "{console}");
}

/// Loads `ext4` by its alias `fs-ext4` from Debian's modules. This also tests compressed modules
/// and soft dependencies: Debian compresses its modules, and `ext4` has both hard and soft
/// dependencies.
#[test]
fn an_alias_is_loaded_from_the_index_of_depmod() {
    let drivers = RootDiskModuleTree::of(Arch::Amd64).unwrap();
    let share = format!(
        "{}:/lib/modules/{}",
        drivers.directory().display(),
        drivers.release
    );
    let loaded = TestRig::new()
        .launcher("-nokvm -kernel")
        .arg(debian::kernel(SUITE, Arch::Amd64).unwrap().image)
        .args(["-share", &share])
        .arg(harness::build("library", SuiteTarget::linux(Arch::Amd64)).unwrap())
        .args(["--role", "load", "fs-ext4"])
        .run()
        .ok();
    let names: Vec<&str> = loaded
        .lines()
        .filter_map(|row| row.split(' ').next())
        .collect();
    let is_loaded =
        ["ext4", "jbd2", "crc32c_generic", "virtio_blk"].map(|name| names.contains(&name));
    assert_eq!(is_loaded, [true, true, true, false], "{loaded}");
}
