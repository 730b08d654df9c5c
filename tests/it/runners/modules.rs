//! Tests of kernel modules that are loaded on demand, when the guest's kernel requests them.

use super::project::{CLOUD, SampleProject, assert_prints};
use crate::rig::{Arch, CommandRunExt, TestRig, WARM_AND_COLD};

#[test]
fn ip_makes_links_whose_drivers_are_modules() {
    let project = SampleProject::empty();
    project.write(
        "commands",
        "link add name b type bridge\n\
        link add name v type veth peer name w\n\
        tuntap add dev t mode tun\nlink\n",
    );
    for flags in ["", "-hostRoot", &format!("-kernel {CLOUD}")] {
        let mut launcher = project.tool(&format!("launcher -workdir . {flags} ip -batch commands"));
        assert_prints(&mut launcher, 0, &[": b: <", ": v@w: <", ": t: <"]);
    }
}

#[test]
fn a_file_system_is_loaded_by_its_alias_when_it_is_mounted_and_not_before() {
    let commands =
        "exists /sys/module/binfmt_misc + mount binfmt_misc none /mnt ro + exists /mnt/register";
    let warm = Arch::ALL.iter().map(|&arch| (arch, WARM_AND_COLD[0]));
    for (arch, start) in warm.chain([(Arch::Amd64, WARM_AND_COLD[1])]) {
        assert_eq!(
            TestRig::new().probe_on(arch, start, commands).run().ok(),
            "no\nyes\n"
        );
    }
}

#[test]
fn a_request_for_a_module_that_does_not_exist_fails_as_on_a_real_system() {
    TestRig::new()
        .probe("", "mount nonesuch none /mnt ro")
        .run()
        .ends(99, &["No such device"]);
}
