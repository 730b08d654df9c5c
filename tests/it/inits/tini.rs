//! Compares the `supervisor` example with Debian's tini on generated command lines. Both run on the
//! host, unprivileged. docs/init-processes.md lists the differences that are intended.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::process::{Command, Stdio};

use fastrand::Rng;
use xtask::{example, guests};

use crate::rig::native::random_bytes;
use crate::rig::{Arch, CommandOutput, CommandRunExt, TestRig, probe};

/// The commands that start the two inits. The supervisor gets a long grace period, so that it never
/// sends `KILL` during a test. tini has no such feature to compare with.
const TINI: &[&str] = &["/usr/bin/tini"];
const SUPERVISOR: &[&str] = &["./supervisor", "--grace", "600"];
/// The signals that the tests expect both inits to forward. Left out are the signals that cannot be
/// blocked, `CONT` (which cancels pending stop signals), `SYS`, and crash signals such as `SEGV`.
const FORWARDED: [u8; 25] = [
    1, 2, 3, 10, 12, 13, 14, 15, 16, 17, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 34, 35, 50, 62,
];
/// The signals that a test may block or ignore before it starts an init. `CHLD` is left out,
/// because tini hangs if that signal is ignored.
const INHERITED: [&str; 12] = [
    "HUP", "INT", "QUIT", "ILL", "ABRT", "USR1", "SEGV", "PIPE", "TERM", "TTIN", "TTOU", "40",
];
/// The longest argument or variable that Linux accepts, without its NUL.
const MAX_STRING: usize = (128 << 10) - 1;

/// Returns a test directory that holds the supervisor, and the programs for it to run.
fn programs() -> TestRig {
    let rig = TestRig::new();
    let arch = Arch::host().unwrap();
    rig.copy(&example::build("supervisor", arch).unwrap(), "supervisor");
    rig.copy(&probe(arch), "bin/probe");
    let signal_log = guests::build("signal_log", arch, &["-static"]).unwrap();
    rig.copy(&signal_log, "bin/signal_log");
    rig.script("bin/no-shebang", "echo \"$#\" \"$1\"; exit 5");
    rig.script("bin/no-interpreter", "#!/absent\n");
    rig.write("bin/not-executable", "");
    rig.write("shadow/probe", "");
    rig
}

/// One randomly generated way to start tini or the supervisor: the inherited signal state, the
/// environment, the init's options and the program to run.
#[derive(Default)]
struct InitInvocation {
    /// The options that make the `env` command block or ignore signals before it starts the init.
    signal_state: Vec<String>,
    variables: Vec<(String, OsString)>,
    options: Vec<String>,
    program: Vec<OsString>,
}

impl InitInvocation {
    fn generate(rng: &mut Rng) -> Self {
        let mut case = Self::default();
        let code = rng.choice([0, 1, 5, 126, 127, 137, 143, 255]).unwrap();
        for how in ["block", "ignore"] {
            for _ in 0..rng.usize(..3) {
                let signal = rng.choice(INHERITED).unwrap();
                case.signal_state.push(format!("--{how}-signal={signal}"));
            }
        }
        case.add_variables(rng);
        for _ in 0..rng.usize(..4) {
            case.add_option(rng, code);
        }
        if rng.bool() {
            case.options.push("--".into());
        }
        case.add_program(rng, code);
        case
    }

    fn add_variables(&mut self, rng: &mut Rng) {
        // Always set these two variables. They make tini behave as the supervisor does by default.
        let mut variables = vec![("POSIXLY_CORRECT", "1"), ("TINI_SUBREAPER", "")];
        let paths = ["bin", "absent:shadow:bin", "supervisor:bin:"];
        variables.push(("PATH", rng.choice(paths).unwrap()));
        if rng.u8(..4) == 0 {
            variables.push((
                "TINI_KILL_PROCESS_GROUP",
                rng.choice(["", "0", "1"]).unwrap(),
            ));
        }
        if rng.u8(..4) == 0 {
            let levels = ["", "0", "1", "2", "3", " 4", "x"];
            variables.push(("TINI_VERBOSITY", rng.choice(levels).unwrap()));
        }
        for (name, value) in variables {
            self.variables.push((name.into(), value.into()));
        }
        for (number, value) in strings(rng, MAX_STRING - "V0000=".len()).enumerate() {
            self.variables.push((format!("V{number:04}"), value));
        }
    }

    fn add_option(&mut self, rng: &mut Rng, code: u8) {
        let mut option = String::from("-");
        for _ in 0..rng.usize(..3) {
            option.push(rng.choice(['s', 'g', 'w', 'v']).unwrap());
        }
        let (letter, value) = match rng.u8(..30) {
            0 => (rng.choice(['x', 'E', '1']).unwrap(), None),
            1 => ('e', rng.choice(["256", "-1", "1x", "0x1", "5 "])),
            2 => ('p', rng.choice(["TERM", "15", "sigterm", "SIG", ""])),
            3..6 => ('e', rng.choice(["", "+5", " 5", "005"])),
            6..9 => ('p', rng.choice(["SIGTERM", "SIGKILL", "SIGWINCH"])),
            9..18 => ('e', Some(&*code.to_string().leak())),
            _ => (rng.choice(['s', 'g', 'w', 'v']).unwrap(), None),
        };
        option.push(letter);
        match value {
            Some(value) if value.is_empty() || rng.bool() => {
                self.options.extend([option, value.into()]);
            }
            _ => self.options.push(option + value.unwrap_or_default()),
        }
    }

    fn add_program(&mut self, rng: &mut Rng, code: u8) {
        let directory = rng.choice(["", "bin/"]).unwrap();
        let unusable = ["absent", "not-executable", "no-interpreter", "."];
        let words = match rng.u8(..10) {
            0..3 => format!("probe inherited + env + exit {code}"),
            3 => format!("probe raise {}", rng.choice([9, 15, 2, 10, 13]).unwrap()),
            4 => rng.choice(unusable).unwrap().into(),
            5 => "no-shebang".into(),
            6 => "probe args -e 1 -- --version".into(),
            _ => (0..rng.usize(..6)).fold("signal_log send".into(), |words, _| {
                format!("{words} {}", rng.choice(FORWARDED).unwrap())
            }),
        };
        let line = format!("{directory}{words}");
        self.program.extend(line.split(' ').map(OsString::from));
        if words == "no-shebang" || words.contains("args") {
            self.program.extend(strings(rng, MAX_STRING));
        }
    }

    /// Runs this invocation with the command `init`, which is tini or the supervisor. `wrapper` is
    /// a command prefix through which the init is started.
    fn run(&self, rig: &TestRig, wrapper: &[&str], init: &[&str]) -> CommandOutput {
        let mut command = unprivileged(rig, "/usr/bin/env");
        command.args(wrapper).arg("--default-signal");
        command.args(&self.signal_state).args(init);
        command.args(&self.options).args(&self.program);
        command.envs(self.variables.iter().cloned()).run()
    }
}

/// Generates random strings for arguments or environment variables: either a few short strings,
/// very many strings, or a few that are `longest` bytes long.
fn strings(rng: &mut Rng, longest: usize) -> impl Iterator<Item = OsString> {
    let (count, lengths) = match rng.u8(..8) {
        0 => (rng.usize(1000..3000), 0..=60),
        1 => (rng.usize(1..6), longest..=longest),
        _ => (rng.usize(..4), 0..=10),
    };
    (0..count).map(move |_| {
        let length = rng.usize(lengths.clone());
        OsString::from_vec(random_bytes(rng, length, 1))
    })
}

fn unprivileged(rig: &TestRig, program: &str) -> Command {
    let mut command = Command::new(program);
    command.current_dir(rig.dir()).env_clear().unprivileged();
    command.stdin(Stdio::null());
    command
}

/// What a user can observe of a run, apart from the wording of the init's messages.
#[derive(Debug, PartialEq)]
struct ObservedInitBehaviour {
    /// The exit status, or `None` if the init refused its command line.
    status: Option<i32>,
    /// The program's output, with bytes other than printable ASCII escaped.
    output: String,
    reports_orphan: bool,
    logs_exit: bool,
}

impl ObservedInitBehaviour {
    fn of_tini(ran: &CommandOutput) -> Self {
        let mut output = ran.stdout.escape_ascii().to_string();
        let is_started = !ran.err().contains("] exec ");
        let logs_exit = is_started && output.contains("Main child exited");
        // Cut tini's log lines off the output. tini writes them to a buffered stdout, so they all
        // come after the program's output.
        for level in ["[INFO  tini", "[DEBUG tini", "[TRACE tini"] {
            output.truncate(output.find(level).unwrap_or(output.len()));
        }
        let refusals = ["Usage:", "Not a valid option"];
        let is_refused = ran.status == 1 && refusals.iter().any(|text| ran.err().contains(text));
        Self::new(ran, is_refused, output, logs_exit)
    }

    fn of_supervisor(ran: &CommandOutput) -> Self {
        let is_refused = ran.status == 2 && ran.err().contains("usage:");
        let output = ran.stdout.escape_ascii().to_string();
        Self::new(
            ran,
            is_refused,
            output,
            ran.err().contains("ended with status"),
        )
    }

    fn new(ran: &CommandOutput, is_refused: bool, output: String, logs_exit: bool) -> Self {
        Self {
            status: (!is_refused).then_some(ran.status),
            output,
            reports_orphan: ran.err().contains("Reaped zombie process with pid="),
            logs_exit,
        }
    }
}

fn assert_same_as_tini(wrapper: &[&str], seeds: std::ops::Range<u64>) {
    let rig = programs();
    let mut statuses = Vec::new();
    for seed in seeds {
        let case = InitInvocation::generate(&mut Rng::with_seed(seed));
        let theirs = case.run(&rig, wrapper, TINI);
        let ours = case.run(&rig, wrapper, SUPERVISOR);
        let expected = ObservedInitBehaviour::of_tini(&theirs);
        assert!(
            ObservedInitBehaviour::of_supervisor(&ours) == expected,
            "seed {seed}: {:?} {:?} {:?}\ntini: {theirs:?}\nsupervisor: {ours:?}",
            case.signal_state,
            case.options,
            case.program[0],
        );
        statuses.push(expected.status);
    }
    for status in [None, Some(0), Some(5), Some(126), Some(127), Some(137)] {
        assert!(statuses.contains(&status), "no case gave {status:?}");
    }
}

#[test]
fn the_supervisor_behaves_as_tini_does() {
    assert_same_as_tini(&[], 0..300);
}

#[test]
#[ignore = "it is long, and needs user namespaces; `cargo xtask soak slow` runs it"]
fn the_supervisor_behaves_as_tini_does_in_many_cases_and_as_pid_1() {
    assert_same_as_tini(&[], 300..3000);
    let namespace = ["/usr/bin/unshare", "-Urpf", "/usr/bin/env"];
    assert_same_as_tini(&namespace, 3000..5000);
}

#[test]
fn each_parent_death_signal_reaches_the_program_as_under_tini() {
    let rig = programs();
    let names = "HUP INT QUIT USR1 USR2 PIPE ALRM TERM CONT TSTP URG XCPU XFSZ VTALRM PROF WINCH";
    for name in names.split(' ') {
        let [theirs, ours] = [TINI, SUPERVISOR].map(|init| {
            let script = format!("\"$@\" -s -p SIG{name} -- bin/signal_log kill $$; exit");
            let mut shell = unprivileged(&rig, "/bin/sh");
            shell.args(["-c", &script, "sh"]).args(init).run().out()
        });
        assert!(theirs.trim().parse::<u8>().is_ok(), "{name}: {theirs}");
        assert_eq!(ours, theirs, "{name}");
    }
}

#[test]
fn the_supervisor_prints_its_usage_licence_and_version() {
    let rig = programs();
    for (option, start) in [
        ("-h", "usage: supervisor "),
        ("-svh", "usage: supervisor "),
        ("-l", "MIT OR Apache-2.0"),
        ("--version", "supervisor version 0."),
    ] {
        let printed = unprivileged(&rig, "./supervisor").arg(option).run().ok();
        assert!(printed.starts_with(start), "{option}: {printed}");
    }
}

#[test]
fn the_supervisor_sees_its_program_exit_although_chld_is_ignored() {
    let rig = programs();
    let line = "-s KILL 60 env --default-signal --ignore-signal=CHLD \
        ./supervisor bin/probe inherited + exit 4";
    let mut command = unprivileged(&rig, "/usr/bin/timeout");
    let ran = command.args(line.split(' ')).run();
    assert!(ran.ends(4, &[]).out().contains("ignored17 "), "{ran:?}");
}

#[test]
fn a_closed_stderr_of_the_supervisor_does_not_kill_the_program() {
    let rig = programs();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut supervisor = unprivileged(&rig, "./supervisor");
    supervisor.args(["-v", "/bin/sleep", "0.3"]).stderr(writer);
    assert_eq!(supervisor.status().unwrap().code(), Some(0));
}
