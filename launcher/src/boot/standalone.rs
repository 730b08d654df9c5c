//! The start for `-standalone`: booting a guest in which the user's program becomes the init (PID
//! 1). The launcher's built-in init runs first, prepares the guest, and then executes the program.

use std::time::Duration;

use sysinit::wire;

use super::boot_error::BootError;
use super::delivery::job_drivers;
use super::guest_failure::GuestFailure;
use super::plan::BootPlan;
use super::vm::Vm;
use crate::error::Result;
use crate::machine::STREAM_CONSOLES;
use crate::payload::{InitialRootFiles, PayloadItem, frame_script, path_of, text};
use crate::settings::Transport;

/// The line that the launcher's built-in init prints on console 0, just before it replaces itself
/// with the user's program.
pub const HANDOVER_LINE: &str = "sysinit: handing over";

/// Boots the guest, and returns it as soon as console 0 has output. That output is left unread for
/// the caller.
pub fn start(plan: &BootPlan<'_>) -> Result<Vm, BootError> {
    let mut vm = plan.boot_kernel(boot_files(plan)?)?;
    match await_first_output(&mut vm) {
        Ok(()) => Ok(vm),
        Err(failure) => Err(plan.failed_boot(&mut vm, failure)),
    }
}

/// Returns the files of the initramfs, which include the user's program and all that it needs. They
/// also include a script that tells the launcher's built-in init to load the console drivers, and
/// then to replace itself with the user's program.
fn boot_files(plan: &BootPlan<'_>) -> Result<InitialRootFiles> {
    let BootPlan { base, job, .. } = plan;
    let device = if plan.machine.transport == Transport::Isa {
        "/dev/ttyS"
    } else {
        "/dev/hvc"
    };
    let first_console = format!("{device}0");
    let last_console = format!("{device}{}", STREAM_CONSOLES + job.outputs.len() - 1);
    let script = base.script(plan.kernel, &job_drivers(plan))?;

    let mut frames = vec![PayloadItem::mount("devtmpfs", "/dev")];
    frames.extend(script.frames);
    frames.push(PayloadItem::frame(wire::Await {
        path: text(&last_console),
    }));
    frames.push(PayloadItem::frame(wire::Console {
        path: text(&first_console),
    }));
    frames.extend_from_slice(&job.setup_items);
    frames.extend([
        PayloadItem::link("/init", "/main"),
        PayloadItem::write(&first_console, &format!("\n{HANDOVER_LINE}\n")),
        PayloadItem::frame(wire::Unmount {
            path: "/dev".into(),
        }),
        PayloadItem::frame(wire::Replace {
            path: text(&job.path),
            working_dir: text(&job.working_dir),
        }),
    ]);

    let mut files = [base.files(), &script.files].concat();
    files.push(frame_script(path_of(wire::HANDOVER_SCRIPT), frames)?);
    files.extend_from_slice(&job.initramfs_entries);
    Ok(InitialRootFiles(files))
}

/// Waits until the guest has written to console 0.
fn await_first_output(vm: &mut Vm) -> Result<(), GuestFailure> {
    loop {
        let has_ended = vm.qemu.wait(Duration::from_millis(5)).is_some();
        // The launcher's built-in init writes to console 0 before it executes the user's program.
        // So as long as there is no output, the program has not run, and the caller can safely
        // retry the boot.
        if vm
            .consoles
            .as_ref()
            .is_some_and(|consoles| consoles.has_output())
        {
            return Ok(());
        }
        if has_ended {
            return Err(GuestFailure::Stopped);
        }
        vm.check_liveness()?;
    }
}
