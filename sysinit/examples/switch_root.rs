//! An initramfs that mounts the disk named by `root=`, and hands over to the init on it.
#![no_std]
#![no_main]

use sysinit::mount::{self, Mount};
use sysinit::process::Command;
use sysinit::{Error, Result, cmdline, console, module, step};

sysinit::entry!(main);

fn main() -> ! {
    sysinit::run((
        step("mount", mount::essential),
        step("consoles", console::connect),
        step("modules", || module::load_dir("/lib/modules")),
        step("root", mount_root),
        step("switch", || sysinit::switch_root("/mnt")),
        step("init", start_real_init),
    ))
}

fn start_real_init() -> Result {
    let Err(error) = Command::new("/sbin/init").exec();
    Err(error)
}

fn mount_root() -> Result {
    let mut buffer = [0; 4096];
    let device = cmdline::read(&mut buffer)?
        .get("root")
        .ok_or(Error::new("find", "root= on the command line"))?;
    Mount::new("ext4", "/mnt").source(device).mount()
}
