//! The command line of `cargo xtask`: its subcommands, called tasks, and their options. The argh
//! crate parses them, and prints the doc comments of the tasks as `--help` text.
//!
//! `run`, `example` and `test` also take arguments for another program. Such arguments may hold any
//! bytes and may look like options, so they are separated before argh parses the rest.

use std::collections::VecDeque;
use std::ffi::OsString;

use argh::{EarlyExit, FromArgs};
use sysinit_launcher::Arch;
use xtask::{bench, soak, tools};

/// Set-up, tests, benchmarks and releases. `cargo xtask help TASK` describes a task.
#[derive(FromArgs)]
#[argh(help_triggers("-h", "--help", "help"))]
struct XtaskArgs {
    #[argh(subcommand)]
    task: XtaskSubcommand,
}

/// The subcommand of `cargo xtask` that the user has chosen, with its parsed arguments.
#[derive(FromArgs)]
#[argh(subcommand)]
pub enum XtaskSubcommand {
    Run(RunTaskArgs),
    Example(ExampleTaskArgs),
    Test(TestTaskArgs),
    Lint(LintTaskArgs),
    Init(RebuildInitsTaskArgs),
    Dist(DistTaskArgs),
    Bench(BenchTaskArgs),
    Soak(SoakTaskArgs),
    Fuzz(FuzzTaskArgs),
    Qemu(QemuTaskArgs),
}

/// Run a program in a guest, or a demonstration. Further arguments go to the launcher.
#[derive(FromArgs)]
#[argh(
    subcommand,
    name = "run",
    example = "cargo xtask run --arch riscv64 -env A=1 uname -m"
)]
pub struct RunTaskArgs {
    /// amd64, arm64 or riscv64; it must come first (default: the program's)
    #[argh(option)]
    pub arch: Option<Arch>,
}

/// Build an example and boot it. Further arguments go to the example.
#[derive(FromArgs)]
#[argh(subcommand, name = "example")]
pub struct ExampleTaskArgs {
    /// minimal, custom, test_binary, switch_root, boot, supervisor, microvm, endings, ebpf or
    /// harness
    #[argh(positional)]
    pub name: String,
    /// amd64, arm64 or riscv64 (default: this machine's)
    #[argh(option)]
    pub arch: Option<Arch>,
    /// run the example harness as a kernel, without Linux
    #[argh(switch)]
    pub bare: bool,
}

/// Install what the tests need, lint, and run the tests. Further arguments, such as a filter, go to
/// the test binaries, and skip the lints.
#[derive(FromArgs)]
#[argh(subcommand, name = "test", example = "cargo xtask test snapshots::")]
pub struct TestTaskArgs {
    /// run only the unit tests and a few guests for each stage, without the lints
    #[argh(switch)]
    pub quick: bool,
}

/// Run only rustfmt, clippy and rustdoc.
#[derive(FromArgs)]
#[argh(subcommand, name = "lint")]
pub struct LintTaskArgs {}

/// Rebuild the three prebuilt init binaries that are checked into git.
#[derive(FromArgs)]
#[argh(subcommand, name = "init")]
pub struct RebuildInitsTaskArgs {}

/// Write the files of a release to target/dist.
#[derive(FromArgs)]
#[argh(subcommand, name = "dist")]
pub struct DistTaskArgs {
    /// build the files again in another directory, and compare the bytes
    #[argh(switch)]
    pub verify: bool,
}

/// Run the benchmarks, and fail if a measurement misses its limit.
#[derive(FromArgs)]
#[argh(subcommand, name = "bench")]
pub struct BenchTaskArgs {
    /// start, programs, size, streams, parallel, runners, image, boot, supervisor or peer (default:
    /// all but the last three)
    #[argh(positional)]
    pub part: Vec<bench::BenchmarkGroup>,
}

/// Run the tests that take too long for CI.
#[derive(FromArgs)]
#[argh(subcommand, name = "soak")]
pub struct SoakTaskArgs {
    /// runs, files, suites, slow, lab or limine (default: all but the last)
    #[argh(positional)]
    pub part: Vec<soak::SoakTestGroup>,
    /// run only this tenth of the part `runs`, from 1 to 10
    #[argh(option)]
    pub slice: Option<u64>,
}

/// Run the fuzz targets.
#[derive(FromArgs)]
#[argh(subcommand, name = "fuzz")]
pub struct FuzzTaskArgs {
    /// how many minutes to fuzz for (default: 10)
    #[argh(positional, default = "10")]
    pub minutes: u32,
}

/// Unpack a newer QEMU without installing it, and print its directory for SYSINIT_QEMU.
#[derive(FromArgs)]
#[argh(subcommand, name = "qemu")]
pub struct QemuTaskArgs {
    /// backports or sid (default: backports)
    #[argh(positional, default = "tools::qemu::QemuDebianSuite::Backports")]
    pub source: tools::qemu::QemuDebianSuite,
}

/// The parsed command line of `cargo xtask`.
pub struct CommandLine {
    pub task: XtaskSubcommand,
    /// The arguments that xtask does not parse, but passes on to the launcher, the example or the
    /// test binaries.
    pub passed_on: Vec<OsString>,
}

impl CommandLine {
    pub fn parse(arguments: Vec<OsString>) -> Result<Self, EarlyExit> {
        let SplitArguments { own, passed_on } = SplitArguments::new(arguments.into());
        let own: Vec<&str> = own.iter().map(String::as_str).collect();
        let XtaskArgs { task } = XtaskArgs::from_args(&["cargo", "xtask"], &own)?;
        Ok(Self { task, passed_on })
    }
}

/// The command-line arguments, split into xtask's own and those that it passes to another program.
struct SplitArguments {
    own: Vec<String>,
    passed_on: Vec<OsString>,
}

impl SplitArguments {
    fn new(mut arguments: VecDeque<OsString>) -> Self {
        let task = arguments.pop_front().map_or("help".into(), text);
        let mut split = Self {
            own: vec![task.clone()],
            passed_on: Vec::new(),
        };
        let mut has_name = false;
        while let Some(argument) = arguments.pop_front() {
            let word = text(argument.clone());
            let is_arch = word == "--arch" || word.starts_with("--arch=");
            let is_own = match task.as_str() {
                "run" => is_arch && split.passed_on.is_empty(),
                "example" => is_arch || word == "--bare" || !has_name,
                "test" => word == "--quick",
                _ => true,
            };
            if !is_own {
                split.passed_on.push(argument);
            } else if let Some(arch) = word.strip_prefix("--arch=") {
                // Split `--arch=ARCH` into two arguments, because argh accepts only `--arch ARCH`.
                split.own.extend(["--arch".into(), arch.into()]);
            } else if word == "--arch" {
                split.own.push(word);
                if let Some(arch) = arguments.pop_front() {
                    split.own.push(text(arch));
                }
            } else {
                has_name |= word != "--bare";
                split.own.push(word);
            }
        }
        split
    }
}

fn text(argument: OsString) -> String {
    argument.to_string_lossy().into_owned()
}
