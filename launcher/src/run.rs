//! One run, through its stages. This is the only place that hands out the parts of a [`Spec`].

use crate::arch::Arch;
use crate::boot::{self, BootPlan, BootedGuest, EarlyDiskReaders, StartMode};
use crate::cache::Cache;
use crate::destination::check_destinations;
use crate::error::{Error, ErrorKind, Result};
use crate::host::quoted_words;
use crate::inspect::program::Program;
use crate::inspect::{Devices, Inputs, Kernel, KernelEntry, KernelInstall, Programs, Shell, User};
use crate::journal::Journal;
use crate::linux::{Driver, Support};
use crate::machine::{Machine, MachineInputs};
use crate::outcome::{self, Outcome};
use crate::payload::{AddedModules, Base, BaseSpec, Job, JobSpec, KernelMounts, Payload};
use crate::qemu::Qemu;
use crate::relay::{self, ControlQueue, HostStdio, RelayContext};
use crate::settings::{ProgramSpec, Source, Spec};
use crate::sources::{self, FetchContext, Root};
use crate::tree::Tree;

/// QEMU lives no longer than the thread that calls this. `started` is called once the program runs.
pub fn run(
    spec: &Spec,
    stdio: HostStdio,
    control: &ControlQueue,
    journal: &Journal,
    started: &dyn Fn(),
) -> Result<Outcome> {
    require_program(&spec.program)?;
    let inputs = inputs(spec, journal)?;
    let devices = Devices::choose(&spec.machine, &inputs)?;
    let install = KernelInstall::of(&inputs.kernel, &devices, &inputs.cache, journal);
    journal.stage("inspect");

    let payload = pack(spec, &inputs, &devices, &install, journal)?;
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
    tell_of_raw_disks(&machine, journal);
    journal.stage("pack");

    let has_custom_init = inputs.programs.init.is_some();
    let disk_readers = EarlyDiskReaders {
        builtin_driver: inputs.kernel.support(Driver::Block) == Support::BuiltIn,
        custom_init: has_custom_init,
        added_modules: !spec.kernel.added_modules.is_empty(),
    };
    let plan = BootPlan {
        start: StartMode::choose(spec.start, &machine, disk_readers, &inputs.cache),
        machine,
        entry: KernelEntry::Fastest,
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
        tell_of_command(&payload.job, journal);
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

/// The stages `sources` and `inspect`.
pub fn inputs(spec: &Spec, journal: &Journal) -> Result<Inputs> {
    spec.check()?;
    check_destinations(spec)?;
    let cache = Cache::open(spec.cache.as_deref())?;
    let is_kept = cache.unusable().is_none();
    match inputs_with(spec, cache, journal) {
        Err(full) if full.is_disk_full() && is_kept => inputs_with(
            spec,
            Cache::temporary(spec.cache.as_deref(), full)?,
            journal,
        ),
        inputs => inputs,
    }
}

/// The program is read before the kernel, since its architecture says which one to fetch. It may be
/// the root's own, so that comes first.
fn inputs_with(spec: &Spec, cache: Cache, journal: &Journal) -> Result<Inputs> {
    let root = root(spec, &cache, journal)?;
    let main = main_program(spec, root.as_ref(), &cache, journal)?;
    let programs = Programs::read(main, &spec.program, &spec.init, &spec.files, root.as_ref())?;
    let system = root
        .as_ref()
        .map_or_else(Tree::of_host, |root| root.tree.clone());
    let user = spec
        .program
        .user
        .as_deref()
        .map(|text| User::find(text, &system))
        .transpose()?;
    journal.facts().arch = programs.arch();
    // A download is not worth waiting for if there is no QEMU.
    if let Some(arch) = programs.arch() {
        Qemu::find(arch, spec.machine.qemu.as_deref())?;
    }

    let roots_arch = || {
        Some(
            Program::find(&root.as_ref()?.command("/bin/sh".as_ref())?, root.as_ref())
                .ok()?
                .arch,
        )
    };
    let kernel = kernel(spec, programs.arch().or_else(roots_arch), &cache, journal)?;
    journal.facts().arch = Some(kernel.arch);
    journal.facts().release = Some(kernel.release.clone());
    programs.check_arch(kernel.arch)?;
    let qemu = Qemu::find(kernel.arch, spec.machine.qemu.as_deref())?;
    let shell = if spec.program.shell {
        Some(Shell::find(
            kernel.arch,
            &spec.files,
            root.as_ref(),
            &cache,
            journal,
        )?)
    } else {
        None
    };
    Ok(Inputs {
        programs,
        shell,
        user,
        root,
        kernel,
        qemu,
        cache,
    })
}

fn root(spec: &Spec, cache: &Cache, journal: &Journal) -> Result<Option<Root>> {
    let Some(name) = &spec.files.root else {
        return Ok(None);
    };
    let mut arch = None;
    // An image may be for several. A kernel that is a file says which, and so does the host's own
    // program.
    if matches!(Source::list(name)[..], [Source::Image(_)]) {
        if spec.kernel.source.as_deref().is_some_and(Source::is_path) {
            arch = Some(kernel(spec, None, cache, journal)?.arch);
        } else if let Some(path) = &spec.program.path {
            arch = Program::find(path, None).ok().map(|program| program.arch);
        }
    }
    sources::root(name, fetching(spec, arch, cache, journal)).map(Some)
}

/// A path that the host does not have may be one of the files that came with the kernel.
fn main_program(
    spec: &Spec,
    root: Option<&Root>,
    cache: &Cache,
    journal: &Journal,
) -> Result<Option<Program>> {
    let Some(name) = &spec.program.path else {
        return Ok(None);
    };
    let error = match Program::find(name, root) {
        Ok(program) => return Ok(Some(program)),
        Err(error) => error,
    };
    let is_package = |kernel| matches!(Source::list(kernel)[..], [Source::Package(_)]);
    let may_hold_it = spec
        .kernel
        .source
        .as_deref()
        .is_some_and(|kernel| !is_package(kernel));
    if error.kind() == ErrorKind::NotFound && name.is_absolute() && !name.exists() && may_hold_it {
        let kernel = kernel(spec, None, cache, journal)?;
        let around = kernel.surroundings().filter(|around| around.is_unpacked());
        if let Some(found) = around.and_then(|around| Program::of_kernel(&around.tree, name, root))
        {
            return found.map(Some);
        }
    }
    Err(error)
}

/// With no `arch` the kernel may be for any, and a name means the host's.
pub fn kernel(spec: &Spec, arch: Option<Arch>, cache: &Cache, journal: &Journal) -> Result<Kernel> {
    let files = sources::kernel(&spec.kernel, fetching(spec, arch, cache, journal))?;
    Kernel::open(files, arch, cache, journal)
}

fn fetching<'a>(
    spec: &Spec,
    arch: Option<Arch>,
    cache: &'a Cache,
    journal: &'a Journal,
) -> FetchContext<'a> {
    FetchContext {
        arch: Arch::or_host(arch),
        refresh: spec.refresh,
        cache,
        journal,
    }
}

fn pack(
    spec: &Spec,
    inputs: &Inputs,
    devices: &Devices,
    install: &KernelInstall,
    journal: &Journal,
) -> Result<Payload> {
    let kernel_mounts = &KernelMounts::new(install, &inputs.kernel.release, &spec.init);
    let modules = AddedModules::divide(&spec.kernel.added_modules, &spec.init);
    let base = BaseSpec {
        init: &spec.init,
        machine: &spec.machine,
        transport: devices.transport,
        modules: modules.in_base,
        kernel_arguments: &spec.kernel.arguments,
        kernel_mounts,
    };
    let base = Base::new(&base, inputs)?;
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
    Ok(Payload { base, job })
}

fn require_program(program: &ProgramSpec) -> Result<()> {
    if program.path.is_none() && !program.shell {
        let usage = "usage: launcher [flags] PROGRAM [arguments...]; see -help";
        return Err(Error::new("run", "a program", "none is named").with_remedy(usage));
    }
    Ok(())
}

fn tell_of_command(job: &Job, journal: &Journal) {
    if !job.command.is_empty() {
        let command = quoted_words(&job.command);
        journal.notice(format_args!("to run the program: {command}"));
    }
}

fn tell_of_raw_disks(machine: &Machine, journal: &Journal) {
    for disk in machine.images().filter(|disk| disk.looks_like_qcow2) {
        journal.notice(format_args!(
            "{} is attached raw; if it is a qcow2 image, end its name in .qcow2",
            disk.path.display()
        ));
    }
}
