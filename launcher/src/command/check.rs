//! `-check`: diagnoses this machine, the kernel and the settings, with a remedy for each problem.

use std::fmt::Display;
use std::path::Path;

use bytesize::ByteSize;

use crate::arch::Arch;
use crate::cache::Cache;
use crate::error::Error;
use crate::host::distribution::Distribution;
use crate::inspect::{
    BootMedium, DeviceSelection, InspectedPrograms, Kernel, KernelImageChoice, RunInputs,
};
use crate::journal::Journal;
use crate::linux::{Driver, DriverSupport};
use crate::qemu::Qemu;
use crate::qemu::kvm::KvmProbe;
use crate::settings::{FlagOccurrence, KernelSpec, MachineSpec, Source, Spec};
use crate::version::Version;
use crate::{pack, resolve};

/// The width of the report's first column.
const NAME_WIDTH: usize = 17;
const WITHOUT_9P: &str =
    "built without 9p, so directories are copied, and -hostRoot and writable shares fail";
/// The environment variables that the report lists if they are set.
const VARIABLES: [&str; 4] = [
    "LAUNCHER_CACHE",
    "LAUNCHER_CACHE_SIZE",
    "LAUNCHER_DEADLINE",
    "QEMU_LD_PREFIX",
];

/// The result of `-check`: the text to print, and whether a guest could be started.
pub struct CheckReport {
    pub text: String,
    /// Whether a guest could be started with the current settings.
    pub can_start: bool,
}

/// Diagnoses the run that `spec` describes, without starting a guest.
pub fn check(spec: &Spec, settings: &[FlagOccurrence], journal: &Journal) -> CheckReport {
    let mut without_shell = spec.clone();
    without_shell.program.shell = false;
    let inputs = resolve::inputs(&without_shell, journal);
    let arch = match &inputs {
        Ok(inputs) => inputs.kernel.arch,
        Err(_) => Arch::or_host(journal.facts().arch),
    };
    // Do not return early if `inputs` is an error, such as an unusable kernel. The report should
    // still diagnose QEMU, KVM and the cache.
    let cache = Cache::open(spec.cache.as_deref());

    let mut diagnosis = CheckReport::new();
    diagnosis.qemus(&spec.machine, arch, cache.as_ref().ok());
    diagnosis.title("KVM");
    diagnosis.kvm(&spec.machine, arch, cache.as_ref().ok(), journal);
    diagnosis.title("Kernel");
    diagnosis.row("host", Distribution::of_host().field("PRETTY_NAME"));
    match &inputs {
        Ok(inputs) => {
            diagnosis.kernel(spec, inputs);
            diagnosis.program(&inputs.programs);
            diagnosis.guest_setup(inputs);
        }
        Err(error) => diagnosis.fatal_problem("kernel", error),
    }
    diagnosis.title("Cache");
    match &cache {
        Ok(cache) => diagnosis.cache(cache),
        Err(error) => diagnosis.problem("directory", error),
    }
    diagnosis.settings(settings);
    diagnosis
}

/// Checks whether `-pack` could write `path`. No guest would start, so QEMU and KVM are not
/// checked.
pub fn check_packing(
    spec: &Spec,
    path: &Path,
    settings: &[FlagOccurrence],
    journal: &Journal,
) -> CheckReport {
    let mut diagnosis = CheckReport::new();
    diagnosis.title("Initramfs");
    match pack::prepare(spec, path, journal) {
        Ok(_) => diagnosis.row("file", format_args!("{} can be packed", path.display())),
        Err(error) => diagnosis.fatal_problem("file", &error),
    }
    diagnosis.settings(settings);
    diagnosis
}

impl CheckReport {
    fn new() -> Self {
        Self {
            text: String::new(),
            can_start: true,
        }
    }

    /// Adds a row to the report for the QEMU of each architecture. The executable that `-qemuBin`
    /// names is used only for `guest_arch`.
    fn qemus(&mut self, machine: &MachineSpec, guest_arch: Arch, cache: Option<&Cache>) {
        self.title("QEMU");
        for &arch in Arch::ALL {
            let named = if arch == guest_arch {
                machine.qemu.as_deref()
            } else {
                None
            };
            let found = Qemu::find(arch, named).and_then(|qemu| Ok((qemu.version_line()?, qemu)));
            match found {
                Ok((version, qemu)) => {
                    self.row(arch, format_args!("{} ({version})", qemu.path.display()));
                    if cache.is_some_and(|cache| !qemu.has_9p(cache)) {
                        self.row("", WITHOUT_9P);
                    }
                }
                Err(error) => self.problem(arch, &error),
            }
        }
    }

    fn kvm(&mut self, machine: &MachineSpec, arch: Arch, cache: Option<&Cache>, journal: &Journal) {
        let (Ok(qemu), Some(cache)) = (Qemu::find(arch, machine.qemu.as_deref()), cache) else {
            return self.row("state", "unknown; trying it needs a QEMU and a cache");
        };
        let kvm = KvmProbe {
            arch,
            qemu: &qemu,
            cache,
            journal,
        };
        match kvm.explain(machine.accelerator) {
            Ok(state) => self.row("state", state),
            Err(error) => self.fatal_problem("state", &error),
        }
    }

    fn kernel(&mut self, spec: &Spec, inputs: &RunInputs) {
        let kernel = &inputs.kernel;
        self.kernel_files(&spec.kernel, kernel);
        match DeviceSelection::choose(&spec.machine, inputs) {
            Ok(devices) => {
                self.row(
                    "transport",
                    format!("{:?}", devices.transport).to_lowercase(),
                );
                match devices.boot_medium {
                    BootMedium::Initramfs => {}
                    BootMedium::NineP => {
                        self.row("initramfs", "missing, so it boots cold, over 9p")
                    }
                    BootMedium::Disk => {
                        self.row("initramfs", "missing, so it boots cold, from a disk")
                    }
                }
            }
            Err(error) => self.fatal_problem("transport", &error),
        }
        for driver in Driver::ALL {
            self.row(driver.module(), describe(driver, kernel.support(driver)));
        }
        if spec.console.strict {
            self.row(
                "warnings",
                "shown, and they fail a run that would have passed",
            );
        } else {
            self.row("warnings", "shown; with -strict they fail a run");
        }
    }

    fn kernel_files(&mut self, spec: &KernelSpec, kernel: &Kernel) {
        match spec.source {
            Some(_) => self.row("source", &kernel.files.name),
            None => self.row(
                "source",
                format_args!("{}, this machine's own", kernel.files.name),
            ),
        }
        self.row(
            "release",
            format_args!("{} for {}", kernel.release, kernel.arch),
        );
        let oldest = Version::OLDEST_SUPPORTED;
        if Version::of(&kernel.release) < oldest {
            self.row(
                "",
                format_args!("older than {oldest}, the oldest that is supported"),
            );
        }
        self.row("image", kernel.image(KernelImageChoice::Fastest).display());
        if let Some(config) = kernel
            .kernel_tree()
            .and_then(|nearby| nearby.config(&kernel.release))
        {
            self.row("config", config.display());
        }
        if let Some(symbols) = kernel.symbols() {
            self.row("symbols", symbols.display());
        }
        match &kernel.modules {
            Some(modules) => self.row(
                "modules",
                format_args!("{}, from {}", modules.summary.count, modules.origin),
            ),
            None => self.row(
                "modules",
                "none found; if it has any, pass their directory with -modules",
            ),
        }
    }

    fn program(&mut self, programs: &InspectedPrograms) {
        let Some(main) = &programs.main else { return };
        self.title("Program");
        self.row("path", main.path.display());
        for dependency in &main.dependencies {
            self.row(
                "needs",
                format_args!(
                    "{}, as {}",
                    dependency.host.display(),
                    dependency.paths[0].display()
                ),
            );
        }
        if let Some(package) = &programs.runner.package {
            self.row("package", package.display());
        }
    }

    /// Adds rows to the report for `-root`, the `-before` commands and `-user`, if any of those is
    /// set.
    fn guest_setup(&mut self, inputs: &RunInputs) {
        if inputs.root.is_none() && inputs.user.is_none() && inputs.programs.before.is_empty() {
            return;
        }
        self.title("Guest");
        if let Some(root) = &inputs.root {
            self.row(
                "root",
                format_args!("{}, at {}", root.name, root.tree.top.display()),
            );
            self.row("PATH", root.search_path());
        }
        for command in &inputs.programs.before {
            self.row(
                "before",
                format_args!("{}, as {}", command.line, command.path.display()),
            );
        }
        if let Some(user) = &inputs.user {
            self.row(
                "user",
                format_args!("{}, {}:{}", user.name, user.id, user.group),
            );
        }
    }

    fn cache(&mut self, cache: &Cache) {
        if let Some(error) = cache.unusable() {
            let remedy = "set LAUNCHER_CACHE to a writable directory; until then every run is cold";
            return self.problem("directory", &error.clone().with_remedy(remedy));
        }
        self.row("directory", cache.root().display());
        let [size, limit, free] = [cache.size(), cache.limit(), cache.free_space()].map(ByteSize);
        self.row(
            "size",
            format_args!("{size} of at most {limit}, with {free} free on its disk"),
        );
    }

    fn settings(&mut self, settings: &[FlagOccurrence]) {
        self.title("Settings (later ones override earlier ones)");
        let defaults = MachineSpec::default();
        self.row("-memory", format_args!("{} (default)", defaults.memory()));
        self.row("-smp", "1 (default)");
        self.row("-accel", format_args!("{} (default)", defaults.accelerator));
        for setting in settings
            .iter()
            .filter(|setting| setting.flag.name != "check")
        {
            let mut value = Source::redacted(&setting.value);
            // Hide the value of each `-env` variable. It may be a secret, and users paste this
            // report into bug reports.
            if setting.flag.name == "env"
                && let Some((name, _)) = value.split_once('=')
            {
                value = format!("{name}=...");
            }
            self.row(
                format_args!("-{}", setting.flag.name),
                format_args!("{value} ({})", setting.source),
            );
        }
        for name in VARIABLES {
            if let Some(value) = std::env::var_os(name) {
                self.row(name, format_args!("{} (environment)", value.display()));
            }
        }
    }

    fn title(&mut self, title: &str) {
        if !self.text.is_empty() {
            self.text.push('\n');
        }
        self.text += &format!("{title}\n");
    }

    fn row(&mut self, name: impl Display, value: impl Display) {
        let mut name = name.to_string();
        for line in value.to_string().lines() {
            self.text += &format!("  {name:NAME_WIDTH$} {line}\n");
            name.clear();
        }
    }

    /// Reports a problem that does not by itself prevent a run.
    fn problem(&mut self, name: impl Display, error: &Error) {
        self.row(name, format_args!("PROBLEM: {error}"));
    }

    /// Reports a problem that prevents any guest from starting.
    fn fatal_problem(&mut self, name: &str, error: &Error) {
        self.problem(name, error);
        self.can_start = false;
    }
}

/// Describes whether the kernel has `driver` built in, as a module, or not at all. For a missing
/// driver, the text also says which feature needs it.
fn describe(driver: Driver, support: DriverSupport) -> String {
    let purpose = match driver {
        Driver::Console | Driver::Pci | Driver::Mmio => "the channel and other devices",
        Driver::NineP | Driver::NinePTransport | Driver::Overlay => {
            "mounting directories without a copy"
        }
        Driver::Block => "-disk",
        Driver::Net => "-net",
    };
    match support {
        DriverSupport::BuiltIn => "built in".into(),
        DriverSupport::Module => "a module".into(),
        DriverSupport::Missing => format!("missing; {} is needed for {purpose}", driver.config()),
    }
}
