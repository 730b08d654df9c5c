//! The init of a real machine. It mounts a disk if there is one, supervises two services, and shuts
//! down in order on the power button or on Ctrl-Alt-Del. If a step fails, it starts a rescue shell.
#![no_std]
#![no_main]

use core::cell::Cell;
use core::sync::atomic::{AtomicBool, Ordering};
use core::time::Duration;

use sysinit::fs::{self, File};
use sysinit::mount::{self, Mount};
use sysinit::process::{self, Command, Restart, Service, Supervisor};
use sysinit::signal::{self, Signals};
use sysinit::stdio::Stream;
use sysinit::{Decimal, Ending, Result, Status, env, module, system};
use sysinit::{defer, defer_with, step, warn_on_failure, when};

const DISK: &str = "/dev/vda";

/// Whether the power button or Ctrl-Alt-Del has been pressed.
static IS_SHUTTING_DOWN: AtomicBool = AtomicBool::new(false);

sysinit::entry!(main);

fn main() -> ! {
    sysinit::on_failure(rescue_shell);
    let signals = Signals::block();
    let directory = Cell::new("/tmp");
    sysinit::run((
        step("mount", mount::system),
        step("modules", || module::load_dir("/lib/modules")),
        step("ctrl-alt-del", system::catch_ctrl_alt_del),
        warn_on_failure(step("power button", system::catch_power_button)),
        when(|| fs::exists(DISK), step("disk", || mount_disk(&directory))),
        step("directory", || env::set_current_dir(directory.get())),
        step("clean-ups", register_clean_ups),
        step("services", || run_services(&signals?)),
    ))
}

fn mount_disk(directory: &Cell<&str>) -> Result {
    Mount::new("ext4", "/var").source(DISK).mount()?;
    directory.set("/var");
    Ok(())
}

fn register_clean_ups() -> Result {
    defer(mount::unmount_all)?;
    let log = File::append("init.log")?;
    defer_with(move |status| {
        let code = Decimal::new(status.code().into());
        log.write_pieces(&[b"stopped with status ", code.as_bytes(), b"\n"])
    })?;
    defer(|| process::terminate_all(Duration::from_secs(5)))
}

fn run_services(signals: &Signals) -> Result<Status> {
    let logger = Command::new("/bin/logger");
    let server = Command::new("/bin/server");
    let mut services = [
        Service::new("logger", &logger).restart(Restart::Always),
        Service::new("server", &server)
            .restart(Restart::OnFailure)
            .max_restarts(3)
            .delay(Duration::from_millis(100))
            .success_codes(&[143])
            .essential(),
    ];
    Supervisor::new(signals)
        .map_signals(&reboot_on_ctrl_alt_del)
        .run_all(&mut services)
}

fn reboot_on_ctrl_alt_del(number: i32) -> Option<i32> {
    match number {
        signal::INT => sysinit::end_with(Ending::Reboot),
        signal::TERM => {}
        _ => return None,
    }
    IS_SHUTTING_DOWN.store(true, Ordering::Relaxed);
    Some(signal::TERM)
}

fn rescue_shell(_status: Status) -> Result {
    if IS_SHUTTING_DOWN.load(Ordering::Relaxed) {
        return Ok(());
    }
    let shell = Command::new("/bin/busybox").arg0("sh");
    shell.controlling_terminal(Stream::Stdin.fd()).run()?;
    Ok(())
}
