//! An init that sets up its own mounts, modules and network, and then runs the program that the
//! launcher sends from the host.
#![no_std]
#![no_main]

use core::net::Ipv4Addr;

use sysinit::mount::{self, Mount};
use sysinit::{Result, defer, env, fs, job, module, net, step, system};

sysinit::entry!(main);

fn main() -> ! {
    sysinit::run((
        step("mount", mount::system),
        step("links", fs::dev_links),
        step("scratch", scratch),
        step("modules", || module::load_dir("/lib/modules")),
        step("network", network),
        step("environment", || env::set("SCRATCH", "/scratch")),
        step("job", job::run),
    ))
}

fn scratch() -> Result {
    Mount::new("tmpfs", "/scratch")
        .options("size=16m")
        .mount()?;
    defer(|| mount::unmount("/scratch"))
}

fn network() -> Result {
    system::set_hostname("custom")?;
    system::sysctl("net.ipv4.ip_forward", "1")?;
    net::loopback()?;
    net::add_address("lo", Ipv4Addr::new(127, 1, 2, 3).into(), 16)
}
