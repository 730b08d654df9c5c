//! Tests the calls for the host name, sysctls, the kernel command line and power-off.

use rustix::io::Errno;
use sysinit::{cmdline, system};

use crate::observe::{errno, text};

sysinit::harness::tests! {
    fn the_host_name_is_set_whole_or_not_at_all() {
        system::set_hostname("guest").unwrap();
        assert_eq!(errno(system::set_hostname([b'x'; 65])), Errno::INVAL);
        assert_eq!(rustix::system::uname().nodename(), c"guest");
    }

    fn sysctl_takes_dots_or_slashes() {
        system::sysctl("vm.swappiness", "17").unwrap();
        system::sysctl("net/ipv4/ip_default_ttl", "18").unwrap();
        assert_eq!(
            [
                "/proc/sys/vm/swappiness",
                "/proc/sys/net/ipv4/ip_default_ttl"
            ]
            .map(text),
            ["17\n", "18\n"]
        );
    }

    fn sysctl_refuses_bad_keys_and_values() {
        assert_eq!(errno(system::sysctl("vm.nothing", "1")), Errno::NOENT);
        assert_eq!(errno(system::sysctl("vm.swappiness", "much")), Errno::INVAL);
        assert_eq!(
            errno(system::sysctl(&"k".repeat(256), "1")),
            Errno::NAMETOOLONG
        );
    }

    fn the_command_line_has_what_the_host_appended() {
        let mut buffer = [0; 4096];
        let line = cmdline::read(&mut buffer).unwrap();
        assert_eq!(
            ["sysinit.disposable", "sysinit.absent"].map(|name| line.get(name)),
            [Some(&b"a=b"[..]), None]
        );
        assert!(
            line.parameters()
                .any(|(name, value)| name == b"console" && !value.is_empty())
        );
        assert_eq!(errno(cmdline::read(&mut [0; 8])), Errno::FBIG);
    }

    fn power_is_refused_outside_pid_one() {
        assert_eq!(
            [system::power_off(), system::reboot()].map(errno),
            [Errno::PERM; 2]
        );
    }

    fn a_seventeenth_clean_up_is_refused() {
        for _ in 0..16 {
            sysinit::defer(|| Ok(())).unwrap();
        }
        assert_eq!(errno(sysinit::defer(|| Ok(()))), Errno::NOSPC);
    }
}
