//! Loading modules by name. The tests write a depmod-style index for the module files that the
//! launcher has put in the guest.

use alloc::format;
use alloc::string::String;
use core::time::Duration;

use rustix::io::Errno;
use sysinit::{device, fs, module};

use crate::modules::{file, is_loaded};
use crate::observe::{errno, exists, text};

const DEPENDENCIES: &str = "\
net/vxlan.ko: net/ip6_udp_tunnel.ko net/udp_tunnel.ko
net/ip6_udp_tunnel.ko:
net/udp_tunnel.ko:
net/ifb.ko:
net/veth.ko:
net/nlmon.ko:
block/loop.ko:
block/virtio_blk.ko:
net/lost.ko:
";
/// The content of `modules.softdep`. `ifb` and `veth` form a dependency cycle.
const SOFT_DEPENDENCIES: &str = "\
# Soft dependencies extracted from modules themselves.
softdep ifb pre: unknown rtnl-link-veth post: nlmon
softdep veth pre: ifb
";
const ALIASES: &str = "\
alias rtnl-link-veth veth
alias block-major-7-* lost
alias block-major-7-* loop
alias virtio:d00000002v* virtio_blk
";

pub fn write_index() {
    let system = rustix::system::uname();
    let directory = format!("/lib/modules/{}", system.release().to_str().unwrap());
    for row in DEPENDENCIES.lines() {
        let (path, _) = row.split_once(':').unwrap();
        let (_, name) = path.trim_end_matches(".ko").split_once('/').unwrap();
        if let Some(file) = file(name) {
            fs::symlink(file.as_str(), format!("{directory}/{path}").as_str()).unwrap();
        }
    }
    let write = |name: &str, content: &str| {
        fs::write(format!("{directory}/modules.{name}").as_str(), content).unwrap();
    };
    write("dep", DEPENDENCIES);
    write("softdep", SOFT_DEPENDENCIES);
    write("alias", ALIASES);
    write("builtin", "kernel/net/unix/unix.ko\n");
    write("builtin.modinfo", "unix.license=GPL\0unix.alias=net-pf-1\0");
}

/// Loads the drivers of the machine's devices until the device node `path` exists.
pub fn load_drivers_until(path: &str) -> sysinit::Result {
    assert!(exists("/.sysinit/init"), "this runs only in a guest");
    for _ in 0..60 {
        module::load_for_devices()?;
        if device::wait_for(path, Duration::from_millis(500)).is_ok() {
            return Ok(());
        }
    }
    device::wait_for(path, Duration::ZERO)
}

/// Returns the position of the module `name` in `/proc/modules`, which lists the newest first.
fn age(name: &str) -> usize {
    let list: String = text("/proc/modules");
    let is_module = |row: &str| row.split(' ').next() == Some(name);
    list.lines().position(is_module).expect(name)
}

sysinit::harness::tests! {
    fn a_name_brings_its_dependencies_and_gets_its_parameters() {
        write_index();
        assert!(!is_loaded("udp_tunnel"));
        module::load_by_name("vxlan", "udp_port=4000").unwrap();
        module::load_by_name("ip6-udp-tunnel", "").unwrap();
        assert!(age("vxlan") < age("udp_tunnel"));
        assert_eq!(text("/sys/module/vxlan/parameters/udp_port"), "4000\n");
    }

    fn soft_dependencies_may_be_missing_or_form_a_cycle() {
        write_index();
        module::load_by_name("ifb", "").unwrap();
        assert!(age("nlmon") < age("ifb") && is_loaded("veth"));
    }

    fn an_alias_loads_what_it_can_with_the_parameters_of_the_command_line() {
        write_index();
        module::load_by_name("block-major-7-0", "").unwrap();
        assert!(exists("/dev/loop1") && !exists("/dev/loop2"));
    }

    fn a_built_in_module_is_no_error_but_an_unknown_name_or_a_missing_file_is() {
        write_index();
        module::load_by_name("unix", "").unwrap();
        module::load_by_name("net-pf-1", "").unwrap();
        assert_eq!(errno(module::load_by_name("vx", "")), Errno::NOENT);
        let lost = module::load_by_name("lost", "").unwrap_err();
        assert!(lost.object().ends_with(b"/net/lost.ko"), "{lost}");
    }
}
