//! The launcher's built-in init: the PID 1 that a guest boots unless the user passes `-init`. The
//! launcher's binary embeds this program. A custom init that is modelled on this one needs only the
//! steps from "mount" on.
#![no_std]
#![no_main]

use sysinit::{Result, env, fs, job, mount, net, step};

sysinit::entry!(main);

fn main() -> ! {
    // The launcher also packs this program beside every custom init, so a custom init need not
    // provide these three services: loading modules on demand, warming up a guest that waits for
    // the next run (`-standby`), and executing a `-standalone` program as PID 1.
    job::serve_modprobe();
    job::serve_rehearsal();
    sysinit::run((
        step("hand over", job::hand_over),
        step("mount", mount_and_link),
        step("loopback", net::loopback),
        step("environment", env::defaults),
        step("job", job::run),
    ))
}

fn mount_and_link() -> Result {
    mount::system()?;
    fs::dev_links()
}
