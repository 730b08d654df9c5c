//! Network interfaces, addresses and routes. Only the DHCP test sends on `eth0`, and QEMU's
//! built-in server answers it.

use alloc::format;
use core::net::{IpAddr, SocketAddr};
use core::time::Duration;

use rustix::io::Errno;
use rustix::net::{AddressFamily, SocketType};
use sysinit::net::{self, dhcp};
use sysinit::time;

use crate::modules::load_dummy;
use crate::observe::{errno, text};

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

/// Returns the source address that the kernel would use to reach `to`. No packet is sent.
fn source_for(to: &str) -> Result<IpAddr, Errno> {
    let family = if ip(to).is_ipv4() {
        AddressFamily::INET
    } else {
        AddressFamily::INET6
    };
    let socket = rustix::net::socket(family, SocketType::DGRAM, None)?;
    rustix::net::connect(&socket, &SocketAddr::new(ip(to), 9))?;
    Ok(SocketAddr::try_from(rustix::net::getsockname(&socket)?)?.ip())
}

fn is_up(link: &str) -> bool {
    const IFF_UP: u32 = 1;
    let flags = text(&format!("/sys/class/net/{link}/flags"));
    let digits = flags.trim().trim_start_matches("0x");
    u32::from_str_radix(digits, 16).unwrap() & IFF_UP != 0
}

sysinit::harness::tests! {
    fn loopback_gets_both_addresses() {
        // SAFETY: no descriptor is shared with another thread.
        unsafe { rustix::thread::unshare_unsafe(rustix::thread::UnshareFlags::NEWNET) }.unwrap();
        assert_eq!(source_for("127.0.0.1"), Err(Errno::NETUNREACH));
        net::loopback().unwrap();
        assert_eq!(source_for("127.0.0.1"), Ok(ip("127.0.0.1")));
        crate::observe::wait_until(|| source_for("::1") == Ok(ip("::1")));
    }

    fn a_link_goes_up_and_down() {
        load_dummy();
        net::set_up("dummy0").unwrap();
        assert!(is_up("dummy0"));
        net::set_down("dummy0").unwrap();
        assert!(!is_up("dummy0"));
    }

    fn an_ipv4_address_reaches_its_network_and_a_route_the_rest() {
        load_dummy();
        // Take `eth0` down to remove the default route that the launcher has given it.
        net::set_down("eth0").unwrap();
        net::set_up("dummy1").unwrap();
        net::add_address("dummy1", ip("192.0.2.2"), 25).unwrap();
        assert_eq!(
            ["192.0.2.126", "192.0.2.129"].map(source_for),
            [Ok(ip("192.0.2.2")), Err(Errno::NETUNREACH)]
        );
        assert_eq!(
            errno(net::add_default_route("dummy1", ip("192.0.2.129"))),
            Errno::NETUNREACH
        );
        net::add_default_route("dummy1", ip("192.0.2.1")).unwrap();
        assert!(text("/proc/net/route").contains("dummy1\t00000000\t010200C0\t"));
        assert_eq!(source_for("192.0.2.129"), Ok(ip("192.0.2.2")));
    }

    fn an_ipv6_address_works_at_once_and_a_route_reaches_the_rest() {
        load_dummy();
        // Take `eth0` down, because QEMU advertises an IPv6 default route on it.
        net::set_down("eth0").unwrap();
        net::set_up("dummy2").unwrap();
        net::add_address("dummy2", ip("2001:db8::2"), 64).unwrap();
        assert_eq!(
            ["2001:db8::7", "2001:db8:1::7"].map(source_for),
            [Ok(ip("2001:db8::2")), Err(Errno::NETUNREACH)]
        );
        net::add_default_route("dummy2", ip("2001:db8::1")).unwrap();
        assert!(text("/proc/net/ipv6_route").contains(" 00 20010db8000000000000000000000001 "));
        assert_eq!(source_for("2001:db8:1::7"), Ok(ip("2001:db8::2")));
    }

    fn a_link_gets_its_mtu_and_hardware_address_and_keeps_its_state() {
        load_dummy();
        net::set_up("dummy0").unwrap();
        net::set_mtu("dummy0", 9001).unwrap();
        net::set_hardware_address("dummy0", [2, 0, 0, 0xab, 0xcd, 0xef]).unwrap();
        assert_eq!(text("/sys/class/net/dummy0/mtu"), "9001\n");
        assert_eq!(text("/sys/class/net/dummy0/address"), "02:00:00:ab:cd:ef\n");
        assert!(is_up("dummy0"));
        assert_eq!(errno(net::set_mtu("eth0", 1)), Errno::INVAL);
        assert_eq!(
            errno(net::set_hardware_address("dummy0", [0xff; 6])),
            Errno::ADDRNOTAVAIL
        );
    }

    fn dhcp_gets_a_lease_for_each_hardware_address_and_applies_it() {
        let lease_for = |last| {
            net::set_down("eth0").unwrap();
            net::set_hardware_address("eth0", [2, 0, 0, 0, 0, last]).unwrap();
            dhcp::request("eth0", Duration::from_secs(60)).unwrap()
        };
        let first = lease_for(1);
        let lease = lease_for(2);
        assert_eq!(
            [first.address(), lease.address()],
            [ip("10.0.2.15"), ip("10.0.2.16")]
        );
        assert_eq!((lease.prefix(), lease.mtu()), (24, None));
        assert_eq!(lease.gateway().unwrap(), ip("10.0.2.2"));
        assert_eq!(lease.name_servers(), [ip("10.0.2.3")]);
        assert_eq!(lease.duration(), Duration::from_secs(24 * 60 * 60));

        let has_address = || text("/proc/net/fib_trie").contains("10.0.2.16");
        let has_route = || text("/proc/net/route").contains("eth0\t00000000\t0202000A\t");
        assert!(!has_address() && !has_route());
        lease.apply("eth0").unwrap();
        assert!(has_address() && has_route());
        net::set_down("eth0").unwrap();
    }

    fn dhcp_gives_up_in_time_where_no_server_answers() {
        const TIMEOUT: Duration = Duration::from_millis(300);
        load_dummy();
        let start = time::since_boot();
        assert_eq!(errno(dhcp::request("dummy0", TIMEOUT)), Errno::TIMEDOUT);
        assert!(time::since_boot() - start >= TIMEOUT);
        assert_eq!(errno(dhcp::request("absent", TIMEOUT)), Errno::NODEV);
    }

    fn a_missing_link_or_a_bad_prefix_is_an_error() {
        assert_eq!(
            [net::set_up("absent"), net::set_up("a-name-past-15-bytes")].map(errno),
            [Errno::NODEV; 2]
        );
        assert_eq!(
            errno(net::add_address("lo", ip("192.0.2.9"), 33)),
            Errno::INVAL
        );
    }
}
