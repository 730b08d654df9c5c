//! One run, from its settings to its outcome. This file calls each stage once, and gives it the
//! parts of the [`Spec`] and the results of earlier stages that it needs.

use crate::boot::{self, BootPlan, BootedGuest, EarlyDiskReaders, StartMode};
use crate::error::{Error, Result};
use crate::host::quoted_words;
use crate::inspect::{DeviceSelection, KernelImageChoice, KernelInstall, RunInputs};
use crate::journal::Journal;
use crate::linux::{Driver, DriverSupport};
use crate::machine::{Machine, MachineInputs};
use crate::outcome::{self, Outcome};
use crate::payload::{
    AddedModules, BootPayload, BootPayloadSpec, GuestPayload, Job, JobSpec, KernelFileMountPlan,
};
use crate::relay::{self, ControlQueue, HostStdio, RelayContext};
use crate::resolve;
use crate::settings::{ProgramSpec, Spec};

/// Runs the program of `spec` in a new guest, and calls `started` once the program is running.
///
/// QEMU is killed when the calling thread exits.
pub fn run(
    spec: &Spec,
    stdio: HostStdio,
    control: &ControlQueue,
    journal: &Journal,
    started: &dyn Fn(),
) -> Result<Outcome> {
    require_program(&spec.program)?;
    let inputs = resolve::inputs(spec, journal)?;
    let devices = DeviceSelection::choose(&spec.machine, &inputs)?;
    let install = KernelInstall::of(&inputs.kernel, &devices, &inputs.cache, journal);
    journal.stage("inspect");

    let payload = build_payload(spec, &inputs, &devices, &install, journal)?;
    let machine = Machine::new(&MachineInputs {
        spec: &spec.machine,
        console: &spec.console,
        kernel: &inputs.kernel,
        kernel_arguments: &spec.kernel.arguments,
        devices: &devices,
        exports: &payload.job.exports,
        kernel_exports: &payload.base.exports,
        user_namespace: payload.job.user_namespace.as_ref(),
        standalone_outputs: spec.init.standalone.then_some(payload.job.outputs.len()),
    })?;
    warn_about_raw_qcow2_disks(&machine, journal);
    // The stage that builds the guest's files is named "pack", because version 1 of the `-report`
    // format uses that name. It has nothing to do with the flag `-pack`.
    journal.stage("pack");

    let has_custom_init = inputs.programs.init.is_some();
    let disk_readers = EarlyDiskReaders {
        builtin_driver: inputs.kernel.support(Driver::Block) == DriverSupport::BuiltIn,
        custom_init: has_custom_init,
        added_modules: !spec.kernel.added_modules.is_empty(),
    };
    let plan = BootPlan {
        start: StartMode::choose(spec.start, &machine, disk_readers, &inputs.cache),
        machine,
        entry: KernelImageChoice::Fastest,
        base: &payload.base,
        job: &payload.job,
        kernel: &inputs.kernel,
        qemu: &inputs.qemu,
        cache: &inputs.cache,
        has_9p: devices.has_9p(),
        has_custom_init,
        has_before_commands: !inputs.programs.before.is_empty(),
        program: inputs.programs.main.as_ref(),
        spec: spec.start,
        console: &spec.console,
        journal,
    };
    let BootedGuest {
        mut vm,
        pending_standby,
    } = boot::boot(plan, spec.machine.accelerator)?;
    if spec.program.shell {
        print_program_command(&payload.job, journal);
    }

    let context = RelayContext {
        program: &spec.program,
        job: &payload.job,
        kernel: &inputs.kernel,
        before_commands: &inputs.programs.before,
        has_custom_init,
        output_label: spec.files.output_label.as_deref(),
        control,
        journal,
        started,
    };
    let relayed = relay::relay(&context, &mut vm, stdio);
    if let Some(pending_standby) = pending_standby {
        pending_standby.start(journal);
    }
    journal.stage("exit");

    outcome::judge(relayed, &vm, &spec.program, &spec.console, journal)
}

fn build_payload(
    spec: &Spec,
    inputs: &RunInputs,
    devices: &DeviceSelection,
    install: &KernelInstall,
    journal: &Journal,
) -> Result<GuestPayload> {
    let kernel_mounts = &KernelFileMountPlan::new(install, &inputs.kernel.release, &spec.init);
    let modules = AddedModules::divide(&spec.kernel.added_modules, &spec.init);
    let base = BootPayloadSpec {
        init: &spec.init,
        machine: &spec.machine,
        transport: devices.transport,
        modules: modules.in_base,
        module_parameters: &spec.kernel.module_parameters,
        kernel_arguments: &spec.kernel.arguments,
        kernel_mounts,
    };
    let base = BootPayload::new(&base, inputs)?;
    let job = JobSpec {
        program: &spec.program,
        files: &spec.files,
        init: &spec.init,
        machine: &spec.machine,
        start: spec.start,
        modules: modules.in_job,
        kernel_mounts,
        base_files: base.files(),
    };
    let job = Job::new(&job, inputs, devices, journal)?;
    Ok(GuestPayload { base, job })
}

fn require_program(program: &ProgramSpec) -> Result<()> {
    if program.path.is_none() && !program.shell {
        let usage = "usage: launcher [flags] PROGRAM [arguments...]; see -help";
        return Err(Error::new("run", "a program", "none is named").with_remedy(usage));
    }
    Ok(())
}

/// Tells the user of `-shell` how to start the program from that shell.
fn print_program_command(job: &Job, journal: &Journal) {
    if !job.command.is_empty() {
        let command = quoted_words(&job.command);
        journal.notice(format_args!("to run the program: {command}"));
    }
}

fn warn_about_raw_qcow2_disks(machine: &Machine, journal: &Journal) {
    for disk in machine.images().filter(|disk| disk.looks_like_qcow2) {
        journal.notice(format_args!(
            "{} is attached raw; if it is a qcow2 image, end its name in .qcow2",
            disk.path.display()
        ));
    }
}
