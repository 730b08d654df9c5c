//! Tests that run the launcher under a real KVM, even on a host without hardware virtualization.
//! They boot an emulated guest, called the "lab", which loads `kvm_amd` and runs a second launcher.
//! Nesting is slow, so these tests check behaviour, not speed.

use xtask::workspace;

use crate::rig::{Arch, COMMANDS, CommandRunExt, TestRig, probe, small_kernel};

/// The start of each shell script that runs in the outer, emulated guest (the "lab"). It defines
/// the function `run NAME FLAGS... ./probe ...`, which runs the inner launcher and writes that
/// launcher's report to `NAME.json`.
const PREAMBLE: &str = r#"
    set -eu -o pipefail
    export LAUNCHER_DEADLINE=0 LAUNCHER_CACHE=/tmp/cache QEMU_KERNEL=vmlinux
    # The emulated processor does not let KVM see which registers a guest turns on.
    export LAUNCHER_ARGS='-memory 256 -append noxsave'
    run() { ./launcher -report "$1.json" "${@:2}"; }
"#;

/// The "lab": an emulated guest in which KVM works, so that a second launcher can use KVM inside
/// it. The value holds the host directory with the files that this guest needs.
struct NestedKvmLab(TestRig);

impl NestedKvmLab {
    /// Copies the launcher, the test program `probe` and a kernel into the directory that the outer
    /// guest will see. The kernel is decompressed on the host, because decompressing is slow in an
    /// emulated guest.
    fn new() -> Self {
        let rig = TestRig::new();
        rig.copy(&COMMANDS.join("launcher"), "lab/launcher");
        rig.copy(&probe(Arch::Amd64), "lab/probe");
        rig.copy(&small_kernel::unpacked_image(), "lab/vmlinux");
        Self(rig)
    }

    /// Adds the kernel modules that the inner guest needs in order to mount shared directories over
    /// 9p.
    fn with_9p(self) -> Self {
        let kernel = small_kernel::image().with_file_name("lib");
        self.0.shell(&format!("cp -r '{}' lab", kernel.display()));
        self
    }

    /// Runs the shell `script` in the outer guest, asserts that it succeeds with an empty stderr,
    /// and returns its stdout.
    fn run(&self, script: &str) -> String {
        self.0.write("lab/script", format!("{PREAMBLE}{script}"));
        let machine = "-nokvm -cold -memory 3G -addModule kvm_amd";
        let mut launcher = self.0.launcher(machine);
        launcher.args(["-hostRoot", "-workdir", "lab", "-output", "lab"]);
        launcher.args(["-env", "PATH", "-timeout", "30m", "-share"]);
        launcher.arg(workspace::tools()).args(["bash", "script"]);
        launcher.run().ok()
    }

    fn read(&self, name: &str) -> String {
        self.0.read(&format!("lab/{name}"))
    }

    #[track_caller]
    fn assert_ran_under_kvm(&self, name: &str, start: &str) {
        let report = self.0.json(&format!("lab/{name}.json"));
        assert_eq!(report["accelerator"], "kvm", "{report:#}");
        assert_eq!(report["start"], start, "{report:#}");
    }
}

#[test]
fn guests_start_cold_and_warm_and_fresh_and_with_two_cpus() {
    let lab = NestedKvmLab::new();
    lab.run(
        "run cold -cold ./probe read /proc/cmdline + \
            read /sys/devices/system/clocksource/clocksource0/available_clocksource >cold
        for name in first second; do
            run $name -smp 2 ./probe cpus + exists /tmp/left + write /tmp/left x + \
                read /proc/sys/kernel/random/boot_id + read /proc/sys/kernel/random/uuid + \
                time >$name
            date +%s >>$name
            sleep 5
        done",
    );
    lab.assert_ran_under_kvm("cold", "cold");
    let cold = lab.read("cold");
    assert!(cold.contains("kvm-clock") && !cold.contains("init_on_alloc"));

    let [first, second] = ["first", "second"].map(|name| {
        lab.assert_ran_under_kvm(name, "warm");
        GuestIdsAndClock::parse(&lab.read(name))
    });
    assert_ne!(first.boot_id, second.boot_id);
    assert_ne!(first.random, second.random);
    // The inner guest's clock must agree with the outer guest's (`time_in_lab`). It would lag
    // behind if it had not been set after the snapshot was restored.
    assert!(second.time >= first.time_in_lab + 5 && second.time <= second.time_in_lab);
}

/// The boot ID, random UUID and time that an inner guest printed after being restored from a
/// snapshot. `time_in_lab` is the outer guest's time just afterwards.
struct GuestIdsAndClock {
    boot_id: String,
    random: String,
    time: u64,
    time_in_lab: u64,
}

impl GuestIdsAndClock {
    fn parse(text: &str) -> Self {
        let lines: Vec<&str> = text.lines().collect();
        let ["2", "no", boot_id, random, time, time_in_lab] = lines[..] else {
            panic!("{text}");
        };
        Self {
            boot_id: boot_id.into(),
            random: random.into(),
            time: time.parse().unwrap(),
            time_in_lab: time_in_lab.parse().unwrap(),
        }
    }
}

#[test]
#[ignore = "`cargo xtask soak lab` runs it"]
fn shares_signals_and_streams_work() {
    let lab = NestedKvmLab::new().with_9p();
    let printed = lab.run(
        r#"mkdir -p /tmp/work /tmp/shared
        printf shown >/tmp/work/in
        run shares -workdir /tmp/work -share /tmp/shared:/shared:rw -output /tmp/work/out \
            ./probe read in + write out ' back' + write /shared/file ' shared' + write litter x
        cat /tmp/work/out /tmp/shared/file
        [ ! -e /tmp/work/litter ]

        mkfifo /tmp/fifo
        ./launcher -report signals.json ./probe trap 15 + print ready + sleep 600000 >/tmp/fifo &
        { read -r -n 5; kill -TERM $!; cat >trapped; } </tmp/fifo
        wait $! || echo " status $?"

        ./probe noise 1 8000000 1 65536 >/tmp/in
        run streams ./probe cat + noise 2 100000 2 999 </tmp/in 2>/tmp/err | cmp - /tmp/in
        ./probe noise 1 100000 2 999 | cmp - /tmp/err
        ./launcher -check -accel kvm | grep -o 'works: a guest has run'"#,
    );
    assert_eq!(
        printed,
        "shown back shared status 7\nworks: a guest has run\n"
    );
    assert_eq!(lab.read("trapped"), "got 15\n");
    for name in ["shares", "signals", "streams"] {
        lab.assert_ran_under_kvm(name, "warm");
    }
}

#[test]
#[ignore = "`cargo xtask soak lab` runs it"]
fn a_full_cache_disk_hangs_no_guest() {
    let lab = NestedKvmLab::new();
    let printed = lab.run(
        "mkdir /tmp/cache
        mount -t tmpfs -o size=400m small /tmp/cache
        fill() { cat /dev/zero >>/tmp/cache/filler 2>/dev/null || true; }

        run filling -accel kvm ./probe print a &
        until compgen -G '/tmp/cache/*/*scratch*/ram' >/dev/null; do sleep 0.2; done
        fill
        wait $!

        rm /tmp/cache/filler
        run roomy -accel kvm ./probe print b
        fill
        run full -accel kvm ./probe fill /tmp/big 50000000 + print c",
    );
    assert_eq!(printed, "abc");
    lab.assert_ran_under_kvm("filling", "cold");
    lab.assert_ran_under_kvm("roomy", "warm");
    lab.assert_ran_under_kvm("full", "cold");
}
